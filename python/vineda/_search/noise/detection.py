"""Finds out whether the objective is noisy."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda._archive.rows import CALLER, Ids, Rows
from vineda._search.noise.estimator import Estimator
from vineda._search.noise.repeats import Repeats, without_repeats
from vineda._search.strategy import Batch, Noise, Report, Snapshot, Strategy, Task
from vineda._support.checks import Array

# Repeats that differ by less than this share are the same. Noise below the second share of the
# values is jitter, which only limits the precision of the usual search.
ROUNDING, JITTER = 1e-14, 1e-6
# The repeats that measure noise, and those that tell a sure win from a coin flip. Idle workers get
# a few spare ones.
MEASURING, FLIPS, SPARES = 4, 8, 4
# Under jitter, the best of many draws is lucky by up to this many standard deviations.
LUCK = 4
# Beside a search that tolerates noise, the first check waits for so many evaluations.
LATE_CHECK = 30


@dataclass(eq=False)
class NoiseDetection(Strategy):
    """Repeats the best point at the start, whenever the run has grown fourfold, and at the end.

    If that shows more than jitter, an `Estimator` takes the place of the inner strategy.
    """

    task: Task
    restarts: object
    inner: Strategy
    report: Report
    check: Repeats | None = None
    needed: int = 0
    due: int = 1
    # The standard deviation of the jitter, and the size of the value at the last check.
    sd: float = 0.0
    level: float = 0.0
    # The point that last kept its value, and whether the run's end waits for another to do so.
    confirmed: bytes = b""
    wants_confirmation: bool = False
    # Up to three of the values seen, how many were seen, and the highest.
    distinct: list[float] = field(default_factory=list)
    seen: int = 0
    highest: float = -math.inf
    has_flipped: bool = False

    def batch(self) -> int:
        unsent = self.check.unsent if self.check else 0
        return (unsent or 1) if self._is_confirming else unsent + self.inner.batch()

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        if self.check and self._is_confirming and not self.check.unsent:
            # The run waits for this, so any of a few will do.
            self.check.unsent = max(self.needed + SPARES - self.check.back - len(self.check.out), 0)
        if self.check and self.check.unsent:
            return self.check.send(ids)
        return self.inner.ask(ids, rng)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        if isinstance(self.inner, Estimator):
            self.inner.tell(rows, rng)
            self.report = self.inner.report
            return
        if self.check:
            self.check.fill(rows, self.task.context.archive)
        if (new := without_repeats(rows)).size:
            self._note(new.population.values)
            self.inner.tell(new._replace(noise=self.sd) if self.sd else new, rng)
        if self.check and (self.check.is_complete or self.check.back >= self.needed):
            self._judge(self.check)
        if not isinstance(self.inner, Estimator):
            self._plan()

    def verdict(self) -> str | None:
        return self.inner.verdict()

    def snapshot(self) -> Snapshot:
        return self.inner.snapshot()

    def noise(self) -> Noise:
        if not (self.sd or self.wants_confirmation):
            return self.inner.noise()
        return Noise(self.sd > 0, self.sd, self.sd, LUCK * self.sd, self._is_confirming)

    @property
    def _is_at_target(self) -> bool:
        """A point that the caller has just told is taken at its word."""
        limits, archive = self.task.context.limits, self.task.context.archive
        return (
            limits.is_reached(archive.best, LUCK * self.sd)
            and archive.leader.proposers[0] != CALLER
        )

    @property
    def _is_final(self) -> bool:
        context = self.task.context
        return (self._is_at_target or context.archive.is_exhausted) and context.remaining > 0

    @property
    def _is_confirming(self) -> bool:
        """A run may resume with other limits."""
        return self.wants_confirmation and self._is_final

    def _note(self, values: Array) -> None:
        if len(self.distinct) < 3 or self.seen < 100 or self.sd:
            finite = list(filter(math.isfinite, values.tolist()))
            self.highest, self.seen = max([self.highest, *finite]), self.seen + len(finite)
            self.distinct = sorted({*self.distinct, *finite})[:3]

    def _plan(self) -> None:
        archive = self.task.context.archive
        best, is_final = archive.best, self._is_final
        point, value = best.points[0], best.values.item(0)
        can_repeat = math.isfinite(value) and (archive.returned >= 0 or is_final)
        is_confirming = can_repeat and is_final and point.tobytes() != self.confirmed
        self.wants_confirmation = is_confirming
        if self.check or not can_repeat:
            return
        # Two values among many, or a whole number alone, may be a game of chance.
        is_coin = len(self.distinct) == 2 and (self.seen > 3 or is_confirming)
        is_coin |= len(self.distinct) == 1 and is_confirming and value.is_integer()
        is_coin &= not self.has_flipped or (is_confirming and self._is_at_target)
        # Jitter may shrink with the value.
        has_shrunk = self.sd and 100 * max(abs(value), self.sd) < self.level
        due = max(self.due, LATE_CHECK * self.report.tolerates_noise)
        if is_confirming or is_coin or has_shrunk or archive.nfev >= due:
            # A count can repeat by chance.
            is_count = value.is_integer() and not self.has_flipped
            is_count &= self._is_at_target or self.due == 1
            self.needed = MEASURING if self.sd else FLIPS if is_coin else 1 + is_count
            # A given value may have been rounded, which must not pass for noise.
            self.needed += archive.is_best_given
            self.check = Repeats(point, self.needed, [] if archive.is_best_given else [value])
            self.due, self.has_flipped = 4 * max(archive.nfev, 8), self.has_flipped or is_coin

    def _judge(self, check: Repeats) -> None:
        context, self.check = self.task.context, None
        self.level, sd = abs(check.mean), check.sd
        if not check.back:
            return
        if sd <= ROUNDING * self.level and not self.sd:
            self.confirmed = check.point.tobytes()
        elif check.back < MEASURING and context.remaining > 2 * MEASURING:
            self.check, self.needed, check.unsent = check, MEASURING, MEASURING - check.back
        elif sd <= JITTER * min(self._spread(), max(self.level, 1.0)):
            self.confirmed, self.due, self.sd = check.point.tobytes(), 2 * context.archive.nfev, sd
        else:
            self.inner = Estimator.begin(self.task, self.restarts, check)
            self.inner.report, self.sd, self.wants_confirmation = self.report, 0.0, False

    def _spread(self) -> float:
        """How far the values differ. Early on, their size stands in for that."""
        archive = self.task.context.archive
        spread = self.highest - archive.best.values.item(0)
        is_early = archive.nfev < 20 * (self.task.space.dim + 2)
        return max(spread, self.level) if is_early else spread
