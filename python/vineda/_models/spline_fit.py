"""Estimates a `Spline` by penalised maximum likelihood.

Distances count in a local scale that is small where the data are dense. The knots are even in that
scale, and the penalty is the squared third derivative of the log-density in it. A quadratic costs
nothing, so the estimate keeps the mean and the variance of the data between the knots.
"""

import math

import numpy as np

from vineda import _core
from vineda._models.spline import Spline, Tail
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array

MAX_KNOTS = 250
# The local scale is measured over at least this many normal scores and points to each side.
WINDOW, WINDOW_POINTS = 0.25, 4
PENALTIES = 10.0 ** np.arange(-3.5, 4.1, 0.5)
# A degree of freedom must gain this log-likelihood. AIC's 1 would leave more false bumps.
COST = 1.5
# Boole's rule. It has nodes on the knots, so that no spike there escapes it.
NODES, NODE_WEIGHTS = np.linspace(0, 1, 5), np.array([7, 32, 12, 32, 7]) / 90
# The mass below zero of a positive variable that crowds towards it.
BEYOND_ZERO = 1e-9


def _unrounded(x: Array, weights: Array, lower: float, upper: float) -> tuple[Array, Array]:
    """Sorted data, with tied values spread over the step that they were rounded to."""
    order = np.argsort(x)
    x, weights = x[order], weights[order]
    values, starts, counts = np.unique(x, return_index=True, return_counts=True)
    if len(values) == len(x):
        return x, weights
    gaps = np.diff(values)
    step = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)).clip(np.median(gaps))
    step = np.minimum(step, 2 * gaps.max())
    low, high = (values - step / 2).clip(lower), (values + step / 2).clip(max=upper)
    low, high = (np.where(counts > 1, end, values).repeat(counts) for end in (low, high))
    x = low + (high - low) * (
        (np.arange(len(x)) - starts.repeat(counts) + 0.5) / counts.repeat(counts)
    )
    order = np.argsort(x, kind="stable")
    return x[order], (np.add.reduceat(weights, starts) / counts).repeat(counts)[order]


def _tail(inward: Array, mass: float, room: float) -> Tail:
    """From the rising distances of the outermost values from the extreme one."""
    # Under an exponential tail, j times the j-th gap has the tail's scale for its mean.
    gaps = np.diff(inward[:6])
    scale = float(np.mean(gaps * np.arange(1, len(gaps) + 1)))
    # The shape by probability-weighted moments (Hosking and Wallis, 1987), plus a standard error:
    # a tail that is too light costs far more likelihood than one that is too heavy.
    excess, shape = 1 - inward[:-1] / inward[-1], 0.0
    if len(excess) >= 10:
        ratio = 2 * float(excess @ (np.arange(len(excess)) + 0.35)) / (len(excess) * excess.sum())
        shape = 2 - 1 / (1 - min(ratio, 0.9)) + len(excess) ** -0.5
    shape = min(max(float(shape), 0.2), 0.5)
    return Tail(mass, scale, shape, float(room))


