"""Plots of a study over many problems."""

from collections.abc import Sequence
from itertools import groupby

from numpy.typing import ArrayLike

from vineda.experiments import Results
from vineda.plots._axes import Axes, axes, expect, plain

# Matplotlib has ten colours, and then repeats them.
COLOURS, STYLES = 10, ("-", "--", ":", "-.")


def ecdf(
    results: Results,
    targets: ArrayLike | None = None,
    *,
    problems: str | Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot the share of runs and targets that are hit, against evaluations per variable.

    The arguments are those of `experiments.Results.ecdf`. A cross marks where an algorithm's
    longest run ended, and the legend has the lines' final order.

    Examples
    --------
    >>> from vineda import experiments, plots
    >>> problem = experiments.Problem.benchmark("sphere", 2, max_evals=500)
    >>> results = experiments.run(["auto", "umda"], problem, runs=2, workers=1)
    >>> len(plots.ecdf(results).lines)
    2
    """
    expect("results", results, Results, "a study's Results")
    curves = {
        name: [(row["budget"], row["share"]) for row in rows]
        for name, rows in groupby(
            results.ecdf(targets, problems=problems), lambda row: row["algorithm"]
        )
    }
    ax, lines = axes(ax), []
    start = min((curve[0][0] for curve in curves.values()), default=1.0)
    end = max((curve[-1][0] for curve in curves.values()), default=1.0)
    for k, (name, curve) in enumerate(curves.items()):
        budgets, shares = zip((start, 0.0), *curve, (end, curve[-1][1]), strict=True)
        style = STYLES[k // COLOURS % len(STYLES)]
        (line,) = ax.step(budgets, shares, where="post", label=plain(name), linestyle=style)
        ax.scatter(*curve[-1], marker="x", color=line.get_color())
        lines.append((shares[-1], line))
    ax.set(xscale="log", xlabel="evaluations per variable", ylim=(-0.03, 1.03))
    ax.set(ylabel="share of runs and targets that are hit")
    ax.set(title=plain(problems) if isinstance(problems, str) else "")
    ax.grid(alpha=0.3)
    if lines:
        ordered = sorted(lines, key=lambda pair: -pair[0])
        ax.legend(handles=[line for _, line in ordered], loc="upper left")
    return ax
