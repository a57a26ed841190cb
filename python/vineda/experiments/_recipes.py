"""A cell's settings and labels, as the file holds them."""

import json
from dataclasses import fields
from typing import Any

from vineda._core import __version__
from vineda._storage import version1
from vineda._storage.recipe import differences, recipe, without_own_names
from vineda.experiments._cell import Cell
from vineda.experiments._problem import LABELS, Problem
from vineda.experiments._store import StoredCell
from vineda.experiments._suite import CocoFunction

# Their values do not change a run, or are checked by evaluating.
NOT_SETTINGS = ("fun", "vectorized", *LABELS)


def recipe_of(cell: Cell) -> dict[str, Any]:
    return {
        "method": recipe(cell.method),
        "default": cell.is_default,
        "seed": cell.study_seed,
        "problem": _settings(cell.problem),
        **({"paired": True} if cell.paired else {}),
    }


def _settings(problem: Problem) -> Any:
    """The arguments that are not at their defaults, in the form that a run reads them into."""
    domain = problem._domain
    variables = domain.variables
    settings = {f.name: getattr(problem, f.name) for f in fields(problem)}
    settings |= {
        "bounds": (variables.names, variables.lower, variables.upper, variables.logs),
        "choices": variables.options or None,
        "integrality": variables.integers if len(variables.integers) else None,
        "x0": variables.numbers(domain.x0) if len(domain.x0) else None,
        "constraints": [(*c[:3], c.is_kept) for c in domain.constraints.parts] or None,
        "limits": domain.reader.limited or None,
        "steps": variables.steps or None,
        "conditions": variables.conditions or None,
        "args": [problem.args, *(c.args for c in domain.constraints.parts)],
        # Otherwise it only decides which runs end in an error.
        "timeout": problem.timeout if problem.on_error == "skip" else None,
        "on_error": None if problem.on_error == "raise" else problem.on_error,
    }
    if domain.reader.is_vector:
        settings["objectives"] = domain.reader.settings
    if problem.init_bounds is not None:
        settings["init_bounds"] = domain.space.init_lower, domain.space.init_upper
    return recipe({k: v for k, v in settings.items() if v is not None and k not in NOT_SETTINGS})


def changes(stored: str, cell: Cell, may_be_renamed: bool = False) -> list[str]:
    old, new = json.loads(stored), recipe_of(cell)
    if may_be_renamed:
        old, new = without_own_names(old), without_own_names(new)
    return [name for name in differences(old, new) if name != "default"]


def problem_changes(stored: StoredCell, cell: Cell) -> list[str]:
    return differences(stored.problem_settings, _settings(cell.problem), "problem")


def problem_differences(first: StoredCell, second: StoredCell) -> list[str]:
    """As far as the file tells: version 1 kept no settings."""
    if first.recipe and second.recipe:
        return differences(first.problem_settings, second.problem_settings, "problem")
    return ["problem.sense"] * (first.sense != second.sense)


def row_of(cell: Cell, old: StoredCell | None, planned_runs: int | None) -> StoredCell:
    problem = cell.problem
    labels: dict[str, Any] = {
        "group": problem.group,
        "instance": problem.instance,
        "settings": dict(cell.settings) or None,
        "runs": planned_runs,
    }
    if isinstance(problem.fun, CocoFunction):
        labels |= {"suite": problem.fun.suite, "function": problem.fun.function}
    labels = {name: value for name, value in labels.items() if value is not None}
    return StoredCell(
        old.id if old else 0,
        *cell.names,
        problem.sense,
        None if problem.optimum is None else float(problem.optimum),
        version1.text(cell.method),
        "",
        __version__,
        json.dumps(recipe_of(cell), sort_keys=True),
        None,
        json.dumps(labels) if labels else None,
    )
