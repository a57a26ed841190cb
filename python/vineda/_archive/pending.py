"""The rows that have been asked for and not yet told."""

from typing import Any, NamedTuple

import numpy as np

from vineda._archive.rows import Ids
from vineda._problem.variables import Index
from vineda._support.checks import Array

# A point within this many scales of a pending one is that one, rounded on its way. Only the most
# recent are compared, and only while that takes fewer operations than the last number.
ROUNDED, RECENT, MOST_COMPARED = 1e-3, 128, 10**7


class Pending(NamedTuple):
    """In the order of asking. A row is lost once the run's evaluations pass its deadline."""

    ids: Ids
    proposers: Ids
    deadlines: Ids
    numbers: Array
    points: Array

    @classmethod
    def empty(cls, dim: int) -> "Pending":
        none = np.empty(0, np.int64)
        return cls(none, none, none, np.empty((0, dim)), np.empty((0, dim)))

    def take(self, index: Any) -> "Pending":
        return Pending(*(column[index] for column in self))

    def joined(self, other: "Pending") -> "Pending":
        return Pending._make(map(np.concatenate, zip(self, other, strict=True)))

    def is_all(self, numbers: Any) -> bool:
        """Whether these are just the pending points, in their order."""
        is_alike = type(numbers) is np.ndarray and numbers.shape == self.numbers.shape
        return is_alike and numbers.tobytes() == self.numbers.tobytes()

    def find(self, numbers: Array) -> Index:
        """Each point's place among the pending ones, or −1. Of equal ones, the latest is first."""
        candidates = np.flatnonzero(np.isin(_hashes(self.numbers), _hashes(numbers)))
        places: dict[bytes, list[int]] = {}
        for place, key in zip(candidates.tolist(), keys(self.numbers[candidates]), strict=True):
            places.setdefault(key, []).append(place)
        return np.array([(places.get(key) or [-1]).pop() for key in keys(numbers)], np.intp)

    def find_rounded(self, places: Index, points: Array, scale: Array) -> Index:
        """Adds the places of the points that came back slightly changed."""
        changed, places = np.flatnonzero(places < 0), places.copy()
        free = np.setdiff1d(np.arange(len(self.ids)), places)[::-1][: len(changed) + RECENT]
        if 0 < len(free) * len(changed) * len(scale) <= MOST_COMPARED:
            asked = self.points[free]
            for k in changed.tolist():
                units = np.maximum(scale + abs(points[k]) / 100, 1e-300)
                gaps = (np.minimum(abs(asked - points[k]), units) / units).max(axis=1)
                if gaps[nearest := gaps.argmin()] <= ROUNDED:
                    places[k], asked[nearest] = free[nearest], np.inf
        return places


def keys(numbers: Array) -> list[bytes]:
    """Equal points have equal keys. Adding zero turns −0.0 into 0.0."""
    return list(map(np.ndarray.tobytes, numbers + 0.0))


def _hashes(numbers: Array) -> Any:
    return np.ascontiguousarray(numbers + 0.0).view(np.uint64).sum(axis=1)
