"""Where the search may go, and where it starts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vineda._models.margins import check_inside
from vineda._support import checks
from vineda._support.bounds import LARGEST, Bounds, read_bounds
from vineda._support.checks import Array

# An integer owns the reals that round to it, so that the ends of its range get a fair share.
ROUNDING_REACH = 0.499


@dataclass(frozen=True)
class Space:
    """Hard limits, which may be infinite, and the finite box of the first population."""

    lower: Array
    upper: Array
    init_lower: Array
    init_upper: Array
    integers: NDArray[np.intp]
    has_equality: bool = False

    @property
    def dim(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Array:
        return self.init_upper - self.init_lower

    @cached_property
    def free(self) -> NDArray[np.intp]:
        """The variables that can move."""
        is_free = self.width > 0
        is_free[self.integers] &= (self.upper - self.lower)[self.integers] > 1
        return np.flatnonzero(is_free)

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def repair(self, points: Array) -> Array:
        """The nearest points that may be evaluated."""
        if self.is_bounded:
            points = np.minimum(np.maximum(points, self.lower), self.upper)
        else:
            points = points.copy()
        if len(self.integers):
            points[:, self.integers] = points[:, self.integers].round() + 0.0
        return points

    def around(self, centre: Array, scale: float) -> "Space":
        """The same limits, starting in a box of ``scale`` times the size."""
        half = scale * self.width / 2
        half[self.integers] = np.maximum(half[self.integers], ROUNDING_REACH)
        low, high = np.maximum(centre - half, self.lower), np.minimum(centre + half, self.upper)
        return replace(self, init_lower=low, init_upper=high)

    def read_points(self, name: str, points: ArrayLike) -> Array:
        """One or many of the caller's points, as rows."""
        rows = checks.finite(name, points)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dim:
            raise ValueError(
                f"{name} must have shape (n, {self.dim}) or ({self.dim},); got {rows.shape}"
            )
        check_inside(name, np.atleast_2d(rows), self.lower, self.upper)
        return np.atleast_2d(rows)


def make_space(
    bounds: Bounds | None,
    init_bounds: Bounds | None,
    x0: ArrayLike | None,
    integrality: ArrayLike | None,
) -> tuple[Space, Array]:
    """The space and the rows of ``x0``."""
    start = None if x0 is None else np.atleast_2d(checks.finite("x0", x0))
    if start is not None and (start.ndim != 2 or not start.size):
        raise ValueError(f"x0 must be one point or an (n, d) array; got shape {start.shape}")
    sizes = [
        len(read_bounds(name, box)[0])
        for name, box in (("bounds", bounds), ("init_bounds", init_bounds))
        if box is not None
    ]
    if start is not None and max(sizes, default=1) == 1:
        sizes.append(start.shape[1])
    if not sizes:
        raise ValueError("give bounds, such as [(-5, 5)] * 10, or init_bounds or x0")
    dim = max(sizes) if bounds is None or sizes[0] == 1 else sizes[0]
    lower, upper = read_bounds("bounds", [(None, None)] * dim if bounds is None else bounds, dim)
    if start is not None:
        if start.shape[1] != dim:
            raise ValueError(
                f"x0 must have {dim} variables, as the bounds do; got {start.shape[1]}"
            )
        check_inside("x0", start, lower, upper)
    low, high = (
        _first_box(lower, upper, start)
        if init_bounds is None
        else _given_box(lower, upper, init_bounds)
    )
    integers = _integer_columns(integrality, dim)
    for k in integers:
        if np.ceil(lower[k]) > upper[k]:
            raise ValueError(f"bounds[{k}] holds no integer; widen it or change integrality")
    lower[integers] = np.ceil(lower[integers]) - ROUNDING_REACH
    upper[integers] = np.floor(upper[integers]) + ROUNDING_REACH
    low[integers] -= ROUNDING_REACH
    high[integers] += ROUNDING_REACH
    space = Space(lower, upper, low.clip(lower, upper), high.clip(lower, upper), integers)
    return space, np.empty((0, dim)) if start is None else space.repair(start)


def _given_box(lower: Array, upper: Array, init_bounds: Bounds) -> tuple[Array, Array]:
    low, high = read_bounds("init_bounds", init_bounds, len(lower))
    for k in np.flatnonzero(
        (low < np.maximum(lower, -LARGEST)) | (high > np.minimum(upper, LARGEST))
    ):
        raise ValueError(
            f"init_bounds[{k}] must be finite and within bounds; got ({low[k]}, {high[k]})"
        )
    return low, high


def _first_box(lower: Array, upper: Array, start: Array | None) -> tuple[Array, Array]:
    """The bounds where they are finite, and otherwise a box around what is known."""
    has_low, has_high = lower >= -LARGEST, upper <= LARGEST
    if start is not None:
        reach = np.maximum(2 * abs(start).max(axis=0), 2.0)
        low, high = start.min(axis=0) - reach, start.max(axis=0) + reach
    elif (has_low | has_high).any():
        anchor = np.where(has_low, lower, np.where(has_high, upper, 0.0))
        reach = 10 * np.maximum(abs(anchor), 1.0)
        low, high = anchor - reach, anchor + reach
    else:
        raise ValueError("bounds has no finite limit, so give init_bounds or x0 to start from")
    closed = has_low & has_high
    low, high = np.where(closed, lower, low), np.where(closed, upper, high)
    return low.clip(lower, upper).clip(-LARGEST, LARGEST), high.clip(lower, upper).clip(
        -LARGEST, LARGEST
    )


def _integer_columns(integrality: ArrayLike | None, dim: int) -> NDArray[np.intp]:
    flags = checks.floats("integrality", False if integrality is None else integrality)
    if flags.shape not in ((), (dim,)) or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(f"integrality must be one True or False for each of {dim} variables")
    return np.flatnonzero(np.broadcast_to(flags, dim))
