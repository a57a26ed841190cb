"""The residuals' derivatives by differences, with steps that suit their noise and curvature."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vineda._problem.variables import Index
from vineda._search.local.sqp.frame import Frame
from vineda._storage.codec import saved
from vineda._support.checks import Array

# A central step is this share of a variable's size, near the cube root of the rounding error.
CENTRAL = 3e-5
# A variable's size is at least this share of its scale, and no step is over the second share.
SMALLEST, LONGEST = 1e-3, 0.3
# A step is good if the second difference is below this share of the first. Otherwise noise calls
# for a longer step or curvature for a shorter one, by this factor and so many times at most.
GOOD, FACTOR, MOST_ROUNDS = 1e-3, 16.0, 8


def sizes(frame: Frame, point: Array) -> Array:
    """In scales. A logarithm's own size means nothing."""
    is_log = np.isin(frame.reals, frame.domain.variables.logs)
    return np.where(is_log, 1 / frame.scale, np.maximum(abs(frame.place(point)), SMALLEST))


def forward_points(frame: Frame, point: Array, stride: float, least: Array) -> Array:
    """While the descent's strides are long, longer differences do, and are safer against noise."""
    size, (down, up) = sizes(frame, point), frame.room(point)
    steps = np.maximum(1e-7 * size, 1e-4 * min(stride, 1.0) * np.minimum(10 * size, 1.0))
    steps = np.maximum(steps, least)
    return frame.moved(point, np.diag(np.where(up < np.minimum(steps, -down), -steps, steps)))


class Slopes(NamedTuple):
    """A row of derivatives for each variable, and its second difference beside its first."""

    rows: Array
    roughness: Array


def parabolas(steps: Array, changes: Array) -> Slopes:
    """From two steps for each variable, and the changes in the residuals that they make."""
    with np.errstate(all="ignore"):
        a, b = steps.T[:, :, None]
        first, second = changes[:, 0] / a, changes[:, 1] / b
        rows = (b * first - a * second) / (b - a)
        roughness = np.linalg.norm(first - second, axis=1) / np.linalg.norm(rows, axis=1)
    # A step that changes nothing may be lost in rounding.
    is_usable = np.isfinite(roughness) & np.all(changes.any(axis=2), axis=1)
    return Slopes(rows, np.where(is_usable, roughness, np.inf))


@saved
@dataclass(eq=False)
class CentralDifferences:
    """Each round takes two steps in the variables that are still ``open``. All is in scales."""

    frame: Frame
    centre: Array
    residuals: Array
    open: Index
    # Each variable's next step, its factor, and a side that it must keep to, or 0.
    steps: Array
    factors: Array
    sides: Array
    # The best so far, with its step.
    rows: Array
    roughness: Array
    taken: Array
    # The least second difference of a step that showed a slope, which bounds the noise.
    floors: Array
    rounds: int = 0

    @classmethod
    def at(
        cls, frame: Frame, centre: Array, residuals: Array, least: Array
    ) -> "CentralDifferences":
        steps, count = np.maximum(CENTRAL * sizes(frame, centre), least), len(frame.scale)
        plan = np.arange(count), steps, np.full(count, FACTOR), np.zeros(count)
        best = np.zeros((count, len(residuals))), np.full(count, np.inf), steps.copy()
        return cls(frame, centre, residuals, *plan, *best, np.full(count, np.inf))

    def points(self) -> Array:
        """Next to a bound or to points without a value, both steps go to the other side."""
        down, up = abs(self.frame.room(self.centre))
        steps = np.minimum(self.steps, np.maximum(down, up) / 2)
        inward = np.where(down < steps, 1.0, np.where(up < steps, -1.0, 0.0))
        sides = np.where(inward, inward, self.sides)
        pairs = np.where(sides[:, None], np.outer(sides, [1, 2]), [1, -1]) * steps[:, None]
        offsets = pairs[self.open, :, None] * np.eye(len(steps))[self.open, None]
        return self.frame.moved(self.centre, offsets.reshape(-1, len(steps)))

    @np.errstate(all="ignore")
    def take(self, points: Array, residuals: Array) -> None:
        """Learns from the results at `points`, and plans the next round."""
        count, k = len(self.open), self.open
        steps = self.frame.steps(self.centre, points).reshape(count, 2, -1)[np.arange(count), :, k]
        changes = (residuals - self.residuals).reshape(count, 2, -1)
        rows, roughness = parabolas(steps, changes)
        is_better = roughness < self.roughness[k]
        for kept, new in (
            (self.rows, rows),
            (self.roughness, roughness),
            (self.taken, self.steps[k]),
        ):
            kept[k[is_better]] = new[is_better]
        seconds = roughness * np.linalg.norm(rows * steps[:, :1], axis=1)
        self.floors[k] = np.minimum(self.floors[k], np.where(roughness < 0.5, seconds, np.inf))
        is_known = np.asarray(np.isfinite(changes).all(axis=2))
        is_unfelt = is_known.all(axis=1) & np.isinf(self.roughness[k])
        turns = (is_known.sum(axis=1) == 1) & (self.sides[k] == 0) & np.isinf(self.roughness[k])
        self.sides[k[turns]] = np.sign(steps * is_known).sum(axis=1)[turns]
        longest = LONGEST * np.maximum(sizes(self.frame, self.centre), 1.0)[k]
        # If the first longer step is no better, shorter ones are next.
        is_first_try = self.steps[k] <= FACTOR * self.taken[k]
        shrinks = ~(is_better | is_unfelt | turns) & (self.factors[k] > 1) & is_first_try
        shrinks &= self.rounds <= 1
        self.factors[k[shrinks]] = 1 / FACTOR
        goes_on = (is_better | is_unfelt) & ((self.steps[k] < longest) | (self.factors[k] < 1))
        before = np.where(shrinks, self.taken[k], self.steps[k])
        factors = np.where(turns, 1.0, self.factors[k] ** (1 + is_unfelt * (self.rounds > 0)))
        self.steps[k], self.rounds = np.minimum(before * factors, longest), self.rounds + 1
        is_open = (goes_on | shrinks | turns) & (self.roughness[k] > GOOD)
        self.open = k[is_open & (self.rounds < MOST_ROUNDS)]

    @property
    def least(self) -> Array:
        """The steps that noise has made longer, and 0 for the others."""
        return self.taken * (self.taken > 2 * CENTRAL * sizes(self.frame, self.centre))

    @property
    def noise_bound(self) -> float:
        """The most noise that the good steps' second differences can hide."""
        levels = self.floors[self.roughness <= GOOD]
        return float(levels.min()) if len(levels) else 0.0

    @property
    def noise_level(self) -> float:
        """The length of the noise in the residuals, or 0 if it is too small to show."""
        levels = self.floors[(self.least > 0) & (self.floors < np.inf)]
        return float(np.median(levels)) if len(levels) else 0.0
