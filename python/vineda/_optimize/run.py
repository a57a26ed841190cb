"""What all parts of one run share: the problem, the counts, and the best point."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from vineda._optimize.parts.stopping import Limits, Status
from vineda._optimize.population import Population, Tickets
from vineda._problem.domain import Domain
from vineda._storage.codec import saved

if TYPE_CHECKING:
    from vineda._optimize.methods import EDA

# Values count as the same within this share of the first ones' spread, or of their own size.
RESOLUTION, SAME = 1e-14, 1e-10
# The best value is a plateau if this share of the first random points have it, and three at least.
PLATEAU, MOST_SEEDS = 0.25, 200


@saved
@dataclass(eq=False)
class Run:
    method: "EDA"
    domain: Domain
    limits: Limits
    best: Population
    # The latest search's population and selection, for the result and the stopping rules.
    population: Population
    selected: Population
    nfev: int = 0
    nit: int = 0
    nfail: int = 0
    error: str = ""
    seconds: float = 0.0
    # The next ticket, and the highest that has come back.
    asked: int = 0
    returned: int = -1
    # Tickets of points that must be evaluated although their value seems known.
    repeats: list[int] = field(default_factory=list)
    # Values within the resolution are the same, even next to zero. A wide first box would make it
    # too coarse to tell right from wrong, so it has a limit.
    resolution: float = 0.0
    coarsest: float = 1e-3
    # How many searches have come to rest on the best value of their time, and whether on this one.
    matches: int = 0
    has_converged: bool = False
    seeds: list[float] = field(default_factory=list)
    # The objective's standard deviation. While averaging, an estimate stands in for the best point.
    is_noisy: bool = False
    is_averaging: bool = False
    noise: float = 0.0
    estimate: Population | None = None
    standard_error: float = 0.0
    # What the value must be below the target by, and whether a repeat has to confirm it first.
    doubt: float = 0.0
    is_confirming: bool = False
    # A reason to end that no budget overrides.
    ending: str | None = None

    @classmethod
    def begin(cls, method: "EDA", domain: Domain, limits: Limits) -> "Run":
        dim = domain.space.dim
        best = Population(np.full((1, dim), np.nan), np.array([np.nan]), np.full(1, np.inf))
        return cls(method, domain, limits, best, Population.empty(dim), Population.empty(dim))

    @property
    def answer(self) -> Population:
        return self.estimate or self.best

    @property
    def remaining(self) -> int:
        return max((self.limits.max_evals or 2**62) - self.nfev, 0)

    @property
    def is_blind(self) -> bool:
        """Until some value or violation is finite, there is nothing to learn from."""
        _, violation, value = self.best.key(0)
        return not (value < math.inf or (0 < violation < math.inf and value == math.inf))

    @property
    def is_on_plateau(self) -> bool:
        value = self.answer.values.item(0)
        return not self.is_averaging and self.seeds.count(value) >= max(
            PLATEAU * len(self.seeds), 3
        )

    def issue(self, count: int) -> Tickets:
        self.asked += count
        return np.arange(self.asked - count, self.asked)

    def status(self, population: Population) -> Status:
        return Status(self.nit, self.nfev, self.seconds, self.answer, population)

    def offer(self, new: Population) -> None:
        if new.key(0) < self.best.key(0) or math.isnan(self.best.points.item(0)):
            before = self.best
            self.best = Population(new.points[:1].copy(), new.values[:1], new.violations[:1])
            self.has_converged = self.has_converged and self.are_same(before, self.best)

    def note_seeds(self, seeds: Population) -> None:
        """Keeps the values of points that were drawn at random from a whole first box."""
        if seeds.size and (room := MOST_SEEDS - len(self.seeds)) > 0:
            # Any stride through the ranks keeps the share of ties.
            seeds = seeds.take(slice(None, None, math.ceil(seeds.size / room)))
            values = dict(zip(map(bytes, seeds.points), seeds.values.tolist(), strict=True))
            self.seeds += filter(math.isfinite, values.values())

    def resolve(self, spread: float) -> None:
        """Sets the resolution from the first spread of values that a search sees."""
        if not self.resolution and spread < math.inf:
            self.resolution = min(RESOLUTION * spread, self.coarsest)

    def settle(self, on: Population, is_proof: bool = True) -> None:
        """A search has come to rest. That is no proof of an optimum if it never saw a slope."""
        if self.are_same(on, self.best):
            self.matches += 1
            self.has_converged |= is_proof

    def are_same(self, a: Population, b: Population) -> bool:
        (_, a_violation, a_value), (_, b_violation, b_value) = a.key(0), b.key(0)
        if a_violation or b_violation:
            return math.isclose(a_violation, b_violation, rel_tol=SAME)
        return math.isclose(
            a_value, b_value, rel_tol=SAME, abs_tol=self.resolution + 8 * self.noise
        )

    def has_beaten(self, rival: Population) -> bool:
        return self.best is not rival and not self.are_same(rival, self.best)
