"""Now and then, one point tries the hard bounds that are near the best one.

A model that is refitted to each selection contracts before it has crossed a slope, and no margin
puts mass on a bound. Alone, it would stop short of an optimum on a face or in a corner.
"""

import numpy as np

from vineda._problem.box import Space
from vineda._support.checks import Array

POINTS_PER_PROBE = 40
# A probe leaves this much of the gap, since many functions are singular on a bound itself.
LEFT = 1e-12


def probe_bounds(
    points: Array, best: Array, space: Space, reach: float, rng: np.random.Generator
) -> Array:
    """May replace the last point by the best one, with its nearest variables at their bounds.

    A bound is near within ``reach`` times the first box.
    """
    if rng.random() * POINTS_PER_PROBE >= len(points):
        return points
    below, above = best - space.lower, space.upper - best
    gap = np.minimum(below, above)
    near = ((gap > 0) & (gap < reach * space.width)).nonzero()[0]
    if len(near):
        nearest = (gap[near] / space.width[near]).argsort(kind="stable")
        moved = near[nearest[: 1 + rng.integers(2 * len(near))]]
        bound = np.where(below < above, space.lower, space.upper)[moved]
        points = np.concatenate([points[:-1], best[None]])
        points[-1, moved] = bound + LEFT * (best[moved] - bound)
    return points
