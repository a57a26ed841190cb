"""The rows that a search for a front builds on, and how fast their hypervolume grows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vineda import _core
from vineda._archive import dominance
from vineda._archive.dominance import Scale
from vineda._archive.front_archive import FrontArchive
from vineda._archive.population import Population
from vineda._archive.rows import Rows
from vineda._problem.variables import Index
from vineda._search.strategy import Context
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The most points of the front, with two, three and more objectives. They bound the time of a step.
MOST_POINTS = {2: 2000, 3: 200}
MOST_POINTS_BEYOND = 100
# A front with fewer points than this is followed by the next best rows.
FEWEST = 16


def objectives_of(rows: Rows, context: Context) -> Array:
    assert isinstance(context.archive, FrontArchive)
    return context.archive.objectives(rows)


@saved
@dataclass(frozen=True, eq=False)
class Elite:
    """The first ``count`` rows are the front, by rising first objective."""

    points: Array
    objectives: Array
    violations: Array
    count: int = 0
    # What each of the latest rows added to the hypervolume, where the front spans the unit cube.
    gains: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def empty(cls, dim: int) -> "Elite":
        return cls(np.empty((0, dim)), np.empty((0, 0)), np.empty(0))

    @property
    def size(self) -> int:
        return len(self.points)

    @property
    def has_lead(self) -> bool:
        """Whether some row is on a front, or shows how far it is from being feasible."""
        return bool(self.count or (self.size and 0 < self.violations[0] < np.inf))

    @property
    def population(self) -> Population:
        """Its values are those of the first objective."""
        values = self.objectives[:, 0] if self.objectives.size else np.full(self.size, np.nan)
        return Population(self.points, values, self.violations)

    @cached_property
    def scale(self) -> Scale:
        """Until some row is feasible, those with finite objectives stand in for the front."""
        first = self.objectives[:FEWEST]
        first = first[np.isfinite(first).all(axis=1)]
        if self.count:
            return Scale.of(self.objectives[: self.count], first)
        return Scale.of(first if len(first) else np.zeros((1, first.shape[1])))

    @cached_property
    def scaled(self) -> Array:
        return self.scale(self.objectives[: self.count])

    @cached_property
    def _cumulative_chances(self) -> Array:
        """By contribution, as in UP-MO-CMA-ES. A small front leaves a share to the next rows."""
        weights = 0.5 ** (np.arange(self.size) / 2) / self.size
        if self.count:
            shares = np.sqrt(dominance.contributions(self.scaled).clip(0)) + 1e-300
            weights[: self.count] = shares / shares.sum()
        return np.cumsum(weights)

    def parents(self, n: int, rng: np.random.Generator) -> Index:
        chances = self._cumulative_chances
        return np.asarray(chances.searchsorted(chances[-1] * rng.random(n)))

    def merged(self, points: Array, objectives: Array, violations: Array) -> "Elite":
        width = objectives.shape[1]
        old = self.objectives if self.objectives.size else np.full((self.size, width), np.nan)
        points, objectives = np.vstack([self.points, points]), np.vstack([old, objectives])
        violations = np.append(self.violations, violations)
        front = good = np.flatnonzero(dominance.is_usable(objectives, violations))
        gains = np.zeros(len(points) - self.size)
        if len(good):
            front = good[_core.non_dominated(objectives[good], self.count)]
        if (front >= self.size).any():
            scale, new = Scale.of(objectives[front], objectives[good]), good[good >= self.size]
            before, after = scale(old[: self.count]), scale(objectives[new])
            gains[new - self.size] = dominance.gains(before, after, in_turn=True)
        most = MOST_POINTS.get(width, MOST_POINTS_BEYOND)
        if len(front) > most and self.count > most // 2:
            # Thinning takes quadratic time, so a well filled front admits only the largest gains.
            merits = np.append(np.full(self.size, np.inf), gains)[front]
            front = front[np.sort((-merits).argsort(kind="stable")[: most + most // 5])]
        # Thinning by a tenth at once spreads its cost.
        if len(front) > most:
            front = front[dominance.thinned(objectives[front], most - most // 10)]
        kept = front
        if len(front) < FEWEST:
            order = dominance.pareto_order(objectives, violations, FEWEST)
            kept = np.append(front, order[len(front) :])
        return Elite(points[kept], objectives[kept], violations[kept], len(front), gains)
