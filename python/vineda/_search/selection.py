"""Which points the model learns from."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from vineda._archive.population import Population
from vineda._support import checks

Selection: TypeAlias = Callable[[Population, np.random.Generator], Population]


def _check_share(share: float) -> None:
    if checks.real("share", share, 0, 1) == 0:
        raise ValueError("share must be above 0, such as 0.3")


@lru_cache
def _count(share: float, size: int) -> int:
    """ceil(share · size) of the decimal that was meant, and two at least, to have a spread."""
    return max(math.ceil(round(share * size, 9)), 2)


@dataclass(frozen=True)
class Truncation:
    """Selection: the best ceil(``share`` · N) points."""

    share: float = 0.3

    def __post_init__(self) -> None:
        _check_share(self.share)

    def __call__(self, population: Population, rng: np.random.Generator) -> Population:
        return population.take(slice(_count(self.share, population.size)))


@dataclass(frozen=True)
class Tournament:
    """Selection: the winners of ceil(``share`` · N) contests among ``size`` random points."""

    size: int = 2
    share: float = 1.0

    def __post_init__(self) -> None:
        checks.integer("size", self.size, 1, 1000)
        _check_share(self.share)

    def __call__(self, population: Population, rng: np.random.Generator) -> Population:
        shape = _count(self.share, population.size), int(self.size)
        return population.take(np.sort(rng.integers(population.size, size=shape).min(axis=1)))
