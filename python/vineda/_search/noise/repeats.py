"""Evaluations of one point, again and again."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda._archive.archive import Archive
from vineda._archive.rows import REPEAT, Ids, Rows
from vineda._search.strategy import Batch
from vineda._storage.codec import saved
from vineda._support.checks import Array


@saved
@dataclass(eq=False)
class Repeats:
    """Failed evaluations are not among the ``values``."""

    point: Array
    unsent: int
    values: list[float] = field(default_factory=list)
    violation: float = 0.0
    out: list[int] = field(default_factory=list)
    back: int = 0

    @property
    def is_complete(self) -> bool:
        return not self.unsent and not self.out

    @property
    def mean(self) -> float:
        return math.fsum(value / len(self.values) for value in self.values)

    @property
    def sd(self) -> float:
        mean = self.mean
        return math.hypot(*(value - mean for value in self.values)) / math.sqrt(
            max(len(self.values) - 1, 1)
        )

    def send(self, ids: Ids) -> Batch:
        ids = ids[: self.unsent]
        self.unsent, self.out = self.unsent - len(ids), self.out + ids.tolist()
        return Batch(np.tile(self.point, (len(ids), 1)), REPEAT)

    def fill(self, rows: Rows, archive: Archive) -> None:
        if not self.out:
            return
        _, values, violations = rows.population
        for k in np.flatnonzero(np.isin(rows.ids, self.out)).tolist():
            self.out.remove(rows.ids[k])
            self.back, self.violation = self.back + 1, violations.item(k)
            self.values += [values.item(k)] * math.isfinite(values[k])
        if self.out:
            self.out = np.array(self.out)[~archive.is_lost(np.array(self.out))].tolist()


def without_repeats(rows: Rows) -> Rows:
    return rows.where(rows.proposers != REPEAT)


def advantage(better: list[float], worse: list[float]) -> float:
    """Mann and Whitney's z, which is positive if the first values are the lower ones."""
    both = np.sort(better + worse)
    if not better or not worse or both[0] == both[-1]:
        return 0.0
    ranks = shares(both, both)
    scale = ranks.std() * math.sqrt(len(worse) / len(better) / (len(both) - 1))
    return float((0.5 - shares(both, np.array(better)).mean()) / scale)


def shares(ordered: Array, values: Array) -> Array:
    """The share of the ordered values below each of the others. Ties count half."""
    places = ordered.searchsorted(values) + ordered.searchsorted(values, side="right")
    return np.asarray(places / (2 * len(ordered)), np.float64)
