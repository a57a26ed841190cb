"""Categories that have no order, in a copula that needs one.

The labels are ordered along the main axis of their groups' means. One order cannot serve columns
that rank the groups differently. So a second vine competes, with the category at the root of its
first tree, and on each of those edges a grid that holds every group's own distribution.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vineda import _core
from vineda._models import boxes
from vineda._models.observations import Table, effective, shares
from vineda._models.pair import Fields
from vineda._models.vine_select import Ranks, SelectSettings
from vineda._support.checks import Array

# The knots of the finest grid that the core takes, and the share of [0, 1] nearest to each.
SCORES = np.linspace(-3.25, 3.25, 100)
KNOTS = np.r_[0, [math.erfc(-z / math.sqrt(2)) / 2 for z in SCORES[1:-1]], 1]
CELLS = np.r_[0, (KNOTS[1:] + KNOTS[:-1]) / 2, 1]
# Kernel widths, as shares of a group's standard deviation. Leave-one-out likelihood picks one.
BANDWIDTHS = (0.01, 0.15, 0.3, 0.5, 0.8)
# Each group gets this many rows spread over all cells, so that no value is impossible. On iris,
# wine and Grunfeld's firms, 0.1 gave the same held-out likelihood and more stray samples.
SPREAD_ROWS = 0.02
# Rounds of Sinkhorn's scaling. What they leave undone is spread over all groups.
SCALINGS = 300
# With more groups than knots, a grid cannot tell them apart.
MAX_GROUPS = len(KNOTS)
# The two vines are compared on this many rows, with this many points in each row's box.
COMPARED_ROWS, COMPARED_POINTS = 1000, 128
# Samples per row in the test of the medians. Their noise adds a tenth to its variance.
DRAWS_PER_ROW = 10
INDEPENDENCE: Fields = ("product", [0.0], 0)


def ordered_levels(table: Table, index: int, nominal: list[int]) -> Array:
    """The labels along the first principal axis of the groups' means: of the other columns' normal
    scores, and of the other categories' indicators, as in correspondence analysis."""
    known = ~np.isnan(table.values[:, index])
    x, weights = table.values[known], table.weights[known]
    levels, group = np.unique(x[:, index], return_inverse=True)
    sizes, means = np.bincount(group, weights), []
    for k in set(range(x.shape[1])) - {index}:
        if not (has := ~np.isnan(x[:, k])).any():
            continue
        if k in nominal:
            values, other = np.unique(x[has, k], return_inverse=True)
            if len(values) <= MAX_GROUPS:
                counts = np.zeros((len(levels), len(values)))
                np.add.at(counts, (group[has], other), weights[has])
                means.append(counts / sizes[:, None] / np.sqrt(counts.sum(axis=0) / sizes.sum()))
        else:
            z = _core.normal_quantile(np.mean(shares(x[has, k], weights[has]), axis=0)[:, None])
            sums = np.bincount(group[has], weights[has] * z[:, 0], len(levels))
            means.append((sums / sizes)[:, None])
    if len(levels) < 3 or not means:
        return levels
    centred = np.hstack(means) - sizes @ np.hstack(means) / sizes.sum()
    along = centred @ np.linalg.svd(centred * np.sqrt(sizes)[:, None], full_matrices=False)[2][0]
    # The axis has no sign of its own, so the labels keep their direction where they can.
    direction = 1 if along @ (sizes * np.arange(len(levels))) >= 0 else -1
    return levels[np.argsort(direction * along, kind="stable")]


def _overlaps(lower: Array, upper: Array) -> Array:
    """The share of each interval, or point, that lies in each cell."""
    lower = lower.clip(max=1 - 1e-12)[:, None]
    below: Array = ((CELLS - lower) / (upper[:, None] - lower).clip(1e-13)).clip(0, 1)
    return np.diff(below, axis=1)


