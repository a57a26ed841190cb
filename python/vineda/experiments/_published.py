"""Our runs beside the paper's twelve tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vineda._support import checks
from vineda.experiments._cell import Cell
from vineda.experiments._critical import Bisection
from vineda.experiments._problem import PAPER_BUDGET
from vineda.experiments._published_rows import PublishedRow, published_rows
from vineda.experiments._results import Results, mean_and_sd
from vineda.experiments._runs import Run
from vineda.experiments._study import MAX_RUNS, runner
from vineda.experiments._table import Table

PAPER_RUNS, SECOND_LOOK, TABLES = 30, 300, 12


def cell_of(row: PublishedRow, seed: int) -> Cell:
    # A stored study may hold a row's runs without the swap, under the plain name.
    name = row.algorithm + " swapped" * getattr(row.method, "swap_rotated", False)
    return Cell(name, row.problem_name, row.method, row.problem, seed)


def side_by_side(row: PublishedRow, runs: list[Run]) -> dict[str, Any]:
    wins = [run.nfev for run in runs if run.success]
    # The paper's failed runs used the whole budget, where ours stop once they have collapsed.
    losses = [] if row.successes == PAPER_RUNS else [PAPER_BUDGET] * (len(runs) - len(wins))
    ours = mean_and_sd("evals", wins + losses)
    difference = ours["evals_mean"] / row.evals_mean - 1
    return {
        "table": row.table,
        "problem": row.problem_name,
        "algorithm": row.algorithm,
        "population": row.method.population,
        "paper_successes": f"{row.successes}/{PAPER_RUNS}",
        "successes": f"{len(wins)}/{len(runs)}",
        "paper_evals_mean": row.evals_mean,
        "paper_evals_sd": row.evals_sd,
        **ours,
        "difference_percent": round(100 * difference, 1),
        "paper_best": row.best_mean,
        "best": sum(run.fun for run in runs) / len(runs),
        "match": "yes" if agrees(row.successes, len(wins), len(runs), difference) else "no",
    }


def agrees(published: int, successes: int, runs: int, difference: float) -> bool:
    if published == PAPER_RUNS:
        return successes * PAPER_RUNS >= 26 * runs and abs(difference) <= 0.07
    if published == 0:
        return successes * PAPER_RUNS <= 3 * runs
    return fisher_pvalue(published, successes, runs) >= 0.05


def fisher_pvalue(published: int, successes: int, runs: int) -> float:
    from scipy.stats import fisher_exact

    counts = [[published, PAPER_RUNS - published], [successes, runs - successes]]
    return float(fisher_exact(np.array(counts)).pvalue)


def may_miss_by_chance(row: PublishedRow, runs: list[Run]) -> bool:
    successes = sum(run.success for run in runs)
    misses = side_by_side(row, runs)["match"] == "no"
    return misses and fisher_pvalue(row.successes, successes, len(runs)) >= 0.001


def reproduce(
    tables: Sequence[int] | None = None,
    runs: int = PAPER_RUNS,
    *,
    critical: bool = False,
    rejudge: bool = True,
    seed: int = 0,
    **options: Any,
) -> tuple[Table, Results]:
    """Run the rows of the paper's tables, at the published populations.

    A 30/30 row matches if 26 of 30 runs succeed, with mean evaluations within 7%. A 0/30 row
    matches if at most 3 do. The others match unless Fisher's exact test rejects at 5%.
    A row that misses on 30 or more runs is continued to 300 and judged on those, unless the test
    rejects its successes at 0.1%. `published_rows` has each row's method and problem.

    Parameters
    ----------
    tables : sequence of int, optional
        Numbers from 1 to 12. By default, all.
    runs, seed
        As in `run`.
    critical : bool
        Also search for each row's critical population, up to the paper's cap of 2,000.
    rejudge : bool
        With False, a row that misses gets no further runs.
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
    continues = checks.flag("rejudge", rejudge) and PAPER_RUNS <= runs < SECOND_LOOK
    rows = [row for row in published_rows() if row.table in chosen]
    cells, table, counts = [cell_of(row, seed) for row in rows], Table(), {}
    with runner(**options) as study:
        first = study.complete(cells, runs)
        for row, cell, stored in zip(rows, cells, first._cells, strict=True):
            judged = list(first._runs(stored))
            if continues and may_miss_by_chance(row, judged):
                judged = list(study.complete([cell], SECOND_LOOK)._runs(stored))
            counts[stored.id] = len(judged)
            table.append(side_by_side(row, judged))
            if critical:
                table[-1]["critical_population"] = (
                    Bisection(runs, runs).search(study, cell).population
                )
        return table, Results(study.store, first._cells, counts)
