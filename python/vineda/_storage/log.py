"""The CSV file of a run's evaluations."""

import csv
import io
import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from vineda._storage import spreadsheet
from vineda._storage.documents import replacing


class Log:
    """Adds rows to a file, in the dialect and the column order that the file has.

    The last label of ``header`` is that of the errors. No file is open between calls.
    """

    # The file's size and time when last seen, its bytes that stay, and what precedes the next row.
    _stamp: tuple[int, int]
    _keep: int
    _lead: bytes

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self.path, self.header = Path(os.path.realpath(path)), list(header)
        with self._opened() as file:
            self._adopt(file)

    def widen(self, labels: Sequence[str]) -> None:
        """Takes more labels, before that of the errors. A file that lacks one gains its column."""
        if not (new := [label for label in labels if label not in self.header]):
            return
        header, where = [*self.header[:-1], *new, self.header[-1]], f"the log {self.path}"
        with self._opened() as file:
            self._adopt(file)
            file.seek(0)
            data = file.read(self._keep) + self._lead
        sheet = spreadsheet.read_sheet(where, data, header)
        found = spreadsheet.find_columns(where, sheet.header, header)[-len(new) - 1 : -1]
        missing = [label for label, k in zip(new, found, strict=True) if k is None]
        if missing and self._keep:
            self._insert(data, sheet.header, missing)
        self.header = header
        with self._opened() as file:
            self._adopt(file)

    def _insert(self, data: bytes, header: list[str], labels: list[str]) -> None:
        at, text, content = self._positions[-1], io.StringIO(), data.decode(self._encoding)
        mark = "\ufeff" * content.startswith("\ufeff")
        lines = io.StringIO(content.removeprefix(mark), newline="")
        writer = csv.writer(text, delimiter=self._delimiter, lineterminator=self._newline)
        for row in csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True):
            cells = map(spreadsheet.csv_cell, labels) if row == header else [""] * len(labels)
            writer.writerow([*row[:at], *cells, *row[at:]] if len(row) > at else row)
        with replacing(self.path) as file:
            file.write((mark + text.getvalue()).encode(self._encoding, "backslashreplace"))
            shutil.copymode(self.path, file.name)

    def add(self, rows: Iterable[Sequence[object]]) -> None:
        """Write all the rows, or none."""
        if not (rows := list(rows)):
            return
        with self._opened() as file:
            # Someone may have saved, moved or emptied the file since the last call.
            if _stamp(file) != self._stamp:
                self._adopt(file)
            data = memoryview(self._lead + self._encoded(rows))
            try:
                if self._keep < self._stamp[0]:
                    file.truncate(self._keep)
                while data:
                    data = data[file.write(data) :]
            except BaseException:
                with suppress(OSError):
                    file.truncate(self._keep)
                raise
            self._stamp = _stamp(file)
            self._keep, self._lead = self._stamp[0], b""

    @contextmanager
    def _opened(self) -> Iterator[io.FileIO]:
        is_new = not self.path.exists()
        try:
            with io.FileIO(self.path, "a+") as file:
                yield file
        except OSError as error:
            reason = f"cannot write the log: {error.strerror or error}"
            raise OSError(error.errno, reason, str(self.path)) from None
        finally:
            with suppress(OSError):
                if is_new and not self.path.stat().st_size:
                    self.path.unlink()

    def _adopt(self, file: io.FileIO) -> None:
        """A file that holds no more than a part of our header starts afresh."""
        where, header, stamp = f"the log {self.path}", self.header, _stamp(file)
        file.seek(0)
        data = file.readall() if stamp[0] else b""
        self._encoding, self._delimiter, self._newline, self._mark = "utf-8", ",", "\r\n", "."
        self._positions, self._width = list(range(len(header))), len(header)
        self._keep, self._lead = 0, self._encoded([header])
        if not self._lead[:-1].startswith(data.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0")):
            self._continue(where, data)
        self._stamp = stamp

    def _continue(self, where: str, data: bytes) -> None:
        sheet = spreadsheet.read_sheet(where, data, self.header)
        found = spreadsheet.find_columns(where, sheet.header, self.header)
        added = [label for k, label in enumerate(sheet.header) if k not in found]
        odd = [f"lacks {name!r}" for name, k in zip(self.header, found, strict=True) if k is None]
        odd += [f"has {label!r}" for label in added if re.fullmatch(r"x\[\d+\]", label)]
        if odd:
            raise ValueError(f"{where} has other columns (it {odd[0]}); move it, or choose another")
        self._positions, self._width = [k for k in found if k is not None], len(sheet.header)
        self._encoding, self._delimiter = sheet.encoding, sheet.delimiter
        self._newline, self._keep = sheet.newline, sheet.size
        mark = sheet.decimal_mark(self._positions[:-1])
        # New rows must not settle by a guess what the old ones mean.
        for k in () if mark else self._positions[:-1]:
            for line, cell in zip(sheet.lines, sheet.column(k), strict=True):
                may_group = "," in cell or ("." in cell and sheet.delimiter != ",")
                if may_group and spreadsheet.is_ambiguous(spreadsheet.readings(cell)):
                    raise spreadsheet.unclear(
                        f"{where}, line {line}, column {sheet.header[k]!r}", cell
                    )
        self._mark = mark or ("," if sheet.delimiter == ";" else ".")
        endings = "\r".encode(sheet.encoding), "\n".encode(sheet.encoding)
        is_ended = data.endswith(endings, 0, sheet.size)
        self._lead = b"" if is_ended else sheet.newline.encode(sheet.encoding)
        # Outputs lie before the errors, also those that this run has not named yet.
        if sheet.is_cut([*self._positions[:-1], self._positions[-1] - 1]):
            # Its text is kept as a note, which is never read as an evaluation.
            self._keep -= len(sheet.tail.encode(sheet.encoding))
            note = f"cut off: {sheet.tail.strip()}"
            self._lead = self._encoded([[*[None] * (len(found) - 1), note]])
            warnings.warn(
                f"{where} ends inside line {sheet.lines[-1]}, which is kept only as a note",
                stacklevel=4,
            )

    def _encoded(self, rows: Iterable[Sequence[object]]) -> bytes:
        lines = []
        for row in rows:
            cells: list[object] = [None] * self._width
            for k, cell in zip(self._positions, row, strict=True):
                is_real = isinstance(cell, float)
                cells[k] = self._number(str(cell)) if is_real else spreadsheet.csv_cell(cell)
            csv.writer(text := io.StringIO(), delimiter=self._delimiter).writerow(cells)
            lines.append(text.getvalue()[:-2] + self._newline)
        return "".join(lines).encode(self._encoding, "backslashreplace")

    def _number(self, text: str) -> str:
        """Outside plain CSV, a fourth decimal shows that the mark does not separate thousands."""
        if self._delimiter == "," and self._mark == ".":
            return text
        return text.replace(".", self._mark) + "0" * bool(spreadsheet.AMBIGUOUS.fullmatch(text))


def _stamp(file: io.FileIO) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns
