"""A place in a study's file for finished runs that do not wait for the disk.

An insert must be synced, since a power cut in the middle could break the tables. Overwriting a blob
of fixed size moves no page, so it needs no journal and no sync. It outlasts the process at once,
and a checksum shows what a power cut has torn. The next transaction moves the runs to their table.
"""

import json
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

SIZE = 2**18
# An entry's length and CRC-32. Its JSON follows, with each blob as {"hex": ...}.
HEADER = struct.Struct("<II")


def entries(data: bytes) -> Iterator[Any]:
    start = 0
    while start + HEADER.size <= len(data):
        length, checksum = HEADER.unpack_from(data, start)
        text = data[start + HEADER.size : start + HEADER.size + length]
        if not length or zlib.crc32(text) != checksum:
            return
        yield json.loads(text, object_hook=lambda blob: bytes.fromhex(blob["hex"]))
        start += HEADER.size + length


class Inbox:
    """Writes to one row of the table ``inbox``, through a connection of its own."""

    def __init__(self, path: Path, patience: float) -> None:
        self._db = sqlite3.connect(path, patience, isolation_level=None)
        self._db.execute("PRAGMA synchronous = OFF")
        self._db.execute("PRAGMA journal_mode = OFF")
        self._row, self._used = 0, SIZE

    def take(self, row: int) -> None:
        self._row, self._used = row, 0

    def put(self, items: Sequence[Any]) -> bool:
        """False if there is no room, or if another process has emptied the inbox."""
        texts = [json.dumps(item, default=lambda b: {"hex": b.hex()}).encode() for item in items]
        data = b"".join(HEADER.pack(len(text), zlib.crc32(text)) + text for text in texts)
        if self._used + len(data) > SIZE:
            return False
        try:
            # An explicit commit reports its failure, which closing a blob does not.
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                with self._db.blobopen("inbox", "data", self._row) as blob:
                    blob.seek(self._used)
                    blob.write(data)
        except sqlite3.OperationalError:
            return False
        self._used += len(data)
        return True

    def close(self) -> None:
        self._db.close()
