"""The smallest population that succeeds reliably, by bisection (Pelikan, 2005)."""

from dataclasses import replace
from typing import Any, NamedTuple

from vineda._search.methods import EDA, MAX_POPULATION, read_method
from vineda._support import checks
from vineda.experiments._cell import Cell
from vineda.experiments._grid import default_name, read_problem
from vineda.experiments._problem import Problem
from vineda.experiments._results import Results
from vineda.experiments._study import MAX_RUNS, Runner, runner


class CriticalPopulation(NamedTuple):
    """The size and its runs, or None twice if even the cap failed, and each size's verdict."""

    population: int | None
    results: Results | None
    trials: dict[int, bool]


class Bisection(NamedTuple):
    runs: int = 30
    successes: int = 30
    start: int = 32
    cap: int = 2000
    tolerance: float = 0.1

    def search(self, study: Runner, cell: Cell) -> CriticalPopulation:
        """Doubles the size until it passes, then halves the gap to the largest that failed."""
        assert isinstance(cell.method, EDA)
        failing, size, found = 1, min(self.start, self.cap), CriticalPopulation(None, None, {})
        while True:
            name = f"{cell.algorithm_name}, population {size}"
            trial = replace(cell, algorithm_name=name, method=replace(cell.method, population=size))
            results = study.complete([trial], self.runs, max_failures=self.runs - self.successes)
            summary = results.summary()[0]
            if summary["errors"] == summary["runs"]:
                raise RuntimeError(f"{name} ended in an error: {results.records()[0]['error']}")
            found.trials[size] = summary["successes"] >= self.successes
            if found.trials[size]:
                found = found._replace(population=size, results=results)
            else:
                failing = size
            passing = found.population
            if failing == self.cap or (
                passing and passing - failing <= max(self.tolerance * passing, 1)
            ):
                return found
            size = (failing + passing) // 2 if passing else min(2 * size, self.cap)


def critical_population(
    algorithm: str | EDA,
    problem: str | Problem,
    runs: int = 30,
    *,
    successes: int | None = None,
    start: int = 32,
    cap: int = 2000,
    tolerance: float = 0.1,
    seed: int = 0,
    **options: Any,
) -> CriticalPopulation:
    """Find the smallest population that reaches the target reliably.

    A size is dropped as soon as too many of its runs have failed.

    Parameters
    ----------
    algorithm, problem, runs, seed
        As in `run`. The problem needs a target.
    successes : int, optional
        How many runs must succeed. By default, all.
    start, cap : int
        The first size to try, and the largest.
    tolerance : float
        Stop when a size that failed is within this share of one that passed.
    **options
        ``path``, ``workers``, ``client``, ``progress``, ``retry_errors`` and ``same_problem``,
        as in `run`.

    Returns
    -------
    CriticalPopulation
        With ``population`` and its ``results``, both None if the cap failed, and ``trials``,
        which says for each size whether it passed.

    Examples
    --------
    >>> from vineda import experiments
    >>> problem = experiments.Problem.benchmark("sphere", dim=2)
    >>> found = experiments.critical_population("umda", problem, runs=5, workers=1)
    >>> found.trials[found.population]
    True
    """
    method, posed = replace(read_method(algorithm), population=None), read_problem(problem)
    name, seed = default_name(posed), checks.integer("seed", seed, 0)
    cell = Cell(default_name(method), name, method, posed, seed)
    if cell.problem.target is None:
        raise ValueError("problem must have a target, which tells success from failure")
    runs = checks.integer("runs", runs, 1, MAX_RUNS)
    bisection = Bisection(
        runs,
        checks.integer("successes", runs if successes is None else successes, 1, runs),
        checks.integer("start", start, 2),
        checks.integer("cap", cap, 2, MAX_POPULATION),
        checks.real("tolerance", tolerance, 0, 1),
    )
    with runner(**options) as study:
        return bisection.search(study, cell)
