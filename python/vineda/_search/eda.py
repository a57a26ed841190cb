"""The loop of Soto, González-Fernández and Ochoa: sample, evaluate, replace, select, learn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import IMPORTED, Ids, Rows
from vineda._search.bound_probe import probe_bounds
from vineda._search.convergence import Convergence
from vineda._search.generations import Generations
from vineda._search.proposer import Proposer, Told, drawn
from vineda._search.replacement import Replacement
from vineda._search.seeding import Seeding
from vineda._search.selection import Selection
from vineda._search.stopping import Stopping
from vineda._search.strategy import Batch, Report, Snapshot, Strategy, Task
from vineda._support.checks import Array


class Operators(NamedTuple):
    """The steps of the loop, but for the model."""

    seeding: Seeding
    improve: Callable[[Population], Population] | None
    replacement: Replacement
    selection: Selection
    probes_bounds: bool
    # The rules that end one search among restarts.
    stopping: list[Stopping]


@dataclass(eq=False)
class EDALoop(Strategy):
    """One search. Its points are evaluated between `ask` and `tell`."""

    task: Task
    operators: Operators
    model: Proposer
    generations: Generations
    convergence: Convergence
    population: Population
    report: Report

    @classmethod
    def of(cls, task: Task, operators: Operators, model: Proposer) -> "EDALoop":
        report, convergence = Report.of(task), Convergence.of(task)
        return cls(
            task, operators, model, Generations.of(task), convergence, report.selected, report
        )

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch:
        if not len(self.generations.queue):
            self.generations.queue = self._sample(len(ids), rng)
        return Batch(self.generations.hand_out(len(ids)))

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        operators, model, report = self.operators, self.model, self.report
        new = self.generations.current(rows, self.task)
        if operators.improve and new.size and IMPORTED not in rows.proposers:
            new = operators.improve(new)
        if (generation := self.generations.gather(new, self.task, model)) is None:
            report.population = (
                self.population if self.population.size else self.generations.waiting
            )
            return
        if self.population.size and model.converges:
            generation = _checked(
                "replacement", operators.replacement(self.population, generation, rng)
            )
        self.population = report.population = generation
        ranked = model.rank(generation)
        report.selected = _checked("selection", operators.selection(ranked, rng))
        model.observe(Told(ranked, report.selected), rng)
        if model.converges:
            self.convergence.observe(self.task, report, rows)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        context, space = self.task.context, self.task.space
        count = self.generations.size_of_draw(n, self.task, self.population)
        points = None if context.archive.is_blind else self.model.propose(count, rng)
        if points is None:
            count = n if len(context.domain.x0) else count
            seeds = self.operators.seeding(count, space.init_lower, space.init_upper, rng)
            return context.repaired(drawn("seeding", seeds, count, space.dim))
        points = drawn("model", points, count, space.dim)
        if self.operators.probes_bounds and space.is_bounded and self.population.size:
            points = probe_bounds(points, self.population.points[0], space, self.model.reach, rng)
        return context.repaired(points)

    def batch(self) -> int:
        return len(self.generations.queue) or self.task.size

    def verdict(self) -> str | None:
        if (own := self.model.verdict()) or not self.model.converges:
            return own
        rules, nfev = self.operators.stopping, self.generations.nfev
        return self.convergence.verdict(self.task, self.report, rules, nfev)

    def snapshot(self) -> Snapshot:
        return self.model.snapshot()

    def shape(self) -> Array | None:
        return self.model.shape()


def _checked(part: str, result: object) -> Population:
    if not isinstance(result, Population) or not result.size:
        raise TypeError(f"{part} must return a Population with points, as population.take does")
    return result
