"""The adaptive Gaussian, which is learned across generations as in CMA-ES and xNES.

Its arithmetic is in the Rust core's `memory`.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from vineda import _core
from vineda._archive.population import Population
from vineda._models.joint import JointModel
from vineda._problem.box import Space
from vineda._search.models.gaussian_tree import GaussianTree
from vineda._search.models.normal import FIRST_SD, least_sd, normal_model
from vineda._search.proposer import Proposer, Told
from vineda._search.strategy import Snapshot, Task
from vineda._support import checks
from vineda._support.checks import Array

# Between these mean cosines of its changes, a wary model's tree goes from rest to full speed.
NO_EVIDENCE, FULL_EVIDENCE = 0.02, 0.05
# A shape that is handed over gets this much of every direction, in case it is wrong.
RIDGE = 1e-4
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
    wary : bool
        Do so only as far as their changes keep one direction, so that noise is not learned fast.
    full_up_to : int, optional
        With more variables than this, keep only the margins and the tree.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.EDA(model=parts.Memory(), selection=parts.Truncation(0.5))
    >>> vineda.minimize(benchmarks.rosenbrock, [(-2, 2)] * 3, method=method, seed=0).fun < 1e-9
    True
    """

    tree: bool = True
    wary: bool = False
    full_up_to: int | None = None

    def __post_init__(self) -> None:
        checks.flag("tree", self.tree)
        checks.flag("wary", self.wary)
        if self.full_up_to is not None:
            checks.integer("full_up_to", self.full_up_to, 1)

    def population(self, dim: int) -> int:
        """Return the default population for ``dim`` variables."""
        remedy = 'use method="umda" or a short vine'
        checks.room_for(24 * dim * dim, f"a full model of {dim:,} variables", remedy)
        return 2 * int(2.25 + 1.5 * math.log(dim))

    def start(self, task: Task) -> Proposer:
        """Return the model of one search."""
        if len(task.space.free) > (self.full_up_to or math.inf):
            return GaussianTree.start(task)
        model = AdaptiveGaussian(self, task)
        if task.start and len(task.space.free):
            model.begin_at(task.start.points[0], task.shape)
        return model


@dataclass(eq=False)
class AdaptiveGaussian(Proposer):
    """The core sees only the variables that can move. It makes ``fields`` anew at each update."""

    settings: Memory
    task: Task
    fields: Any = None
    # Folding and rounding hide which step led to a point.
    drawn: list[tuple[Array, Array]] = field(default_factory=list)
    generations: int = 0
    # The recent direction of the tree's changes, and how well they have kept to it.
    trend: Array | None = None
    evidence: float = NO_EVIDENCE

    reach = 0.1

    @cached_property
    def _free(self) -> Any:
        space = self.task.space
        return slice(None) if len(space.free) == space.dim else space.free

    @cached_property
    def _table(self) -> Array:
        """The margins, as the core takes them."""
        space, free = self.task.space, self.task.space.free
        limits = np.column_stack([space.lower, space.upper, space.width])[free]
        least = least_sd(space, space.init_lower[free])
        return np.column_stack([limits, least, np.isin(free, space.integers)])

    def _margins(self, centre: Array) -> Array:
        if not len(self.task.space.log_integers):
            return self._table
        table = self._table.copy()
        table[:, 3] = least_sd(self.task.space, centre)
        return table

    def begin_at(self, point: Array, shape: Array | None) -> None:
        """Starts around a point, as wide as if it were the best of the seeds."""
        space, centre = self.task.space, point[self._free]
        fields = _core.memory_start(
            self._margins(centre), centre.tolist(), FIRST_SD / math.sqrt(12)
        )
        if shape is not None:
            root = shape[space.free] / space.width[space.free, None]
            root /= np.linalg.norm(root, axis=1).max()
            rest = np.where(root.any(axis=1), RIDGE, 1.0)
            lower = np.transpose(np.linalg.qr(np.hstack([root, np.diag(rest)]).T, mode="r"))
            fields = fields[0], fields[1] @ (lower * np.sign(lower.diagonal())), *fields[2:]
        self.fields = fields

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
        if not self.task.context.domain.constraints.has_equality:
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
        margins = self._margins(self.fields[0])
        self.fields, change = _core.memory_update(
            margins, self.fields, (ranked, best, *drawn), self._tree_pace
        )
        if self.settings.wary and change is not None:
            self._weigh(change)

    @property
    def _tree_pace(self) -> float | None:
        if not self.settings.tree:
            return None
        share = (self.evidence - NO_EVIDENCE) / (FULL_EVIDENCE - NO_EVIDENCE)
        return min(max(share, 0.0), 1.0) if self.settings.wary else 1.0

    def _weigh(self, change: Array) -> None:
        """The evidence is how far the tree's changes line up, a change of size apart."""
        dim, change = len(change), change.ravel()
        change[:: dim + 1] -= change[:: dim + 1].sum() / dim
        change /= math.sqrt(change @ change) or 1.0
        trend = change * 0 if self.trend is None else self.trend
        self.evidence += (float(trend @ change) - self.evidence) / 20
        self.trend = trend + (change - trend) / 10

    def shape(self) -> Array | None:
        if self.fields is None:
            return None
        space = self.task.space
        shape = np.zeros((space.dim, len(space.free)))
        shape[space.free] = (
            self.fields[1] / abs(self.fields[1]).max() * space.width[space.free, None]
        )
        return shape

    def centre(self) -> Array | None:
        centre = self.task.space.init_lower.copy()
        if self.fields is not None:
            # An integer's mean is not rounded, so that it can be averaged.
            values = _core.memory_values(self._table, self.fields, [0.0] * len(self._table))
            centre[self._free] = np.where(self._table[:, 4], self.fields[0], values)
        return None if self.fields is None and len(self._table) else centre

    def widen(self, factor: float) -> None:
        """No variable becomes wider than at the start by this."""
        if self.fields is not None and factor > 1:
            mean, root, *rest = self.fields
            room = FIRST_SD / math.sqrt(12) / np.linalg.norm(root, axis=1).max()
            self.fields = mean, root * max(min(factor, room), 1.0), *rest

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
