"""The EDA loop: sample, replace, select, learn. A restart begins a new `Search`."""

import math
from dataclasses import dataclass

import numpy as np

from vineda._optimize.convergence import Convergence
from vineda._optimize.parts.bound_probe import probe_bounds
from vineda._optimize.parts.learning import drawn
from vineda._optimize.population import Population, Told
from vineda._optimize.proposer import Proposer, Snapshot, Task
from vineda._support.checks import Array


@dataclass(eq=False)
class Search(Proposer):
    """Turns single points, asked for and told in any order, into generations for its model."""

    task: Task
    model: Proposer
    convergence: Convergence
    population: Population
    # Points that are drawn but not yet asked for, and told but not yet learned from.
    queue: Array
    waiting: Population
    # The generation's first ticket, how many of its points are out, and how many came too late.
    since: int
    out: int = 0
    late: int = 0
    nfev: int = 0

    @classmethod
    def of(cls, task: Task, model: Proposer) -> "Search":
        nothing = Population.empty(task.space.dim)
        watch = Convergence.of(task.size, task.space.dim)
        return cls(task, model, watch, nothing, nothing.points, nothing, task.run.asked)

    def propose(self, n: int, rng: np.random.Generator) -> Array:
        if not len(self.queue):
            self.queue = self._sample(n, rng)
        points, self.queue = self.queue[:n], self.queue[n:]
        self.out += len(points)
        return points

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        run, method = self.task.run, self.task.run.method
        new = self._generation(told)
        if new is None:
            return
        if self.population.size and self.model.converges:
            new = _checked("replacement", method.replacement(self.population, new, rng))
        self.population = run.population = new
        ranked = self.model.rank(new)
        run.selected = _checked("selection", method.selection(ranked, rng))
        self.model.observe(Told(ranked, run.selected), rng)
        self._watch()

    def verdict(self) -> str | None:
        if (own := self.model.verdict()) or not self.model.converges:
            return own
        task, run, watch = self.task, self.task.run, self.convergence
        if watch.is_flat(run.noise) or (watch.is_tight and run.limits.target is None):
            return "converged"
        if watch.is_stalled:
            return "stalled"
        return None if task.rival is None else self._against(task.rival)

    def snapshot(self) -> Snapshot:
        return self.model.snapshot()

    def shape(self) -> Array | None:
        return self.model.shape()

    def batch(self) -> int:
        return len(self.queue) or self.task.size

    def resume(self) -> None:
        """After a pause, in which other searches had the tickets."""
        self.since, self.out = self.task.run.asked, 0

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        task, run, space = self.task, self.task.run, self.task.space
        # A model may draw a generation better than it draws its points one by one.
        size = max(task.size, self.population.size)
        count = n if 2 * n >= task.size else max(min(size, run.remaining), n)
        points = None if run.is_blind else self.model.propose(count, rng)
        if points is None:
            count = n if len(run.domain.x0) else count
            seeds = run.method.seeding(count, space.init_lower, space.init_upper, rng)
            return run.method._repaired(drawn("seeding", seeds, count, space.dim), run.domain)
        points = drawn("model", points, count, space.dim)
        if run.method.probe_bounds and space.is_bounded and self.population.size:
            points = probe_bounds(points, self.population.points[0], space, self.model.reach, rng)
        return run.method._repaired(points, run.domain)

    def _generation(self, told: Told) -> Population | None:
        """The points to learn from, once there are enough. An earlier model's would mislead."""
        run, size, new = self.task.run, self.task.size, told.since(self.since).population
        self.late += told.population.size - new.size
        self.out -= new.size
        if run.is_blind:
            return None
        self.nfev += new.size
        is_trickle = 2 * new.size < size
        new = self.waiting.merged(new) if self.waiting.size else new
        # With many points out, a generation grows until half of what comes back is of use.
        is_early = is_trickle and (self.out > 0 or len(self.queue)) and new.size < self._enough
        if is_early or not new.size or not self.model.is_ready(new, size):
            self.waiting = new.take(slice(self._enough))
            run.population = self.population if self.population.size else self.waiting
            run.selected = run.selected if self.population.size else self.population
            return None
        if not self.population.size and self.task.space in (run.domain.space, run.domain.likely):
            run.note_seeds(new.take(slice(None if self.model.converges else 0)))
        self.waiting, self.queue = new.take(slice(0)), self.queue[:0]
        self.since, self.out, self.late = run.asked, 0, 0
        return new

    @property
    def _enough(self) -> int:
        return max(self.task.size, self.late)

    def _watch(self) -> None:
        run, watch = self.task.run, self.convergence
        watch.observe(self.population, self.task.space, run)
        if self.model.converges and (watch.is_tight or watch.is_flat(run.noise)):
            is_whole = self.task.space is run.domain.space
            run.settle(self.population, is_proof=watch.has_seen_slope or is_whole)

    def _against(self, rival: Population) -> str | None:
        """Why a search that others will follow should make room."""
        run, watch = self.task.run, self.convergence
        if self.nfev >= self.task.max_evals and (self.task.is_brief or not run.has_beaten(rival)):
            return "spent"
        if self.task.tolerance and self.population.size:
            half, limit = self.population.points[: self.population.size // 2], self.task.tolerance
            if (abs(half - half[:1]) <= limit * self.task.space.width).all() and len(half) > 1:
                return "narrow"
        rules = run.method._search_rules if self.population.size else ()
        if any(rule(run.status(self.population)) for rule in rules):
            return "collapsed"
        _, violation, value = rival.key(0)
        is_comparable = watch.is_feasible == (violation == 0) and violation < math.inf
        return "hopeless" if is_comparable and watch.cannot_reach(violation or value) else None


def _checked(part: str, result: object) -> Population:
    if not isinstance(result, Population) or not result.size:
        raise TypeError(f"{part} must return a Population with points, as population.take does")
    return result
