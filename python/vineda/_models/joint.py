"""Margins and a copula together: a distribution of raw data."""

from collections.abc import Sequence
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from vineda._models import boxes, variables
from vineda._models.copula import Estimate
from vineda._models.joint_fit import check_size, data_settings, fit_data_copula, fit_data_margins
from vineda._models.margins import MARGINS, FitMargins, Margins, TruncatedMargins
from vineda._models.normal_copula import NormalCopula
from vineda._models.observations import Table
from vineda._models.smooth_margins import NamedBounds, SmoothMargins, table_limits
from vineda._models.storage import Stored
from vineda._models.variables import Given, Names
from vineda._models.vine import Vine
from vineda._storage.documents import Content
from vineda._support import checks, layout
from vineda._support.checks import Array, Seed

COPULAS: dict[str, type[Vine | NormalCopula]] = {"Vine": Vine, "NormalCopula": NormalCopula}
STORED_MARGINS: dict[str, Any] = {**MARGINS, SmoothMargins.kind: SmoothMargins}


def _numbers(name: str, value: object) -> Array:
    return checks.within(name, checks.floats(name, value), -np.inf, np.inf, "")


class JointModel(Stored):
    """A distribution made of margins and a copula. ``result.model`` is one.

    Parameters
    ----------
    margins : SmoothMargins, NormalMargins, KernelMargins or your own
    copula : Vine or NormalCopula

    Examples
    --------
    >>> x = np.random.default_rng(0).gamma(2, size=(200, 3)).cumsum(axis=1)
    >>> model = vineda.JointModel.fit(x)
    >>> model.sample(2, seed=0, given={2: 5.0})[:, 2].tolist()
    [5.0, 5.0]
    """

    def __init__(self, margins: Margins, copula: Vine | NormalCopula) -> None:
        if not isinstance(copula, Vine | NormalCopula):
            raise TypeError(f"copula must be a Vine or NormalCopula; got {checks.brief(copula)}")
        if not hasattr(margins, "ppf"):
            raise TypeError(f"margins must have a ppf method; got {checks.brief(margins)}")
        if getattr(margins, "dim", copula.dim) != copula.dim:
            raise ValueError(f"margins must have the copula's {copula.dim} variables")
        self._margins, self._copula = margins, copula

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        margins: str | FitMargins = "smooth",
        copula: str = "select",
        *,
        bounds: NamedBounds = None,
        discrete: Sequence[int | str] = (),
        missing: str = "error",
        weights: ArrayLike | None = None,
        first: Sequence[int | str] = (),
        seed: Seed = None,
        **vine_options: Any,
    ) -> Self:
        """Fit margins and a copula to raw data.

        Parameters
        ----------
        x : array_like, shape (n, d)
            The labels of a pandas or polars table are kept.
        margins : {"smooth", "normal"} or callable
            "smooth", or "kernel", gives `SmoothMargins`. Your own is called as
            ``margins(x, lower, upper)``.
        copula : {"select", "r", "c", "d", "normal", "product"}
            "select" is `Vine.select`, and a letter is `Vine.fit` with that structure.
        bounds : sequence of (low, high), or mapping from variables to such pairs, optional
            Limits that samples never cross.
        discrete : sequence of variables
            Counts, ratings and yes/no columns.
        missing : {"error", "pairwise"}
            With "pairwise", NaN is a gap. Each margin and edge uses the rows that it can.
        weights : array_like, shape (n,), optional
            Each row's importance. Only their ratios matter.
        first : sequence of variables
            Put these first, so that samples given them are exact.
        seed : int or Generator, optional
            Without one, a fit is repeatable unless ``order="random"``.
        **vine_options
            Those of `Vine.select` or `Vine.fit`. One that only `Vine.fit` has chooses it.
        """
        settings = data_settings(copula, vine_options)
        is_random = getattr(settings, "order", None) == "random"
        rng = checks.generator(0 if seed is None and not is_random else seed)
        table = Table.read("x", x, checks.finite, weights, discrete, missing)
        if isinstance(settings, str):
            check_size(settings, *table.values.shape)
        fitted = fit_data_margins(margins, table, *table_limits(bounds, table))
        return cls(fitted, fit_data_copula(settings, table, fitted, rng, first))

    @property
    def margins(self) -> Any:
        """The fitted margins."""
        return self._margins

    @property
    def copula(self) -> Vine | NormalCopula:
        """The fitted copula."""
        return self._copula

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.copula.dim

    @property
    def names(self) -> Names:
        """The variables' names, if they have any."""
        return self.copula.names

    def sample(self, n: int, seed: Seed = None, *, given: Given | None = None) -> Array:
        """Draw ``n`` rows, as `Vine.sample` does. ``given`` holds raw values."""
        n = variables.sample_size(n, self.dim)
        known = variables.conditions(given, n, checks.finite, self.dim, self.names)
        if not known:
            return self._margins.ppf(self.copula.sample(n, seed))
        rng, index = checks.generator(seed), list(known)
        x = np.array(self._margins.ppf(np.full((n, self.dim), 0.5)), dtype=float)
        x[:, index] = values = np.column_stack(list(known.values()))
        self._check_possible(x, index)
        lower, upper = self._box(x)
        if (lower == upper)[:, index].all():
            u = self.copula.sample(n, rng, given={self._key(k): upper[:, k] for k in known})
        else:
            free = np.setdiff1d(range(self.dim), index)
            lower[:, free], upper[:, free] = 0.0, 1.0
            u = boxes.sample(self.copula._as_kernel(), lower, upper, rng)
        x = self._margins.ppf(u)
        x[:, index] = values
        return x

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log-density of one point, or of each row.

        A discrete value counts with its probability. That takes an integral, found to about 1%,
        unless the row has one such value and the copula can sample it last.
        """
        rows = variables.rows_of("x", x, checks.finite, self.dim, self.names)
        table = np.atleast_2d(rows)
        logs: Array = self.margins.logpdf(table).sum(axis=-1)
        lower, upper = self._box(table)
        is_wide = (lower < upper).any(axis=1)
        if is_wide.any():
            logs[is_wide] += self.copula._log_mean_density(lower[is_wide], upper[is_wide])
            upper = upper[~is_wide]
        logs[~is_wide] += self.copula.logpdf(upper)
        return logs.reshape(rows.shape[:-1])[()]

    @overload
    def cdf(
        self, x: ArrayLike, *, tolerance: float = ..., return_error: Literal[False] = ...
    ) -> Array: ...

    @overload
    def cdf(
        self, x: ArrayLike, *, tolerance: float = ..., return_error: Literal[True]
    ) -> Estimate: ...

    def cdf(
        self, x: ArrayLike, *, tolerance: float = 1e-3, return_error: bool = False
    ) -> Array | Estimate:
        """Return the chance that no variable exceeds ``x``, as `Vine.cdf` does.

        An infinite value leaves its variable free.
        """
        rows = variables.rows_of("x", x, _numbers, self.dim, self.names)
        u = self.margins.cdf(np.atleast_2d(rows).clip(-1e300, 1e300)).reshape(rows.shape)
        return self.copula._cdf(np.where(np.isinf(rows), rows > 0, u), tolerance, return_error)

    def _key(self, index: int) -> variables.Label:
        return self.names[index] if self.names else index

    def _box(self, x: Array) -> tuple[Array, Array]:
        """What each value spans on the copula's scale: an interval if it has a mass."""
        upper = checks.probabilities("the margins' cdf", self.margins.cdf(x))
        if not hasattr(self._margins, "cdf_below"):
            return upper, upper
        return checks.probabilities("the margins' cdf_below", self.margins.cdf_below(x)), upper

    def _check_possible(self, x: Array, index: list[int]) -> None:
        if hasattr(self._margins, "logpdf"):
            for row, k in np.argwhere(self.margins.logpdf(x)[:, index] == -np.inf)[:1]:
                raise ValueError(
                    f"given[{self._key(index[k])!r}] is {x[row, index[k]]}, which is outside the "
                    "variable's bounds or not one of its values"
                )

    def _content(self) -> Content:
        if not isinstance(self._margins, TruncatedMargins | SmoothMargins):
            raise TypeError("a model with your own margins has no JSON form; pickle it instead")
        return {
            "margins": {"kind": self._margins.kind, **self._margins._content()},
            "copula": {"kind": type(self.copula).__name__, **self.copula._content()},
        }

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        margins, copula = content["margins"], content["copula"]
        return cls(
            STORED_MARGINS[margins["kind"]]._from_content(margins),
            COPULAS[copula["kind"]]._from_content(copula),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._margins, self._copula)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JointModel) and self.__reduce__() == other.__reduce__()

    def __repr__(self) -> str:
        return f"JointModel({type(self._margins).__name__}, {self.copula!r})"

    def __str__(self) -> str:
        if not isinstance(self._margins, TruncatedMargins | SmoothMargins):
            return f"{self._margins!r}\n\n{self.copula}"
        columns = self._margins._summary()
        rows = [
            [label, *(f"{values[k]:.6g}" for values in columns.values())]
            for k, label in enumerate(variables.labels(self.names, self.dim))
        ]
        return (
            f"{self._margins!r}\n{layout.table([['variable', *columns], *rows])}\n\n{self.copula}"
        )
