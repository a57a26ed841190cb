"""The CSV file of a run's evaluations."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vineda._optimize.flight import OnEvaluated
from vineda.experiments._table import csv_cell


@contextmanager
def evaluation_log(path: Path | None, names: Sequence[str]) -> Iterator[OnEvaluated | None]:
    """Yield the function that adds a row. Rows of earlier runs stay, so a resumed log is whole."""
    if path is None:
        yield None
        return
    header = _line([*names, *(f"({own})" if own in names else own for own in ("value", "error"))])
    with _removed_if_unused(path, header), path.open("a+b", buffering=0) as file:
        if size := file.seek(0, io.SEEK_END):
            file.seek(0)
            first = file.read(len(header) + 3).removeprefix(b"\xef\xbb\xbf")
            if not first.startswith((header, header.rstrip() + b"\n")):
                raise ValueError(f"the log {path} has other columns; move it, or choose another")
            file.seek(size - 1)
            file.write(b"" if file.read(1) == b"\n" else b"\r\n")
        else:
            file.write(header)

        def add(point: Any, value: float, error: str | None) -> None:
            values = point.values() if isinstance(point, Mapping) else point.tolist()
            file.write(
                _line([*values, *([None, " ".join(error.split())] if error else [value, None])])
            )

        yield add


@contextmanager
def _removed_if_unused(path: Path, header: bytes) -> Iterator[None]:
    """A run that is refused leaves no log whose columns the mended run might not have."""
    try:
        yield
    finally:
        if path.is_file() and path.stat().st_size == len(header) and path.read_bytes() == header:
            path.unlink()


def _line(cells: Sequence[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(map(csv_cell, cells))
    return text.getvalue().encode(errors="replace")
