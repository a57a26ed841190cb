"""The EDA loop: sample, replace, select, learn. A restart begins a new `Search`."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np

from vineda._optimize.constraints import relaxed
from vineda._optimize.convergence import Convergence
from vineda._optimize.methods import EDA
from vineda._optimize.parts.bound_probe import probe_bounds
from vineda._optimize.parts.learning import Learner, Refitter, drawn
from vineda._optimize.parts.memory import Memory, Rememberer
from vineda._optimize.parts.redraw import Redrawer
from vineda._optimize.parts.restarts import Plan
from vineda._optimize.population import Population
from vineda._optimize.space import Space
from vineda._support.checks import Array


class Search:
    def __init__(self, method: EDA, space: Space, plan: Plan, resolution: float = 0.0) -> None:
        if plan.centre is not None and plan.kind != "redraw":
            space = space.around(plan.centre.points[0], plan.scale)
        self.method, self.space, self.plan, self.nfev = method, space, plan, 0
        self.learner = _learner(method, space, plan)
        self.convergence = Convergence.of(plan.size, space.dim, resolution)
        self.population = self.selected = self.waiting = Population.empty(space.dim)

    def propose(self, n: int, rng: np.random.Generator) -> Array:
        points = self.learner.sample(n, rng)
        if points is None:
            return self.seed(n, rng)
        if self.method.probe_bounds and self.space.is_bounded and self.population.size:
            probe_bounds(points, self.population.points[0], self.space, self.learner.reach, rng)
        return self.space.repair(points)

    def seed(self, n: int, rng: np.random.Generator) -> Array:
        points = self.method.seeding(n, self.space.init_lower, self.space.init_upper, rng)
        return self.space.repair(drawn("seeding", points, n, self.space.dim))

    def observe(self, new: Population, rng: np.random.Generator) -> None:
        self.nfev += new.size
        if self.waiting.size:
            new, self.waiting = self.waiting.merged(new), Population.empty(self.space.dim)
        # A model of a few points would collapse, so short batches add up first.
        if not self.learner.has_enough(new, self.plan.size):
            self.waiting = new.take(slice(self.plan.size))
            return
        if self.population.size and self.plan.kind != "redraw":
            new = _checked("replacement", self.method.replacement(self.population, new, rng))
        self.population = new
        if self.space.has_equality and isinstance(self.learner, Rememberer):
            new = relaxed(new)
        self.selected = _checked("selection", self.method.selection(new, rng))
        self.learner.update(new, self.selected, rng)
        self.convergence.observe(self.population, self.space)

    def state(self) -> dict[str, Any]:
        return {
            "plan": self.plan,
            "nfev": self.nfev,
            "populations": [self.population, self.selected, self.waiting],
            "learner": self.learner.state(),
            "convergence": asdict(self.convergence),
        }

    @classmethod
    def restored(cls, method: EDA, space: Space, state: dict[str, Any]) -> Self:
        kind, size, centre, *rest = state["plan"]
        search = cls(method, space, Plan(kind, size, centre and Population(*centre), *rest))
        search.nfev, search.convergence = state["nfev"], Convergence(**state["convergence"])
        search.population, search.selected, search.waiting = (
            Population(*arrays) for arrays in state["populations"]
        )
        search.learner.restore(state["learner"])
        return search


def _learner(method: EDA, space: Space, plan: Plan) -> Learner:
    if plan.kind == "redraw" and plan.centre is not None:
        return Redrawer(plan.centre, space)
    if isinstance(method.model, Memory):
        return Rememberer(method.model, space)
    return Refitter(method.model, space)


def _checked(part: str, result: object) -> Population:
    if not isinstance(result, Population) or not result.size:
        raise TypeError(f"{part} must return a Population with points, as population.take does")
    return result
