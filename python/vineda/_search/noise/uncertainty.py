"""Uncertainty handling: one search under noise, which samples widely and averages its centres.

A model that narrows until its points differ by noise alone learns nothing more. So the centre is
evaluated twice in each generation. While these two values rank far apart and no better than the
population, the model is widened (after Hansen and others, 2009). When a stage of generations
gains nothing, the population grows, and the answer is the mean of the centres since.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from vineda._archive.feasibility import interpolated_feasibility
from vineda._archive.rows import Ids, Rows
from vineda._search.eda import EDALoop
from vineda._search.noise.repeats import Repeats, advantage, shares, without_repeats
from vineda._search.schedule.bipop import MOST_CELLS
from vineda._search.strategy import Batch
from vineda._storage.codec import saved
from vineda._support.checks import Array

# A stage gains if its centres beat the last stage's by this many standard errors.
GAIN = 2.0
GROWTH, MOST_PUSH = 1.6, 0.15


@saved
@dataclass(eq=False)
class UncertaintyHandling:
    search: EDALoop
    first_size: int
    pairs: list[Repeats] = field(default_factory=list)
    # How far apart the centre's two values have ranked, and how ordinary their ranks have been.
    # Both are near 0 if the noise is small beside the signal, and near 1 if it is all there is.
    apart: float = 0.0
    ordinary: float = 0.0
    # The widening per generation, as a logarithm.
    push: float = 0.0
    # The first points' values, and the centres' values in this stage and the one before.
    first_values: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    earlier: list[float] = field(default_factory=list)
    # The latest centres, each with its population, and the generations of this stage.
    centres: list[tuple[Array, int]] = field(default_factory=list)
    generations: int = 0
    stages: int = 0
    # The stages in a row that have gained nothing.
    still: int = 0

    @property
    def stage_length(self) -> int:
        return 12 + len(self.search.task.space.free)

    @property
    def recent(self) -> list[float]:
        return (self.earlier + self.values)[-2 * self.stage_length :]

    @property
    def has_learned(self) -> bool:
        return advantage(self.earlier + self.values, self.first_values) > 3

    def answer(self) -> Array | None:
        """The mean of the centres since the search came to rest. A choice is the latest."""
        if not self.centres:
            return None
        count = self.stage_length * min(self.still, 2) + self.generations if self.still else 2
        points, weights = map(np.array, zip(*self.centres[-count:], strict=True))
        mean = points[-1] + weights / weights.sum() @ (points - points[-1])
        choices = self.search.task.space.choices
        mean[choices] = points[-1, choices]
        return self._feasible(mean)

    def batch(self) -> int:
        return self.search.batch() + sum(pair.unsent for pair in self.pairs[-1:])

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch:
        if self.pairs and self.pairs[-1].unsent:
            return self.pairs[-1].send(ids)
        return self.search.ask(ids, rng)

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        search, before = self.search, self.search.population
        for pair in self.pairs:
            pair.fill(rows, search.task.context.archive)
        if (new := without_repeats(rows)).size:
            search.tell(new, rng)
        for pair in [pair for pair in self.pairs if pair.is_complete]:
            self.pairs.remove(pair)
            self._steer(pair)
        if search.population is not before:
            self._end_generation()

    def _steer(self, pair: Repeats) -> None:
        self.values += [math.inf] * pair.back if pair.violation else pair.values
        _, values, violations = self.search.population
        ordered = np.sort(np.where((violations > 0) | np.isnan(values), np.inf, values))
        pressure = -0.5
        if len(pair.values) == 2 and not pair.violation:
            ranks, spread = shares(ordered, np.array(pair.values)), shares(ordered, ordered).std()
            apart = abs(ranks[0] - ranks[1]) / max(1.15 * spread, 0.1)
            ordinary = 1 - (0.5 - ranks.mean()) / max(1.73 * spread, 0.1)
            allowed = 1 - math.sqrt(self.first_size / self.search.task.size) / 2
            self.apart += 0.2 * (apart - self.apart)
            self.ordinary += 0.2 * (ordinary - self.ordinary)
            pressure = min(self.apart, self.ordinary) - allowed
        self.push = min(max(self.push + pressure / 10, 0.0), MOST_PUSH)

    def _end_generation(self) -> None:
        search, selected = self.search, self.search.report.selected
        if not self.stages and self.generations < 3:
            self.first_values += filter(math.isfinite, search.population.values.tolist())
        search.model.widen(math.exp(self.push))
        centre = search.model.centre()
        if centre is None:
            centre, choices = selected.points.mean(axis=0), search.task.space.choices
            centre[choices] = selected.points[0, choices]
        self.centres = [*self.centres[-3 * self.stage_length :], (centre, search.task.size)]
        self.pairs = [*self.pairs[-8:], Repeats(self._feasible(centre), 2)]
        self.generations += 1
        if self.generations < self.stage_length:
            return
        has_gained = not self.stages or advantage(self.values, self.earlier) > GAIN
        self.still = 0 if has_gained else self.still + 1
        self.earlier, self.values, self.generations = self.values, [], 0
        self.stages += 1
        size = search.task.size
        size = size if has_gained else round(GROWTH * size)
        if size * search.task.space.dim <= MOST_CELLS:
            search.task = replace(search.task, size=size + size % 2)

    def _feasible(self, point: Array) -> Array:
        """The point, or the first feasible one on the way to the best of the population."""
        context, best = self.search.task.context, self.search.population.take(slice(1))
        domain, constraints = context.domain, context.domain.constraints.first
        # Only an evaluation tells of the other constraints, so a model of them stands in.
        seems_feasible = interpolated_feasibility(context.archive, point)
        for share in (0.0, 0.03, 0.1, 0.3, 1.0):
            moved = context.repaired(point + share * (best.points - point))
            moved[:, domain.space.choices] = point[domain.space.choices]
            numbers = domain.variables.numbers(moved)
            is_broken = constraints and constraints.violations(constraints.values(numbers))[0]
            if best.violations[0] or (not is_broken and seems_feasible(moved[0])):
                break
        found: Array = (best.points if share == 1 else moved)[0]
        return found
