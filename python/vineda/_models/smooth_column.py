"""The distribution of one column of data: values with a mass of their own, and a smooth rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._models.observations import effective
from vineda._models.spline import Spline
from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.checks import Array

FitBody: TypeAlias = Callable[[Array, Array, float, float], tuple[Spline, float]]

# A value stands out if it is this many times as frequent as the values around it.
SPIKE = 8
# The least mass that counts keep for values that were not seen.
UNSEEN = 1e-9


def atoms_of(x: Array, lower: float, upper: float) -> Array:
    """The values of a continuous column that have a mass: repeated bounds, and spikes."""
    values, counts = np.unique(x, return_counts=True)
    is_atom = (counts > 1) & ((values == lower) | (values == upper))
    for k in np.flatnonzero(counts >= max(SPIKE, 0.01 * len(x))):
        around = np.append(counts[max(k - 3, 0) : k], counts[k + 1 : k + 4])
        is_atom[k] |= counts[k] >= SPIKE * around.max(initial=0)
    return values if (~is_atom).sum() < 2 else values[is_atom]


@dataclass(frozen=True, eq=False)
class Column:
    """``body`` has the mass that the ``atoms`` leave. For counts, it is rounded to integers."""

    atoms: Array
    masses: Array
    body: Spline | None = None
    is_count: bool = False
    bandwidth: float = 0.0

    @classmethod
    def continuous(cls, x: Array, weights: Array, lower: float, upper: float, fit: FitBody) -> Self:
        atoms = atoms_of(x, lower, upper)
        rest = ~np.isin(x, atoms)
        masses = (
            np.bincount(atoms.searchsorted(x[~rest]), weights[~rest], len(atoms)) / weights.sum()
        )
        if not rest.any():
            return cls(atoms, masses)
        # Data pile up at an extreme because they cannot pass it.
        lower = x.min() if x.min() in atoms else lower
        upper = x.max() if x.max() in atoms else upper
        body, bandwidth = fit(x[rest], effective(weights[rest]), float(lower), float(upper))
        return cls(atoms, masses, body, False, bandwidth)

    @classmethod
    def discrete(cls, x: Array, weights: Array, lower: float, upper: float, fit: FitBody) -> Self:
        """The frequencies. Counts also get a smooth part, for the values that were not seen. It
        grows with the share of values that were seen once, as in Good and Turing's estimate."""
        atoms, index, counts = np.unique(x, return_inverse=True, return_counts=True)
        masses = np.bincount(index, weights) / weights.sum()
        is_whole = (atoms == atoms.round()).all() and abs(atoms).max() < 2**50
        if len(atoms) < 3 or not is_whole or np.gcd.reduce(np.diff(atoms).astype(np.int64)) > 1:
            return cls(atoms, masses)
        lower = max(lower, 0) if atoms[0] >= 0 else lower
        body, bandwidth = fit(x, weights, np.ceil(lower) - 0.5, np.floor(upper) + 0.5)
        share = max(math.sqrt(masses[counts == 1].sum()), UNSEEN)
        if share > 0.5:
            return cls(atoms[:0], masses[:0], body, True, bandwidth)
        return cls(atoms, masses * (1 - share), body, True, bandwidth)

    @cached_property
    def _steps(self) -> Array:
        return np.append(0.0, self.masses.cumsum())

    @cached_property
    def _share(self) -> float:
        return max(1 - float(self._steps[-1]), 1e-300)

    def cdf(self, x: Array, inclusive: bool = True) -> Array:
        u: Array = self._steps[self.atoms.searchsorted(x, "right" if inclusive else "left")]
        if self.body is None:
            return u / float(self._steps[-1])
        if self.is_count:
            x = np.floor(x) + 0.5 if inclusive else np.ceil(x) - 0.5
        return (u + self._share * self.body.cdf(x)).clip(max=1)

    def ppf(self, u: Array) -> Array:
        index = self.cdf(self.atoms).searchsorted(u)
        if self.body is None:
            return self.atoms[index]
        x = self.body.ppf(((u - self._steps[index]) / self._share).clip(0, 1))
        if self.is_count:
            x = np.where(u < 0.5, np.floor(x + 0.5), np.ceil(x - 0.5)) + 0.0
        if not len(self.atoms):
            return x
        starts = np.append(self.cdf(self.atoms, inclusive=False), np.inf)
        ends = np.concatenate([[-np.inf], self.atoms, [np.inf]])
        return np.where(u >= starts[index], ends[index + 1], x.clip(ends[index], ends[index + 1]))

    def logpdf(self, x: Array) -> Array:
        """The logarithm of a value's mass if it has one, and otherwise of its density."""
        index = self.atoms.searchsorted(x)
        is_atom = np.append(self.atoms, np.nan)[index] == x
        own = np.where(is_atom, np.log(np.append(self.masses, 1))[index], -np.inf)
        if self.body is None:
            return own
        smooth = self.body.logpdf(x)
        if not self.is_count:
            return np.where(is_atom, own, smooth + math.log(self._share))
        mass = self.body.cdf(x + 0.5) - self.body.cdf(x - 0.5)
        smooth = np.where(mass > 1e-9, np.log(mass.clip(1e-9)), smooth) + math.log(self._share)
        return np.where(x == x.round(), np.logaddexp(own, smooth), -np.inf)

    def content(self) -> Content:
        return {
            "atoms": self.atoms.tolist(),
            "masses": self.masses.tolist(),
            "body": self.body and self.body.content(),
            "is_count": self.is_count,
            "bandwidth": self.bandwidth,
        }

    @classmethod
    def from_content(cls, content: Content) -> Self:
        atoms, masses = (
            checks.finite("atoms", content["atoms"]),
            checks.finite("masses", content["masses"]),
        )
        body = None if content["body"] is None else Spline.from_content(content["body"])
        if atoms.ndim != 1 or atoms.shape != masses.shape or (np.diff(atoms) <= 0).any():
            raise ValueError("atoms must rise, and have one mass each")
        if (masses <= 0).any() or not (0 if body else 1 - 1e-9) <= masses.sum() <= 1 + 1e-9:
            raise ValueError("masses must be positive, and add up to 1 with the body")
        is_count = checks.flag("is_count", content["is_count"])
        return cls(atoms, masses, body, is_count, checks.real("bandwidth", content["bandwidth"], 0))


