"""Estimates a `Spline` by penalised maximum likelihood.

Distances count in a local scale that is small where the data are dense. The knots are even in that
scale, and the penalty is the squared third derivative of the log-density in it. A quadratic costs
nothing, so the estimate keeps the mean and the variance of what it is fitted to. Each tail
continues the density at its knot, so its mass is part of the likelihood.
"""

import math
from dataclasses import replace

import numpy as np

from vineda import _core
from vineda._models.penalised import best_logs
from vineda._models.spline import Spline, Tail, log_masses
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array

MAX_KNOTS = 250
# The local scale is measured over at least this many normal scores and points to each side.
WINDOW, WINDOW_POINTS = 0.25, 4
# The mass below zero of a positive variable that crowds towards it.
BEYOND_ZERO = 1e-9
# In standard deviations. It is the standard error of the mean of 40,000 rows.
MEAN_ERROR = 0.005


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
    limit = MAX_KNOTS
    while True:
        knots, local = [start], []
        while len(knots) <= limit:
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
        limit += MAX_KNOTS * (growth == 1e6)
        step, growth = min(1.3 * step, 1.0), min(2 * growth, 1e6)


def _pull(knots: Array, tails: tuple[Tail, Tail]) -> float:
    """About how far the tails move the mean by lying beyond their knots, over the knots' span."""
    low, high = (tail.mass * min(tail.scale / (1 - tail.shape), tail.room / 2) for tail in tails)
    return (high - low) / float(knots[-1] - knots[0])


def _counts(x: Array, weights: Array, knots: Array, pull: float) -> Array:
    """The data's weight, shared out between the two knots around each value."""
    cell = np.searchsorted(knots[1:-1], x, "right")
    share = (x - knots[cell]) / np.diff(knots)[cell]
    counts: Array = np.bincount(cell, weights * (1 - share), len(knots)).astype(float)
    counts += np.bincount(cell + 1, weights * share, len(knots))
    span = knots[-1] - knots[0]
    places = (knots - knots[len(knots) // 2]) / span
    goal = counts @ places / counts.sum() - pull
    # A fraction of a point fills the gaps.
    counts += 0.3 / len(knots)
    # A slight tilt gives the whole distribution, tails included, the data's mean.
    mean = counts @ places / counts.sum()
    slope = (goal - mean) * counts.sum() / (counts @ (places - mean) ** 2)
    counts *= np.clip(1 + slope * (places - mean), 0.5, 1.5)
    return counts


def _joined(
    knots: Array, logs: Array, tails: tuple[Tail, Tail], widths: Array
) -> tuple[Tail, Tail]:
    """The tails, with the masses at which the density is continuous."""
    with np.errstate(divide="ignore"):
        sizes = logs[[0, -1]] + np.log(widths)
    total = np.logaddexp.reduce(np.append(log_masses(knots, logs), sizes))
    low, high = (
        replace(tail, mass=float(mass)) if width else tail
        for tail, width, mass in zip(
            tails, widths, np.exp(sizes - total).clip(1e-300, 0.4), strict=True
        )
    )
    return low, high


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

    tails = low, high
    widths = np.array([tail.width * (tail.mass > BEYOND_ZERO) for tail in tails])
    # The counts allow for the tails' pull on the mean, and the fit revises the tails' masses.
    for _ in range(2):
        before = _pull(knots, tails)
        logs, pulls = best_logs(knots, scales, _counts(x, weights, knots, before), widths)
        tails = _joined(knots, logs, tails, widths)
        if abs(_pull(knots, tails) - before) < MEAN_ERROR * np.std((x - median) / np.ptp(knots)):
            break
    spline = Spline(knots, logs, tails)
    middle = int(abs(knots - median).argmin())
    density = math.exp(min(spline.logpdf(knots[[middle]])[0], 700))
    return spline, 1 / (math.sqrt(math.tau) * size * pulls[middle] * max(density, 1e-300))
