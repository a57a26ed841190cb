"""Takes points, and hands back their values as they finish."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple, Protocol

from vineda._evaluation.backends import foreign_backend, is_foreign, local_backend, worker_count
from vineda._evaluation.command import Command
from vineda._evaluation.executors import initializer_of, size_of
from vineda._evaluation.objective import Objective
from vineda._evaluation.tasks import Backend, Job, described
from vineda._problem.outputs import Outputs, Reading, Readings, listed
from vineda._problem.results import Evaluated
from vineda._support import checks
from vineda._support.checks import Array


class Outcome(NamedTuple):
    """Finished points. One that failed has the value NaN, and its error's text by its ticket."""

    tickets: Sequence[int]
    values: Readings
    errors: dict[int, str]

    @classmethod
    def of(cls, tickets: Sequence[int], values: Readings, errors: dict[int, str]) -> "Outcome":
        """Adds the errors that came with the values of the constraints."""
        for ticket, value in zip(tickets, values, strict=True):
            if isinstance(value, Outputs) and value.error:
                errors[ticket] = value.error
        return cls(tickets, values, errors)


class Evaluator(Protocol):
    @property
    def slots(self) -> int:
        """How many points it can work on at once."""

    def submit(self, points: Array, tickets: Sequence[int]) -> None:
        """The points must not change until they are collected."""

    def collect(self) -> Outcome:
        """Wait for at least one point. An error is raised once what finished is handed over."""


def check_failure_settings(timeout: object, on_error: object) -> float | None:
    checks.choice("on_error", on_error, ("raise", "skip"))
    if timeout is not None and not checks.real("timeout", timeout) > 0:
        raise ValueError(f"timeout must be a number of seconds above 0, or None; got {timeout}")
    return None if timeout is None else checks.real("timeout", timeout)


@contextmanager
def open_evaluator(
    objective: Objective,
    workers: Any,
    *,
    timeout: float | None = None,
    on_error: str = "raise",
    one_by_one: bool = False,
) -> Iterator[Evaluator]:
    """With ``one_by_one``, no finished point waits for others, except in a vectorized call."""
    timeout, skips = check_failure_settings(timeout, on_error), on_error == "skip"
    is_here = not (is_foreign(workers) or worker_count(workers) > 1 or timeout)
    # A worker sees to it that an outside program does not outlive this process.
    if is_here and not isinstance(objective.fun, Command):
        yield _Here(objective, skips, one_by_one)
        return
    task = objective.portable()
    job = Job(_Initialized(workers, task) if timeout else task, "fun")
    if timeout and type(workers).__module__.startswith("concurrent.futures."):
        # Their threads and processes cannot be stopped, and ours on the same machine can.
        workers = size_of(workers) or workers
    if is_foreign(workers):
        backend = foreign_backend(workers)
        job = Job(partial(_timed, job.packed, timeout), "fun") if timeout else job
    else:
        backend = local_backend(worker_count(workers), timeout)
    calls = 16 if is_foreign(workers) and backend.slots == 1 else None
    with closing(backend):
        yield _OnWorkers(backend, job, skips, objective.vectorized, calls)


def evaluate_all(evaluator: Evaluator, points: Array) -> Evaluated:
    """The results in the order of the points. Nothing else may be pending."""
    evaluator.submit(points, range(len(points)))
    found: dict[int, Reading] = {}
    errors: dict[int, str] = {}
    while len(found) < len(points):
        outcome = evaluator.collect()
        found.update(zip(outcome.tickets, listed(outcome.values), strict=True))
        errors.update(outcome.errors)
    return Evaluated.of(points, [found[k] for k in range(len(points))], errors)


