"""Ask and tell in the user's variables."""

import math
import numbers
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._archive.pending import beyond
from vineda._archive.rows import FILLER, IMPORTED, START, UNASKED, Rows
from vineda._problem.domain import SearchBounds, read_domain
from vineda._problem.evaluated import column_names, log_rows, output_names, read_evaluated
from vineda._problem.outputs import Reader
from vineda._problem.results import Evaluated
from vineda._run.checkpoint import CHECKPOINT_FILE, Checkpoint
from vineda._run.named_model import named_model
from vineda._run.result import Result
from vineda._run.saved_state import check_bounds
from vineda._run.state import Setup, State
from vineda._run.verdict import judged, reason_to_stop
from vineda._search.methods import EDA, read_method
from vineda._search.stopping import Limits
from vineda._search.strategy import Batch
from vineda._storage.documents import FilePath, as_path
from vineda._storage.journal import JournaledFile
from vineda._storage.log import Log
from vineda._support import checks
from vineda._support.checks import Array, Seed

# After these many batches in a row that the filter has answered, random grid points stand in for
# the strategy's. After the second number, the run ends.
IDLE_BATCHES, MOST_IDLE_BATCHES = 30, 3000
NOT_SAVING = nullcontext()


class Optimizer:
    """An EDA that you drive yourself: `ask` for points, evaluate them, and `tell` the values.

    Any number of points may be pending. They may come back in any order, or never. It pickles
    whole, with its random generator.

    Parameters
    ----------
    bounds, method, seed, init_bounds, x0, integrality, constraints, limits, noisy, evaluated, log
        As in `minimize`.
    max_evals, max_generations, max_time, target, ftol
        As in `minimize`. They set `stop`, and only ``max_evals`` also limits `ask`. Each `tell`
        counts as a generation.
    sense : {"min", "max"}
    checkpoint : path, optional
        Saved at each `ask` and `tell`, with the pending points. The same call goes on from it. A
        file that another `Optimizer` has saved to since is not overwritten.
    same_problem : bool
        Go on although the constraints no longer give the checkpoint's values.

    Examples
    --------
    >>> opt = vineda.Optimizer([(-5, 5)] * 3, seed=0, target=1e-8)
    >>> while not opt.stop:
    ...     points = opt.ask()
    ...     opt.tell(points, (points**2).sum(axis=1))
    >>> opt.result.success
    True
    """

    def __init__(
        self,
        bounds: SearchBounds | None = None,
        method: str | EDA = "auto",
        seed: Seed = None,
        *,
        init_bounds: SearchBounds | None = None,
        x0: Any = None,
        integrality: ArrayLike | None = None,
        constraints: Any = None,
        limits: Mapping[str, Any] | None = None,
        max_evals: int | None = None,
        max_generations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        ftol: float | None = None,
        sense: str = "min",
        noisy: bool | None = None,
        evaluated: Any = None,
        log: FilePath | None = None,
        checkpoint: FilePath | None = None,
        same_problem: bool = False,
        _is_driven: bool = False,
        _file: JournaledFile | None = None,
        _reader: Reader | None = None,
        _guard: Any = None,
    ) -> None:
        checks.choice("sense", sense, ("min", "max"))
        checks.flag("same_problem", same_problem)
        sign, rng, eda = (
            1.0 if sense == "min" else -1.0,
            checks.generator(seed),
            read_method(method),
        )
        if eda.local_search and not _is_driven:
            raise ValueError("local_search needs minimize; here, improve the points before tell")
        domain = read_domain(bounds, init_bounds, x0, integrality, constraints, limits, _reader)
        domain.constraints.guard = _guard
        budget = Limits.read(target, max_evals, max_generations, max_time, ftol, sign)
        noisy = None if noisy is None else checks.flag("noisy", noisy)
        label = (
            str(seed) if isinstance(seed, numbers.Integral) else type(rng.bit_generator).__name__
        )
        self._state = State(Setup(eda, domain, budget, sign, noisy, label), rng)
        # `minimize` takes points as numbers, and notes each result before it tells them.
        self._is_driven, self._variables, self._clock = (
            _is_driven,
            domain.variables,
            time.monotonic(),
        )
        self._log = None if log is None else Log(as_path("log", log), column_names(self._variables))
        # A call may start from its own log, which its first run does not find.
        is_new_log = (
            log
            and isinstance(evaluated, str | os.PathLike)
            and as_path("log", log) == as_path("evaluated", evaluated)
            and not as_path("log", log).exists()
        )
        earlier = (
            None if evaluated is None or is_new_log else self._read_table("evaluated", evaluated)
        )
        self._file: Checkpoint | None = None
        if checkpoint is not None:
            _file = JournaledFile(as_path("checkpoint", checkpoint), CHECKPOINT_FILE)
        if _file:
            with _file.held():
                self._file = Checkpoint(_file, self._state, same_problem)
            self._state = self._file.state
            if not _is_driven:
                self._file.verify(None)
        if earlier:
            self._import(earlier)
        self._stop: str | None = None
        self._is_confirming = False
        # The evaluations that `ask` leaves for `_conclude`.
        self._held_back = self._reserve
        if self._state.archive.count or self._state.archive.nit:
            with self._file.in_use() if self._file else nullcontext():
                self._review()
        if self._file and self._file.unclaimed and not _is_driven:
            self._adopt(self._file.take_unclaimed())

    @property
    def stop(self) -> str | None:
        """Why the run should end, as in `Result`, or None."""
        return self._stop

    def ask(self, n: int | None = None) -> Any:
        """Return new points: ``n``, or as many as suit the method, within ``max_evals``.

        They are the rows of an array, or a list of dicts if the variables have names.
        """
        variables = self._variables
        if n is not None:
            n = checks.integer("n", n, 1)
            checks.room_for(6 * n * variables.dim, f"n={n:,} points", "ask for fewer")
        if self._is_driven:
            return self._ask(n)
        with self._saving():
            points = self._ask(n)
        return list(map(variables.values, points)) if variables.names else points.copy()

    def tell(self, points: Any, values: Any) -> None:
        """Report the results of any points within the bounds, asked for or your own.

        Tell a point just as `ask` gave it, and NaN for an evaluation that failed. Dicts and tables
        are read by their labels. A result is a number, or a dict with ``"value"`` and other
        outputs. A dict of columns holds the results of all points.
        """
        # `minimize` has read its results where they were evaluated.
        told = values if isinstance(values, Evaluated) else self._read(points, values)
        if not len(told.values):
            return
        with self._saving() if self._file else NOT_SAVING:
            if self._log and not self._is_driven:
                self._check_results(told)
                self._write_log(told)
            self._end_generation(self._record(told))

    @property
    def result(self) -> Result:
        """The run so far."""
        state, variables, sign = self._state, self._variables, self._state.setup.sign
        archive, report, noise = state.archive, state.strategy.report, state.strategy.noise()
        x = variables.numbers(noise.estimate.points[0]) if noise.estimate else archive.best_numbers
        fun, has_point = sign * state.answer.values.item(0), not math.isnan(x[0])
        (success, message), snapshot = judged(state, self._stop), state.strategy.snapshot()
        if snapshot and variables.names:
            snapshot = partial(named_model, snapshot, variables.without_options())
        return Result(
            x=x.copy(),
            params=variables.values(x) if variables.names and has_point else None,
            fun=fun,
            nfev=archive.nfev,
            nit=archive.nit,
            nfail=archive.nfail,
            success=success,
            stop=self._stop,
            message=message,
            violation=state.answer.violations.item(0) if has_point else 0.0,
            noisy=noise.is_noisy,
            standard_error=noise.standard_error,
            population=variables.numbers(report.population.points).copy(),
            values=sign * report.population.values,
            selected=variables.numbers(report.selected.points).copy(),
            _records=archive.history.table[: archive.history.count],
            _latest=(archive.nit, archive.nfev, fun, archive.history.median),
            _make_model=snapshot,
            _rows=archive.evaluations,
            _variables=variables,
            _sign=sign,
        )

    @property
    def _reserve(self) -> int:
        """The evaluations to keep for `_conclude`, which must be fewer than those that remain."""
        return 0

    def _conclude(self, evaluate: Callable[[Array], Array | None]) -> None:
        """Evaluates what the result needs besides the search. See `Dispatcher.conclude`."""

    def _ask(self, n: int | None) -> Array:
        """The numbers of points that need an evaluation."""
        state, archive, idle = self._state, self._state.archive, 0
        strategy, x0 = state.strategy, state.setup.domain.x0
        uses_cache = archive.cache is not None and not strategy.noise().is_averaging
        is_filtered = uses_cache or state.setup.domain.constraints.has_kept
        most = state.context.remaining - self._held_back
        parts: list[Array] = []
        wanted = min(n or max(strategy.batch(), len(x0) - archive.issued), most)
        while wanted > 0:
            batch, is_again = None, False
            if archive.issued < len(x0):
                batch = Batch(x0[archive.issued :][:wanted], START)
            elif idle >= IDLE_BATCHES and uses_cache and not len(state.task.space.reals):
                # If all that are left are pending, a caller who asks for more gets them again.
                points, is_again = state.filter.unseen(wanted, state.rng)
                batch = Batch(points, FILLER)
            if not (batch := batch or strategy.ask(archive.upcoming(wanted), state.rng)):
                break
            ids, points = archive.issue(len(batch.points)), batch.points
            asked = self._variables.numbers(points)
            if self._file:
                check_bounds(state, asked)
            if is_filtered:
                is_new = state.filter.passed(ids, batch, asked, uses_cache and not is_again)
                ids, points, asked = ids[is_new], points[is_new], asked[is_new]
            if len(ids):
                archive.expect(ids, batch.proposer, asked, points)
                parts.append(asked)
                wanted, idle = 0 if is_filtered and n is None else wanted - len(ids), 0
                continue
            if answers := state.filter.with_answers():
                strategy.tell(answers, state.rng)
            if (idle := idle + 1) == MOST_IDLE_BATCHES:
                state.filter.ending = "infeasible" if archive.best.violations[0] else "stalled"
            if state.ending:
                self._stop = state.ending
                break
            wanted = wanted if n else min(strategy.batch(), most)
        return parts[0] if len(parts) == 1 else np.vstack([x0[:0], *parts])

    def _read(self, points: Any, values: Any) -> Evaluated:
        is_as_asked = self._state.archive.pending.is_all(points)
        rows = points if is_as_asked else self._variables.read("points", points)
        readings = self._state.setup.domain.reader.read_all(values, len(rows), "values")
        return Evaluated.of(rows, readings, {})

    def _read_table(self, name: str, source: Any) -> Evaluated:
        reader = self._state.setup.domain.reader
        return read_evaluated(name, source, self._variables, reader.limited)

    def _check_results(self, told: Evaluated) -> None:
        """Refuses results that contradict the run's others, before any file gets them."""

    def _record(self, told: Evaluated) -> Rows:
        state, archive, pending = self._state, self._state.archive, self._state.archive.pending
        ids, proposers, points = archive.claim(told.numbers)
        try:
            judged = state.filter.judged(points, state.setup.sign * told.values, told)
        except BaseException:
            archive.pending = pending  # A constraint has raised, and the caller may tell again.
            raise
        return archive.record(Rows(ids, proposers, *judged), told)

    def _end_generation(self, rows: Rows) -> None:
        """A generation that reaches the target lasts until the value is confirmed."""
        state, archive, sign = self._state, self._state.archive, self._state.setup.sign
        archive.nit += not self._is_confirming
        state.strategy.tell(state.filter.with_answers(rows) or rows, state.rng)
        now = time.monotonic()
        archive.seconds, self._clock = archive.seconds + max(now - self._clock, 0.0), now
        self._review()
        if not self._is_confirming:
            values = rows.population.values
            if (part := state.local_search) and part.latest:
                values, part.latest = part.latest.values, None
            best, median = state.answer.values.item(0), values.item(len(values) // 2)
            archive.history.add((archive.nit, archive.nfev, sign * best, sign * median))

    def _review(self) -> None:
        self._is_confirming = self._state.strategy.noise().is_confirming
        if not self._is_confirming:
            self._stop = reason_to_stop(self._state)

    def _import(self, earlier: Evaluated) -> None:
        """Takes in results at no cost in budget, but for those that a checkpoint has already."""
        state, archive, known = self._state, self._state.archive, earlier.numbers[:0]
        noted = self._file.entries().numbers if self._file and self._file.unclaimed else known
        if new := beyond(earlier.numbers, np.vstack([archive.evaluations.numbers, noted])):
            numbers, values, errors, outputs = earlier = earlier.take(new)
            points, values = self._variables.coordinates(numbers), state.setup.sign * values
            ids, proposers = np.full(len(new), UNASKED), np.full(len(new), IMPORTED)
            rows = Rows(ids, proposers, *state.filter.judged(points, values, earlier))
            archive.keep(rows, numbers, errors, outputs)
            archive.offer(rows, numbers)
            # With its seed alone, a run that starts from its own log would repeat the log's points.
            bits = state.rng.bit_generator
            bits.state = type(bits)([int(state.rng.integers(2**63)), archive.count]).state
            state.warm_start()
            if self._file:
                self._file.is_partial = True

    def _adopt(self, told: Evaluated) -> None:
        """Takes in a journal's results that were not asked for again, free beyond the budget."""
        with self._saving():
            if len(told.values) <= self._state.context.remaining:
                self._state.strategy.tell(self._record(told), self._state.rng)
            else:
                self._import(told)
            self._review()

    def _write_log(self, told: Evaluated) -> None:
        if self._log:
            self._log.widen(output_names(told.outputs.values()))
            names = self._log.header[self._variables.dim + 1 : -1]
            self._log.add(log_rows(self._variables, told, names))

    @contextmanager
    def _saving(self) -> Iterator[None]:
        """A file that has moved on is refused before anything changes."""
        if not self._file:
            yield
            return
        with self._file.file.held():
            self._file.file.check_unchanged()
            yield
            self._file.save()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _clock=time.monotonic())
