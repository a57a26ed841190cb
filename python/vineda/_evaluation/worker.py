"""What a worker of a pool runs."""

import contextlib
import os
import pickle
import signal
import socket
import sys
import threading
from multiprocessing.connection import Connection

import numpy as np

from vineda import _core
from vineda._evaluation.tasks import attempt


def serve(channel: socket.socket) -> None:
    """Answers a new job with whether it loaded, and each item as soon as it is done."""
    _core.set_num_threads(1)
    # Forked workers would all draw the same noise.
    np.random.seed()  # noqa: NPY002
    channel.set_inheritable(False)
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
        serve(socket.socket(fileno=descriptor))