def _widened(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Each point reaches halfway to its neighbours, so that rounded values leave no cell empty."""
    ends = np.unique([lower, upper])
    middles = np.hstack([0, (ends[1:] + ends[:-1]) / 2, 1])
    index, is_point = ends.searchsorted(lower), lower == upper
    return np.where(is_point, middles[index], lower), np.where(is_point, middles[index + 1], upper)


def _group_grid(ranks: Ranks, root: int, other: int) -> tuple[Fields, float]:
    """The copula of a category and another variable, and its leave-one-out log-likelihood."""
    rows = ~np.isnan(ranks.lower[:, [root, other]]).any(axis=1)
    weights, widths = ranks.weights[rows], np.diff(CELLS)
    cells = _overlaps(*_widened(ranks.lower[rows, other], ranks.upper[rows, other]))
    starts, first, group = np.unique(ranks.lower[rows, root], True, True)
    if len(starts) < 2:
        return INDEPENDENCE, 0.0
    sizes, counts = np.bincount(group, weights), np.zeros((len(starts), len(widths)))
    np.add.at(counts, group, weights[:, None] * cells)
    means = counts @ SCORES / sizes
    squares = (counts @ SCORES**2 - sizes * means**2).clip(0)
    # The pooled variance counts as one more row, which steadies a small group's.
    spreads = np.sqrt((squares + squares.sum() / sizes.sum()) / (sizes + 1)).clip(0.01)
    fits = []
    for bandwidth in BANDWIDTHS:
        masses, with_own, without = np.empty(counts.shape), 0.0, 0.0
        for g, (mean, spread) in enumerate(zip(means, spreads, strict=True)):
            # The kernels' centres are shrunk, so that smoothing adds no variance.
            centres = mean + math.sqrt(1 - bandwidth**2) * (SCORES - mean)
            logs = -(((SCORES - centres[:, None]) / (bandwidth * spread)) ** 2) / 2
            kernels = np.exp(logs - logs.max(axis=1, keepdims=True))
            kernels /= kernels.sum(axis=1, keepdims=True)
            total, own = counts[g] @ kernels + SPREAD_ROWS * widths, cells[group == g]
            masses[g], w = total / total.sum(), weights[group == g]
            rest = (total - w[:, None] * (own @ kernels)).clip(SPREAD_ROWS * widths)
            with_own += w @ np.log(own @ (masses[g] / widths))
            without += w @ np.log((own * rest / widths).sum(axis=1) / rest.sum(axis=1))
        fits.append((float(without), float(with_own), masses))
    without, with_own, masses = max(fits, key=lambda fit: fit[0])
    ends = ranks.upper[rows, root][first]
    joint = (_overlaps(starts, ends).T * (ends - starts)) @ masses + 1e-9 * np.outer(widths, widths)
    density = _with_margins(joint, widths) / np.outer(widths, widths)
    return ("grid", [max(with_own - without, 1.0), *density.ravel().tolist()], 0), without


def _with_margins(joint: Array, margin: Array) -> Array:
    """Sinkhorn's scaling. It crawls if the groups hardly overlap, so the rounding of Altschuler,
    Weed and Rigollet (2017) ends it: the mass that is still lacking is spread independently."""
    for _ in range(SCALINGS):
        joint = joint * margin / joint.sum(axis=0)
        joint = joint * (margin / joint.sum(axis=1))[:, None]
    joint = joint * (margin / joint.sum(axis=0)).clip(max=1)
    rows, columns = ((margin - joint.sum(axis=axis)).clip(0) for axis in (1, 0))
    return np.asarray(joint + np.outer(rows, columns) / max(rows.sum(), 1e-300))


def _is_clearly_better(
    kernel: _core.VineKernel, other: _core.VineKernel, ranks: Ranks, penalty: float
) -> bool:
    """In penalised log-likelihood, by two standard errors, as in Vuong's test."""
    rows = np.random.default_rng(0).permutation(len(ranks.weights))[:COMPARED_ROWS]
    lower, upper = np.nan_to_num(ranks.lower[rows]), np.nan_to_num(ranks.upper[rows], nan=1)
    scores = []
    for vine in (kernel, other):
        ordered = boxes.starting_with(vine, (lower < upper).mean(axis=0))
        logs = boxes.integrate(ordered, lower, upper, lambda *_: 0.0, (COMPARED_POINTS,) * 2)[0]
        scores.append(logs - penalty * vine.parameter_count() / ranks.weights.sum())
    gains, parts = scores[0] - scores[1], ranks.weights[rows] / ranks.weights[rows].sum()
    return bool(parts @ gains > 2 * np.linalg.norm(parts * (gains - parts @ gains)))


def _keeps_medians(kernel: _core.VineKernel, ranks: Ranks, root: int) -> bool:
    """Whether each group's samples lie around its medians: a χ² test, at three deviations."""
    rng, terms = np.random.default_rng(0), []
    for start in np.unique(ranks.lower[~np.isnan(ranks.lower[:, root]), root]):
        rows = ranks.lower[:, root] == start
        lower, upper = np.zeros((2, DRAWS_PER_ROW * rows.sum(), ranks.lower.shape[1]))
        upper[:], lower[:, root], upper[:, root] = 1, start, ranks.upper[rows, root][0]
        drawn = boxes.sample(kernel, lower, upper, rng)
        for k, u in enumerate(ranks.upper[rows].T):
            if k != root and (known := ~np.isnan(u)).any():
                median = np.quantile(u[known], 0.5, method="lower")
                weights = ranks.weights[rows][known]
                expected = np.average(u[known] <= median, weights=weights)
                miss = np.mean(drawn[:, k] <= median) - expected
                terms.append(4 * effective(weights).sum() * miss**2)
    return bool(sum(terms) <= len(terms) + 3 * math.sqrt(2 * len(terms)))


class _Star(NamedTuple):
    """The grids from a category that gain over independence, and their penalised gain."""

    root: int
    edges: dict[int, Fields]
    gain: float


def _star(ranks: Ranks, root: int, penalty: float) -> _Star:
    grids = {k: _group_grid(ranks, root, k) for k in range(ranks.lower.shape[1]) if k != root}
    # Leaving one out has already cost about 1 for each parameter, and a grid must gain 1 more.
    gains = {k: gain - (penalty - 1) * fields[1][0] - 1 for k, (fields, gain) in grids.items()}
    edges = {k: grids[k][0] for k, gain in gains.items() if gain > 0}
    return _Star(root, edges, sum(gains[k] for k in edges))


def select_with_groups(
    settings: SelectSettings,
    ranks: Ranks,
    rng: np.random.Generator,
    first: list[int],
    categories: list[int],
    nominal: list[int],
) -> _core.VineKernel:
    """A vine with one of ``categories`` at its root, unless the usual selection keeps that one's
    groups and is clearly better. An order alone can push groups apart that are alike.

    The ``nominal`` ones have the first claim to the root, since the others bring their order.
    """
    usual, dim = settings.fit(ranks, rng, first), ranks.lower.shape[1]
    roots = [k for k in categories if k in (first or categories)]
    if not (roots and settings.allows_grid_star and dim > 1):
        return usual
    pilot, penalty = ranks.thinned(rng), settings.penalty(ranks)
    if not (stars := [star for k in roots if (star := _star(pilot, k, penalty)).edges]):
        return usual
    root, edges, _ = max(stars, key=lambda star: (star.root in nominal, star.gain))
    others = [k for k in range(dim) if k != root]
    tree = [(root, k, edges.get(k, INDEPENDENCE)) for k in others]
    at = ranks.guessed(_core.VineKernel([tree], [root, *others]), rng)[:, root]
    lower, upper = (_given_root(ends[:, others], at, tree) for ends in (ranks.lower, ranks.upper))
    rest = select_with_groups(
        replace(settings, max_trees=settings.max_trees and settings.max_trees - 1),
        Ranks(lower, np.maximum(lower, upper), ranks.weights),
        rng,
        [others.index(k) for k in first if k != root],
        # A category that is independent of the root still has one interval per label.
        [others.index(k) for k in categories if k != root and k not in edges],
        [others.index(k) for k in nominal if k != root],
    )
    later = [[(others[i], others[j], fields) for i, j, fields in own] for own in rest.trees()]
    rooted = _core.VineKernel([tree, *later], [root, *(others[k] for k in rest.order())])
    if _keeps_medians(usual, pilot, root) and _is_clearly_better(usual, rooted, ranks, penalty):
        return usual
    return rooted


def _given_root(u: Array, root: Array, star: list[tuple[int, int, Fields]]) -> Array:
    """Each column's h-function. A gap in the root is one in all that depend on it."""
    found = u.copy()
    for column, (_, _, fields) in zip(found.T, star, strict=True):
        if fields[0] != "product":
            known = ~np.isnan(column + root)
            pair = _core.PairKernel(_core.PairKernel(fields).swapped())
            column[known] = pair.evaluate("h", column[known], root[known])
            column[~known] = np.nan
    return found
