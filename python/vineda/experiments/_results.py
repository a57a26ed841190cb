"""The finished runs of a study, and their statistics."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda._storage.documents import FilePath, as_path
from vineda._support import checks
from vineda._support.checks import Array
from vineda.experiments import _anytime, _statistics
from vineda.experiments._export import Export
from vineda.experiments._groups import (
    Group,
    Scale,
    Trial,
    check_comparable,
    columns,
    expected_time,
    pooled,
    selected,
)
from vineda.experiments._runs import Run
from vineda.experiments._statistics import Comparison, Friedman
from vineda.experiments._store import Store, StoredCell
from vineda.experiments._table import ScoreTable, Table

RECORD_FIELDS = ("run", "seed", "success", "nfev", "nit", "fun", "seconds", "stop", "error")
Names: TypeAlias = str | Sequence[str] | None


def mean_and_sd(name: str, values: Any) -> dict[str, float]:
    with np.errstate(invalid="ignore", over="ignore"):
        mean = float(np.mean(values)) if len(values) else math.nan
        sd = float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
    return {f"{name}_mean": mean, f"{name}_sd": sd}


class Results:
    """What `run`, `load` and `merge` return. The runs stay on disk until they are asked for.

    Statistics pool the instances of a ``group`` as one problem. Where a method takes
    ``problems``, that is one or more names of problems or groups, and by default all.

    Examples
    --------
    >>> from vineda import experiments
    >>> problems = experiments.suite("bbob", functions=[1, 2], dims=[2], instances=[1], budget=99)
    >>> results = experiments.run(["auto", "umda"], problems, runs=2, workers=1)
    >>> results.ranks()
    [{'algorithm': 'auto', 'rank': 1.0}, {'algorithm': 'umda', 'rank': 2.0}]
    """

    def __init__(
        self, store: Store, cells: Sequence[StoredCell], runs: int | dict[int, int] = 2**62
    ) -> None:
        self._store, self._cells = store, cells
        self._counts = runs if isinstance(runs, dict) else {cell.id: runs for cell in cells}

    def records(self) -> Table:
        """Return one record per run, with its seed, outcome, time, error and best point.

        Named variables add ``params``, and ``on_error="skip"`` adds ``nfail``.
        """
        return Table(
            {
                **names,
                **{name: getattr(run, name) for name in RECORD_FIELDS},
                "x": np.frombuffer(run.x, "<f8").tolist(),
                **({} if run.params is None else {"params": json.loads(run.params)}),
                **({} if run.nfail is None else {"nfail": run.nfail}),
            }
            for names, (run, _) in self._each_run()
        )

    def curves(self) -> Table:
        """Return one record per gain: the evaluation ``nfev`` that first gave the value ``fun``."""
        return Table(
            {**names, "run": trial.run.run, "nfev": int(nfev), "fun": fun}
            for names, trial in self._each_run()
            for nfev, fun in trial.gains.tolist()
        )

    def generations(self) -> Table:
        """Return one record per generation, with the figures that ``record`` returned."""
        return Table(
            {**names, "run": run.run, **figures}
            for names, (run, _) in self._each_run()
            for figures in json.loads(run.figures or "[]")
        )

    def summary(self) -> Table:
        """Return one record per algorithm and problem, as in the paper's tables.

        Means and standard deviations are over the runs that raised no error, and ``gap`` is there
        if the optimum is known. ``ert`` is the expected running time: those runs' evaluations,
        divided by how many reached the target.
        """
        rows = [
            (cells[0].id, self._summarised(name, cells))
            for name, group in pooled(self._cells).items()
            for cells in group.values()
        ]
        places = {cell.id: k for k, cell in enumerate(self._cells)}
        return Table(row for _, row in sorted(rows, key=lambda pair: places[pair[0]]))

    def recipes(self) -> Table:
        """Return what made each algorithm's runs on each problem.

        That is the ``vineda`` version that began them, the ``method`` as text, and the ``recipe``
        with every setting. What a version 1 file did not record is None.
        """
        return Table(
            {
                **{key: getattr(cell, key) for key in ("algorithm", "problem", "vineda", "method")},
                "recipe": cell.recipe and json.loads(cell.recipe),
            }
            for cell in self._cells
        )

    def ert(self, targets: ArrayLike | None = None, *, problems: Names = None) -> Table:
        """Return the expected running time for each algorithm, problem and target.

        ``targets`` are gaps to the optimum, by default seven from 10 to 1e-8. A run costs its
        evaluations up to its first hit, or all of them without one.
        """
        gaps, table = _anytime.read_levels("targets", targets, _anytime.ERT_TARGETS), Table()
        for name, group in selected(self._cells, problems).items():
            for algorithm, cells in group.items():
                if not (trials := self._trials(cells)):
                    continue
                times = _anytime.running_times(name, trials, gaps)
                names = {"algorithm": algorithm, "problem": name, **columns(cells)}
                hits = np.isfinite(times).sum(axis=0).tolist()
                erts = expected_time(trials, times).tolist()
                table.extend(
                    {**names, "target": gap, "runs": len(trials), "successes": count, "ert": ert}
                    for gap, count, ert in zip(gaps.tolist(), hits, erts, strict=True)
                )
        return table

    def ecdf(
        self,
        targets: ArrayLike | None = None,
        *,
        budgets: ArrayLike | None = None,
        problems: Names = None,
    ) -> Table:
        """Return each algorithm's ``share`` of runs and targets that are hit within a ``budget``.

        ``targets`` are gaps to the optimum, by default COCO's 51 from 100 to 1e-8. ``budgets`` are
        evaluations per variable, by default all at which the share rises.
        """
        gaps = _anytime.read_levels("targets", targets, _anytime.ECDF_TARGETS)
        given = None if budgets is None else _anytime.read_levels("budgets", budgets)
        found, table = dict[str, _anytime.Distribution](), Table()
        for name, trials in self._complete(problems):
            for algorithm, own in trials.items():
                found.setdefault(algorithm, _anytime.Distribution()).add(name, own, gaps)
        for algorithm, distribution in found.items():
            steps, names = distribution.steps() if given is None else given, self._names(algorithm)
            pairs = zip(steps.tolist(), distribution.shares(steps).tolist(), strict=True)
            table.extend({**names, "budget": budget, "share": share} for budget, share in pairs)
        return table

    def table(self, measure: str = "mean", *, problems: Names = None) -> Table:
        """Return a row per problem and a column per algorithm. Exports show the best in bold.

        ``measure`` is the "mean" or "median" of the final gap, or of the final value if the optimum
        is unknown. A run that reached its target counts as ending there, and one with an error or
        no feasible point as infinitely bad. Or it is "ert", to the problem's own target.
        """
        checks.choice("measure", measure, _statistics.MEASURES)
        table = ScoreTable()
        for name, trials in self._complete(problems):
            scale = next(iter(trials.values()))[0].scale
            sign = scale.sign if scale.optimum is None and measure != "ert" else 1.0
            scores = {key: _statistics.score(own, measure)[0] for key, own in trials.items()}
            table.add(name, scores, sign)
        return table

    def ranks(self, measure: str = "mean", *, problems: Names = None) -> Table:
        """Return each algorithm's mean ``rank`` over the problems, the best first.

        On a problem they rank as in `table`. ERT breaks ties of the gap, and the gap those of ERT.
        """
        algorithms, ranks = self._ranks(measure, problems)
        means = zip(algorithms, ranks.mean(axis=0).tolist(), strict=True)
        return Table({**self._names(a), "rank": r} for a, r in sorted(means, key=lambda m: m[1]))

    def friedman(self, measure: str = "mean", *, problems: Names = None) -> Friedman:
        """Test whether the algorithms' `ranks` differ. It returns ``statistic`` and ``pvalue``."""
        ranks = self._ranks(measure, problems)[1]
        if min(ranks.shape) < 2:
            raise ValueError(
                "Friedman's test needs two algorithms and two problems; on one problem use pairwise"
            )
        return _statistics.friedman(ranks)

    def pairwise(self, measure: str = "mean", *, problems: Names = None) -> Table:
        """Test each pair of algorithms, and correct the ``pvalue`` by ``holm``'s method.

        Over several problems, ``statistic`` is the z of their mean `ranks`. On one problem it is
        the U of `compare`. ``better`` is the one that leads, or None.
        """
        algorithms, ranks = self._ranks(measure, problems)
        if len(algorithms) < 2:
            raise ValueError("pairwise needs a study with two or more algorithms")
        table = Table()
        for (j, first), (k, second) in combinations(enumerate(algorithms), 2):
            if len(ranks) > 1:
                statistic, pvalue = _statistics.rank_difference(ranks, j, k)
                lead = -statistic
            else:
                (name,) = selected(self._cells, problems)
                statistic, pvalue, probability = self.compare(first, second, name)
                lead = probability - 0.5
            names = {"first": first, "second": second}
            better = first if lead > 0 else second if lead < 0 else None
            table.append({**names, "better": better, "statistic": statistic, "pvalue": pvalue})
        for row, pvalue in zip(table, _statistics.holm([r["pvalue"] for r in table]), strict=True):
            row["holm"] = pvalue
        return table

    def compare(self, first: str, second: str, problem: str | None = None) -> Comparison:
        """Test whether two algorithms differ on a problem, by the ranks of their runs.

        Runs that reached the target rank by their evaluations, ahead of the others, which rank
        by their best feasible value. ``problem`` may be left out if there is only one.
        """
        name, group = self._on(problem)
        checks.choice("first", first, group)
        checks.choice("second", second, group)
        pair = {key: group[key] for key in (first, second)}
        if len({cell.problem for cells in pair.values() for cell in cells}) == 1:
            # The values rank as their gaps do, and only one call may have given the optimum.
            pair = {key: [cells[0]._replace(optimum=None)] for key, cells in pair.items()}
        a, b = self._trials(pair[first]), self._trials(pair[second])
        if not a or not b:
            raise ValueError(f"{first!r} and {second!r} must both have runs to compare")
        check_comparable(name, pair)
        # An outside optimiser has no generations, and ends at the very hit.
        is_exact = any(trial.run.nfev and not trial.run.nit for trial in a + b)
        return _statistics.mann_whitney(a, b, is_exact)

    def to_coco(self, folder: FilePath, *, problems: Names = None) -> list[str]:
        """Write the runs as COCO's logger does, and return each algorithm's folder for cocopp."""
        return Export(selected(self._cells, problems), self._trials).to_coco(folder)

    def to_ioh(self, folder: FilePath, *, problems: Names = None) -> list[str]:
        """Write the runs for IOHanalyzer and iohinspector, and return each algorithm's folder."""
        return Export(selected(self._cells, problems), self._trials).to_ioh(folder)

    def _on(self, problem: str | None) -> tuple[str, Group]:
        groups = selected(self._cells, None if problem is None else [problem])
        if len(groups) != 1:
            checks.choice("problem", problem, groups)
        return next(iter(groups.items()))

    def _runs(self, cell: StoredCell) -> Iterator[Run]:
        return self._store.runs(cell.id, self._counts[cell.id])

    def _trials(self, cells: Sequence[StoredCell]) -> list[Trial]:
        scales = [(cell, Scale.of(cell)) for cell in cells]
        return [Trial(run, scale) for cell, scale in scales for run in self._runs(cell)]

    def _each_run(self) -> Iterator[tuple[dict[str, Any], Trial]]:
        for cell in self._cells:
            names = {"algorithm": cell.algorithm, "problem": cell.problem, **columns([cell])}
            scale = Scale.of(cell)
            yield from ((names, Trial(run, scale)) for run in self._runs(cell))

    def _names(self, algorithm: str) -> dict[str, Any]:
        cells = [cell for cell in self._cells if cell.algorithm == algorithm]
        return {"algorithm": algorithm, **columns(cells)}

    def _complete(self, problems: Names) -> Iterator[tuple[str, dict[str, list[Trial]]]]:
        """Each problem's runs by algorithm, if every algorithm has some on every instance."""
        groups = selected(self._cells, problems)
        algorithms = dict.fromkeys(name for group in groups.values() for name in group)
        for name, group in groups.items():
            check_comparable(name, group)
            found = {(c.algorithm, c.problem): self._trials([c]) for g in group.values() for c in g}
            instances = dict.fromkeys(problem for _, problem in found)
            for key in ((a, p) for a in algorithms for p in instances if not found.get((a, p))):
                raise ValueError(
                    f"{key[0]!r} has no runs on {key[1]!r}; finish or merge the study first, "
                    "or pass problems= with those that all algorithms have"
                )
            yield name, {a: [t for p in instances for t in found[a, p]] for a in algorithms}

    def _ranks(self, measure: str, problems: Names) -> tuple[list[str], Array]:
        checks.choice("measure", measure, _statistics.MEASURES)
        algorithms, rows = list[str](), []
        for _, trials in self._complete(problems):
            scores = [_statistics.score(own, measure) for own in trials.values()]
            algorithms = list(trials)
            rows.append(_statistics.midranks(scores))
        return algorithms, np.array(rows)

    def _summarised(self, name: str, cells: list[StoredCell]) -> dict[str, Any]:
        scales = [(cell, Scale.of(cell)) for cell in cells]
        outcomes = (
            (r.error is None, r.success, r.reached_target, r.nfev, r.fun, Trial(r, scale).loss)
            for cell, scale in scales
            for r in self._runs(cell)
        )
        table = np.fromiter(outcomes, np.dtype((np.float64, 6)))
        _, success, hit, nfev, best, gap = table[table[:, 0] == 1].T
        has_optimum = all(cell.optimum is not None for cell in cells)
        return {
            "algorithm": cells[0].algorithm,
            "problem": name,
            **columns(cells),
            "runs": len(table),
            "successes": int(success.sum()),
            "errors": len(table) - len(nfev),
            **mean_and_sd("evals", nfev),
            # A mean over instances with other optima says nothing.
            **({} if len({cell.optimum for cell in cells}) > 1 else mean_and_sd("best", best)),
            "ert": float(nfev.sum() / hit.sum()) if hit.any() else math.inf,
            **(mean_and_sd("gap", gap) if has_optimum else {}),
        }

    def __repr__(self) -> str:
        return str(self.summary())


def load(path: FilePath) -> Results:
    """Open the runs in a study's file, also while the study is still running."""
    store = Store(as_path("path", path), create=False)
    return Results(store, store.cells())
