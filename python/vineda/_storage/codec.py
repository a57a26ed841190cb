"""Run state as JSON data. Arrays are stored as their bytes, so that resuming is bit-identical.

State is made of numbers, text, arrays, lists, tuples, dicts and `saved` dataclasses. Whatever else
it refers to, such as settings and functions, is *given*: it is stored by name, and the caller
supplies it again. Decoding runs no code of the classes that it makes.
"""

import base64
import dataclasses
import math
from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, TypeAlias, TypeVar, Union, get_args, get_origin

import numpy as np

T = TypeVar("T", bound=type)
_CLASSES: dict[str, type] = {}
Convert: TypeAlias = Callable[[str, dict[str, Any]], Any]
ARRAY_TYPES = ("b", "i", "u", "f", "c")


def saved(kind: T) -> T:
    """Lets a dataclass or named tuple be part of a state. It is stored by its name and fields."""
    _CLASSES[_name(kind)] = kind
    return kind


def _name(kind: type) -> str:
    is_ours = kind.__module__.partition(".")[0] == "vineda"
    return kind.__name__ if is_ours else f"own {kind.__qualname__}"


def encode(state: object, given: Mapping[str, object]) -> Any:
    names = {id(value): name for name, value in given.items()}
    numbers: dict[int, int] = {}

    def data(value: Any, where: str) -> Any:
        match value:
            case float() | np.floating():
                return float(value) if math.isfinite(value) else {"$float": str(float(value))}
            case None | int() | str():
                return value
            case np.ndarray() if value.dtype.kind in ARRAY_TYPES:
                portable = value.astype(value.dtype.newbyteorder("<"), copy=False)
                text = _text(portable.tobytes())
                return {"$array": text, "dtype": portable.dtype.str, "shape": value.shape}
            case np.generic():
                return data(value.item(), where)
            case bytes():
                return {"$bytes": _text(value)}
            case _ if id(value) in names:
                return {"$given": names[id(value)]}
            case _ if id(value) in numbers:
                return {"$same": numbers[id(value)]}
            case _ if _name(type(value)) in _CLASSES and (keys := _keys(type(value))) is not None:
                numbers[id(value)], kind = len(numbers), type(value).__name__
                # Pairs keep their order, on which the numbers depend.
                pairs = [[key, data(getattr(value, key), f"{kind}.{key}")] for key in keys]
                return {"$class": _name(type(value)), "fields": pairs}
            case list():
                return [data(item, where) for item in value]
            case tuple():
                return {"$tuple": [data(item, where) for item in value]}
            case dict():
                return {"$dict": [[data(k, where), data(v, where)] for k, v in value.items()]}
        raise TypeError(
            f"{where} holds a {type(value).__name__}, which a checkpoint cannot store. "
            "Use numbers, text, arrays, lists, tuples and dicts"
        )

    return data(state, "the state")


def decode(data: Any, given: Mapping[str, object], convert: Convert | None = None) -> Any:
    """``convert`` makes the objects of our own classes, for data of an earlier release."""
    made: list[Any] = []

    def value(data: Any) -> Any:
        match data:
            case {"$array": text, "dtype": dtype, "shape": shape}:
                return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()
            case {"$float": text}:
                return float(text)
            case {"$bytes": text}:
                return base64.b64decode(text)
            case {"$given": name}:
                return given[name]
            case {"$same": number}:
                return made[number]
            case {"$class": name, "fields": pairs}:
                return instance(name, pairs)
            case {"$tuple": items}:
                return tuple(map(value, items))
            case {"$dict": pairs}:
                return {value(key): value(item) for key, item in pairs}
            case dict():
                return {key: value(item) for key, item in data.items()}
            case list():
                return [value(item) for item in data]
        return data

    def instance(name: str, pairs: list[Any]) -> Any:
        number, kind = len(made), _CLASSES.get(name)
        is_converted = convert and not name.startswith("own ")
        if not (kind or is_converted):
            raise ValueError(f"it holds the class {name.removeprefix('own ')}: define that first")
        # A user's objects may refer to each other in a circle.
        made.append(object.__new__(kind) if kind and name.startswith("own ") else None)
        values = {key: value(item) for key, item in pairs}
        made[number] = (
            convert(name, values) if convert and is_converted else build(name, values, made[number])
        )
        return made[number]

    return value(data)


def build(name: str, values: dict[str, Any], blank: Any = None) -> Any:
    """Our classes must have just these fields. A user's may have gained some with defaults."""
    kind: Any = _CLASSES[name]
    if not name.startswith("own ") and set(values) != set(_keys(kind) or ()):
        raise ValueError(f"its {name} has other fields than this release's")
    if issubclass(kind, tuple):
        for key, hint in kind.__annotations__.items():
            _check(kind, key, values[key], hint)
        return kind(**values)
    made = object.__new__(kind) if blank is None else blank
    for field in dataclasses.fields(kind):
        if field.name not in values and field.default_factory is not dataclasses.MISSING:
            values[field.name] = field.default_factory()
        if (item := values.get(field.name, field.default)) is dataclasses.MISSING:
            raise ValueError(f"its {kind.__name__} has no {field.name}")
        _check(kind, field.name, item, field.type)
        object.__setattr__(made, field.name, item)
    return made


def _check(kind: type, key: str, value: object, hint: Any) -> None:
    """A user's annotations are not held against them."""
    if _name(kind) == kind.__name__ and not fits(value, hint):
        raise ValueError(f"its {kind.__name__} has a {type(value).__name__} as {key}")


def fits(value: Any, hint: Any) -> bool:
    """Whether a value has the type, as far as that can be told."""
    kind, parts = get_origin(hint) or hint, get_args(hint)
    kind = get_origin(getattr(kind, "__value__", None)) or kind  # NumPy's NDArray is an alias.
    if kind in (Union, UnionType):
        return any(fits(value, part) for part in parts)
    if kind is Any or not issubclass(type(kind), type):
        return True
    accepted: Any = {float: (int, float), bool: int}
    if kind == Callable or getattr(kind, "_is_protocol", False):
        return callable(value) or dataclasses.is_dataclass(value) or hasattr(value, "start")
    if not isinstance(value, accepted.get(kind, kind)):
        return False
    if kind is dict and parts:
        return all(fits(k, parts[0]) and fits(v, parts[1]) for k, v in value.items())
    if kind is tuple and parts:
        return len(value) == len(parts) and all(map(fits, value, parts))
    return not (kind is list and parts) or all(fits(item, parts[0]) for item in value)


def _keys(kind: Any) -> list[str] | None:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return getattr(kind, "_fields", None)


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()
