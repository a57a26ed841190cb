"""Any EDA on several objectives: its generations are the survivors by Pareto rank."""

from dataclasses import dataclass

import numpy as np

from vineda._archive.dominance import pareto_order
from vineda._archive.population import Population
from vineda._archive.rows import CALLER, UNASKED, Ids, Rows
from vineda._search.front.elite import Elite, objectives_of
from vineda._search.front.progress import Progress
from vineda._search.proposer import Proposer
from vineda._search.schedule.adapters import AsProposer
from vineda._search.strategy import Batch, Report, Snapshot, Strategy, Task


@dataclass(frozen=True)
class ParetoRanking:
    """Ranking: old and new points compete by front and then by hypervolume contribution."""

    def start(self, task: Task) -> Proposer:
        eda, elite = task.context.new_eda(task), Elite.empty(task.space.dim)
        return AsProposer(task.context, RankedEDA(task, eda, elite, Progress(), Report.of(task)))


@dataclass(eq=False)
class RankedEDA(Strategy):
    """The EDA sees each survivor's place in the ranking as its value."""

    task: Task
    eda: Strategy
    elite: Elite
    progress: Progress
    report: Report
    # The survivors, and the number of new rows that have joined them since.
    pool: Rows | None = None
    waiting: int = 0

    def batch(self) -> int:
        return max(self.task.size - self.waiting, 1)

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        return self.eda.ask(ids, rng)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        context, (points, _, violations) = self.task.context, rows.population
        self.elite = self.elite.merged(points, objectives_of(rows, context), violations)
        self.progress.observe(self.elite, context, self.report)
        self.pool = pool = self.pool.merged(rows) if self.pool else rows
        self.waiting += rows.size
        if self.waiting < self.task.size:
            return
        order = pareto_order(
            objectives_of(pool, context), pool.population.violations, self.task.size
        )
        self.pool, self.waiting, size = pool.take(order), 0, len(order)
        ranked = Population(pool.population.points[order], np.arange(float(size)), np.zeros(size))
        ids, proposers = np.full(size, UNASKED), np.full(size, CALLER)
        self.eda.tell(Rows(ids, proposers, ranked, np.empty((size, 0))), rng)

    def verdict(self) -> str | None:
        return self.progress.verdict

    def snapshot(self) -> Snapshot:
        return self.eda.snapshot()
