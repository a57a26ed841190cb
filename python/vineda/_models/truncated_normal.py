"""The normal distribution that has the data's mean and variance after truncation."""

import math
from collections.abc import Callable

import numpy as np

from vineda._models.margins import MOST_SDS_OUTSIDE, standardized
from vineda._models.spline import Spline, Tail
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array

# A bound this many standard deviations away changes no digit.
FAR = 9.0


def _moments(centre: float, scale: float, low: float, high: float) -> tuple[float, float]:
    a, b = (min(max((end - centre) / scale, -40), 40) for end in (low, high))
    side = math.copysign(math.sqrt(0.5), a + b)
    mass = abs(math.erfc(a * side) - math.erfc(b * side)) * math.sqrt(math.pi / 2)
    at_a, at_b = math.exp(-a * a / 2) / mass, math.exp(-b * b / 2) / mass
    return centre + scale * (at_a - at_b), scale**2 * (1 + a * at_a - b * at_b - (at_a - at_b) ** 2)


def _last(holds: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def matching_normal(x: Array, weights: Array, lower: float, upper: float) -> tuple[float, float]:
    """The mean and standard deviation before truncation. Data that are more skewed than a
    truncated normal can be keep their mean, and get the widest spread that there is."""
    mean, sd = (float(moment[0]) for moment in standardized(x[:, None])[:2])
    if sd and (weights != 1).any():
        z, size = (x - mean) / sd, float(weights.sum())
        shift = float(weights @ z) / size
        mean, sd = (
            mean + sd * shift,
            sd * math.sqrt(weights @ (z - shift) ** 2 / max(size - 1, 0.5)),
        )
    if min(mean - lower, upper - mean) >= FAR * sd or not lower < mean < upper:
        return mean, sd
    low, high = max((lower - mean) / sd, -1e4), min((upper - mean) / sd, 1e4)

    def centre(scale: float) -> float:
        reach = 0.99 * MOST_SDS_OUTSIDE * scale
        ends = max(low - reach, -2 * reach - 1), min(high + reach, 2 * reach + 1)
        return _last(lambda at: _moments(at, scale, low, high)[0] < 0, *ends)

    def fits(log_scale: float) -> bool:
        scale = math.exp(log_scale)
        shift, variance = _moments(centre(scale), scale, low, high)
        return abs(shift) < 1e-7 and variance <= 1

    scale = math.exp(_last(fits, -12, min(4, math.log(LARGEST / 20) - math.log(sd))))
    return mean + sd * centre(scale), sd * scale


def normal_spline(x: Array, weights: Array, lower: float, upper: float) -> tuple[Spline, float]:
    """`matching_normal` as the smooth part of a column."""
    mean, sd = matching_normal(x, weights, lower, upper)
    lower, upper = max(lower, -LARGEST), min(upper, LARGEST)
    knots = np.unique(np.linspace(max(lower, mean - FAR * sd), min(upper, mean + FAR * sd), 301))
    low, high = (
        Tail(1e-19 * (room > 0), sd / FAR, 0.01, float(room))
        for room in (knots[0] - lower, upper - knots[-1])
    )
    return Spline(knots, -(((knots - mean) / sd) ** 2) / 2, (low, high)), sd
