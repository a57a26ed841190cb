"""Grids of algorithms × problems × seeds: run them anywhere, resume them, and tabulate them."""

from vineda.experiments._critical import critical_population
from vineda.experiments._external import External
from vineda.experiments._front_problem import FrontProblem
from vineda.experiments._merge import merge
from vineda.experiments._problem import Problem
from vineda.experiments._published import reproduce
from vineda.experiments._published_rows import published_rows
from vineda.experiments._results import Results, load
from vineda.experiments._study import run
from vineda.experiments._suite import suite
from vineda.experiments._sweep import sweep
from vineda.experiments._table import Table

__all__ = [
    "External",
    "FrontProblem",
    "Problem",
    "Results",
    "Table",
    "critical_population",
    "load",
    "merge",
    "published_rows",
    "reproduce",
    "run",
    "suite",
    "sweep",
]
