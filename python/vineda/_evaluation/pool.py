"""Local worker processes that take lambdas, share out the cores, and never outlive their pool."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from vineda._evaluation.launcher import Launcher, Process
from vineda._evaluation.tasks import Done, Job, described, exit_text

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class TerminatedWorkerError(BrokenProcessPool):
    """A worker process died. It is a RuntimeError."""


class _Task(NamedTuple):
    job: Job
    key: Any
    item: Any


@dataclass(eq=False)
class _Worker:
    process: Process
    job: Job | None = None
    is_loading: bool = False
    # The first is running, since the time below.
    tasks: deque[_Task] = field(default_factory=deque)
    since: float = 0.0


class Pool:
    """A `Backend`. A worker that dies, or spends ``timeout`` seconds on one item, is replaced."""

    def __init__(self, slots: int, timeout: float | None = None) -> None:
        self.slots, self._timeout = slots, timeout or math.inf
        self._launcher: Launcher | None = None
        self._workers: list[_Worker] = []
        self._waiting: deque[_Task] = deque()

    def submit(self, job: Job, keys: Sequence[Any], items: Sequence[Any]) -> None:
        self._waiting.extend(_Task(job, *pair) for pair in zip(keys, items, strict=True))
        self._hand_out()

    def collect(self) -> list[tuple[Any, Done]]:
        busy = [worker for worker in self._workers if worker.tasks]
        patience = min([1.0, *(self._time_left(worker) for worker in busy)])
        ready = wait([worker.process.channel for worker in busy], max(patience, 0))
        finished: list[tuple[Any, Done]] = []
        for worker in busy:
            if worker.process.channel in ready:
                self._read(worker, finished)
            elif self._time_left(worker) <= 0 and not worker.process.channel.poll():
                self._end(worker)
                error = TimeoutError(f"the evaluation ran past the timeout of {self._timeout:g} s")
                finished.append(self._lost(worker, error))
        self._hand_out()
        return finished

    def abandon(self) -> None:
        self._waiting.clear()
        for worker in [worker for worker in self._workers if worker.tasks]:
            self._end(worker)

    def close(self) -> None:
        try:
            while self._workers:
                self._end(self._workers[-1])
        finally:
            if self._launcher:
                self._launcher.close()

    def _time_left(self, worker: _Worker) -> float:
        return math.inf if worker.is_loading else worker.since + self._timeout - time.monotonic()

    def _hand_out(self) -> None:
        waiting = self._waiting
        while waiting:
            job = waiting[0].job
            packed, size = job.packed, job.share(len(waiting), self.slots)
            if not (worker := self._idle_worker()):
                return
            while waiting and waiting[0].job is job and len(worker.tasks) < size:
                worker.tasks.append(waiting.popleft())
            worker.is_loading, worker.job = worker.job is not job, job
            items = [task.item for task in worker.tasks]
            with contextlib.suppress(ConnectionError):  # Its death shows when we read from it.
                worker.process.channel.send((packed if worker.is_loading else None, items))
            worker.since = time.monotonic()

    def _idle_worker(self) -> _Worker | None:
        for worker in [worker for worker in self._workers if not worker.tasks]:
            if not worker.process.channel.poll():
                return worker
            self._end(worker)  # It died while it was idle.
        if len(self._workers) == self.slots:
            return None
        self._launcher = self._launcher or Launcher(ONE_THREAD if self.slots > 1 else {})
        self._workers.append(_Worker(self._launcher.start()))
        return self._workers[-1]

    def _read(self, worker: _Worker, finished: list[tuple[Any, Done]]) -> None:
        job, channel = worker.tasks[0].job, worker.process.channel
        while True:
            try:
                done: Done = channel.recv()
            except (EOFError, OSError):
                status = self._end(worker)
                died = "a worker died" + ("" if status is None else f" with {exit_text(status)}")
                if worker.is_loading:
                    raise TerminatedWorkerError(f"{died} as it loaded {job.name}") from None
                finished.append(self._lost(worker, TerminatedWorkerError(died)))
                return
            if not worker.is_loading:
                job.took(done.seconds)
                finished.append((worker.tasks.popleft().key, done))
            elif done.error is not None:
                raise RuntimeError(
                    f"a worker cannot load {job.name} ({described(done.error)}); "
                    "put it in a module that can be imported, or use workers=1 and no timeout"
                ) from done.error
            worker.is_loading, worker.since = False, time.monotonic()
            if not (worker.tasks and channel.poll()):
                return

    def _end(self, worker: _Worker) -> int | None:
        self._workers.remove(worker)
        with worker.process.channel:
            return worker.process.end()

    def _lost(self, worker: _Worker, error: BaseException) -> tuple[Any, Done]:
        """The running item fails, and those behind it go to another worker."""
        task = worker.tasks.popleft()
        self._waiting.extendleft(reversed(worker.tasks))
        return task.key, Done(None, error, time.monotonic() - worker.since)


def attempt_apart(packed: bytes, items: Sequence[Any], timeout: float | None = None) -> list[Done]:
    """For somebody else's worker: does the items in a process that may be ended, or may die."""
    job, done = Job(id, "fun"), dict[int, Done]()
    job.packed = packed
    with contextlib.closing(Pool(1, timeout)) as pool:
        pool.submit(job, range(len(items)), items)
        while len(done) < len(items):
            done.update(pool.collect())
    return [done[k] for k in range(len(items))]
