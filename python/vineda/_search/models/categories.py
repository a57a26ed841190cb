"""Margins for choices, beside any model of the other variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._archive.population import Population
from vineda._models.joint import JointModel
from vineda._problem.variables import Index
from vineda._search.proposer import Proposer, Told, drawn
from vineda._search.strategy import Snapshot, Task
from vineda._support.checks import Array

# The share of points in which every choice takes its likeliest option, once all have settled.
# The floor is that of CatCMA (Hamano and others, 2024).
SETTLED = 0.73


@dataclass(eq=False)
class Categories(Proposer):
    """Learns each option's chance. To the inner model, the choices are fixed at zero."""

    task: Task
    inner: Proposer
    chances: list[Array]

    @classmethod
    def around(cls, start: Callable[[Task], Proposer], task: Task) -> Proposer:
        space, choices = task.space, task.space.choices
        if not len(choices):
            return start(task)
        inner = replace(task, space=reduce(lambda held, k: held.holding(k, 0.0), choices, space))
        counts = space.upper[choices].round().astype(int) + 1
        chances = [np.full(count, 1 / count) for count in counts]
        if task.start:
            inner = replace(inner, start=_without(task.start, choices))
            held = task.start.points[0, choices].astype(int)
            chances = [
                (p + (np.arange(len(p)) == k)) / 2 for p, k in zip(chances, held, strict=True)
            ]
        return cls(task, start(inner), [_floored(p, len(choices)) for p in chances])

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        space = self.task.space
        points = self.inner.propose(n, rng)
        if points is None and len(space.free) > len(np.intersect1d(space.free, space.choices)):
            return None
        points = np.tile(space.init_lower, (n, 1)) if points is None else points
        points = drawn("model", points, n, space.dim).copy()
        for k, chances in zip(space.choices, self.chances, strict=True):
            # One draw from each of n strata spreads the options evenly.
            points[:, k] = _option(chances, (rng.permutation(n) + rng.random(n)) / n)
        return points

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        choices, selected = self.task.space.choices, told.selected
        self.inner.observe(
            Told(_without(told.population, choices), _without(selected, choices)), rng
        )
        weights = np.log((selected.size + 0.5) / np.arange(1, selected.size + 1))
        weights /= weights.sum()
        mass = 1 / (weights @ weights)
        rate = mass / (mass + 2 * np.sqrt(sum(len(p) - 1 for p in self.chances)) + 6)
        for j, (k, chances) in enumerate(zip(choices, self.chances, strict=True)):
            options = selected.points[:, k].round().astype(int)
            shares = np.bincount(options, weights, len(chances))
            self.chances[j] = _floored(chances + rate * (shares - chances), len(choices))

    @property
    def reach(self) -> float:  # type: ignore[override]
        return self.inner.reach

    @property
    def converges(self) -> bool:  # type: ignore[override]
        return self.inner.converges

    def verdict(self) -> str | None:
        return self.inner.verdict()

    def snapshot(self) -> Snapshot:
        inner = self.inner.snapshot()
        return inner and partial(_model, inner, self.task.space.choices, list(self.chances))

    def is_ready(self, told: Population, size: int) -> bool:
        return self.inner.is_ready(told, size)

    def rank(self, population: Population) -> Population:
        return self.inner.rank(population)

    def centre(self) -> Array | None:
        centre = self.inner.centre()
        if centre is not None:
            centre[self.task.space.choices] = [chances.argmax() for chances in self.chances]
        return centre

    def widen(self, factor: float) -> None:
        self.inner.widen(factor)

    def shape(self) -> Array | None:
        return self.inner.shape()


def _without(population: Population, choices: Index) -> Population:
    points = population.points.copy()
    points[:, choices] = 0.0
    return population._replace(points=points)


def _floored(chances: Array, choices: int) -> Array:
    floor = (1 - SETTLED ** (1 / choices)) / max(len(chances) - 1, 1)
    above = np.maximum(chances - floor, 0.0)
    floored: Array = floor + above * (1 - floor * len(chances)) / above.sum()
    return floored


def _option(chances: Array, u: Array) -> Index:
    return np.searchsorted(chances.cumsum()[:-1], u, side="right")


class ChoiceMargins:
    """Other margins, with the choices' own. Option k owns the reals that round to k."""

    def __init__(self, inner: Any, choices: Index, chances: list[Array]) -> None:
        self._inner, self._chances = inner, dict(zip(choices.tolist(), chances, strict=True))

    def ppf(self, u: ArrayLike) -> Array:
        x = np.array(self._inner.ppf(u))
        for k, chances in self._chances.items():
            x[..., k] = _option(chances, np.asarray(u)[..., k])
        return x

    def cdf(self, x: Array) -> Array:
        u = np.array(self._inner.cdf(x))
        for k, chances in self._chances.items():
            edges = np.arange(len(chances) + 1) - 0.5
            u[..., k] = np.interp(x[..., k], edges, np.append(0, chances.cumsum().clip(0, 1)))
        return u

    def logpdf(self, x: Array) -> Array:
        return np.asarray(self._inner.logpdf(x), np.float64)

    def __repr__(self) -> str:
        return f"{self._inner!r}, and choices"


def _model(build: Callable[[], Any], choices: Index, chances: list[Array]) -> Any:
    model = build()
    if not isinstance(model, JointModel):
        return model
    return JointModel(ChoiceMargins(model.margins, choices, chances), model.copula)
