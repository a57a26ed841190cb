"""Runs a program once: keeps what it prints, and ends the processes that it leaves behind."""

import contextlib
import errno
import os
import re
import selectors
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

STDERR_BYTES = 2000
# At least what a pipe holds, so that one read empties it.
PIPE_BYTES = 1 << 20
# How soon a program's end is noticed while its children keep its pipes open.
POLL_SECONDS = 0.02
# A program's descendants inherit this variable, by which they are found.
MARK = "VINEDA_EVALUATION"
SIGKILL = 9  # The signal module lacks it on Windows.
# cmd.exe expands these or splits at them, and no quoting covers them all.
BATCH_SYNTAX = re.compile(r'["%!^&|<>(),;=\r\n]')
# With less free space, a disk may have been full a moment ago, before another evaluation ended.
LOW_SPACE_BYTES = 1 << 26
SECTOR_BYTES = 512


class StartError(Exception):
    """The program could not be started. The argument is the system's error."""


def run(
    words: Sequence[str], folder: Path, env: Mapping[str, str], out: IO[bytes] | None
) -> tuple[int, str]:
    """Returns its exit status and the end of its stderr. Its stdout goes to ``out``, if any."""
    with _sweeping() as mark:
        options = {"cwd": folder, "env": {**os.environ, **env, MARK: mark}}
        status, stderr = _run(words, out, options)
    if out:
        out.flush()
    return status, stderr.decode(errors="replace").strip()


def check_batch_values(program: str, values: Mapping[str, Any]) -> None:
    """Windows runs a batch file in a shell, whatever its caller asks for."""
    if sys.platform != "win32" or not program.lower().rstrip(". ").endswith((".bat", ".cmd")):
        return
    for name, value in values.items():
        if found := BATCH_SYNTAX.search(str(value)):
            raise ValueError(
                f"{program} runs in cmd.exe, which would interpret the {found[0]!r} in {name} = "
                f"{value!r}. Pass that value in a template, or run an .exe"
            )


def check_whole(path: Path) -> None:
    """Raises OSError if the file may be cut short. Many programs ignore a failed write."""
    size = path.stat().st_size
    if sys.platform != "win32":
        import resource

        if size == resource.getrlimit(resource.RLIMIT_FSIZE)[0]:
            raise OSError(errno.EFBIG, "it was cut short by the limit on a file's size; raise it")
    try:
        # Unlike the count of free bytes, a write also meets quotas.
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.write(bytes(min(size, 8 * SECTOR_BYTES) or 1))
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            return
    else:
        # A full disk cuts a file at the end of a block.
        if not size or size % SECTOR_BYTES or shutil.disk_usage(path.parent).free > LOW_SPACE_BYTES:
            return
    raise OSError(
        errno.ENOSPC,
        f"the disk of {path.parent} is full, so it may be cut short. Free some space or set TMPDIR",
    )


@contextlib.contextmanager
def _started(words: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    try:
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, **options)
    except OSError as error:
        raise StartError(error) from None
    with process:
        try:
            yield process
        finally:
            process.kill()


if sys.platform == "win32":

    def _run(
        words: Sequence[str], out: IO[bytes] | None, options: dict[str, Any]
    ) -> tuple[int, bytes]:
        """Windows cannot wait on a pipe, and has no /dev/stdout, so the program gets files."""
        with tempfile.NamedTemporaryFile() as printed, tempfile.TemporaryFile() as err:
            with _started(words, stdout=printed, stderr=err, **options) as process:
                status = process.wait()
            if out:
                check_whole(Path(printed.name))
                printed.seek(0)
                shutil.copyfileobj(printed, out)
            err.seek(max(err.seek(0, os.SEEK_END) - STDERR_BYTES, 0))
            return status, err.read(STDERR_BYTES)

else:

    def _run(
        words: Sequence[str], out: IO[bytes] | None, options: dict[str, Any]
    ) -> tuple[int, bytes]:
        """Pipes, because opening /dev/stdout would empty a file, and a full disk would cut it."""
        stderr = bytearray()

        def keep_end(data: bytes) -> None:
            stderr[:] = (stderr + data)[-STDERR_BYTES:]

        with _started(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options) as process:
            keep = out.write if out else _drop
            _drain(process, {process.stdout: keep, process.stderr: keep_end})
            return process.wait(), bytes(stderr)

    def _drop(data: bytes) -> None:
        pass

    def _drain(
        process: "subprocess.Popen[bytes]", sinks: Mapping[Any, Callable[[bytes], object]]
    ) -> None:
        """Reads until the pipes close or the program ends, since its children may hold them."""
        with selectors.DefaultSelector() as selector:
            for pipe, sink in sinks.items():
                selector.register(pipe, selectors.EVENT_READ, sink)
            is_running = True
            while is_running and selector.get_map():
                is_running = process.poll() is None
                for key, _ in selector.select(POLL_SECONDS if is_running else 0):
                    if data := os.read(key.fd, PIPE_BYTES):
                        key.data(data)
                    else:
                        selector.unregister(key.fileobj)


@contextlib.contextmanager
def _sweeping() -> Iterator[str]:
    """Gives a mark, and on Linux ends each new process that has it in its environment.

    A process group would miss daemons, and would keep Ctrl-C from the program.
    """
    mark, seen = uuid.uuid4().hex, _processes()
    try:
        yield mark
    finally:
        entry = f"{MARK}={mark}".encode()
        # A process may start another just before it is killed.
        while marked := [pid for pid in _processes() - seen if entry in _environment(pid)]:
            seen.update(marked)
            for pid in marked:
                with contextlib.suppress(OSError):
                    os.kill(int(pid), SIGKILL)


def _processes() -> set[str]:
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            return set(filter(str.isdecimal, os.listdir("/proc")))
    return set()


def _environment(pid: str) -> bytes:
    """/proc shows none during exec, so a running process is asked again for up to 0.1 s."""
    with contextlib.suppress(OSError):
        for _ in range(100):
            state = Path("/proc", pid, "stat").read_bytes().rpartition(b") ")[2][:1]
            if (entries := Path("/proc", pid, "environ").read_bytes()) or state not in b"RD":
                return entries
            time.sleep(0.001)
    return b""
