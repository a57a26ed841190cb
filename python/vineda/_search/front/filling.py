"""Fills and pushes a front with whichever ways to draw have lately added most hypervolume."""

from dataclasses import dataclass, field

import numpy as np

from vineda._archive.rows import Ids
from vineda._search.front import variation
from vineda._search.front.variation import Source
from vineda._storage.codec import saved
from vineda._support.checks import Array

# A batch uses up to MIXED ways. EXPLORATION is the probability that is shared equally among all.
MIXED, EXPLORATION = 4, 0.25
# What a way has gained fades by e within this share of the evaluations so far.
MEMORY = 0.15
# A caller who asks and never tells should not fill the memory.
MOST_OPEN = 4096


def _zeros() -> Array:
    return np.zeros(len(variation.WAYS))


@saved
@dataclass(eq=False)
class Filling:
    """Probability matching. ``ways`` has the way of each pending id."""

    gains: Array = field(default_factory=_zeros)
    tries: Array = field(default_factory=_zeros)
    ways: dict[int, int] = field(default_factory=dict)

    def draw(self, source: Source, ids: Ids) -> Array:
        rates = self.gains / (self.tries + 1)
        chances = (1 - EXPLORATION) * rates / (rates.sum() or 1.0) + EXPLORATION / len(rates)
        slots, edges = min(MIXED, len(ids)), np.cumsum(chances)
        chosen = edges.searchsorted(edges[-1] * (np.arange(slots) + source.rng.random()) / slots)
        ways = chosen[np.arange(len(ids)) * slots // len(ids)].tolist()
        if len(self.ways) > MOST_OPEN:
            self.ways.clear()
        self.ways.update(zip(ids.tolist(), ways, strict=True))
        return np.vstack([variation.WAYS[k](source, ways.count(k)) for k in dict.fromkeys(ways)])

    def credit(self, ids: Ids, gains: Array, nfev: int) -> None:
        ways, count = (
            np.array([self.ways.pop(i, -1) for i in ids.tolist()]) + 1,
            len(self.gains) + 1,
        )
        fading = np.exp(-len(ids) / (MEMORY * nfev + 50))
        self.gains = fading * self.gains + np.bincount(ways, gains, count)[1:]
        self.tries = fading * self.tries + np.bincount(ways, None, count)[1:]
