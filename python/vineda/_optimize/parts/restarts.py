"""What to try when a search has nothing more to gain."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from vineda._optimize.parts.redraw import Redrawer
from vineda._optimize.parts.succession import Succession, Turn
from vineda._optimize.proposer import Proposer, Task
from vineda._optimize.run import Run
from vineda._optimize.search import Search
from vineda._problem.box import Space
from vineda._storage.codec import saved
from vineda._support import checks

# A population starts small again when it would pass this many values.
MOST_CELLS = 100_000
# The points per variable in one round of redraws.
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
        schedule = Growth(self, task.run, task.size, task.size)
        return Succession(task.run, schedule, schedule.search(task.space, task.size), task.run.best)


@saved
@dataclass(eq=False)
class Growth:
    """The schedule of `Restarts`."""

    settings: Restarts
    run: Run
    first_size: int
    size: int
    kind: str = "global"
    spent: dict[str, int] = field(default_factory=dict)
    last_global: int = 0
    redraws_gain: bool = False
    fruitless: int = 0
    is_confirmed: bool = False

    # What small searches may spend for each evaluation of the large ones.
    local_share: ClassVar[float] = 1.0

    def after(self, turn: Turn, rng: np.random.Generator) -> Proposer:
        self.record(turn)
        if turn.has_gained and not turn.has_matched and self.kind != "polish":
            return self.polish()
        return self.redraw() if self.is_redraw_due() else self.restart(self.run.domain.space, rng)

    def spare(self) -> Proposer:
        return self.search(self.run.domain.likely, self.first_size)

    def is_done(self) -> bool:
        if self.run.limits.target is None:
            return self.is_confirmed or self.fruitless >= PATIENCE
        return self.fruitless >= PATIENCE_WITH_TARGET

    def record(self, turn: Turn) -> None:
        _, evals, has_gained, has_matched = turn
        self.spent[self.kind] = self.spent.get(self.kind, 0) + evals
        if self.kind == "redraw":
            self.redraws_gain = has_gained
        if self.kind == "global":
            self.last_global, self.fruitless = evals, self.fruitless + 1
            self.is_confirmed |= has_matched
        if has_gained:
            self.fruitless, self.is_confirmed = 0, False

    def search(self, space: Space, size: int, may_crawl: bool = False, **more: Any) -> Proposer:
        task = Task(self.run, space, size, rival=self.run.best, may_crawl=may_crawl, **more)
        return self.run.method._search(task)

    def polish(self) -> Proposer:
        self.kind = "polish"
        space = self.run.domain.space.around(self.run.best.points[0], POLISH_SCALE)
        return self.search(space, self.first_size, may_crawl=True)

    @property
    def redrawn(self) -> Space:
        return self.run.domain.space

    def is_redraw_due(self) -> bool:
        """Redraws get a twentieth of the run, and while they gain, three rounds or half of it."""
        dim = len(self.redrawn.free)
        own, total = self.spent.get("redraw", 0), sum(self.spent.values())
        if not (self.settings.redraw and dim):
            return False
        if self.redraws_gain:
            return own <= total / 2 or own < 3 * REDRAWS * dim
        return own <= total / 20

    def redraw(self) -> Proposer:
        self.kind, space = "redraw", self.redrawn
        dim = len(space.free)
        task = Task(self.run, space, 5 * dim + 1, self.run.best, max_evals=REDRAWS * dim)
        return Search.of(task, Redrawer.start(task))

    def restart(self, space: Space, rng: np.random.Generator) -> Proposer:
        has_grown, spent = self.size > self.first_size, self.spent
        is_due = spent.get("local", 0) < self.local_share * spent.get("global", 0)
        if self.settings.local and has_grown and is_due:
            self.kind = "local"
            growth = max(self.size / self.first_size / 2, 1) ** rng.random() ** 2
            centre = space.init_lower + space.width * rng.random(space.dim)
            size, box = round(self.first_size * growth), space.around(centre, 0.01 ** rng.random())
            return self.search(box, size, max_evals=self.last_global / 2)
        return self.grown(space)

    def grown(self, space: Space) -> Proposer:
        self.kind, self.size = "global", round(self.size * self.settings.growth)
        if self.size * space.dim > MOST_CELLS:
            self.size = self.first_size
        return self.search(space, self.size)
