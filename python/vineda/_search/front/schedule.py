"""The default for several objectives: a surrogate, searches on weighted sums, and filling.

The constants of this package were tuned on instance 7 of bbob-biobj at d = 10, and on OSY, TNK,
ZDT3 and DTLZ2. benches/fronts.py reports other instances and problems.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vineda._archive.rows import Ids, Rows
from vineda._search.front.aims import Aims
from vineda._search.front.elite import Elite, objectives_of
from vineda._search.front.filling import Filling
from vineda._search.front.progress import Progress
from vineda._search.front.scalarised import Scalarised
from vineda._search.front.surrogate import FrontSurrogate
from vineda._search.front.variation import Source, fitted_model
from vineda._search.models.refit import Refit
from vineda._search.proposer import Proposer
from vineda._search.schedule.adapters import AsProposer
from vineda._search.strategy import Batch, Report, Snapshot, Strategy, Task
from vineda._search.surrogate.candidates import next_of_design
from vineda._search.surrogate.search import MOST_VARIABLES
from vineda._support.checks import Array

# The proposers of the rows.
DRAWN, SCALARISED = 0, 1
# The points of the first design.
DESIGN = 8
# The surrogate chooses the first min(SURROGATE, BUDGET_PRODUCT / max_evals) points, since long runs
# do as well without it, and at most MOST_CHOSEN in one batch.
SURROGATE, BUDGET_PRODUCT, MOST_CHOSEN = 200, 200_000, 32
# With d variables, it also stops after max(PER_VARIABLE * d, SURROGATE / 2) points.
PER_VARIABLE = 20
# A batch has about nfev / SURROGATE_ROUND points with the surrogate, and then nfev / ROUND, up to
# LARGEST_ROUND.
SURROGATE_ROUND, ROUND, LARGEST_ROUND = 40, 25, 100


@dataclass(frozen=True)
class FrontPortfolio:
    """The schedule of `pareto`'s default method. Its settings are for ablations."""

    surrogate: bool = True
    descents: bool = True
    edas: bool = True
    model: Refit | None = Refit("kernel", "normal")

    def start(self, task: Task) -> Proposer:
        elite, aims = Elite.empty(task.space.dim), Aims(self.descents, self.edas)
        return AsProposer(task.context, FrontSearch(self, task, Report.of(task), elite, aims))


@dataclass(eq=False)
class FrontSearch(Strategy):
    settings: FrontPortfolio
    task: Task
    report: Report
    elite: Elite
    aims: Aims
    progress: Progress = field(default_factory=Progress)
    filling: Filling = field(default_factory=Filling)
    surrogate: FrontSurrogate = field(default_factory=FrontSurrogate)
    # Rows that the elite has yet to take in.
    waiting: list[Rows] = field(default_factory=list)
    design: Array | None = None
    # The present search on a weighted sum, and the shape that the last one learned.
    search: Scalarised | None = None
    learned: Array | None = None
    # The evaluations by which those searches are behind their share, and whether a descent has
    # asked since the last results.
    credit: float = 0.0
    has_asked: bool = False

    def batch(self) -> int:
        archive = self.task.context.archive
        if search := self._due:
            return search.batch()
        if self._uses_surrogate:
            return max(DESIGN - archive.count, 1 + archive.nfev // SURROGATE_ROUND)
        return min(max(archive.nfev // ROUND, DESIGN), LARGEST_ROUND)

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch:
        context = self.task.context
        share = self.aims.share(self.search, context) if self.search else 0.0
        if search := self._due:
            self.has_asked = search.inner.is_descent
            if own := search.ask(ids[: search.batch()], rng):
                self.credit -= len(own.points) * (1 - share)
                return Batch(own.points, SCALARISED)
        self._absorb()
        box, elite = context.domain.likely, self.elite
        if not (elite.has_lead and elite.size >= DESIGN // 2 and len(box.free)):
            return Batch(self._designed(len(ids), rng), DRAWN)
        source = Source(elite, box, self.learned, self.settings.model, rng)
        if self._uses_surrogate and elite.count:
            return Batch(self.surrogate.choose(context, source, min(len(ids), MOST_CHOSEN)), DRAWN)
        self.credit += len(ids) * share
        return Batch(context.repaired(self.filling.draw(source, ids)), DRAWN)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        self.waiting.append(rows)
        self.has_asked = False
        if (search := self.search) and (is_own := rows.proposers == SCALARISED).any():
            search.tell(rows.where(is_own), rng)
            if search.verdict():
                self.aims.learn(search)
                shape = search.shape()
                self.search, self.learned = None, self.learned if shape is None else shape
        if not self._due:
            self._absorb()
        # Until a point is feasible, the model of the constraints has nothing to choose from.
        if (
            not self.search
            and self.elite.has_lead
            and not (self._uses_surrogate and self.elite.count)
        ):
            self.search = self.aims.next(self.task, self.elite, rng)

    def verdict(self) -> str | None:
        return self.progress.verdict

    def snapshot(self) -> Snapshot:
        if self.elite.size < 2 or not (model := self.settings.model):
            return None
        return partial(fitted_model, model, self.elite, self.task.space, np.random.default_rng(0))

    @property
    def _due(self) -> Scalarised | None:
        return self.search if self.credit >= 0 and not self.has_asked else None

    @property
    def _uses_surrogate(self) -> bool:
        context = self.task.context
        by_size = max(PER_VARIABLE * len(self.task.space.free), SURROGATE // 2)
        most = min(SURROGATE, by_size, BUDGET_PRODUCT // (context.limits.max_evals or 1))
        is_small = most > 3 * DESIGN and len(self.task.space.free) <= MOST_VARIABLES
        return self.settings.surrogate and is_small and context.archive.nfev < most

    def _absorb(self) -> None:
        if not (waiting := self.waiting):
            return
        context, self.waiting = self.task.context, []
        blocks = [
            (r.ids, r.population.points, objectives_of(r, context), r.population.violations)
            for r in waiting
        ]
        ids, points, objectives, violations = map(np.concatenate, zip(*blocks, strict=True))
        self.elite = self.elite.merged(points, objectives, violations)
        self.filling.credit(ids, self.elite.gains, context.archive.nfev)
        self.progress.observe(self.elite, context, self.report)

    def _designed(self, count: int, rng: np.random.Generator) -> Array:
        points, self.design = next_of_design(self.design, count, DESIGN, self.task.context, rng)
        return points
