"""The finished runs of a study, and their statistics."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from vineda._storage.documents import FilePath, as_path
from vineda._support import checks
from vineda._support.checks import Array
from vineda.experiments._runs import Run
from vineda.experiments._store import Store, StoredCell
from vineda.experiments._table import Table

RECORD_FIELDS = [name for name in Run._fields if name not in ("x", "curve", "params", "nfail")]


class Comparison(NamedTuple):
    """The Mann-Whitney U of the first algorithm, its two-sided p-value, and the probability
    that a run of the first beats one of the second."""

    statistic: float
    pvalue: float
    probability: float


def mean_and_sd(name: str, values: Any) -> dict[str, float]:
    with np.errstate(invalid="ignore", over="ignore"):
        mean = float(np.mean(values)) if len(values) else math.nan
        sd = float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
    return {f"{name}_mean": mean, f"{name}_sd": sd}


class Results:
    """What `run` and `load` return. The runs stay on disk until they are asked for."""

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
                "algorithm": cell.algorithm,
                "problem": cell.problem,
                **{name: getattr(run, name) for name in RECORD_FIELDS},
                "x": np.frombuffer(run.x, "<f8").tolist(),
                **({} if run.params is None else {"params": json.loads(run.params)}),
                **({} if run.nfail is None else {"nfail": run.nfail}),
            }
            for cell in self._cells
            for run in self._runs(cell)
        )

    def summary(self) -> Table:
        """Return one record per algorithm and problem, as in the paper's tables.

        Means and standard deviations are over the runs that raised no error. ``ert`` is the
        expected running time: their evaluations divided by their successes.
        """
        return Table(self._summarised(cell) for cell in self._cells)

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

    def compare(self, first: str, second: str, problem: str | None = None) -> Comparison:
        """Test whether two algorithms differ on a problem, by the ranks of their runs.

        Runs that reached the target rank by their evaluations, ahead of the others, which rank
        by their best value. ``problem`` may be left out if there is only one.
        """
        from scipy.stats import mannwhitneyu

        cells = {cell.algorithm: cell for cell in self._on(problem)}
        checks.choice("first", first, cells)
        checks.choice("second", second, cells)
        a, b = (
            [_merit(run, cells[name]) for run in self._runs(cells[name])]
            for name in (first, second)
        )
        if not a or not b:
            raise ValueError(f"{first!r} and {second!r} must both have runs to compare")
        rank = {merit: -index for index, merit in enumerate(sorted({*a, *b}))}
        if len(rank) == 1:
            return Comparison(len(a) * len(b) / 2, 1.0, 0.5)
        test = mannwhitneyu([rank[merit] for merit in a], [rank[merit] for merit in b])
        return Comparison(
            float(test.statistic), float(test.pvalue), float(test.statistic) / len(a) / len(b)
        )

    def _on(self, problem: str | None) -> list[StoredCell]:
        names = list(dict.fromkeys(cell.problem for cell in self._cells))
        problem = names[0] if problem is None and len(names) == 1 else problem
        checks.choice("problem", problem, names)
        return [cell for cell in self._cells if cell.problem == problem]

    def _runs(self, cell: StoredCell) -> Iterator[Run]:
        return self._store.runs(cell.id, self._counts[cell.id])

    def _curves(self, cell: StoredCell) -> list[Array]:
        return [
            np.frombuffer(run.curve, "<f8").reshape(-1, 2) for run in self._runs(cell) if run.curve
        ]

    def _summarised(self, cell: StoredCell) -> dict[str, Any]:
        outcomes = ((run.error is None, run.success, run.nfev, run.fun) for run in self._runs(cell))
        table = np.fromiter(outcomes, np.dtype((np.float64, 4)))
        _, success, nfev, best = table[table[:, 0] == 1].T
        return {
            "algorithm": cell.algorithm,
            "problem": cell.problem,
            "runs": len(table),
            "successes": int(success.sum()),
            "errors": len(table) - len(nfev),
            **mean_and_sd("evals", nfev),
            **mean_and_sd("best", best),
            "ert": float(nfev.sum() / success.sum()) if success.any() else math.inf,
        }

    def __repr__(self) -> str:
        return str(self.summary())


def _merit(run: Run, cell: StoredCell) -> tuple[int, float]:
    """Lower is better. Without a target, success says nothing of how good the value is."""
    if run.error is not None or math.isnan(run.fun):
        return 2, 0.0
    return (
        (0, run.nfev) if run.stop == "target" else (1, run.fun if cell.sense == "min" else -run.fun)
    )


def load(path: FilePath) -> Results:
    """Open the runs in a study's file, also while the study is still running."""
    store = Store(as_path("path", path), create=False)
    return Results(store, store.cells())
