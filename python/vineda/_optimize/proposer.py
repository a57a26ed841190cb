"""The one protocol of whatever proposes points: a model, a local search, a schedule of restarts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np

from vineda._optimize.population import Population, Told
from vineda._optimize.run import Run
from vineda._problem.box import Space
from vineda._storage.codec import saved
from vineda._support.checks import Array

Snapshot: TypeAlias = Callable[[], Any] | None


@saved
@dataclass(frozen=True, eq=False)
class Task:
    """What a proposer is told at its start.

    Attributes
    ----------
    space : Space
        ``lower`` and ``upper`` are the hard limits. ``init_lower``, ``init_upper`` and ``width``
        describe the box to start in, and ``dim`` is the number of variables. A variable on a log
        scale stands here, and in every point, as its logarithm.
    size : int
        The population.
    start : Population or None
        One evaluated point to go on from.
    shape : ndarray, shape (d, k), or None
        A matrix S, where S Sᵀ is a covariance that suits the neighbourhood of ``start``.
    """

    run: Run
    space: Space
    size: int
    start: Population | None = None
    shape: Array | None = None
    # After a restart: the best point before it, and the limits of a search that does not beat it.
    rival: Population | None = None
    max_evals: float = math.inf
    may_crawl: bool = True
    # A local search will follow, so end at max_evals anyhow, or within this share of the first box.
    is_brief: bool = False
    tolerance: float = 0.0


class Proposer(ABC):
    """Something that proposes points and learns from their values.

    Write a subclass as a dataclass. Its fields are its state, and checkpoints store them: numbers,
    text, arrays, lists, tuples, dicts, populations, its `Task` and other proposers. A
    ``functools.cached_property`` is not stored. Take all randomness from ``rng``.

    Only `propose` and `observe` must be defined. Points may come back late or never, and others
    that were never proposed may come in their place.
    """

    # Bounds within this share of the first box are worth a probe.
    reach: ClassVar[float] = 1 / 3
    # Whether its generations close in on a point, so that they replace each other and are watched.
    converges: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        saved(cls)

    @abstractmethod
    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        """Return ``n`` points as rows, or None to leave it to the seeding."""

    @abstractmethod
    def observe(self, told: Told, rng: np.random.Generator) -> None:
        """Learn from ``told.population`` and ``told.selected``, which are both best first."""

    def verdict(self) -> str | None:
        """Return a word for why there is nothing more to gain, such as "stalled", or None."""
        return None

    def snapshot(self) -> Snapshot:
        """Return a function that builds today's ``result.model``, if there is a model."""
        return None

    def batch(self) -> int:
        """Return how many points to evaluate next, if the caller does not say."""
        return 1

    def is_ready(self, told: Population, size: int) -> bool:
        """Return whether these points can stand for a generation of ``size``."""
        return told.size >= max(size // 2, 2)

    def rank(self, population: Population) -> Population:
        """Return the population in the order in which the selection should see it."""
        return population

    def centre(self) -> Array | None:
        """Return the point to recommend under noise. By default it is the selection's mean."""
        return None

    def widen(self, factor: float) -> None:  # noqa: B027
        """Spread the next points by ``factor`` more, since noise hides their differences."""

    def shape(self) -> Array | None:
        """Return what was learned, as the `Task.shape` of the next proposer."""
        return None


class Part(Protocol):
    """Settings that make a proposer for each search."""

    def start(self, task: Task, /) -> Proposer: ...
