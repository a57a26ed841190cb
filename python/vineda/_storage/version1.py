"""The digests by which version 1 checkpoints and studies name their settings.

Those of a user's code covered its bytecode, and cannot be made again. This file is part of the
format: what it returns must never change.
"""

import dataclasses
import functools
import hashlib
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from vineda._storage.recipe import default_of, recipe

MAX_DEPTH = 12
LIBRARIES = ("vineda", "numpy", "scipy")


# The fields of the parts that a method's text showed, even at their defaults.
SHOWN_FIELDS = {
    "Collapse": "tolerance",
    "Elitist": "count",
    "Memory": "tree",
    "Refit": "margins copula",
    "Restarts": "growth local redraw",
    "RestrictedTournament": "window",
    "Tournament": "size share",
    "Truncation": "share",
    "VineSettings": "structure families truncation max_trees order alpha criterion",
}


class _UsersCode(Exception):
    pass


def digest(*values: object) -> str | None:
    """Version 1's digest, or None if the values hold a user's code, so that one cannot tell."""
    try:
        return hashlib.sha256(repr(_describe(values, ())).encode()).hexdigest()[:32]
    except _UsersCode:
        return None


def text(value: Any) -> str:
    """A method's repr in version 1. Later settings show only where they are not at the default."""
    if isinstance(value, tuple):
        return f"({', '.join(map(text, value))}{',' * (len(value) == 1)})"
    is_ours = any(kind.__module__.partition(".")[0] == "vineda" for kind in type(value).__mro__)
    if not (is_ours and dataclasses.is_dataclass(value)):
        return re.sub(r" at 0x\w+", "", repr(value))
    name = type(value).__name__
    settings = [
        f"{field.name}={text(getattr(value, field.name))}"
        for field in dataclasses.fields(value)
        if field.name in SHOWN_FIELDS.get(name, "").split()
        or (field.init and getattr(value, field.name) != default_of(field))
    ]
    return f"{name}({', '.join(settings)})"


def _describe(value: Any, path: tuple[int, ...]) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | complex | range):
        return value
    if id(value) in path or len(path) > MAX_DEPTH:
        return "..."
    inner = functools.partial(_describe, path=(*path, id(value)))
    match value:
        case np.ndarray() if value.dtype.kind != "O":
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
        case np.ndarray():
            return inner(value.tolist())
        case list() | tuple():
            return [inner(item) for item in value]
        case set() | frozenset():
            return sorted(repr(inner(item)) for item in value)
        case Mapping():
            return sorted(repr((inner(key), inner(item))) for key, item in value.items())
        case os.PathLike():
            return os.fspath(value)
        case _ if str(getattr(value, "__module__", "")).partition(".")[0] not in LIBRARIES:
            raise _UsersCode
        case _ if callable(value) and hasattr(value, "__name__") and not hasattr(value, "__self__"):
            return value.__name__, inner(getattr(value, "__wrapped__", None))
        case _ if dataclasses.is_dataclass(value):
            return type(value).__name__, inner(_changed_fields(value))
    # SciPy's objects counted by their private attributes, which differ between its releases.
    raise _UsersCode


def _changed_fields(settings: Any) -> dict[str, Any]:
    # The model of a published algorithm was the only derived field.
    fields = [f for f in dataclasses.fields(settings) if f.init or f.name == "model"]
    values = {field: getattr(settings, field.name) for field in fields}
    return {field.name: value for field, value in values.items() if not _is_default(field, value)}


def _is_default(field: dataclasses.Field[Any], value: object) -> bool:
    default = default_of(field)
    if default is dataclasses.MISSING or recipe(value) != recipe(default):
        return False
    return value is default or _describe(value, ()) == _describe(default, ())
