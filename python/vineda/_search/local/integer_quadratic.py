"""A Newton step among integers, in which the real variables follow.

Differences in all ordered variables give a quadratic. With its reals eliminated, its least whole
points are those nearest to a centre in a lattice, which a beam search finds: K-best decoding.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vineda._archive.rows import Ids, Rows
from vineda._problem.box import Space
from vineda._problem.variables import Index
from vineda._search.local.requests import Requests
from vineda._search.strategy import Batch, Report, Strategy, Task
from vineda._support.checks import Array

# The differences cost about half the square of the variables, so there may be only so many.
MOST_VARIABLES = 30
# The reals' differences, in scales.
REAL_STEP = 1e-3
BEAM = 32
# Each search adds one of these shares of the largest curvature to all, for ever shorter steps.
DAMPINGS = (1e-12, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)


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

    def verdict(self) -> str | None:
        return "stalled" if self.is_fitted and self.requests.is_complete else None

    def _predicted(self) -> Array:
        """The points at which the quadratic is below the start."""
        assert self.task.start
        space, point, dim = self.task.space, self.task.start.points[0], len(self.moved)
        rises = self.requests.outputs[:, 0] - self.task.start.values[0]
        if not np.isfinite(rises).all() or not rises.any():
            return self.requests.points[:0]
        near, far, both = np.split(
            rises / abs(rises).max(), [dim, dim + np.count_nonzero(self.seconds)]
        )
        hessian, (first, second), b = np.zeros((dim, dim)), np.triu_indices(dim, 1), self.seconds
        hessian[first, second] = hessian[second, first] = both - near[first] - near[second]
        hessian[b != 0, b != 0] = 2 * (near[b != 0] - far / b[b != 0]) / (1 - b[b != 0])
        gradient = near - hessian.diagonal() / 2
        is_whole = ~np.isin(self.moved, space.reals)
        # A real on a bound stays there.
        follows = ~is_whole & (b < 0)
        inverse = np.linalg.pinv(hessian[np.ix_(follows, follows)], 1e-10, hermitian=True)
        lift = np.eye(dim)[:, is_whole]
        lift[follows] = -inverse @ hessian[np.ix_(follows, is_whole)]
        ends = np.sort(
            [(end - point)[self.moved] / self.steps for end in (space.lower, space.upper)], 0
        )
        low, high = np.ceil(ends[0, is_whole]), np.floor(ends[1, is_whole])
        multiples = (
            _least_whole_points(lift.T @ hessian @ lift, gradient @ lift, low, high) @ lift.T
        )
        points = np.tile(point, (len(multiples), 1))
        points[:, self.moved] += multiples * self.steps
        return space.repair(points[np.isfinite(points).all(axis=1)])


def _ordered(space: Space) -> Index:
    return np.setdiff1d(space.free, np.union1d(space.choices, space.log_integers))


def _least_whole_points(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """For each damping, the two rows z within the limits with the least negative g·z + z·Hz / 2."""
    curvatures, found = np.linalg.eigvalsh(hessian), []
    for damping in DAMPINGS:
        shift = damping * (abs(curvatures).max() or 1.0) - min(1.01 * curvatures[0], 0.0)
        damped = hessian + shift * np.eye(len(low))
        rows = _beam_search(
            np.linalg.cholesky(damped).T, -np.linalg.solve(damped, gradient), low, high
        )
        changes = rows @ gradient + ((rows @ hessian) * rows).sum(axis=1) / 2
        best = changes.argsort()[:2]
        found.append(rows[best[changes[best] < 0]])
    return np.unique(np.vstack(found), axis=0)


def _beam_search(root: Any, centre: Any, low: Array, high: Array) -> Array:
    """Whole rows z with a small |root (z − centre)|, for an upper triangular root."""
    rows, costs = np.zeros((1, len(centre))), np.zeros(1)
    for k in reversed(range(len(centre))):
        wishes = centre[k] - (rows - centre)[:, k + 1 :] @ root[k, k + 1 :] / root[k, k]
        tried = wishes.round().clip(low[k], high[k])[:, None] + np.arange(-2, 3)
        totals = costs[:, None] + (root[k, k] * (tried - wishes[:, None])) ** 2
        parents, columns = np.nonzero((low[k] <= tried) & (tried <= high[k]))
        kept = totals[parents, columns].argsort(kind="stable")[:BEAM]
        parents, columns = parents[kept], columns[kept]
        rows, costs = rows[parents], totals[parents, columns]
        rows[:, k] = tried[parents, columns]
    return rows
