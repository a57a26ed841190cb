"""The protocol between the optimizer and whatever decides where to evaluate.

A strategy asks for points and gets its own rows back, however late. It reads the archive, and tells
what it has found only through its own `Report`. Strategies nest: noise handling around a restart
loop around an EDA or a local search.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from vineda._archive.archive import Archive
from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._problem.box import Space
from vineda._problem.domain import Domain
from vineda._problem.linear import Polytope
from vineda._search.precision import Precision
from vineda._search.stopping import Limits, Status
from vineda._storage.codec import saved
from vineda._support.checks import Array

Snapshot: TypeAlias = Callable[[], Any] | None
# The best value is a plateau if this share of the first random points have it, and three at least.
PLATEAU, MOST_SEEDS = 0.25, 200


@dataclass(frozen=True, eq=False)
class Context:
    """What every strategy of a run may read."""

    domain: Domain
    limits: Limits
    archive: Archive
    # The linear constraints that new points are moved onto.
    polytope: Polytope
    # Makes the method's EDA for a `Task`, with the method's model unless it is given another.
    new_eda: Callable[..., Any]
    # Whether the user has set the population.
    is_size_given: bool

    @property
    def remaining(self) -> int:
        return max((self.limits.max_evals or 2**62) - self.archive.nfev, 0)

    def repaired(self, points: Array) -> Array:
        return self.polytope.project(self.domain.space.repair(points))

    def status(self, best: Population, population: Population) -> Status:
        return Status(self.archive.nit, self.archive.nfev, self.archive.seconds, best, population)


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

    context: Context
    space: Space
    size: int
    start: Population | None = None
    shape: Array | None = None
    precision: Precision = Precision()
    # After a restart: the best point before it, and the limits of a search that does not beat it.
    incumbent: Population | None = None
    max_evals: float = math.inf
    may_crawl: bool = True
    # A local search will follow, so end within this share of the first box.
    narrow: float = 0.0

    def _sharpened(self, precision: Precision) -> Precision:
        """A resolution that was coarsened for the incumbent lapses once that point is beaten."""
        is_inherited = precision.resolution == self.precision.resolution > precision.coarsest
        best = self.context.archive.best
        if is_inherited and self.incumbent and precision.beats(best, self.incumbent):
            return precision._replace(resolution=precision.coarsest)
        return precision


class Batch(NamedTuple):
    """Points to evaluate. Their rows come back under ``proposer``."""

    points: Array
    proposer: int = 0


@saved
@dataclass(eq=False)
class Report:
    """What a strategy has found. Only that strategy writes to it."""

    population: Population
    selected: Population
    precision: Precision
    # The best point of the time at which a search last converged on it.
    optimum: Population | None = None
    # Whether the latest results showed the search at rest on the best value.
    has_matched: bool = False
    # The values of the first points that were drawn from a whole box.
    seeds: list[float] = field(default_factory=list)
    # Whether the present search does well enough under noise that it does not know of.
    tolerates_noise: bool = False
    # A reason to end the run that no budget overrides.
    ending: str | None = None

    @classmethod
    def of(cls, task: Task) -> "Report":
        nothing = Population.empty(task.space.dim)
        return cls(nothing, nothing, task.precision)

    def rest(self, on: Population, best: Population, is_proof: bool) -> None:
        """Notes that the search has come to rest, which need not prove an optimum."""
        self.has_matched = self.precision.are_same(on, best)
        if self.has_matched and is_proof:
            self.optimum = best

    def has_converged(self, best: Population) -> bool:
        return self.optimum is not None and self.precision.are_same(self.optimum, best)

    def is_plateau(self, best: Population) -> bool:
        return self.seeds.count(best.values.item(0)) >= max(PLATEAU * len(self.seeds), 3)


class Noise(NamedTuple):
    """What is known of the objective's noise."""

    is_noisy: bool = False
    sd: float = 0.0
    standard_error: float = 0.0
    # What a value must be below the target by, and whether a repeat has yet to confirm it.
    confidence_margin: float = 0.0
    is_confirming: bool = False
    # Beyond mere jitter, values are averaged, and a measured estimate stands in for the best point.
    is_averaging: bool = False
    estimate: Population | None = None
    has_converged: bool = False
    # Whether the estimate comes from a surrogate, and not from repeats of the point.
    is_modelled: bool = False


EXACT = Noise()


class Strategy(ABC):
    """A subclass is a dataclass, whose fields a checkpoint keeps in its cache."""

    report: Report
    # Whether it follows slopes of the real variables, so that its verdict tells of smoothness.
    is_descent: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        saved(cls)

    @abstractmethod
    def batch(self) -> int:
        """How many points to evaluate next, if the caller does not say."""

    @abstractmethod
    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        """Points for some or all of these ids, from the first. None waits for results."""

    @abstractmethod
    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        """Learns from its own rows, and from those that no strategy asked for."""

    def verdict(self) -> str | None:
        """A word for why there is nothing more to gain."""
        return None

    def snapshot(self) -> Snapshot:
        """A function that builds today's ``result.model``."""
        return None

    def shape(self) -> Array | None:
        """What was learned, as the `Task.shape` of the next search."""
        return None

    def noise(self) -> Noise:
        return EXACT
