"""Gathers single points, asked for and told in any order, into the generations of an EDA."""

from dataclasses import dataclass

from vineda._archive.population import Population
from vineda._archive.rows import IMPORTED, UNASKED, Rows
from vineda._search.proposer import Proposer
from vineda._search.strategy import Task
from vineda._storage.codec import saved
from vineda._support.arrays import every
from vineda._support.checks import Array

# Earlier results are too narrow for a first generation below this deviation, in first boxes.
NARROW = 0.005


@saved
@dataclass(eq=False)
class Generations:
    # Points that are drawn but not yet asked for, and told but not yet learned from.
    queue: Array
    waiting: Population
    # The generation's lowest id, how many of its points are out, and how many came too late.
    since: int
    out: int = 0
    late: int = 0
    nfev: int = 0

    @classmethod
    def of(cls, task: Task) -> "Generations":
        nothing = Population.empty(task.space.dim)
        return cls(nothing.points, nothing, task.context.archive.issued)

    def size_of_draw(self, n: int, task: Task, population: Population) -> int:
        """A model may draw a generation better than it draws its points one by one."""
        if 2 * n >= task.size:
            return n
        return max(min(max(task.size, population.size), task.context.remaining), n)

    def hand_out(self, n: int) -> Array:
        points, self.queue = self.queue[:n], self.queue[n:]
        self.out += len(points)
        return points

    def current(self, rows: Rows, task: Task) -> Population:
        """Leaves out the points of an earlier model, which would mislead this one."""
        if rows.proposers.item(0) == IMPORTED:
            free, points = task.space.free, rows.population.points[: rows.size // 3 + 2]
            if (points.std(axis=0)[free] < NARROW * task.space.width[free]).any():
                # A model of these alone would begin collapsed, so a few wait to join new points.
                few = rows.population.take(slice(max(task.size // 7, 1)))
                self.waiting = self.waiting.merged(few)
                return few.take(slice(0))
        is_current = rows.ids >= self.since
        if every(is_current):
            self.out -= len(is_current)
            return rows.population
        new = rows.where(is_current | (rows.ids == UNASKED))
        self.late, self.out = self.late + rows.size - new.size, self.out - new.size
        return new.population

    def gather(self, new: Population, task: Task, model: Proposer) -> Population | None:
        """The points to learn from, once there are enough."""
        if task.context.archive.is_blind:
            return None
        self.nfev += new.size
        # With many points out, a generation grows until half of what comes back is of use.
        enough, is_trickle = max(task.size, self.late), 2 * new.size < task.size
        new = self.waiting.merged(new) if self.waiting.size else new
        is_early = is_trickle and (self.out > 0 or len(self.queue)) and new.size < enough
        if is_early or not new.size or not model.is_ready(new, task.size):
            self.waiting = new.take(slice(enough))
            return None
        if self.waiting.size:
            self.waiting = new.take(slice(0))
        self.queue, self.late = self.queue[:0], 0
        self.forget_pending(task)
        return new

    def forget_pending(self, task: Task) -> None:
        self.since, self.out = task.context.archive.issued, 0
