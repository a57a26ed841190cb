"""How rows with several objectives rank: feasible first, by Pareto front, then by contribution.

All objectives are minimised here. A row with one that is not finite has no place on any front.
"""

from typing import NamedTuple

import numpy as np

from vineda import _core
from vineda._archive.rows import Ids, Mask
from vineda._support.checks import Array

# The reference point, where the front spans 0 to 1 in each objective.
REFERENCE = 1.1
# Beyond three objectives, a contribution counts only these many of the largest overlaps with other
# points. The exact one takes a time that is exponential in the number of objectives.
MOST_OVERLAPS = 8
# Scaled objectives are cut off here, so that no volume overflows.
FAR = 1e6


class Scale(NamedTuple):
    """Maps a front onto the unit cube, so that no objective's units matter."""

    ideal: Array
    span: Array

    @classmethod
    def of(cls, front: Array, others: Array | None = None) -> "Scale":
        """Where the front has no extent, that of ``others`` stands in."""
        columns = front.T.copy()
        ideal, span = columns.min(axis=1), columns.max(axis=1) / 2 - columns.min(axis=1) / 2
        if others is not None and not span.all():
            span = np.where(span > 0, span, others.max(axis=0) / 2 - ideal / 2)
        return cls(ideal, np.where(span > 0, 2 * span.clip(1e-300, 8e307), 1.0))

    def __call__(self, objectives: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.maximum(np.minimum((objectives - self.ideal) / self.span, FAR), -FAR)


def is_usable(objectives: Array, violations: Array) -> Mask:
    return np.asarray(
        np.isfinite(objectives).all(axis=1) & (violations == 0) & bool(objectives.size)
    )


def _terms(scaled: Array) -> tuple[list[float], int | None]:
    return [REFERENCE] * scaled.shape[1], MOST_OVERLAPS if scaled.shape[1] > 3 else None


def contributions(scaled: Array) -> Array:
    return _core.hypervolume_contributions(scaled, *_terms(scaled))


def gains(front: Array, points: Array, in_turn: bool = False) -> Array:
    """What each scaled point adds to a scaled front: alone, or after those before it."""
    reference, most = _terms(front)
    return _core.hypervolume_gains(front, points, reference, in_turn, most)


def thinning_order(front: Array, count: int) -> Ids:
    """The ``count`` points that go first when the least contributor is removed again and again."""
    reference, most = _terms(front)
    return _core.thinning_order(Scale.of(front)(front), reference, count, most)


def thinned(front: Array, size: int) -> Ids:
    """The places of the ``size`` points that stay."""
    places = np.arange(len(front))
    return (
        places
        if len(front) <= size
        else np.delete(places, thinning_order(front, len(front) - size))
    )


def pareto_order(objectives: Array, violations: Array, count: int) -> Ids:
    """The best ``count`` rows, best first. Copies of a point's objectives follow all fronts."""
    is_good = is_usable(objectives, violations)
    good, rest, parts = np.flatnonzero(is_good), np.flatnonzero(~is_good), list[Ids]()
    ranks = _core.pareto_ranks(objectives[good]) if len(good) else good
    for rank in range(ranks.max(initial=-1) + 1):
        if sum(map(len, parts)) >= count:
            break
        front = good[ranks == rank]
        front = front[_core.non_dominated(objectives[front], 0)]
        parts.append(
            front[thinning_order(objectives[front], len(front))[::-1]] if len(front) > 2 else front
        )
    copies = np.setdiff1d(good, np.concatenate([good[:0], *parts]))
    lateness = np.where(violations[rest] > 0, violations[rest], np.inf)
    return np.concatenate([*parts, copies, rest[lateness.argsort(kind="stable")]])[:count]
