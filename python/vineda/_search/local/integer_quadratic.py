"""A Newton step among integers, in which the real variables follow.

Differences in all ordered variables give a quadratic for the objective and for each constraint.
"""

from dataclasses import dataclass

import numpy as np

from vineda._archive.rows import Ids, Rows
from vineda._problem.box import Space
from vineda._problem.variables import Index
from vineda._search.local.quadratic_programme import QuadraticProgramme
from vineda._search.local.requests import Requests
from vineda._search.strategy import Batch, Report, Strategy, Task
from vineda._support.checks import Array

# The differences cost about half the square of the variables, so there may be only so many.
MOST_VARIABLES = 30
# The reals' differences, in scales.
REAL_STEP = 1e-3
# No step is longer than so many scales.
FURTHEST = 100


@dataclass(eq=False)
class IntegerQuadratic(Strategy):
    """Each variable counts in its own signed ``steps`` from the start."""

    task: Task
    report: Report
    moved: Index
    steps: Array
    # The multiple of each variable's second difference, or 0 if it has two levels only.
    seconds: Array
    requests: Requests
    is_fitted: bool = False

    @staticmethod
    def suits(space: Space) -> bool:
        moved = _ordered(space)
        return len(space.reals) < len(moved) and 1 < len(moved) <= MOST_VARIABLES

    @classmethod
    def at(cls, task: Task) -> "IntegerQuadratic":
        assert task.start
        space, point, moved = task.space, task.start.points[0], _ordered(task.space)
        sizes = np.where(
            np.isin(moved, space.reals), REAL_STEP * task.context.domain.scale[moved], 1.0
        )
        below, above = (point - space.lower)[moved] / sizes, (space.upper - point)[moved] / sizes
        steps = np.where(above >= below, sizes, -sizes)
        seconds = np.where(
            np.minimum(below, above) >= 1, -1.0, 2.0 * (np.maximum(below, above) >= 2)
        )
        axes, (first, second) = np.eye(len(moved)), np.triu_indices(len(moved), 1)
        multiples = np.vstack([axes, (axes * seconds)[seconds != 0], axes[first] + axes[second]])
        points = np.tile(point, (len(multiples), 1))
        points[:, moved] += multiples * steps
        return cls(
            task, Report.of(task), moved, steps, seconds, Requests.of(space.repair(points), 1)
        )

    def batch(self) -> int:
        return len(self.requests.due(self.task.context.archive)) or self.task.size

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        places = self.requests.due(self.task.context.archive)
        return self.requests.send(places, ids) if len(places) else None

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        self.report.population = self.report.selected = rows.population
        self.requests.fill(rows)
        if self.requests.is_complete and not self.is_fitted:
            with np.errstate(all="ignore"):
                self.requests, self.is_fitted = Requests.of(self._predicted(), 1), True
            # A descent may follow from a predicted point, but not from one of the differences.
            self.report.population = rows.population.take(slice(0))

    def verdict(self) -> str | None:
        return "stalled" if self.is_fitted and self.requests.is_complete else None

    def _predicted(self) -> Array:
        """The points at which the quadratics are better than the start."""
        assert self.task.start
        space, context, point = self.task.space, self.task.context, self.task.start.points[0]
        levels, limits = self.task.start.values, np.empty((2, 0))
        if context.domain.constraints:
            levels = np.append(levels, context.archive.constraints_at(point))
            limits = np.array(context.domain.constraints.limits[:2])
        if len(levels) != self.requests.outputs.shape[1]:
            return self.requests.points[:0]
        rises = (self.requests.outputs - levels).T
        if not np.isfinite(rises).all() or not rises[0].any():
            return self.requests.points[:0]
        sizes = np.where(rises.any(axis=1), abs(rises).max(axis=1), 1.0)
        reach = FURTHEST * context.domain.scale
        ends = [(end - point).clip(-reach, reach) for end in (space.lower, space.upper)]
        is_whole = ~np.isin(self.moved, space.reals)
        multiples = QuadraticProgramme(
            levels / sizes,
            *_quadratics(rises / sizes[:, None], self.seconds),
            limits / sizes[1:],
            np.sort(np.array(ends)[:, self.moved] / self.steps, axis=0),
            is_whole,
            ~is_whole & (self.seconds < 0),
        ).candidates()
        points = np.tile(point, (len(multiples), 1))
        points[:, self.moved] += multiples * self.steps
        points = space.repair(points[np.isfinite(points).all(axis=1)])
        return context.domain.polytope.project(points, moves_integers=False)


def _ordered(space: Space) -> Index:
    return np.setdiff1d(space.free, np.union1d(space.choices, space.log_integers))


def _quadratics(rises: Array, seconds: Array) -> tuple[Array, Array]:
    """A gradient and a Hessian for each row of rises."""
    dim, has_far, (i, j) = len(seconds), seconds != 0, np.triu_indices(len(seconds), 1)
    near, far, both = np.split(rises, [dim, dim + has_far.sum()], axis=1)
    hessians, b = np.zeros((len(rises), dim, dim)), seconds[has_far]
    hessians[:, i, j] = hessians[:, j, i] = both - near[:, i] - near[:, j]
    hessians[:, has_far, has_far] = 2 * (near[:, has_far] - far / b) / (1 - b)
    return near - hessians.diagonal(axis1=1, axis2=2) / 2, hessians
