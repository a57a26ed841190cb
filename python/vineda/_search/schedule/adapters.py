"""``restarts`` may be a user's `Proposer`, and that may in turn wrap one of ours."""

from dataclasses import dataclass, field

import numpy as np

from vineda._archive.rows import CALLER, Ids, Rows
from vineda._search.proposer import Proposer, Told, drawn
from vineda._search.seeding import uniform
from vineda._search.strategy import Batch, Context, Report, Snapshot, Strategy, Task
from vineda._support.checks import Array


@dataclass(eq=False)
class AsProposer(Proposer):
    context: Context
    strategy: Strategy
    # `Told` has no place for the proposer of each id.
    proposers: dict[int, int] = field(default_factory=dict)

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        if not (batch := self.strategy.ask(ids := self.context.archive.upcoming(n), rng)):
            return None
        self.proposers.update(dict.fromkeys(ids.tolist(), batch.proposer))
        return batch.points

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        proposers = np.array([self.proposers.pop(i, CALLER) for i in told.tickets.tolist()])
        self.strategy.tell(Rows(told.tickets, proposers, told.population, told.constraints), rng)

    def batch(self) -> int:
        return self.strategy.batch()

    def verdict(self) -> str | None:
        return self.strategy.verdict()

    def snapshot(self) -> Snapshot:
        return self.strategy.snapshot()


@dataclass(eq=False)
class AsStrategy(Strategy):
    context: Context
    proposer: Proposer
    report: Report

    @classmethod
    def of(cls, task: Task, proposer: Proposer) -> Strategy:
        if isinstance(proposer, AsProposer):
            return proposer.strategy
        held = getattr(proposer, "__dict__", {}).values()
        reports = [inner.strategy.report for inner in held if isinstance(inner, AsProposer)]
        return cls(task.context, proposer, reports[0] if reports else Report.of(task))

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch:
        space, n = self.context.domain.space, len(ids)
        if (points := self.proposer.propose(n, rng)) is None:
            points = uniform(n, space.init_lower, space.init_upper, rng)
        count = min(max(len(points), 1), n)
        return Batch(self.context.repaired(drawn("restarts", points, count, space.dim)))

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        self.proposer.observe(
            Told(rows.population, rows.population, rows.ids, rows.constraints), rng
        )

    def batch(self) -> int:
        return self.proposer.batch()

    def verdict(self) -> str | None:
        return self.proposer.verdict()

    def snapshot(self) -> Snapshot:
        return self.proposer.snapshot()
