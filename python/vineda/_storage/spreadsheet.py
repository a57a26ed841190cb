"""CSV files, as spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from vineda._support.spelling import suggestion

# The header is among so many first rows.
TITLE_ROWS = 200
# A thousand and more, or one and a bit.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = r"[+-]?(\d*|[1-9]\d{0,2}([%s ']\d{2,3})*[%s ']\d{3})([%s]\d*)?(e[+-]?\d+)?"
_NUMBERS = {".": re.compile(_NUMBER % (",", ",", ".")), ",": re.compile(_NUMBER % (".", ".", ","))}
_PLAIN = str.maketrans("−–‐‑’\xa0\u202f\u2009", "----'   ", "$€£¥₹\u200b\u200e\u200f\ufeff")
# Full-width digits and signs. NFKC would also turn 10² into 102.
_PLAIN |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}


@dataclass
class Sheet:
    """The rows below the header that hold anything, and the line on which each starts.

    ``tail`` is the text of the last row if no line break ends it. ``size`` counts the bytes that
    hold whole characters.
    """

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    encoding: str
    delimiter: str
    newline: str
    tail: str
    is_quote_open: bool
    size: int

    def is_cut(self, needed: Iterable[int]) -> bool:
        """Whether the file ends before the cells at these positions are certainly whole."""
        return bool(self.tail) and (self.is_quote_open or len(self.rows[-1]) <= max(needed) + 1)

    def column(self, k: int) -> list[str]:
        return [row[k] if k < len(row) else "" for row in self.rows]

    def decimal_mark(self, positions: Iterable[int]) -> str | None:
        """The mark that these columns agree on, or else the others. None if nothing shows it."""
        for group in (positions, range(len(self.header))):
            if marks := {decimal_mark(self.column(k)) for k in group} - {None}:
                return marks.pop() if len(marks) == 1 else None
        return None


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading '."""
    is_formula = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if is_formula else value


def loose(text: object) -> str:
    """What is left of a label or an option without case, spacing and the formula guard."""
    words = unicodedata.normalize("NFC", str(text)).replace("\ufeff", "").split()
    return " ".join(words).removeprefix("'").strip().casefold()


def find_columns(where: str, header: Sequence[object], names: Sequence[str]) -> list[int | None]:
    """The position of each name. Case and spacing count only where they tell labels apart."""
    exact: dict[object, list[int]] = {}
    near: dict[str, list[int]] = {}
    spellings = {csv_cell(name): name for name in names} | {name: name for name in names}
    for k, label in enumerate(header):
        if (name := spellings.get(str(label), spellings.get(str(label).strip()))) is not None:
            exact.setdefault(name, []).append(k)
        else:
            near.setdefault(loose(label), []).append(k)
    found = [exact.get(name) or near.pop(loose(name), []) for name in names]
    for name, positions in zip(names, found, strict=True):
        if len(positions) > 1:
            raise ValueError(f"{where} has {len(positions)} columns {name!r}; keep one of them")
    return [positions[0] if positions else None for positions in found]


def lacking(where: str, name: str, others: Iterable[object]) -> ValueError:
    hint = suggestion(name, [label for label in others if label != ""])
    return ValueError(f"{where} has no column {name!r}{hint}; add it, or rename one")


