"""Moves points onto the linear constraints, within the bounds."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vineda._problem.box import Space
from vineda._problem.minimum_norm import minimum_norm_in_box
from vineda._problem.variables import Index
from vineda._support.checks import Array

# A point goes this far inside an inequality, as a share of its terms, so rounding leaves it there.
INSIDE = 2e-15


class Polytope:
    """Distances count in units of ``scale``. Reals move first, and integers only if they must."""

    def __init__(self, space: Space, scale: Array, rows: tuple[Array, Array, Array]) -> None:
        self._space, self._scale = space, np.where(scale > 0, scale, 1.0)
        self.matrix, self.lower, self.upper = rows
        self._ordered = np.setdiff1d(space.free, space.choices)
        self._integers = np.intersect1d(self._ordered, space.integers)
        self._integers = self._integers[self.matrix[:, self._integers].any(axis=0)]

    def __bool__(self) -> bool:
        return bool(len(self.matrix))

    @cached_property
    def is_empty(self) -> bool:
        """Whether the constraints contradict each other or the bounds, even for real numbers."""
        space, columns = self._space, np.flatnonzero(self._space.lower < self._space.upper)
        point = space.repair(np.zeros((1, space.dim)))
        return bool(self) and bool(np.isnan(self._moved(point, columns, 0.0)).any())

    def directions(self, columns: Index, scale: Array) -> Array:
        """Orthonormal rows that span the moves of these scaled variables along the equalities."""
        rows = self.matrix[self.lower == self.upper][:, columns] * scale
        rows = rows[rows.any(axis=1)]
        if not rows.size:
            return np.eye(len(columns))
        _, sizes, basis = np.linalg.svd(rows / abs(rows).max(axis=1, keepdims=True))
        return np.asarray(basis[np.count_nonzero(sizes > 1e-12 * sizes[0]) :], np.float64)

    def project(self, points: Array, moves_integers: bool = True) -> Array:
        """The nearest points that meet the constraints. One for which none is found stays put."""
        if not self:
            return points
        points, reals = points.copy(), self._space.reals
        left = self._settle(points, np.flatnonzero(self._is_off(points)), reals)
        if len(left) and len(self._integers) and moves_integers:
            trials = points.copy()
            # Fixing one integer at a time lets the others make up for its rounding.
            for k in range(len(self._integers) + 1):
                loose = np.union1d(reals, self._integers[k:])
                self._settle(trials, left[self._is_off(trials[left])], loose)
                trials[:, self._integers[k : k + 1]] = trials[:, self._integers[k : k + 1]].round()
            points[left] = self._space.repair(trials[left])
        return points

    def _is_off(self, points: Array) -> NDArray[np.bool_]:
        with np.errstate(over="ignore", invalid="ignore"):
            values, terms = points @ self.matrix.T, abs(points) @ abs(self.matrix.T)
            slack = INSIDE * terms * (self.lower == self.upper)
            is_off = (values < self.lower - slack) | (values > self.upper + slack)
        return np.asarray(is_off.any(axis=1))

    def _settle(self, points: Array, rows: Index, columns: Index) -> Index:
        """Moves these rows in place, and returns those that no move of the columns can mend."""
        failed = rows[:0]
        # A long move leaves the rounding error of its own length, so a second one follows.
        for _ in range(2):
            if not len(rows) or not len(columns):
                return np.union1d(failed, rows)
            moved = self._moved(points[rows], columns, INSIDE)
            if (is_lost := np.isnan(moved).any(axis=1)).any():
                moved[is_lost] = self._moved(points[rows[is_lost]], columns, 0.0)
                is_lost = np.isnan(moved).any(axis=1)
            failed, rows = np.union1d(failed, rows[is_lost]), rows[~is_lost]
            points[rows] = moved[~is_lost]
            rows = rows[self._is_off(points[rows])]
        return failed

    def _moved(self, points: Array, columns: Index, inside: float) -> Array:
        space, scale = self._space, self._scale[columns]
        lower, upper = space.lower.copy(), space.upper.copy()
        lower[space.integers], upper[space.integers] = (
            end[space.integers].round() for end in (lower, upper)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            values = points @ self.matrix.T
            is_open = (self.lower < self.upper) & self.matrix[:, columns].any(axis=1)
            margin = inside * (abs(points) @ abs(self.matrix.T)) * is_open
            limits = self.lower + margin - values, self.upper - margin - values
            box = (lower - points)[:, columns], (upper - points)[:, columns]
            z = minimum_norm_in_box(self.matrix[:, columns] * scale, limits, scale, box)
            moved = points.copy()
            moved[:, columns] = (points[:, columns] + z * scale).clip(
                lower[columns], upper[columns]
            )
        return moved
