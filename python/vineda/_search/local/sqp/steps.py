"""The step that a quadratic model recommends.

The model's inverse Hessian is S Sᵀ. With the step written as S z, its curvature is 1 in every
direction of z, and the quadratic programme is a search for the shortest vector.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vineda._problem.minimum_norm import minimum_norm
from vineda._search.local.sqp.differences import solved
from vineda._storage.codec import saved
from vineda._support.arrays import every
from vineda._support.checks import Array

EPSILON = 2.0**-52
# In a step that only restores feasibility, a unit of distance weighs this much less than one of
# violation.
SOFTNESS = 1e-2
# With more variables than this, taking in one bound at a time costs too much.
MANY = 200
# Steps keep inside the limits by so many rounding errors.
MARGIN = 8


def rounding_errors(values: Array, jacobian: Array, place: Array) -> Array:
    return np.asarray(32 * EPSILON * (abs(jacobian) @ abs(place) + abs(values)))


@saved
@dataclass(frozen=True, eq=False)
class Linearised:
    """lower ≤ values + jacobian @ step ≤ upper, with the limits drawn in against rounding."""

    values: Array
    jacobian: Array
    lower: Array
    upper: Array
    rounding: Array

    @classmethod
    def of(
        cls,
        values: Array,
        jacobian: Array,
        limits: tuple[Array, Array],
        place: Array,
        quanta: Array | float,
    ) -> "Linearised":
        lower, upper = limits
        if not len(values):
            return cls(values, jacobian, values, values, values)
        rounding = rounding_errors(values, jacobian, place)
        margin = np.minimum(MARGIN * rounding + quanta / 2, (upper - lower) / 4)
        rounding = rounding + quanta / 2
        return cls(values, jacobian, lower + margin, upper - margin, rounding)

    def excess(self, values: Array) -> Array:
        """How far the values are beyond the limits, rounding apart."""
        beyond = np.maximum(self.lower - values, values - self.upper) - self.rounding
        return np.where(np.isnan(values), np.inf, beyond.clip(0.0))

    def needs(self, values: Array, overshoot: float) -> tuple[Array, Array]:
        """The least and the greatest change. A curved limit is only passed by aiming beyond it."""
        extra = np.minimum(overshoot * self.excess(values), (self.upper - self.lower) / 2)
        return self.lower + extra - values, self.upper - extra - values


class Step(NamedTuple):
    step: Array
    multipliers: Array
    # The part of the gradient that no limit accounts for.
    residual: Array


def newton_step(
    factor: Array, gradient: Array, jacobian: Array, needs: tuple[Array, Array], room: Array
) -> Step | None:
    """Minimises the model with jacobian @ step within ``needs``, and the step within ``room``."""
    slope = gradient @ factor
    step = -factor @ slope
    if not len(jacobian) and every(room[0] <= step) and every(step <= room[1]):
        return Step(step, np.empty(0), gradient)
    if not len(jacobian) and len(factor) > MANY and factor.shape[1] == len(factor):
        return Step(_boxed(factor, step, room), np.empty(0), gradient)
    rows = np.vstack([jacobian @ factor, factor])
    low, high = (np.concatenate([need, end]) for need, end in zip(needs, room, strict=True))
    # A row that the steps cannot change, such as a linear equality, is rounding noise.
    reach = np.concatenate([abs(jacobian) @ abs(factor).max(axis=1), np.zeros(len(factor))])
    is_live = abs(rows).max(axis=1) > 1e-12 * reach
    shift = rows @ slope
    shifted, found = minimum_norm(
        rows[is_live], *((end + shift)[None, is_live] for end in (low, high))
    )
    if np.isnan(shifted[0, 0]):
        return None
    multipliers = np.zeros(len(rows))
    multipliers[is_live] = found[0]
    z = shifted[0] - slope
    # The shift has cost digits where the gradient is long and the limits hold the step short.
    reached = rows @ z
    ends = np.where(multipliers > 0, low, high) - reached
    if (is_held := multipliers != 0).any():
        z = z + solved(rows[is_held], ends[is_held, None])[:, 0]
    own, of_bounds = multipliers[: len(jacobian)], multipliers[len(jacobian) :]
    return Step(factor @ z, own, gradient - own @ jacobian - of_bounds)


def _boxed(factor: Array, free_step: Array, room: Array) -> Array:
    """A few rounds of the primal-dual active set method, which moves many bounds at once.

    Unlike `minimum_norm`, it settles for an inexact step and never takes in one bound at a time.
    """
    step, pushes, sides = free_step, np.zeros(len(factor)), np.zeros(len(factor))
    for _ in range(4):
        before, is_kept = sides, pushes * sides > 0
        sides = np.where(is_kept, sides, (sides == 0) * ((step < room[0]) * 1.0 - (step > room[1])))
        if (sides == before).all():
            break
        held, pushes = np.flatnonzero(sides), np.zeros(len(factor))
        gaps = (np.where(sides > 0, room[0], room[1]) - free_step)[held, None]
        pushes[held] = solved(factor[held] @ factor[held].T, gaps)[:, 0] if len(held) else 0.0
        step = free_step + factor @ (pushes @ factor)
    return step


def restoring_step(
    directions: Array,
    jacobian: Array,
    needs: tuple[Array, Array],
    room: Array,
    is_hard: NDArray[np.bool_],
) -> Array | None:
    """The least-squares step towards limits that the linear model may be unable to meet."""
    rows = jacobian @ directions.T
    lengths = np.sqrt((rows * rows).sum(axis=1))
    is_live = lengths > 1e-12 * abs(jacobian).max(axis=1)
    slack = np.diag(lengths * SOFTNESS * ~is_hard)[is_live][:, is_live]
    normals = np.block(
        [[rows[is_live], slack], [directions.T, np.zeros((len(room[0]), len(slack)))]]
    )
    low, high = (
        np.concatenate([n[is_live], end])[None] for n, end in zip(needs, room, strict=True)
    )
    z = minimum_norm(normals, low, high)[0][0, : len(directions)]
    return None if np.isnan(z[0]) else z @ directions
