"""The plot of a Pareto front."""

import numpy as np

from vineda._archive.dominance import Scale, thinned
from vineda._run.front import Front
from vineda._support.checks import Array
from vineda._support.extras import require
from vineda.plots._axes import Axes, axes, expect, plain
from vineda.plots._runs import LARGEST

# More lines than these hide each other.
MOST_LINES = 150


def front(result: Front, *, ax: "Axes | None" = None) -> Axes:
    """Plot a front: two objectives as points, and a third as their colour.

    Beyond three there are parallel coordinates: a line for each of up to 150 points, and the best
    of each objective at the bottom. Points with a value beyond ±1e100 are left out.

    Examples
    --------
    >>> from vineda import plots
    >>> result = vineda.pareto(lambda x: (x[0], 1 / x[0]), [(1, 2)], max_evals=20, seed=0)
    >>> plots.front(result).get_xlabel()
    'f[0] (min)'
    """
    expect("result", result, Front, "the Front that pareto returns")
    values = result.fun[(abs(result.fun) <= LARGEST).all(axis=1)]
    if not len(values):
        raise ValueError(f"result has no point to plot. {result.message}")
    labels = [f"{plain(name)} ({sense})" for name, sense in result.objectives.items()]
    ax = axes(ax)
    if len(labels) > 3:
        signs = np.array([1.0 if sense == "min" else -1.0 for sense in result.objectives.values()])
        return _parallel(ax, signs * values, signs, labels)
    points = ax.scatter(
        values[:, 0], values[:, 1], s=12, c=values[:, 2] if len(labels) == 3 else None
    )
    if len(labels) == 3:
        ax.figure.colorbar(points, ax=ax, label=labels[2])
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.grid(alpha=0.3)
    return ax


def _parallel(ax: Axes, values: Array, signs: Array, labels: list[str]) -> Axes:
    values = values[thinned(values, MOST_LINES)]
    heights, places = Scale.of(values)(values), range(len(labels))
    colours = require("matplotlib", "plot").colormaps["viridis"]
    for row in heights:
        ax.plot(places, row, color=colours(row[0]), alpha=0.5, linewidth=0.8)
    ax.vlines(places, 0, 1, color="black", linewidth=1)
    for k, (best, worst) in enumerate(zip(values.min(axis=0), values.max(axis=0), strict=True)):
        ax.text(k, -0.02, f"{signs[k] * best:.3g}", ha="center", va="top")
        ax.text(k, 1.02, f"{signs[k] * worst:.3g}", ha="center", va="bottom")
    ax.set(xlim=(-0.4, len(labels) - 0.6), ylim=(-0.1, 1.1))
    ax.set_xticks(places, labels)
    ax.set_yticks([0, 1], ["best", "worst"])
    return ax
