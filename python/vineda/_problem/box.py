"""The box that a search may not leave and the one where it starts, in the model's coordinates."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from vineda._problem.variables import Index
from vineda._storage.codec import saved
from vineda._support.checks import Array

# An integer owns the reals that round to it, so that the ends of its range get a fair share.
ROUNDING_REACH = 0.499
# A point this many first boxes away is running off to infinity.
DIVERGED = 1e50


@saved
@dataclass(frozen=True, eq=False)
class Space:
    """Hard limits, which may be infinite, and the finite box of the first population.

    Attributes
    ----------
    lower, upper, init_lower, init_upper : ndarray, shape (d,)
        A variable on a log scale stands here, and in every point, as its logarithm.
    dim : int
    width : ndarray, shape (d,)
        Of the first box.
    """

    lower: Array
    upper: Array
    init_lower: Array
    init_upper: Array
    # Choices are among the integers. Those on a log scale are not.
    integers: Index
    log_integers: Index
    choices: Index

    @property
    def dim(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Array:
        return self.init_upper - self.init_lower

    @cached_property
    def discrete(self) -> Index:
        return np.union1d(self.integers, self.log_integers)

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The least and the greatest whole number of each discrete variable."""
        low, high = self.whole(np.array([self.lower, self.upper]))
        return low, high

    @cached_property
    def free(self) -> Index:
        """The variables that can move."""
        is_free = self.width > 0
        is_free[self.discrete] &= self.levels[1] > self.levels[0]
        return np.flatnonzero(is_free)

    @cached_property
    def reals(self) -> Index:
        """The free variables that are not discrete."""
        return np.setdiff1d(self.free, self.discrete)

    @cached_property
    def count(self) -> float:
        """The number of points in the space."""
        if len(self.reals):
            return math.inf
        return math.prod((self.levels[1] - self.levels[0] + 1).tolist())

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def is_left_behind(self, points: Array) -> bool:
        """Whether any of the points is running off to infinity."""
        return bool(
            ((abs(points - self.init_lower) / DIVERGED > self.width) & (self.width > 0)).any()
        )

    def whole(self, points: Array) -> Array:
        """The whole numbers that the discrete variables of the points stand for."""
        numbers = points.copy()
        numbers[..., self.log_integers] = np.exp(points[..., self.log_integers])
        return numbers[..., self.discrete].round()

    def with_whole(self, points: Array, whole: Array) -> Array:
        """The points with other whole numbers, which are kept within their limits."""
        points = points.copy()
        points[..., self.discrete] = whole.clip(*self.levels) + 0.0
        points[..., self.log_integers] = np.log(points[..., self.log_integers])
        return points

    def grid(self) -> Array:
        """Every point of a space without free reals."""
        ranges = [np.arange(low, high + 1) for low, high in zip(*self.levels, strict=True)]
        whole = np.array(list(itertools.product(*ranges)))
        return self.with_whole(np.tile(self.init_lower, (len(whole), 1)), whole)

    def repair(self, points: Array) -> Array:
        """The nearest points that may be evaluated."""
        if self.is_bounded:
            points = np.minimum(np.maximum(points, self.lower), self.upper)
        else:
            points = points.copy()
        return self.with_whole(points, self.whole(points)) if len(self.discrete) else points

    def holding(self, k: int, coordinate: float) -> "Space":
        """The same space with one variable fixed."""
        names, is_held = ("lower", "upper", "init_lower", "init_upper"), np.arange(self.dim) == k
        ends: Any = {name: np.where(is_held, coordinate, getattr(self, name)) for name in names}
        return replace(self, **ends, choices=self.choices[self.choices != k])

    def around(self, centre: Array, scale: float | Array) -> "Space":
        """The same limits, starting in a box of ``scale`` times the size."""
        half = scale * self.width / 2
        half[self.discrete] = np.maximum(half[self.discrete], ROUNDING_REACH)
        low, high = np.maximum(centre - half, self.lower), np.minimum(centre + half, self.upper)
        return replace(self, init_lower=low, init_upper=high)
