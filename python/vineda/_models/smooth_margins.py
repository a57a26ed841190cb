"""Margins for real tables, one estimate per column."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda._models import variables
from vineda._models.margins import bounds_content, limits
from vineda._models.observations import Table
from vineda._models.smooth_column import Column, FitBody, Levels
from vineda._models.spline_fit import fit_spline
from vineda._models.storage import Stored
from vineda._models.variables import Check
from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.bounds import Bounds
from vineda._support.checks import Array

NamedBounds: TypeAlias = Bounds | Mapping[Any, Sequence[float | None]] | None
# Rows per pass, so that the temporaries stay in cache.
BLOCK = 16_384


def table_limits(bounds: NamedBounds, table: Table) -> tuple[Array, Array]:
    """The bounds of a table, which must keep to them."""
    dim = table.values.shape[1]
    if isinstance(bounds, Mapping):
        named = variables.positions("bounds", list(bounds), dim, table.names)
        pairs = dict(zip(named, bounds.values(), strict=True))
        bounds = [pairs.get(k, (None, None)) for k in range(dim)]
    lower, upper = limits(bounds, dim)
    if (outside := (table.values < lower) | (table.values > upper)).any():
        row, k = np.argwhere(outside)[0]
        raise ValueError(
            f"x is {table.values[row, k]} at row {row}, column "
            f"{variables.labels(table.names, dim)[k]}, outside bounds[{k}] = "
            f"({lower[k]}, {upper[k]}); move it or widen the bounds"
        )
    return lower, upper


class SmoothMargins(Stored):
    """Margins that follow skewed, bounded, heavy-tailed and discrete data.

    Each log-density is a penalised spline, with Pareto tails beyond the data. A value that is
    repeated on a bound, or far more often than those around it, keeps its own probability.

    Parameters
    ----------
    x : array_like, shape (n, d)
    bounds, discrete, weights, missing
        As in `JointModel.fit`.

    Examples
    --------
    >>> rain = np.random.default_rng(0).normal(size=(1000, 1)).clip(0)
    >>> margins = vineda.SmoothMargins(rain, bounds=[(0, None)])
    >>> margins.cdf_below([0]).tolist(), margins.cdf([0]).round(1).tolist()
    ([0.0], [0.5])
    """

    kind = "smooth"

    def __init__(
        self,
        x: ArrayLike,
        bounds: NamedBounds = None,
        *,
        discrete: Sequence[int | str] = (),
        weights: ArrayLike | None = None,
        missing: str = "error",
    ) -> None:
        table = Table.read("x", x, checks.finite, weights, discrete, missing)
        self._fit(table, *table_limits(bounds, table), fit_spline)

    def _fit(self, table: Table, lower: Array, upper: Array, body: FitBody) -> Self:
        self._lower, self._upper, self._names = lower, upper, table.names
        self._columns = [
            Levels.fit(*table.column(k), table.levels[k])
            if k in table.levels
            else (Column.discrete if k in table.discrete else Column.continuous)(
                *table.column(k), float(lower[k]), float(upper[k]), body
            )
            for k in range(len(lower))
        ]
        return self

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._columns)

    @property
    def bandwidth(self) -> Array:
        """For each variable, the width of a normal kernel that smooths as much at the median."""
        return np.array([column.bandwidth for column in self._columns])

    def cdf(self, x: ArrayLike) -> Array:
        """Return each variable's P(X ≤ x), for one point or each row."""
        return self._each("x", x, checks.finite, lambda column, x: column.cdf(x))

    def cdf_below(self, x: ArrayLike) -> Array:
        """Return each variable's P(X < x), which is less than `cdf` where a value has a mass."""
        return self._each("x", x, checks.finite, lambda column, x: column.cdf(x, inclusive=False))

    def ppf(self, u: ArrayLike) -> Array:
        """Return each variable's quantile, for one point or each row."""
        x = self._each("u", u, checks.probabilities, lambda column, u: column.ppf(u))
        return x.clip(self._lower, self._upper, out=x)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return each variable's log-density, or its log-probability where a value has a mass."""
        return self._each("x", x, checks.finite, lambda column, x: column.logpdf(x))

    def _each(
        self,
        name: str,
        data: ArrayLike,
        check: Check,
        function: Callable[[Column | Levels, Array], Array],
    ) -> Array:
        rows = variables.rows_of(name, data, check, self.dim, self._names)
        table = np.atleast_2d(rows)
        result = np.empty(table.shape)
        for start in range(0, len(table), BLOCK):
            block = table[start : start + BLOCK].T.copy()
            for k, column in enumerate(self._columns):
                result[start : start + BLOCK, k] = function(column, block[k])
        return result.reshape(rows.shape)

    def _is_reordered(self, index: int) -> bool:
        return isinstance(self._columns[index], Levels)

    def _summary(self) -> dict[str, Array]:
        quantiles = self.ppf(np.repeat([[0.01], [0.5], [0.99]], self.dim, axis=1))
        return dict(zip(("1%", "median", "99%"), quantiles, strict=True))

    def _content(self) -> Content:
        columns = [column.content() for column in self._columns]
        bounds = bounds_content(self._lower, self._upper)
        return {"names": self._names, "bounds": bounds, "columns": columns}

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        margins = cls.__new__(cls)
        margins._columns = [
            (Levels if "levels" in column else Column).from_content(column)
            for column in content["columns"]
        ]
        margins._lower, margins._upper = limits(content["bounds"], margins.dim)
        margins._names = variables.check_names(content["names"], margins.dim)
        return margins

    def __repr__(self) -> str:
        return f"SmoothMargins: {self.dim} variable{'s' * (self.dim != 1)}"
