"""What a descent knows around its point: the gradients, the curvature, and how exact values are."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda import _core
from vineda._search.local.sqp.differences import Slopes, Stencil, solved
from vineda._search.local.sqp.frame import Frame
from vineda._search.local.sqp.quantisation import Quantisation
from vineda._search.local.sqp.steps import EPSILON
from vineda._storage.codec import saved
from vineda._support.arrays import every
from vineda._support.checks import Array

# Differences are forward, then central, then so much wider that a kink shows.
FORWARD, CENTRAL, WIDE = range(3)
WIDENING = 8.0
# Up to these many steps are also taken in pairs. A curvature below this share shows a valley.
MOST_CROSSED, VALLEY = 12, 0.05
# A step's curvature falls by no more than this at once: Powell's damping. Without constraints the
# line search vouches for it.
DAMPING, FREE_DAMPING = 0.2, 1e-4


@saved
@dataclass(eq=False)
class BFGS:
    """A model of the Lagrangian, whose inverse Hessian is ``factor @ factor.T``."""

    frame: Frame
    is_constrained: bool
    gradients: Array | None = None
    multipliers: Array = field(default_factory=lambda: np.empty(0))
    factor: Array | None = None
    inverse: Array | None = None
    first_slope: float = 0.0
    # What printing does to a value, and what rounding the point does near an optimum.
    quantum: float = 0.0
    grain: float = 0.0
    precision: int = FORWARD
    quantisation: Quantisation | None = None

    @property
    def quanta(self) -> Array | float:
        """What printing does to each constraint."""
        return self.quantisation.quanta if self.quantisation else 0.0

    def noise(self, point: Array, value: float, jitter: float) -> float:
        """How far a value may be off."""
        terms = abs(value) if abs(value) < math.inf else 0.0
        if self.gradients is not None:
            terms += float(abs(self.gradients[0]) @ abs(self.frame.place(point)))
        return max(EPSILON * terms, self.grain, self.quantum, 3 * jitter, 1e-300)

    def probes(
        self, centre: Array, value: float, noise: float, gain: float, coarse: float
    ) -> tuple[Array, bool]:
        """The steps of the next differences, and whether to take each one both ways.

        Along the factor's columns, every step changes the value by as much, so bad scaling and
        narrow valleys cost no digits. Constraints need plain steps, since it does not model them.
        All outputs may be off by the share ``coarse``.
        """
        size, value = np.maximum(abs(self.frame.place(centre)), 1e-30), abs(value)
        is_central = self.precision > FORWARD
        if self.is_constrained:
            printed = min(max(self.quantum, noise / 1e4) / (value or 1.0), 1e-4)
            share = max(self.quantisation.share if self.quantisation else 0.0, coarse)
            length = math.sqrt(max(printed if value < math.inf else 0.0, share))
            length = max(4e-8, length)
            steps = self.frame.directions * (length ** (2 / 3) if is_central else length)
            least = 1e-6 if is_central else 1e-8
        elif self.factor is None:
            length = max(1e-4, min(noise / (value or 1.0), 1e-3) ** (1 / 3))
            steps, least, is_central = self.frame.directions * length, 1e-9, True
        else:
            rise = max(100 * noise, 1e-8 * gain, is_central * min(1e6 * noise, 1e-4 * value))
            steps, least = self.factor.T * math.sqrt(rise), 1e-12
        is_capped = not self.is_constrained and self.factor is not None
        _core.resize_steps(steps, size, is_capped, least)
        if self.precision < WIDE:
            return steps, is_central
        first, second = np.triu_indices(len(steps) * (len(steps) <= MOST_CROSSED), 1)
        return WIDENING * np.vstack([steps, (steps[first] + steps[second]) / 2]), True

    def expected(self, steps: Array) -> Array | None:
        """The objective's second difference along each step, if the model tells."""
        if self.inverse is None or self.is_constrained:
            return None
        return np.asarray(np.square(steps @ self.inverse.T).sum(axis=1), np.float64)

    def learn(self, stencil: Stencil, slopes: Slopes, noise: float, step: Array | None) -> None:
        """Takes in the gradients at the end of ``step``."""
        before, self.gradients = self.gradients, slopes.gradients
        if self.factor is None:
            self.first_slope = float(abs(self.gradients[0]).max())
            if self.is_constrained:
                steepness = self.first_slope or 1.0
                self._set(self.frame.directions.T / math.sqrt(steepness))
            else:
                self._set(_first_factor(stencil, slopes, noise))
        elif stencil.order == 2 and (expected := self.expected(stencil.steps)) is not None:
            bends = slopes.second_differences
            is_sure = (bends > 10 * noise) & (stencil.multiples[:, 1] < 0)
            self._set(self.factor * np.where(is_sure, np.sqrt(expected / bends), 1.0))
        if step is not None and before is not None:
            change = self.gradients - before
            self._update(step, change[0] - self.multipliers @ change[1:])
        if self.inverse is not None:
            rounding = self.inverse * self.frame.place(stencil.centre) * (8 * EPSILON)
            self.grain = float(np.vdot(rounding, rounding))

    def is_bowl(self, stencil: Stencil, slopes: Slopes) -> bool:
        """In a bowl, the curvature is the same over a wider span. Across a kink it is less."""
        expected = self.expected(stencil.steps)
        assert expected is not None
        is_round = (slopes.second_differences > 0.4 * expected) | (stencil.multiples[:, 1] > 0)
        return bool((is_round & slopes.is_felt)[: len(self.frame.directions)].all())

    def finds_valley(self, stencil: Stencil, slopes: Slopes) -> bool:
        """Takes in the whole Hessian if it has a direction far flatter than the model's.

        No single step need feel a narrow valley that lies askew to them all.
        """
        assert self.factor is not None
        assert self.inverse is not None
        steps, bends = stencil.steps @ self.inverse.T, slopes.second_differences
        count, dim = steps.shape
        if count == dim or (stencil.multiples[:, 1] > 0).any() or not np.isfinite(bends).all():
            return False
        products = (steps[:, :, None] * steps[:, None]).reshape(count, -1)
        hessian = solved(products, bends[:, None]).reshape(dim, dim)
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian))
        if curvatures[0] > VALLEY:
            return False
        self._set(self.factor @ axes / np.sqrt(np.maximum(abs(curvatures), 1e-6)))
        self.precision, self.gradients = CENTRAL, None
        return True

    def forget(self) -> None:
        self.factor = self.inverse = self.gradients = None
        self.precision, self.grain = FORWARD, 0.0

    def _set(self, factor: Array) -> None:
        inverse = solved(factor.T, np.eye(factor.shape[1])).T
        if self.factor is None or every(np.isfinite(inverse)):
            self.factor, self.inverse = factor, inverse

    def _update(self, step: Array, change: Array) -> None:
        """BFGS in product form (Brodlie, Gourlay and Greenstadt, 1973)."""
        assert self.factor is not None
        assert self.inverse is not None
        factor, inverse = self.factor, self.inverse
        s, y = inverse @ step, change @ factor
        square, curvature = s @ s, s @ y
        least = DAMPING if self.is_constrained else FREE_DAMPING if curvature > 0 else 0.1
        if curvature < least * square:
            share = (1 - least) * square / (square - curvature)
            y, curvature = share * y + (1 - share) * s, least * square
        if curvature < square:
            # BFGS is slow to lengthen steps that are too short, so all lengthen (Al-Baali, 1998).
            root = np.sqrt(np.minimum(square / curvature, 4.0))
            factor, inverse, s, y = factor * root, inverse / root, s / root, y * root
            square = s @ s
        v = s / np.sqrt(curvature * square) - y / curvature
        factor = factor + (factor @ s)[:, None] * v
        inverse = inverse - (s * np.sqrt(curvature / square))[:, None] * (v @ inverse)
        if every(np.isfinite(factor + inverse.T)):
            self.factor, self.inverse = factor, inverse


def _first_factor(stencil: Stencil, slopes: Slopes, noise: float) -> Array:
    """Each step of the stencil, at the length that its second difference suggests."""
    lengths = abs(stencil.steps).max(axis=1)
    # No first step is longer than one scale, or than a hundred steps that had to grow.
    reach = np.maximum(1 / lengths, 100.0 if stencil.growths else 2.0)
    bends = np.fmax(abs(slopes.second_differences), 4 * noise)
    bends = np.fmax(bends, abs(stencil.steps @ slopes.gradients[0]) / reach)
    unfelt = 1e-6 * (bends / lengths**2).max() * lengths**2
    factor: Array = stencil.steps.T / np.sqrt(
        np.where(slopes.is_felt, bends, np.fmax(bends, unfelt))
    )
    return factor
