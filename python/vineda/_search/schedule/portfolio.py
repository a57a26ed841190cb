"""The schedule of the default method: BIPOP with local searches. `STEPS` shows all of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vineda._archive.population import Population
from vineda._problem.box import Space
from vineda._search.convergence import PatientConvergence
from vineda._search.eda import EDALoop
from vineda._search.local.integer_quadratic import IntegerQuadratic
from vineda._search.local.neighbourhood_search import FEW_LEVELS, NeighbourhoodSearch
from vineda._search.proposer import Proposer
from vineda._search.schedule import starts
from vineda._search.schedule.adapters import AsProposer
from vineda._search.schedule.bipop import POLISH_SCALE, Restarts
from vineda._search.schedule.ledger import Ledger
from vineda._search.schedule.restart_loop import RestartLoop, Step, Turn
from vineda._search.strategy import Strategy, Task
from vineda._search.surrogate.search import DESIGN, SurrogateSearch, leaves_descent
from vineda._storage.codec import saved
from vineda._support import checks

# What small searches may spend for each evaluation of the large ones. BIPOP has 1, but new starts
# do part of their job.
SMALL_SHARE = 0.5
# The batches of pairs that a neighbourhood search tries, if it is the only local search.
PAIR_BATCHES = 6
# Values that differ by more than this are never the same, however wide the first box.
COARSEST = 1e-12


@dataclass(frozen=True)
class Portfolio(Restarts):
    """Restarts with local searches, as in the default method.

    It begins with a local search from ``x0`` or near the centre, and gives one to each point that
    the model's searches gain. More start from random points, for a share of the run.

    Parameters
    ----------
    growth, local, redraw
        As in `Restarts`.
    descent : bool
        Move the real variables by quasi-Newton steps, or SQP steps if there are constraints.
    climb : bool
        Try the neighbours of the discrete variables.
    surrogate : bool
        While evaluations are few, choose them by a Gaussian copula process.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.UMDA(20, restarts=parts.Portfolio())
    >>> vineda.minimize(benchmarks.rosenbrock, [(-2, 3)] * 4, method=method, seed=0).fun < 1e-9
    True
    """

    descent: bool = True
    climb: bool = True
    surrogate: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("descent", self.descent)
        checks.flag("climb", self.climb)
        checks.flag("surrogate", self.surrogate)

    def start(self, task: Task) -> Proposer:
        """Return the proposer that runs all searches."""
        context, precision = task.context, task.precision._replace(coarsest=COARSEST)
        task = replace(task, precision=precision, incumbent=context.archive.best, may_crawl=False)
        schedule = PortfolioSchedule(self, context, task.size)
        return AsProposer(context, RestartLoop.of(task, schedule, schedule.first(task)))


@saved
@dataclass(eq=False)
class PortfolioSchedule(Ledger):
    """How each step starts. The `Ledger` says when."""

    # The turn that has just ended, while the next is chosen.
    last: Turn | None = None

    @property
    def steps(self) -> tuple[Step, ...]:
        return STEPS

    def first(self, task: Task) -> Strategy:
        if self.allowance:
            self.step = "surrogate"
            return self.surrogate(task)
        if not (self.can_descend or self.can_climb):
            return self.eda(replace(task, space=self.context.domain.likely))
        self.step = "multistart"
        return starts.first_search(self._descending(task))

    def after(self, turn: Turn, task: Task, rng: np.random.Generator) -> Strategy:
        self.last = turn
        search, self.last = super().after(turn, task, rng), None
        return search

    def surrogate(self, task: Task, rng: object = None) -> Strategy:
        """It tests for smoothness once it could fit a quadratic, or at half its allowance."""
        context, space, wait = self.context, task.space, math.inf
        if self.can_descend and self.smoothness >= 0:
            dim = len(space.free)
            wait = DESIGN + (dim * (dim + 3) // 2 if dim <= 6 else 2 * dim) * (
                not context.domain.constraints
            )
            if context.limits.max_evals:
                wait = min(wait, max(self.allowance / 2, DESIGN))
            if not leaves_descent(context, wait):
                wait = math.inf
        return SurrogateSearch.of(replace(task, max_evals=self.allowance), wait)

    def spare(self, task: Task) -> Strategy:
        if self.allowance and self.step != "surrogate":
            return SurrogateSearch.of(replace(task, max_evals=self.allowance))
        return super().spare(task)

    def descent(self, task: Task, rng: np.random.Generator) -> Strategy:
        self.needs_descent = False
        return starts.descent_from_best(self._descending(task))

    def neighbours(self, task: Task, rng: np.random.Generator) -> Strategy:
        self.needs_neighbours, is_first = False, "neighbours" not in self.spent
        patience = PAIR_BATCHES if self.large_count and not self.can_descend else 1
        task = replace(task, start=self.context.archive.best)
        return NeighbourhoodSearch.at(task, is_first, patience).plan(rng)

    def newton(self, task: Task, rng: np.random.Generator) -> Strategy:
        self.needs_newton = False
        return IntegerQuadratic.at(replace(task, start=self.context.archive.best))

    def polish(self, task: Task, rng: np.random.Generator) -> Strategy:
        best, shape = self.context.archive.best, self.last and self.last.search.shape()
        box = starts.restart_box(self.context).around(best.points[0], POLISH_SCALE)
        return self.eda(replace(task, space=box, may_crawl=True, start=best, shape=shape))

    def walk(self, task: Task, rng: np.random.Generator) -> Strategy:
        return NeighbourhoodSearch.at(replace(task, start=self.end), True, 0).plan(rng)

    def settle(self, task: Task, rng: np.random.Generator) -> Strategy:
        assert self.end
        return starts.descent_at(self._descending(task), self.end.points[0])

    def switch(self, task: Task, rng: np.random.Generator) -> Strategy:
        switch, point = self.switches.pop(), self.context.archive.best.points[0].copy()
        point[switch.variable] = switch.coordinate
        if switch.by_model or (switch.is_option and self.smoothness < 0):
            return self.eda(replace(task, space=self.context.domain.likely.holding(*switch[:2])))
        return starts.descent_at(self._descending(task), point)

    def multistart(self, task: Task, rng: np.random.Generator) -> Strategy:
        is_whole = self.failed_starts % 4 == 1 and not len(self.context.domain.x0)
        box = starts.restart_box(self.context, is_whole)
        return starts.descent_from_random(self._descending(task), box, rng)

    def large(self, task: Task, rng: np.random.Generator) -> Strategy:
        if self.large_count:
            return super().large(task, rng)
        # Among real variables, descents have done what a small population does best.
        self.size *= 1 if self.context.is_size_given or self.can_climb else 2
        self.has_grown, archive = self.size > task.size, self.context.archive
        is_flat = archive.is_blind or (self.last and self.last.verdict == "flat")
        start = None if is_flat else archive.best
        return self.eda(replace(task, space=self.box, size=self.size, start=start))

    def eda(self, task: Task) -> Strategy:
        """Where descents work, the model leaves the last steps to them."""
        if self.can_descend and self.smoothness > 0 and not task.may_crawl:
            task = replace(task, narrow=self.narrow)
        search = super().eda(task)
        assert isinstance(search, EDALoop)
        search.convergence = PatientConvergence.of(task)
        return search

    @property
    def end(self) -> Population | None:
        """Where the last turn ended, if it has a value."""
        assert self.last
        end = self.last.search.report.population.take(slice(1))
        return end if end.size and not math.isnan(end.values[0]) else None

    @property
    def box(self) -> Space:
        return starts.restart_box(self.context, is_whole=self.large_count % 3 == 2)

    @property
    def coordinate_box(self) -> Space:
        """A neighbourhood search has tried every level of a variable that has few."""
        space, best = self.box, self.context.archive.best.points[0]
        is_few = (space.levels[1] - space.levels[0] < FEW_LEVELS) & self.settings.climb
        for k in np.union1d(space.discrete[is_few], space.choices):
            space = space.holding(k, best[k])
        return space

    def _descending(self, task: Task) -> Task:
        dim = len(task.space.reals)
        return replace(task, max_evals=(dim + 2) * (200 + 20 * dim) * self.settings.descent)


_S = PortfolioSchedule
# After each turn, the first step that is due starts.
STEPS = (
    # Finish the best point: in its reals, in its discrete variables, in both, and by the model.
    Step("descent", lambda s: s.needs_descent, _S.descent),
    Step("neighbours", _S.are_neighbours_due, _S.neighbours),
    Step("newton", lambda s: s.needs_newton and not s.is_surrogate_first, _S.newton),
    Step("polish", lambda s: s.needs_polish, _S.polish),
    # After a new start's descent, search its discrete neighbours, and then descend again. Do that
    # too from a Newton step's point that did not gain.
    Step(
        "walk",
        lambda s: s.step == "multistart" and s.can_climb and s.large_count and s.end,
        _S.walk,
    ),
    Step("settle", lambda s: s.step in ("walk", "newton") and s.can_descend and s.end, _S.settle),
    # Give a discrete neighbour of the best point a search of its own.
    Step("switch", _S.is_switch_due, _S.switch),
    # While evaluations are few, model the objective.
    Step("surrogate", _S.is_surrogate_due, _S.surrogate),
    # Explore, each step within its share of the run. Large searches get the rest.
    Step("multistart", _S.is_multistart_due, _S.multistart),
    Step("coordinate", _S.is_coordinate_search_due, _S.coordinate),
    Step("small", lambda s: s.is_small_due(SMALL_SHARE) and not s.is_adrift, _S.small),
    Step("large", lambda s: True, _S.large),
)
