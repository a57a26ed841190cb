"""The SQLite file of a study.

It keeps SQLite's default journal. A write-ahead log would commit faster, but it holds finished runs
in a second file, and needs shared memory that a network file system does not have.
"""

import contextlib
import math
import os
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vineda.experiments._runs import Run

APPLICATION_ID = int.from_bytes(b"VEDA")
VERSION = 2
# What makes each version from the one before. A reader takes columns that a file lacks for NULL.
MIGRATIONS = (
    f"""CREATE TABLE cells (
        id INTEGER PRIMARY KEY, algorithm TEXT NOT NULL, problem TEXT NOT NULL, sense TEXT NOT NULL,
        optimum REAL, method TEXT NOT NULL, fingerprint TEXT NOT NULL, UNIQUE (algorithm, problem));
    CREATE TABLE runs (
        cell INTEGER NOT NULL REFERENCES cells, run INTEGER NOT NULL, seed INTEGER NOT NULL,
        success INTEGER NOT NULL, nfev INTEGER NOT NULL, nit INTEGER NOT NULL, fun REAL,
        seconds REAL NOT NULL, stop TEXT, error TEXT, x BLOB NOT NULL, curve BLOB NOT NULL,
        PRIMARY KEY (cell, run));
    PRAGMA application_id = {APPLICATION_ID}""",
    """ALTER TABLE cells ADD vineda TEXT; ALTER TABLE cells ADD recipe TEXT;
    ALTER TABLE cells ADD witnesses TEXT;
    ALTER TABLE runs ADD params TEXT; ALTER TABLE runs ADD nfail INTEGER""",
)
PATH_FAULTS = ("CANTOPEN", "READONLY", "IOERR", "FULL", "BUSY", "LOCKED", "PERM")
PAGE_ROWS = 1000


class StudyPathError(OSError, ValueError):
    """A study's file cannot be read or written. Programs catch it as either kind."""


class StoredCell(NamedTuple):
    """``recipe`` and ``witnesses`` are JSON. Version 1 had only the ``fingerprint``."""

    id: int
    algorithm: str
    problem: str
    sense: str
    optimum: float | None
    method: str
    fingerprint: str
    vineda: str | None
    recipe: str | None
    witnesses: str | None


