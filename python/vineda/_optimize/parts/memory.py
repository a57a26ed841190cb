"""A model that is learned across generations. The arithmetic is in the Rust core's `memory`."""

import math
import statistics
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from vineda import _core
from vineda._models.joint import JointModel
from vineda._optimize.parts.normal import normal_model
from vineda._optimize.population import Population, Told
from vineda._optimize.proposer import Proposer, Snapshot, Task
from vineda._space.box import Space
from vineda._support import checks
from vineda._support.checks import Array

# The first model lies around the best seed, with this share of the seeds' spread.
FIRST_SD = 0.8
# The share of points in which some integer differs from its settled value.
INTEGER_MOVES = 0.3
# A caller who asks and never tells should not fill the memory.
MOST_OPEN_BATCHES = 1024


@dataclass(frozen=True)
class Memory:
    """Model: normal margins and a normal copula that each generation moves a little.

    It learns from the selected points and, with negative weights, from the worse half of the
    population. It controls its own variance, so a small population is enough.

    Parameters
    ----------
    tree : bool
        Learn the margins' scales and the tree of the strongest correlations faster than the rest.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.EDA(model=parts.Memory(), selection=parts.Truncation(0.5))
    >>> vineda.minimize(benchmarks.rosenbrock, [(-2, 2)] * 3, method=method, seed=0).fun < 1e-9
    True
    """

    tree: bool = True

    def __post_init__(self) -> None:
        checks.flag("tree", self.tree)

    def population(self, dim: int) -> int:
        """Return the default population for ``dim`` variables."""
        remedy = 'use method="umda" or a short vine'
        checks.room_for(24 * dim * dim, f"a full model of {dim:,} variables", remedy)
        return 2 * int(2.25 + 1.5 * math.log(dim))

    def start(self, task: Task) -> Proposer:
        """Return the model of one search."""
        return Rememberer(self, task)


@dataclass(eq=False)
class Rememberer(Proposer):
    """The core sees only the variables that can move. It makes ``fields`` anew at each update."""

    settings: Memory
    task: Task
    fields: Any = None
    # Folding and rounding hide which step led to a point.
    drawn: list[tuple[Array, Array]] = field(default_factory=list)
    generations: int = 0

    reach = 0.1

    @cached_property
    def _free(self) -> Any:
        space = self.task.space
        return slice(None) if len(space.free) == space.dim else space.free

    @cached_property
    def _table(self) -> Array:
        """The margins, with the least deviation that keeps an integer's neighbours in reach."""
        space = self.task.space
        is_discrete, is_integer = (np.isin(space.free, k) for k in (space.discrete, space.integers))
        moves = min(INTEGER_MOVES / max(is_discrete.sum(), 1), INTEGER_MOVES / 2)
        least = 0.5 / statistics.NormalDist().inv_cdf(1 - moves / 2)
        limits = np.column_stack([space.lower, space.upper, space.width])[space.free]
        return np.column_stack([limits, least * is_discrete, is_integer])

    def _margins(self, centre: Array) -> Array:
        """On a log scale, the gap between integers depends on where the model is."""
        space = self.task.space
        if not len(space.log_integers):
            return self._table
        table, is_log = self._table.copy(), np.isin(space.free, space.log_integers)
        table[is_log, 3] *= np.log1p(1 / np.exp(centre[is_log].clip(0, 700)).round())
        return table

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        if self.fields is None:
            return None
        space, noise = self.task.space, rng.standard_normal(((n + 1) // 2, len(self._table)))
        points, steps = _core.memory_sample(self._table, self.fields, noise, n)
        whole = points
        if len(space.free) < space.dim or len(space.log_integers):
            whole = np.tile(space.init_lower, (n, 1))
            whole[:, self._free] = points
            points = space.repair(whole)[:, self._free]
        self.drawn = [*self.drawn[-MOST_OPEN_BATCHES:], (points, steps)]
        return whole

    def rank(self, population: Population) -> Population:
        """Ranks the half with the least violation by value, as the ε-constraint method does.

        By violation alone, a search would settle on the nearest point of an equality's surface.
        """
        if not self.task.run.domain.constraints.has_equality:
            return population
        violations = population.violations
        level = violations[(population.size - 1) // 2]
        if not 0 < level < np.inf:
            return population
        relaxed = np.where(violations <= level, 0.0, violations)
        return population._replace(violations=relaxed).ranked()

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        self.generations += 1
        ranked, best = told.population.points[:, self._free], told.selected.points[:, self._free]
        if not ranked.size or len(ranked) < 2:
            return
        if self.fields is None:
            with np.errstate(over="ignore"):
                gaps = ((ranked - best[0]) / self.task.space.width[self._free]).clip(-1e50, 1e50)
            if spread := math.sqrt(gaps.var(axis=0, ddof=1).mean()):
                margins = self._margins(best[0])
                self.fields = _core.memory_start(margins, best[0].tolist(), FIRST_SD * spread)
            return
        batches, self.drawn = self.drawn or [(ranked[:0], ranked[:0])], []
        drawn = batches[0] if len(batches) == 1 else map(np.vstack, zip(*batches, strict=True))
        pace = 1.0, 1.0, 1.0 if self.settings.tree else None
        margins = self._margins(self.fields[0])
        self.fields, _, _ = _core.memory_update(margins, self.fields, (ranked, best, *drawn), pace)

    def verdict(self) -> str | None:
        """On a sharp ridge the model can collapse and still gain a little, almost for ever."""
        longest = 200 + 30 * (self.task.space.dim + 3) ** 2 / math.sqrt(self.task.size)
        return "crawling" if self.generations > longest and not self.task.may_crawl else None

    def snapshot(self) -> Snapshot:
        return self.fields and partial(_model, self.task.space, self._table, self.fields)


def _model(space: Space, margins: Array, fields: Any) -> JointModel:
    """The search distribution. Near a bound, a truncated margin stands in for the folded one."""
    factor, free = fields[1], space.free
    latent_sd = np.linalg.norm(factor, axis=1)
    offsets = ((k * latent_sd).tolist() for k in (-1, 0, 1))
    below, centre, above = np.array([_core.memory_values(margins, fields, k) for k in offsets])
    sd = (abs(above - centre) + abs(below - centre)) / 2
    # The difference is lost to rounding on an integer and in a converged variable.
    sd = np.where(sd > 0, sd, latent_sd * space.width[free])
    mean = space.init_lower.copy()
    mean[free] = centre
    return normal_model(space, mean, free, sd, factor / latent_sd[:, None])
