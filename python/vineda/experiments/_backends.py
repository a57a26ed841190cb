"""Where runs happen: in this process, in local ones, or on a Dask cluster."""

import os
import pickle
import socket
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from vineda import _core
from vineda._evaluation import processes
from vineda._support import checks
from vineda._support.extras import require
from vineda.experiments._runs import Cell, Run

Submit: TypeAlias = Callable[[list[int]], Future[list[Run]]]


class Backend(NamedTuple):
    """``prepare(cell)`` gives the function that submits some of its runs."""

    prepare: Callable[[Cell], Submit]
    slots: Callable[[], int]
    is_remote: bool = True
    # A local pool holds only a few tasks, and trips over cancelled ones as it shuts down.
    can_cancel: bool = False

    def abandon(self, futures: Iterable[Future[list[Run]]]) -> None:
        for future in futures if self.can_cancel else ():
            future.cancel()


@contextmanager
def backend(workers: int, client: Any) -> Iterator[Backend]:
    count = processes.worker_count(workers)
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(
                require("distributed", "dask").Client(client, set_as_default=False)
            )
        if client is not None:
            if not hasattr(client, "get_executor"):
                raise TypeError(
                    f"client must be a Dask Client or an address; got {checks.brief(client)}"
                )
            submit = partial(client.get_executor(pure=False).submit, _perform)
            yield Backend(
                _remote(submit),
                lambda: 2 * max(sum(client.nthreads().values()), 1),
                can_cancel=True,
            )
        elif count > 1:
            pool = stack.enter_context(processes.pool(count, pickle.dumps(_perform)))
            yield Backend(_remote(pool), lambda: 2 * count)
        else:
            yield Backend(lambda cell: partial(_here, cell), lambda: 1, is_remote=False)


def _here(cell: Cell, runs: list[int]) -> Future[list[Run]]:
    future: Future[list[Run]] = Future()
    future.set_result([cell.perform(run) for run in runs])
    return future


def _remote(submit: Callable[[Any], Future[list[Run]]]) -> Callable[[Cell], Submit]:
    def prepare(cell: Cell) -> Submit:
        packed = processes.packed(cell, f"{cell.algorithm_name!r} on {cell.problem_name!r}")
        return lambda runs: submit(_Task(packed, runs, _this_process()))

    return prepare


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class _Task:
    """Not a tuple, which Dask would search for keys."""

    def __init__(self, cell: bytes, runs: list[int], origin: tuple[str, int]) -> None:
        self.cell, self.runs, self.origin = cell, runs, origin


def _perform(task: _Task) -> list[Run]:
    if task.origin != _this_process():
        _core.set_num_threads(1)
    cell: Cell = pickle.loads(task.cell)
    return [cell.perform(run) for run in task.runs]