class Store:
    """Without a path, SQLite keeps a temporary file, so memory stays flat either way."""

    def __init__(self, path: Path | None, create: bool) -> None:
        if path and not (path.parent.is_dir() if create else path.is_file()):
            raise FileNotFoundError(
                f"{path} {'needs its folder first' if create else 'is missing'}"
            )
        self.path = path
        self.is_read_only = bool(path and path.exists() and not _is_writable(path.resolve()))
        with self._usable():
            self._db = sqlite3.connect(
                self._source(), timeout=60, check_same_thread=False, isolation_level=None
            )
            weakref.finalize(self, self._db.close)
        if create and not self._value("SELECT count(*) FROM sqlite_master"):
            with self._writing():
                pass
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise ValueError(f"{path} is not a vineda study; choose another path")
        if (version := self._value("PRAGMA user_version")) > VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than {VERSION}; upgrade vineda"
            )

    def check_writable(self) -> None:
        if self.is_read_only:
            raise StudyPathError(f"{self.path} or its folder is read-only; copy it to add runs")

    def cells(self) -> list[StoredCell]:
        query = f"SELECT {self._columns('cells', StoredCell._fields)} FROM cells ORDER BY id"
        return [StoredCell(*row) for row in self._rows(query)]

    def register(self, cells: Sequence[tuple[StoredCell | None, StoredCell]]) -> list[StoredCell]:
        """Puts each second cell in the place of the first. Errors under other settings go."""
        if all(old == new for old, new in cells):
            return [new for _, new in cells]
        with self._writing():
            present = {cell[1:3]: cell for cell in self.cells()}
            return [self._register(old, new, present.get(new[1:3])) for old, new in cells]

    def drop_errors(self, cell: StoredCell) -> None:
        if self._value("SELECT count(error) FROM runs WHERE cell = ?", cell.id):
            with self._writing():
                self._db.execute("DELETE FROM runs WHERE cell = ? AND error NOT NULL", (cell.id,))

    def add(self, runs: Sequence[tuple[StoredCell, Run, str | None]]) -> None:
        """Stores runs. A cell keeps the first witnesses that one of its runs brings."""
        insert = f"INSERT OR IGNORE INTO runs VALUES (?{', ?' * len(Run._fields)})"
        witness = "UPDATE cells SET witnesses = ? WHERE id = ? AND witnesses IS NULL"
        with self._writing():
            for cell in {cell.id: cell for cell, _, _ in runs}.values():
                if self._value("SELECT recipe FROM cells WHERE id = ?", cell.id) != cell.recipe:
                    raise self._taken(cell)
            self._db.executemany(insert, [(cell.id, *run) for cell, run, _ in runs])
            self._db.executemany(witness, [(text, cell.id) for cell, _, text in runs if text])

    def counts(self, cell: int, runs: int) -> tuple[int, int]:
        """How many of the first ``runs`` are done, and how many of those failed."""
        query = "SELECT count(*), total(NOT success) FROM runs WHERE cell = ? AND run < ?"
        done, failed = self._rows(query, cell, runs)[0]
        return done, int(failed)

    def has_results(self, cell: int) -> bool:
        return bool(self._rows("SELECT 1 FROM runs WHERE cell = ? AND error IS NULL LIMIT 1", cell))

    def missing(self, cell: int, runs: int) -> Iterator[int]:
        query = "SELECT run FROM runs WHERE cell = ? AND run BETWEEN ? AND ?"
        for first in range(0, runs, PAGE_ROWS):
            page = range(first, min(first + PAGE_ROWS, runs))
            done = {run for (run,) in self._rows(query, cell, first, page[-1])}
            yield from (run for run in page if run not in done)

    def runs(self, cell: int, runs: int = 2**62) -> Iterator[Run]:
        """Page by page, since a reader locks out the writer."""
        query = (
            f"SELECT {self._columns('runs', Run._fields)} FROM runs "
            f"WHERE cell = ? AND run > ? AND run < ? ORDER BY run LIMIT {PAGE_ROWS}"
        )
        last = -1
        while page := self._rows(query, cell, last, runs):
            for run in map(Run._make, page):
                # SQLite stores NaN as NULL.
                yield run._replace(
                    success=bool(run.success), fun=math.nan if run.fun is None else run.fun
                )
            last = page[-1][0]

    def _source(self) -> Path | str:
        """SQLite must write to recover a killed writer's file. If it may not, it gets a copy."""
        if self.path is None:
            return ""
        path = self.path.resolve()
        if not (self.is_read_only and path.is_file()):
            return path
        logs = [log for end in ("-journal", "-wal") if (log := Path(f"{path}{end}")).exists()]
        with path.open("rb") as file:
            if not logs and file.read(19)[18:] != b"\2":  # The header's mark of a write-ahead log.
                return path
        folder = Path(tempfile.mkdtemp(prefix="vineda-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        for original in (path, *logs):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(original, folder / original.name)
        return folder / path.name

    @contextlib.contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            kind = StudyPathError if name.startswith(PATH_FAULTS) else ValueError
            raise kind(f"{self.path} cannot be used as a vineda study: {error}") from error

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """One transaction, which first brings the file up to date."""
        self.check_writable()
        with self._usable(), self._db:
            if self._value("PRAGMA journal_mode") == "wal":
                self._db.execute("PRAGMA journal_mode = DELETE")
            self._db.execute("BEGIN IMMEDIATE")
            if (version := self._value("PRAGMA user_version")) < VERSION:
                for statement in ";".join(MIGRATIONS[version:]).split(";"):
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {VERSION}")
            yield

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        with self._usable():
            return self._db.execute(query, arguments).fetchall()

    def _value(self, query: str, *arguments: object) -> Any:
        return self._rows(query, *arguments)[0][0]

    def _columns(self, table: str, names: Sequence[str]) -> str:
        present = {row[1] for row in self._rows(f"PRAGMA table_info({table})")}
        return ", ".join(name if name in present else "NULL" for name in names)

    def _register(self, old: StoredCell | None, new: StoredCell, now: StoredCell | None) -> Any:
        if now and now.recipe == new.recipe and (old is None or old.recipe != now.recipe):
            return now  # Another process has made the same call.
        if (now and now.recipe) != (old and old.recipe):
            raise self._taken(new)
        if now and now.recipe != new.recipe and not self.has_results(now.id):
            self._db.execute("DELETE FROM runs WHERE cell = ?", (now.id,))
        query = f"REPLACE INTO cells VALUES (?{', ?' * (len(new) - 1)})"
        return new._replace(id=self._db.execute(query, (now and now.id, *new[1:])).lastrowid or 0)

    def _taken(self, cell: StoredCell) -> ValueError:
        return ValueError(
            f"another process is running {cell.algorithm!r} on {cell.problem!r} in {self.path} "
            "with other settings. Give one of them a new name, or use a new path"
        )


def _is_writable(path: Path) -> bool:
    return os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
