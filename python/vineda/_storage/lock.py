"""A lock on a path, which ends with its process and leaves no file behind."""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Another process may be in the middle of one save.
PATIENCE_SECONDS = 2.0
# The system's lock is that of a process. A forked child does not inherit it.
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Goes on without a lock in a folder that is read-only, or on a file system that has none."""
    key, lock = (os.getpid(), path), path.with_name(f"{path.name}.lock")
    in_use = ValueError(
        f"{path} is in use by another run; wait for its end, or choose another path"
    )
    with _guard:
        if key in _held:
            raise in_use
        _held.add(key)
    descriptor, deadline = None, time.monotonic() + PATIENCE_SECONDS
    try:
        with suppress(OSError):
            while (descriptor := _acquire(lock)) is None:
                if time.monotonic() > deadline:
                    raise in_use
                time.sleep(0.02)
        yield
    finally:
        if descriptor is not None:
            _release(lock, descriptor)
        _held.discard(key)


def _acquire(lock: Path) -> int | None:
    descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed this file since it was opened.
        if os.path.samestat(os.fstat(descriptor), os.stat(lock)):
            return descriptor
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN, errno.ENOENT):
            return descriptor
    os.close(descriptor)
    return None


def _release(lock: Path, descriptor: int) -> None:
    """Windows removes no file that is open. Elsewhere it must go while it is still locked."""
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        lock.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
