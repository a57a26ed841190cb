"""Tells when one search, between restarts, has nothing more to gain."""

import math
import statistics
from dataclasses import dataclass, field

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import IMPORTED, Rows
from vineda._problem.box import Space
from vineda._search.precision import NOISE_BAND, Precision
from vineda._search.stopping import Stopping
from vineda._search.strategy import MOST_SEEDS, Report, Task
from vineda._storage.codec import saved
from vineda._support.arrays import every

# These are relative: to the values' own size, and to the first box. A box counts for no more than
# WIDEST times the size of a variable, since people write huge limits for none.
FLAT = 1e-13
TIGHT, WIDEST = 1e-11, 1e4
# A search whose scores spread over less than this share of its gap to the incumbent won't catch up.
HOPELESS = 0.1
# It has narrowed once the spread is this share of that in the oldest generations that are kept.
NARROWED = 0.5


@saved
@dataclass
class Convergence:
    """Watches the best and the median score of recent generations.

    The score is the violation until the best point of a generation is feasible, then the value.
    """

    window: int
    patience: int
    generations: int = 0
    is_feasible: bool = False
    is_tight: bool = False
    has_seen_slope: bool = False
    bests: list[float] = field(default_factory=list)
    medians: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, task: Task) -> "Convergence":
        return cls(4 + 6 * task.space.dim // task.size, 20 + 100 * task.space.dim // task.size)

    def observe(self, task: Task, report: Report, rows: Rows) -> None:
        """Judges the population in ``report``, which ``rows`` have completed."""
        population, space, domain = report.population, task.space, task.context.domain
        is_random = not self.generations and IMPORTED not in rows.proposers
        if is_random and space in (domain.space, domain.likely):
            # Any stride through the ranks keeps the share of ties.
            seeds = population.take(slice(None, None, math.ceil(population.size / MOST_SEEDS)))
            values = dict(zip(map(bytes, seeds.points), seeds.values.tolist(), strict=True))
            report.seeds = list(filter(math.isfinite, values.values()))
        self.generations += 1
        if not self.is_feasible and population.violations[0] == 0:
            self.is_feasible, self.bests, self.medians = True, [], []
        scores = population.values if self.is_feasible else population.violations
        for series, index in ((self.bests, 0), (self.medians, (len(scores) - 1) // 2)):
            score = scores.item(index)
            series.append(math.inf if math.isnan(score) else score)
            del series[: -2 * self.patience]
        gap = abs(self.medians[-1] - self.bests[-1])
        self.has_seen_slope = self.has_seen_slope or scores.item(0) != scores.item(-1)
        precision = report.precision.with_noise(rows.noise)
        report.precision = precision = precision.resolved(gap) if self.is_feasible else precision
        self.is_tight = gap <= precision.resolution and _is_tight(population, space)
        report.has_matched = False
        if self.is_tight or self.is_flat(precision):
            is_proof = self.has_seen_slope or space is domain.space
            report.rest(population, task.context.archive.best, is_proof)

    def verdict(self, task: Task, report: Report, rules: list[Stopping], nfev: int) -> str | None:
        context, population, incumbent = task.context, report.population, task.incumbent
        if self.is_flat(report.precision) or (self.is_tight and context.limits.target is None):
            return "converged"
        if self.is_stalled:
            return "stalled"
        if incumbent is None:
            return None
        # Other searches will follow, so this one may have to make room.
        best = context.archive.best
        if nfev >= task.max_evals and not report.precision.beats(best, incumbent):
            return "spent"
        if not self.generations:
            return None
        half = population.points[: population.size // 2 if task.narrow else 0]
        if len(half) > 1 and (abs(half - half[0]) <= task.narrow * task.space.width).all():
            return "narrow"
        if any(rule(context.status(best, population)) for rule in rules):
            return "collapsed"
        _, violation, value = incumbent.key(0)
        is_comparable = self.is_feasible == (violation == 0) and violation < math.inf
        return "hopeless" if is_comparable and self.cannot_reach(violation or value) else None

    @property
    def recent(self) -> tuple[float, float]:
        """The lowest score of the last generations, and how far their medians are above it."""
        if len(self.bests) < self.window:
            return math.inf, math.inf
        low, high = min(self.bests[-self.window :]), max(self.medians[-self.window :])
        return low, 0.0 if low == high else abs(high - low)

    def is_flat(self, precision: Precision) -> bool:
        low, spread = self.recent
        if spread <= NOISE_BAND * precision.noise or spread <= FLAT * abs(low) < math.inf:
            return True
        tolerance = precision.ftol * abs(low) if self.is_feasible else 0.0
        if not spread < NOISE_BAND * tolerance < math.inf:
            return False
        # Errors as large as the tolerance keep the spread wider, but the best no longer gains.
        earlier = min(self.bests[: -2 * self.window], default=math.inf)
        return spread <= tolerance / 2 or earlier - low <= tolerance / 2

    @property
    def is_stalled(self) -> bool:
        if len(self.bests) < 2 * self.patience or self.generations % 5:
            return False
        half = self.patience
        return all(
            statistics.median_low(series[half:]) >= statistics.median_low(series[:half])
            for series in (self.bests, self.medians)
        )

    def cannot_reach(self, score: float) -> bool:
        """Whether the search lies on something clearly worse than ``score``."""
        low, spread = self.recent
        return spread < HOPELESS * (low - score)


@saved
class PatientConvergence(Convergence):
    """Gives up only once it has narrowed. On the way to a sharp peak, a tiny spread still grows."""

    def cannot_reach(self, score: float) -> bool:
        if not super().cannot_reach(score):
            return False
        earliest = max(self.medians[: self.window]) - min(self.bests[: self.window])
        return self.recent[1] <= NARROWED * earliest


def _is_tight(population: Population, space: Space) -> bool:
    half = population.points[: population.size // 2 + 1]
    # One variable of two points nearly always settles it.
    first = half.item(0, 0)
    most = TIGHT * WIDEST * min(space.width.item(0) / WIDEST, max(abs(first), 1.0))
    if abs(half.item(-1, 0) - first) > most:
        return False
    unit = np.minimum(space.width / WIDEST, np.maximum(abs(half[0]), 1.0))
    return every(abs(half - half[0]) <= TIGHT * WIDEST * unit)
