"""A search for one objective, run on a weighted sum of several (as in HMO-CMA-ES)."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._search.front.elite import Elite, objectives_of
from vineda._search.local.sqp.sqp import SQP
from vineda._search.strategy import Batch, Report, Strategy, Task
from vineda._support.checks import Array

# Sums are in extents of the front. The constants were tuned as those of `schedule` were.
# At most, a descent has so many gradients, and an EDA so many generations for each variable.
GRADIENTS, GENERATIONS = 40, 12
# A descent ends when so many gradients have gained less than this.
PATIENCE, LEAST_GAIN = 3, 1e-4
# An EDA ends when a generation's median sum is within NARROW of its best, or within HOPELESS times
# the gap between the EDA's best sum and the front's.
NARROW, HOPELESS = 3e-3, 0.1
# An EDA has this many times the method's population. A local one starts in this share of the box.
SIZE, LOCAL_BOX = 2, 0.3


@dataclass(eq=False)
class Scalarised(Strategy):
    """``weights`` are per unit of each objective, and ``known`` is the front's least sum."""

    task: Task
    inner: Strategy
    report: Report
    weights: Array
    known: float
    # Rows with lower ids belong to earlier searches.
    since: int
    nfev: int = 0
    # The best violation and sum at recent tells, with the evaluations up to each.
    bests: list[tuple[float, float, int]] = field(default_factory=list)
    is_resolved: bool = False

    @classmethod
    def descent(cls, task: Task, elite: Elite, shares: Array, start: Array | None) -> "Scalarised":
        """From ``start``, or else from the front's best point."""
        weights, best, known = _weighted(elite, shares)
        task = replace(task, max_evals=GRADIENTS * (len(task.space.reals) + 2))
        inner = SQP.at(task, best.points[0] if start is None else start, task.context.domain.scale)
        return cls(task, inner, inner.report, weights, known, task.context.archive.issued)

    @classmethod
    def eda(cls, task: Task, elite: Elite, shares: Array, is_local: bool) -> "Scalarised":
        """Around the front's best point, or else in the whole box."""
        (weights, best, known), box = _weighted(elite, shares), task.context.domain.likely
        size = SIZE * task.size
        task = replace(
            task, space=box, size=size, max_evals=GENERATIONS * size * (len(box.free) + 2)
        )
        if is_local:
            task = replace(task, space=box.around(best.points[0], LOCAL_BOX), start=best)
        inner = task.context.new_eda(task)
        return cls(task, inner, inner.report, weights, known, task.context.archive.issued)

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
        best = min([*self.bests[-1:], (math.inf, math.inf, 0) if is_nan else (violation, value, 0)])
        self.bests.append((*best[:2], self.nfev))
        self.is_resolved = self._has_stalled() if self.inner.is_descent else self._is_narrow()

    def verdict(self) -> str | None:
        if self.nfev >= self.task.max_evals:
            return "spent"
        return "converged" if self.is_resolved else self.inner.verdict()

    @property
    def gain(self) -> float:
        """How far it has come below the sum that was known."""
        violation, value, _ = self.bests[-1] if self.bests else (math.inf, math.inf, 0)
        return -math.inf if violation else self.known - value

    def shape(self) -> Array | None:
        """Scaled so that its widest variable spreads over one box."""
        if (shape := self.inner.shape()) is None:
            return None
        box = self.task.context.domain.likely
        widest = np.linalg.norm(shape[box.free] / box.width[box.free, None], axis=1).max()
        return shape / widest if 0 < widest < np.inf else None

    def _has_stalled(self) -> bool:
        """Under constraints, SQP's steps are slightly infeasible until it converges."""
        since = self.nfev - PATIENCE * (len(self.task.space.reals) + 2)
        while len(self.bests) > 1 and self.bests[1][2] <= since:
            del self.bests[0]
        first, last = self.bests[0], self.bests[-1]
        can_tell = first[2] <= since and not self.task.context.domain.constraints
        return can_tell and first[1] - last[1] < LEAST_GAIN

    def _is_narrow(self) -> bool:
        del self.bests[:-1]
        _, values, violations = self.inner.report.population
        if len(values) < self.task.size // 2 or violations[middle := len(values) // 2]:
            return False
        return values.item(middle) - values.item(0) < max(NARROW, -HOPELESS * self.gain)


def _weighted(elite: Elite, shares: Array) -> tuple[Array, Population, float]:
    """The weights, the point that is best by them, and its sum."""
    best = int((elite.scaled @ shares).argmin()) if elite.count else 0
    weights = shares / elite.scale.span
    with np.errstate(all="ignore"):
        known = float(elite.objectives[best] @ weights) if elite.count else math.inf
    return weights, elite.population.take(slice(best, best + 1)), known
