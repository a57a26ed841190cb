"""The distributions of single variables. One object holds those of all columns."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import variables
from vineda._models.storage import Stored
from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.bounds import Bounds, read_bounds
from vineda._support.checks import Array


class Margins(Protocol):
    """What sampling needs of fitted margins. Densities and conditioning also use ``cdf`` and
    ``logpdf``, which take and return arrays of the same shape. Margins with discrete values add
    ``cdf_below``, P(X < x)."""

    def ppf(self, u: Array, /) -> Array:
        """Return the quantiles of an (n, d) array of probabilities."""


FitMargins: TypeAlias = Callable[[Array, Array, Array], Margins]
# Further from the bounds, too little mass would be left within them to compute with.
MOST_SDS_OUTSIDE = 5


def standardized(x: Array) -> tuple[Array, Array, Array]:
    """Each column's mean, n − 1 standard deviation, and deviations scaled to unit length.

    A constant column gets exactly its value and zeros, and no square overflows or underflows.
    """
    return _core.standardized(np.ascontiguousarray(x, np.float64))


class TruncatedMargins(Stored):
    """Truncates a family to hard bounds. A column of scale zero is a point mass."""

    kind: ClassVar[str]

    def _set(self, scale: Array, lower: Array, upper: Array) -> None:
        self._scale, self._lower, self._upper = scale, lower, upper
        self._is_bounded = max(lower.tolist()) > -math.inf or min(upper.tolist()) < math.inf

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _ppf(self, u: Array) -> Array: ...

    @abstractmethod
    def _logpdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _summary(self) -> dict[str, Array]: ...

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._scale)

    @cached_property
    def _kept(self) -> tuple[Array, Array]:
        """The mass below the lower bound, and the mass within the bounds."""
        below, through = self._cdf(np.array([self._lower, self._upper]))
        is_spread = (self._scale > 0) & (through > below)
        return np.where(is_spread, below, 0.0), np.where(is_spread, through - below, 1.0)

    def cdf(self, x: ArrayLike) -> Array:
        """Return each variable's CDF, for one point or each row."""
        rows = variables.rows_of("x", x, checks.finite, self.dim)
        return self._truncated_cdf(np.atleast_2d(rows)).reshape(rows.shape)

    def _truncated_cdf(self, x: Array) -> Array:
        u = self._cdf(x)
        return ((u - self._kept[0]) / self._kept[1]).clip(0.0, 1.0) if self._is_bounded else u

    def ppf(self, u: ArrayLike) -> Array:
        """Return each variable's quantile, for one point or each row."""
        rows = variables.rows_of("u", u, checks.probabilities, self.dim)
        return self._truncated_ppf(np.atleast_2d(rows)).reshape(rows.shape)

    def _truncated_ppf(self, u: Array) -> Array:
        if not self._is_bounded:
            return self._ppf(u)
        return self._ppf(self._kept[0] + u * self._kept[1]).clip(self._lower, self._upper)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return each variable's log-density. A point mass gives 0 at its value."""
        rows = variables.rows_of("x", x, checks.finite, self.dim)
        table = np.atleast_2d(rows)
        value = self._ppf(np.full((1, self.dim), 0.5))
        at_point = np.where(table == value, 0.0, -np.inf)
        result = np.where(self._scale > 0, self._logpdf(table) - np.log(self._kept[1]), at_point)
        result[(table < self._lower) | (table > self._upper)] = -np.inf
        return result.reshape(rows.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}: {self.dim} variable{'s' * (self.dim != 1)}"


def bounds_content(lower: Array, upper: Array) -> list[list[float | None]]:
    pairs = np.column_stack([lower, upper]).tolist()
    return [[end if math.isfinite(end) else None for end in pair] for pair in pairs]


def limits(bounds: Bounds | None, dim: int) -> tuple[Array, Array]:
    return read_bounds("bounds", [(None, None)] * dim if bounds is None else bounds, dim)


def check_inside(name: str, x: Array, lower: Array, upper: Array) -> None:
    outside = (x < lower) | (x > upper)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise ValueError(
            f"{name} is {x[row, column]} at row {row}, column {column}, outside "
            f"bounds[{column}] = ({lower[column]}, {upper[column]}); move it or widen the bounds"
        )


def _scales(name: str, values: ArrayLike, dim: int) -> Array:
    scale = checks.within(name, checks.floats(name, values), 0, 1e301, "it must not be negative")
    if scale.shape != (dim,):
        raise ValueError(f"{name} must have one value per variable, {dim}; got shape {scale.shape}")
    return scale.copy()