class _Here:
    slots = 1

    def __init__(self, objective: Objective, skips: bool, one_by_one: bool) -> None:
        self._objective, self._skips = objective, skips
        self._singly = one_by_one and not objective.vectorized
        self._waiting: deque[tuple[Array, Sequence[int]]] = deque()
        self._error: BaseException | None = None

    def submit(self, points: Array, tickets: Sequence[int]) -> None:
        if self._singly:
            self._waiting.extend(_parts(points, tickets, len(points)))
        elif len(points):
            self._waiting.append((points, tickets))

    def collect(self) -> Outcome:
        if self._error is not None:
            raise self._error
        points, tickets = self._waiting.popleft()
        values: list[Reading] = []
        try:
            results = self._objective.evaluate(points, values)
        except BaseException as error:
            count = len(values)
            if not (self._skips and isinstance(error, Exception | SystemExit)):
                if not 0 < count < len(points):
                    raise
                self._error = error
                return Outcome(tickets[:count], values, {})
            if self._objective.vectorized and len(points) > 1:
                self._waiting.extendleft(reversed(_parts(points, tickets, len(points))))
                return self.collect()
            if count + 1 < len(points):
                self._waiting.appendleft((points[count + 1 :], tickets[count + 1 :]))
            errors = {tickets[count]: described(error)}
            return Outcome.of(tickets[: count + 1], [*values, math.nan], errors)
        return (Outcome.of if self._skips else Outcome)(tickets, results, {})


class _OnWorkers:
    """A vectorized function gets ``calls`` parts of a batch, by default one for each worker."""

    def __init__(
        self, backend: Backend, job: Job, skips: bool, vectorized: bool, calls: int | None
    ) -> None:
        self._backend, self._job, self._skips = backend, job, skips
        self._vectorized, self._calls = vectorized, calls
        self._error: BaseException | None = None
        self._pending = 0

    @property
    def slots(self) -> int:
        return self._backend.slots

    def submit(self, points: Array, tickets: Sequence[int]) -> None:
        self._send(
            points, tickets, (self._calls or self.slots) if self._vectorized else len(points)
        )

    def collect(self) -> Outcome:
        tickets: list[int] = []
        values: list[Reading] = []
        errors: dict[int, str] = {}
        while not tickets:
            if self._error is not None:
                raise self._error
            if not self._pending:
                raise IndexError("no point is pending")
            for (points, its_tickets), done in self._backend.collect():
                self._pending -= 1
                if done.error is None:
                    tickets.extend(its_tickets)
                    values.extend(done.value)
                elif not self._skips:
                    self._error = done.error if self._error is None else self._error
                elif len(points) > 1:
                    self._send(points, its_tickets, len(points))
                else:
                    tickets.extend(its_tickets)
                    values.append(math.nan)
                    errors[its_tickets[0]] = described(done.error)
        return Outcome.of(tickets, values, errors)

    def _send(self, points: Array, tickets: Sequence[int], count: int) -> None:
        parts = _parts(points, tickets, count)
        self._pending += len(parts)
        self._backend.submit(self._job, parts, [rows for rows, _ in parts])


def _parts(points: Array, tickets: Sequence[int], count: int) -> list[tuple[Array, Sequence[int]]]:
    count = min(count, len(points))
    cuts = [slice(len(points) * k // count, len(points) * (k + 1) // count) for k in range(count)]
    return [(points[cut], tickets[cut]) for cut in cuts]


class _Initialized:
    """Unpickles as the task, after running the executor's initializer.

    Under a timeout, the task runs in a process of ours, which the executor has not set up.
    """

    def __init__(self, workers: object, task: Objective) -> None:
        import cloudpickle

        self._setup, self._task = initializer_of(workers), task
        try:
            cloudpickle.dumps(self._setup)
        except Exception as error:
            raise ValueError(
                "with a timeout, evaluations run in processes that can be ended, but the "
                f"initializer of workers cannot be sent there ({error}); "
                "drop the timeout, or let fun set itself up"
            ) from None

    def __call__(self, points: Array) -> list[Reading]:
        return self._task(points)

    def __reduce__(self) -> tuple[Any, ...]:
        return _initialized, (*self._setup, self._task)


def _initialized(
    initializer: Callable[..., object] | None, args: Any, task: Objective
) -> Objective:
    if initializer:
        initializer(*args)
    return task


def _timed(packed: bytes, timeout: float, points: Array) -> Any:
    from vineda._evaluation.pool import attempt_apart

    (done,) = attempt_apart(packed, [points], timeout)
    if done.error is not None:
        raise done.error
    return done.value
