"""Plots of models."""

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import variables
from vineda._models.joint import JointModel
from vineda._models.normal_copula import NormalCopula
from vineda._models.pair import PairCopula
from vineda._models.vine import Edge, Vine
from vineda._support import checks
from vineda._support.checks import Array
from vineda.plots._axes import Axes, axes, expect, plain


def margin(
    model: JointModel, x: ArrayLike, variable: int | str = 0, *, ax: "Axes | None" = None
) -> Axes:
    """Plot a variable's fitted density over its histogram, and the probabilities of its
    discrete values over their shares.

    Parameters
    ----------
    model : JointModel
    x : array_like, shape (n, d)
        The data, such as ``result.selected``.
    variable : int or str
    """
    expect("model", model, JointModel, "a JointModel, such as result.model")
    (index,) = variables.positions("variable", [variable], model.dim, model.names)
    data = np.atleast_2d(variables.rows_of("x", x, checks.finite, model.dim, model.names))[:, index]
    if not len(data):
        raise ValueError("x is empty; pass the rows to draw, such as result.selected")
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
        xlabel=plain(str(model.names[index])) if model.names else f"variable {index}",
        ylabel=" or ".join(["density"] * bool(len(smooth)) + ["probability"] * bool(len(values))),
    )
    ax.legend()
    return ax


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


def vine_tree(
    model: Vine | NormalCopula | JointModel, tree: int = 1, *, ax: "Axes | None" = None
) -> Axes:
    """Plot one tree of a vine, with each edge's family and τ. Negative edges are red.

    Parameters
    ----------
    model : Vine, NormalCopula or JointModel
        A normal copula is shown as its vine of partial correlations.
    tree : int
        From 1.
    """
    expect("model", model, Vine | NormalCopula | JointModel, "a Vine, NormalCopula or JointModel")
    copula, tree = (
        model.copula if isinstance(model, JointModel) else model,
        checks.integer("tree", tree, 1),
    )
    vine = copula.to_vine(max_trees=tree) if isinstance(copula, NormalCopula) else copula
    if tree > max(len(vine.trees), 1):
        raise ValueError(f"tree must be at most {len(vine.trees)}, the vine's last; got {tree}")
    labels = variables.labels(vine.names, vine.dim)
    # A node is known by the variables that it spans.
    if tree == 1:
        nodes = {frozenset([k]): label for k, label in enumerate(labels)}
    else:
        nodes = {
            frozenset([e.first, e.second, *e.given]): e._label(labels) for e in vine.trees[tree - 2]
        }
    index = {span: k for k, span in enumerate(nodes)}
    edges: tuple[Edge, ...] = vine.trees[tree - 1] if vine.trees else ()
    links = [[index[frozenset([end, *e.given])] for end in (e.first, e.second)] for e in edges]
    places, ax = _layout(len(nodes), links), axes(ax)
    for edge, link in zip(edges, links, strict=True):
        tau, is_product = edge.copula.tau, edge.copula.family == "product"
        color = "0.7" if is_product else "C0" if tau >= 0 else "C3"
        ax.plot(
            *places[link].T,
            color=color,
            linewidth=1 + 5 * abs(tau),
            linestyle=":" if is_product else "-",
        )
        if not is_product:
            box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85}
            text = f"{edge.copula._label()}\n{tau:.2f}"
            ax.annotate(text, places[link].mean(axis=0), ha="center", va="center", size=7, bbox=box)
    for place, label in zip(places, nodes.values(), strict=True):
        box = {"boxstyle": "round,pad=0.35", "facecolor": "0.95", "edgecolor": "0.3"}
        ax.annotate(plain(label), place, ha="center", va="center", bbox=box)
    ax.update_datalim(places)
    ax.margins(0.12)
    ax.set_title(f"tree {tree}")
    ax.set_axis_off()
    return ax


def _layout(count: int, links: list[list[int]]) -> Array:
    """Places nodes at about their distances in the tree, by stress majorisation."""
    from scipy.sparse.csgraph import shortest_path

    adjacent = np.zeros((count, count))
    for a, b in links:
        adjacent[a, b] = 1
    # Shrinking long distances curls a path up, so that it fills the figure.
    distance = np.nan_to_num(shortest_path(adjacent, directed=False), posinf=1.0) ** 0.85
    weight = 1 / (distance**2 + np.eye(count)) - np.eye(count)
    solver = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
    centring = np.eye(count) - 1 / count
    vectors = np.linalg.eigh(centring @ distance**2 @ centring)[1]
    places: Array = vectors[:, [0, min(1, count - 1)]] + np.random.default_rng(0).normal(
        0, 0.01, (count, 2)
    )
    for _ in range(200):
        gaps = np.linalg.norm(places[:, None] - places, axis=2)
        pull = weight * distance / (gaps + 1e-12)
        places = solver @ (np.diag(pull.sum(axis=1)) - pull) @ places
    return places
