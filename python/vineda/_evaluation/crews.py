"""Reads the ``workers`` argument."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

from vineda._evaluation.executors import Executing, Mapping, size_of
from vineda._evaluation.tasks import Crew
from vineda._support import checks

QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])


def is_foreign(workers: object) -> bool:
    return hasattr(workers, "submit") or callable(workers)


def foreign_crew(workers: Any, batches: bool = False) -> Crew:
    if hasattr(workers, "get_executor"):
        from vineda._evaluation.cluster import Cluster

        return Cluster(workers, batches)
    if hasattr(workers, "submit"):
        return Executing(workers, size_of(workers) or cores())
    return Mapping(workers)


def local_crew(count: int, timeout: float | None = None) -> Crew:
    from vineda._evaluation.pool import Pool

    return Pool(count, timeout)


def worker_count(workers: object) -> int:
    """The number of processes, where −1 is one per core."""
    if isinstance(workers, int) and workers == -1:
        return cores()
    return checks.integer("workers", workers, 1, 1024)


def cores() -> int:
    """Those that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for names in QUOTA_FILES:
        with contextlib.suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                return min(count or 1, math.ceil(quota / period))
    return count or 1
