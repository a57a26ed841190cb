"""Fitting a vine by likelihood, to data that may have weights, gaps and discrete values."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vineda import _core
from vineda._models import boxes
from vineda._models.observations import Table, shares
from vineda._models.variables import Names, positions
from vineda._models.vine_fit import Families, VineSettings, candidates, read_families
from vineda._support import checks
from vineda._support.checks import Array

DEFAULT_FAMILIES: Families = (
    *("normal", "student", "clayton", "gumbel", "frank", "joe"),
    *("bb1", "bb7", "bb8", "tawn", "grid"),
)
# Rounds of stochastic EM for discrete data. A selection runs them with normal copulas only.
EM_ROUNDS = 5
# The early rounds need no more rows than this.
PILOT_ROWS = 10_000


@dataclass(frozen=True)
class Ranks:
    """Rows on the copula's scale. A discrete value spans an interval, and a gap is NaN."""

    lower: Array
    upper: Array
    weights: Array

    @classmethod
    def of(cls, table: Table) -> Self:
        """From a table in [0, 1], whose discrete columns span what their ties do."""
        lower = upper = table.values
        if table.discrete:
            lower, upper = lower.copy(), upper.copy()
        for k in table.discrete:
            lower[:, k], upper[:, k] = shares(table.values[:, k], table.weights)
        return cls(lower, upper, table.weights)

    @property
    def has_intervals(self) -> bool:
        return bool((self.lower < self.upper).any())

    def guessed(self, vine: _core.VineKernel | None, rng: np.random.Generator) -> Array:
        """The rows with a draw from ``vine``, or a uniform one, inside each interval."""
        rows = (self.lower < self.upper).any(axis=1)
        if not rows.any():
            return self.lower
        u, lower, upper = self.lower.copy(), self.lower[rows], self.upper[rows]
        if vine is None:
            u[rows] += (upper - lower) * rng.random(lower.shape)
        else:
            drawn = boxes.guess(vine, np.nan_to_num(lower), np.nan_to_num(upper, nan=1), rng)
            u[rows] = np.where(np.isnan(lower), np.nan, drawn)
        return u

    def data(self, vine: _core.VineKernel | None, rng: np.random.Generator) -> "_core._Data":
        limits = (self.lower, self.upper) if self.has_intervals else None
        return self.guessed(vine, rng), limits, self.weights

    def thinned(self, rng: np.random.Generator) -> Self:
        if len(self.weights) <= PILOT_ROWS:
            return self
        rows = rng.choice(len(self.weights), PILOT_ROWS, replace=False)
        return type(self)(self.lower[rows], self.upper[rows], self.weights[rows])


@dataclass(frozen=True)
class SelectSettings:
    """See `Vine.select`."""

    structure: str = "r"
    families: Families = DEFAULT_FAMILIES
    criterion: str = "aic"
    truncation: str | None = None
    max_trees: int | None = None

    def __post_init__(self) -> None:
        checks.choice("criterion", self.criterion, ("aic", "bic"))
        object.__setattr__(self, "families", read_families(self.families, by_tau=False))
        object.__setattr__(self, "max_trees", self._trees().max_trees)

    def _trees(self) -> VineSettings:
        """The settings that both ways of fitting share."""
        return VineSettings(self.structure, ["normal"], self.truncation, self.max_trees)

    @property
    def allows_grid_star(self) -> bool:
        """Whether the first tree may be a star of grids."""
        has_grid = any(family == "grid" for family, _ in candidates(self.families))
        return has_grid and self.structure != "d" and self.max_trees != 0

    def penalty(self, ranks: Ranks) -> float:
        """The log-likelihood that a parameter must gain."""
        return 1.0 if self.criterion == "aic" else max(math.log(ranks.weights.sum()) / 2, 1.0)

    def fit(
        self, ranks: Ranks, rng: np.random.Generator, first: object = (), names: Names = None
    ) -> _core.VineKernel:
        """An edge beyond the first tree is conditioned on guesses of the discrete values. They are
        drawn from the fit before, in a few rounds of stochastic EM."""
        rows, dim = ranks.lower.shape
        self._trees().check_size(rows, dim)
        early = positions("first", first, dim, names)
        tiers = [int(k not in early) for k in range(dim)]
        vine = None
        if dim > 2 and ranks.has_intervals:
            pilot, normal = ranks.thinned(rng), replace(self, families=["normal"])
            for _ in range(EM_ROUNDS):
                vine = normal._grow(pilot, pilot.data(vine, rng), tiers)
            if pilot is not ranks or self.families != normal.families:
                vine = self._grow(pilot, pilot.data(vine, rng), tiers)
        return self._grow(ranks, ranks.data(vine, rng), tiers)

    def _grow(self, ranks: Ranks, data: "_core._Data", tiers: list[int]) -> _core.VineKernel:
        families, penalty = candidates(self.families), self.penalty(ranks)
        selector = _core.VineSelector(data, self.structure, tiers, families, penalty)
        return selector.vine(
            self._trees().trees_kept(selector.grow, ranks.weights.sum(), len(tiers))
        )

    def refit(
        self, vine: _core.VineKernel, ranks: Ranks, choose: bool, rng: np.random.Generator
    ) -> _core.VineKernel:
        rows, dim = ranks.lower.shape
        checks.room_for(rows * (12 * dim + 40), f"refitting to {rows:,} rows", "use fewer")
        families = candidates(self.families) if choose else None
        for _ in range(EM_ROUNDS if dim > 2 and ranks.has_intervals else 1):
            vine = _core.refit_vine(vine, ranks.data(vine, rng), families, self.penalty(ranks))
        return vine
