"""The SQLite file of a study.

It keeps SQLite's default journal. A write-ahead log would commit faster, but it holds finished runs
in a second file, and needs shared memory that a network file system does not have.
"""

import contextlib
import json
import math
import secrets
import shutil
import sqlite3
import tempfile
import time
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vineda.experiments import _inbox, _read_only
from vineda.experiments._runs import Run

APPLICATION_ID = int.from_bytes(b"VEDA")
VERSION = 3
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
    """ALTER TABLE cells ADD labels TEXT; ALTER TABLE runs ADD gains BLOB;
    ALTER TABLE runs ADD figures TEXT; ALTER TABLE runs ADD build TEXT;
    ALTER TABLE runs ADD trail BLOB;
    CREATE TABLE inbox (id INTEGER PRIMARY KEY, data BLOB NOT NULL)""",
)
PATH_FAULTS = ("CANTOPEN", "READONLY", "IOERR", "FULL", "BUSY", "LOCKED", "PERM")
PAGE_ROWS = 1000
PATIENCE_SECONDS = 60
RUN_VALUES = f"VALUES (?{', ?' * len(Run._fields)})"


class StudyPathError(OSError, ValueError):
    """A study's file cannot be read or written. Programs catch it as either kind."""


class StoredCell(NamedTuple):
    """``recipe``, ``witnesses`` and ``labels`` are JSON. Version 1 had only the ``fingerprint``.
    ``witnesses`` is the file's name for the cell's `References`.

    ``labels`` may hold the problem's ``group``, ``instance``, ``suite`` and ``function``, a sweep's
    ``settings``, and in a shard the number of ``runs`` that the whole study has.
    """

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
    labels: str | None

    def label(self, name: str, default: Any = None) -> Any:
        return json.loads(self.labels or "{}").get(name, default)

    @property
    def problem_settings(self) -> dict[str, Any] | None:
        return json.loads(self.recipe)["problem"] if self.recipe else None


