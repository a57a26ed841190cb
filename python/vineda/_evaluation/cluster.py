"""The backend of a Dask cluster."""

import math
import os
import socket
import time
from collections import Counter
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
# A task may still take the whole worker with it, say by using up its memory.
MOST_BLAME = 3
# From a worker to the client and back, through the scheduler.
TRIP_SECONDS = 0.05


class Cluster(Executing):
    """Dask repeats the tasks of a worker that dies, and gives up after a few deaths.

    It then blames every task that was on those workers. So their jobs go on in child processes,
    where an item that kills its process harms no other.
    """

    def __init__(self, client: Any, batches: bool) -> None:
        super().__init__(client.get_executor(pure=False), 1, batches)
        self._client, self._counted = client, -math.inf
        self._mean_seconds = math.inf
        self._suspects: set[Job] = set()
        self._blamed: Counter[int] = Counter()

    @property
    def slots(self) -> int:
        """The cluster's threads, and enough more to cover the items that are under way."""
        if time.monotonic() > self._counted + 1 and self._client.status == "running":
            self._slots = max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        spare = TRIP_SECONDS / max(self._mean_seconds, TRIP_SECONDS)
        return self._slots + round(self._slots * spare)

    def _start(self, job: Job, items: Sequence[Any]) -> Any:
        return self._executor.submit(_task(job.packed, items, job in self._suspects))

    def _outcome(
        self, future: Any, job: Job, keys: Sequence[Any], items: Sequence[Any]
    ) -> Iterable[tuple[Any, Done]]:
        from distributed import KilledWorker

        if isinstance(future.exception(), KilledWorker):
            self._suspects.add(job)
            self._blamed.update(map(id, keys))
            error, lost = TerminatedWorkerError("each Dask worker that tried it died"), []
            for key, item in zip(keys, items, strict=True):
                if self._blamed[id(key)] < MOST_BLAME:
                    self._send(job, [key], [item])
                else:
                    lost.append((key, Done(None, error, 0.0)))
                    del self._blamed[id(key)]
            return lost
        for key in keys:
            self._blamed.pop(id(key), None)
        if isinstance(results := future.result(), str):
            raise RuntimeError(f"a Dask worker cannot run {job.name}: {results}")
        for done in results:
            mean = done.seconds if self._mean_seconds == math.inf else self._mean_seconds
            self._mean_seconds = mean + (done.seconds - mean) / 32
        return zip(keys, results, strict=True)


def _task(packed: bytes, items: Sequence[Any], is_apart: bool) -> Callable[[], list[Done] | str]:
    """A closure travels as code, so it can tell what is wrong on a worker that lacks this file."""
    version, origin, remedy = __version__, (socket.gethostname(), os.getpid()), IMPORT_REMEDY

    def vineda_task() -> Any:
        import pickle

        try:
            import vineda
            from vineda._evaluation.pool import attempt_apart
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
        return attempt_apart(packed, items) if is_apart else attempt_all(function, items)

    return vineda_task
