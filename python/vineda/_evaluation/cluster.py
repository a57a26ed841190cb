"""The crew of a Dask cluster."""

import math
import os
import socket
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from vineda._core import __version__
from vineda._evaluation.executors import Executing
from vineda._evaluation.pool import TerminatedWorkerError
from vineda._evaluation.tasks import Done, Job

IMPORT_REMEDY = (
    "Install the module on every worker, or send its file with client.upload_file(path), "
    "or call cloudpickle.register_pickle_by_value(module) first"
)


class Cluster(Executing):
    """Dask repeats the tasks of a worker that dies, and gives up on one that kills several."""

    def __init__(self, client: Any, batches: bool) -> None:
        super().__init__(client.get_executor(pure=False), 1, batches)
        self._client, self._counted = client, -math.inf

    @property
    def slots(self) -> int:
        if time.monotonic() > self._counted + 1 and self._client.status == "running":
            self._slots = max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        return self._slots

    def _start(self, job: Job, items: Sequence[Any]) -> Any:
        return self._executor.submit(_task(job.packed, items))

    def _outcome(
        self, future: Any, job: Job, keys: Sequence[Any], items: Sequence[Any]
    ) -> Iterable[tuple[Any, Done]]:
        from distributed import KilledWorker

        if isinstance(future.exception(), KilledWorker):
            if len(keys) == 1:
                error = TerminatedWorkerError("each Dask worker that tried it died")
                return [(keys[0], Done(None, error, 0.0))]
            for key, item in zip(keys, items, strict=True):
                self._send(job, [key], [item])
            return []
        if isinstance(refusal := future.result(), str):
            raise RuntimeError(f"a Dask worker cannot run {job.name}: {refusal}")
        return super()._outcome(future, job, keys, items)


def _task(packed: bytes, items: Sequence[Any]) -> Callable[[], list[Done] | str]:
    """A closure travels as code, so it can tell what is wrong on a worker that lacks this file."""
    version, origin, remedy = __version__, (socket.gethostname(), os.getpid()), IMPORT_REMEDY

    def vineda_task() -> Any:
        import pickle

        try:
            import vineda
            from vineda._evaluation.tasks import attempt_all
        except ImportError:
            return f"its vineda is missing or older. Install vineda {version} on every worker"
        if vineda.__version__ != version:
            return f"it has vineda {vineda.__version__}. Install vineda {version} on every worker"
        if origin != (socket.gethostname(), os.getpid()):
            vineda.set_num_threads(1)
        try:
            function = pickle.loads(packed)
        except (ImportError, AttributeError) as error:
            return f"{error}. {remedy}"
        return attempt_all(function, items)

    return vineda_task
