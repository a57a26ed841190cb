"""Runs searches one after the other, in the order that a schedule decides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import UNASKED, Ids, Rows
from vineda._search.strategy import MOST_SEEDS, Batch, Report, Snapshot, Strategy, Task
from vineda._support.arrays import every

# The turns are the proposers 1, 2 and so on, and this is the search that uses idle workers.
SPARE = 0


class Turn(NamedTuple):
    """A search that has ended: why, at what cost, and whether it beat or matched the best point."""

    search: Strategy
    verdict: str
    evals: int
    has_gained: bool
    has_matched: bool
    is_on_plateau: bool = False


class Step(NamedTuple):
    """A row of a schedule's table. After each turn, the first step that is due starts."""

    name: str
    is_due: Callable[[Any], object]
    start: Callable[[Any, Task, np.random.Generator], Strategy]


class Schedule(Protocol):
    """The state of a table of steps in one run."""

    # A reason to end the run that no budget overrides.
    ending: str | None

    def after(self, turn: Turn, task: Task, rng: np.random.Generator) -> Strategy:
        """Books a turn, and starts the next from some variation of ``task``."""

    def is_done(self, report: Report) -> bool:
        """Whether a run without a budget should end."""

    def optimum(self, claimed: Population | None) -> Population | None:
        """The point that the run has converged on, given the latest that a search has claimed."""

    def spare(self, task: Task) -> Strategy:
        """A search for idle workers."""

    def yields_to(self, best: Population, before: Population, evals: int) -> bool:
        """Whether a turn ends, after ``evals`` results, for a best point that is not its own."""


@dataclass(eq=False)
class RestartLoop(Strategy):
    # Its incumbent is the best point at the start of the turn.
    task: Task
    schedule: Schedule
    current: Strategy
    report: Report
    # The best point after the last results, the turn's number, and the results that it has had.
    best: Population
    turn: int = 1
    evals: int = 0
    # The last search that ended with a gain and a model.
    winner: Strategy | None = None
    spare: Strategy | None = None
    is_done: bool = False

    @classmethod
    def of(cls, task: Task, schedule: Schedule, first: Strategy) -> "RestartLoop":
        return cls(task, schedule, first, Report.of(task), task.context.archive.best)

    def batch(self) -> int:
        return self.current.batch()

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        if batch := self.current.ask(ids, rng):
            return Batch(batch.points, self.turn)
        self.spare = self.spare or self.schedule.spare(self.task)
        if not (batch := self.spare.ask(ids, rng)):
            self.spare = self.task.context.new_eda(
                replace(self.task, space=self.task.context.domain.likely)
            )
            batch = self.spare.ask(ids, rng)
        return Batch(batch.points, SPARE)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        archive, report = self.task.context.archive, self.report
        if self.spare and (spares := rows.where(rows.proposers == SPARE)).size:
            self.spare.tell(spares, rng)
            self.spare = None if self.spare.verdict() else self.spare
        is_own = rows.proposers == self.turn
        if (own := rows if every(is_own) else rows.where(is_own | (rows.proposers < 0))).size:
            self._pass_on(own, rng)
        before, self.best, verdict = self.best, archive.best, self.current.verdict()
        is_foreign = archive.leader.proposers.item(0) not in (self.turn, SPARE)
        is_new = is_foreign and self.best is not before
        if not verdict and is_new and report.precision.beats(self.best, before):
            verdict = (
                "overtaken" if self.schedule.yields_to(self.best, before, self.evals) else None
            )
        if verdict:
            self._restart(verdict, rng)
        report.optimum = self.schedule.optimum(report.optimum)
        report.tolerates_noise = self.current.report.tolerates_noise

    def verdict(self) -> str | None:
        if not self.is_done or self._has_gained:
            return None
        has_converged = self.report.has_converged(self.task.context.archive.best)
        return "converged" if has_converged else "stalled"

    def snapshot(self) -> Snapshot:
        """The model of the search that found the best point."""
        own = self.current.snapshot() if self._has_gained else None
        return own or (self.winner or self.current).snapshot()

    def hand_over(self, rng: np.random.Generator) -> None:
        """Ends the turn early, and lets the schedule go on from the best point."""
        is_done = self.is_done and not self._has_gained
        self._restart("overtaken", rng)
        self.is_done = is_done

    @property
    def _has_gained(self) -> bool:
        assert self.task.incumbent
        return self.report.precision.beats(self.task.context.archive.best, self.task.incumbent)

    def _pass_on(self, rows: Rows, rng: np.random.Generator) -> None:
        report, found, seeds = self.report, self.current.report, self.current.report.seeds
        if not self.task.context.archive.is_blind:
            self.evals += rows.size - rows.ids.tolist().count(UNASKED)
        self.current.tell(rows, rng)
        if found.population.size:
            report.population, report.selected = found.population, found.selected
        report.precision, report.optimum = found.precision, found.optimum or report.optimum
        if found.seeds is not seeds and (room := MOST_SEEDS - len(report.seeds)) > 0:
            report.seeds += found.seeds[:: len(found.seeds) // room + 1]

    def _restart(self, verdict: str, rng: np.random.Generator) -> None:
        ended, report, has_gained = self.current, self.report, self._has_gained
        if has_gained and ended.snapshot():
            self.winner = ended
        has_matched, is_flat = ended.report.has_matched, report.is_plateau(self.best)
        turn = Turn(ended, verdict, self.evals, has_gained, has_matched, is_flat)
        report.precision = self.task._sharpened(report.precision)
        self.task = replace(self.task, incumbent=self.best, precision=report.precision)
        self.current = self.schedule.after(turn, self.task, rng)
        self.turn, self.evals = self.turn + 1, 0
        report.optimum = self.schedule.optimum(report.optimum)
        self.is_done, report.ending = self.schedule.is_done(report), self.schedule.ending
