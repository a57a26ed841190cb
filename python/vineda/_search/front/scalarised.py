"""A search for one objective, run on a weighted sum of several (as in HMO-CMA-ES)."""

from dataclasses import dataclass, field, replace

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._search.front.elite import Elite, objectives_of
from vineda._search.local.sqp.sqp import SQP
from vineda._search.strategy import Batch, Report, Strategy, Task
from vineda._support.checks import Array

# A descent has so many gradients, and an EDA so many generations for each variable.
GRADIENTS, GENERATIONS = 40, 12
# A descent ends after so many gradients, and an EDA's generation, within this much of the front's
# extent.
PATIENCE, RESOLUTION = 3, 1e-3
NARROW, HOPELESS = 3e-3, 0.1


@dataclass(eq=False)
class Scalarised(Strategy):
    """``weights`` are per unit of each objective, and sum to 1 over the extent of the front."""

    task: Task
    inner: Strategy
    weights: Array
    report: Report
    # The lowest id that can be its own.
    since: int
    # The sum at its start.
    first: float
    nfev: int = 0
    # The best violation and sum at each tell, with the evaluations up to it.
    bests: list[tuple[float, float, int]] = field(default_factory=list)
    is_resolved: bool = False

    @classmethod
    def descent(cls, task: Task, elite: Elite, shares: Array) -> "Scalarised":
        weights, start, first = _start(elite, shares)
        task = replace(task, max_evals=GRADIENTS * (len(task.space.reals) + 2))
        inner = SQP.at(task, start.points[0], task.context.domain.scale)
        return cls(task, inner, weights, inner.report, task.context.archive.issued, first)

    @classmethod
    def eda(cls, task: Task, elite: Elite, shares: Array, width: float, size: int) -> "Scalarised":
        """It starts in a box of ``width`` times the first one's size."""
        weights, start, first = _start(elite, shares)
        space = task.context.domain.likely.around(start.points[0], width)
        most = GENERATIONS * size * (len(space.free) + 2)
        task = replace(task, space=space, size=size, start=start, max_evals=most)
        inner = task.context.new_eda(task)
        return cls(task, inner, weights, inner.report, task.context.archive.issued, first)

    def batch(self) -> int:
        return self.inner.batch()

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        return self.inner.ask(ids, rng)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        if not (rows := rows.where(rows.ids >= self.since)).size:
            return
        points, values, violations = rows.population
        with np.errstate(all="ignore"):
            sums = objectives_of(rows, self.task.context) @ self.weights
        # Without a sum, a row ranks as one without a value does.
        sums = np.where(np.isfinite(sums), sums, np.where(values == np.inf, np.inf, np.nan))
        rows = rows._replace(
            population=Population(points, sums, violations), residuals=None
        ).ranked()
        self.inner.tell(rows, rng)
        self.nfev += rows.size
        is_nan, violation, value = rows.population.key(0)
        best = min([*self.bests[-1:], (np.inf, np.inf, 0) if is_nan else (violation, value, 0)])
        self.bests.append((*best[:2], self.nfev))
        self.is_resolved = self._has_stalled() if self.inner.is_descent else self._is_narrow()

    def verdict(self) -> str | None:
        if self.nfev >= self.task.max_evals:
            return "spent"
        return "converged" if self.is_resolved else self.inner.verdict()

    @property
    def gain(self) -> float:
        """How far it has come below the sum at its start, in extents of the front."""
        violation, value, _ = self.bests[-1] if self.bests else (np.inf, np.inf, 0)
        return -np.inf if violation else self.first - value

    def shape(self) -> Array | None:
        """Scaled so that its widest variable spreads over one box."""
        if (shape := self.inner.shape()) is None:
            return None
        box = self.task.context.domain.likely
        widest = np.linalg.norm(shape[box.free] / box.width[box.free, None], axis=1).max()
        return shape / widest if 0 < widest < np.inf else None

    def _has_stalled(self) -> bool:
        window = PATIENCE * (len(self.task.space.reals) + 2)
        while len(self.bests) > 1 and self.bests[1][2] <= self.nfev - window:
            del self.bests[0]
        first, last = self.bests[0], self.bests[-1]
        is_full = first[2] <= self.nfev - window and not first[0]
        # Under constraints, SQP's steps are slightly infeasible until it converges.
        return (
            is_full
            and first[1] - last[1] < RESOLUTION / 10
            and not self.task.context.domain.constraints
        )

    def _is_narrow(self) -> bool:
        del self.bests[:-1]
        _, values, violations = self.inner.report.population
        if len(values) < self.task.size // 2 or violations[middle := len(values) // 2]:
            return False
        return values.item(middle) - values.item(0) < max(NARROW, -HOPELESS * self.gain)


def _start(elite: Elite, shares: Array) -> tuple[Array, Population, float]:
    """The weights, the point that is best by them, and its sum."""
    best, weights = int((elite.scaled @ shares).argmin()), shares / elite.scale.span
    return weights, elite.population.take(slice(best, best + 1)), float(elite.objectives[best] @ weights)
