"""Opens a study's file that this process may not write to, while another may be writing."""

import errno
import os
import shutil
import sys
import time
from pathlib import Path
from typing import BinaryIO

# The bytes that SQLite's readers lock. No writer changes the file while one of them is held.
SHARED_FIRST, SHARED_SIZE = 2**30 + 2, 510
LOGS = ("-journal", "-wal")


def is_writable(path: Path) -> bool:
    return os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


def address(path: Path) -> str | None:
    """The URI by which SQLite reads the file in place under its own locks, if it can.

    A version 1 file has a write-ahead log, and SQLite would have to create its side files.
    """
    with path.open("rb") as file:
        has_log = file.read(19)[18:] == b"\2"
    if has_log and not all(Path(f"{path}{end}").exists() for end in ("-wal", "-shm")):
        return None
    return f"{path.as_uri()}?mode=ro&readonly_shm=1"


def locked_copy(path: Path, folder: Path, patience: float) -> Path:
    """A copy with its logs, in which SQLite can undo a killed writer's last transaction."""
    deadline, copy = time.monotonic() + patience, folder / path.name
    while time.monotonic() < deadline:
        # Closing any descriptor of a file ends the process's locks on it, so there is only one.
        with path.open("rb") as file:
            if _lock_shared(file):
                before = _stamps(path)
                with copy.open("wb") as target:
                    shutil.copyfileobj(file, target)
                for end in LOGS:
                    try:
                        shutil.copyfile(f"{path}{end}", f"{copy}{end}")
                    except FileNotFoundError:
                        Path(f"{copy}{end}").unlink(missing_ok=True)
                # The lock does not hold back a writer that uses a write-ahead log.
                if _stamps(path) == before:
                    return copy
        time.sleep(0.02)
    raise TimeoutError(f"{path} is being written to without a pause; try again later")


def _stamps(path: Path) -> list[tuple[int, int] | None]:
    stamps: list[tuple[int, int] | None] = []
    for end in ("", *LOGS):
        try:
            status = os.stat(f"{path}{end}")
            stamps.append((status.st_size, status.st_mtime_ns))
        except FileNotFoundError:
            stamps.append(None)
    return stamps


def _lock_shared(file: BinaryIO) -> bool:
    """It ends when the file is closed. Where there are no locks, the stamps must do."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, SHARED_SIZE, SHARED_FIRST)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
