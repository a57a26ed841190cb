"""Reads labelled data, such as dicts, tables and named tuples, and finds options by value."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from vineda._support import checks
from vineda._support.spelling import suggestion

# How people label unnamed variables, counting from 0 or from 1.
NUMBERED = ("x%d", "x_%d")


def labelled(data: Any) -> list[tuple[Any, Any]] | None:
    """The labels and entries of a dict, a table, a Series, a named tuple or a record array."""
    if isinstance(data, np.ndarray | np.void):
        return [(key, data[key]) for key in data.dtype.names] if data.dtype.names else None
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        return list(zip(data._fields, data, strict=True))
    if hasattr(type(data), "get_columns"):
        return [(column.name, column) for column in data.get_columns()]
    return list(data.items()) if hasattr(type(data), "items") else None


def default_labels(labels: Sequence[Any]) -> list[Any]:
    """The labels in order, if they are those that pandas or polars give to an array's columns."""
    counted = range(len(labels))
    defaults: list[list[Any]] = [list(counted), [f"column_{k}" for k in counted]]
    return next((default for default in defaults if set(default) == set(labels)), [])


def positional(name: str, data: Any, labels: Sequence[Any] = (), is_box: bool = False) -> Any:
    """Order what is labelled x[0], x[1], … or with ``labels``. Other labels mean nothing."""
    if (pairs := labelled(data)) is None:
        is_list = isinstance(data, list | tuple) and not is_box
        if is_list and not set(map(type, data)) <= {float, int, list, tuple, np.float64}:
            return [p if labelled(p) is None else positional(name, p, labels) for p in data]
        return data
    given = {label for label, _ in pairs}
    if not labels or not given.issuperset(labels):
        count = sum(bool(re.fullmatch(r"x\[\d+\]", str(label))) for label in given)
        labels = [f"x[{k}]" for k in range(count)]
    if not labels:
        labels = _numbered(given)
    if not labels:
        return data
    entries = picked(name, pairs, labels)
    return entries if is_box else checks.floats(name, entries).T


def _numbered(labels: set[Any]) -> list[str]:
    """The labels in order, if they are x0, x1, … or x_1, x_2, … and no others."""
    forms = product(NUMBERED, (0, 1))
    series = ([form % (first + k) for k in range(len(labels))] for form, first in forms)
    return next((names for names in series if set(names) == labels), [])


def picked(name: str, pairs: list[tuple[Any, Any]], labels: Sequence[Any]) -> list[Any]:
    entries, counts = dict(pairs), Counter(label for label, _ in pairs)
    for label in labels:
        if label not in entries:
            hint = suggestion(str(label), [key for key in entries if key not in labels])
            raise ValueError(f"{name} lacks the variable {label!r}{hint}; give a value for each")
        if counts[label] > 1:
            raise ValueError(f"{name} has the variable {label!r} more than once; keep one")
    return [entries[label] for label in labels]


def as_list(column: Any) -> list[Any] | None:
    """A column's cells as Python's own objects, or None if it is not a column."""
    for method in ("to_list", "tolist"):
        if hasattr(column, method):
            column = getattr(column, method)()
    return list(column) if isinstance(column, list | tuple | range) else None


def is_missing(cell: object) -> bool:
    """None, NaN or pandas' NA."""
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ == "NAType"


def option_index(value: object, options: tuple[Any, ...]) -> int | None:
    """An option of the same type comes first, since 1, 1.0 and True are equal."""
    if is_missing(value):
        # pandas stores None as NaN.
        equal = [k for k, option in enumerate(options) if is_missing(option)]
    else:
        equal = [k for k, option in enumerate(options) if option is value or _equal(option, value)]
    if not equal and isinstance(value, list):
        # polars stores a tuple as a list.
        equal = [
            k for k, o in enumerate(options) if isinstance(o, tuple) and _equal(list(o), value)
        ]
    return min(equal, key=lambda k: type(options[k]) is not type(value), default=None)


def index_of(where: str, value: object, options: tuple[Any, ...]) -> int:
    if (index := option_index(value, options)) is None:
        raise ValueError(f"{where} must be one of {checks.brief(options)}; got {value!r}")
    return index


def _equal(a: object, b: object) -> bool:
    try:
        return bool(a == b)
    except (TypeError, ValueError):
        return bool(np.array_equal(np.asarray(a, object), np.asarray(b, object)))
