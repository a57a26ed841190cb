"""Restarts under noise: the best search so far takes turns with ever larger new ones."""

from dataclasses import dataclass

import numpy as np

from vineda._optimize.parts.noise.averager import Averager
from vineda._optimize.parts.noise.repeats import advantage
from vineda._optimize.parts.restarts import MOST_CELLS
from vineda._optimize.population import Population, Told
from vineda._optimize.proposer import Proposer, Snapshot, Task
from vineda._optimize.run import Run
from vineda._support.checks import Array

# A search rests after these many stages without a gain, and is done after the second number.
RESTING, DONE = 2, 4


@dataclass(eq=False)
class Contest(Proposer):
    run: Run
    size: int
    current: Averager
    champion: Averager

    @classmethod
    def begin(cls, run: Run, size: int, start: Population | None) -> "Contest":
        first = _averager(run, size, start)
        return cls(run, size, first, first)

    @property
    def leader(self) -> Averager:
        is_ahead = advantage(self.current.recent, self.champion.recent) > 2
        return self.current if self.current is not self.champion and is_ahead else self.champion

    @property
    def has_converged(self) -> bool:
        return self.champion.still >= RESTING and self.champion.has_learned

    def batch(self) -> int:
        return self.current.batch()

    def propose(self, n: int, rng: np.random.Generator) -> Array:
        return self.current.propose(n, rng)

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        current, stages = self.current, self.current.stages
        current.observe(told, rng)
        if current.stages == stages or not self.run.method.restarts:
            return
        if current is not self.champion and self.leader is current:
            self.champion = current
        if current.still < RESTING - (current is not self.champion):
            return
        if current is not self.champion:
            self.current = self.champion
            self.current.search.resume()
        elif self.run.remaining > self.run.nfev:
            self.size *= 2 if 2 * self.size * self.run.domain.space.dim <= MOST_CELLS else 1
            self.current = _averager(self.run, self.size, None)

    def verdict(self) -> str | None:
        patience = DONE if self.run.limits.target is None else DONE + 2
        if self.champion.still < patience:
            return None
        return "noise" if self.champion.has_learned else "flat"

    def snapshot(self) -> Snapshot:
        return self.leader.snapshot()


def _averager(run: Run, size: int, start: Population | None) -> Averager:
    return Averager(run.method._search(Task(run, run.domain.likely, size, start)), size)
