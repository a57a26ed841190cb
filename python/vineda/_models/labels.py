"""Labels as lists of text, which keep their type through any JSON tool."""

import datetime
import decimal
from collections.abc import Callable
from typing import Any

from vineda._models.frames import imported
from vineda._support import checks

PARSERS: dict[str, Callable[[str], Any]] = {
    "str": str,
    "bool": {"True": True, "False": False}.__getitem__,
    "int": int,
    "float": float,
    "Decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "Timestamp": lambda text: imported("pandas").Timestamp(text),
    "Timedelta": lambda text: imported("pandas").Timedelta(text),
}


def plain(label: Any) -> Any:
    """NumPy's scalars as Python's."""
    return label.item() if type(label).__module__ == "numpy" else label


def label_content(label: Any) -> list[Any]:
    kind = type(label := plain(label)).__name__
    if kind == "tuple":
        return [kind, *map(label_content, label)]
    if kind == "Interval":
        return [kind, label_content(label.left), label_content(label.right), label.closed]
    if kind not in PARSERS:
        raise TypeError(
            f"the label {checks.brief(label)} has no JSON form; use text, or pickle the model"
        )
    return [kind, str(label)]


def label_from(content: list[Any]) -> Any:
    kind, *parts = content
    if kind == "tuple":
        return tuple(map(label_from, parts))
    if kind == "Interval":
        return imported("pandas").Interval(label_from(parts[0]), label_from(parts[1]), parts[2])
    try:
        return PARSERS[kind](*parts)
    except decimal.InvalidOperation:
        raise ValueError(f"{checks.brief(parts)} is no decimal") from None
