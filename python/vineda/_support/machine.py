"""The cores and memory that this process may use, within the limits of a container or a job."""

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [count or 1]
    for group in _cgroups("cpu"):
        words = _words(group, "cpu.max") or _words(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        with contextlib.suppress(ValueError):  # No quota is "max" in version 2, and -1 in 1.
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                counts.append(math.ceil(quota / period))
    return min(counts)


def memory() -> int:
    """In bytes, without swap."""
    limits = [2**50]
    if sys.platform != "win32":
        with contextlib.suppress(ValueError):
            limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _cgroups("memory"):
        words = _words(group, "memory.max") or _words(group, "memory.limit_in_bytes")
        # Version 1 also reports the limit of ancestors that a container cannot see.
        stat = " ".join(_words(group, "memory.stat"))
        words += re.findall(r"hierarchical_memory_limit (\d+)", stat)
        limits += [int(word) for word in words if word.isdecimal()]
    return min(limits)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and its ancestors, whose limits all apply.

    The formats are those of cgroups(7) and proc_pid_mountinfo(5).
    """
    paths = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.+)", _text(PROCESS / "cgroup"), re.M):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, top, kind, options in re.findall(mount, _text(PROCESS / "mountinfo"), re.M):
        if kind not in paths or (kind == "cgroup" and controller not in options.split(",")):
            continue
        with contextlib.suppress(ValueError):  # The mount shows another branch.
            inside = paths[kind].relative_to(_unescaped(root))
            if ".." not in inside.parts:
                yield from (Path(_unescaped(top), part) for part in [inside, *inside.parents])


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _words(folder: Path, *names: str) -> list[str]:
    return [word for name in names for word in _text(folder / name).split()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
