"""What runs in the processes of a pool.

On POSIX a fresh interpreter, the nursery, imports vineda once and forks for each worker. So it has
none of the caller's threads, and a worker starts in milliseconds. Between the two stands a keeper,
which runs no user's code and so cannot hang. It ends the worker, and all that the worker started,
when the pool closes its lifeline or dies.
"""

import contextlib
import ctypes
import os
import pickle
import shutil
import signal
import socket
import sys
import tempfile
import threading
import traceback
import uuid
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from vineda import _core
from vineda._evaluation.tasks import SCRATCH, attempt

PR_SET_CHILD_SUBREAPER = 36


def serve(channel: socket.socket) -> None:
    """Answers a new job with whether it loaded, and each item as soon as it is done."""
    _core.set_num_threads(1)
    # Forked workers would all draw the same noise.
    np.random.seed()  # noqa: NPY002
    pool = Connection(channel.detach())
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            packed, items = pool.recv()
            if packed is not None:
                loaded = attempt(pickle.loads, packed)
                pool.send(loaded._replace(value=None))
                if loaded.error is not None:
                    return
            for item in items:
                done = attempt(loaded.value, item)
                with contextlib.suppress(AttributeError, OSError, ValueError):
                    sys.stdout.flush()
                    sys.stderr.flush()
                pool.send(done)


if sys.platform == "win32":
    import subprocess

    def main(handle: int) -> None:
        """Each worker is an interpreter of its own, and its standard input is its lifeline."""
        channel = socket.socket(fileno=handle)
        channel.set_inheritable(False)
        lifeline = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        signal.signal(signal.SIGINT, signal.SIG_IGN)

        def watch() -> None:
            os.read(lifeline, 1)
            end_tree(os.getpid())

        threading.Thread(target=watch, daemon=True).start()
        serve(channel)

    def end_tree(pid: int) -> None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)

else:

    def main(descriptor: int) -> None:
        """The nursery: each message brings a new worker's channel and lifeline."""
        requests = socket.socket(fileno=descriptor)
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while descriptors := socket.recv_fds(requests, 1, 2)[1]:
            with (
                socket.socket(fileno=descriptors[0]) as channel,
                socket.socket(fileno=descriptors[1]) as lifeline,
            ):
                _fork(requests, _keep, channel, lifeline)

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

    def _work(channel: socket.socket) -> None:
        os.setpgid(0, 0)
        channel.set_inheritable(False)
        serve(channel)

    def _keep(channel: socket.socket, lifeline: socket.socket) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        if sys.platform == "linux":
            # Orphans become our children, even those that left the worker's group and session.
            ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        scratch = os.environ[SCRATCH] = f"{tempfile.gettempdir()}/vineda-{uuid.uuid4().hex}"
        worker = _fork(lifeline, _work, channel)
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
