"""Starts and ends worker processes. `nursery` and `worker` are the other side."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from vineda._evaluation.tasks import SCRATCH

BOOT = (
    "import json, sys; words = sys.argv[2:]; sys.path[:], sys.argv[:] = json.loads(sys.argv[1]); "
)
WORKER = "from vineda._evaluation.worker import main; main(int(words[0]))"
# Loaded by its path, because importing the package would load NumPy.
NURSERY = (
    "import importlib.util as u; spec = u.spec_from_file_location('vineda_nursery', words[0]); "
    "module = u.module_from_spec(spec); spec.loader.exec_module(module); module.main(*words[1:])"
)
FORKS_WORKERS = sys.platform != "darwin"
# A process that is stuck in the kernel, say on a lost network drive, cannot be ended.
PATIENCE_SECONDS = 10


class Process(NamedTuple):
    """``end()`` kills it with all that it started, and returns its exit status if that is known."""

    channel: "Connection[Any, Any]"
    end: Callable[[], int | None]


def _interpreter(code: str, *words: object) -> list[str]:
    settings = json.dumps([list(map(str, sys.path)), list(map(str, sys.argv))])
    return [sys.executable, "-P", "-c", BOOT + code, settings, *map(str, words)]


if sys.platform == "win32":

    class Launcher:
        def __init__(self, env: dict[str, str]) -> None:
            self._env = env

        def start(self) -> Process:
            from vineda._evaluation.worker import end_tree

            ours, theirs = socket.socketpair()
            with theirs:
                theirs.set_inheritable(True)
                handles = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [theirs.fileno()]})
                process = subprocess.Popen(
                    _interpreter(WORKER, theirs.fileno()),
                    env=os.environ | self._env,
                    stdin=subprocess.PIPE,
                    startupinfo=handles,
                )

            def end() -> int | None:
                end_tree(process.pid)
                process.communicate()
                return process.returncode

            return Process(Connection(ours.detach()), end)

        def close(self) -> None:
            pass

else:

    class Launcher:
        def __init__(self, env: dict[str, str]) -> None:
            self._requests, theirs = _pair()
            path = Path(__file__).with_name("nursery.py")
            worker = [] if FORKS_WORKERS else _interpreter(WORKER)
            with theirs:
                # In a session of its own, it gets no Ctrl-C. The pool answers that for all.
                self._nursery = subprocess.Popen(
                    _interpreter(NURSERY, path, theirs.fileno(), SCRATCH, *worker),
                    env=os.environ | env,
                    pass_fds=[theirs.fileno()],
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                )

        def start(self) -> Process:
            (channel, their_channel), (lifeline, their_lifeline) = _pair(), _pair()
            with their_channel, their_lifeline:
                descriptors = [their_channel.fileno(), their_lifeline.fileno()]
                socket.send_fds(self._requests, [b"+"], descriptors)
                if not FORKS_WORKERS:
                    # macOS may drop a descriptor that is closed in transit (CPython's bpo-14669).
                    self._requests.recv(1)

            def end() -> int | None:
                with lifeline, contextlib.suppress(OSError, ValueError):
                    with contextlib.suppress(OSError):
                        lifeline.shutdown(socket.SHUT_WR)
                    lifeline.settimeout(PATIENCE_SECONDS)
                    return int(lifeline.recv(16))
                return None

            return Process(Connection(channel.detach()), end)

        def close(self) -> None:
            self._requests.close()
            self._nursery.kill()
            self._nursery.wait()

    def _pair() -> tuple[socket.socket, socket.socket]:
        first, second = socket.socketpair()
        # A caller's socket.setdefaulttimeout must not reach them.
        first.setblocking(True)
        second.setblocking(True)
        return first, second
