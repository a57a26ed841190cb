"""A quadratic regression on the rows near the best, which sees the bowl that ranks hide.

As in lq-CMA-ES (Hansen, 2019), it gains terms as the data grow, and counts only while it predicts.
"""

import numpy as np

from vineda._archive.population import Population
from vineda._problem.box import Space
from vineda._support.checks import Array

# It takes this many points per term, and is trusted if it predicts each from the others within this
# share of their spread. Up to so many variables have products among the terms.
POINTS_PER_TERM, TRUSTED, MOST_CROSSED = 1.5, 0.1, 12
# Larger values are left out, since their squares would overflow.
HUGE = 1e150


def fitted_minimum(ranked: Population, box: Space) -> tuple[Array, float] | None:
    """The lowest point of a fit that can be trusted, and the gain that the fit expects there."""
    if not abs(ranked.values[0]) < HUGE:
        return None
    best, moved = ranked.points[0], np.setdiff1d(box.free, box.choices)
    is_alike = (ranked.points[:, box.choices] == best[box.choices]).all(axis=1)
    points, values, _ = ranked.take(is_alike & (abs(ranked.values) < HUGE))
    moved = moved[np.ptp(points[:, moved], axis=0) > 0] if len(points) else moved[:0]
    steps, dim = (points - best)[:, moved] / box.width[moved], len(moved)
    order = (steps * steps).sum(axis=1).argsort(kind="stable")
    squares = np.arange(dim), np.arange(dim)
    for pairs in (np.triu_indices(dim), squares)[not 1 < dim <= MOST_CROSSED :]:
        terms = 1 + dim + len(pairs[0])
        if dim and len(values) >= terms + 2:
            near = order[: int(POINTS_PER_TERM * terms) + 2]
            if found := _minimum(steps[near], values[near] - ranked.values[0], pairs):
                point = best.copy()
                point[moved] += found[0] * box.width[moved]
                return point, found[1]
    return None


def _minimum(
    steps: Array, rises: Array, pairs: tuple[np.ndarray, ...]
) -> tuple[Array, float] | None:
    reach = np.maximum(abs(steps).max(axis=0), 1e-100)
    steps, dim = steps / reach, len(reach)
    terms = np.column_stack([np.ones(len(steps)), steps, steps[:, pairs[0]] * steps[:, pairs[1]]])
    basis, triangle = np.linalg.qr(terms)
    if abs(triangle.diagonal()).min() < 1e-9:
        return None
    # The residuals of fits that each leave one point out.
    leverages = (basis * basis).sum(axis=1)
    misses = (rises - basis @ (rises @ basis)) / np.maximum(1 - leverages, 1e-6)
    if not np.sqrt(np.mean(misses**2)) < TRUSTED * rises.std():
        return None
    weights, hessian = np.linalg.solve(triangle, rises @ basis), np.zeros((dim, dim))
    hessian[pairs] = weights[1 + dim :]
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    slopes = weights[1 : 1 + dim] @ axes
    # No step goes further than twice the reach of the points.
    step = -slopes / np.maximum(np.maximum(curvatures, abs(slopes) / 2), 1e-12 * rises.std())
    return reach * (axes @ step), -float(slopes @ step + curvatures @ step**2 / 2)
