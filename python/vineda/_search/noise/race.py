"""Restarts under noise: a race between the best search so far and ever larger new ones."""

from dataclasses import dataclass, replace

import numpy as np

from vineda._archive.rows import Rows
from vineda._search.noise.repeats import advantage
from vineda._search.noise.uncertainty import UncertaintyHandling
from vineda._search.schedule.bipop import MOST_CELLS
from vineda._search.strategy import Task
from vineda._storage.codec import saved

# A search rests after these many stages without a gain, and is done after the second number.
RESTING, DONE = 2, 4


@saved
@dataclass(eq=False)
class Race:
    # That of the latest challenger.
    task: Task
    has_restarts: bool
    current: UncertaintyHandling
    champion: UncertaintyHandling

    @classmethod
    def begin(cls, task: Task, has_restarts: bool) -> "Race":
        first = UncertaintyHandling(task.context.new_eda(task), task.size)
        return cls(task, has_restarts, first, first)

    @property
    def leader(self) -> UncertaintyHandling:
        is_ahead = advantage(self.current.recent, self.champion.recent) > 2
        return self.current if self.current is not self.champion and is_ahead else self.champion

    @property
    def has_converged(self) -> bool:
        return self.champion.still >= RESTING and self.champion.has_learned

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        current, stages, context = self.current, self.current.stages, self.task.context
        current.tell(rows, rng)
        if current.stages == stages or not self.has_restarts:
            return
        if current is not self.champion and self.leader is current:
            self.champion = current
        if current.still < RESTING - (current is not self.champion):
            return
        if current is not self.champion:
            self.current = self.champion
            self.current.search.generations.forget_pending(self.task)
        elif context.remaining > context.archive.nfev:
            size = self.task.size
            size *= 2 if 2 * size * context.domain.space.dim <= MOST_CELLS else 1
            self.task = replace(self.task, size=size, start=None)
            self.current = UncertaintyHandling(context.new_eda(self.task), size)

    def verdict(self) -> str | None:
        patience = DONE if self.task.context.limits.target is None else DONE + 2
        if self.champion.still < patience:
            return None
        return "noise" if self.champion.has_learned else "flat"
