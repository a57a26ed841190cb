"""A run on disk: its settings, its archive, and each result since the last save."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress

import numpy as np

from vineda import _core
from vineda._archive.pending import keys
from vineda._evaluation.evaluator import Outcome
from vineda._problem.agreement import changed_function
from vineda._problem.outputs import Reading
from vineda._problem.results import Evaluated
from vineda._run import migration, saved_state
from vineda._run.state import Setup, State
from vineda._search.methods import earlier_recipes
from vineda._storage import codec
from vineda._storage.damage import DAMAGE, blamed_on
from vineda._storage.documents import Content, Format
from vineda._storage.journal import JournaledFile
from vineda._storage.recipe import differences, has_own_code, recipe, without_own_names
from vineda._support.checks import Array

CHECKPOINT_FILE = Format("vineda-checkpoint", version=3, max_bytes=1 << 30)
# An archive of up to these many numbers is saved whole, so that the one file holds the run. A
# larger one is saved whole once its journal has this many times its size, so that the mean cost of
# a save stays the same.
SMALL, JOURNAL_RATIO = 4096, 4


class Checkpoint:
    """Opens the file, or makes it. Its `state` keeps the recipe that the file began with."""

    def __init__(self, file: JournaledFile, state: State, is_same: bool) -> None:
        self.file, self.state, self._is_same = file, state, is_same
        # The results since the last save that the run has not asked for again, by their points.
        self.unclaimed: dict[bytes, list[tuple[Reading, str | None]]] = {}
        # How far the file has the archive, unless it must be saved whole.
        self._saved: tuple[object, int, int] | None = None
        # Whether the run has more than the main file, without its journal, holds.
        self.is_partial = False
        self._is_resumed = file.path.exists()
        if self._is_resumed:
            self._load()
        else:
            self.save()  # A path that cannot be written should fail before any evaluation.

    def in_use(self) -> AbstractContextManager[None]:
        """The context of the run. Damage to a state can show long after it has loaded."""
        has_own_parts = has_own_code(self.state.setup.method)
        return blamed_on(self.file.path, True, has_own_parts) if self._is_resumed else nullcontext()

    def save(self, is_whole: bool = False) -> None:
        archive, history = self.state.archive, self.state.archive.history
        self.file.check_unchanged()
        extent, (size, journal_size) = self._extent, self.file.sizes
        is_small = archive.count * archive.row_size + 4 * history.count <= SMALL
        is_whole = is_whole or is_small or journal_size >= JOURNAL_RATIO * size
        saved, self._saved = self._saved, None
        self.is_partial = bool(saved and saved[0] == extent[0] and not is_whole)
        if saved and self.is_partial:
            self.file.append([saved_state.dump(self.state, *saved[1:])], is_durable=True)
        else:
            head = {"vineda": _core.__version__, "settings": _settings(self.state.setup)}
            self.file.rewrite({**head, **saved_state.dump(self.state)})
        self._saved = extent
        if self.unclaimed:
            self.note(self.entries())

    def upgrade(self) -> None:
        """Before a run goes on, a file of an earlier release is saved in today's form."""
        if not self._saved:
            self.save()

    def tidy(self) -> None:
        """At the end of a run, leaves all of it in the one file."""
        if self.is_partial:
            self.save(is_whole=True)

    def note(self, told: Evaluated) -> None:
        """A record is the point, the value, the error, and any other outputs."""
        pairs = enumerate(zip(told.numbers.tolist(), told.values.tolist(), strict=True))
        records = [[*pair, told.errors.get(k)] for k, pair in pairs]
        for k, one in told.outputs.items():
            records[k].append(codec.encode([one.named, one.residuals, one.constraints], {}))
        self.file.append(records, is_durable=False)

    def recalled(self, numbers: Array, tickets: Sequence[int]) -> Outcome:
        """Takes the results of these points out of the journal."""
        found = {}
        for ticket, key in zip(tickets, keys(numbers), strict=True) if self.unclaimed else ():
            if key in self.unclaimed:
                found[ticket] = self.unclaimed[key].pop(0)
                if not self.unclaimed[key]:
                    del self.unclaimed[key]
        errors = {ticket: error for ticket, (_, error) in found.items() if error is not None}
        return Outcome(list(found), [value for value, _ in found.values()], errors)

    def take_unclaimed(self) -> Evaluated:
        """Takes all results out of the journal."""
        entries, self.unclaimed = self.entries(), {}
        return entries

    def verify(self, evaluate: Callable[[Array], Evaluated] | None) -> None:
        """Refuses the file if the objective or the constraints no longer give its values."""
        if self._is_same or not self._is_resumed:
            return
        setup, references = self.state.setup, self.state.archive.evaluations.references()
        numbers, values = references.numbers.copy(), setup.sign * references.values
        outputs, reader = references.outputs, setup.domain.reader
        if not len(values) and self.unclaimed:
            noted = self.entries()
            numbers, values, _, outputs = noted.take(
                np.flatnonzero(np.isfinite(noted.values))[:3].tolist()
            )
        changed = changed_function(
            Evaluated(numbers, reader.compared(values, outputs), {}, outputs),
            references.constraints,
            setup.domain.constraints,
            evaluate,
            self.state.strategy.noise().is_noisy,
            reader,
        )
        if changed == "constraints":
            raise self._refusal("constraints or limited outputs", can_insist=True)
        if changed:
            raise self._refusal("the values of fun with its args", can_insist=True)

    def entries(self) -> Evaluated:
        rows = [(key, *result) for key, results in self.unclaimed.items() for result in results]
        errors = {k: row[2] for k, row in enumerate(rows) if row[2] is not None}
        numbers = np.array([np.frombuffer(row[0]) for row in rows])
        return Evaluated.of(numbers, [row[1] for row in rows], errors)

    @property
    def _extent(self) -> tuple[object, int, int]:
        """The layout of the archive and its history, and the number of rows in each."""
        archive, history = self.state.archive, self.state.archive.history
        return (archive.layouts, history.stride), archive.count, history.count

    def _load(self) -> None:
        (version, content, records), called = self.file.read(), self.state.setup
        methods = [called.method, *reversed(earlier_recipes(called.method))]
        if version == 1:
            methods.reverse()  # It lacks the settings that tell later recipes from the first.
        setups = [called._replace(method=method) for method in methods]
        with blamed_on(self.file.path):
            changes = [self._changes(version, content, setup) for setup in setups]
        if all(changes):
            raise self._refusal(", ".join(sorted(changes, key=len)[0]), can_insist=False)
        state = self.state = State(setups[changes.index([])], self.state.rng)
        with blamed_on(self.file.path):
            if version < 3:
                records = migration.restore(state, version, content, records)
                saved_state.restore(state, [saved_state.dump(state)])
            else:
                saves = [k for k, record in enumerate(records) if isinstance(record, dict)]
                if saved_state.restore(state, [content, *(records[k] for k in saves)]):
                    self._saved = self._extent
                else:
                    warnings.warn(
                        f"checkpoint {self.file.path} is from another release: the search "
                        "starts anew from its evaluations",
                        stacklevel=2,
                    )
                records = records[saves[-1] + 1 :] if saves else records
        for record in records:
            with suppress(*DAMAGE):
                numbers, value, error, *more = record
                saved_state.check_bounds(state, point := np.array([numbers], float))
                reading = (
                    saved_state.outputs_of(value, codec.decode(more[0], {}))
                    if more
                    else float(value)
                )
                result = reading, None if error is None else str(error)
                self.unclaimed.setdefault(keys(point)[0], []).append(result)

    def _changes(self, version: int, content: Content, setup: Setup) -> list[str]:
        if version == 1:
            return migration.changes(content["problem"], setup)
        stored, current = content["settings"], _settings(setup)
        if self._is_same:
            stored, current = without_own_names(stored), without_own_names(current)
        # Version 2 had no fits.
        return differences({"weights or loss": recipe([]), **stored}, current)

    def _refusal(self, changed: str, can_insist: bool) -> ValueError:
        remedy = (
            "Pass same_problem=True if it is the same" if can_insist else "Repeat the first call"
        )
        return ValueError(
            f"checkpoint {self.file.path} is from another problem: it differs in {changed}. "
            f"{remedy}, or choose another path"
        )


def _settings(setup: Setup) -> Content:
    variables, space = setup.domain.variables, setup.domain.space
    kinds: list[object] = [variables.names, variables.logs]
    kinds.append([variables.options[k] for k in variables.choices])
    if variables.steps or variables.conditions:
        kinds += variables.steps, variables.conditions
    settings = {
        "bounds": (variables.lower, variables.upper, *kinds),
        "init_bounds": (space.init_lower, space.init_upper),
        "integrality": variables.integers,
        "x0": setup.domain.x0,
        "constraints": [
            (*c[:3], c.is_kept, *[c.output] * bool(c.output))
            for c in setup.domain.constraints.parts
        ],
        "method": setup.method,
        "noisy": setup.noisy,
        "sense": setup.sign,
        "seed": setup.seed,
        "weights or loss": setup.domain.reader.settings,
    }
    if setup.domain.reader.is_vector:
        settings |= {"objectives": settings["weights or loss"], "weights or loss": []}
    return {name: recipe(value) for name, value in settings.items()}
