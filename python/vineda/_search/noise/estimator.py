"""Under noise, a run reports only what it has measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import REPEAT, Ids, Rows
from vineda._search.noise.race import Race
from vineda._search.noise.repeats import Repeats, without_repeats
from vineda._search.strategy import Batch, Context, Noise, Report, Snapshot, Strategy, Task
from vineda._search.surrogate.search import SurrogateSearch, allowance

# A target counts as reached if a mean of enough values is this many standard errors beyond it.
SURE, ENOUGH = 3.5, 12
# A measurement takes one in so many of the evaluations so far, whenever they have grown by GROWTH.
ONE_IN, GROWTH, MOST_VALUES = 64, 1.4, 1000
# The last one takes at least these many, unless that is over a tenth of the budget.
LAST_VALUES = 20
# It takes a whole round only if that is no more than this share of the budget.
LAST_ROUND = 0.25


@dataclass(eq=False)
class Estimator(Strategy):
    """Now and then, and with the last evaluations, measures the point that the search recommends.

    These values play no part in choosing the point, so their mean is unbiased.
    """

    context: Context
    report: Report
    race: Race
    due: int
    sd: float = 0.0
    # The recommended point with its value, and whether enough fresh values have measured that.
    estimate: Population | None = None
    standard_error: float = 0.0
    is_sure: bool = False
    repeats: Repeats | None = None
    # Whether the budget, or else the search, has come to its end and the measurement is the last.
    is_last: bool = False
    is_closing: bool = False
    # When the target may be tested next, and with how many values.
    next_test: int = 0
    test_size: int = ENOUGH
    # While evaluations are few, a surrogate searches, and its model stands in for measurements.
    opening: SurrogateSearch | None = None
    is_modelled: bool = False

    @classmethod
    def begin(cls, task: Task, restarts: object, known: Repeats | None = None) -> "Estimator":
        """Starts from the point whose repeats showed the noise, or else from ``x0``."""
        context = task.context
        best, x0 = context.archive.best, context.domain.x0
        start = best if known else best._replace(points=x0[:1]) if len(x0) else None
        size = task.size if context.is_size_given else 2 * task.size
        task = replace(task, space=context.domain.likely, size=size, start=start)
        estimator = cls(context, Report.of(task), Race.begin(task, bool(restarts)), due=2 * size)
        if most := allowance(context, restarts):
            estimator.opening = SurrogateSearch.of(replace(task, max_evals=most), is_noisy=True)
        if known:
            # The first value is the one that the point was chosen for.
            estimator.sd, known.values = known.sd, known.values[1:]
            estimator._conclude(known)
        return estimator

    def batch(self) -> int:
        if self.repeats and self.repeats.unsent:
            return self.repeats.unsent
        wanted = (self.opening or self.race.current).batch()
        return max(min(wanted, self.context.remaining - self._reserve), 1)

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch:
        # A large round may leave too little for the last measurement, and then serves as that.
        left, spent = self.context.remaining, self.context.archive.nfev
        if not self.is_last and left - len(ids) < 2 and left <= LAST_ROUND * (spent + left):
            self.is_last = True
            self._measure(left)
        if self.repeats and self.is_last:
            self.repeats.unsent = max(self.repeats.unsent, len(ids))
        if self.repeats and self.repeats.unsent:
            return self.repeats.send(ids)
        return (self.opening and self.opening.ask(ids, rng)) or self.race.current.ask(ids, rng)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        if repeats := self.repeats:
            repeats.fill(rows, self.context.archive)
            if repeats.is_complete or (self.is_last and repeats.back > 1):
                self._conclude(repeats)
                self.repeats = repeats if self.is_last else None
        if self.opening:
            self._open(
                self.opening, without_repeats(rows), rng, has_measured=self.repeats is not repeats
            )
            return self._plan()
        search = self.race.current.search
        self.race.tell(rows, rng)
        if search.report.population.size and (rows.proposers != REPEAT).any():
            self.report = search.report
        self._plan()

    def verdict(self) -> str | None:
        return self.race.verdict() if self.is_closing and not self.repeats else None

    def snapshot(self) -> Snapshot:
        return (self.opening or self.race.leader.search).snapshot()

    def noise(self) -> Noise:
        margin = SURE * self.standard_error if self.is_sure else math.inf
        known = self.sd, self.standard_error, margin
        has_converged = self.race.has_converged
        return Noise(True, *known, False, True, self.estimate, has_converged, self.is_modelled)

    def _open(
        self, search: SurrogateSearch, rows: Rows, rng: np.random.Generator, has_measured: bool
    ) -> None:
        if not rows.size:
            return
        search.tell(rows, rng)
        self.report = search.report
        if not (has_measured or self.is_last) and (found := search.recommendation()):
            self.estimate, self.standard_error, self.sd = found
            self.is_sure, self.is_modelled = False, True
        if search.verdict():
            self.race = Race.begin(
                replace(self.race.task, start=self.estimate), self.race.has_restarts
            )
            self.opening = None

    @property
    def _reserve(self) -> int:
        budget = self.context.limits.max_evals
        count = _count(budget or self.context.archive.nfev, LAST_VALUES)
        return min(count, max(budget // 10, 2)) if budget else count

    def _plan(self) -> None:
        context, archive, was_last = self.context, self.context.archive, self.is_last
        is_last_generation = archive.nit + 1 == context.limits.max_generations
        self.is_last = context.remaining <= self._reserve or is_last_generation
        if self.is_last != was_last:
            # A run that resumes with a larger budget goes back to its search.
            self.repeats = None
            if self.is_last:
                self._measure(min(context.remaining, self._reserve))
        if self.repeats:
            return
        was_closing, self.is_closing = self.is_closing, self.race.verdict() is not None
        if self.is_closing and not was_closing:
            self._measure(_count(archive.nfev, LAST_VALUES))
        elif self._seems_at_target():
            self._measure(self.test_size)
            self.next_test = archive.nfev + 4 * self.test_size
            self.test_size = min(math.ceil(1.5 * self.test_size), archive.nfev // 4 + ENOUGH)
        elif archive.nfev >= self.due and not self.opening:
            self._measure(_count(archive.nfev, 4))

    def _seems_at_target(self) -> bool:
        target = self.context.limits.target
        if target is None or self.context.archive.nfev < self.next_test:
            return False
        if self.opening:
            return bool(self.estimate and self.estimate.values[0] + self.standard_error <= target)
        recent = self.race.leader.recent[-8:]
        return len(recent) > 3 and sum(recent) / len(recent) <= target

    def _measure(self, count: int) -> None:
        archive, point = self.context.archive, None if self.opening else self.race.leader.answer()
        if point is None and not archive.is_blind:
            point = (self.estimate or archive.best).points[0]
        if point is not None:
            self.repeats, self.due = Repeats(point, count), math.ceil(GROWTH * archive.nfev)

    def _conclude(self, repeats: Repeats) -> None:
        count = len(repeats.values)
        if not count or (repeats.violation and self.estimate and not self.estimate.violations[0]):
            return
        # One value, or a streak of wins, does not show that the noise has gone.
        self.sd = repeats.sd or self.sd * (count < 2 or repeats.mean.is_integer())
        mean, violation = np.array([[repeats.mean], [repeats.violation]])
        self.estimate = Population(repeats.point[None], mean, violation)
        self.standard_error, self.is_sure = self.sd / math.sqrt(count), count >= ENOUGH
        self.is_modelled = False


def _count(evals: int, least: int) -> int:
    return min(max(evals // ONE_IN, least), MOST_VALUES)
