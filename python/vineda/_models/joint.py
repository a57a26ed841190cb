"""Margins and a copula together: a distribution of raw data."""

from collections.abc import Sequence
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from vineda._models import boxes, queries, variables
from vineda._models.column_types import ColumnType
from vineda._models.copula import Estimate
from vineda._models.joint_fit import (
    check_size,
    data_settings,
    fit_data_copula,
    fit_data_margins,
    read_table,
)
from vineda._models.margins import MARGINS, FitMargins, Margins, TruncatedMargins, quantiles
from vineda._models.normal_copula import NormalCopula
from vineda._models.observations import gappy
from vineda._models.schema import Schema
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
        self._schema: Schema | None = None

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
            A pandas or polars table keeps its labels, and its dtypes tell text, categories,
            flags, dates, durations and decimals from numbers.
        margins : {"smooth", "normal"} or callable
            "smooth", or "kernel", gives `SmoothMargins`. Your own is called as
            ``margins(x, lower, upper)``.
        copula : {"select", "r", "c", "d", "normal", "product"}
            "select" is `Vine.select`, and a letter is `Vine.fit` with that structure.
        bounds : sequence of (low, high), or mapping from variables to such pairs, optional
            Limits that samples never cross.
        discrete : sequence of variables
            Counts and ratings. Text, categories and flags are discrete anyway.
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
        table, schema = read_table(x, weights, discrete, missing, callable(margins))
        if isinstance(settings, str):
            check_size(settings, *table.values.shape)
        limits = table_limits(schema.bounds(bounds, table.names) if schema else bounds, table)
        fitted = fit_data_margins(margins, table, *limits)
        dependence = fit_data_copula(settings, table, fitted, rng, first)
        return cls._of(fitted, dependence, schema and schema.within(*limits))

    @classmethod
    def _of(cls, margins: Margins, copula: Vine | NormalCopula, schema: Schema | None) -> Self:
        model = cls(margins, copula)
        if schema and len(schema.types) != model.dim:
            raise ValueError(f"the table must have the copula's {model.dim} variables")
        model._schema = schema
        return model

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

    @overload
    def sample(
        self, n: int, seed: Seed = ..., *, given: Given | None = ..., as_frame: Literal[False] = ...
    ) -> Array: ...

    @overload
    def sample(
        self, n: int, seed: Seed = ..., *, given: Given | None = ..., as_frame: bool
    ) -> Any: ...

    def sample(
        self, n: int, seed: Seed = None, *, given: Given | None = None, as_frame: bool = False
    ) -> Any:
        """Draw ``n`` rows, as `Vine.sample` does.

        Parameters
        ----------
        n, seed
        given : mapping or table, optional
            Values to condition on, as the fitted table has them.
        as_frame : bool
            Return the kind of table that was fitted, with its dtypes, or else a pandas one. In an
            array, text is the index of its label, and a date is seconds since 1970.

        Examples
        --------
        >>> pets = {"kind": ["cat", "dog"] * 20, "kg": np.tile([4, 20], 20) + np.arange(40) / 20}
        >>> model = vineda.JointModel.fit(pets)
        >>> model.sample(2, seed=0, given={"kg": 21}, as_frame=True)["kind"].tolist()
        ['dog', 'dog']
        """
        n, as_frame = variables.sample_size(n, self.dim), checks.flag("as_frame", as_frame)
        known = {} if given is None else self._conditions(given, n)
        x = self._draw(n, seed, known)
        return self._table.frame(x, known) if as_frame else x

    def _conditions(self, given: Given, n: int) -> dict[int, Array]:
        return variables.conditions(given, n, checks.finite, self.dim, self.names, self._readers)

    def _draw(self, n: int, seed: Seed, known: dict[int, Array]) -> Array:
        if not known:
            return quantiles(self._margins, self.copula.sample(n, seed))
        rng, index, rows = checks.generator(seed), list(known), np.full((n, self.dim), np.nan)
        rows[:, index] = values = np.column_stack(list(known.values()))
        lower, upper = self._possible_box("given", rows)
        if (lower == upper)[:, index].all():
            u = self.copula.sample(n, rng, given={self._key(k): upper[:, k] for k in known})
        else:
            u = boxes.sample(self.copula._as_kernel(), lower, upper, rng)
        x = self._margins.ppf(u)
        x[:, index] = values
        return x

    def quantile(self, variable: int | str, q: ArrayLike, *, given: Any = None) -> Any:
        """Return a variable's quantiles, given each row of a table.

        They are exact if the vine can sample ``variable`` right after the given ones, and those
        are continuous. Otherwise their level is off by about 0.01, and less in the tails.

        Parameters
        ----------
        variable : int or str
        q : float or sequence of float
            The levels, between 0 and 1.
        given : table, column, row or array, optional
            Any of the other variables, with or without gaps. ``variable`` itself is passed over.

        Returns
        -------
        ndarray, shape (rows, levels)
            Without the axis of a single row or level. Dates and ordered labels come as such.

        Examples
        --------
        >>> x = np.random.default_rng(0).normal(size=(2000, 2)).cumsum(axis=1)
        >>> vineda.JointModel.fit(x).quantile(1, [0.16, 0.84], given={0: [2, -2]}).round()
        array([[ 1.,  3.],
               [-3., -1.]])
        """
        (index,) = variables.positions("variable", [variable], self.dim, self.names)
        kind, levels = self._table.types[index], checks.floats("q", q)
        checks.within("q", levels, 1e-10, 1 - 1e-10, "it must lie strictly between 0 and 1")
        if levels.ndim > 1 or not levels.size:
            raise ValueError(f"q must be one level or a list of them; got shape {levels.shape}")
        if kind.kind == "nominal":
            raise ValueError(
                f"variable {variable!r} is a category without an order, so it has no quantiles; "
                "use impute for its most probable label, or give it an order"
            )
        known = {} if given is None else given
        rows = variables.some_columns(
            "given", known, gappy, self.dim, self.names, self._readers, index
        )
        box = self._possible_box("given", np.atleast_2d(rows))
        x = queries.quantiles(self._margins, self.copula, *box, index, levels.ravel())
        x = x.reshape(rows.shape[:-1] + levels.shape)
        return (kind.cells(x.ravel()).reshape(x.shape) if kind.is_coded else x)[()]

    def impute(self, x: Any) -> Any:
        """Return a copy of a table or row, with each gap filled from the rest of its row.

        A gap gets its conditional median, as in `quantile`, or the most probable label of a
        category without an order. Other cells, other columns and the index stay as they are.
        Named tuples come back as a dict.

        Examples
        --------
        >>> x = np.random.default_rng(0).normal(size=(2000, 2)).cumsum(axis=1)
        >>> vineda.JointModel.fit(x).impute([[2, np.nan], [np.nan, -2]]).round()
        array([[ 2.,  2.],
               [-1., -2.]])
        """
        rows = self._rows(x, gappy)
        table, is_nominal = np.atleast_2d(rows), [t.kind == "nominal" for t in self._table.types]
        gaps = np.isnan(table)
        box = self._possible_box("x", np.where(gaps.any(axis=1, keepdims=True), table, np.nan))
        found = queries.fills(self._margins, self.copula, *box, gaps, is_nominal)
        filled = np.where(gaps, found, table).reshape(rows.shape)
        return self._table.filled(x, filled, np.isnan(rows), self.names)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log-density of one point, or of each row.

        A discrete value counts with its probability, and a row with gaps has the density of its
        other values. Both take an integral, found to about 1%, unless the copula can sample the
        gaps last, and before them at most one discrete value.
        """
        rows = self._rows(x, gappy)
        table = np.atleast_2d(rows)
        logs: Array = queries.margin_logs(self._margins, table).sum(axis=-1)
        lower, upper = queries.box(self._margins, table)
        has_gaps = np.isnan(table).any(axis=1)
        is_wide = (lower < upper).any(axis=1) & ~has_gaps
        logs[has_gaps] += self.copula._log_marginal_density(lower[has_gaps], upper[has_gaps])
        logs[is_wide] += self.copula._log_mean_density(lower[is_wide], upper[is_wide])
        is_point = ~(has_gaps | is_wide)
        logs[is_point] += self.copula.logpdf(upper if is_point.all() else upper[is_point])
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
        rows = self._rows(x, _numbers)
        for k, kind in enumerate(self._table.types):
            is_mixed = isinstance(self._margins, SmoothMargins) and self._margins._is_reordered(k)
            has_order = kind.kind == "ordinal" or not (is_mixed or (kind.labels and kind.is_coded))
            if not has_order and np.isfinite(rows[..., k]).any():
                raise ValueError(
                    f"x[{self._key(k)!r}] is a category without an order; pass inf to leave it "
                    "free, or fit an ordered category"
                )
        u = self.margins.cdf(np.atleast_2d(rows).clip(-1e300, 1e300)).reshape(rows.shape)
        return self.copula._cdf(np.where(np.isinf(rows), rows > 0, u), tolerance, return_error)

    def _key(self, index: int) -> variables.Label:
        return self.names[index] if self.names else index

    @property
    def _table(self) -> Schema:
        return self._schema or Schema.of_floats(self.names, self.dim)

    @property
    def _readers(self) -> variables.Readers:
        return self._schema.readers if self._schema else None

    def _rows(self, x: object, check: variables.Check) -> Array:
        return variables.rows_of("x", x, check, self.dim, self.names, self._readers)

    def _possible_box(self, name: str, x: Array) -> tuple[Array, Array]:
        if hasattr(self._margins, "logpdf"):
            impossible = np.argwhere(queries.margin_logs(self._margins, x) == -np.inf)
            if len(impossible):
                row, k = impossible[0].tolist()
                kind, value = self._table.types[k], x[row, k : k + 1]
                shown = kind.cells(value, on_grid=False) if kind.is_coded else value
                raise ValueError(
                    f"{name}[{self._key(k)!r}] is {shown[0]}, which is outside the variable's "
                    "bounds or not one of its values"
                )
        return queries.box(self._margins, x)

    def _content(self) -> Content:
        if not isinstance(self._margins, TruncatedMargins | SmoothMargins):
            raise TypeError("a model with your own margins has no JSON form; pickle it instead")
        return {
            "margins": {"kind": self._margins.kind, **self._margins._content()},
            "copula": {"kind": type(self.copula).__name__, **self.copula._content()},
        } | ({"table": self._schema.content()} if self._schema else {})

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        margins, copula = content["margins"], content["copula"]
        return cls._of(
            STORED_MARGINS[margins["kind"]]._from_content(margins),
            COPULAS[copula["kind"]]._from_content(copula),
            Schema.from_content(content["table"]) if "table" in content else None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._margins, self._copula, self._schema)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, JointModel)
            and (self._margins, self._copula) == (other._margins, other._copula)
            and self._table.meaning == other._table.meaning
        )

    def __repr__(self) -> str:
        return f"JointModel({type(self._margins).__name__}, {self.copula!r})"

    def __str__(self) -> str:
        if not isinstance(self._margins, TruncatedMargins | SmoothMargins):
            return f"{self._margins!r}\n\n{self.copula}"
        columns = self._margins._summary()
        rows, values = [], np.column_stack(list(columns.values()))
        for k, label in enumerate(variables.labels(self.names, self.dim)):
            kind = self._table.types[k] if "median" in columns else ColumnType()
            cells = (
                ["", f"{len(kind.labels)} labels", ""]
                if kind.kind == "nominal"
                else kind.texts(values[k])
            )
            rows.append([label, *cells])
        return (
            f"{self._margins!r}\n{layout.table([['variable', *columns], *rows])}\n\n{self.copula}"
        )