def read_sheet(where: str, data: bytes, names: Iterable[str]) -> Sheet:
    """The header is the first row that has the most of ``names``."""
    encoding, text, size = _decoded(where, data)
    lines = io.StringIO(text, newline="").readlines()
    stated = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    wanted = set(map(loose, names))
    best, delimiter, start, header = (0, False), ",", 0, list[str]()
    for mark in stated[1] if stated else ",;\t|":
        reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        with suppress(csv.Error):
            for row in islice(reader, bool(stated), TITLE_ROWS):
                labels = set(map(loose, row)) - {""}
                if (score := (len(wanted & labels), len(labels) > 1)) > best or not header:
                    best, delimiter, start, header = score, mark, reader.line_num, row
    # The added line is a row of its own, unless a quote is still open.
    reader = csv.reader([*lines[start:], "\n"], delimiter=delimiter, skipinitialspace=True)
    rows, starts, line, is_open = [], [], start + 1, False
    try:
        for row in reader:
            is_open = bool(row) and start + reader.line_num > len(lines)
            if is_open or ("".join(row).strip() and row != header):
                if "".join(row[len(header) :]).strip():
                    raise csv.Error(f"{len(row)} cells under {len(header)} labels")
                rows.append(row)
                starts.append(line)
            if is_open and line < len(lines):
                raise csv.Error("a quote is never closed")
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{where}, line {line}: {error}; label each column, and put a pair of quotes around "
            f"a cell that holds {delimiter!r}"
        ) from None
    has_tail = is_open or (starts[-1:] == [len(lines)] and not text.endswith(("\r", "\n")))
    ending = re.search(r"\r\n?|\n", text)
    newline, tail = ending[0] if ending else "\r\n", lines[-1] if has_tail else ""
    return Sheet(header, rows, starts, encoding, delimiter, newline, tail, is_open, size)


def _decoded(where: str, data: bytes) -> tuple[str, str, int]:
    """A power cut may leave half a character, or zeros, at the end."""
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise ValueError(f"{where} is a workbook or another binary file; save it as CSV")
    encodings = ["utf-8", "cp1252", "latin-1"]
    if data.startswith(codecs.BOM_UTF16_BE) or data[:1] == b"\0" != data[1:2]:
        encodings.insert(0, "utf-16-be")
    elif data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        encodings.insert(0, "utf-16-le")
    for encoding in encodings:
        with suppress(UnicodeError):
            whole = data if "16" in encoding else data.rstrip(b"\0")
            text = codecs.getincrementaldecoder(encoding)().decode(whole).rstrip("\0")
            break
    return encoding, text.lstrip("\ufeff"), len(text.encode(encoding))


def readings(cell: str) -> dict[str, float]:
    """The number that a cell spells with a decimal point, and with a decimal comma, if any."""
    text = cell.translate(_PLAIN).strip().lstrip("'=").strip('" ').lower()
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text).replace("- ", "-").strip()
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text) or text.lstrip("+-") in ("inf", "infinity", "nan"):
            with suppress(ValueError):
                plain = re.sub("[, ']" if mark == "." else "[. ']", "", text)
                found[mark] = float(plain.replace(",", "."))
    return found


def is_ambiguous(found: dict[str, float]) -> bool:
    return len(found) == 2 and abs(found["."] - found[","]) > 0


def unclear(where: str, cell: str) -> ValueError:
    return ValueError(
        f"{where}: it is unclear whether {cell!r} has decimals or thousands; use one decimal mark "
        "and no thousands separators, and give some number more or fewer than three decimals"
    )


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first number that can be read in only one way."""
    marked = (readings(cell) for cell in cells if "." in cell or "," in cell)
    return next((next(iter(found)) for found in marked if len(found) == 1), None)


def read_numbers(cells: Sequence[str], mark: str | None, at: Callable[[int], str]) -> list[float]:
    """A column's numbers. ``mark`` is the file's, and ``at`` names a cell in an error."""
    mark, text = decimal_mark(cells) or mark, "".join(cells)
    if not any(other in text for other in ".," if other != mark):
        with suppress(ValueError):
            return [float(cell.replace(",", ".")) for cell in cells]
    found = list(map(readings, cells))
    # A column with both decimal marks is safe only if no mark could separate thousands.
    is_mixed = bool(mark) and any(both and mark not in both for both in found)
    mark = None if is_mixed else mark
    numbers = []
    for row, (cell, both) in enumerate(zip(cells, found, strict=True)):
        if not both:
            raise ValueError(f"{at(row)}: {cell!r} is not a number; write one, or delete the row")
        is_grouped = is_mixed and cell.count(".") + cell.count(",") > 1
        if is_grouped or (mark is None and is_ambiguous(both)):
            raise unclear(at(row), cell)
        numbers.append(both[mark] if mark else next(iter(both.values())))
    return numbers
