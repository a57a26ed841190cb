"""Two ways to store finished runs, in which the next runs do not wait for the disk."""

import threading
import time
from collections.abc import Sequence
from typing import TypeAlias

from vineda.experiments._inbox import Inbox
from vineda.experiments._runs import Run
from vineda.experiments._store import PATIENCE_SECONDS, Store, StoredCell

# A run with its cell, and with references if they were wanted.
Finished: TypeAlias = tuple[StoredCell, Run, str | None]
# With this many runs waiting, the study waits too, so memory stays flat.
MOST_WAITING = 20_000
# After a commit, runs go to the inbox for this many times as long, so commits take 5% of the time.
PAUSE = 20


class InlineCommitter:
    """For runs in this process. The next one may kill it, so each is in the file before that."""

    def __init__(self, store: Store) -> None:
        self._store, self._committed = store, time.perf_counter()
        self._inbox: Inbox | None = None

    def add(self, runs: Sequence[Finished]) -> None:
        store = self._store
        is_early = time.perf_counter() < self._committed + PAUSE * store.commit_seconds
        if is_early and self._inbox and self._inbox.put([(c.id, run, w) for c, run, w in runs]):
            return
        with store.writing():
            store.add(runs)
            row = store.new_inbox() if store.path and (is_early or self._inbox) else None
        if store.location and row is not None:
            self._inbox = self._inbox or Inbox(store.location, PATIENCE_SECONDS)
            self._inbox.take(row)
        self._committed = time.perf_counter()

    def close(self) -> None:
        if self._inbox:
            self._inbox.close()
            self._store.add([])


class ThreadCommitter:
    """For runs on workers. A commit starts when the last one ends, with all that came since."""

    def __init__(self, store: Store) -> None:
        self._store, self._changed = store, threading.Condition()
        self._waiting: list[Finished] = []
        self._error: BaseException | None = None
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, name="vineda commits")
        self._thread.start()

    def add(self, runs: Sequence[Finished]) -> None:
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
                self._store.add(runs)
            except BaseException as error:
                with self._changed:
                    self._error = error
                    self._changed.notify_all()
