"""The Levenberg-Marquardt step within a trust region and the bounds (Moré, 1978)."""

from typing import NamedTuple

import numpy as np

from vineda._storage.codec import saved
from vineda._support.checks import Array

# Singular values below this share of the largest are rounding errors.
SINGULAR = 1e-13


@saved
class DampedStep(NamedTuple):
    step: Array
    # From a change in the residuals to the change in the step, at the same damping.
    response: Array
    # What the linear model expects the sum of squares to fall by.
    gain: float


def trust_region_step(
    jacobian: Array, residuals: Array, units: Array, radius: float, room: Array
) -> DampedStep:
    """Minimises ‖residuals + jacobian @ step‖ with ‖step / units‖ about ``radius`` at most."""
    slope, step = residuals @ jacobian, np.zeros(len(units))
    is_free = ~(((room[0] >= 0) & (slope > 0)) | ((room[1] <= 0) & (slope < 0)))
    response = np.zeros(jacobian.T.shape)
    while is_free.any():
        left = residuals + jacobian[:, ~is_free] @ step[~is_free]
        response[is_free] = units[is_free, None] * _damped_inverse(
            jacobian[:, is_free] * units[is_free], left, radius
        )
        move = np.where(is_free, response @ left - step, 0.0)
        # Go as far as the first bound, and hold that variable there.
        ends = np.where(move < 0, room[0], room[1])
        shares = np.where(move != 0, (ends - step) / np.where(move != 0, move, 1.0), np.inf)
        if not shares.min() < 1:
            step = step + move
            break
        k = shares.argmin()
        step = step + shares[k] * move
        step[k], is_free[k], response[k] = ends[k], False, 0.0
    change = jacobian @ step
    return DampedStep(step, response, float(-change @ (2 * residuals + change)))


def _damped_inverse(matrix: Array, residuals: Array, radius: float) -> Array:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if not (largest := values[0]) > 0:
        return np.zeros(matrix.T.shape)
    is_kept = values > SINGULAR * largest
    left, values, right = left[:, is_kept], values[is_kept] / largest, right[is_kept]
    pulls, damping = values * (residuals @ left) / largest, 0.0
    # Newton's method on the reciprocal of the length, which is nearly linear in the damping.
    for _ in range(30):
        parts = pulls / (values**2 + damping)
        if not (length := np.linalg.norm(parts)) > 1.05 * radius:
            break
        damping += (length / radius - 1) / (np.square(parts / length) / (values**2 + damping)).sum()
    return np.asarray(-(right.T * (values / (values**2 + damping) / largest)) @ left.T)
