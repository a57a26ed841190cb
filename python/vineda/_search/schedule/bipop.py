"""The BIPOP schedule (Hansen, 2009), with a polish of each gain and coordinate searches."""

from dataclasses import dataclass, field, replace

import numpy as np

from vineda._archive.population import Population
from vineda._problem.box import Space
from vineda._search.local.coordinate_search import CoordinateSearch
from vineda._search.proposer import Proposer
from vineda._search.schedule.adapters import AsProposer
from vineda._search.schedule.restart_loop import RestartLoop, Step, Turn
from vineda._search.strategy import Context, Report, Strategy, Task
from vineda._storage.codec import saved
from vineda._support import checks

# A population starts small again when it would pass this many values.
MOST_CELLS = 100_000
# The points per variable in one coordinate search.
REDRAWS = 100
# A gain that no search has converged on is polished in this share of the first box.
POLISH_SCALE = 1e-3
# Without a budget, these many larger populations in a row that gain nothing end a run.
PATIENCE, PATIENCE_WITH_TARGET = 4, 7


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

    def start(self, task: Task) -> Proposer:
        """Return the proposer that runs all searches."""
        task = replace(task, incumbent=task.context.archive.best, may_crawl=False)
        schedule = Bipop(self, task.context, task.size)
        return AsProposer(task.context, RestartLoop.of(task, schedule, task.context.new_eda(task)))


@saved
@dataclass(eq=False)
class Bipop:
    """What the schedule of `Restarts` remembers, and how it starts each of its `STEPS`."""

    settings: Restarts
    context: Context
    # The population of the last large search, and its evaluations.
    size: int
    last_large: int = 0
    step: str = "large"
    spent: dict[str, int] = field(default_factory=dict)
    # Large searches since the last gain, and whether one of them came to the best value again.
    fruitless: int = 0
    is_confirmed: bool = False
    has_grown: bool = False
    needs_polish: bool = False
    coordinates_gain: bool = False
    ending: str | None = None

    def after(self, turn: Turn, task: Task, rng: np.random.Generator) -> Strategy:
        self.book(turn, rng)
        step = next(step for step in self.steps if step.is_due(self))
        self.step = step.name
        return step.start(self, task, rng)

    def book(self, turn: Turn, rng: np.random.Generator) -> None:
        self.spent[self.step] = self.spent.get(self.step, 0) + turn.evals
        self.needs_polish = turn.has_gained and not turn.has_matched and self.step != "polish"
        if self.step == "coordinate":
            self.coordinates_gain = turn.has_gained
        if self.step == "large":
            self.last_large, self.fruitless = turn.evals, self.fruitless + 1
            self.is_confirmed |= turn.has_matched
        if turn.has_gained:
            self.fruitless, self.is_confirmed = 0, False

    def is_done(self, report: Report) -> bool:
        if self.context.limits.target is None:
            return self.is_confirmed or self.fruitless >= PATIENCE
        return self.fruitless >= PATIENCE_WITH_TARGET

    def optimum(self, claimed: Population | None) -> Population | None:
        return claimed

    def spare(self, task: Task) -> Strategy:
        search: Strategy = self.context.new_eda(replace(task, space=self.context.domain.likely))
        return search

    def yields_to(self, best: Population, before: Population, evals: int) -> bool:
        return False

    @property
    def steps(self) -> tuple[Step, ...]:
        return STEPS

    @property
    def box(self) -> Space:
        """Where new searches start."""
        return self.context.domain.space

    def total(self, *steps: str) -> int:
        """The evaluations of these steps, or of all."""
        return sum(self.spent.get(step, 0) for step in steps or self.spent)

    def are_coordinates_due(self) -> bool:
        """They get a twentieth of the run, and while they gain, three rounds or half of it."""
        dim, own = len(self.coordinate_box.free), self.total("coordinate")
        if not (self.settings.redraw and dim):
            return False
        if self.coordinates_gain:
            return own <= self.total() / 2 or own < 3 * REDRAWS * dim
        return own <= self.total() / 20

    def is_small_due(self, share: float) -> bool:
        """Small searches may spend ``share`` evaluations for each one of the large."""
        is_behind = self.total("small") < share * self.total("large")
        return self.settings.local and self.has_grown and is_behind

    def eda(self, task: Task) -> Strategy:
        search: Strategy = self.context.new_eda(task)
        return search

    def polish(self, task: Task, rng: np.random.Generator) -> Strategy:
        box = self.box.around(self.context.archive.best.points[0], POLISH_SCALE)
        return self.eda(replace(task, space=box, may_crawl=True))

    @property
    def coordinate_box(self) -> Space:
        return self.box

    def coordinate(self, task: Task, rng: np.random.Generator) -> Strategy:
        box, best = self.coordinate_box, self.context.archive.best
        size, most = 5 * len(box.free) + 1, REDRAWS * len(box.free)
        task = replace(task, space=box, size=size, start=best, max_evals=most)
        search: Strategy = self.context.new_eda(task, CoordinateSearch.start(task))
        return search

    def small(self, task: Task, rng: np.random.Generator) -> Strategy:
        growth, box = max(self.size / task.size / 2, 1) ** rng.random() ** 2, self.box
        centre = box.init_lower + box.width * rng.random(box.dim)
        size, box = round(task.size * growth), box.around(centre, 0.01 ** rng.random())
        return self.eda(replace(task, space=box, size=size, max_evals=self.last_large / 2))

    def large(self, task: Task, rng: np.random.Generator) -> Strategy:
        self.size = round(self.size * self.settings.growth)
        if self.size * task.space.dim > MOST_CELLS:
            self.size = task.size
        self.has_grown = self.size > task.size
        return self.eda(replace(task, space=self.box, size=self.size))


STEPS = (
    Step("polish", lambda s: s.needs_polish, Bipop.polish),
    Step("coordinate", Bipop.are_coordinates_due, Bipop.coordinate),
    Step("small", lambda s: s.is_small_due(1.0), Bipop.small),
    Step("large", lambda s: True, Bipop.large),
)
