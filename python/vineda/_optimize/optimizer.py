"""Ask and tell in the user's variables: the budget, the pending points, and the verdict."""

import math
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._optimize.methods import EDA, read_method
from vineda._optimize.named_model import named_model
from vineda._optimize.parts.stopping import Limits
from vineda._optimize.pending import Pending
from vineda._optimize.population import FOREIGN, Tickets, Told
from vineda._optimize.proposer import Proposer
from vineda._optimize.result import History, Result
from vineda._optimize.run import Run
from vineda._optimize.screen import Screen
from vineda._optimize.verdict import judged, reason_to_stop
from vineda._problem.domain import SearchBounds, read_domain
from vineda._storage import codec
from vineda._support import checks
from vineda._support.checks import Array, Seed

# After these many batches in a row that the screen has answered, random points stand in for the
# proposer's. After the second number, the screen gives up.
IDLE_BATCHES, MOST_IDLE_BATCHES = 30, 3000


@codec.saved
@dataclass
class Progress:
    """All that changes in a run, but for the random generator."""

    run: Run
    proposer: Proposer
    screen: Screen
    history: History = field(default_factory=History)
    pending: Pending = field(default_factory=Pending)
    # How many rows of x0 have been asked for.
    started: int = 0


class Optimizer:
    """An EDA that you drive yourself: `ask` for points, evaluate them, and `tell` the values.

    Any number of points may be pending. They may come back in any order, or never. It pickles
    whole, with its random generator.

    Parameters
    ----------
    bounds, method, seed, init_bounds, x0, integrality, constraints, noisy
        As in `minimize`.
    max_evals, max_generations, max_time, target
        As in `minimize`. They set `stop`, and only ``max_evals`` also limits `ask`. Each `tell`
        counts as a generation.
    sense : {"min", "max"}

    Examples
    --------
    >>> opt = vineda.Optimizer([(-5, 5)] * 3, seed=0, target=1e-8)
    >>> while not opt.stop:
    ...     points = opt.ask()
    ...     opt.tell(points, (points**2).sum(axis=1))
    >>> opt.result.success
    True
    """

    _clock: float
    _stop: str | None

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
        max_evals: int | None = None,
        max_generations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        sense: str = "min",
        noisy: bool | None = None,
        _runs_local_search: bool = False,
    ) -> None:
        checks.choice("sense", sense, ("min", "max"))
        self._sign = 1.0 if sense == "min" else -1.0
        self._noisy = None if noisy is None else checks.flag("noisy", noisy)
        self._method, self._rng = read_method(method), checks.generator(seed)
        if self._method.local_search and not _runs_local_search:
            raise ValueError("local_search needs minimize; here, improve the points before tell")
        self._domain = read_domain(bounds, init_bounds, x0, integrality, constraints)
        self._limits = Limits(
            None if target is None else self._sign * checks.real("target", target),
            None if max_evals is None else checks.integer("max_evals", max_evals, 1),
            None
            if max_generations is None
            else checks.integer("max_generations", max_generations, 1),
            None if max_time is None else checks.real("max_time", max_time, 0),
        )
        run = Run.begin(self._method, self._domain, self._limits)
        self._resume(Progress(run, self._method._start(run, self._noisy), Screen(run)))

    @property
    def stop(self) -> str | None:
        """Why the run should end, as in `Result`, or None."""
        return self._stop

    def ask(self, n: int | None = None) -> Any:
        """Return new points: ``n``, or as many as suit the method, within ``max_evals``.

        They are the rows of an array, or a list of dicts if the variables have names.
        """
        variables = self._domain.variables
        if n is not None:
            n = checks.integer("n", n, 1)
            checks.room_for(6 * n * variables.dim, f"n={n:,} points", "ask for fewer")
        tickets, points = self._ask(n)
        numbers = variables.numbers(points)
        self._progress.pending.add(tickets, numbers, points)
        return list(map(variables.values, numbers)) if variables.names else numbers.copy()

    def tell(self, points: Any, values: ArrayLike) -> None:
        """Report the values of any points within the bounds, asked for or your own.

        Tell a point just as `ask` gave it, and NaN for an evaluation that failed.
        """
        variables = self._domain.variables
        rows, numbers = variables.read("points", points), checks.floats("values", values)
        if numbers.size != len(rows) or numbers.squeeze().ndim > 1:
            raise ValueError(
                f"values must hold {len(rows)} numbers, one per point; got shape {numbers.shape}"
            )
        if len(rows):
            pending, scale = self._progress.pending, self._domain.scale
            tickets, rows = pending.take(rows, variables.coordinates(rows), scale)
            self._advance(self._book(tickets, rows, numbers.ravel()))

    @property
    def result(self) -> Result:
        """The run so far."""
        run, history, variables = self._run, self._progress.history, self._domain.variables
        x, fun = (
            variables.numbers(run.answer.points[0]).copy(),
            self._sign * run.answer.values.item(0),
        )
        has_point, snapshot = not math.isnan(x[0]), self._progress.proposer.snapshot()
        success, message = judged(run, self._stop, self._sign)
        return Result(
            x=x,
            params=variables.values(x) if variables.names and has_point else None,
            fun=fun,
            nfev=run.nfev,
            nit=run.nit,
            nfail=run.nfail,
            success=success,
            stop=self._stop,
            message=message,
            violation=run.answer.violations.item(0) if has_point else 0.0,
            noisy=run.is_noisy,
            standard_error=run.standard_error,
            population=variables.numbers(run.population.points).copy(),
            values=self._sign * run.population.values,
            selected=variables.numbers(run.selected.points).copy(),
            _records=history.table[: history.count],
            _latest=(run.nit, run.nfev, fun, history.median),
            _make_model=partial(named_model, snapshot, variables.without_options())
            if snapshot and variables.names
            else snapshot,
        )

    def _ask(self, n: int | None) -> tuple[Tickets, Array]:
        """Points in the model's coordinates that need an evaluation, and their tickets."""
        progress, run, parts, idle = self._progress, self._run, [], 0
        unasked, most = len(self._domain.x0) - progress.started, run.remaining
        wanted = min(n or max(progress.proposer.batch(), unasked), most)
        while wanted > 0:
            points = self._proposed(wanted, idle)
            tickets = run.issue(len(points))
            if progress.screen.is_active:
                is_new = progress.screen.passed(tickets, points)
                tickets, points = tickets[is_new], points[is_new]
                if n is None and len(points):
                    wanted = 0
            if len(points):
                parts.append((tickets, points))
                wanted, idle = wanted - len(points), 0
                continue
            if answers := progress.screen.with_answers():
                progress.proposer.observe(answers, self._rng)
            idle += 1
            if run.ending or idle == MOST_IDLE_BATCHES:
                self._stop = run.ending = run.ending or progress.screen.last_word()
                break
            wanted = wanted if n else min(progress.proposer.batch(), most)
        if len(parts) == 1:
            return parts[0]
        parts.append((run.issue(0), self._domain.x0[:0]))
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def _proposed(self, n: int, idle: int) -> Array:
        progress = self._progress
        if len(given := self._domain.x0[progress.started :][:n]):
            progress.started += len(given)
            return given
        if idle >= IDLE_BATCHES and progress.screen.remembers:
            return progress.screen.unseen(n, self._rng)
        points = progress.proposer.propose(n, self._rng)
        assert points is not None
        return points

    def _book(self, tickets: Tickets, points: Array, values: Array) -> Told:
        """Counts evaluations, and returns them ranked."""
        run, screen = self._run, self._progress.screen
        told = screen.rank(tickets, points, self._sign * values)
        screen.note(told)
        run.nfev += len(values)
        # Points that come back changed have lost their tickets, but they too show that time passes.
        back = told.tickets.tolist()
        run.returned = max(run.returned + back.count(FOREIGN), *back)
        return told

    def _advance(self, told: Told) -> None:
        """Ends a generation. One that reaches the target lasts until the value is confirmed."""
        run, progress = self._run, self._progress
        run.nit += not run.is_confirming
        progress.proposer.observe(progress.screen.with_answers(told) or told, self._rng)
        now = time.monotonic()
        run.seconds, self._clock = run.seconds + max(now - self._clock, 0.0), now
        if run.is_confirming:
            return
        median = self._sign * told.population.values.item(told.population.size // 2)
        progress.history.add((run.nit, run.nfev, self._sign * run.answer.values.item(0), median))
        self._stop = reason_to_stop(run, progress.proposer)

    def _resume(self, progress: Progress) -> None:
        run = progress.run
        self._progress, self._run, self._clock = progress, run, time.monotonic()
        # The limits may have changed while a value was being confirmed.
        is_final = run.limits.is_reached(run.best, run.doubt) or run.ending == "exhausted"
        run.is_confirming = run.is_confirming and is_final and run.remaining > 0
        is_due = run.nit and not run.is_confirming
        self._stop = reason_to_stop(run, progress.proposer) if is_due else None

    def _given(self) -> dict[str, object]:
        """What the state refers to, and the caller supplies again on resuming."""
        domain = self._domain
        spaces = {"likely": domain.likely, "space": domain.space}
        return {"domain": domain, "limits": self._limits, **spaces, **self._method._parts("method")}

    def _state(self) -> Any:
        """The run as JSON data."""
        return codec.encode((self._rng.bit_generator.state, self._progress), self._given())

    def _restore(self, state: Any) -> None:
        self._rng.bit_generator.state, progress = codec.decode(state, self._given())
        self._resume(progress)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _clock=time.monotonic())
