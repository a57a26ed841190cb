"""Tells when one search, between restarts, has nothing more to gain."""

import math
import statistics
from dataclasses import dataclass, field

import numpy as np

from vineda._optimize.population import Population
from vineda._optimize.run import Run
from vineda._problem.box import Space
from vineda._storage.codec import saved

# These are relative: to the values' own size, and to the first box. A box counts for no more than
# WIDEST times the size of a variable, since people write huge limits for none.
FLAT = 1e-13
TIGHT, WIDEST = 1e-11, 1e4
# Values that differ by noise alone spread over fewer standard deviations than this.
NOISE_BAND = 8.0
# A search whose scores spread over less than this share of its lag will not catch up.
HOPELESS = 0.1


@saved
@dataclass
class Convergence:
    """Watches the best and the median score of recent generations.

    The score is the violation until the best point of a generation is feasible, then the value.
    """

    window: int
    patience: int
    generations: int = 0
    is_feasible: bool = False
    is_tight: bool = False
    has_seen_slope: bool = False
    bests: list[float] = field(default_factory=list)
    medians: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, size: int, dim: int) -> "Convergence":
        return cls(4 + 6 * dim // size, 20 + 100 * dim // size)

    def observe(self, population: Population, space: Space, run: Run) -> None:
        self.generations += 1
        if not self.is_feasible and population.violations[0] == 0:
            self.is_feasible, self.bests, self.medians = True, [], []
        scores = population.values if self.is_feasible else population.violations
        for series, index in ((self.bests, 0), (self.medians, (len(scores) - 1) // 2)):
            score = scores.item(index)
            series.append(math.inf if math.isnan(score) else score)
            del series[: -2 * self.patience]
        gap = abs(self.medians[-1] - self.bests[-1])
        self.has_seen_slope = self.has_seen_slope or scores.item(0) != scores.item(-1)
        if self.is_feasible:
            run.resolve(gap)
        self.is_tight = gap <= run.resolution and _is_tight(population, space)

    @property
    def recent(self) -> tuple[float, float]:
        """The lowest score of the last generations, and how far their medians are above it."""
        if len(self.bests) < self.window:
            return math.inf, math.inf
        low, high = min(self.bests[-self.window :]), max(self.medians[-self.window :])
        return low, 0.0 if low == high else abs(high - low)

    def is_flat(self, noise: float) -> bool:
        low, spread = self.recent
        return spread <= NOISE_BAND * noise or spread <= FLAT * abs(low) < math.inf

    @property
    def is_stalled(self) -> bool:
        if len(self.bests) < 2 * self.patience or self.generations % 5:
            return False
        half = self.patience
        return all(
            statistics.median_low(series[half:]) >= statistics.median_low(series[:half])
            for series in (self.bests, self.medians)
        )

    def cannot_reach(self, score: float) -> bool:
        """Whether the search has narrowed on something clearly worse than ``score``."""
        low, spread = self.recent
        return spread < HOPELESS * (low - score)


def _is_tight(population: Population, space: Space) -> bool:
    half = population.points[: population.size // 2 + 1]
    unit = np.minimum(space.width / WIDEST, np.maximum(abs(half[0]), 1.0))
    return bool((abs(half - half[0]) <= TIGHT * WIDEST * unit).all())
