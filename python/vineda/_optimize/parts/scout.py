"""Starts the local searches: where, at what scale, and for how long."""

from dataclasses import dataclass, replace

import numpy as np

from vineda._optimize.parts.climb import MOST_OPTIONS, Climb
from vineda._optimize.parts.descent.descent import Descent
from vineda._optimize.population import Population
from vineda._optimize.proposer import Proposer, Task
from vineda._optimize.run import Run
from vineda._problem.box import Space
from vineda._storage.codec import saved
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array

# The shares of new starts that rescale a known point, and that redraw a few variables of the best.
RESCALED, HOPS = 0.7, 0.3


@saved
@dataclass(eq=False)
class Scout:
    run: Run
    size: int
    descends: bool
    climbs: bool
    # Each descent that was cut short while ahead doubles the length of the later ones.
    cuts: int = 0

    @property
    def can_descend(self) -> bool:
        return self.descends and len(self.run.domain.space.reals) > 0

    @property
    def can_climb(self) -> bool:
        space = self.run.domain.space
        return self.climbs and len(space.free) > len(space.reals)

    def box(self, is_whole: bool = False) -> Space:
        """Where to start anew. Limits that look like "none" may yet be meant, in whole or part."""
        domain, best = self.run.domain, self.run.best.points[0]
        box = domain.space if is_whole else domain.likely
        is_outside = (best < box.init_lower) | (best > box.init_upper)
        if not is_outside.any():
            return box
        reach = np.minimum(2 * abs(best - box.init_lower - box.width / 2), LARGEST)
        low = np.where(is_outside, np.maximum(best - reach, box.lower), box.init_lower)
        high = np.where(is_outside, np.minimum(best + reach, box.upper), box.init_upper)
        return replace(box, init_lower=low.clip(-LARGEST), init_upper=high.clip(None, LARGEST))

    def first(self) -> Proposer:
        """The very centre is often a saddle or a singularity, and the same for every seed."""
        domain, box = self.run.domain, self.run.domain.likely
        if len(domain.x0):
            return self.descent(domain.x0[0])
        jitter = box.width / 20
        jitter[box.choices] *= 10
        return Descent.at(self._task(None), box.init_lower + box.width / 2, domain.scale, jitter)

    def descent(self, point: Array) -> Proposer:
        return Descent.at(self._task(None), point, self.run.domain.scale)

    def finish(self) -> Proposer:
        best = self.run.best
        return Descent.at(self._task(best), best.points[0], self._scale_at(best.points[0]))

    def elsewhere(self, is_whole: bool, is_thorough: bool, rng: np.random.Generator) -> Proposer:
        point = self._random_start(self.box(is_whole), rng)
        scale = self._scale_at(point)
        if not self.run.domain.constraints:
            # Without a rival, a descent does not give up.
            task = replace(self._task(None), rival=None) if is_thorough else self._task(None)
            return Descent.at(task, point, scale)
        # Which corner a descent lands in depends on its first metric, so that varies too.
        scale = scale * rng.lognormal(0, 1, len(scale))
        return Descent.at(self._task(None), point, scale, boldness=10 ** rng.uniform(-1, 1))

    def climb(
        self, start: Population, is_far: bool, patience: int, rng: np.random.Generator
    ) -> Proposer:
        return Climb.at(self._task(start), is_far, patience).plan(rng)

    def neighbours(self, rng: np.random.Generator) -> list[tuple[int, float]]:
        """Each discrete variable with each coordinate next to the best one's. Choices are last."""
        space, point = self.run.domain.space, self.run.best.points[0]
        found, whole = [], space.whole(point)
        for place in np.flatnonzero(np.isin(space.discrete, space.free)):
            k, numbers = int(space.discrete[place]), whole[place] + np.array([-1.0, 1.0])
            if k in space.choices:
                numbers = rng.permutation(np.arange(space.levels[1][place] + 1))[:MOST_OPTIONS]
            rows = np.tile(whole, (len(numbers), 1))
            rows[:, place] = numbers
            moved = space.with_whole(np.tile(point, (len(rows), 1)), rows)[:, k]
            found += [(k, coordinate) for coordinate in moved.tolist() if coordinate != point[k]]
        shuffled = [found[j] for j in rng.permutation(len(found))]
        return sorted(shuffled, key=lambda move: move[0] in space.choices)

    def _task(self, start: Population | None) -> Task:
        run, dim = self.run, len(self.run.domain.space.reals)
        most = (dim + 2) * (200 + 20 * dim) * 2 ** min(self.cuts, 5) * self.descends
        return Task(run, run.domain.space, self.size, start, rival=run.best, max_evals=most)

    def _random_start(self, box: Space, rng: np.random.Generator) -> Array:
        run, best = self.run, self.run.best.points[0]
        point = box.init_lower + box.width * rng.random(box.dim)
        if len(run.domain.x0) and rng.random() < RESCALED:
            # A guess is usually right in its sign, and wrong by a factor.
            base = run.domain.x0[0] if rng.random() < 0.5 or run.is_blind else best
            is_open = (box.init_lower > box.lower) | (box.init_upper < box.upper)
            return np.where(is_open & (base != 0), base * rng.lognormal(0, 1, box.dim), point)
        if rng.random() < HOPS and not run.is_blind:
            return np.where(rng.permutation(box.dim) < rng.geometric(0.5), point, best)
        return point

    def _scale_at(self, point: Array) -> Array:
        """With ``x0`` or beyond the likely box, a variable's size is its scale."""
        domain, space = self.run.domain, self.run.domain.space
        is_far = (point < domain.likely.init_lower) | (point > domain.likely.init_upper)
        is_sized = (point != 0) & (is_far | bool(len(domain.x0)))
        is_sized[domain.variables.logs] = False
        sizes = np.minimum(
            np.maximum(abs(point), 1e-6 * domain.scale), space.upper / 4 - space.lower / 4
        )
        return np.where(is_sized, sizes, domain.scale)
