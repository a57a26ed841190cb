"""Chooses among draws near the front by the hypervolume that Gaussian processes expect of them."""

from dataclasses import dataclass, field

import numpy as np

from vineda import _core
from vineda._archive import dominance
from vineda._archive.pending import keys
from vineda._archive.rows import Rows
from vineda._problem.box import Space
from vineda._search.front import variation
from vineda._search.front.elite import objectives_of
from vineda._search.front.variation import Source
from vineda._search.strategy import Context
from vineda._search.surrogate.copula_process import Hyperparameters, _worst, normal_scores, scaled
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The processes see so many rows: the latest, and the best of the others.
MOST_ROWS, LATEST = 120, 40
# Predictions are lowered by so many standard deviations.
OPTIMISM = 1.0
# Values become logarithms of their gap to the best, plus this many median gaps.
OFFSET = 4.0
DRAWS, ROUNDS, KEPT = 16, 2, 8
SPREADS = (0.08, 0.04, 0.02)


class Process:
    """One objective. The logarithm tames outliers, and a failure counts as the worst value."""

    def __init__(
        self, name: str, settings: Hyperparameters, box: Space, x: Array, values: Array
    ) -> None:
        known = values[np.isfinite(values)]
        self._least = known.min()
        gaps = np.where(np.isfinite(values), values, known.max()) - self._least
        self._offset = OFFSET * (np.median(gaps) or gaps.max() or 1.0)
        logs = np.log1p(gaps / self._offset)
        self._mean, self._sd = logs.mean(), logs.std() or 1.0
        self._process = settings.process(name, box, x, (logs - self._mean) / self._sd, False)

    def __call__(self, x: Array) -> Array:
        means, sds = self._process.predict(x)
        logs = self._mean + self._sd * (means - OPTIMISM * sds)
        return np.asarray(self._least + self._offset * np.expm1(logs.clip(None, 50)))


@saved
@dataclass(eq=False)
class FrontSurrogate:
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters)

    def choose(self, context: Context, source: Source, n: int) -> Array:
        """Each point counts the predictions for those before it, and for the pending ones."""
        elite, box, _, _, rng = source
        variables, rows = context.domain.variables, _training_rows(context)
        x, found = scaled(rows.population.points, box), elite.scale(objectives_of(rows, context))
        found[~np.isfinite(objectives_of(rows, context))] = np.nan
        processes = [
            Process(f"objective {k}", self.hyperparameters, box, x, column)
            for k, column in enumerate(found.T)
        ]
        feasibility = self._feasibility(context, rows, box, x)

        def predicted(points: Array) -> tuple[Array, Array]:
            if variables.conditions:
                points = variables.coordinates(variables.numbers(points))
            at = scaled(points, box)
            values = np.column_stack([process(at) for process in processes])
            return values.clip(-dominance.FAR, dominance.FAR), feasibility(at)

        front, pending = elite.scaled, context.archive.awaited.points[-MOST_ROWS:]
        if len(pending):
            front = np.vstack([front, predicted(pending)[0]])
        points = context.repaired(np.vstack([way(source, DRAWS) for way in variation.WAYS]))
        values, chances = predicted(points)
        for spread in SPREADS:
            best = points[(-_merit(front, values, chances)).argsort(kind="stable")[:KEPT]]
            steps = spread * box.width * rng.standard_normal((128, box.dim))
            steps[:, box.choices] = 0.0
            new = context.repaired(
                best[rng.integers(len(best), size=128)] + steps * (rng.random(steps.shape) < 0.5)
            )
            more = predicted(new)
            points, values, chances = (
                np.vstack([points, new]),
                np.vstack([values, more[0]]),
                np.append(chances, more[1]),
            )
        seen = set(
            keys(context.archive.evaluations.numbers[-1000:]) + keys(variables.numbers(pending))
        )
        labels, chosen = keys(variables.numbers(points)), list[int]()
        for _ in range(n):
            order = (-_merit(front, values, chances)).argsort(kind="stable").tolist()
            chosen.append(k := next((k for k in order if labels[k] not in seen), order[0]))
            seen.add(labels[k])
            front = np.vstack([front, values[k]])
        return points[chosen]

    def _feasibility(self, context: Context, rows: Rows, box: Space, x: Array):
        """The chance that a point is within all limits and has values."""
        constraints = context.domain.constraints
        is_good = dominance.is_usable(objectives_of(rows, context), rows.population.violations)
        if is_good.all():
            return lambda at: np.ones(len(at))
        levels = _worst(rows.constraints, constraints) if constraints else np.full(rows.size, -1.0)
        levels[~is_good & (levels <= 0)] = np.inf
        scores = normal_scores(np.append(levels, 0.0))
        process = self.hyperparameters.process("constraint", box, x, scores[:-1], False)

        def chance(at: Array) -> Array:
            means, sds = process.predict(at)
            return _core.normal_cdf(((scores[-1] - means) / sds)[None].clip(-30))[0]

        return chance


def _merit(front: Array, values: Array, chances: Array) -> Array:
    """The gain in hypervolume. Where there is none, minus the distance behind the front."""
    merit = dominance.gains(front, values) * chances
    if np.count_nonzero(merit) < KEPT:
        lags = (values[:, None] - front[:: len(front) // 50 + 1]).min(axis=2).max(axis=1)
        merit = np.where(merit > 0, merit, -abs(lags) - (1 - chances))
    return merit


def _training_rows(context: Context) -> Rows:
    count = context.archive.count
    rows = context.archive.rows(np.arange(count))
    if count <= MOST_ROWS:
        return rows
    best = dominance.pareto_order(
        objectives_of(rows, context), rows.population.violations, MOST_ROWS - LATEST
    )
    return rows.take(np.union1d(best, np.arange(count - LATEST, count)))
