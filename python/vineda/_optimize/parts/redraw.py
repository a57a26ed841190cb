"""Redraws one variable of the best point at a time, which escapes the optima of separable terms.

All points share one base, so those that differ in the same variable rank that variable's values.
Its margin has a kernel on each gap between neighbouring values, as wide as the gap. Wide gaps
between good values get the mass, much as in the STEP method (Swarzberg, Seront and Bersini, 1994).
"""

from typing import Any

import numpy as np

from vineda._optimize.population import Population
from vineda._optimize.space import Space
from vineda._support.checks import Array


class Redrawer:
    """A `Learner`. Its archive has one (variable, value) row per point, best first."""

    reach = 0.0

    def __init__(self, base: Population, space: Space) -> None:
        self._base, self._space = base.points[0], space
        rows = np.column_stack([space.free, self._base[space.free]])
        self._archive = Population(rows, *(column.repeat(len(rows)) for column in base[1:]))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        free, (variables, values) = self._space.free, self._archive.points.T
        order = np.argsort(variables, kind="stable")
        tried = np.split(values[order], np.searchsorted(variables[order], free[1:]))
        points, first = np.tile(self._base, (n, 1)), rng.integers(len(free))
        for row in range(min(n, len(free))):
            k = (first + row) % len(free)
            cells = points[row :: len(free), free[k]]
            cells[:] = self._draw(tried[k], free[k], len(cells), rng)
        if n > len(free):
            points[-1] = self._base
            points[-1, free] = [ranked[0] for ranked in tried]
        return points

    def _draw(self, ranked: Array, variable: int, n: int, rng: np.random.Generator) -> Array:
        values, ranks = np.unique(ranked, return_index=True)
        low, high = self._space.init_lower[variable], self._space.init_upper[variable]
        edges = np.concatenate([[min(low, values[0])], values, [max(high, values[-1])]])
        ranks = np.concatenate([ranks[:1], ranks, ranks[-1:]])
        gaps = np.diff(edges)
        mass = gaps / (1 + ranks[1:] + ranks[:-1]) * rng.lognormal(0, 0.3, len(gaps))
        chosen = np.resize(np.argsort(-mass)[:n], n)
        drawn: Array = edges[chosen] + gaps[chosen] * rng.beta(4, 4, n)
        return drawn

    def has_enough(self, told: Population, size: int) -> bool:
        return True

    def update(
        self, population: Population, selected: Population, rng: np.random.Generator
    ) -> None:
        differs = population.points != self._base
        is_single = differs.sum(axis=1) == 1
        new, variables = population.take(is_single), differs[is_single].argmax(axis=1)
        rows = np.column_stack([variables, new.points[np.arange(new.size), variables]])
        self._archive = self._archive.merged(new._replace(points=rows))

    def snapshot(self) -> None:
        return None

    def state(self) -> dict[str, Any]:
        return {"archive": self._archive}

    def restore(self, state: dict[str, Any]) -> None:
        self._archive = Population(*state["archive"])
