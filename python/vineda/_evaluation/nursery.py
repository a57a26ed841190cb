"""The process that starts a pool's workers on POSIX.

It is a fresh interpreter, so it has none of the caller's threads. On Linux it imports vineda once
and forks for each worker, which then starts in milliseconds. On macOS a fork is unsafe once NumPy
is loaded. So this file imports only the standard library, and each worker is a new interpreter.

Between the nursery and a worker stands a keeper, which runs no user's code and so cannot hang. It
ends the worker, and all that the worker started, when the pool closes its lifeline or dies.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import traceback
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path

assert sys.platform != "win32"

PR_SET_CHILD_SUBREAPER = 36


def main(descriptor: str, scratch_name: str, *interpreter: str) -> None:
    """Each message brings a new worker's channel and lifeline.

    A worker runs the command ``interpreter``, or without one goes on from the fork.
    """
    serve: Callable[[socket.socket], None] = partial(_execute, interpreter)
    if not interpreter:
        from vineda._evaluation.worker import serve
    requests = socket.socket(fileno=int(descriptor))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while descriptors := socket.recv_fds(requests, 1, 2)[1]:
        with (
            socket.socket(fileno=descriptors[0]) as channel,
            socket.socket(fileno=descriptors[1]) as lifeline,
        ):
            if interpreter:
                requests.sendall(b"+")
            _fork(requests, partial(_keep, serve, scratch_name), channel, lifeline)


def _fork(unused: socket.socket, function: Callable[..., None], *sockets: socket.socket) -> int:
    if pid := os.fork():
        return pid
    try:
        unused.close()
        function(*sockets)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _execute(interpreter: tuple[str, ...], channel: socket.socket) -> None:
    channel.set_inheritable(True)
    os.execv(interpreter[0], [*interpreter, str(channel.fileno())])


def _work(serve: Callable[[socket.socket], None], channel: socket.socket) -> None:
    os.setpgid(0, 0)
    serve(channel)


def _keep(
    serve: Callable[[socket.socket], None],
    scratch_name: str,
    channel: socket.socket,
    lifeline: socket.socket,
) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if sys.platform == "linux":
        # Orphans become our children, even those that left the worker's group and session.
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    scratch = os.environ[scratch_name] = f"{tempfile.gettempdir()}/vineda-{uuid.uuid4().hex}"
    worker = _fork(lifeline, partial(_work, serve), channel)
    channel.close()

    def watch() -> None:
        with contextlib.suppress(OSError):
            lifeline.recv(1)
        _kill(worker)

    threading.Thread(target=watch, daemon=True).start()
    while (ended := os.wait())[0] != worker:
        pass
    _kill(-worker)
    with contextlib.suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for child in _children():
                    _kill(child)
                os.wait()
    shutil.rmtree(scratch, ignore_errors=True)
    with contextlib.suppress(OSError):
        lifeline.sendall(b"%d" % os.waitstatus_to_exitcode(ended[1]))


def _kill(pid: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, signal.SIGKILL)


def _children() -> list[int]:
    children = []
    for stat in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):
            if int((stat / "stat").read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                children.append(int(stat.name))
    return children
