"""Stores finished runs on a thread, so that workers need not wait for the disk."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

# With these many runs waiting, the study waits too, so memory stays flat.
MOST_WAITING = 20_000


class Committer:
    """Each commit starts as soon as the last one ends, and takes all that has finished since."""

    def __init__(self, commit: Callable[[list[Any]], None]) -> None:
        self._commit, self._changed = commit, threading.Condition()
        self._waiting: list[Any] = []
        self._error: BaseException | None = None
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, name="vineda commits")
        self._thread.start()

    def add(self, runs: Sequence[Any]) -> None:
        """Raises what an earlier commit raised."""
        with self._changed:
            self._waiting.extend(runs)
            self._changed.notify_all()
            self._changed.wait_for(lambda: len(self._waiting) < MOST_WAITING or self._error)
        if self._error:
            raise self._error

    def close(self) -> None:
        """Returns once every run is stored."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self._thread.join()
        if self._error:
            raise self._error

    def _work(self) -> None:
        while not self._error:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                runs, self._waiting = self._waiting, []
                self._changed.notify_all()
            if not runs:
                return
            try:
                self._commit(runs)
            except BaseException as error:
                with self._changed:
                    self._error = error
                    self._changed.notify_all()
