"""Chooses among draws near the front by the hypervolume that Gaussian processes expect of them."""

from dataclasses import dataclass, field

import numpy as np

from vineda import _core
from vineda._archive import dominance
from vineda._archive.pending import keys
from vineda._problem.box import Space
from vineda._search.front import variation
from vineda._search.front.elite import objectives_of
from vineda._search.front.variation import Source
from vineda._search.strategy import Context
from vineda._search.surrogate.copula_process import (
    Hyperparameters,
    normal_scores,
    scaled,
    worst_excess,
)
from vineda._storage.codec import saved
from vineda._support.checks import Array

# These were tuned as the constants of `schedule` were.
# The processes see so many rows: the latest, and the best of the others.
MOST_ROWS, LATEST = 120, 40
# Predictions are lowered by so many standard deviations.
OPTIMISM = 1.0
# Values become logarithms of their gap to the best, plus this many median gaps.
OFFSET = 4.0
# Each way draws so many candidates. Then each spread, in boxes, gives so many mutants of the best.
DRAWS, MUTANTS, PARENTS, SPREADS = 16, 128, 8, (0.2, 0.06, 0.02)
# The reference point is this many times as far as usual, so that it pays to extend a short front.
REACH = 2.0
# A value this many extents beyond the front is a penalty, and counts as a failure.
PENALTY = 1e12


class Process:
    """One objective. The logarithm tames outliers. Failures are left to the model of feasibility.

    Normal scores would lose the distances that a hypervolume is made of.
    """

    def __init__(
        self, name: str, settings: Hyperparameters, box: Space, x: Array, values: Array
    ) -> None:
        x, known = x[np.isfinite(values)], values[np.isfinite(values)]
        self._least, gaps = known.min(), known - known.min()
        self._offset = max(OFFSET * (np.median(gaps) or gaps.max() or 1.0), 1e-100)
        logs = np.log1p(gaps / self._offset)
        self._mean, self._sd = logs.mean(), logs.std() or 1.0
        self._process = settings.process(name, box, x, (logs - self._mean) / self._sd, False)

    def __call__(self, x: Array) -> Array:
        means, sds = self._process.predict(x)
        logs = self._mean + self._sd * (means - OPTIMISM * sds)
        return np.asarray(self._least + self._offset * np.expm1(logs.clip(None, 50)))


class Forecast:
    """The scaled objectives at new points, and last their chance to be feasible and have values."""

    def __init__(self, settings: Hyperparameters, context: Context, source: Source) -> None:
        self._variables, self._box, count = (
            context.domain.variables,
            source.box,
            context.archive.count,
        )
        rows, constraints = context.archive.rows(np.arange(count)), context.domain.constraints
        if count > MOST_ROWS:
            found, violations = objectives_of(rows, context), rows.population.violations
            best = dominance.pareto_order(found, violations, MOST_ROWS - LATEST)
            rows = rows.take(np.union1d(best, np.arange(count - LATEST, count)))
        x, found = scaled(rows.population.points, self._box), objectives_of(rows, context)
        ideal, span = source.elite.scale
        found = np.where(found / PENALTY - ideal / PENALTY > span, np.nan, found)
        columns = np.where(np.isfinite(found), source.elite.scale(found), np.nan).T
        self._processes = [
            Process(f"objective {k}", settings, self._box, x, column)
            for k, column in enumerate(columns)
        ]
        self._feasibility, self._limit = None, 0.0
        if not (is_good := dominance.is_usable(found, rows.population.violations)).all():
            levels = (
                worst_excess(rows.constraints, constraints)
                if constraints
                else np.full(rows.size, -1.0)
            )
            scores = normal_scores(
                np.append(np.where(~is_good & (levels <= 0), np.inf, levels), 0.0)
            )
            self._feasibility = settings.process("constraint", self._box, x, scores[:-1], False)
            self._limit = scores.item(-1)

    def __call__(self, points: Array) -> Array:
        if self._variables.conditions:
            points = self._variables.coordinates(self._variables.numbers(points))
        x, chances = scaled(points, self._box), np.ones(len(points))
        if self._feasibility:
            means, sds = self._feasibility.predict(x)
            chances = _core.normal_cdf(((self._limit - means) / sds)[None].clip(-30))[0]
        values = (
            process(x).clip(-dominance.FAR, dominance.FAR) / REACH for process in self._processes
        )
        return np.column_stack([*values, chances])


@saved
@dataclass(eq=False)
class FrontSurrogate:
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters)

    def choose(self, context: Context, source: Source, n: int) -> Array:
        """Each point counts the forecasts for those before it, and for the pending ones."""
        forecast, archive = Forecast(self.hyperparameters, context, source), context.archive
        front, pending = source.elite.scaled / REACH, archive.awaited
        if len(pending.ids):
            front = np.vstack([front, forecast(pending.points[-MOST_ROWS:])[:, :-1]])
        points = context.repaired(np.vstack([way(source, DRAWS) for way in variation.WAYS]))
        found = forecast(points)
        for spread in SPREADS:
            new = context.repaired(
                _mutants(points[_ranked(front, found)[:PARENTS]], spread, source)
            )
            points, found = np.vstack([points, new]), np.vstack([found, forecast(new)])
        seen = set(keys(archive.evaluations.numbers[-1000:]) + keys(pending.numbers))
        labels, chosen = keys(context.domain.variables.numbers(points)), list[int]()
        for _ in range(n):
            order = _ranked(front, found)
            chosen.append(best := next((k for k in order if labels[k] not in seen), order[0]))
            seen.add(labels[best])
            front = np.vstack([front, found[best, :-1]])
        return points[chosen]


def _mutants(parents: Array, spread: float, source: Source) -> Array:
    """Each moves about half of the variables that have an order."""
    box, rng = source.box, source.rng
    steps = spread * box.width * rng.standard_normal((MUTANTS, box.dim))
    steps[:, box.choices] = 0.0
    return np.asarray(
        parents[rng.integers(len(parents), size=MUTANTS)] + steps * (rng.random(steps.shape) < 0.5)
    )


def _ranked(front: Array, found: Array) -> list[int]:
    """By the expected gain in hypervolume, and where there is none by the lag behind the front."""
    values, chances = np.ascontiguousarray(found[:, :-1]), found[:, -1]
    merit = dominance.gains(front, values) * chances
    if np.count_nonzero(merit) < PARENTS:
        lags = (values[:, None] - front[:: len(front) // 50 + 1]).min(axis=2).max(axis=1)
        merit = np.where(merit > 0, merit, -abs(lags) - (1 - chances))
    return list((-merit).argsort(kind="stable").tolist())
