"""Local worker processes that take lambdas, use one thread each, and never outlive their parent."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from vineda import _core
from vineda._support import checks

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_job: dict[str, Any] = {}


def worker_count(workers: object) -> int:
    """The number of processes, where −1 is one per core."""
    if isinstance(workers, int) and workers == -1:
        from loky import cpu_count

        return int(cpu_count())
    return checks.integer("workers", workers, 1, 1024)


def packed(job: object, what: str) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise TypeError(f"{what} cannot be sent to workers ({error}); use workers=1") from error


@contextmanager
def pool(workers: int, job: bytes) -> Iterator[Callable[[Any], Future[Any]]]:
    """Yield a function that submits one argument to the `packed` callable ``job``."""
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        workers, initializer=_start, initargs=(job, os.getpid()), env=ONE_THREAD
    )
    try:
        yield lambda argument: executor.submit(_call, argument)
    finally:
        executor.shutdown(wait=True, kill_workers=True)


def _start(job: bytes, parent: int) -> None:
    # Ctrl-C reaches the whole process group. The parent answers it for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _core.set_num_threads(1)
    _job["packed"] = job
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _call(argument: object) -> object:
    # Unpacked here, so that a failure reaches the caller with its cause.
    if "function" not in _job:
        _job["function"] = pickle.loads(_job["packed"])
    return _job["function"](argument)
