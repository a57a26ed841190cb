"""Where the surrogate looks: a Latin hypercube at first, and then near the good points."""

from collections.abc import Callable

import numpy as np

from vineda._problem.box import Space
from vineda._search.strategy import Context
from vineda._support.checks import Array

# Each round tries so many points around so many parents, with one of these spreads in boxes. The
# first also tries uniform points.
CANDIDATES, PARENTS, SPREADS, UNIFORM = 128, 4, (0.3, 0.12, 0.04), 32
# The mean share of the variables that a candidate changes.
CHANGED = 0.5


def latin_hypercube(count: int, box: Space, rng: np.random.Generator) -> Array:
    cells = rng.permuted(np.tile(np.arange(count), (box.dim, 1)), axis=1).T
    points: Array = box.init_lower + box.width * (cells + rng.random(cells.shape)) / count
    return points


def first_design(count: int, box: Space, has_centre: bool, rng: np.random.Generator) -> Array:
    """People centre their ranges on a guess. The very centre is often a saddle."""
    design = latin_hypercube(count, box, rng)
    if has_centre:
        ordered, centre = np.setdiff1d(box.free, box.choices), box.init_lower + box.width / 2
        design[0, ordered] = (centre + (design[0] - centre) / 10)[ordered]
    return design


def next_of_design(
    left: Array | None, count: int, size: int, context: Context, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Up to ``count`` points, and those left. A new design has at least ``size`` points."""
    if left is None or not len(left):
        is_first = not context.archive.issued
        left = first_design(max(count, size), context.domain.likely, is_first, rng)
    return context.repaired(left[:count]), left[count:]


def promising(
    score: Callable[[Array], Array], best: Array, box: Space, rng: np.random.Generator
) -> Array:
    """Candidates by falling score. Later rounds also start from the best of the earlier ones.

    ``score`` may move its points in place, to where they would be evaluated.
    """
    parents, points, scores = best[:PARENTS], best[:0], np.empty(0)
    for spread in SPREADS:
        new = _mutants(parents, spread, box, rng)
        if not len(points):
            new[:UNIFORM] = box.init_lower + box.width * rng.random((UNIFORM, box.dim))
        scores = np.append(scores, score(new))
        points = np.vstack([points, new])
        order = (-scores).argsort(kind="stable")
        parents = np.vstack([best[: PARENTS // 2], points[order[: PARENTS // 2]]])
    return points[order]


def _mutants(parents: Array, spread: float, box: Space, rng: np.random.Generator) -> Array:
    shape, free = (CANDIDATES, box.dim), box.free
    points = parents[rng.integers(len(parents), size=CANDIDATES)]
    is_moved = rng.random(shape) < min(CHANGED, 10 / len(free))
    is_moved[np.arange(CANDIDATES), free[rng.integers(len(free), size=CANDIDATES)]] = True
    steps = spread * box.width * rng.standard_normal(shape)
    if len(integers := box.integers):
        # An integer that moves at all moves by one at least.
        steps[:, integers] += np.copysign(0.5, steps[:, integers])
    if len(choices := box.choices):
        drawn = box.width[choices] * rng.random((CANDIDATES, len(choices)))
        steps[:, choices] = box.init_lower[choices] + drawn - points[:, choices]
    return points + steps * is_moved
