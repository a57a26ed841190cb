"""The rows that have been asked for and not yet told."""

from collections import Counter
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from vineda._archive.rows import Ids
from vineda._problem.domain import Domain
from vineda._problem.variables import Index
from vineda._support.checks import Array

# A point is a pending one, changed on its way, if it is within the first number of scales, or
# within the second and equal to it in all the digits that it has.
CHANGED, ROUNDED = 1e-3, 0.2
# Only the most recent are compared, and only while that takes no more than so many operations.
RECENT, MOST_COMPARED = 128, 10**7


class Pending(NamedTuple):
    """In the order of asking. A row is lost once the run's evaluations pass its deadline."""

    ids: Ids
    proposers: Ids
    deadlines: Ids
    numbers: Array
    points: Array

    @staticmethod
    @cache
    def empty(dim: int) -> "Pending":
        none = np.empty(0, np.int64)
        return Pending(none, none, none, np.empty((0, dim)), np.empty((0, dim)))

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

    def find_rounded(self, places: Index, numbers: Array, domain: Domain) -> Index:
        """Adds the places of the points that came back slightly changed."""
        changed, places = np.flatnonzero(places < 0), places.copy()
        free = np.setdiff1d(np.arange(len(self.ids)), places)[::-1][: len(changed) + RECENT]
        if not 0 < len(free) * len(changed) * numbers.shape[1] <= MOST_COMPARED:
            return places
        asked, coordinates = self.numbers[free], domain.variables.coordinates
        asked_points, is_taken = coordinates(asked), np.zeros(len(free), bool)
        for k in changed.tolist():
            point = coordinates(numbers[k])
            units = np.maximum(domain.scale + abs(point) / 100, 1e-300)
            gaps = np.minimum(abs(asked_points - point), units) / units
            if gaps.max(axis=1).min() > ROUNDED:
                continue
            is_rounded = (abs(asked - numbers[k]) <= 0.501 * _last_digits(numbers[k])) & (
                gaps <= ROUNDED
            )
            if (is_near := ((gaps <= CHANGED) | is_rounded).all(axis=1) & ~is_taken).any():
                nearest = np.where(is_near, gaps.max(axis=1), np.inf).argmin()
                places[k], is_taken[nearest] = free[nearest], True
        return places


def _last_digits(numbers: Array) -> Array:
    """The value of each number's last written digit, such as 0.01 for 3.25 and 10 for 250."""
    decimals = (Decimal(repr(number)).normalize() for number in numbers.tolist())
    return np.array([10.0 ** int(decimal.as_tuple().exponent) for decimal in decimals])


def keys(numbers: Array) -> list[bytes]:
    """Equal points have equal keys. Adding zero turns −0.0 into 0.0."""
    return list(map(np.ndarray.tobytes, numbers + 0.0))


def beyond(numbers: Array, known: Array) -> list[int]:
    """The places of the rows that are left when each known row has taken one equal row away."""
    counts, left = Counter(keys(known)), []
    for place, key in enumerate(keys(numbers)):
        counts[key] -= 1
        left += [place] * (counts[key] < 0)
    return left


def _hashes(numbers: Array) -> Any:
    return np.ascontiguousarray(numbers + 0.0).view(np.uint64).sum(axis=1)
