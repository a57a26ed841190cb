"""Whether the runs that a study holds under two names belong to the call at hand."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import islice
from typing import Any

from vineda._core import __version__
from vineda._evaluation.tasks import Crew, Done, Job, described
from vineda._search.methods import EDA, METHODS, earlier_recipes
from vineda._storage import version1
from vineda._storage.recipe import differences, recipe, without_own_names
from vineda.experiments import _version1
from vineda.experiments._problem import Problem
from vineda.experiments._runs import Cell
from vineda.experiments._store import Store, StoredCell
from vineda.experiments._witnesses import Witnesses

# Their values do not change a run, or are checked by evaluating.
NOT_SETTINGS = ("fun", "vectorized", "optimum")
# The runs of a version 1 cell that are read for evidence of its settings.
EVIDENCE_RUNS = 100


def recipe_of(cell: Cell) -> dict[str, Any]:
    return {
        "method": recipe(cell.method),
        "default": cell.is_default,
        "seed": cell.study_seed,
        "problem": _settings(cell.problem),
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
        "args": [problem.args, *(c.args for c in domain.constraints.parts)],
        # Otherwise it only decides which runs end in an error.
        "timeout": problem.timeout if problem.on_error == "skip" else None,
        "on_error": None if problem.on_error == "raise" else problem.on_error,
    }
    if problem.init_bounds is not None:
        settings["init_bounds"] = domain.space.init_lower, domain.space.init_upper
    return recipe({k: v for k, v in settings.items() if v is not None and k not in NOT_SETTINGS})


def is_default(method: EDA) -> bool:
    return replace(method, population=None) == METHODS["auto"]


@dataclass
class Registrar:
    """Evaluates on the crew, where the runs would: a crash or a missing file shows there."""

    store: Store
    crew: Crew
    same_problem: bool

    def register(self, cells: Sequence[Cell]) -> tuple[list[Cell], list[StoredCell]]:
        """The cells as they go on, and their rows. A refusal leaves the file as it was."""
        present = {row[1:3]: row for row in self.store.cells()}
        filled = {key: row for key, row in present.items() if self.store.has_results(row.id)}
        cells = [self._as_begun(cell, list(filled.values())) for cell in cells]
        rows = [_row(cell, present.get(cell.names)) for cell in cells]
        checks = {}
        for k, cell in enumerate(cells):
            if old := filled.get(cell.names):
                checks[k] = self._check(cell, old)
                if old.recipe and not _changes(old.recipe, cell):
                    rows[k] = rows[k]._replace(recipe=old.recipe)
                rows[k] = rows[k]._replace(vineda=old.vineda, fingerprint=old.fingerprint)
        for k, done in self._perform(checks, cells).items():
            objection, witnesses = done.value or (None, None)
            if done.error is not None:
                objection = f"a stored point now fails, with {described(done.error)}"
            if objection and not self.same_problem:
                raise self._refusal(cells[k], objection, can_insist=True)
            rows[k] = rows[k]._replace(witnesses=witnesses or filled[cells[k].names].witnesses)
        if self.store.is_read_only and len(checks) == len(cells):
            return cells, rows
        pairs = [(present.get(cell.names), row) for cell, row in zip(cells, rows, strict=True)]
        return cells, self.store.register(pairs)

    def _as_begun(self, cell: Cell, filled: list[StoredCell]) -> Cell:
        """A name that an earlier release's default began under goes on with that recipe."""
        if not is_default(cell.method):
            return cell
        for method in earlier_recipes(METHODS["auto"]):
            method = replace(method, population=cell.method.population)
            earlier = replace(cell, method=method, is_default=True)
            for row in filled:
                if row.algorithm == cell.algorithm_name and _began_with(row, earlier):
                    return earlier
        return replace(cell, is_default=True)

    def _check(self, cell: Cell, old: StoredCell) -> Callable[[], tuple[str | None, str | None]]:
        """Refuses other settings, and returns the check of the functions."""
        runs = (run for run in self.store.runs(old.id) if run.error is None)
        if old.recipe is None:
            evidence = list(islice(runs, EVIDENCE_RUNS))
            witnesses = _version1.witnesses(evidence)
            objection = partial(_version1.objection, cell, evidence)
            can_insist = False
            if _version1.has_digest(old, cell):
                changed, objection = [], partial(witnesses.objection, cell.problem)
            else:
                changed = _version1.differences(old, cell, evidence)
        else:
            changed = _changes(old.recipe, cell)
            can_insist = _changes(old.recipe, cell, may_be_renamed=True) in ([], ["problem.args"])
            if old.witnesses:
                witnesses = Witnesses.read(old.witnesses)
            else:
                witnesses = _version1.witnesses(list(islice(runs, EVIDENCE_RUNS)))
            objection = partial(witnesses.objection, cell.problem)
        if changed and not (can_insist and self.same_problem):
            raise self._refusal(cell, f"it differs in {', '.join(changed)}", can_insist)
        if self.same_problem:
            return lambda: (None, witnesses.renewed(cell.problem).text())
        return lambda: (objection(), None)

    def _perform(self, checks: dict[int, Callable[[], Any]], cells: list[Cell]) -> dict[int, Done]:
        for k, check in checks.items():
            self.crew.submit(Job(partial(_call, check), cells[k].label), [k], [None])
        done: dict[int, Done] = {}
        while len(done) < len(checks):
            done.update(self.crew.collect())
        return dict(sorted(done.items()))

    def _refusal(self, cell: Cell, reason: str, can_insist: bool) -> ValueError:
        insist = " If it is the same problem, pass same_problem=True." * can_insist
        return ValueError(
            f"{self.store.path} has runs of {cell.label} with other settings: {reason}. "
            f"Give the changed one a new name, or use a new path.{insist}"
        )


def _changes(stored: str, cell: Cell, may_be_renamed: bool = False) -> list[str]:
    old, new = json.loads(stored), recipe_of(cell)
    if may_be_renamed:
        old, new = without_own_names(old), without_own_names(new)
    return [name for name in differences(old, new) if name != "default"]


def _call(function: Callable[[], Any], _: None) -> Any:
    return function()


def _began_with(row: StoredCell, cell: Cell) -> bool:
    if row.recipe is None:
        return _version1.has_method(row, cell)
    stored = json.loads(row.recipe)
    return bool(stored["default"]) and not differences(stored["method"], cell.method)


def _row(cell: Cell, old: StoredCell | None) -> StoredCell:
    optimum = cell.problem.optimum
    return StoredCell(
        old.id if old else 0,
        *cell.names,
        cell.problem.sense,
        None if optimum is None else float(optimum),
        version1.text(cell.method),
        "",
        __version__,
        json.dumps(recipe_of(cell), sort_keys=True),
        None,
    )
