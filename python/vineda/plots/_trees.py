"""The plot of a vine's tree."""

import textwrap
from typing import Any

import numpy as np

from vineda._models import variables
from vineda._models.joint import JointModel
from vineda._models.normal_copula import NormalCopula
from vineda._models.vine import Edge, Vine
from vineda._support import checks
from vineda._support.checks import Array
from vineda.plots._axes import Axes, axes, expect, plain

# The characters in a line of a node's label.
LINE = 26
# The room around a label, its frame included, in units of its font's size.
PADDING = 1.5
# A new figure grows up to this many inches a side. Beyond that, the labels shrink.
MOST_INCHES = 24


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
    ax : Axes, optional
        The labels shrink to fit into it. Without one, the figure grows to fit them.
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
    is_own, ax = ax is None, axes(ax)
    ax.set_title(f"tree {tree}")
    ax.set_axis_off()
    style: dict[str, Any] = {"ha": "center", "va": "center", "in_layout": False}
    box = {"boxstyle": "round,pad=0.35", "facecolor": "0.95", "edgecolor": "0.3"}
    texts = [ax.text(0, 0, plain(_wrapped(label)), bbox=box, **style) for label in nodes.values()]
    anchors = list(np.eye(len(nodes)))
    for edge, (a, b) in zip(edges, links, strict=True):
        if edge.copula.family != "product":
            box = {"boxstyle": "round,pad=0.15", "color": "white"}
            text = f"{edge.copula._label()}\n{edge.copula.tau:.2f}"
            texts.append(ax.text(0, 0, text, size=7, bbox=box, **style))
            anchors.append((anchors[a] + anchors[b]) / 2)
    places = _arrange(ax, is_own, texts, links, np.array(anchors))
    for edge, link in zip(edges, links, strict=True):
        tau, is_product = edge.copula.tau, edge.copula.family == "product"
        ax.plot(
            *places[link].T,
            color="0.7" if is_product else "C0" if tau >= 0 else "C3",
            linewidth=1 + 5 * abs(tau),
            linestyle=":" if is_product else "-",
        )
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


def _wrapped(label: str) -> str:
    """Broken before the bar, and between the given variables."""
    if len(label) <= LINE or " | " not in label:
        return label
    pair, given = label.split(" | ", 1)
    words = "| " + ", ".join(name.replace(" ", "\0") for name in given.split(", "))
    lines = textwrap.wrap(
        words, max(LINE, len(pair)), break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([pair, *lines]).replace("|\n", "| ").replace("\0", " ")


def _spread(places: Array, anchors: Array, sizes: Array) -> Array:
    """Moves the nodes until no boxes overlap. ``anchors @ places`` are the boxes' centres."""
    room = (sizes[:, None] + sizes) / 2
    for turn in range(600):
        centres = anchors @ places
        offsets = centres[:, None] - centres
        depth = 1 - (abs(offsets) / room).max(axis=2) - np.eye(len(sizes))
        if depth.max() <= 0:
            break
        away = offsets / room
        away *= room / (np.linalg.norm(away, axis=2, keepdims=True) + 1e-12)
        push = (away * np.where(depth > 0, depth + 0.02, 0)[..., None]).sum(axis=1)
        # Growing a little opens a jam that pushing cannot.
        places = (places + 0.3 * anchors.T @ push) * (1 + 0.01 * (turn > 50))
    return places


def _arrange(
    ax: Axes, is_own: bool, texts: list[Any], links: list[list[int]], anchors: Array
) -> Array:
    """Places the ``texts`` and sets the view, in which a unit is a point at their first size."""
    figure: Any = ax.figure
    extents = np.array([text.get_window_extent().size for text in texts]) * 72 / figure.dpi
    sizes = extents + PADDING * np.array([[text.get_size()] for text in texts])
    count = anchors.shape[1]
    # An edge is about as long as a node and an edge's label together. Labels are wide, so the
    # tree's long axis stands upright.
    places = _spread(
        _layout(count, links)[:, ::-1] * (sizes[:count].mean(axis=0) + 35), anchors, sizes
    )
    centres = anchors @ places
    low, high = (centres - sizes / 2).min(axis=0), (centres + sizes / 2).max(axis=0)
    if is_own:
        figure.set_size_inches(
            ((high - low) / 72 + 0.5).clip(figure.get_size_inches(), MOST_INCHES)
        )
        figure.draw_without_rendering()
    scale = min(1.0, (ax.bbox.size * 72 / figure.dpi / (high - low)).min())
    for text, centre in zip(texts, centres, strict=True):
        text.set(position=centre, size=text.get_size() * scale)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return places
