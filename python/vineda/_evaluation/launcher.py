"""Starts and ends worker processes. `worker` is the other side."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

BOOT = (
    "import json, sys; sys.path[:], sys.argv[:], descriptor = json.loads(sys.argv[1]); "
    "from vineda._evaluation.worker import main; main(descriptor)"
)
# A process that is stuck in the kernel, say on a lost network drive, cannot be ended.
PATIENCE_SECONDS = 10


class Process(NamedTuple):
    """``end()`` kills it with all that it started, and returns its exit status if that is known."""

    channel: "Connection[Any, Any]"
    end: Callable[[], int | None]


def _interpreter(descriptor: int, env: dict[str, str], **options: Any) -> "subprocess.Popen[bytes]":
    settings = json.dumps([list(map(str, sys.path)), list(map(str, sys.argv)), descriptor])
    command = [sys.executable, "-P", "-c", BOOT, settings]
    return subprocess.Popen(command, env=os.environ | env, **options)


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
                process = _interpreter(
                    theirs.fileno(), self._env, stdin=subprocess.PIPE, startupinfo=handles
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
            with theirs:
                # In a session of its own, it gets no Ctrl-C. The pool answers that for all.
                self._nursery = _interpreter(
                    theirs.fileno(),
                    env,
                    pass_fds=[theirs.fileno()],
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                )

        def start(self) -> Process:
            (channel, their_channel), (lifeline, their_lifeline) = _pair(), _pair()
            with their_channel, their_lifeline:
                descriptors = [their_channel.fileno(), their_lifeline.fileno()]
                socket.send_fds(self._requests, [b"+"], descriptors)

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
