"""Under noise, a run reports only what it has measured."""

import math
from dataclasses import dataclass

import numpy as np

from vineda._optimize.parts.noise.contest import Contest
from vineda._optimize.parts.noise.repeats import Repeats
from vineda._optimize.population import Population, Told
from vineda._optimize.proposer import Proposer, Snapshot
from vineda._optimize.run import Run
from vineda._support.checks import Array

# A target counts as reached if a mean of enough values is this many standard errors beyond it.
SURE, ENOUGH = 3.5, 12
# A measurement takes one in so many of the evaluations so far, whenever they have grown by GROWTH.
ONE_IN, GROWTH, MOST_VALUES = 64, 1.4, 1000
# The last one takes at least these many, unless that is over a tenth of the budget.
LAST_VALUES = 20


@dataclass(eq=False)
class Estimator(Proposer):
    """Now and then, and with the last evaluations, measures the point that the search recommends.

    These values play no part in choosing the point, so their mean is unbiased.
    """

    run: Run
    contest: Contest
    due: int
    repeats: Repeats | None = None
    # Whether the budget, or else the search, has come to its end and the measurement is the last.
    is_last: bool = False
    is_closing: bool = False
    # When the target may be tested next, and with how many values.
    next_test: int = 0
    test_size: int = ENOUGH

    @classmethod
    def begin(cls, run: Run, size: int, known: Repeats | None) -> "Estimator":
        """Starts from the point whose repeats showed the noise, or else from ``x0``."""
        run.is_noisy = run.is_averaging = True
        run.is_confirming, run.has_converged, run.doubt = False, False, math.inf
        run.ending = None if run.ending == "exhausted" else run.ending
        size, x0 = size if run.method.population else 2 * size, run.domain.x0
        start = run.best if known else run.best._replace(points=x0[:1]) if len(x0) else None
        estimator = cls(run, Contest.begin(run, size, start), due=2 * size)
        if known:
            estimator._report(known)
        return estimator

    def batch(self) -> int:
        if self.repeats and self.repeats.unsent:
            return self.repeats.unsent
        return max(min(self.contest.batch(), self.run.remaining - self._reserve), 1)

    def propose(self, n: int, rng: np.random.Generator) -> Array:
        if self.repeats and self.is_last:
            self.repeats.unsent = max(self.repeats.unsent, n)
        if self.repeats and self.repeats.unsent:
            return self.repeats.send(n, self.run)
        return self.contest.propose(n, rng)

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        run, repeats = self.run, self.repeats
        if repeats:
            repeats.fill(told, run)
            if repeats.is_complete or (self.is_last and repeats.back > 1):
                self._report(repeats)
                self.repeats = repeats if self.is_last else None
        self.contest.observe(told, rng)
        run.has_converged = self.contest.has_converged
        self._plan()

    def verdict(self) -> str | None:
        return self.contest.verdict() if self.is_closing and not self.repeats else None

    def snapshot(self) -> Snapshot:
        return self.contest.snapshot()

    @property
    def _reserve(self) -> int:
        budget = self.run.limits.max_evals
        count = _count(budget or self.run.nfev, LAST_VALUES)
        return min(count, max(budget // 10, 2)) if budget else count

    def _plan(self) -> None:
        run, was_last = self.run, self.is_last
        self.is_last = run.remaining <= self._reserve or run.nit + 1 == run.limits.max_generations
        if self.is_last != was_last:
            # A run that resumes with a larger budget goes back to its search.
            self.repeats = None
            if self.is_last:
                self._measure(min(run.remaining, self._reserve))
        if self.repeats:
            return
        was_closing, self.is_closing = self.is_closing, self.contest.verdict() is not None
        if self.is_closing and not was_closing:
            self._measure(_count(run.nfev, LAST_VALUES))
        elif self._seems_at_target():
            self._measure(self.test_size)
            self.next_test = run.nfev + 4 * self.test_size
            self.test_size = min(math.ceil(1.5 * self.test_size), run.nfev // 4 + ENOUGH)
        elif run.nfev >= self.due:
            self._measure(_count(run.nfev, 4))

    def _seems_at_target(self) -> bool:
        target = self.run.limits.target
        if target is None or self.run.nfev < self.next_test:
            return False
        recent = self.contest.leader.recent[-8:]
        return len(recent) > 3 and sum(recent) / len(recent) <= target

    def _measure(self, count: int) -> None:
        run, point = self.run, self.contest.leader.answer()
        if point is None and not run.is_blind:
            point = run.answer.points[0]
        if point is not None:
            self.repeats, self.due = Repeats(point, count), math.ceil(GROWTH * run.nfev)

    def _report(self, repeats: Repeats) -> None:
        run, count = self.run, len(repeats.values)
        if not count or (repeats.violation and run.estimate and not run.estimate.violations[0]):
            return
        # One value, or a streak of wins, does not show that the noise has gone.
        run.noise = repeats.sd or run.noise * (count < 2 or repeats.mean.is_integer())
        mean, violation = np.array([[repeats.mean], [repeats.violation]])
        run.estimate = Population(repeats.point[None], mean, violation)
        run.standard_error = run.noise / math.sqrt(count)
        run.doubt = SURE * run.standard_error if count >= ENOUGH else math.inf


def _count(evals: int, least: int) -> int:
    return min(max(evals // ONE_IN, least), MOST_VALUES)
