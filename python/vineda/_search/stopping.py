"""When a run ends. A rule returns a word for its reason, or None to go on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from vineda._archive.population import Population
from vineda._support import checks


class Status(NamedTuple):
    """What a stopping rule sees. ``best`` holds one point, and ``seconds`` is the time used."""

    nit: int
    nfev: int
    seconds: float
    best: Population
    population: Population


Stopping: TypeAlias = Callable[[Status], str | None]

MESSAGES = {
    None: "The run has not ended.",
    "target": "Reached the target.",
    "max_evals": "Used all evaluations (max_evals).",
    "max_generations": "Ran all generations (max_generations).",
    "max_time": "Ran out of time (max_time).",
    "callback": "The callback stopped the run.",
    "converged": "The search converged.",
    "stalled": "The search stalled: it stopped improving without converging.",
    "collapsed": "The population collapsed to one point.",
    "diverged": "The search diverged: the objective seems unbounded, so give bounds.",
    "flat": "The objective is flat: random points have the best value too, as on a plateau.",
    "exhausted": "Evaluated every point that there is.",
    "infeasible": "Found no feasible point: the constraints seem to contradict each other.",
    "noise": "More evaluations no longer pay against the noise.",
    "no_value": "Gave up the search for a finite value.",
    "failed": "The first evaluations all failed.",
    "error": "An exception ended the run.",
}


@dataclass(frozen=True)
class Limits:
    """Stopping: the caller's target and budgets. The target is that of a minimisation."""

    target: float | None
    max_evals: int | None
    max_generations: int | None
    max_time: float | None
    ftol: float = 0.0

    @classmethod
    def read(
        cls,
        target: object,
        evals: object,
        generations: object,
        seconds: object,
        ftol: object,
        sign: float,
    ) -> "Limits":
        return cls(
            None if target is None else sign * checks.real("target", target),
            None if evals is None else checks.integer("max_evals", evals, 1),
            None if generations is None else checks.integer("max_generations", generations, 1),
            None if seconds is None else checks.real("max_time", seconds, 0),
            0.0 if ftol is None else checks.real("ftol", ftol, 0, 0.5),
        )

    @property
    def has_budget(self) -> bool:
        return (self.max_evals, self.max_generations, self.max_time) != (None, None, None)

    def is_reached(self, best: Population, margin: float = 0.0) -> bool:
        _, violation, value = best.key(0)
        return self.target is not None and violation == 0 and value + margin <= self.target

    def __call__(self, status: Status, margin: float) -> str | None:
        if self.is_reached(status.best, margin):
            return "target"
        if self.max_evals is not None and status.nfev >= self.max_evals:
            return "max_evals"
        if self.max_generations is not None and status.nit >= self.max_generations:
            return "max_generations"
        if self.max_time is not None and status.seconds >= self.max_time:
            return "max_time"
        return None


@dataclass(frozen=True)
class Collapse:
    """Stopping: no variable's range in the population is above ``tolerance``, rounding apart."""

    tolerance: float = 0.0
    # With restarts, such a rule ends one search and not the run.
    per_search: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.real("tolerance", self.tolerance, 0)

    def __call__(self, status: Status) -> str | None:
        return "collapsed" if self._holds(status.population) else None

    def _holds(self, population: Population) -> bool:
        points = population.points
        if len(points) < 2:
            return False
        # One variable of the best and the worst point nearly always settles it.
        first, last = points.item(0, 0), points.item(-1, 0)
        if abs(last - first) > self.tolerance + 4 * math.ulp(first):
            return False
        return bool(
            (np.ptp(points, axis=0) <= self.tolerance + 4 * np.spacing(abs(points[0]))).all()
        )
