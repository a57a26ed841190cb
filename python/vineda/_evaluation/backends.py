"""Reads the ``workers`` argument."""

from typing import Any

from vineda._evaluation.executors import Executing, Mapping, size_of
from vineda._evaluation.tasks import Backend
from vineda._support import checks
from vineda._support.machine import cores


def is_foreign(workers: object) -> bool:
    return hasattr(workers, "submit") or callable(workers)


def foreign_backend(workers: Any, batches: bool = False) -> Backend:
    if hasattr(workers, "get_executor"):
        from vineda._evaluation.cluster import Cluster

        return Cluster(workers, batches)
    if hasattr(workers, "submit"):
        return Executing(workers, size_of(workers) or cores())
    return Mapping(workers)


def local_backend(count: int, timeout: float | None = None) -> Backend:
    from vineda._evaluation.pool import Pool

    return Pool(count, timeout)


def worker_count(workers: object) -> int:
    """The number of processes, where −1 is one per core."""
    if isinstance(workers, int) and workers == -1:
        return cores()
    if hasattr(workers, "imap_unordered"):
        raise TypeError("workers is a multiprocessing pool; give minimize its map, or a number")
    return checks.integer("workers", workers, 1, 1024)
