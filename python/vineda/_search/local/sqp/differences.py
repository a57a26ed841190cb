"""Difference quotients of the objective and the constraints, along any directions."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vineda import _core
from vineda._problem.minimum_norm import LARGE, minimum_norm
from vineda._search.local.requests import Requests
from vineda._search.local.sqp.frame import Frame
from vineda._storage.codec import saved
from vineda._support.arrays import full, some
from vineda._support.checks import Array

# A step whose effect is lost in rounding grows by this factor, these many times at most.
GROWTH, MOST_GROWTHS = 100.0, 8


class Slopes(NamedTuple):
    """The gradients as rows, the objective's first, and what each step saw of the objective."""

    gradients: Array
    second_differences: Array
    is_felt: Any


@saved
@dataclass(eq=False)
class Stencil:
    """Each row of ``steps`` is taken by one or two ``multiples`` from ``centre``."""

    frame: Frame
    centre: Array
    steps: Array
    multiples: Array
    requests: Requests
    # A rise of this much is a fall off a cliff. Such steps were turned round.
    cliff: float = math.inf
    turned: list[int] | None = None
    growths: int = 0

    @classmethod
    def of(cls, frame: Frame, centre: Array, steps: Array, seconds: Any, width: int) -> "Stencil":
        """``seconds`` holds each step's second multiple, or is None for forward differences."""
        multiples, offsets = full((len(steps), 1 if seconds is None else 2), 1.0, float), steps
        if seconds is not None:
            multiples[:, 1] = seconds
            offsets = (multiples[:, :, None] * steps[:, None]).reshape(-1, steps.shape[1])
        requests = Requests.of(frame.moved(centre, offsets), width)
        return cls(frame, centre, steps, multiples, requests)

    @property
    def order(self) -> int:
        return int(self.multiples.shape[1])

    def mend(self, value: float, noise: float, may_grow: bool) -> bool:
        """Asks again where the objective failed or did not change, and says whether it did so."""
        if not math.isfinite(value):
            return False
        changes = self.requests.outputs[:, 0].reshape(self.multiples.shape) - value
        if self.order == 1 and self.turned is None:
            self.turned = (~(changes[:, 0] < self.cliff)).nonzero()[0].tolist()
            if self.turned:
                return self._retake(np.array(self.turned), -1.0)
        if not may_grow or self.growths == MOST_GROWTHS:
            return False
        has_room = GROWTH * abs(self.steps) <= abs(self.frame.room(self.centre)).max(axis=0)
        rows = np.flatnonzero((abs(changes) <= 100 * noise).all(axis=1) & has_room.all(axis=1))
        self.growths += bool(len(rows))
        return bool(len(rows)) and self._retake(rows, GROWTH)

    def slopes(self, outputs: Array, noise: float, expected: Array | None) -> Slopes:
        """Forward quotients of the objective are corrected by the ``expected`` second differences.

        The quotients use the steps as rounding left them. Without a value, a step counts as none.
        """
        tables = self.multiples, self.requests.points, self.requests.outputs
        steps, rises, second, effects = _core.difference_quotients(
            self.frame.fields, self.centre, outputs, tables
        )
        if self.order == 1 and expected is not None:
            rises[:, 0] -= np.where(rises[:, 0], expected / 2, 0.0)
        return Slopes(solved(steps, rises).T, second, effects > noise)

    def _retake(self, rows: Any, factor: float) -> bool:
        self.steps[rows] *= factor
        offsets = self.multiples[rows, :, None] * self.steps[rows, None]
        points = self.frame.moved(self.centre, offsets.reshape(-1, self.steps.shape[1]))
        self.requests.replace((rows[:, None] * self.order + np.arange(self.order)).ravel(), points)
        return True


def solved(matrix: Array, right: Array) -> Array:
    """The shortest solution of matrix @ x = right, where the rows may differ greatly in size."""
    matrix, right = matrix.copy("K"), right.copy("K")
    is_full = _core.equilibrate(matrix, right)
    try:
        if matrix.shape[0] == matrix.shape[1] and is_full:
            return np.asarray(np.linalg.solve(matrix, right), np.float64)
        if LARGE < matrix.shape[0] < matrix.shape[1] and is_full:
            # The normal equations are cheaper than an SVD, and good enough if the residual says so.
            found: Array = matrix.T @ np.linalg.solve(matrix @ matrix.T, right)
            if (abs(matrix @ found - right) <= 1e-12 * abs(right).max(axis=0)).all():
                return found
    except np.linalg.LinAlgError:
        pass
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.full((matrix.shape[1], right.shape[1]), np.nan)
    return np.asarray(np.linalg.lstsq(matrix, right, rcond=1e-13)[0], np.float64)


def inward(steps: Array, room: Array, normals: Array, gaps: Array) -> tuple[Array, Array]:
    """Turns and tilts the steps that would cross a bound or a wall. They span the same space still.

    A wall is a normal and its gap. Also returns each step's second multiple: −1 if there is room
    for that, and otherwise 2.
    """
    if not len(normals) and not some(4 * abs(steps) > np.minimum(-room[0], room[1])):
        return steps, full(len(steps), -1.0, float)
    effects = np.concatenate([steps.T, -steps.T, normals @ steps.T])
    gaps, sizes = np.concatenate([-room[0], room[1], gaps]), abs(effects).max(axis=1)
    is_near = (4 * sizes > gaps) & (sizes > 0)
    if not is_near.any():
        return steps, np.full(len(steps), -1.0)
    effects, gaps = effects[is_near] / sizes[is_near, None], gaps[is_near] / sizes[is_near]
    is_blocked = (abs(effects) > gaps[:, None] + 1e-12).any(axis=0)
    ones, seconds = np.ones((1, len(gaps))), np.where(is_blocked, 2.0, -1.0)
    away = solved(effects, ones.T)[:, 0]
    if not (effects @ away > 0.5).all():
        away = minimum_norm(effects, ones, np.inf * ones)[0][0]
    if np.isnan(away[0]):
        return steps, seconds
    signs = np.where(away < 0, -1.0, 1.0)
    crossing = (-effects * signs - gaps[:, None] / 2) / (effects @ away)[:, None]
    tilts = 1.5 * crossing.max(axis=0).clip(0.0) * is_blocked
    return signs[:, None] * steps + np.outer(tilts, away @ steps), seconds
