"""The search along one step, on a merit that adds weighted violations to the value."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda._search.local.sqp.frame import Frame
from vineda._search.local.sqp.steps import Linearised, newton_step
from vineda._storage.codec import saved
from vineda._support.arrays import every
from vineda._support.checks import Array

# Trials until something is gained, to improve on a gain, and to find the edge of a cliff.
MOST_TRIALS, MOST_REFINED, MOST_AT_CLIFF = 10, 6, 16
# Another trial must promise this share of the gain so far, over the cost of a gradient.
WORTH = 0.3


@saved
@dataclass(eq=False)
class LineSearch:
    """Without ``penalties`` for the constraints, the merit is the value alone."""

    frame: Frame
    start: Array
    outputs: Array
    step: Array
    factor: Array
    limits: Linearised
    penalties: Array
    # A restoring step looks at the violations alone.
    restores: bool
    noise: float
    slope: float
    length: float = 1.0
    # Second-order corrections of the present trial, and what the last one had to mend.
    corrections: int = 0
    excess: float = math.inf
    # Each length with its change of merit, and the best point with its outputs.
    trials: list[tuple[float, float]] = field(default_factory=list)
    best: tuple[Array, Array] | None = None
    # Whether a trial had no value beyond a limit. The model knows that edge, so it is no cliff.
    has_met_wall: bool = False

    def merit(self, outputs: Array) -> float:
        total = 0.0 if self.restores else outputs.item(0)
        if len(self.penalties):
            terms = self.penalties * self.limits.excess(outputs[1:])
            total += float(math.sqrt(terms @ terms) if self.restores else terms.sum())
        return total if total < math.inf else math.inf

    def trial(self) -> Array:
        return self._moved(self.start, self.length * self.step)

    def after(self, point: Array, outputs: Array, is_hasty: bool) -> Array | None:
        """The next point to try. None ends the search, at `best` if anything was gained."""
        change, is_constrained = self.merit(outputs) - self.merit(self.outputs), len(self.penalties)
        self.has_met_wall |= self._is_walled(outputs)
        is_gain = change < 1e-4 * self.length * self.slope + (self.noise if is_constrained else 0)
        if (
            not (is_gain or self.best)
            and (back := self._corrected(point, outputs, change)) is not None
        ):
            return back
        if is_gain and change < min((known for _, known in self.trials), default=math.inf):
            self.best = point, outputs
        self.trials.append((self.length, change))
        self.corrections, self.excess = 0, math.inf
        if cliff := self.cliff():
            length = (cliff[0] + cliff[1]) / 2 if len(self.trials) < MOST_AT_CLIFF else None
        elif self.best:
            length = None if is_constrained else self._refined(is_hasty)
        else:
            length = self._shortened(change)
        if length is None:
            return None
        self.length = length
        trial = self.trial()
        return None if every(trial == point) or every(trial == self.start) else trial

    def cliff(self) -> tuple[float, float, float] | None:
        """The lengths on both sides of a jump in the merit, and its height, if there is one."""
        if len(self.trials) < 3 or not self.best or self.restores:
            return None
        gains = [(length, change) for length, change in self.trials if change < 0]
        before, level = max(gains, default=(math.inf, 0.0))
        beyond = sorted(trial for trial in self.trials if trial[0] > before)
        if len(beyond) < 2 or level > before * self.slope / 2 or level > min(c for _, c in gains):
            return None
        (near, height), (far, far_height) = beyond[0], beyond[-1]
        if self.has_met_wall and height == math.inf:
            return None
        # A wall that rises smoothly would be much higher further out.
        is_jump = height > -10 * near * self.slope and height >= far_height * math.sqrt(near / far)
        return (before, near, height) if is_jump and far > 2 * near else None

    def _is_walled(self, outputs: Array) -> bool:
        if math.isfinite(outputs.item(0)) or not len(self.penalties):
            return False
        return bool(0 < self.limits.excess(outputs[1:]).max() < math.inf)

    def _shortened(self, change: float) -> float | None:
        fall = -self.length * self.slope
        if fall <= 2 * self.noise or len(self.trials) >= MOST_TRIALS:
            return None
        share = fall / (2 * (change + fall)) if change < math.inf else 0.2
        return self.length * min(max(share, 0.1 if len(self.trials) < 3 else 0.01), 0.5)

    def _refined(self, is_hasty: bool) -> float | None:
        """The lowest point of a parabola through the best trial and its neighbours."""
        known = sorted({0.0: 0.0, **dict(self.trials)}.items())
        k = min(range(1, len(known)), key=lambda k: known[k][1])
        (a, at_a), (b, at_b) = known[k - 1 : k + 1]
        c, at_c = known[k + 1] if k + 1 < len(known) else (math.inf, math.inf)
        secant = (at_b - at_a) / (b - a)
        if not a:
            bend = (secant - self.slope) / b
        elif at_c < math.inf:
            bend = ((at_c - at_b) / (c - b) - secant) / (c - a)
        else:
            z, at_z = known[k - 2]
            bend = (secant - (at_a - at_z) / (a - z)) / (b - z)
        slope = secant + bend * (b - a)
        move = -slope / (2 * bend) if bend > 0 else math.inf
        move = min(max(move, 0.9 * (a - b)), 4 * b, (c - b) / 2)
        # In haste, another trial would also waste the differences that are out already.
        least = max(-at_b * (1.0 if is_hasty else WORTH / self.factor.shape[1]), 4 * self.noise)
        is_worth = -move * (slope + bend * move) > least and len(self.trials) < MOST_REFINED
        return b + move if is_worth else None

    def _corrected(self, point: Array, outputs: Array, change: float) -> Array | None:
        """Steps back onto limits that curve away from the line, while that keeps helping."""
        limits, values = self.limits, outputs[1:]
        if self.restores or not len(values) or not np.isfinite(values).all():
            return None
        # A short step from an infeasible point was not meant to reach the limits.
        meant = limits.excess(limits.values + self.length * limits.jacobian @ self.step)
        excess = float(self.penalties @ (limits.excess(values) - meant).clip(0.0))
        is_walled = self._is_walled(outputs)
        could_pay = is_walled or change < 2 * excess
        if not could_pay or self.corrections >= 2 + is_walled or excess > self.excess / 2:
            return None
        low, high = limits.needs(values, 0.2 * (self.corrections + 1) * is_walled)
        zero, room = np.zeros(len(self.step)), self.frame.room(point)
        back = newton_step(self.factor, zero, limits.jacobian, (low - meant, high + meant), room)
        if not back or abs(back.step).max() > self.length * abs(self.step).max():
            return None
        self.corrections, self.excess = self.corrections + 1, excess
        return self._moved(point, back.step)

    def _moved(self, point: Array, step: Array) -> Array:
        polytope = self.frame.domain.polytope
        moved: Array = polytope.project(self.frame.moved(point, step[None]), moves_integers=False)[
            0
        ]
        return moved
