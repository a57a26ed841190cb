"""Fitting margins and a copula: as the paper does for a selection, and by likelihood for data."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models.groups import MAX_GROUPS, ordered_levels, select_with_groups
from vineda._models.margins import FitMargins, Margins, NormalMargins, standardized
from vineda._models.normal_copula import NormalCopula
from vineda._models.observations import Table
from vineda._models.ranks import pseudo_observations
from vineda._models.schema import Schema, as_columns
from vineda._models.smooth_column import atoms_of
from vineda._models.smooth_margins import SmoothMargins
from vineda._models.spline_fit import fit_spline
from vineda._models.truncated_normal import matching_normal, normal_spline
from vineda._models.variables import Names, positions
from vineda._models.vine import Vine
from vineda._models.vine_fit import VineSettings
from vineda._models.vine_select import Ranks, SelectSettings
from vineda._support import checks
from vineda._support.checks import Array

CopulaSettings: TypeAlias = str | VineSettings


def copula_settings(copula: str, vine_options: dict[str, Any]) -> CopulaSettings:
    checks.choice("copula", copula, ("product", "normal", "c", "d", "r"))
    if copula in ("c", "d", "r"):
        return VineSettings(copula, **vine_options)
    if vine_options:
        raise TypeError(f"{', '.join(vine_options)} applies to vines only, not copula={copula!r}")
    return copula


def check_size(copula: CopulaSettings, rows: int, dim: int) -> None:
    if isinstance(copula, VineSettings):
        copula.check_size(rows, dim)
    elif copula == "normal":
        checks.room_for(8 * dim * dim, f"a normal copula on {dim:,} variables", "use a short vine")


@lru_cache(maxsize=8)
def _product_kernel(dim: int) -> _core.VineKernel:
    return _core.VineKernel([], range(dim))


def fit_copula(
    copula: CopulaSettings,
    x: Array,
    margins: Margins,
    rng: np.random.Generator,
    first: object = (),
    names: Names = None,
) -> Vine | NormalCopula:
    """As the authors do: normal margins are trusted, and any others are replaced by ranks."""
    if isinstance(copula, VineSettings):
        u = (
            margins._truncated_cdf(x)
            if isinstance(margins, NormalMargins)
            else _core.mean_ranks(np.ascontiguousarray(x)) / (len(x) + 1)
        )
        return Vine._of(copula.fit(u, rng, first, names), names)
    if copula == "product":
        return Vine._of(_product_kernel(x.shape[1]), names)
    check_size(copula, *x.shape)
    if isinstance(margins, NormalMargins):
        deviations = standardized(x)[2]
        return NormalCopula._near(deviations.T @ deviations, names)
    return NormalCopula._near(np.sin(np.pi / 2 * _core.kendall_matrix(x)), names)


def data_settings(copula: str, options: dict[str, Any]) -> CopulaSettings | SelectSettings:
    """The word "select" means the paper's R-vine if an option is given that only that one has."""
    checks.choice("copula", copula, ("select", "product", "normal", "c", "d", "r"))
    if copula != "select":
        return copula_settings(copula, options)
    if (
        options.keys() & {"order", "alpha", "swap_rotated"}
        or str(options.get("criterion")) == "cvm"
    ):
        return copula_settings("r", options)
    return SelectSettings(**options)


def read_table(
    x: object, weights: ArrayLike | None, discrete: object, missing: str, has_own_margins: bool
) -> tuple[Table, Schema | None]:
    """The data as numbers, with each flag and category discrete and in an order."""
    schema = Schema.of("x", x := as_columns(x))
    data = schema.numbers("x", x) if schema else x
    table = Table.read("x", data, checks.finite, weights, discrete, missing)
    categories = {k: t for k, t in enumerate(schema.types if schema else ()) if t.is_category}
    if schema and categories and has_own_margins:
        keys = checks.brief([schema.keys[k] for k in categories])
        message = (
            f"your own margins treat {keys} as continuous; margins='smooth' keeps their values"
        )
        warnings.warn(message, UserWarning, stacklevel=3)
        return table, schema
    nominal = [k for k, kind in categories.items() if kind.kind == "nominal"]
    levels = {
        k: ordered_levels(table, k, nominal) if k in nominal else kind.levels
        for k, kind in categories.items()
    }
    listed = sorted({*table.discrete, *categories})
    return replace(table, discrete=listed, levels=levels, nominal=nominal), schema


