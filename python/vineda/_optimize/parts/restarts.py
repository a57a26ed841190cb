"""What to try when a search has nothing more to gain."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vineda._optimize.population import Population
from vineda._optimize.space import Space
from vineda._support import checks

# A population starts small again when it would pass this many values.
MOST_CELLS = 100_000
# The points per variable in one round of redraws.
REDRAWS = 100
# A gain that no search has converged on is polished in this share of the first box.
POLISH_SCALE = 1e-3


@dataclass(frozen=True)
class Restarts:
    """Restarts: new searches with growing populations (Auger and Hansen, 2005).

    Parameters
    ----------
    growth : float
        The factor from one population to the next.
    local : bool
        In between, spend as much on small searches in small, random boxes (Hansen, 2009).
    redraw : bool
        Between searches, redraw the best point's variables one at a time: for a twentieth of the
        run, and for longer while that gains.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.UMDA(20, restarts=parts.Restarts())
    >>> vineda.minimize(benchmarks.rastrigin, [(-4, 6)] * 4, method=method, seed=0).fun < 1e-9
    True
    """

    growth: float = 2.0
    local: bool = True
    redraw: bool = True

    def __post_init__(self) -> None:
        checks.real("growth", self.growth, 1, 100)
        checks.flag("local", self.local)
        checks.flag("redraw", self.redraw)


class Plan(NamedTuple):
    """One search. It starts in ``scale`` times the first box around ``centre``, if there is one."""

    kind: str  # "global", "local", "redraw" or "polish"
    size: int
    centre: Population | None = None
    scale: float = 1.0
    max_evals: float = math.inf


@dataclass
class Schedule:
    """The state of `Restarts` in one run."""

    first_size: int
    size: int
    spent: dict[str, int] = field(default_factory=dict)
    last_global: int = 0
    redraws_gain: bool = False
    fruitless: int = 0
    is_confirmed: bool = False

    def record(self, plan: Plan, evals: int, has_gained: bool, has_matched: bool) -> None:
        """Books a search that beat the best point before it, came to the same one, or neither."""
        self.spent[plan.kind] = self.spent.get(plan.kind, 0) + evals
        if plan.kind == "redraw":
            self.redraws_gain = has_gained
        if plan.kind == "global":
            self.last_global, self.fruitless = evals, self.fruitless + 1
            self.is_confirmed |= has_matched
        if has_gained:
            self.fruitless, self.is_confirmed = 0, False

    def next(
        self,
        settings: Restarts,
        space: Space,
        best: Population,
        needs_polish: bool,
        rng: np.random.Generator,
    ) -> Plan:
        dim, spent = len(space.free), self.spent
        if needs_polish:
            return Plan("polish", self.first_size, best, POLISH_SCALE)
        if settings.redraw and dim and self._is_redraw_due(dim):
            return Plan("redraw", 5 * dim + 1, best, max_evals=REDRAWS * dim)
        has_grown = self.size > self.first_size
        if settings.local and has_grown and spent.get("local", 0) < spent.get("global", 0):
            return self._local(space, best, rng)
        self.size = round(self.size * settings.growth)
        if self.size * space.dim > MOST_CELLS:
            self.size = self.first_size
        return Plan("global", self.size)

    def _is_redraw_due(self, dim: int) -> bool:
        """Redraws get a twentieth of the run, and while they gain, three rounds or half of it."""
        own, total = self.spent.get("redraw", 0), sum(self.spent.values())
        if self.redraws_gain:
            return own <= total / 2 or own < 3 * REDRAWS * dim
        return own <= total / 20

    def _local(self, space: Space, best: Population, rng: np.random.Generator) -> Plan:
        growth = max(self.size / self.first_size / 2, 1) ** rng.random() ** 2
        centre = best._replace(points=space.init_lower + space.width * rng.random((1, space.dim)))
        size, scale = round(self.first_size * growth), 0.01 ** rng.random()
        return Plan("local", size, centre, scale, self.last_global / 2)
