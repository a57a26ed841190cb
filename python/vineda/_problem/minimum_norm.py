"""The shortest vector within linear limits, which is any strictly convex quadratic programme.

The core's method is sure to end, but takes in one limit at a time. Large programmes first try the
primal-dual active set method, which changes many at once. Its answer counts only if it meets the
conditions of optimality, and otherwise the core takes over.
"""

import numpy as np

from vineda import _core
from vineda._support.checks import Array

# Beyond this many variables, the work goes by blocks.
LARGE = 100
ROUNDS = 30
# A limit is met within this share of the vector's length.
PRECISION = 1e-12


def minimum_norm(normals: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """For each row of limits, the shortest z with low ≤ normals @ z ≤ high, or NaN.

    Also returns the multipliers m, with z = m @ normals. The first row of limits tells which are
    equalities and which are open.
    """
    if min(normals.shape) > LARGE and len(low) == 1:
        with np.errstate(all="ignore"):
            if (block := _by_blocks(normals, low[0], high[0])) is not None:
                return block @ normals, block
    is_equality = low[0] == high[0]
    fixed = np.flatnonzero(is_equality)
    below, above = (np.flatnonzero(np.isfinite(end[0]) & ~is_equality) for end in (low, high))
    rows = np.concatenate([fixed, below])
    z, found = _core.shortest_vectors(
        np.vstack([normals[rows], -normals[above]]),
        np.hstack([low[:, rows], -high[:, above]]),
        len(fixed),
    )
    multipliers = np.zeros(low.shape)
    multipliers[:, rows] = found[:, : len(rows)]
    multipliers[:, above] -= found[:, len(rows) :]
    return z, multipliers


def _by_blocks(normals: Array, low: Array, high: Array) -> Array | None:
    """The multipliers as one row, unless the rounds do not settle."""
    lengths = np.linalg.norm(normals, axis=1)
    units, low, high = normals / lengths[:, None], low / lengths, high / lengths
    gram, is_equality = None, low == high
    sides, pushes, held, ends = np.zeros(len(low)), np.zeros(len(low)), np.arange(0), low
    for _ in range(ROUNDS):
        z = pushes @ units
        values, slack = units @ z, PRECISION * np.linalg.norm(z)
        # Limits that depend on each other spoil the solution.
        if not (np.isfinite(values).all() and (abs(values - ends)[held] <= slack).all()):
            break
        crossed = (values < low - slack) * 1.0 - (values > high + slack)
        before, is_kept = sides, (pushes * sides > 0) | (is_equality & (sides != 0))
        sides = np.where(is_kept, sides, (sides == 0) * crossed)
        if (sides == before).all():
            return np.asarray(pushes / lengths)[None]
        held, ends = np.flatnonzero(sides), np.where(sides > 0, low, high)
        if len(held) > len(z):
            break
        gram = units @ units.T if gram is None else gram
        pushes = np.zeros(len(low))
        try:
            pushes[held] = np.linalg.solve(gram[np.ix_(held, held)], ends[held])
        except np.linalg.LinAlgError:
            break
    return None


def minimum_norm_in_box(
    normals: Array, limits: tuple[Array, Array], scale: Array, box: tuple[Array, Array]
) -> Array:
    """As `minimum_norm`, with scale * z inside each row of ``box`` too."""
    z = np.full(box[0].shape, np.nan)
    if len(scale) > LARGE:
        low, high = (end / scale for end in box)
        z = minimum_norm(normals, *limits)[0]
        for k in np.flatnonzero(((z < low) | (z > high)).any(axis=1)):
            z[k] = _clipped(normals, (limits[0][k], limits[1][k]), z[k], low[k], high[k])
    if (is_left := np.isnan(z[:, 0])).any():
        ends = (np.hstack(pair)[is_left] for pair in zip(limits, box, strict=True))
        z[is_left] = minimum_norm(np.vstack([normals, np.diag(scale)]), *ends)[0]
    return z


def _clipped(
    normals: Array, limits: tuple[Array, Array], wish: Array, low: Array, high: Array
) -> Array:
    """Holds the variables that wish to leave the box at its edge, and solves for the others."""
    held = np.zeros(len(wish))
    is_free = np.ones(len(wish), bool)
    for _ in range(ROUNDS):
        z = wish.clip(low, high)
        if (is_free == (z == wish)).all() and (held == z * ~is_free).all():
            return z
        is_free = z == wish
        if not is_free.any():
            break
        held = z * ~is_free
        left = (end[None] - normals @ held for end in limits)
        wish = minimum_norm(normals[:, is_free], *left)[1][0] @ normals
    return np.full(len(wish), np.nan)
