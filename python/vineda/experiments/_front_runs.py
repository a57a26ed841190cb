"""Follows the hypervolume of a run on a `FrontProblem`, evaluation by evaluation."""

import math
from typing import Any

import numpy as np

from vineda import _core
from vineda._archive.archive import VIOLATION
from vineda._problem.objectives import Objectives
from vineda._problem.results import Evaluated
from vineda._run.result import Result
from vineda._support.checks import Array
from vineda.experiments._external import CountedObjective
from vineda.experiments._front_problem import FrontProblem
from vineda.experiments._observer import Observer, Record, latest_rows
from vineda.experiments._references import References
from vineda.experiments._runs import Run, Watch, packed, sampled


class Hypervolume:
    """The exact volume that all points so far dominate."""

    def __init__(self, problem: FrontProblem) -> None:
        reader = problem._domain.reader
        assert isinstance(reader, Objectives)
        self.reader, self.signs, self.value = reader, reader.signs(len(reader.names)), 0.0
        self._reference = self.signs * np.asarray(problem.reference, float)
        self._front = np.empty((0, len(self.signs)))

    def add(self, found: Array, is_feasible: Any) -> Array:
        """Takes objectives in the user's signs, and returns the volume after each row."""
        points, gains = self.signs * found, np.zeros(len(found))
        counts = ((points < self._reference) & (points > -1e300)).all(axis=1) & is_feasible
        if counts.any():
            reference, both = self._reference.tolist(), np.vstack([self._front, points[counts]])
            gains[counts] = _core.hypervolume_gains(
                self._front, points[counts], reference, True, None
            )
            self._front = both[_core.non_dominated(both, len(self._front))]
        volumes = np.cumsum(np.append(self.value, gains))
        self.value = volumes.item(-1)
        return volumes[1:]


class FrontObserver(Observer):
    def __init__(self, problem: FrontProblem, record: Record | None, watch: Watch | None) -> None:
        super().__init__(problem, record, watch)
        self._volume, self._reads_rows = Hypervolume(problem), True

    def _best(self, result: Result) -> float:
        return self._volume.value

    def _read_rows(self, result: Result) -> None:
        if new := latest_rows(result, result.nfev - self._gains.nfev):
            found = self._volume.reader.compared(new.values, new.outputs)
            self._gains.nfev = result.nfev - len(found)
            self._gains.extend(-self._volume.add(found, new.table[:, VIOLATION] == 0))

    def _run(self, result: Result) -> Run:
        run = super()._run(result)
        gains, volume = self._gains.table(), self._volume.value
        curve = np.vstack([gains[gains[:, 0] < result.nfev], [[result.nfev, volume]]])
        return run._replace(curve=packed(sampled(curve)), **_no_point(result.x.shape[1]))


class CountedObjectives(CountedObjective):
    """The base class sees the hypervolume as each point's value."""

    def __init__(self, problem: FrontProblem, watch: Watch | None) -> None:
        super().__init__(problem, watch)
        self._volume = Hypervolume(problem)
        self._latest = self._failed = np.full(len(self._volume.signs), math.inf)
        # The objectives at the points that are kept.
        self._kept_objectives: list[list[float]] = []

    def references(self) -> References:
        return super().references()._replace(values=self._kept_objectives)

    def _value(self, point: Array) -> Any:
        self._latest = self._failed
        super()._value(point)
        return self._latest.copy()

    def _judged(self, told: Evaluated, is_feasible: bool) -> float:
        found = self._volume.reader.compared(told.values, told.outputs)
        self._latest = self._volume.signs * found[0]
        value = (
            -self._volume.add(found, is_feasible).item(0) if np.isfinite(found).all() else math.nan
        )
        if is_feasible and value < self._gains.best:
            self._kept_objectives[1:] = found.tolist()
        return value

    def _run(self) -> Run:
        run = super()._run()
        return run._replace(fun=self._volume.value, **_no_point(self._domain.variables.dim))


def _no_point(dim: int) -> dict[str, Any]:
    """A study keeps no front. `FrontProblem.solve` with a run's seed gives it again."""
    return {"x": packed(np.full(dim, np.nan)), "params": None}