def fit_data_margins(
    margins: str | FitMargins, table: Table, lower: Array, upper: Array
) -> Margins:
    if callable(margins):
        if table.discrete or not table.is_plain:
            raise ValueError("your own margins take no discrete columns, weights or gaps")
        return margins(table.values, lower, upper)
    checks.choice("margins", margins, ("smooth", "kernel", "normal"))
    smooth = SmoothMargins.__new__(SmoothMargins)
    if margins != "normal":
        return smooth._fit(table, lower, upper, fit_spline)
    columns = [(*table.column(k), float(lower[k]), float(upper[k])) for k in range(len(lower))]
    if table.discrete or any(np.ptp(x) and len(atoms_of(x, *ends)) for x, _, *ends in columns):
        return smooth._fit(table, lower, upper, normal_spline)
    bounds = np.column_stack([lower, upper])
    mean, sd = np.transpose([matching_normal(*column) for column in columns])
    return NormalMargins(mean, sd, bounds)


def _ranks(table: Table, margins: Any) -> Ranks:
    if not isinstance(margins, SmoothMargins | NormalMargins):
        u = pseudo_observations(table.values)
        return Ranks(u, u, table.weights)
    gaps = np.isnan(table.values)
    x = np.where(gaps, 0.0, table.values) if gaps.any() else table.values
    upper = margins.cdf(x)
    lower = margins.cdf_below(x) if isinstance(margins, SmoothMargins) else upper
    # A constant column has nothing to guess.
    whole = (lower == 0) & (upper == 1)
    lower[whole] = upper[whole] = 0.5
    lower[gaps] = upper[gaps] = np.nan
    # Data on a bound would be infinitely far out in normal scores.
    edge = 0.1 / (len(x) + 1)
    for end, inside in ((0.0, edge), (1.0, 1 - edge)):
        on_end = (lower == end) & (upper == end)
        lower[on_end] = upper[on_end] = inside
    return Ranks(
        lower, lower if np.array_equal(lower, upper, equal_nan=True) else upper, table.weights
    )


def fit_data_copula(
    settings: CopulaSettings | SelectSettings,
    table: Table,
    margins: Margins,
    rng: np.random.Generator,
    first: object,
) -> Vine | NormalCopula:
    x, names = table.values, table.names
    if settings == "product":
        return fit_copula("product", x, margins, rng, first, names)
    ranks = _ranks(table, margins)
    if isinstance(settings, SelectSettings):
        early = positions("first", first, x.shape[1], names)
        roots = [k for k, levels in table.levels.items() if 2 < len(levels) <= MAX_GROUPS]
        kernel = select_with_groups(settings, ranks, rng, early, roots, table.nominal)
        return Vine._of(kernel, names, table.discrete)
    if table.is_plain and not ranks.has_intervals:
        return fit_copula(settings, x, margins, rng, first, names)
    check_size(settings if settings == "normal" else "product", *x.shape)
    if settings == "normal":
        # A vine of normal copulas is linear in normal scores, so unit scores give its factor.
        kernel = SelectSettings(families=["normal"]).fit(ranks, rng)
        unit = _core.normal_cdf(np.eye(x.shape[1]))
        factor = _core.normal_quantile(kernel.transform(unit, 0, False))
        return NormalCopula._near(factor.T @ factor, names)
    if not table.is_plain:
        raise ValueError("the paper's vines take no weights or gaps; use copula='select'")
    # The paper's method knows no ties, so it gets a draw within each from a vine that does.
    assert isinstance(settings, VineSettings)
    latent = ranks.guessed(SelectSettings(max_trees=settings.max_trees).fit(ranks, rng), rng)
    return Vine._of(settings.fit(latent, rng, first, names), names, table.discrete)
