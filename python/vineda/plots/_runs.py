"""Plots of runs and studies."""

from collections.abc import Sequence

import numpy as np

from vineda._models.variables import positions
from vineda._run.result import Result
from vineda._support import checks
from vineda._support.checks import Array
from vineda.experiments import Results
from vineda.experiments._runs import pairs
from vineda.plots._axes import Axes, axes, expect, plain

# Matplotlib's axes overflow near the largest floats, which objectives return as a penalty.
LARGEST = 1e100


def convergence(
    results: Results | Result,
    problem: str | None = None,
    *,
    optimum: float | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot the best value against evaluations: per algorithm, the median run and the quartiles.

    A line ends when most of its runs have ended, on the median of their final values.
    Values beyond ±1e100 are left out.

    Parameters
    ----------
    results : experiments.Results or Result
        A study, or a single run.
    problem : str, optional
        Needed if the study has several. A group's name pools its instances.
    optimum : float, optional
        Plot the distance from this value. By default, the problem's own.
    """
    expect("results", results, Results | Result, "a study's Results or a run's Result")
    if optimum is not None:
        optimum = checks.real("optimum", optimum, -LARGEST, LARGEST)
    if isinstance(results, Result):
        curve = np.column_stack([results.history["nfev"], results.history["fun"]])
        title, groups = "", {"": [(curve, optimum)]}
    else:
        title, group = results._on(problem)
        groups = {
            name: [
                (pairs(run.curve), scale.optimum if optimum is None else optimum)
                for run, scale in results._trials(cells)
                if run.curve
            ]
            for name, cells in group.items()
        }
    has_optimum = all(own is not None for runs in groups.values() for _, own in runs)
    ax, lowest = axes(ax), np.inf
    for name, runs in groups.items():
        if any(len(curve) for curve, _ in runs):
            grid, values = _on_grid([curve for curve, _ in runs])
            if has_optimum:
                values = abs(
                    values - np.array([[own] for _, own in runs], float).clip(-LARGEST, LARGEST)
                )
            values = np.where(abs(values) > LARGEST, np.copysign(np.inf, values), values)
            low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
            (line,) = ax.plot(grid, median, label=plain(name))
            ax.fill_between(grid, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
            lowest = min(
                lowest,
                np.nanmin(values, initial=np.inf) if np.nanmax(values, initial=0) > 0 else -1,
            )
    ax.set(
        title=plain(title),
        xlabel="evaluations",
        ylabel="distance from the optimum" if has_optimum else "best value",
        yscale="log" if 0 <= lowest < np.inf else "linear",
    )
    if title and ax.lines:
        ax.legend()
    return ax


def _on_grid(curves: list[Array]) -> tuple[Array, Array]:
    """Each run's best value at common evaluation counts, up to the runs' median length.

    A finished run keeps its last value, and the last column holds every run's last.
    """
    end = np.quantile([curve[-1, 0] for curve in curves], 0.5, method="higher")
    counts = np.unique(np.concatenate([curve[:, 0] for curve in curves]).clip(max=end))
    grid = counts[np.linspace(0, len(counts) - 1, min(len(counts), 400)).astype(int)]
    cuts = np.append(grid[:-1], np.inf)
    steps = [
        curve[(np.searchsorted(curve[:, 0], cuts, "right") - 1).clip(0), 1] for curve in curves
    ]
    return grid, np.array(steps)


def run_lengths(results: Results, problem: str | None = None, *, ax: "Axes | None" = None) -> Axes:
    """Plot each algorithm's share of runs that succeeded within a number of evaluations."""
    expect("results", results, Results, "a study's Results")
    (title, group), ax = results._on(problem), axes(ax)
    outcomes = [[(r.nfev, r.success) for r, _ in results._trials(own)] for own in group.values()]
    counts = [nfev for runs in outcomes for nfev, _ in runs if nfev] or [1]
    for name, runs in zip(group, outcomes, strict=True):
        lengths = sorted(nfev for nfev, success in runs if success)
        shares = np.arange(len(lengths) + 1) / max(len(runs), 1)
        ends = [min(counts) / 1.2, *lengths, max(counts) * 1.2]
        ax.step(ends, [*shares, shares[-1]], where="post", label=plain(name))
    ax.set(title=plain(title), xlabel="evaluations", xscale="log")
    ax.set(ylabel="share of runs that succeeded", ylim=(-0.03, 1.03))
    _label_counts(ax, max(counts) / min(counts))
    ax.legend()
    return ax


def _label_counts(ax: Axes, span: float) -> None:
    """Label a log axis as 2k, 5k, 10k. Matplotlib's own labels overlap within a decade or two."""
    from matplotlib import ticker

    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if span < 300 else (1,)))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def boxes(states: Sequence[Result], variable: int | str = 0, *, ax: "Axes | None" = None) -> Axes:
    """Plot a variable's selected values by generation.

    Parameters
    ----------
    states : sequence of Result
        What ``callback=states.append`` collects.
    variable : int or str
        Its column, or its name. A choice shows as the index of its option.
    """
    listed = checks.items("states", states, "results from callback=states.append")
    for state in listed or [None]:
        expect("each of states", state, Result, "a Result, from callback=states.append")
    names, ax = tuple(listed[0].params or ()) or None, axes(ax)
    (index,) = positions("variable", [variable], len(listed[0].x), names)
    label = plain(names[index]) if names else f"variable {index}"
    columns, generations = [s.selected[:, index] for s in listed], [s.nit for s in listed]
    ax.boxplot(
        columns, positions=generations, widths=0.6, manage_ticks=False, flierprops={"markersize": 3}
    )
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="generation", ylabel=f"{label} in the selection")
    return ax
