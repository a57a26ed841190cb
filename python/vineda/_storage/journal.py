"""A JSON file that is kept up to date by appending, and that two writers cannot both change.

The file holds a snapshot, and ``<path>.journal`` the records since, one to a line. Each line names
the snapshot that it follows, so a journal that a crash has left behind does no harm.
"""

import json
import os
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from vineda._storage.documents import Content, Format, naming
from vineda._storage.lock import locked


class JournaledFile:
    def __init__(self, path: Path, kind: Format) -> None:
        # A change of folder must not move it, and a rename must not replace a symbolic link.
        self.path, self._kind = Path(os.path.realpath(path)), kind
        self._journal = self.path.with_name(f"{self.path.name}.journal")
        # The snapshot's stamp, the records since, and what the files were like after the last use.
        self._stamp, self._count = "", 0
        self._seen: tuple[bytes, int, int] | None = None
        self._is_held = False

    @property
    def sizes(self) -> tuple[int, int]:
        """The bytes of the snapshot and of the journal."""
        return self._seen[1:] if self._seen else (0, 0)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Locks the file, unless that has been done."""
        if self._is_held:
            yield
            return
        with locked(self.path):
            self._is_held = True
            try:
                yield
            finally:
                self._is_held = False

    def check_unchanged(self) -> None:
        if (now := self._looks()) not in (None, self._seen):
            raise ValueError(
                f"checkpoint {self.path} has moved on: another run has saved to it. "
                "Open it again to go on from there, or choose another path"
            )
        self._seen = now

    def read(self) -> tuple[int, Content, list[Any]]:
        """The version, the snapshot and its records. Version 2 had plain lines as records."""
        version, content = self._kind.read(self.path)
        self._stamp, self._seen, records = str(content.get("stamp")), self._looks(), list[Any]()
        for line in self._journal.read_bytes().splitlines() if self._journal.is_file() else ():
            # A line may have been cut short.
            with suppress(ValueError, TypeError, RecursionError):
                if version < 3:
                    records.append(json.loads(line))
                    continue
                checksum, _, text = line.partition(b" ")
                stamp, number, record = json.loads(text)
                if int(checksum, 16) == zlib.crc32(text) and stamp == self._stamp:
                    records.append(record if number == len(records) else None)
        if version >= 3 and None in records:
            raise ValueError(f"{self._journal} is damaged; move it away to go on without it")
        self._count = len(records)
        return version, content, records

    def rewrite(self, content: Content) -> None:
        stamp = uuid.uuid4().hex
        self._kind.write(self.path, {**content, "stamp": stamp})
        self._journal.unlink(missing_ok=True)
        self._stamp, self._count, self._seen = stamp, 0, self._looks()

    def append(self, records: list[Any], is_durable: bool) -> None:
        """A record outlives the process in any case, and a power cut if it ``is_durable``."""
        numbered = enumerate(records, self._count)
        texts = [
            json.dumps([self._stamp, *pair], separators=(",", ":")).encode() for pair in numbered
        ]
        try:
            with naming(self._journal), self._journal.open("ab") as file:
                file.write(b"".join(b"\n%08x %b" % (zlib.crc32(text), text) for text in texts))
                file.flush()
                if is_durable:
                    os.fsync(file.fileno())
            self._count += len(records)
        finally:
            self._seen = self._looks()

    def _looks(self) -> tuple[bytes, int, int] | None:
        """The file's first bytes hold its checksum."""
        try:
            with self.path.open("rb") as file:
                head, size = file.read(256), os.fstat(file.fileno()).st_size
        except FileNotFoundError:
            return None
        return head, size, self._journal.stat().st_size if self._journal.is_file() else 0