class NormalMargins(TruncatedMargins):
    """Normal margins, truncated to ``bounds`` if there are any.

    Parameters
    ----------
    mean, sd : array_like, shape (d,)
        Before truncation. The mean lies within five ``sd`` of the bounds.
    bounds : sequence of (low, high), optional

    Examples
    --------
    >>> vineda.NormalMargins([0, 10], [1, 2]).ppf([0.5, 0.975]).round(2).tolist()
    [0.0, 13.92]
    """

    kind = "normal"

    def __init__(self, mean: ArrayLike, sd: ArrayLike, bounds: Bounds | None = None) -> None:
        self._mean = checks.finite("mean", mean).copy()
        if self._mean.ndim != 1 or not self._mean.size:
            raise ValueError(f"mean must be a vector; got shape {self._mean.shape}")
        self._set(_scales("sd", sd, len(self._mean)), *limits(bounds, len(self._mean)))
        reach = MOST_SDS_OUTSIDE * self._scale
        is_near = (self._lower - reach <= self._mean) & (self._mean <= self._upper + reach)
        inside = np.where(is_near, self._mean.clip(self._lower, self._upper), self._mean)
        check_inside("mean", inside[None], self._lower, self._upper)

    @classmethod
    def _of(cls, mean: Array, sd: Array, lower: Array, upper: Array) -> Self:
        margins = cls.__new__(cls)
        margins._mean = np.minimum(np.maximum(mean, lower), upper)
        margins._set(sd, lower, upper)
        return margins

    @classmethod
    def _fit(cls, x: Array, lower: Array, upper: Array) -> Self:
        return cls._of(*_core.normal_moments(np.ascontiguousarray(x, np.float64)), lower, upper)

    @property
    def mean(self) -> Array:
        """The means before truncation."""
        return self._mean.copy()

    @property
    def sd(self) -> Array:
        """The standard deviations before truncation."""
        return self._scale.copy()

    def _cdf(self, x: Array) -> Array:
        return _core.normal_margins(x, self._mean, self._scale, False)

    def _ppf(self, u: Array) -> Array:
        return _core.normal_margins(u, self._mean, self._scale, True)

    def _logpdf(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            square = ((x - self._mean) / np.where(self._scale > 0, self._scale, 1.0)) ** 2
        log_sd = np.log(np.where(self._scale > 0, self._scale, 1.0))
        return -(square + math.log(math.tau)) / 2 - log_sd

    def _summary(self) -> dict[str, Array]:
        return {"mean": self._mean, "sd": self._scale}

    def _content(self) -> Content:
        return {
            "mean": self.mean.tolist(),
            "sd": self.sd.tolist(),
            "bounds": bounds_content(self._lower, self._upper),
        }

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        return cls(content["mean"], content["sd"], content["bounds"])


class KernelMargins(TruncatedMargins):
    """Normal-kernel estimates of the margins, truncated to ``bounds`` if there are any.

    Parameters
    ----------
    x : array_like, shape (n, d)
    bandwidth : array_like, shape (d,), optional
        By default Silverman's 0.9 min(sd, IQR / 1.34) n^(−1/5).
    bounds : sequence of (low, high), optional

    Examples
    --------
    >>> vineda.KernelMargins([[1.0], [2.0], [3.0]]).cdf([2.0]).round(6).tolist()
    [0.5]
    """

    kind = "kernel"

    def __init__(
        self, x: ArrayLike, bandwidth: ArrayLike | None = None, bounds: Bounds | None = None
    ) -> None:
        data = variables.data_table("x", x, checks.finite).copy()
        lower, upper = limits(bounds, data.shape[1])
        check_inside("x", data, lower, upper)
        scale = None if bandwidth is None else _scales("bandwidth", bandwidth, data.shape[1])
        if scale is not None and ((scale == 0) & (data != data[0]).any(axis=0)).any():
            raise ValueError("bandwidth must be positive, except for a constant column")
        if scale is not None:
            # The core's tables have a cell per bandwidth, as far as each kernel reaches.
            covered = np.minimum(np.diff(np.sort(data, axis=0), axis=0), 18 * scale)
            cells = (covered / scale.clip(5e-324)).sum() + 18 * len(scale)
            checks.room_for(45 * cells, "a kernel estimate of x", "use a wider bandwidth")
        self._build(data, scale, lower, upper)

    def _build(self, x: Array, scale: Array | None, lower: Array, upper: Array) -> None:
        checks.room_for(6 * x.size, "a kernel estimate of x", "use fewer rows")
        self._set(np.array(_core.silverman(x)) if scale is None else scale, lower, upper)
        self._x, self._tables = x, _core.KernelTables(x, self._scale.tolist())

    @classmethod
    def _fit(cls, x: Array, lower: Array, upper: Array) -> Self:
        margins = cls.__new__(cls)
        margins._build(x.copy(), None, lower, upper)
        return margins

    @property
    def bandwidth(self) -> Array:
        """Each variable's bandwidth."""
        return self._scale.copy()

    def _cdf(self, x: Array) -> Array:
        return self._tables.cdf(x)

    def _ppf(self, u: Array) -> Array:
        return self._tables.quantile(u)

    def _logpdf(self, x: Array) -> Array:
        return self._tables.logpdf(x)

    def _summary(self) -> dict[str, Array]:
        return {"median": self.ppf(np.full(self.dim, 0.5)), "bandwidth": self._scale}

    def _content(self) -> Content:
        bandwidth = self._scale.tolist()
        return {
            "x": self._x.tolist(),
            "bandwidth": bandwidth,
            "bounds": bounds_content(self._lower, self._upper),
        }

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        return cls(content["x"], content["bandwidth"], content["bounds"])


MARGINS: dict[str, type[NormalMargins | KernelMargins]] = {
    margins.kind: margins for margins in (NormalMargins, KernelMargins)
}


def quantiles(margins: Margins, u: Array) -> Array:
    """For a copula's sample, which the plain margins need not check."""
    if type(margins) is NormalMargins or type(margins) is KernelMargins:
        return margins._truncated_ppf(u)
    return margins.ppf(u)


def margin_fitter(margins: str | FitMargins) -> FitMargins:
    if callable(margins):
        return margins
    checks.choice("margins", margins, MARGINS)
    return MARGINS[margins]._fit
