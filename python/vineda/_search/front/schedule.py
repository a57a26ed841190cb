"""The default for several objectives: a surrogate, searches on weighted sums, and filling."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vineda._archive.rows import Ids, Rows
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
from vineda._search.surrogate.candidates import latin_hypercube
from vineda._support.checks import Array

# The proposers of the rows.
DRAWN, SCALARISED = 0, 1
DESIGN = 8
SHARE, LAST = (0.2, 0.8), 0.15
SAME, WORSE, TOL, CONC = 0.1, 0.7, 0.01, 2.0
SURROGATE, PRODUCT = 300, 100_000
ROUND, LARGEST_ROUND = 25, 100
SURROGATE_ROUND = 40
WIDTHS = (0.8, 0.3)
SIZE = 2
END = 0.02


@dataclass(frozen=True)
class FrontPortfolio:
    """The schedule of `pareto`'s default method. Its flags are for ablations."""

    surrogate: bool = True
    descents: bool = True
    edas: bool = True
    model: Refit | None = Refit("kernel", "normal")

    def start(self, task: Task) -> Proposer:
        search = FrontSearch(self, task, Report.of(task), Elite.empty(task.space.dim))
        return AsProposer(task.context, search)


@dataclass(eq=False)
class FrontSearch(Strategy):
    settings: FrontPortfolio
    task: Task
    report: Report
    elite: Elite
    progress: Progress = field(default_factory=Progress)
    filling: Filling = field(default_factory=Filling)
    surrogate: FrontSurrogate = field(default_factory=FrontSurrogate)
    # Rows that the elite has yet to take in.
    waiting: list[Rows] = field(default_factory=list)
    design: Array | None = None
    # The present search on a weighted sum, how many have begun, and what the last one learned.
    search: Scalarised | None = None
    searches: int = 0
    aim: int = 0
    promise: list[float] = field(default_factory=list)
    learned: Array | None = None
    # The evaluations by which those searches are behind their share, and whether one has asked
    # since the last results.
    credit: float = 0.0
    has_asked: bool = False

    def batch(self) -> int:
        archive = self.task.context.archive
        if self.search and self._is_due:
            return self.search.batch()
        if self._uses_surrogate:
            return max(DESIGN - archive.count, 1 + archive.nfev // SURROGATE_ROUND)
        return min(max(archive.nfev // ROUND, DESIGN), LARGEST_ROUND)

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch:
        context = self.task.context
        if self.search and self._is_due:
            own = self.search.ask(ids[: self.search.batch()], rng)
            self.has_asked = self.search.inner.is_descent
            if own:
                self.credit -= len(own.points) * (1 - self._share)
                return Batch(own.points, SCALARISED)
        self._absorb()
        box, elite = context.domain.likely, self.elite
        if context.archive.is_blind or elite.size < DESIGN // 2 or not len(box.free):
            return Batch(self._designed(len(ids), rng), DRAWN)
        source = Source(elite, box, self.learned, self.settings.model, rng)
        if self._uses_surrogate and elite.count:
            return Batch(self.surrogate.choose(context, source, min(len(ids), 32)), DRAWN)
        self.credit += len(ids) * self._share * bool(self.search)
        return Batch(context.repaired(self.filling.draw(source, ids)), DRAWN)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        self.waiting.append(rows)
        self.has_asked = False
        if (search := self.search) and (is_own := rows.proposers == SCALARISED).any():
            search.tell(rows.where(is_own), rng)
            if search.verdict():
                self._end(search)
        if not (self.search and self._is_due):
            self._absorb()
        if not (self.search or self._uses_surrogate) and self.elite.count:
            self.search = self._next_search(rng)

    def verdict(self) -> str | None:
        return self.progress.verdict

    def snapshot(self) -> Snapshot:
        if self.elite.size < 2 or not (model := self.settings.model):
            return None
        return partial(fitted_model, model, self.elite, self.task.space, np.random.default_rng(0))

    @property
    def _is_due(self) -> bool:
        return self.credit >= 0 and not self.has_asked

    @property
    def _uses_surrogate(self) -> bool:
        context = self.task.context
        budget = context.limits.max_evals
        most = SURROGATE if budget is None else min(SURROGATE, PRODUCT // budget)
        return self.settings.surrogate and context.archive.nfev < most and most > 2 * DESIGN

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
        context, box = self.task.context, self.task.context.domain.likely
        if self.design is None or not len(self.design):
            self.design = latin_hypercube(max(count, DESIGN), box, rng)
            if not context.archive.issued:
                # People centre their ranges on a guess. The very centre is often a saddle.
                ordered, centre = (
                    np.setdiff1d(box.free, box.choices),
                    box.init_lower + box.width / 2,
                )
                self.design[0, ordered] = (centre + (self.design[0] - centre) / 10)[ordered]
        points, self.design = self.design[:count], self.design[count:]
        return context.repaired(points)

    def _next_search(self, rng: np.random.Generator) -> Scalarised | None:
        """Descents to the middle and to each end come first. Then EDAs alternate with descents."""
        task, elite, settings = self.task, self.elite, self.settings
        width, number = elite.objectives.shape[1], self.searches
        self.searches, self.promise = number + 1, self.promise or [1.0] * (width + 1)
        if number <= width:
            self.aim = (number - 1) % (width + 1)
        elif is_global := (number - width) % 2:
            self.aim = int(np.argmax(self.promise))
        shares = np.where(np.arange(width) == self.aim, 1.0, END)
        if self.aim == width or (number > width and not is_global and self.promise[self.aim] < 1):
            shares = rng.dirichlet(np.full(width, CONC)) if number else np.full(width, 1 / width)
        if number <= width or not is_global:
            can_descend = settings.descents and len(task.space.reals)
            return Scalarised.descent(task, elite, shares) if can_descend else None
        if not (settings.edas and len(task.space.free)):
            return None
        box = WIDTHS[0] if self.aim < width else WIDTHS[1]
        return Scalarised.eda(task, elite, shares, box, int(SIZE * task.size))

    def _end(self, search: Scalarised) -> None:
        """An EDA that only finds the known optimum again shows that its aim has no other."""
        if (shape := search.shape()) is not None:
            self.learned = shape
        if not search.inner.is_descent:
            promise, gain = self.promise[self.aim], search.gain
            factor = SAME if abs(gain) < TOL else WORSE
            self.promise[self.aim] = 1.0 if gain >= TOL else factor * promise
        self.search = None

    @property
    def _share(self) -> float:
        """That of the searches. The end of a budget goes to filling."""
        context = self.task.context
        if context.remaining < LAST * (context.limits.max_evals or 0):
            return 0.1
        return SHARE[0] + (SHARE[1] - SHARE[0]) * max(self.promise, default=1.0)
