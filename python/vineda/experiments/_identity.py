"""Whether the runs that a study holds under two names belong to the call at hand."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from vineda._evaluation.tasks import Backend, Done, Job, described
from vineda._search.methods import EDA, METHODS, earlier_recipes
from vineda._storage.recipe import differences
from vineda.experiments import _replay, _version1
from vineda.experiments._cell import Cell
from vineda.experiments._recipes import changes, problem_changes, row_of
from vineda.experiments._references import References
from vineda.experiments._runs import Run
from vineda.experiments._store import Store, StoredCell

# It returns an objection or None, and new references or None.
Check: TypeAlias = Callable[[], tuple[str | None, str | None]]
# The runs of a version 1 cell that are read for evidence of its settings.
EVIDENCE_RUNS = 100


@dataclass
class Registrar:
    """Evaluates on the backend, where the runs would: a crash or a missing file shows there."""

    store: Store
    backend: Backend
    same_problem: bool
    # In a shard, the runs that each cell has in the whole study.
    planned_runs: int | None = None

    def register(self, cells: Sequence[Cell]) -> tuple[list[Cell], list[StoredCell]]:
        """The cells as they go on, and their rows. A refusal leaves the file as it was."""
        present = {row[1:3]: row for row in self.store.cells()}
        filled = {key: row for key, row in present.items() if self.store.has_results(row.id)}
        cells = list(_as_begun(cells, list(filled.values())))
        rows = [row_of(cell, present.get(cell.names), self.planned_runs) for cell in cells]
        resumed = {k: filled[cell.names] for k, cell in enumerate(cells) if cell.names in filled}
        sizes, checks = Counter(row.algorithm for row in resumed.values()), {}
        for k, old in resumed.items():
            checks[k] = self._check(cells[k], old, _replay.SECONDS / sizes[old.algorithm])
            if old.recipe and not changes(old.recipe, cells[k]):
                rows[k] = rows[k]._replace(recipe=old.recipe)
            rows[k] = rows[k]._replace(vineda=old.vineda, fingerprint=old.fingerprint)
        checks |= self._namesake_checks(cells, filled)
        for k, done in self._perform(checks, cells).items():
            objection, references = done.value or (None, None)
            if done.error is not None:
                objection = f"a stored point now fails, with {described(done.error)}"
            if objection and not self.same_problem:
                raise self._refusal(cells[k], objection, True, is_namesake=k not in resumed)
            if k in resumed:
                rows[k] = rows[k]._replace(witnesses=references or resumed[k].witnesses)
        if self.store.is_read_only and len(resumed) == len(cells):
            return cells, rows
        pairs = [(present.get(cell.names), row) for cell, row in zip(cells, rows, strict=True)]
        rows = self.store.register(pairs)
        own = [rows[k] for k in resumed if cells[k].has_own_code or cells[k].record]
        if self.same_problem and own:
            self.store.set_build(own, _replay.ACCEPTED)
        return cells, rows

    def _check(self, cell: Cell, old: StoredCell, seconds: float) -> Check:
        """Refuses other settings, and returns the check of the functions."""
        references = self._references(old)
        objection: Callable[[], str | None] = partial(_objection, cell, [references])
        if old.recipe is None:
            changed, can_insist = [], False
            if not _version1.has_digest(old, cell):
                changed = _version1.differences(old, cell, evidence := self._evidence(old))
                objection = partial(_version1.objection, cell, evidence)
        else:
            changed = changes(old.recipe, cell)
            can_insist = changes(old.recipe, cell, may_be_renamed=True) in ([], ["problem.args"])
        if changed and not (can_insist and self.same_problem):
            raise self._refusal(cell, f"it differs in {', '.join(changed)}", can_insist)
        if cell.record and self.store.lacks_figures(old.id):
            raise self._refusal(cell, "they were run without record", can_insist=False)
        if self.same_problem:
            return lambda: (None, references.renewed(cell.fresh_problem()).text())
        runs = [] if references.noisy else self._repeatable(cell, old)
        return lambda: (objection() or _replay.objection(cell, runs, seconds), None)

    def _repeatable(self, cell: Cell, old: StoredCell) -> list[Run]:
        """The first clean run of each build. Only a worker knows which build it has."""
        first: dict[str | None, Run] = {}
        for run in self.store.runs(old.id) if cell.has_own_code or cell.record else ():
            # Version 1 is known to agree with later releases in the first generation only.
            if (old.vineda or run.build) and run.error is None and not run.nfail:
                first.setdefault(run.build, run)
        return list(first.values())

    def _namesake_checks(
        self, cells: list[Cell], filled: dict[Any, StoredCell]
    ) -> dict[int, Check]:
        """A problem's name must mean what it means for the file's other algorithms."""
        namesakes, checks = defaultdict[str, list[StoredCell]](list), dict[int, Check]()
        for row in filled.values():
            namesakes[row.problem].append(row)
        for cell in cells:
            if cell.names in filled:
                namesakes.pop(cell.problem_name, None)  # Its own check covers the problem.
        for k, cell in enumerate(cells):
            if not (others := namesakes.pop(cell.problem_name, None)):
                continue
            changed = [self._problem_changes(row, cell) for row in others]
            allowed = [[], ["problem.args"]] if self.same_problem else [[]]
            alike = [row for row, found in zip(others, changed, strict=True) if found in allowed]
            # One recipe that agrees is enough. Version 1's runs can only speak against a setting.
            if len(alike) < len(others) and not any(row.recipe for row in alike):
                found = next(found for found in changed if found not in allowed)
                reason, can_insist = f"it differs in {', '.join(found)}", found == ["problem.args"]
                raise self._refusal(cell, reason, can_insist, is_namesake=True)
            if not self.same_problem:
                checks[k] = partial(_namesake_check, cell, [*map(self._references, alike)])
        return checks

    def _problem_changes(self, other: StoredCell, cell: Cell) -> list[str]:
        if other.recipe:
            return problem_changes(other, cell)
        found = _version1.differences(other, cell, self._evidence(other))
        return [name for name in found if name.startswith("problem.")]

    def _evidence(self, row: StoredCell) -> list[Run]:
        runs = (run for run in self.store.runs(row.id) if run.error is None)
        return list(islice(runs, EVIDENCE_RUNS))

    def _references(self, row: StoredCell) -> References:
        if row.witnesses:
            return References.read(row.witnesses)
        return _version1.references(self._evidence(row))

    def _perform(self, checks: dict[int, Check], cells: list[Cell]) -> dict[int, Done]:
        for k, check in checks.items():
            self.backend.submit(Job(partial(_call, check), cells[k].label), [k], [None])
        done: dict[int, Done] = {}
        while len(done) < len(checks):
            done.update(self.backend.collect())
        return dict(sorted(done.items()))

    def _refusal(
        self, cell: Cell, reason: str, can_insist: bool, is_namesake: bool = False
    ) -> ValueError:
        insist = " If it is the same problem, pass same_problem=True." * can_insist
        what = f"other algorithms on {cell.problem_name!r}" if is_namesake else cell.label
        return ValueError(
            f"{self.store.path} has runs of {what} with other settings: {reason}. "
            f"Give the changed one a new name, or use a new path.{insist}"
        )


def _objection(cell: Cell, references: list[References]) -> str | None:
    """None if the problem agrees with any of them."""
    problem, found = cell.fresh_problem(), None
    for each in references:
        if each.points and not (found := each.objection(problem)):
            break
    return found


def _namesake_check(cell: Cell, references: list[References]) -> tuple[str | None, None]:
    return _objection(cell, references), None


def _call(function: Callable[[], Any], _: None) -> Any:
    return function()


def _as_begun(cells: Sequence[Cell], filled: list[StoredCell]) -> Iterator[Cell]:
    """A name that an earlier release's default began under goes on with that recipe."""
    begun: dict[tuple[str, int | None], EDA] = {}
    for cell in cells:
        asked = cell.method
        if not isinstance(asked, EDA) or replace(asked, population=None) != METHODS["auto"]:
            yield cell
            continue
        if (key := (cell.algorithm_name, asked.population)) not in begun:
            own = [row for row in filled if row.algorithm == cell.algorithm_name]
            earlier = [replace(m, population=key[1]) for m in earlier_recipes(METHODS["auto"])]
            begun[key] = next(
                (m for m in earlier if any(_began_with(r, replace(cell, method=m)) for r in own)),
                asked,
            )
        yield replace(cell, method=begun[key], is_default=True)


def _began_with(row: StoredCell, cell: Cell) -> bool:
    if row.recipe is None:
        return _version1.has_method(row, cell)
    stored = json.loads(row.recipe)
    return bool(stored["default"]) and not differences(stored["method"], cell.method)
