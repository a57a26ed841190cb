"""Cells of a table that are empty, or that stand for the options of a choice."""

import math
import re
from collections import Counter
from collections.abc import Callable
from numbers import Real
from typing import Any

from vineda._problem.labels import is_missing, option_index
from vineda._storage import spreadsheet
from vineda._storage.spreadsheet import csv_cell, loose
from vineda._support.checks import brief

TRUTHS = {
    True: ("wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"),
    False: ("falsch", "faux", "falso", "onwaar"),
}


def is_blank(cell: object) -> bool:
    return (
        not cell.strip() if isinstance(cell, str) else is_missing(cell) and type(cell) is not float
    )


def is_absent(cell: object) -> bool:
    return is_blank(cell) or is_missing(cell)


def _text(option: Any) -> str:
    """The same in every process."""
    if isinstance(option, set | frozenset):
        return "{" + ", ".join(sorted(map(_text, option))) + "}"
    if isinstance(option, str):
        return str(option)
    text = getattr(option, "__name__", option) if callable(option) else option
    return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", str(text)).split())


def option_cells(options: tuple[Any, ...]) -> list[object]:
    """Options that would look alike get their index. Numbers stay numbers."""
    texts = list(map(_text, options))
    texts = [text if text.strip() else repr(text) for text in texts]
    looks = [text.strip().removeprefix("'").strip().replace(",", ".") for text in texts]
    counts = Counter(looks)
    return [
        f"{text} #{k}" if counts[look] > 1 else option if type(option) in (int, float) else text
        for k, (option, text, look) in enumerate(zip(options, texts, looks, strict=True))
    ]


def option_indices(
    cells: list[Any], options: tuple[Any, ...], at: Callable[[int], str]
) -> list[int]:
    """Each cell's option, or -1."""
    known: dict[object, int] = {}
    for k, cell in enumerate(option_cells(options)):
        for encoding in ("cp1252", "utf-8"):
            text = str(csv_cell(cell)).encode(encoding, "backslashreplace").decode(encoding)
            known[text.lstrip(" ")] = k
        if isinstance(cell, float) and not spreadsheet.AMBIGUOUS.fullmatch(text):
            known[text.replace(".", ",")] = k
    indices = []
    for row, cell in enumerate(cells):
        key = (
            cell
            if isinstance(cell, str)
            else (type(cell), cell if type(cell) is float else id(cell))
        )
        if key not in known:
            index = option_index(cell, options)
            alike = _alike(cell, options) if index is None else [index]
            if len(alike) > 1 or (not alike and is_absent(cell)):
                raise ValueError(
                    f"{at(row)}: {cell!r} does not name one option; "
                    f"write one of {brief(option_cells(options))}"
                )
            known[key] = alike[0] if alike else -1
        indices.append(known[key])
    return indices


def _alike(cell: object, options: tuple[Any, ...]) -> list[int]:
    """The options that a spreadsheet may have saved so, with its case and its 15 digits."""
    text, numbers = loose(_text(cell)), spreadsheet.readings(_text(cell)).values()

    def is_alike(option: Any) -> bool:
        if isinstance(option, bool):
            return text in TRUTHS[option] or option in numbers
        if option is None:
            return text in ("", "null", "na", "n/a", "nan")
        own = [float(option)] if isinstance(option, Real) else []
        own += spreadsheet.readings(option).values() if isinstance(option, str) else []
        return any(math.isclose(a, b, rel_tol=1e-14) for a in own for b in numbers)

    same = [k for k, option in enumerate(options) if loose(_text(option)) == text]
    return same or [k for k, option in enumerate(options) if is_alike(option)]
