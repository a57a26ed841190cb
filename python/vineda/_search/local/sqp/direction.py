"""Turns the model at a point into a line to search, and weighs the constraints for its merit."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda._search.local.sqp.bfgs import BFGS
from vineda._search.local.sqp.line_search import LineSearch
from vineda._search.local.sqp.steps import Linearised, newton_step, restoring_step
from vineda._storage.codec import saved
from vineda._support.arrays import largest
from vineda._support.checks import Array


@saved
@dataclass(eq=False)
class SearchDirection:
    model: BFGS
    # The last step's length. The next may be twice as long, or one scale.
    stride: float = 1.0
    # Where a failed trial costs much, the first is shorter if the last line's had to be.
    caution: float = 1.0
    penalties: Array = field(default_factory=lambda: np.zeros(1))
    # The part of the gradient that no limit accounted for.
    residual: float = math.inf
    # Whether the objective has no values beyond the inequalities.
    has_walls: bool = False

    def line(self, point: Array, outputs: Array, noise: float) -> LineSearch | None:
        """None if no step leads down, or nearer to the constraints."""
        model, frame = self.model, self.model.frame
        assert model.gradients is not None
        jacobian, constraints = model.gradients[1:], frame.domain.constraints
        ends = constraints.limits[:2] if model.is_constrained else (outputs[1:],) * 2
        limits = Linearised.of(outputs[1:], jacobian, ends, frame.place(point), model.quanta)
        room, reach = frame.room(point), max(2 * self.stride, 1.0)
        room = room.clip(-reach, reach) if model.is_constrained else room
        found = self._newton(limits, room) if math.isfinite(outputs[0]) else None
        restores = found is None
        if not (found := found or self._restoring(limits, room)) or not math.isfinite(found[2]):
            return None
        step, penalties, slope = found
        factor = frame.directions.T if model.factor is None else model.factor
        noise = 0.0 if restores else noise + float(penalties @ limits.rounding)
        length = min(1.001 * reach / max(largest(abs(step)), 1e-300), self.caution)
        return LineSearch(
            frame, point, outputs, step, factor, limits, penalties, restores, noise, slope, length
        )

    def walls(self, outputs: Array, offset: Array) -> tuple[Array, Array]:
        """The normals and gaps of the inequalities not to cross, at ``offset`` from the point."""
        constraints, gradients = self.model.frame.domain.constraints, self.model.gradients
        if not (self.has_walls or constraints.has_kept) or gradients is None:
            return np.empty((0, len(offset))), np.empty(0)
        lower, upper, is_kept = constraints.limits
        jacobian = gradients[1:]
        values = outputs[1:] + jacobian @ offset
        gaps = np.concatenate([values - lower, upper - values])
        is_wall = np.tile((is_kept | self.has_walls) & (lower < upper), 2) & (gaps >= 0)
        return np.vstack([jacobian, -jacobian])[is_wall], gaps[is_wall]

    def _newton(self, limits: Linearised, room: Array) -> tuple[Array, Array, float] | None:
        model = self.model
        if model.factor is None or model.gradients is None:
            return None
        gradient, values = model.gradients[0], limits.values
        needs = limits.needs(values, 0.0) if len(values) else (values, values)
        if not (found := newton_step(model.factor, gradient, limits.jacobian, needs, room)):
            return None
        model.multipliers, slope = found.multipliers, float(gradient @ found.step)
        if not len(values):
            return found.step, values, slope
        self.residual = float(abs(model.frame.directions @ found.residual).max())
        size, excess = abs(found.multipliers), limits.excess(values)
        # Powell's rule. A broken constraint that has no multiplier must still count.
        self.penalties = np.maximum(1.1 * size, (self.penalties + size) / 2)
        least = (
            1e-6 * (model.first_slope or 1.0) / np.maximum(abs(limits.jacobian).max(axis=1), 1e-100)
        )
        penalties = np.maximum(self.penalties, least * (excess > 0))
        return found.step, penalties, slope - float(penalties @ excess)

    def _restoring(self, limits: Linearised, room: Array) -> tuple[Array, Array, float] | None:
        frame, jacobian, excess = self.model.frame, limits.jacobian, limits.excess(limits.values)
        if not excess.any():
            return None
        is_hard = frame.domain.constraints.is_linear & (excess == 0)
        needs = limits.needs(limits.values, 0.5 * self.has_walls)
        if (step := restoring_step(frame.directions, jacobian, needs, room, is_hard)) is None:
            return None
        lengths = np.linalg.norm(jacobian, axis=1)
        weights = 1 / np.where(lengths > 0, lengths, np.inf)
        left = limits.excess(limits.values + jacobian @ step)
        now, then = (float(np.linalg.norm(weights * amounts)) for amounts in (excess, left))
        return (step, weights, then - now) if then < 0.999 * now else None
