"""A heuristic for mixed-integer quadratic programmes with quadratic constraints.

With the reals eliminated, minimising a quadratic over the integers is a closest vector problem,
which a beam search solves approximately: K-best decoding. Under constraints, the target vector is
the optimum of the continuous relaxation, and the distance has a penalty across its active limits.
"""

from typing import Any, NamedTuple

import numpy as np

from vineda._archive.rows import Mask
from vineda._search.local.sqp.steps import newton_step
from vineda._support.checks import Array

BEAM = 32
# Each search adds one of these shares of the largest curvature to all, for ever shorter steps.
DAMPINGS = (1e-12, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)
# The curvatures across an active limit, as multiples of a variable's own.
PENALTIES = (1e-2, 1.0, 1e2, 1e4)
# The most SQP steps on the model.
SQP_STEPS = 12
# So many candidates have their reals optimised on the model, and so many are then evaluated.
SETTLED, KEPT = 12, 3
# Steps and violations below this count as none. The unit is one step of a variable.
TOLERANCE = 1e-6
# The least curvature for scaling, as a share of the objective's largest linear change in the box.
LEAST_CURVATURE = 1e-3


class Relaxation(NamedTuple):
    point: Array
    multipliers: Array
    # The Lagrangian's Hessian, made positive definite.
    hessian: Array


class QuadraticProgramme(NamedTuple):
    """Row 0 of each array is the objective, and the constraints follow. The start is the origin."""

    levels: Array
    gradients: Array
    hessians: Array
    # The lower and the upper limits of the constraints, and those of the variables.
    limits: Array
    ends: Array
    is_whole: Mask
    # The reals that follow the integers. One on a bound stays there.
    follows: Mask

    def candidates(self) -> Array:
        """Points that should be better than the start."""
        if len(self.levels) > 1:
            return self._feasible_candidates()
        found = []
        for rows in self._integer_points(self.hessians[0], self.gradients[0]):
            changes = self._values(rows)[:, 0] - self.levels[0]
            best = changes.argsort()[:2]
            found.append(rows[best[changes[best] < 0]])
        return np.unique(np.vstack(found), axis=0)

    def _feasible_candidates(self) -> Array:
        if not (relaxed := self._relaxation(np.zeros(len(self.is_whole)), self.ends)):
            return np.empty((0, len(self.is_whole)))
        rows = self._rounded(relaxed)
        if len(rows) and not self.is_whole.all():
            values = self._values(rows)
            merits = values[:, 0] + 2 * self._excess(values) @ abs(relaxed.multipliers)
            rows = np.array([self._settled(row) for row in rows[merits.argsort()[:SETTLED]]])
        return self._best_feasible(rows)

    def _rounded(self, relaxed: Relaxation) -> Array:
        """Points near the relaxed optimum, whose integers differ from each other and the start."""
        centre, multipliers, hessian = relaxed
        active = (self.gradients + self.hessians @ centre)[1:][multipliers != 0]
        active /= np.linalg.norm(active / np.sqrt(hessian.diagonal()), axis=1, keepdims=True)
        found = []
        for penalty in PENALTIES if len(active) else PENALTIES[:1]:
            steep = hessian + penalty * active.T @ active
            found += self._integer_points(steep, -steep @ centre)
        rows = np.vstack(found)
        integers, firsts = np.unique(rows[:, self.is_whole], axis=0, return_index=True)
        return np.asarray(rows[firsts[integers.any(axis=1)]])

    def _best_feasible(self, rows: Array) -> Array:
        values = self._values(rows)
        is_feasible = self._excess(values) <= TOLERANCE * abs(self.gradients[1:]).max(axis=1)
        is_gain = (values[:, 0] < self.levels[0]) | self._excess(self.levels[None]).any()
        good = np.flatnonzero(is_feasible.all(axis=1) & is_gain)
        return np.asarray(rows[good[values[good, 0].argsort()[:KEPT]]])

    def _values(self, rows: Array) -> Array:
        bends = ((rows @ self.hessians) * rows).sum(axis=2).T / 2
        return np.asarray(self.levels + rows @ self.gradients.T + bends)

    def _excess(self, values: Array) -> Array:
        beyond: Array = np.maximum(self.limits[0] - values[:, 1:], values[:, 1:] - self.limits[1])
        return beyond.clip(0.0)

    def _settled(self, row: Array) -> Array:
        """The same whole numbers, with the best reals."""
        start = row.clip(*self.ends)
        relaxed = self._relaxation(start, np.where(self.is_whole, start, self.ends))
        return relaxed.point if relaxed else start

    def _relaxation(self, point: Array, ends: Array) -> Relaxation | None:
        """The optimum within ``ends``, whole or not. None if the constraints leave no point."""
        multipliers, widths = np.zeros(len(self.levels) - 1), self.ends[1] - self.ends[0]
        least = LEAST_CURVATURE * (abs(self.gradients[0] * widths).max() or 1.0) / widths**2
        is_free = ends[0] < ends[1]
        for _ in range(SQP_STEPS):
            hessian = np.tensordot(np.append(1.0, -multipliers), self.hessians, 1)
            factor = _inverse_root(hessian[np.ix_(is_free, is_free)], least[is_free])
            slopes = (self.gradients + self.hessians @ point)[:, is_free]
            low, high = self.limits - self._values(point[None])[0, 1:]
            room = (ends - point)[:, is_free]
            if not (found := newton_step(factor, slopes[0], slopes[1:], (low, high), room)):
                return None
            point, multipliers = point.copy(), found.multipliers
            point[is_free] += found.step
            if abs(found.step).max() < TOLERANCE:
                break
        return Relaxation(point, multipliers, np.asarray(np.linalg.inv(factor @ factor.T)))

    def _integer_points(self, hessian: Array, gradient: Array) -> list[Array]:
        """For each damping, rows x with a low g·x + x·Hx / 2."""
        follows, is_whole = self.follows, self.is_whole
        inverse = np.linalg.pinv(hessian[np.ix_(follows, follows)], 1e-10, hermitian=True)
        lift, offset = np.eye(len(gradient))[:, is_whole], np.zeros(len(gradient))
        lift[follows] = -inverse @ hessian[np.ix_(follows, is_whole)]
        offset[follows] = -inverse @ gradient[follows]
        reduced, low, high = lift.T @ hessian @ lift, *self.ends[:, is_whole]
        curvatures, found = np.linalg.eigvalsh(reduced), []
        for damping in DAMPINGS:
            shift = damping * (abs(curvatures).max() or 1.0) - min(1.01 * curvatures[0], 0.0)
            damped = reduced + shift * np.eye(len(low))
            root, centre = np.linalg.cholesky(damped).T, -np.linalg.solve(damped, gradient @ lift)
            found.append(_beam_search(root, centre, np.ceil(low), np.floor(high)) @ lift.T + offset)
        return found


def _inverse_root(hessian: Array, least: Array) -> Array:
    """S with S Sᵀ the inverse of a positive definite matrix near the Hessian."""
    units = 1 / np.sqrt(np.maximum(abs(hessian.diagonal()), least))
    curvatures, axes = np.linalg.eigh(hessian * np.outer(units, units))
    return np.asarray(units[:, None] * axes / np.sqrt(abs(curvatures).clip(1e-8)))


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
