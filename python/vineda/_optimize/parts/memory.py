"""A model that is learned across generations. The arithmetic is in the Rust core's `memory`."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from vineda import _core
from vineda._models.joint import JointModel
from vineda._models.margins import NormalMargins
from vineda._models.normal_copula import NormalCopula
from vineda._optimize.population import Population
from vineda._optimize.space import Space
from vineda._support import checks
from vineda._support.checks import Array

# The first model lies around the best seed, with this share of the seeds' spread.
FIRST_SD = 0.8
# The share of points in which some integer differs from its settled value.
INTEGER_MOVES = 0.3
# A caller who asks and never tells should not fill the memory.
MOST_OPEN_BATCHES = 1024


@dataclass(frozen=True)
class Memory:
    """Model: normal margins and a normal copula that each generation moves a little.

    It learns from the selected points and, with negative weights, from the worse half of the
    population. It controls its own variance, so a small population is enough.

    Parameters
    ----------
    tree : bool
        Learn the margins' scales and the tree of the strongest correlations faster than the rest.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.EDA(model=parts.Memory(), selection=parts.Truncation(0.5))
    >>> vineda.minimize(benchmarks.rosenbrock, [(-2, 2)] * 3, method=method, seed=0).fun < 1e-9
    True
    """

    tree: bool = True

    def __post_init__(self) -> None:
        checks.flag("tree", self.tree)


class Rememberer:
    """The `Learner` of `Memory`. Its kernel sees only the variables that can move."""

    reach = 0.1

    def __init__(self, settings: Memory, space: Space) -> None:
        self._settings, self._space = settings, space
        self._free = slice(None) if len(space.free) == space.dim else space.free
        self._kernel: _core.MemoryKernel | None = None
        self._drawn: deque[tuple[Array, Array]] = deque(maxlen=MOST_OPEN_BATCHES)

    def _started(self, centre: Array, sd: float) -> _core.MemoryKernel:
        space = self._space
        is_integer = np.isin(space.free, space.integers)
        moves = min(INTEGER_MOVES / max(is_integer.sum(), 1), INTEGER_MOVES / 2)
        least = 0.5 / statistics.NormalDist().inv_cdf(1 - moves / 2)
        margins = [
            (space.lower[k], space.upper[k], space.width[k], least if integer else None)
            for k, integer in zip(space.free, is_integer, strict=True)
        ]
        return _core.MemoryKernel(margins, bool(self._settings.tree), centre.tolist(), sd)

    def sample(self, n: int, rng: np.random.Generator) -> Array | None:
        if self._kernel is None:
            return None
        noise = rng.standard_normal(((n + 1) // 2, len(self._space.free)))
        points, steps = self._kernel.sample(noise, n)
        self._drawn.append((points, steps))
        if isinstance(self._free, slice):
            return points.copy()
        whole = np.tile(self._space.init_lower, (n, 1))
        whole[:, self._free] = points
        return whole

    def has_enough(self, told: Population, size: int) -> bool:
        return told.size >= max(size // 2, 2)

    def update(
        self, population: Population, selected: Population, rng: np.random.Generator
    ) -> None:
        ranked, best = population.points[:, self._free], selected.points[:, self._free]
        if not ranked.size or len(ranked) < 2:
            return
        if self._kernel is None:
            with np.errstate(over="ignore"):
                gaps = ((ranked - best[0]) / self._space.width[self._free]).clip(-1e50, 1e50)
            if spread := math.sqrt(gaps.var(axis=0, ddof=1).mean()):
                self._kernel = self._started(best[0], FIRST_SD * spread)
            return
        batches = self._drawn or [(ranked[:0], ranked[:0])]
        points, steps = (
            batches[0] if len(batches) == 1 else map(np.vstack, zip(*batches, strict=True))
        )
        self._kernel.update(ranked, best, points, steps)
        self._drawn.clear()

    def snapshot(self) -> Callable[[], JointModel] | None:
        if self._kernel is None:
            return None
        return partial(_model, self._settings, self._space, self._kernel.state())

    def state(self) -> dict[str, Any]:
        return {"kernel": self._kernel and self._kernel.state(), "drawn": list(self._drawn)}

    def restore(self, state: dict[str, Any]) -> None:
        self._drawn.extend(state["drawn"])
        if state["kernel"]:
            self._kernel = self._started(self._space.init_lower[self._free], 1.0)
            self._kernel.restore(tuple(state["kernel"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._settings, self._space), self.state()

    __setstate__ = restore


def _model(settings: Memory, space: Space, fields: tuple[Any, ...]) -> JointModel:
    """The search distribution. Near a bound, a truncated margin stands in for the folded one."""
    learner = Rememberer(settings, space)
    learner.restore({"kernel": fields, "drawn": []})
    assert learner._kernel is not None
    values, factor, free = learner._kernel.values, fields[1], space.free
    latent_sd = np.linalg.norm(factor, axis=1)
    mean, sd, correlation = space.init_lower.copy(), np.zeros(space.dim), np.eye(space.dim)
    below, mean[free], above = np.array([values((k * latent_sd).tolist()) for k in (-1, 0, 1)])
    sd[free] = (abs(above - mean[free]) + abs(below - mean[free])) / 2
    # The difference is lost to rounding on an integer and in a converged variable.
    sd[free] = np.where(sd[free] > 0, sd[free], latent_sd * space.width[free])
    root = factor / latent_sd[:, None]
    correlation[np.ix_(free, free)] = root @ root.T
    margins = NormalMargins._of(mean, sd, space.lower, space.upper)
    return JointModel(margins, NormalCopula._near(correlation))
