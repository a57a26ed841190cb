"""The rows of the paper's tables, as experiments.

``published_results.csv`` holds the figures of Soto, González-Fernández and Ochoa, "Modeling with
Copulas and Vines in Estimation of Distribution Algorithms".
"""

import csv
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from vineda._search.methods import CVEDA, DVEDA, EDA, GCEDA, UMDA
from vineda.experiments._problem import Problem

# What an algorithm needs beyond a row's own columns. It is the same in all its rows.
ALGORITHMS: dict[str, tuple[type[EDA], dict[str, Any]]] = {
    "UMDA": (UMDA, {}),
    "GCEDA": (GCEDA, {}),
    "CVEDA": (CVEDA, {}),
    "DVEDA": (DVEDA, {"swap_rotated": True}),
}


@dataclass(frozen=True)
class PublishedRow:
    """An experiment of the paper, and its published outcome over 30 runs.

    Attributes
    ----------
    table : int
    algorithm, problem_name : str
        The row's labels in the table of `reproduce`.
    method : EDA
    problem : Problem
    successes : int
    evals_mean, evals_sd, best_mean, best_sd : float
    """

    table: int
    algorithm: str
    problem_name: str
    method: EDA
    problem: Problem
    successes: int
    evals_mean: float
    evals_sd: float
    best_mean: float
    best_sd: float


def published_rows() -> list[PublishedRow]:
    """Return the 62 rows of the paper's tables in order, as `reproduce` runs them.

    Each has a ``method`` and a ``problem``, its ``table``, the labels ``algorithm`` and
    ``problem_name``, and the published ``successes`` of 30, ``evals_mean``, ``evals_sd``,
    ``best_mean`` and ``best_sd``. Vary a method or a problem with `dataclasses.replace`.

    Examples
    --------
    >>> row = vineda.experiments.published_rows()[0]
    >>> row.method, row.problem_name, row.evals_mean
    (UMDA(population=86), 'sphere -600..600', 3996.1)
    >>> row.problem.solve(row.method, seed=0).success
    True
    """
    text = files("vineda.experiments").joinpath("published_results.csv").read_text("utf-8")
    return [_row(fields) for fields in csv.DictReader(text.splitlines())]


def _row(fields: dict[str, str]) -> PublishedRow:
    kind, shared = ALGORITHMS[fields["algorithm"]]
    settings = {**shared, "population": int(fields["population"]), "margins": fields["margins"]}
    words = [fields["algorithm"], fields["margins"]]
    if trees := fields["trees"]:
        is_fixed = trees.isdigit()
        settings |= (
            {"truncation": None, "max_trees": int(trees)} if is_fixed else {"truncation": trees}
        )
        settings["order"] = fields["order"]
        words[1:] = [f"{trees} trees" if is_fixed else trees.upper(), fields["order"]]
        if fields["families"] == "normal":
            settings["families"] = ["normal"]
            words.append("normal only")
    box = [(float(fields["lower"]), float(fields["upper"]))] * 10
    return PublishedRow(
        int(fields["table"]),
        " ".join(words),
        f"{fields['function'].replace('_', ' ')} {fields['lower']}..{fields['upper']}",
        kind(**settings),
        Problem.benchmark(fields["function"], init_bounds=box),
        int(fields["successes"]),
        *(float(fields[key]) for key in ("evals_mean", "evals_sd", "best_mean", "best_sd")),
    )
