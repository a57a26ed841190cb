"""The linear model of the residuals around a point, and the region in which it is trusted."""

import math
from dataclasses import dataclass

import numpy as np

from vineda._search.local.gauss_newton.jacobian import sizes
from vineda._search.local.gauss_newton.step import DampedStep, trust_region_step
from vineda._search.local.sqp.frame import Frame
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The constants of this package were tuned on the problems of benches/fits.py, from starts that were
# moved at random. A step is good or poor by the share of its promise that it keeps.
GOOD, POOR = 0.5, 0.1
# The radius after a good, a poor and a very bad step, and after a poor one on an updated Jacobian.
GROWN, SHRUNK, CUT, STALE = 2.0, 0.5, 0.25, 0.8
VERY_BAD = -10.0
# A correction may be this share of its step's length, and must promise this factor on the gain.
LONGEST_CORRECTION, CORRECTION_GAIN = 0.75, 1.5
# The residuals' curvature counts where the value falls by less than this share between Jacobians
# (Fletcher and Xu, 1987), and by less than the linear model expected.
SLOW = 0.2
# With its columns at length 1, a Jacobian that has a lesser singular value is singular.
DEFICIENT = 1e-7


@saved
@dataclass(eq=False)
class LinearModel:
    """Steps and derivatives are in scales."""

    frame: Frame
    point: Array
    residuals: Array
    jacobian: Array
    radius: float = 1.0
    # The order of the differences that gave the Jacobian, or 0 once it has been updated.
    order: int = 0
    # What a step of any length promised with the last differences.
    full_gain: float = 0.0
    # An estimate of Σ rᵢ ∇²rᵢ, and its root while that joins the Jacobian as further rows.
    curvature: Array | None = None
    root: Array | None = None
    # The point, the residuals and the Jacobian of the last differences.
    measured: tuple[Array, Array, Array] | None = None

    @property
    def value(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def least_singular_value(self) -> float:
        """With the Jacobian's columns at length 1."""
        values = np.linalg.svd(self.jacobian * self._reciprocal_lengths, compute_uv=False)
        return values.item(-1) if len(values) == len(self.frame.scale) else 0.0

    def fall(self, residuals: Array) -> float:
        """How much lower the value is with these residuals."""
        fall = float((self.residuals - residuals) @ (self.residuals + residuals))
        return -math.inf if math.isnan(fall) else fall

    def measure(self, jacobian: Array, order: int) -> None:
        """Takes a Jacobian from differences at the point."""
        self.jacobian, self.order, self.root = jacobian, order, None
        # The radius binds only along directions in which the Jacobian is singular.
        region = self._reciprocal_lengths, math.sqrt(self.value) / DEFICIENT / 100
        room = self.frame.room(self.point)
        self.full_gain = trust_region_step(jacobian, self.residuals, *region, room).gain
        if self.measured:
            self._learn_curvature(*self.measured)
        self.measured = self.point, self.residuals, jacobian

    def step(self) -> DampedStep:
        jacobian, residuals = self.jacobian, self.residuals
        if self.root is not None:
            jacobian = np.vstack([jacobian, self.root])
            residuals = np.append(residuals, np.zeros(len(self.root)))
        room = self.frame.room(self.point)
        found = trust_region_step(jacobian, residuals, self._units, self.radius, room)
        return found._replace(response=found.response[:, : len(self.residuals)])

    def undamped_step(self) -> DampedStep:
        """The Gauss-Newton step within the bounds, which no variable's scale affects."""
        region, room = (self._reciprocal_lengths, math.inf), self.frame.room(self.point)
        return trust_region_step(self.jacobian, self.residuals, *region, room)

    def corrected(self, plan: DampedStep, point: Array, residuals: Array) -> Array | None:
        """A second-order correction, which follows a curved valley at the cost of one point."""
        back = plan.response @ (residuals - self.residuals - self.jacobian @ plan.step)
        longest = LONGEST_CORRECTION * self._length(self.frame.steps(self.point, point))
        least = max(GOOD / 2 * plan.gain, CORRECTION_GAIN * self.fall(residuals))
        if self._length(back) < longest and self.fall(residuals + self.jacobian @ back) > least:
            return self.frame.moved(point, back[None])
        return None

    def learn(self, point: Array, residuals: Array, ratio: float) -> None:
        """Adapts the radius to a trial, updates the Jacobian, and moves there if it is better."""
        step, is_fresh = self.frame.steps(self.point, point), self.order > 0
        if ratio > GOOD:
            self.radius = max(self.radius, GROWN * self._length(step))
        elif ratio < POOR and is_fresh:
            self.radius = min(self.radius, self._length(step)) * (
                CUT if ratio < VERY_BAD else SHRUNK
            )
        elif ratio < POOR:
            self.radius = min(self.radius / 2, self._length(step)) * STALE
        if ratio > 0:
            # Broyden's update gives the slope halfway. After differences, it is doubled.
            error = (residuals - self.residuals - self.jacobian @ step) * (1 + is_fresh)
            weights = step / self._units**2
            self.jacobian = self.jacobian + np.outer(error, weights / (weights @ step))
            self.point, self.residuals, self.order = point, residuals, 0

    @property
    def _units(self) -> Array:
        """The region's axes lie between each variable's scale and its present size."""
        return np.sqrt(np.maximum(sizes(self.frame, self.point), 0.1))

    @property
    def _reciprocal_lengths(self) -> Array:
        lengths = np.linalg.norm(self.jacobian, axis=0)
        return 1 / np.where(lengths > 0, lengths, np.inf)

    def _length(self, step: Array) -> float:
        return float(np.linalg.norm(step / self._units))

    def _learn_curvature(self, point: Array, residuals: Array, jacobian: Array) -> None:
        """The sized secant update of NL2SOL (Dennis, Gay and Welsch, 1981)."""
        s, y = self.frame.steps(point, self.point), self.residuals @ (self.jacobian - jacobian)
        change = self.residuals @ self.jacobian - residuals @ jacobian
        # Over a tiny step, the Jacobians differ by their errors alone.
        if s @ change > 0 and abs(s).max() > 1e-6:
            known = np.zeros((len(s), len(s))) if self.curvature is None else self.curvature
            known = known * min(1.0, float(abs(s @ y) / (abs(s @ known @ s) or math.inf)))
            z, v = y - known @ s, change / (s @ change)
            known = known + np.outer(z, v) + np.outer(v, z) - (z @ s) * np.outer(v, v)
            self.curvature = known if np.isfinite(known).all() else None
        is_missed = self.value > np.square(residuals + jacobian @ s).sum()
        is_slow = self.value > (1 - SLOW) * (residuals @ residuals)
        if self.curvature is not None and is_slow and is_missed:
            values, axes = np.linalg.eigh(self.curvature)
            self.root = (axes * np.sqrt(values.clip(0.0))).T
