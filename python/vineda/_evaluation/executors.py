"""Backends of the caller's own workers: an Executor, or a function like ``map``."""

import contextlib
import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from vineda._evaluation.tasks import Done, Job, attempt, attempt_all

SIZE_ATTRIBUTES = ("_max_workers", "num_workers", "_processes", "max_workers")
ONE_RESULT_EACH = "workers must return one result per item, as map does"


def size_of(workers: object) -> int | None:
    """Executors have no public way to tell their size, but the usual ones keep it in these."""
    sizes = (getattr(workers, name, None) for name in SIZE_ATTRIBUTES)
    return next((size for size in sizes if isinstance(size, int) and size > 0), None)


def initializer_of(workers: object) -> tuple[Callable[..., object] | None, Any]:
    """That of an executor, a pool or their ``map``, with its arguments. These are private too."""
    owner: Any = getattr(workers, "__self__", workers)
    if hasattr(owner, "_create_worker_context"):  # A ThreadPoolExecutor from Python 3.14 on.
        context = owner._create_worker_context()
        return getattr(context, "initializer", None), getattr(context, "initargs", ())
    return getattr(owner, "_initializer", None), getattr(owner, "_initargs", ())


class Executing:
    """A `Backend` on an Executor, which lives on afterwards and is left with no work of ours."""

    def __init__(self, executor: Any, slots: int, batches: bool = False) -> None:
        self._executor, self._slots, self._batches = executor, slots, batches
        self._pending: dict[Any, tuple[Job, Sequence[Any], Sequence[Any]]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @property
    def slots(self) -> int:
        return self._slots

    def submit(self, job: Job, keys: Sequence[Any], items: Sequence[Any]) -> None:
        size = job.batch if self._batches else 1
        for start in range(0, len(keys), size):
            self._send(job, keys[start : start + size], items[start : start + size])

    def collect(self) -> list[tuple[Any, Done]]:
        finished: list[tuple[Any, Done]] = []
        with contextlib.suppress(queue.Empty):
            future = self._finished.get(timeout=1)
            while not (finished and (future.cancelled() or future.exception())):
                job, keys, items = self._pending.pop(future)
                if future.cancelled():
                    raise RuntimeError(
                        f"a task of {job.name} was cancelled, or its workers were shut down; "
                        "call again with workers that are running. Stored work is kept"
                    )
                for key, done in self._outcome(future, job, keys, items):
                    job.took(done.seconds)
                    finished.append((key, done))
                future = self._finished.get_nowait()
            self._finished.put(future)  # What finished before it is handed over first.
        return finished

    def abandon(self) -> None:
        for future in self._pending:
            future.cancel()
        self._pending, self._finished = {}, queue.SimpleQueue()

    def close(self) -> None:
        self.abandon()

    def _send(self, job: Job, keys: Sequence[Any], items: Sequence[Any]) -> None:
        future = self._start(job, items)
        self._pending[future] = job, keys, items
        future.add_done_callback(self._finished.put)

    def _start(self, job: Job, items: Sequence[Any]) -> Any:
        return self._executor.submit(attempt_all, job.function, items)

    def _outcome(
        self, future: Any, job: Job, keys: Sequence[Any], items: Sequence[Any]
    ) -> Iterable[tuple[Any, Done]]:
        return zip(keys, future.result(), strict=True)


class Mapping:
    """A `Backend` on a function like ``map``. With ``map`` itself, work stays in this process."""

    def __init__(self, mapper: Callable[..., Iterable[Any]]) -> None:
        self._map = mapper
        self._calls: deque[Iterator[tuple[Any, Done]]] = deque()
        self.slots = size_of(getattr(mapper, "__self__", None)) or 1

    def submit(self, job: Job, keys: Sequence[Any], items: Sequence[Any]) -> None:
        self._calls.append(self._results(job, keys, items))

    def collect(self) -> list[tuple[Any, Done]]:
        while self._calls:
            if result := next(self._calls[0], None):
                return [result]
            self._calls.popleft()
        return []

    def abandon(self) -> None:
        self._calls.clear()

    def close(self) -> None:
        self.abandon()

    def _results(
        self, job: Job, keys: Sequence[Any], items: Sequence[Any]
    ) -> Iterator[tuple[Any, Done]]:
        """Items are numbered, because some maps return results as they finish."""
        results = iter(self._map(partial(_attempt_numbered, job.function), list(enumerate(items))))
        waiting = dict(enumerate(keys))
        while waiting:
            match next(results, None):
                case (int(k), Done() as done) if k in waiting:
                    key = waiting.pop(k)
                case _:
                    raise ValueError(ONE_RESULT_EACH)
            if not waiting and next(results, None) is not None:
                raise ValueError(ONE_RESULT_EACH)
            yield key, done


def _attempt_numbered(function: Callable[[Any], Any], pair: tuple[int, Any]) -> tuple[int, Done]:
    return pair[0], attempt(function, pair[1])
