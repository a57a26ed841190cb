"""Finds out whether the objective is noisy."""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda._optimize.parts.noise.estimator import Estimator
from vineda._optimize.parts.noise.repeats import Repeats, without_repeats
from vineda._optimize.population import FOREIGN, Told
from vineda._optimize.proposer import Proposer, Snapshot
from vineda._optimize.run import Run
from vineda._support.checks import Array

# Repeats that differ by less than this share are the same. Noise below the second share of the
# values is jitter, which only limits the precision of the usual search.
ROUNDING, JITTER = 1e-14, 1e-6
# The repeats that measure noise, and those that tell a sure win from a coin flip. Idle workers get
# a few spare ones.
MEASURING, FLIPS, SPARES = 4, 8, 4


@dataclass(eq=False)
class NoiseWatch(Proposer):
    """Repeats the best point at the start, whenever the run has grown fourfold, and at the end.

    If that shows more than jitter, an `Estimator` takes the place of the inner proposer.
    """

    run: Run
    size: int
    inner: Proposer
    check: Repeats | None = None
    needed: int = 0
    due: int = 1
    # The size of the value at the last check, and the point that last kept its value.
    level: float = 0.0
    confirmed: bytes = b""
    # Up to three of the values seen, how many were seen, and the highest.
    distinct: list[float] = field(default_factory=list)
    seen: int = 0
    highest: float = -math.inf
    has_flipped: bool = False

    def batch(self) -> int:
        unsent = self.check.unsent if self.check else 0
        return (unsent or 1) if self.run.is_confirming else unsent + self.inner.batch()

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        if self.check and self.run.is_confirming and not self.check.unsent:
            # The run waits for this, so any of a few will do.
            self.check.unsent = max(self.needed + SPARES - self.check.back - len(self.check.out), 0)
        if self.check and self.check.unsent:
            return self.check.send(n, self.run)
        return self.inner.propose(n, rng)

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        if self.run.is_averaging:
            return self.inner.observe(told, rng)
        if self.check:
            self.check.fill(told, self.run)
        if (new := without_repeats(told, self.run)).population.size:
            self._note(new.population.values)
            self.inner.observe(new, rng)
        if self.check and (self.check.is_complete or self.check.back >= self.needed):
            self._judge(self.check)
        if not self.run.is_averaging:
            self._plan(is_own=told.tickets[0] != FOREIGN)

    def verdict(self) -> str | None:
        return self.inner.verdict()

    def snapshot(self) -> Snapshot:
        return self.inner.snapshot()

    def _note(self, values: Array) -> None:
        if len(self.distinct) < 3 or self.seen < 100 or self.run.noise:
            finite = list(filter(math.isfinite, values.tolist()))
            self.highest, self.seen = max([self.highest, *finite]), self.seen + len(finite)
            self.distinct = sorted({*self.distinct, *finite})[:3]

    def _plan(self, is_own: bool) -> None:
        """A caller's own point is taken at its word."""
        run, point, value = self.run, self.run.best.points[0], self.run.best.values.item(0)
        is_at_target = run.limits.is_reached(run.best, run.doubt) and (is_own or run.is_confirming)
        is_final = is_at_target or run.ending == "exhausted"
        is_finite = math.isfinite(value)
        run.is_confirming = bool(
            is_final and is_finite and run.remaining and point.tobytes() != self.confirmed
        )
        if self.check or not is_finite:
            return
        # Two values among many, or a whole number alone, may be a game of chance.
        is_coin = len(self.distinct) == 2 and (self.seen > 3 or run.is_confirming)
        is_coin |= len(self.distinct) == 1 and run.is_confirming and value.is_integer()
        is_coin &= not self.has_flipped or (is_at_target and run.is_confirming)
        # Jitter may shrink with the value.
        has_shrunk = run.noise and 100 * max(abs(value), run.noise) < self.level
        if run.is_confirming or is_coin or has_shrunk or run.nfev >= self.due:
            # A count can repeat by chance.
            is_count = (
                value.is_integer() and not self.has_flipped and (is_at_target or self.due == 1)
            )
            count = MEASURING if run.noise else FLIPS if is_coin else 1 + is_count
            self.check, self.due = Repeats(point, count, [value]), 4 * max(run.nfev, 8)
            self.needed, self.has_flipped = count, self.has_flipped or is_coin

    def _judge(self, check: Repeats) -> None:
        run, self.check = self.run, None
        self.level, sd = abs(check.mean), check.sd
        if not check.back:
            return
        if sd <= ROUNDING * self.level and not run.noise:
            self.confirmed = check.point.tobytes()
        elif check.back < MEASURING and run.remaining > 2 * MEASURING:
            self.check, self.needed, check.unsent = check, MEASURING, MEASURING - check.back
        elif sd <= JITTER * min(self._spread(), max(self.level, 1.0)):
            self.confirmed, self.due = check.point.tobytes(), 2 * run.nfev
            run.is_noisy, run.noise = True, sd
            # The best of many draws is lucky by a few standard deviations.
            run.standard_error, run.doubt = sd, 4 * sd
        else:
            # The first value is the one that the point was chosen for.
            run.noise, check.values = sd, check.values[1:]
            self.inner = Estimator.begin(run, self.size, check)

    def _spread(self) -> float:
        """How far the values differ. Early on, their size stands in for that."""
        run = self.run
        spread = self.highest - run.best.values.item(0)
        return max(spread, self.level) if run.nfev < 20 * (run.domain.space.dim + 2) else spread
