"""The SQLite file of a study."""

import contextlib
import math
import sqlite3
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from vineda._storage.fingerprint import fingerprint
from vineda.experiments._runs import Cell, Run

APPLICATION_ID = int.from_bytes(b"VEDA")
VERSION = 1
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS cells (
    id INTEGER PRIMARY KEY, algorithm TEXT NOT NULL, problem TEXT NOT NULL, sense TEXT NOT NULL,
    optimum REAL, method TEXT NOT NULL, fingerprint TEXT NOT NULL, UNIQUE (algorithm, problem));
CREATE TABLE IF NOT EXISTS runs (
    cell INTEGER NOT NULL REFERENCES cells, run INTEGER NOT NULL, seed INTEGER NOT NULL,
    success INTEGER NOT NULL, nfev INTEGER NOT NULL, nit INTEGER NOT NULL, fun REAL,
    seconds REAL NOT NULL, stop TEXT, error TEXT, x BLOB NOT NULL, curve BLOB NOT NULL,
    PRIMARY KEY (cell, run));
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class StoredCell(NamedTuple):
    id: int
    algorithm: str
    problem: str
    sense: str
    optimum: float | None


class Store:
    """Without a path, SQLite keeps a temporary file, so memory stays flat either way."""

    def __init__(self, path: Path | None, create: bool) -> None:
        if path and not (path.parent.is_dir() if create else path.is_file()):
            raise FileNotFoundError(
                f"{path} {'needs its folder first' if create else 'is missing'}"
            )
        self._path = path
        with self._readable():
            self._db = sqlite3.connect(
                path.resolve() if path else "", timeout=60, check_same_thread=False
            )
            weakref.finalize(self, self._db.close)
            if create and not self._value("SELECT count(*) FROM sqlite_master"):
                self._db.executescript(SCHEMA)
            if self._value("PRAGMA application_id") != APPLICATION_ID:
                raise ValueError(f"{path} is not a vineda study; choose another path")
            if (version := self._value("PRAGMA user_version")) > VERSION:
                raise ValueError(
                    f"{path} has format version {version}, newer than {VERSION}; upgrade vineda"
                )

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise ValueError(f"{self._path} cannot be used as a vineda study: {error}") from error

    def _value(self, query: str, *arguments: object) -> int:
        return int(self._db.execute(query, arguments).fetchone()[0])

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """A write-ahead log makes commits cheap. Afterwards the study is one file again."""
        with self._readable():
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
            try:
                yield
            finally:
                with contextlib.suppress(sqlite3.OperationalError):  # Someone else is reading.
                    self._db.execute("PRAGMA busy_timeout = 0")
                    self._db.execute("PRAGMA journal_mode = DELETE")
                self._db.execute("PRAGMA busy_timeout = 60000")

    def register(self, cells: Sequence[Cell], retry_errors: bool) -> list[StoredCell]:
        """Adds the cells, or none of them if one has results under other settings."""
        with self._db:
            return [self._register(cell, retry_errors) for cell in cells]

    def _register(self, cell: Cell, retry_errors: bool) -> StoredCell:
        names, problem = (cell.algorithm_name, cell.problem_name), cell.problem
        digest = fingerprint(cell.method, problem, cell.study_seed)
        optimum = None if problem.optimum is None else float(problem.optimum)
        settings = (problem.sense, optimum, repr(cell.method), digest)
        self._db.execute(
            "INSERT OR IGNORE INTO cells VALUES (NULL, ?, ?, ?, ?, ?, ?)", (*names, *settings)
        )
        query = "SELECT id, fingerprint FROM cells WHERE algorithm = ? AND problem = ?"
        key, stored_digest = self._db.execute(query, names).fetchone()
        if stored_digest != digest:
            if self._value("SELECT count(*) FROM runs WHERE cell = ? AND error IS NULL", key):
                raise ValueError(
                    f"{self._path} has runs of {names[0]!r} on {names[1]!r} with other settings: "
                    "the algorithm, the problem, its function or the seed has changed. "
                    "Give the changed one a new name, or use a new path"
                )
            update = (
                "UPDATE cells SET (sense, optimum, method, fingerprint) = (?, ?, ?, ?) WHERE id = ?"
            )
            self._db.execute(update, (*settings, key))
        if retry_errors or stored_digest != digest:
            self._db.execute("DELETE FROM runs WHERE cell = ? AND error IS NOT NULL", (key,))
        return StoredCell(key, *names, problem.sense, optimum)

    def cells(self) -> list[StoredCell]:
        with self._readable():
            rows = self._db.execute(
                "SELECT id, algorithm, problem, sense, optimum FROM cells ORDER BY id"
            )
            return [StoredCell(*row) for row in rows]

    def add(self, cell: int, runs: Sequence[Run]) -> None:
        with self._db:
            query = f"INSERT OR IGNORE INTO runs VALUES (?{', ?' * len(Run._fields)})"
            self._db.executemany(query, [(cell, *run) for run in runs])

    def counts(self, cell: int, runs: int) -> tuple[int, int]:
        """How many of the first ``runs`` are done, and how many of those failed."""
        query = "SELECT count(*), total(NOT success) FROM runs WHERE cell = ? AND run < ?"
        done, failed = self._db.execute(query, (cell, runs)).fetchone()
        return done, int(failed)

    def missing(self, cell: int, runs: int) -> Iterator[int]:
        query = "SELECT count(*) FROM runs WHERE cell = ? AND run = ?"
        return (run for run in range(runs) if not self._value(query, cell, run))

    def runs(self, cell: int, runs: int) -> Iterator[Run]:
        with self._readable():
            query = (
                f"SELECT {', '.join(Run._fields)} FROM runs WHERE cell = ? AND run < ? ORDER BY run"
            )
            for run in map(Run._make, self._db.execute(query, (cell, runs))):
                # SQLite stores NaN as NULL.
                yield run._replace(
                    success=bool(run.success), fun=math.nan if run.fun is None else run.fun
                )
