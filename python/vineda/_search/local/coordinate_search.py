"""Coordinate search, which escapes the optima of separable terms by redrawing one variable.

All points share one base, so those that differ in the same variable rank that variable's values.
Its margin has a kernel on each gap between neighbouring values, as wide as the gap. Wide gaps
between good values get the mass, much as in the STEP method (Swarzberg, Seront and Bersini, 1994).
"""

from dataclasses import dataclass

import numpy as np

from vineda._archive.population import Population
from vineda._search.proposer import Proposer, Told
from vineda._search.strategy import Task
from vineda._support.checks import Array


@dataclass(eq=False)
class CoordinateSearch(Proposer):
    """``tried`` has one (variable, value) row per point, best first."""

    task: Task
    base: Array
    tried: Population
    nfev: int = 0

    reach, converges = 0.0, False

    @classmethod
    def start(cls, task: Task) -> "CoordinateSearch":
        assert task.start is not None
        base, free = task.start.points[0], task.space.free
        rows = np.column_stack([free, base[free]])
        return cls(task, base, Population(rows, *(c.repeat(len(rows)) for c in task.start[1:])))

    def propose(self, n: int, rng: np.random.Generator) -> Array:
        free, (variables, values) = self.task.space.free, self.tried.points.T
        order = np.argsort(variables, kind="stable")
        columns = np.split(values[order], np.searchsorted(variables[order], free[1:]))
        points, first = np.tile(self.base, (n, 1)), rng.integers(len(free))
        for row in range(min(n, len(free))):
            k = (first + row) % len(free)
            cells = points[row :: len(free), free[k]]
            cells[:] = self._draw(columns[k], free[k], len(cells), rng)
        if n > len(free):
            points[-1] = self.base
            points[-1, free] = [ranked[0] for ranked in columns]
        return points

    def _draw(self, ranked: Array, variable: int, n: int, rng: np.random.Generator) -> Array:
        values, ranks = np.unique(ranked, return_index=True)
        low, high = self.task.space.init_lower[variable], self.task.space.init_upper[variable]
        edges = np.concatenate([[min(low, values[0])], values, [max(high, values[-1])]])
        ranks = np.concatenate([ranks[:1], ranks, ranks[-1:]])
        gaps = edges[1:] - edges[:-1]
        mass = gaps / (1 + ranks[1:] + ranks[:-1]) * rng.lognormal(0, 0.3, len(gaps))
        chosen = (-mass).argsort().take(np.arange(n), mode="wrap")
        drawn: Array = edges[chosen] + gaps[chosen] * rng.beta(4, 4, n)
        return drawn

    def is_ready(self, told: Population, size: int) -> bool:
        return True

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        population = told.population
        self.nfev += population.size
        differs = population.points != self.base
        is_single = differs.sum(axis=1) == 1
        new, variables = population.take(is_single), differs[is_single].argmax(axis=1)
        rows = np.column_stack([variables, new.points[np.arange(new.size), variables]])
        self.tried = self.tried.merged(new._replace(points=rows))

    def verdict(self) -> str | None:
        return "spent" if self.nfev >= self.task.max_evals else None
