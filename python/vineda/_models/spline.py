"""A density whose logarithm is linear between knots, with a Pareto tail beyond each end."""

import math
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array


@dataclass(frozen=True)
class Tail:
    """A generalised Pareto law of the distance beyond an end, cut off at ``room``."""

    mass: float
    scale: float
    shape: float
    room: float

    def _depth(self, distance: Array | float) -> Array:
        """Minus the logarithm of the mass further out, before the cut."""
        with np.errstate(divide="ignore"):
            ratio = np.log(distance) + math.log(self.shape) - math.log(self.scale)
        return np.asarray(np.logaddexp(0, ratio) / self.shape)

    @property
    def _kept(self) -> float:
        return max(-math.expm1(-self._depth(self.room)), 1e-300)

    @property
    def width(self) -> float:
        """The mass over the density at the end."""
        return self.scale * self._kept

    def beyond(self, distance: Array) -> Array:
        depth = self._depth(distance.clip(max=self.room))
        return -self.mass * np.exp(-depth) * np.expm1(depth - self._depth(self.room)) / self._kept

    def distance(self, beyond: Array) -> Array:
        share = (beyond / self.mass).clip(1e-100, 1)
        level = np.minimum(share * self._kept + math.exp(-self._depth(self.room)), 1)
        with np.errstate(over="ignore"):
            far: Array = np.expm1(-self.shape * np.log(level)) / self.shape * self.scale
        return far.clip(0, self.room)

    def logpdf(self, distance: Array) -> Array:
        if not self.mass:
            return np.full(distance.shape, -np.inf)
        peak = math.log(self.mass) - math.log(self._kept) - math.log(self.scale)
        return np.where(
            distance > self.room, -np.inf, peak - (1 + self.shape) * self._depth(distance)
        )


def _mean_growth(rise: Array) -> Array:
    """(eˣ − 1) / x."""
    safe = np.where(rise == 0, 1e-300, rise)
    return np.expm1(safe) / safe


def log_masses(knots: Array, logs: Array) -> Array:
    """The logarithm of each cell's integral."""
    return logs[:-1] + np.log(np.diff(knots)) + np.log(_mean_growth(np.diff(logs)))


class Spline:
    """``logs`` is the log-density at the ``knots``, up to a constant."""

    def __init__(self, knots: Array, logs: Array, tails: tuple[Tail, Tail]) -> None:
        self._knots, self._logs, self._tails = knots, logs, tails
        self._widths, self._rises = np.diff(knots), np.diff(logs)
        sizes = log_masses(knots, logs)
        inside = 1 - tails[0].mass - tails[1].mass
        self._shift = math.log(inside) - float(np.logaddexp.reduce(sizes))
        self._masses = np.exp(sizes + self._shift).clip(1e-300)
        self._levels = tails[0].mass + np.append(0.0, self._masses.cumsum())

    def _locate(self, x: Array) -> tuple[NDArray[np.intp], Array]:
        cell = np.searchsorted(self._knots[1:-1], x, "right")
        inside = x.clip(self._knots[0], self._knots[-1])
        return cell, (inside - self._knots[cell]) / self._widths[cell]

    def cdf(self, x: Array) -> Array:
        cell, share = self._locate(x)
        rise = self._rises[cell]
        part = share * _mean_growth(rise * share) / _mean_growth(rise)
        u: Array = self._levels[cell] + self._masses[cell] * part
        below, above = x < self._knots[0], x >= self._knots[-1]
        u[below] = self._tails[0].beyond(self._knots[0] - x[below])
        u[above] = 1 - self._tails[1].beyond(x[above] - self._knots[-1])
        return u.clip(0, 1)

    def ppf(self, u: Array) -> Array:
        cell = np.searchsorted(self._levels[1:-1], u, "right")
        part = ((u - self._levels[cell]) / self._masses[cell]).clip(0, 1)
        rise = np.where(self._rises == 0, 1e-100, self._rises)[cell]
        with np.errstate(divide="ignore"):
            share = (np.log1p(part * np.expm1(rise)) / rise).clip(0, 1)
        x: Array = self._knots[cell] + self._widths[cell] * share
        (low, high), ends = self._tails, self._knots[[0, -1]]
        if (below := u < low.mass).any():
            x[below] = ends[0] - low.distance(u[below])
        if (above := 1 - u < high.mass).any():
            x[above] = ends[1] + high.distance(np.maximum(1 - u[above], 1e-16))
        return x.clip(-LARGEST, LARGEST)

    def logpdf(self, x: Array) -> Array:
        cell, share = self._locate(x)
        logs: Array = self._logs[cell] + self._shift + self._rises[cell] * share
        below, above = x < self._knots[0], x > self._knots[-1]
        logs[below] = self._tails[0].logpdf(self._knots[0] - x[below])
        logs[above] = self._tails[1].logpdf(x[above] - self._knots[-1])
        return logs

    def content(self) -> Content:
        tails = [list(astuple(tail)) for tail in self._tails]
        return {"knots": self._knots.tolist(), "logs": self._logs.tolist(), "tails": tails}

    @classmethod
    def from_content(cls, content: Content) -> Self:
        knots, logs = (checks.finite(key, content[key]) for key in ("knots", "logs"))
        if knots.ndim != 1 or len(knots) < 2 or knots.shape != logs.shape:
            raise ValueError("knots and logs must be vectors of one length, at least 2")
        if np.diff(knots).min() <= 0 or abs(logs).max() > 1e6 or abs(np.diff(logs)).max() > 650:
            raise ValueError("knots must rise, and logs must change by at most 650 between them")
        low, high = (
            Tail(
                checks.real("a tail's mass", mass, 0, 0.4),
                checks.real("a tail's scale", scale, 5e-324, 1e302),
                checks.real("a tail's shape", shape, 0.01, 1),
                checks.real("a tail's room", room, 0, 1e302),
            )
            for mass, scale, shape, room in content["tails"]
        )
        return cls(knots, logs, (low, high))
