"""The paper's twelve tables, and our runs beside them.

``published_results.csv`` holds the figures of Soto, González-Fernández and Ochoa, "Modeling with
Copulas and Vines in Estimation of Distribution Algorithms".
"""

import csv
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from vineda._optimize.methods import METHODS
from vineda._support import checks
from vineda.experiments._critical import Bisection
from vineda.experiments._problem import PAPER_BUDGET, Problem
from vineda.experiments._results import Results, mean_and_sd
from vineda.experiments._runs import Cell, Run
from vineda.experiments._study import MAX_RUNS, runner
from vineda.experiments._table import Table

PAPER_RUNS, TABLES = 30, 12


def published_rows() -> list[dict[str, str]]:
    text = files("vineda.experiments").joinpath("published_results.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def cell_of(row: dict[str, str], seed: int) -> Cell:
    settings: dict[str, Any] = {"population": int(row["population"]), "margins": row["margins"]}
    words = [row["algorithm"], row["margins"]]
    if trees := row["trees"]:
        is_fixed = trees.isdigit()
        settings |= (
            {"truncation": None, "max_trees": int(trees)} if is_fixed else {"truncation": trees}
        )
        settings["order"] = row["order"]
        words[1:] = [f"{trees} trees" if is_fixed else trees.upper(), row["order"]]
        if row["families"] == "normal":
            settings["families"] = ["normal"]
            words.append("normal only")
    box = [(float(row["lower"]), float(row["upper"]))] * 10
    return Cell(
        " ".join(words),
        f"{row['function'].replace('_', ' ')} {row['lower']}..{row['upper']}",
        type(METHODS[row["algorithm"].lower()])(**settings),
        Problem.benchmark(row["function"], init_bounds=box),
        seed,
    )


def side_by_side(row: dict[str, str], cell: Cell, runs: list[Run]) -> dict[str, Any]:
    published, wins = int(row["successes"]), [run.nfev for run in runs if run.success]
    # The paper's failed runs used the whole budget, where ours stop once they have collapsed.
    evals = wins if published == PAPER_RUNS else wins + [PAPER_BUDGET] * (len(runs) - len(wins))
    ours = mean_and_sd("evals", evals)
    difference = ours["evals_mean"] / float(row["evals_mean"]) - 1
    return {
        "table": int(row["table"]),
        "problem": cell.problem_name,
        "algorithm": cell.algorithm_name,
        "population": cell.method.population,
        "paper_successes": f"{published}/{PAPER_RUNS}",
        "successes": f"{len(wins)}/{len(runs)}",
        "paper_evals_mean": float(row["evals_mean"]),
        "paper_evals_sd": float(row["evals_sd"]),
        **ours,
        "difference_percent": round(100 * difference, 1),
        "paper_best": float(row["best_mean"]),
        "best": sum(run.fun for run in runs) / len(runs),
        "match": "yes" if agrees(published, len(wins), len(runs), difference) else "no",
    }


def agrees(published: int, successes: int, runs: int, difference: float) -> bool:
    from scipy.stats import fisher_exact

    if published == PAPER_RUNS:
        return successes * PAPER_RUNS >= 26 * runs and abs(difference) <= 0.07
    if published == 0:
        return successes * PAPER_RUNS <= 3 * runs
    counts = [[published, PAPER_RUNS - published], [successes, runs - successes]]
    return bool(fisher_exact(np.array(counts)).pvalue >= 0.05)


def reproduce(
    tables: Sequence[int] | None = None,
    runs: int = PAPER_RUNS,
    *,
    critical: bool = False,
    seed: int = 0,
    **options: Any,
) -> tuple[Table, Results]:
    """Run the rows of the paper's tables, at the published populations.

    A 30/30 row matches if 26 of 30 runs succeed, with mean evaluations within 7%. A 0/30 row
    matches if at most 3 do. The others match unless Fisher's exact test rejects at 5%.

    Parameters
    ----------
    tables : sequence of int, optional
        Numbers from 1 to 12. By default, all.
    runs, seed
        As in `run`.
    critical : bool
        Also search for each row's critical population, up to the paper's cap of 2,000.
    **options
        ``path``, ``workers``, ``client``, ``progress`` and ``retry_errors``, as in `run`.

    Returns
    -------
    Table, Results
        Our figures beside the published ones, and the runs behind them.
    """
    numbers = checks.items("tables", range(1, TABLES + 1) if tables is None else tables, "numbers")
    chosen = {checks.integer("a number in tables", number, 1, TABLES) for number in numbers}
    if not chosen:
        raise ValueError("tables must not be empty; leave it out to run all")
    runs, seed = checks.integer("runs", runs, 1, MAX_RUNS), checks.integer("seed", seed, 0)
    rows = [row for row in published_rows() if int(row["table"]) in chosen]
    cells, table = [cell_of(row, seed) for row in rows], Table()
    with runner(**options) as study:
        results = study.complete(cells, runs)
        for row, cell, stored in zip(rows, cells, results._cells, strict=True):
            table.append(side_by_side(row, cell, list(results._runs(stored))))
            if critical:
                table[-1]["critical_population"] = (
                    Bisection(runs, runs).search(study, cell).population
                )
    return table, results
