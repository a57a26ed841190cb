"""Plots of models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vineda import _core
from vineda._models.column_types import ColumnType
from vineda._models.joint import JointModel
from vineda._models.observations import gappy
from vineda._models.pair import PairCopula
from vineda._models.variables import positions
from vineda._support import checks
from vineda._support.checks import Array, Seed
from vineda._support.extras import require
from vineda.plots._axes import Axes, axes, expect, plain

# More would not be legible.
MOST_VARIABLES, MOST_ROWS = 12, 2000
# The model's histogram has enough rows to show little noise.
HISTOGRAM_ROWS = 20_000
COLORS = ("0.25", "C0")
HISTOGRAMS: tuple[dict[str, Any], ...] = (
    {"label": "data", "color": "0.7", "fill": True},
    {"label": "model", "color": "C0"},
)


def margin(
    model: JointModel, x: ArrayLike, variable: int | str = 0, *, ax: "Axes | None" = None
) -> Axes:
    """Plot a variable's fitted density over its histogram, and the probabilities of its
    discrete values over their shares.

    Parameters
    ----------
    model : JointModel
    x : array_like, shape (n, d)
        The data, such as ``result.selected``. Gaps are left out.
    variable : int or str
    """
    expect("model", model, JointModel, "a JointModel, such as result.model")
    (index,) = positions("variable", [variable], model.dim, model.names)
    data = _rows(model, x)[:, index]
    if not len(data := data[~np.isnan(data)]):
        raise ValueError(f"x has only gaps in variable {variable!r}; pass rows that have it")
    if not hasattr(model.margins, "logpdf"):
        raise TypeError("to be drawn, the model's margins need a logpdf method; add one")
    ends = model.margins.ppf(np.repeat([[0.001], [0.999]], model.dim, axis=1))
    grid, ax = np.linspace(ends[0], ends[1], 300), axes(ax)
    values, masses = _atoms(model, index, data)
    smooth = data[~np.isin(data, values)]
    if len(smooth):
        shares, edges = np.histogram(smooth, "sqrt")
        heights = shares / np.diff(edges) / len(data)
        ax.bar(
            edges[:-1],
            heights,
            np.diff(edges),
            align="edge",
            color="0.8",
            edgecolor="white",
            label="data",
        )
        grid = grid[~np.isin(grid[:, index], values)]
        ax.plot(grid[:, index], np.exp(model.margins.logpdf(grid)[:, index]), label="fitted margin")
    if len(values):
        shares = np.unique(data[np.isin(data, values)], return_counts=True)[1] / len(data)
        ax.vlines(values, 0, shares, color="0.6", linewidth=4, label="share of the data")
        ax.plot(values, masses, "o", color="C1", label="fitted probability")
    ax.set(
        xlabel=_title(model, index),
        ylabel=" or ".join(["density"] * bool(len(smooth)) + ["probability"] * bool(len(values))),
    )
    _mark(ax.xaxis, model._table.types[index])
    ax.legend()
    return ax


def pairs(
    model: JointModel,
    x: ArrayLike,
    variables: Sequence[int | str] | None = None,
    *,
    seed: Seed = 0,
) -> NDArray[Any]:
    """Plot every two variables: the data below the diagonal, and as many samples above it.

    The diagonal has both histograms. Discrete values are jittered.

    Parameters
    ----------
    model : JointModel
    x : table or array_like, shape (n, d)
        Of more than 2,000 rows, that many are picked at random.
    variables : sequence of variables, optional
        At most 12. The default is all.
    seed : int or Generator

    Returns
    -------
    ndarray of Axes, shape (variables, variables)

    Examples
    --------
    >>> from vineda import plots
    >>> x = np.random.default_rng(0).gamma(2, size=(200, 2)).cumsum(axis=1)
    >>> plots.pairs(vineda.JointModel.fit(x), x).shape
    (2, 2)
    """
    expect("model", model, JointModel, "a JointModel")
    shown = (
        list(range(model.dim))
        if variables is None
        else positions("variables", variables, model.dim, model.names)
    )
    if not 0 < len(shown) <= MOST_VARIABLES:
        raise ValueError(f"variables must list 1 to {MOST_VARIABLES} to draw; got {len(shown)}")
    rng, size = checks.generator(seed), max(1.7 * len(shown), 4)
    data = rng.permutation(_rows(model, x))[:MOST_ROWS]
    drawn, types = model.sample(HISTOGRAM_ROWS, rng), model._table.types
    for k in shown:
        if types[k].kind == "integer":
            drawn[:, k] = types[k].cells(drawn[:, k])
    both = np.array([data, drawn[: len(data)]])
    figure, grid = require("matplotlib.pyplot", "plot").subplots(
        len(shown), len(shown), figsize=(size, size + 0.3), squeeze=False, layout="constrained"
    )
    bins = [_bins(both[..., k], types[k]) for k in shown]
    spots = [_jittered(both[..., k], rng) for k in shown]
    for (i, j), ax in np.ndenumerate(grid):
        if i == j:
            for values, style in zip(
                (data[:, shown[i]], drawn[:, shown[i]]), HISTOGRAMS, strict=True
            ):
                counts = np.histogram(values[~np.isnan(values)], bins[i])[0]
                ax.stairs(counts / max(np.isfinite(values).sum(), 1), bins[i], **style)
            ax.set_yticks([])
        else:
            side, area = int(i < j), min(12, 2000 / len(data))
            ax.scatter(spots[j][side], spots[i][side], area, COLORS[side], alpha=0.6, linewidths=0)
            ax.set_ylim(bins[i][[0, -1]])
            _mark(ax.yaxis, types[shown[i]])
        ax.set(
            xlim=bins[j][[0, -1]], xlabel=_title(model, shown[j]), ylabel=_title(model, shown[i])
        )
        _mark(ax.xaxis, types[shown[j]])
        ax.tick_params(labelsize=7)
        ax.label_outer()
    if len(shown) > 1:  # The first row's scale, which its histogram does not have.
        grid[0, -1].tick_params(left=False, right=True, labelright=True)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return np.asarray(grid)


def _rows(model: JointModel, x: ArrayLike) -> Array:
    if not len(rows := np.atleast_2d(model._rows(x, gappy))):
        raise ValueError("x is empty; pass the rows to draw, such as result.selected")
    return rows


def _title(model: JointModel, index: int) -> str:
    return plain(str(model.names[index])) if model.names else f"variable {index}"


def _bins(values: Array, kind: ColumnType) -> Array:
    """A bin per value if there are few. A sample far beyond the data is left out of view."""
    data = values[0][~np.isnan(values[0])]
    distinct = np.unique(kind.levels if kind.is_category else values[~np.isnan(values)])
    if kind.is_category or len(distinct) <= 12:
        half = np.diff(distinct).min() / 2 if len(distinct) > 1 else max(abs(distinct[0]), 1) / 2
        return np.hstack(
            [distinct[0] - half, (distinct[1:] + distinct[:-1]) / 2, distinct[-1] + half]
        )
    low, high = np.quantile(np.r_[data, np.quantile(values[1], [0.01, 0.99])], [0, 1])
    room = (high - low or 1) / 20
    return np.linspace(low - room, high + room, 23)


def _jittered(values: Array, rng: np.random.Generator) -> Array:
    distinct = np.unique(values[1])
    if len(distinct) < 2 or len(distinct) > values.shape[1] / 4:
        return values
    return values + float(np.diff(distinct).min()) * rng.uniform(-0.3, 0.3, values.shape)


def _mark(axis: Any, kind: ColumnType) -> None:
    """Ticks in the column's own labels or dates."""
    if not (kind.is_category or kind.is_coded):
        return
    if kind.is_category:
        ticks = kind.levels[:: len(kind.levels) // 16 + 1]
    else:
        low, high = axis.get_view_interval()
        ticks = kind.numbers("", np.unique(kind.cells(low + (high - low) * np.r_[0.15, 0.5, 0.85])))
    texts = [plain(text) for text in kind.texts(ticks)]
    is_crowded = axis.axis_name == "x" and sum(map(len, texts)) > 18
    axis.set_ticks(
        ticks,
        texts,
        **({"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}),
    )


def _atoms(model: JointModel, index: int, data: Array) -> tuple[Array, Array]:
    """The values in the data that have a probability of their own, and that probability."""
    if not hasattr(model.margins, "cdf_below"):
        return data[:0], data[:0]
    values = np.unique(data)
    rows = np.repeat(values[:, None], model.dim, axis=1)
    masses = (model.margins.cdf(rows) - model.margins.cdf_below(rows))[:, index]
    return values[masses > 0], masses[masses > 0]


def contours(copula: PairCopula, *, ax: "Axes | None" = None) -> Axes:
    """Plot the contours of a pair copula's density with standard normal margins."""
    expect("copula", copula, PairCopula, "a PairCopula")
    x, y = np.meshgrid(*[np.linspace(-3, 3, 201)] * 2)
    log_density = copula.logpdf(_core.normal_cdf(x), _core.normal_cdf(y)) - (x * x + y * y) / 2
    density, ax = np.exp(log_density) / (2 * np.pi), axes(ax)
    ax.contour(x, y, density, levels=density.max() * np.array([0.02, 0.08, 0.2, 0.4, 0.6, 0.85]))
    ax.set(
        xlabel="Φ⁻¹(u)",
        ylabel="Φ⁻¹(v)",
        aspect="equal",
        title=f"{copula._label()}, τ = {copula.tau:.2f}",
    )
    return ax
