"""Evaluations of one point, again and again."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda._optimize.population import Told
from vineda._optimize.run import Run
from vineda._storage.codec import saved
from vineda._support.checks import Array

MOST_OUT = 1024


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

    def send(self, n: int, run: Run) -> Array:
        count = min(n, self.unsent)
        tickets = range(run.asked, run.asked + count)
        self.unsent, self.out = self.unsent - count, [*self.out, *tickets]
        run.repeats = [*run.repeats[-MOST_OUT:], *tickets]
        return np.tile(self.point, (count, 1))

    def fill(self, told: Told, run: Run) -> None:
        """A repeat that is long overdue counts as lost."""
        if not self.out:
            return
        _, values, violations = told.population
        for k in np.flatnonzero(np.isin(told.tickets, self.out)).tolist():
            self.out.remove(told.tickets[k])
            self.back, self.violation = self.back + 1, violations.item(k)
            self.values += [values.item(k)] * math.isfinite(values[k])
        patience = 8 + 2 * (run.asked - run.returned)
        self.out = [ticket for ticket in self.out if run.returned - ticket < 4 * patience]


def without_repeats(told: Told, run: Run) -> Told:
    if not run.repeats or told.tickets.min() > run.repeats[-1]:
        return told
    return told.take(~np.isin(told.tickets, run.repeats))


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