@dataclass(frozen=True, eq=False)
class Levels:
    """A category: the distribution of a value's rank among ``values``, which need not rise."""

    values: Array
    ranks: Column
    bandwidth = 0.0

    @classmethod
    def fit(cls, x: Array, weights: Array, values: Array) -> "Levels | Column":
        values = values[np.isin(values, x)]
        masses = np.bincount(_ranks_among(values, x), weights) / weights.sum()
        if (np.diff(values) > 0).all():
            return Column(values, masses)
        return cls(values, Column(np.arange(len(values), dtype=float), masses))

    def _rank(self, x: Array) -> Array:
        """Any other number has no mass. It comes first, unless it exceeds all values."""
        found = _ranks_among(self.values, x)
        return np.where(self.values[found] == x, found, (x > self.values.max()) * 1e300 - 1)

    def cdf(self, x: Array, inclusive: bool = True) -> Array:
        return self.ranks.cdf(self._rank(x), inclusive)

    def ppf(self, u: Array) -> Array:
        return self.values[self.ranks.ppf(u).astype(np.intp)]

    def logpdf(self, x: Array) -> Array:
        return self.ranks.logpdf(self._rank(x))

    def content(self) -> Content:
        return {"levels": self.values.tolist(), "masses": self.ranks.masses.tolist()}

    @classmethod
    def from_content(cls, content: Content) -> Self:
        values = checks.finite("levels", content["levels"])
        if values.ndim != 1 or len(np.unique(values)) != len(values):
            raise ValueError("levels must be a vector of different numbers")
        plain = Column(np.arange(len(values), dtype=float), values).content()
        return cls(values, Column.from_content(plain | {"masses": content["masses"]}))


def _ranks_among(values: Array, x: Array) -> NDArray[np.intp]:
    """Where each of ``x`` stands in ``values``. It is some valid index if it does not."""
    order = np.argsort(values)
    return order.take(values[order].searchsorted(x), mode="clip")
