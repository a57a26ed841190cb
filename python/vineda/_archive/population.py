"""Evaluated points, and how they rank: feasible first, then by value."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vineda import _core
from vineda._storage.codec import saved
from vineda._support.arrays import some
from vineda._support.checks import Array


@saved
class Population(NamedTuple):
    """Points with their values and constraint violations, best first.

    Lower values are better: `maximize` negates them. Feasible points come before infeasible
    ones, which go by their violation, and NaN comes last.
    """

    points: Array
    values: Array
    violations: Array

    @classmethod
    def empty(cls, dim: int) -> Self:
        return cls(np.empty((0, dim)), np.empty(0), np.empty(0))

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.values)

    def take(self, index: Any) -> "Population":
        """Return the points at a slice or at rising indices."""
        return Population(self.points[index], self.values[index], self.violations[index])

    def merged(self, other: "Population") -> "Population":
        """Return both populations as one. On a tie, this one's point comes first."""
        return Population(*map(np.concatenate, zip(self, other, strict=True))).ranked()

    def ranked(self) -> "Population":
        return self._at(self._order())

    def key(self, index: int) -> tuple[bool, float, float]:
        """Return a tuple that is less for a better point."""
        value = self.values.item(index)
        return math.isnan(value), self.violations.item(index), value

    def _at(self, places: NDArray[np.intp]) -> "Population":
        """As `take`, but faster for an array of places."""
        return Population(self.points.take(places, 0), self.values[places], self.violations[places])

    def _order(self) -> NDArray[np.intp]:
        if some(self.violations.astype(bool)):
            return np.lexsort((self.values, self.violations, np.isnan(self.values)))
        return _core.rising_order(np.asarray(self.values, np.float64))
