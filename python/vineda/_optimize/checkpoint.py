"""A run on disk: its state after the last generation, and a journal of the values since."""

import json
import numbers
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

import numpy as np

from vineda import _core
from vineda._evaluation.evaluator import Outcome
from vineda._optimize import checkpoint_v1
from vineda._optimize.methods import EDA, earlier_recipes
from vineda._optimize.optimizer import Optimizer
from vineda._optimize.population import Tickets, Told
from vineda._storage import codec
from vineda._storage.agreement import still_agrees
from vineda._storage.damage import DAMAGE, blamed_on
from vineda._storage.documents import Content, Format
from vineda._storage.recipe import differences, recipe, without_own_names
from vineda._support.checks import Array

CHECKPOINT_FILE = Format("vineda-checkpoint", version=2, max_bytes=1 << 30)
# A point's numbers, its value, and its constraints' values if they are known.
Witness = tuple[Array, float, Array | None]


class Checkpoint:
    """``make`` builds the call's optimizer for a method, since a file keeps to its own recipe."""

    def __init__(
        self, path: Path, make: Callable[[EDA | None], Optimizer], seed: object, is_same: bool
    ) -> None:
        self._path, self._journal = path, path.with_name(f"{path.name}.journal")
        self._is_same, self._make, self.optimizer = is_same, make, make(None)
        generator = type(self.optimizer._rng.bit_generator).__name__
        self._seed = str(seed) if isinstance(seed, numbers.Integral) else generator
        self.in_flight: dict[int, Array] = {}
        self._witnesses: dict[str, Witness] = {}
        self._entries: dict[tuple[int, bytes], tuple[float, str | None]] = {}
        self._is_resumed = path.exists()
        if self._is_resumed:
            self._load()
        else:
            self.save({})  # A path that cannot be written should fail before any evaluation.

    def in_use(self) -> AbstractContextManager[None]:
        """The context of the run. Damage to a state can show long after it has loaded."""
        return blamed_on(self._path, spares_users_code=True) if self._is_resumed else nullcontext()

    def save(self, in_flight: dict[int, Array]) -> None:
        extras = {"witnesses": self._witnesses, "in_flight": {**self.in_flight, **in_flight}}
        content = {
            "vineda": _core.__version__,
            "settings": self._settings(self.optimizer._method),
            "state": self.optimizer._state(),
            **{name: codec.encode(value, {}) for name, value in extras.items()},
        }
        CHECKPOINT_FILE.write(self._path, content)
        if not self._entries:
            self._journal.unlink(missing_ok=True)

    def note(self, ticket: int, point: Array, value: float, error: str | None) -> None:
        with self._journal.open("a", encoding="ascii") as file:
            # The line before may have been cut short.
            file.write(f"\n{json.dumps([ticket, point.tolist(), value, error])}")

    def recalled(self, tickets: Tickets, points: Array) -> Outcome:
        """The values that the journal has of these points."""
        self._check(points)
        keys = zip(tickets.tolist(), map(np.ndarray.tobytes, points), strict=True)
        found = {key[0]: self._entries.pop(key) for key in keys if key in self._entries}
        last = tickets.max(initial=0)
        self._entries = {
            key: entry
            for key, entry in self._entries.items()
            if key[0] > last or key[0] in self.in_flight
        }
        errors = {ticket: error for ticket, (_, error) in found.items() if error is not None}
        return Outcome(list(found), [value for value, _ in found.values()], errors)

    def witness(self, told: Told) -> None:
        """Keeps the first point, the best and a recent one, to check the problem by on resuming."""
        run, (points, values, _) = self.optimizer._run, told.population
        rows = np.flatnonzero(np.isfinite(values))
        for name, row in (("first", rows[-1:]), ("best", rows[:1]), ("recent", rows[-1:])):
            is_due = name not in self._witnesses or name == "recent"
            if len(row) and (is_due or (name == "best" and values[row[0]] == run.best.values[0])):
                point = run.domain.variables.numbers(points[row[0]])
                value = self.optimizer._sign * values.item(row[0])
                self._witnesses[name] = point, value, told.constraints[row[0]]

    def verify(self, evaluate: Callable[[Array], list[float]]) -> None:
        """Refuses the file if the objective or the constraints no longer give its values."""
        journal = [(np.frombuffer(k[1]), v, None) for k, (v, _) in self._entries.items()]
        usable = [w for w in (*self._witnesses.values(), *journal) if np.isfinite(w[1])]
        witnesses = list({witness[0].tobytes(): witness for witness in usable[:3][::-1]}.values())
        if self._is_same or not witnesses:
            return
        run, points = self.optimizer._run, np.array([witness[0] for witness in witnesses])
        measured = [witness for witness in witnesses if witness[2] is not None]
        if run.domain.constraints and measured:
            with self.in_use():
                where, stored = (np.array([witness[k] for witness in measured]) for k in (0, 2))
            if not still_agrees(stored, lambda: run.domain.constraints.values(where)):
                raise self._refusal("constraints", can_insist=True)
        values = [witness[1] for witness in witnesses]
        if not still_agrees(values, lambda: evaluate(points), run.is_noisy):
            raise self._refusal("the values of fun with its args", can_insist=True)

    def _check(self, points: Array) -> None:
        """No stored state may lead the objective, or the result, out of the bounds."""
        variables = self.optimizer._domain.variables
        has_shape = points.shape[1:] == (variables.dim,) and points.dtype == float
        if not (has_shape and ((variables.lower <= points) & (points <= variables.upper)).all()):
            raise ValueError("it has a point that is not within the bounds")

    def _settings(self, method: EDA) -> Content:
        optimizer, domain = self.optimizer, self.optimizer._domain
        variables, space = domain.variables, domain.space
        constraints = [(*c[:3], c.is_kept) for c in domain.constraints.parts]
        kinds = variables.names, variables.logs, [variables.options[k] for k in variables.choices]
        settings = {
            "bounds": (variables.lower, variables.upper, *kinds),
            "init_bounds": (space.init_lower, space.init_upper),
            "integrality": variables.integers,
            "x0": domain.x0,
            "constraints": constraints,
            "method": method,
            "noisy": optimizer._noisy,
            "sense": optimizer._sign,
            "seed": self._seed,
        }
        return {name: recipe(value) for name, value in settings.items()}

    def _load(self) -> None:
        version, content = CHECKPOINT_FILE.read(self._path)
        with blamed_on(self._path):
            changed = self._restore(version, content)
        if changed:
            raise self._refusal(", ".join(changed), can_insist=False)
        if self._journal.is_file():
            for line in self._journal.read_bytes().splitlines():
                with suppress(*DAMAGE):
                    ticket, point, value, failure = json.loads(line)
                    row = np.array(point, float).reshape(self.optimizer._domain.space.dim)
                    self._check(row[None])
                    entry = float(value), None if failure is None else str(failure)
                    self._entries[int(ticket), row.tobytes()] = entry

    def _restore(self, version: int, content: Content) -> list[str]:
        """Resumes with the recipe that the file began with, or says what differs."""
        called = self.optimizer._method
        methods = [*earlier_recipes(called), called][:: 1 if version == 1 else -1]
        changes = [self._changes(version, content, method) for method in methods]
        if all(changes):
            return min(changes, key=len)
        if (method := methods[changes.index([])]) is not called:
            self.optimizer = self._make(method)
        if version == 1:
            self._witnesses = checkpoint_v1.restore(self.optimizer, content["state"])
        else:
            self.optimizer._restore(content["state"])
            extras = tuple(codec.decode(content[name], {}) for name in ("witnesses", "in_flight"))
            if not codec.fits(extras, tuple[dict[str, Witness], dict[int, Array]]):
                raise ValueError("its points are damaged")
            self._witnesses, self.in_flight = extras
        result = self.optimizer.result
        known = [point for point, value, _ in self._witnesses.values() if np.isfinite(value)]
        for point in known + [result.x] * (not np.isnan(result.fun)):
            self._check(point[None])
        return []

    def _changes(self, version: int, content: Content, method: EDA) -> list[str]:
        if version == 1:
            return checkpoint_v1.changes(content["problem"], self.optimizer, method, self._seed)
        stored, current = content["settings"], self._settings(method)
        if self._is_same:
            stored, current = without_own_names(stored), without_own_names(current)
        return differences(stored, current)

    def _refusal(self, changed: str, can_insist: bool) -> ValueError:
        remedy = (
            "Pass same_problem=True if it is the same" if can_insist else "Repeat the first call"
        )
        return ValueError(
            f"checkpoint {self._path} is from another problem: it differs in {changed}. "
            f"{remedy}, or choose another path"
        )
