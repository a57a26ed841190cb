"""Ways to draw new points near a front. Each returns ``n`` points that are not yet repaired."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from vineda._archive.rows import Mask
from vineda._models.joint import JointModel
from vineda._problem.box import Space
from vineda._problem.variables import Index
from vineda._search.front.elite import FEWEST, Elite
from vineda._search.models.refit import Refit
from vineda._search.seeding import uniform
from vineda._support.checks import Array

# The model of the front is fitted to at most so many points.
MODEL_POINTS = 60
# The chance that a variable which moves alone is drawn anew from its whole range.
REDRAWN = 0.4
# The neighbours in a mean.
AVERAGED = 8


class Source(NamedTuple):
    """What a way to draw may use. ``shape`` is as in `Task`."""

    elite: Elite
    box: Space
    shape: Array | None
    model: Refit | None
    rng: np.random.Generator


def _neighbours(source: Source, parents: Index, reach: int) -> Index:
    """For each parent, another row from about the ``reach`` nearest in the objectives."""
    elite, rng, n = source.elite, source.rng, len(parents)
    if elite.count < FEWEST and (reach > 1 or elite.count < 2):
        return (parents + rng.integers(1, max(elite.size, 2), n)) % elite.size
    parents = np.minimum(parents, elite.count - 1)
    ranks = np.minimum(reach ** rng.random(n), elite.count // 2).astype(np.intp)
    if (width := elite.scaled.shape[1]) == 2:
        steps = np.where(rng.random(n) < 0.5, ranks, -ranks)
        is_inside = (parents + steps >= 0) & (parents + steps < elite.count)
        return np.where(is_inside, parents + steps, parents - steps)
    distances = np.square(elite.scaled).sum(axis=1) - 2 * elite.scaled[parents] @ elite.scaled.T
    ranks = np.minimum(ranks + rng.integers(2 * width, size=n), elite.count - 1)
    return np.asarray(distances.argsort(axis=1)[np.arange(n), ranks])


def _along(source: Source, points: Array, steps: Array) -> Array:
    """The options of a choice have no order, so a step between others leaves it as it is."""
    steps[:, source.box.choices] = 0.0
    return points + steps


def between(source: Source, n: int) -> Array:
    """A Pareto set is locally flat, so the middle between neighbours is on it too."""
    points, parents = source.elite.points, source.elite.parents(n, source.rng)
    steps = points[_neighbours(source, parents, 1)] - points[parents]
    return _along(source, points[parents], source.rng.uniform(0.2, 0.8, (n, 1)) * steps)


def averaged(source: Source, n: int) -> Array:
    """The mean of several neighbours, in which their distances from the Pareto set cancel."""
    points, parents = source.elite.points, source.elite.parents(n, source.rng)
    others = points[_neighbours(source, parents.repeat(AVERAGED), 16)].reshape(n, AVERAGED, -1)
    weights = source.rng.dirichlet(np.full(AVERAGED, 4.0), n)
    return _along(
        source, points[parents], np.einsum("nk,nkd->nd", weights, others) - points[parents]
    )


def on_line(source: Source, n: int) -> Array:
    """Towards a farther neighbour, or away from it, which extends the front."""
    points, parents = source.elite.points, source.elite.parents(n, source.rng)
    steps = points[_neighbours(source, parents, 32)] - points[parents]
    return _along(source, points[parents], source.rng.uniform(-1, 1, (n, 1)) * steps)


def differential(source: Source, n: int) -> Array:
    """A step by the difference of two neighbours, as in differential evolution."""
    points, parents = source.elite.points, source.elite.parents(n, source.rng)
    first, second = (points[_neighbours(source, parents, 64)] for _ in range(2))
    return _along(source, points[parents], source.rng.uniform(0.2, 0.8, (n, 1)) * (first - second))


def gaussian(source: Source, n: int, spread: float, is_shaped: bool = False) -> Array:
    """A step of about ``spread`` boxes in each variable, or in the shape that a search learned."""
    elite, box, shape, _, rng = source
    sizes = spread * 3 ** rng.uniform(-0.5, 0.5, (n, 1))
    if is_shaped and shape is not None:
        steps = rng.standard_normal((n, shape.shape[1])) @ shape.T
    else:
        steps = box.width * rng.standard_normal((n, box.dim))
    return _along(source, elite.points[elite.parents(n, rng)], sizes * steps)


def _few(source: Source, n: int) -> Mask:
    """One variable of each point, and each other with a small chance."""
    free, rng = source.box.free, source.rng
    is_moved = rng.random((n, source.box.dim)) < 0.5 / len(free)
    is_moved[np.arange(n), free[rng.integers(len(free), size=n)]] = True
    return is_moved


def coordinate(source: Source, n: int) -> Array:
    """Moves a few variables, by anything up to the box. A discrete one takes another level."""
    elite, box, _, _, rng = source
    points = elite.points[elite.parents(n, rng)]
    steps = box.width * 10 ** rng.uniform(-2, -0.3, (n, 1)) * rng.standard_normal(points.shape)
    steps[:, box.integers] += np.copysign(0.5, steps[:, box.integers])
    is_redrawn = rng.random(points.shape) < REDRAWN
    is_redrawn[:, box.choices] = True
    moved = np.where(is_redrawn, uniform(n, box.init_lower, box.init_upper, rng), points + steps)
    return np.where(_few(source, n), moved, points)


def crossover(source: Source, n: int) -> Array:
    """Takes a few variables from anywhere on the front."""
    points, rng = source.elite.points, source.rng
    donors = points[rng.integers(len(points), size=n)]
    return np.where(_few(source, n), donors, points[source.elite.parents(n, rng)])


def fitted_model(model: Refit, elite: Elite, box: Space, rng: np.random.Generator) -> JointModel:
    """The front as a distribution: kernel margins and a copula."""
    places = np.arange(elite.size)
    if elite.size > MODEL_POINTS:
        places = np.union1d(elite.parents(MODEL_POINTS, rng), [0, elite.size - 1])
    return model(elite.points[places], box.lower, box.upper, rng)


def copula(source: Source, n: int) -> Array:
    elite, box, _, model, rng = source
    return fitted_model(model, elite, box, rng).sample(n, rng) if model else on_line(source, n)


WAYS: list[Callable[[Source, int], Array]] = [
    between,
    averaged,
    on_line,
    differential,
    coordinate,
    crossover,
    copula,
    *(partial(gaussian, spread=spread) for spread in (0.05, 0.015, 0.005, 0.0015)),
    *(partial(gaussian, spread=spread, is_shaped=True) for spread in (0.05, 0.01)),
]