class Store:
    """Without a path, SQLite keeps a temporary file, so memory stays flat either way."""

    def __init__(self, path: Path | None, create: bool) -> None:
        if path and not (path.parent.is_dir() if create else path.is_file()):
            raise FileNotFoundError(
                f"{path} {'needs its folder first' if create else 'is missing'}"
            )
        self.path, self.location = path, path and path.resolve()
        # How long the last transaction took.
        self.commit_seconds = 0.0
        self.is_read_only = bool(
            path and path.exists() and not _read_only.is_writable(path.resolve())
        )
        with self._usable():
            self._connect(self._source())
        # The first transaction makes the tables.
        self._is_blank = create and not self._value("SELECT count(*) FROM sqlite_master")
        if self._is_blank:
            return
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise ValueError(f"{path} is not a vineda study; choose another path")
        if (version := self._value("PRAGMA user_version")) > VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than {VERSION}; upgrade vineda"
            )
        if unfiled := self._unfiled():
            if create and not self.is_read_only:
                self.add([])
            else:
                self._show(unfiled)

    def check_writable(self) -> None:
        if self.is_read_only:
            raise StudyPathError(f"{self.path} or its folder is read-only; copy it to add runs")

    def cells(self) -> list[StoredCell]:
        if self._is_blank:
            return []
        query = f"SELECT {self._columns('cells', StoredCell._fields)} FROM cells ORDER BY id"
        return [StoredCell(*row) for row in self._rows(query)]

    def register(self, cells: Sequence[tuple[StoredCell | None, StoredCell]]) -> list[StoredCell]:
        """Puts each second cell in the place of the first. Errors under other settings go."""
        if all(old == new for old, new in cells):
            return [new for _, new in cells]
        with self.writing():
            present = {cell[1:3]: cell for cell in self.cells()}
            return [self._register(old, new, present.get(new[1:3])) for old, new in cells]

    def set_build(self, cells: Sequence[StoredCell], build: str) -> None:
        with self.writing():
            query = "UPDATE runs SET build = ? WHERE cell = ?"
            self._db.executemany(query, [(build, cell.id) for cell in cells])

    def lacks_figures(self, cell: int) -> bool:
        figures = self._columns("runs", ["figures"])
        query = f"SELECT 1 FROM runs WHERE cell = ? AND error IS NULL AND {figures} IS NULL LIMIT 1"
        return bool(self._rows(query, cell))

    def drop_errors(self, cell: StoredCell, run: int | None = None) -> None:
        span = (0, 2**62) if run is None else (run, run)
        errors = "FROM runs WHERE cell = ? AND run BETWEEN ? AND ? AND error NOT NULL"
        if self._value(f"SELECT count(*) {errors}", cell.id, *span):
            with self.writing():
                self._db.execute(f"DELETE {errors}", (cell.id, *span))

    def add(self, runs: Sequence[tuple[StoredCell, Run, str | None]]) -> None:
        """Stores runs. A cell keeps the first references that one of its runs brings."""
        with self.writing():
            for cell in {cell.id: cell for cell, _, _ in runs}.values():
                if self._value("SELECT recipe FROM cells WHERE id = ?", cell.id) != cell.recipe:
                    raise self._taken(cell)
            self._insert([(cell.id, run, text) for cell, run, text in runs])

    def new_inbox(self) -> int:
        """An empty row of the inbox, which lasts until any process begins a transaction."""
        row = secrets.randbits(62)
        with self.writing():
            self._db.execute("INSERT INTO inbox VALUES (?, zeroblob(?))", (row, _inbox.SIZE))
        return row

    def counts(self, cell: int, runs: int) -> tuple[int, int]:
        """How many of the first ``runs`` are done, and how many of those failed."""
        query = "SELECT count(*), total(NOT success) FROM runs WHERE cell = ? AND run < ?"
        done, failed = self._rows(query, cell, runs)[0]
        return done, int(failed)

    def has_results(self, cell: int) -> bool:
        return bool(self._rows("SELECT 1 FROM runs WHERE cell = ? AND error IS NULL LIMIT 1", cell))

    def numbers(self, cell: int) -> range | NDArray[np.int64]:
        """The numbers of a cell's runs, in order. Without gaps they take no memory."""
        count, last = self._rows("SELECT count(*), max(run) FROM runs WHERE cell = ?", cell)[0]
        if count == 0 or count == last + 1:
            return range(count)
        rows = self._rows("SELECT run FROM runs WHERE cell = ? ORDER BY run", cell)
        return np.array(rows).ravel()

    def runs(self, cell: int, runs: int = 2**62, first: int = 0) -> Iterator[Run]:
        """Page by page, since a reader locks out the writer."""
        query = (
            f"SELECT {self._columns('runs', Run._fields)} FROM runs "
            f"WHERE cell = ? AND run > ? AND run < ? ORDER BY run LIMIT {PAGE_ROWS}"
        )
        last = first - 1
        while page := self._rows(query, cell, last, runs):
            for run in map(Run._make, page):
                # SQLite stores NaN as NULL.
                yield run._replace(
                    success=bool(run.success), fun=math.nan if run.fun is None else run.fun
                )
            last = page[-1][0]

    def _connect(self, source: Path | str) -> None:
        is_uri = isinstance(source, str) and bool(source)
        self._db = sqlite3.connect(
            source, PATIENCE_SECONDS, check_same_thread=False, isolation_level=None, uri=is_uri
        )
        weakref.finalize(self, self._db.close)

    def _source(self) -> Path | str:
        if (path := self.location) is None:
            return ""
        if not (self.is_read_only and path.is_file()):
            return path
        return _read_only.address(path) or self._copy()

    def _copy(self) -> Path:
        assert self.location
        folder = Path(tempfile.mkdtemp(prefix="vineda-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return _read_only.locked_copy(self.location, folder, PATIENCE_SECONDS)

    @contextlib.contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            kind = StudyPathError if name.startswith(PATH_FAULTS) else ValueError
            raise kind(f"{self.path} cannot be used as a vineda study: {error}") from error

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """One transaction, which first brings the file up to date. An inner one joins it."""
        self.check_writable()
        if self._db.in_transaction:
            yield
            return
        started = time.perf_counter()
        with self._usable(), self._db:
            if self._value("PRAGMA journal_mode") == "wal":
                self._db.execute("PRAGMA journal_mode = DELETE")
            if self._is_blank and self.path:
                # The file shrinks again when the inbox goes. Only its first write can ask for that.
                self._db.execute("BEGIN")
                self._db.execute("PRAGMA auto_vacuum = FULL")
            else:
                self._db.execute("BEGIN IMMEDIATE")
            self._is_blank = False
            if (version := self._value("PRAGMA user_version")) < VERSION:
                for statement in ";".join(MIGRATIONS[version:]).split(";"):
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {VERSION}")
            self._insert(self._unfiled())
            self._db.execute("DELETE FROM inbox")
            yield
        self.commit_seconds = time.perf_counter() - started

    def _insert(self, runs: Sequence[tuple[int, Any, str | None]]) -> None:
        witness = "UPDATE cells SET witnesses = ? WHERE id = ? AND witnesses IS NULL"
        rows = [(cell, *run) for cell, run, _ in runs]
        self._db.executemany(f"INSERT OR IGNORE INTO runs {RUN_VALUES}", rows)
        self._db.executemany(witness, [(text, cell) for cell, _, text in runs if text])

    def _unfiled(self) -> list[Any]:
        if self._value("PRAGMA user_version") < 3:
            return []
        blobs = self._rows("SELECT data FROM inbox")
        return [entry for (data,) in blobs for entry in _inbox.entries(data)]

    def _show(self, unfiled: list[Any]) -> None:
        """For a reader, a temporary view with the inbox's runs hides the table of its name."""
        with self._usable():
            self._db.execute("CREATE TEMP TABLE unfiled AS SELECT * FROM main.runs WHERE 0")
            rows = {(cell, run[0]): (cell, *run) for cell, run, _ in unfiled}
            self._db.executemany(f"INSERT INTO unfiled {RUN_VALUES}", rows.values())
            self._db.execute(
                "CREATE TEMP VIEW runs AS SELECT * FROM main.runs UNION ALL "
                "SELECT * FROM unfiled AS u WHERE NOT EXISTS "
                "(SELECT 1 FROM main.runs WHERE cell = u.cell AND run = u.run)"
            )

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        with self._usable():
            try:
                return self._db.execute(query, arguments).fetchall()
            except sqlite3.OperationalError as error:
                # SQLite must write to recover a killed writer's file, so it gets a copy.
                if not (self.is_read_only and error.sqlite_errorname.startswith("SQLITE_READONLY")):
                    raise
            self._db.close()
            self._connect(self._copy())
            if unfiled := self._unfiled():
                self._show(unfiled)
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
