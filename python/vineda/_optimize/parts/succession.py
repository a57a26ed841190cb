"""Runs proposers one after the other, in the order that a schedule decides."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from vineda._optimize.population import Population, Told
from vineda._optimize.proposer import Proposer, Snapshot
from vineda._optimize.run import Run
from vineda._support.checks import Array


class Turn(NamedTuple):
    """What a proposer spent, and whether it beat the best point or came to rest on it."""

    proposer: Proposer
    evals: int
    has_gained: bool
    has_matched: bool


class Schedule(Protocol):
    """The state of a restart strategy in one run."""

    def after(self, turn: Turn, rng: np.random.Generator) -> Proposer:
        """Books a turn that has ended, and returns the proposer of the next."""

    def spare(self) -> Proposer:
        """A search that can use any number of evaluations."""

    def is_done(self) -> bool:
        """Whether a run without a budget should end."""


@dataclass(eq=False)
class Succession(Proposer):
    """While the current proposer waits for results, a spare search uses the idle workers."""

    run: Run
    schedule: Schedule
    current: Proposer
    # The best point, the next ticket and the count of results when the current proposer began.
    rival: Population
    since: int = 0
    nfev: int = 0
    # The last proposer that ended with a gain and a model.
    winner: Proposer | None = None
    spare: Proposer | None = None
    spare_tickets: list[int] = field(default_factory=list)
    is_done: bool = False

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        points = self.current.propose(n, rng)
        if points is None:
            self.spare = self.spare or self.schedule.spare()
            points = self.spare.propose(n, rng)
            assert points is not None
            first = self.run.asked
            self.spare_tickets = [*self.spare_tickets[-4096:], *range(first, first + len(points))]
        return points

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        told = self._without_spares(told, rng) if self.spare_tickets else told
        if not told.population.size or not (told := told.since(self.since)).population.size:
            return
        self.nfev += 0 if self.run.is_blind else told.population.size
        matches = self.run.matches
        self.current.observe(told, rng)
        if self.current.verdict():
            self._restart(self.run.matches > matches, rng)

    def verdict(self) -> str | None:
        if not self.is_done or self.run.has_beaten(self.rival):
            return None
        return "converged" if self.run.has_converged else "stalled"

    def snapshot(self) -> Snapshot:
        """The model of the proposer that found the best point."""
        own = self.current.snapshot() if self.run.has_beaten(self.rival) else None
        return own or (self.winner or self.current).snapshot()

    def batch(self) -> int:
        return self.current.batch()

    def _without_spares(self, told: Told, rng: np.random.Generator) -> Told:
        tickets, spares = told.tickets.tolist(), set(self.spare_tickets)
        is_spare = np.array([ticket in spares for ticket in tickets])
        if self.spare and is_spare.any():
            self.spare.observe(told.take(is_spare), rng)
            self.spare = None if self.spare.verdict() else self.spare
        self.spare_tickets = sorted(spares.difference(tickets))
        return told.take(~is_spare)

    def _restart(self, has_matched: bool, rng: np.random.Generator) -> None:
        ended, has_gained = self.current, self.run.has_beaten(self.rival)
        if has_gained and ended.snapshot():
            self.winner = ended
        self.current = self.schedule.after(Turn(ended, self.nfev, has_gained, has_matched), rng)
        self.rival, self.since, self.nfev = self.run.best, self.run.asked, 0
        self.is_done = self.schedule.is_done()
