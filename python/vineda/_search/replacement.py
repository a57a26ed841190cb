"""How new points enter the population."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from vineda._archive.population import Population
from vineda._support import checks

Replacement: TypeAlias = Callable[[Population, Population, np.random.Generator], Population]


@dataclass(frozen=True)
class Complete:
    """Replacement: the new points are the population."""

    def __call__(self, old: Population, new: Population, rng: np.random.Generator) -> Population:
        return new


@dataclass(frozen=True)
class Elitist:
    """Replacement: the best ``count`` old points compete with the new ones."""

    count: int = 1

    def __post_init__(self) -> None:
        checks.integer("count", self.count, 1)

    def __call__(self, old: Population, new: Population, rng: np.random.Generator) -> Population:
        return old.take(slice(int(self.count))).merged(new).take(slice(new.size))


@dataclass(frozen=True)
class RestrictedTournament:
    """Replacement: a new point replaces the nearest of ``window`` random ones if it is better.

    This keeps several optima alive (Harik, 1995). Distances are in units of the population's
    range. The default window is the number of variables, at most half the population.
    """

    window: int | None = None

    def __post_init__(self) -> None:
        if self.window is not None:
            checks.integer("window", self.window, 1)

    def __call__(self, old: Population, new: Population, rng: np.random.Generator) -> Population:
        kept = old.take(np.arange(old.size))
        default = max(min(old.points.shape[1], old.size // 2), 1)
        window = min(int(self.window or default), old.size)
        unit = np.ptp(np.vstack([old.points, new.points]), axis=0)
        unit[unit == 0] = 1.0
        for index in rng.permutation(new.size):
            rivals = rng.choice(old.size, window, replace=False)
            gaps = (kept.points[rivals] - new.points[index]) / unit
            nearest = rivals[(gaps * gaps).sum(axis=1).argmin()]
            if new.key(index) < kept.key(nearest):
                for target, source in zip(kept, new, strict=True):
                    target[nearest] = source[index]
        return kept.ranked()
