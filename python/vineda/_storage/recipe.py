"""Settings as JSON data, which tell whether stored work belongs to the call at hand.

Code is never read. A user's function or class counts by its name, and by the fields that it
declares if it is a dataclass. So objectives and constraints do not belong in a recipe: they are
checked by their values, in `agreement`.
"""

import dataclasses
import functools
import hashlib
import json
import math
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

TYPE, DEFAULTS = "$type", "$defaults"
LONGEST_LIST = 64


def recipe(value: Any, _within: tuple[int, ...] = ()) -> Any:
    """Equal values give equal data. The order of a mapping's keys does not count."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return _number(value)
    if id(value) in _within:
        return {TYPE: "itself"}
    inner = functools.partial(recipe, _within=(*_within, id(value)))
    match value:
        case list() | tuple() | range() | np.ndarray():
            items = np.asarray(value) if isinstance(value, np.ndarray) else value
            return _digest(items) or [inner(item) for item in items]
        case set() | frozenset():
            return sorted(map(inner, value), key=_text)
        case Mapping():
            return {k if isinstance(k, str) else _text(inner(k)): inner(value[k]) for k in value}
        case os.PathLike():
            return os.fsdecode(value)
        case bytes() | complex():
            return {TYPE: repr(value)}
        case functools.partial():
            return {TYPE: "partial", "of": inner((value.func, value.args, value.keywords))}
        case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = [field for field in dataclasses.fields(value) if field.init]
            settings = {field.name: inner(getattr(value, field.name, None)) for field in fields}
            defaults = [f.name for f in fields if settings[f.name] == inner(default_of(f))]
            return {TYPE: _name(type(value)), **settings, DEFAULTS: defaults}
    return {TYPE: _name(value if hasattr(value, "__name__") else type(value))}


def differences(stored: Any, current: Any, name: str = "") -> list[str]:
    """Where a stored recipe differs from ``current``, which is a recipe or the settings themselves.

    A field that only one side has is no difference while it is at its default, so a release can
    add settings.
    """
    return _differences(stored, recipe(current), name)


def has_own_code(settings: object) -> bool:
    """Whether they hold a user's function or class, of which a recipe has only the name."""
    return "the user's own " in json.dumps(recipe(settings))


def without_own_names(data: Any) -> Any:
    """A recipe in which the user's functions and classes all look the same."""
    return json.loads(re.sub(r"the user's own [\w<>\\]*", "own", json.dumps(data)))


def default_of(field: dataclasses.Field[Any]) -> Any:
    return (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )


def _differences(old: Any, new: Any, name: str) -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict) and old.get(TYPE) == new.get(TYPE):
        found = []
        for key in [key for key in {**new, **old} if key != DEFAULTS]:
            where = f"{name}.{key}" if name else key
            if key in old and key in new:
                found += _differences(old[key], new[key], where)
            elif key not in (old if key in old else new).get(DEFAULTS, ()):
                found.append(where)
        return found
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        is_same = not any(_differences(a, b, name) for a, b in zip(old, new, strict=True))
    else:
        is_same = old == new
    return [] if is_same else [name or "the settings"]


def _number(value: Any) -> Any:
    if isinstance(value, numbers.Integral):
        return int(value)
    number = float(value)
    if not math.isfinite(number):
        return {TYPE: str(number)}
    return int(number) if number.is_integer() else number


def _digest(items: Any) -> dict[str, str] | None:
    """What stands for a long array of numbers."""
    try:
        array = np.asarray(items if len(items) > LONGEST_LIST else None)
    except (ValueError, TypeError):
        return None
    if array.dtype.kind not in "biuf":
        return None
    digest = hashlib.sha256((array + 0.0).astype("<f8").tobytes()).hexdigest()[:32]
    return {TYPE: f"{array.shape} numbers with digest {digest}"}


def _text(data: object) -> str:
    return json.dumps(data, sort_keys=True)


def _name(code: Any) -> str:
    is_ours = str(getattr(code, "__module__", "")).partition(".")[0] == "vineda"
    return str(code.__name__) if is_ours else f"the user's own {code.__name__}"