def _end(x: Array, size: float, bound: float, crowds_zero: bool) -> tuple[float, Tail]:
    """The lowest knot and the tail below it, for distinct sorted values."""
    count = max(min(len(x) // 4, int(3 * math.sqrt(len(x)))), 6)
    tail = _tail(x[:count] - x[0], 1 / (size + 2), x[0] - bound)
    if tail.room < 3 * tail.scale:
        return bound, Tail(0.0, tail.scale, tail.shape, 0.0)
    if crowds_zero:
        mass = BEYOND_ZERO if bound < 0 else 0.0
        return max(bound, 0.0), Tail(mass, float(x[len(x) // 2]), tail.shape, max(-bound, 0.0))
    return float(x[0]), tail


def _local_scales(x: Array, weights: Array) -> tuple[Array, Array]:
    """Some places, and the quantile's slope in the normal score at each."""
    levels, ranks = (weights.cumsum() - weights / 2) / weights.sum(), np.arange(len(x))
    scores = _core.normal_quantile(levels[:, None])[:, 0]
    centres = np.linspace(scores[0], scores[-1], 61)
    rank = np.interp(centres, scores, ranks)
    low = np.minimum(np.interp(centres - WINDOW, scores, ranks), rank - WINDOW_POINTS)
    high = np.maximum(np.interp(centres + WINDOW, scores, ranks), rank + WINDOW_POINTS)
    low, middle, high = np.rint([low, rank, high]).clip(0, len(x) - 1).astype(int)
    slopes = (x[high] - x[low]) / (scores[high] - scores[low]).clip(1e-3)
    return x[middle], np.maximum(slopes, 64 * np.spacing(abs(x[middle])).clip(1e-305))


def _knots(x: Array, weights: Array, start: float, end: float) -> tuple[Array, Array]:
    """The knots, and the local scale at each. Away from the data, it grows with the distance."""
    places, scales = _local_scales(x, weights)
    scales, step, growth = scales.clip(max=end - start), min(0.25, 0.8 * len(x) ** -0.2), 1.0
    while True:
        knots, local = [start], []
        while len(knots) <= MAX_KNOTS:
            here = knots[-1]
            local.append(float((scales + growth * abs(places - here)).min()))
            if here == end:
                return np.array(knots), np.array(local)
            # No step may jump over a cluster.
            ahead = (places - here + step * scales)[places > here].min(initial=np.inf)
            stride = min(step * local[-1], float(ahead))
            is_last = here + 1.5 * stride >= end
            knots.append(end if is_last else max(here + stride, math.nextafter(here, end)))
        # The data span many magnitudes.
        step, growth = min(1.3 * step, 1.0), min(2 * growth, 1e6)


def _roughness(knots: Array, scales: Array) -> Array:
    """The matrix whose product with the log-densities has the penalty for its squared length."""
    index = np.arange(max(len(knots) - 3, 0))[:, None] + np.arange(4)
    rows, spans = np.zeros((len(index), len(knots))), knots[index[:, 3:]] - knots[index[:, :1]]
    gaps = (knots[index][:, :, None] - knots[index][:, None]) / spans[:, None]
    divided = 6 / (np.copysign(abs(gaps).clip(0.01), gaps) * (1 - np.eye(4)) + np.eye(4)).prod(
        axis=2
    )
    lengths = spans / np.minimum(scales[index[:, 1:3]].mean(axis=1, keepdims=True), 20 * spans)
    # Where the knots are far from even, a third difference says nothing, and the data decide.
    is_even = np.diff(knots[index]).min(axis=1, keepdims=True) > 0.01 * spans
    rows[index[:, :1], index] = is_even * divided * lengths**-2.5 / math.sqrt(3)
    return rows


def _integral(logs: Array, log_widths: Array) -> tuple[float, Array, Array]:
    """The integral of the exponential, with its gradient and Hessian in ``logs``."""
    hats = np.array([1 - NODES, NODES])
    ends = np.column_stack([logs[:-1], logs[1:]])
    masses = np.exp((ends @ hats + log_widths[:, None]).clip(-200, 200)) * NODE_WEIGHTS
    first, second, cross = masses @ hats.T, masses @ hats.T**2, masses @ hats.prod(axis=0)
    gradient, diagonal = (np.append(m[:, 0], 0) + np.append(0, m[:, 1]) for m in (first, second))
    return float(masses.sum()), gradient, np.diag(diagonal) + np.diag(cross, 1) + np.diag(cross, -1)


def _maximum(
    logs: Array, counts: Array, log_widths: Array, rough: Array
) -> tuple[Array, Array, Array]:
    """Newton's method. Returns the log-densities, the information, and the penalised inverse."""
    penalty = rough.T @ rough

    def objective(logs: Array) -> tuple[float, Array, Array]:
        total, gradient, hessian = _integral(logs, log_widths)
        bends = rough @ logs
        return counts @ logs - total - bends @ bends / 2, counts - gradient - bends @ rough, hessian

    value, gradient, information = objective(logs)
    for _ in range(50):
        inverse = np.linalg.inv(information + penalty + 1e-6 * np.eye(len(logs)))
        step = inverse @ gradient
        if step @ gradient < 1e-7:
            break
        for length in 0.5 ** np.arange(30):
            if (found := objective(logs + length * step))[0] > value:
                logs, (value, gradient, information) = logs + length * step, found
                break
        else:
            break
    return logs, information, inverse


def _counts(x: Array, weights: Array, knots: Array, tails: tuple[Tail, Tail]) -> Array:
    """The data's weight, shared out between the two knots around each value."""
    cell = np.searchsorted(knots[1:-1], x, "right")
    share = (x - knots[cell]) / np.diff(knots)[cell]
    counts: Array = np.bincount(cell, weights * (1 - share), len(knots)).astype(float)
    counts += np.bincount(cell + 1, weights * share, len(knots))
    span = knots[-1] - knots[0]
    places = (knots - knots[len(knots) // 2]) / span
    goal = counts @ places / counts.sum()
    # A fraction of a point fills the gaps, and a tail stands for most of its extreme point.
    counts += 0.3 / len(knots)
    for end, side, tail in zip((0, -1), (-1, 1), tails, strict=True):
        counts[end] -= 0.9 * weights[end] * (tail.mass > BEYOND_ZERO)
        goal -= tail.mass * (
            places[end] + side * min(tail.scale / (1 - tail.shape), tail.room / 2) / span
        )
    # A slight tilt gives the whole distribution, tails included, the data's mean.
    mean = counts @ places / counts.sum()
    shift = goal / (1 - tails[0].mass - tails[1].mass) - mean
    slope = shift * counts.sum() / (counts @ (places - mean) ** 2)
    return counts * np.clip(1 + slope * (places - mean), 0.5, 1.5)


def fit_spline(x: Array, weights: Array, lower: float, upper: float) -> tuple[Spline, float]:
    """For at least two different values. Also returns the width of a normal kernel that would
    smooth as much at the median: one under which a point has the same pull on its own density."""
    lower, upper = max(lower, -LARGEST), min(upper, LARGEST)
    x, weights = _unrounded(x, weights, lower, upper)
    size, distinct, median = float(weights.sum()), np.unique(x), float(x[len(x) // 2])
    # Skewed positive data that reach almost down to zero are taken to end there.
    crowds_zero = (
        0 < x[0] < 0.25 * median and x[-1] - median > 2.5 * (median - x[0]) and len(x) >= 20
    )
    start, low = _end(distinct, size, lower, crowds_zero)
    end, high = _end(-distinct[::-1], size, -upper, False)
    knots, scales = _knots(x, weights, start, -end)

    counts = _counts(x, weights, knots, (low, high))
    log_widths = np.log(np.diff(knots)) - math.log(scales.min())
    rough, best = _roughness(knots, scales), None
    spans = np.logaddexp(np.append(log_widths, -np.inf), np.append(-np.inf, log_widths))
    logs = np.log(np.convolve(counts, [1, 1, 1])[1:-1] / 1.5) - spans
    for penalty in PENALTIES:
        logs, information, inverse = _maximum(logs, counts, log_widths, rough * math.sqrt(penalty))
        score = counts @ logs - information.sum() - COST * (information * inverse).sum()
        if best is None or score > best[0]:
            best = score, logs, inverse.diagonal()
        elif score < best[0] - 4:
            break
    assert best is not None
    _, logs, pulls = best
    # No fall between neighbours may be so steep that its exponential overflows.
    ranks = np.arange(len(knots))
    logs = (logs - 600.0 * abs(ranks[:, None] - ranks)).max(axis=1)
    spline = Spline(knots, logs, (low, high))
    middle = int(abs(knots - median).argmin())
    density = math.exp(min(spline.logpdf(knots[[middle]])[0], 700))
    return spline, 1 / (math.sqrt(math.tau) * size * pulls[middle] * max(density, 1e-300))
