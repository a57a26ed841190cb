"""The real variables that a descent moves, in units of their scales."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vineda import _core
from vineda._problem.domain import Domain
from vineda._problem.variables import Index
from vineda._storage.codec import saved
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array


@saved
@dataclass(eq=False)
class Frame:
    """``limits`` has the lower and the upper bounds, until a cliff draws one in."""

    domain: Domain
    scale: Array
    limits: Array

    @classmethod
    def of(cls, domain: Domain, scale: Array) -> "Frame":
        space = domain.space
        limits = np.array([space.lower, space.upper]).clip(-LARGEST, LARGEST)
        return cls(domain, scale[space.reals], limits[:, space.reals])

    @cached_property
    def reals(self) -> Index:
        return self.domain.space.reals

    @property
    def fields(self) -> tuple[Index, Array, Array]:
        """As the core takes a frame."""
        return self.reals, self.scale, self.limits

    @cached_property
    def directions(self) -> Array:
        """Orthonormal rows that span the moves along the linear equalities."""
        return self.domain.polytope.directions(self.reals, self.scale)

    def enlarge(self, is_unfelt: Any) -> bool:
        """A tiny start may just stand for zero. Such a variable gets the scale 1 if it can."""
        usual = np.minimum(self.limits[1] / 4 - self.limits[0] / 4, 1.0)
        is_tiny = is_unfelt & (self.scale < 1e-3 * usual)
        self.scale = np.where(is_tiny, usual, self.scale)
        self.__dict__.pop("directions", None)
        return bool(is_tiny.any())

    def place(self, point: Array) -> Array:
        return point[self.reals] / self.scale

    def room(self, point: Array) -> Array:
        """The least and the greatest step that the limits allow."""
        return (self.limits - point[self.reals]) / self.scale

    def moved(self, point: Array, steps: Array) -> Array:
        """A point within the limits for each row of steps."""
        return _core.moved_points(self.fields, point, steps)

    def steps(self, point: Array, points: Array) -> Array:
        return (points - point).take(self.reals, axis=-1) / self.scale
