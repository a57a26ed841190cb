"""Finds out which outputs were printed with few digits, and how coarse each one is."""

import math
from dataclasses import dataclass

import numpy as np

from vineda._archive.rows import Mask
from vineda._storage.codec import saved
from vineda._support.checks import Array

# An output that short steps do not move is taken to have this relative precision, until its digits
# tell. None is taken to be coarser than the second number, which is that of three digits.
ASSUMED, COARSEST = 1e-4, 1e-2
# Relative steps below this are finer than single precision.
FINE = 5e-8


def quantum(values: Array, coarsest: float = ASSUMED) -> float:
    """The step between values that were printed with few digits, or kept in single precision."""
    numbers = [value for value in values.tolist() if math.isfinite(value) and value]
    places = []
    for value in numbers:
        digits, _, power = f"{value:.14e}".partition("e")
        if not digits.endswith("000"):
            is_single = all(abs(x) < 1e38 and float(np.float32(x)) == x for x in numbers)
            return 2.0**-23 * max(map(abs, numbers)) if is_single else 0.0
        places.append(int(power) - len(digits.rstrip("0").partition(".")[2]))
    return min(10.0 ** min(places), coarsest * max(map(abs, numbers))) if numbers else 0.0


def _sizes(levels: Array, slopes: Array) -> Array:
    return np.asarray(np.fmax.reduce(abs(np.vstack([levels, slopes.T])), initial=1e-300))


def _has_fine_steps(values: Array) -> bool:
    values = np.unique(values[np.isfinite(values)])
    return len(values) > 1 and bool((np.diff(values) < FINE * abs(values[1:])).any())


def _spacing(values: Array, size: float) -> float:
    """Printed values that were scaled or shifted still lie on a grid: Euclid's algorithm."""
    spacing = 0.0
    for gap in abs(values - values[0])[np.isfinite(values)].tolist():
        while gap > 1e-10 * size:
            spacing, gap = gap, abs(math.remainder(spacing, gap))
    return min(spacing, 10 * ASSUMED * size) if spacing > 1e-7 * size else ASSUMED * size


@saved
@dataclass(eq=False)
class Quantisation:
    """Of each constraint. It is coarse if it has few digits, or if only long steps move it."""

    is_coarse: Mask
    was_unmoved: Mask
    quanta: Array
    # The largest quantum, as a share of its output's size or of its change over one scale.
    share: float

    @classmethod
    def suspected(
        cls, levels: Array, slopes: Array, earlier: Array, is_linear: Mask
    ) -> "Quantisation":
        """From the constraints at a point and at its first short steps, and at ``earlier`` rows."""
        is_unmoved = ((levels == levels[0]) | np.isnan(levels)).all(axis=0)
        shares = np.array([quantum(column) for column in levels.T]) / _sizes(levels, slopes)
        shares = np.where(is_unmoved, ASSUMED, shares) * ~is_linear
        for k in np.flatnonzero(shares).tolist():
            shares[k] *= shares[k] > FINE / 100 and not _has_fine_steps(earlier[:, k])
        return cls(shares > 0, is_unmoved, 0 * shares, float(shares.max()))

    def update(self, levels: Array, slopes: Array) -> None:
        """From longer steps. What even those do not move is constant, and so exact."""
        is_moved = (abs(levels - levels[0]) > 0).any(axis=0)
        sizes = _sizes(levels, slopes)
        for k in np.flatnonzero(self.is_coarse & is_moved).tolist():
            hidden = _spacing(levels[:, k], sizes.item(k)) if self.was_unmoved[k] else 0.0
            self.quanta[k] = quantum(levels[:, k], COARSEST) or hidden
        self.is_coarse = self.quanta > 0
        self.share = min(float((self.quanta / sizes).max()), COARSEST / 10)
