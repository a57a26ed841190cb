"""Digests of settings and functions that are the same in every process.

They tell whether a stored run belongs to the call at hand. A function counts with its code and
the values that it reads, but not with state that it changes itself, such as a call counter.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import os
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop", "insert"}
REBINDS = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
MAX_DEPTH = 12


def fingerprint(*values: object) -> str:
    return hashlib.sha256(repr(_describe(values, ())).encode()).hexdigest()[:32]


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
        case functools.partial():
            return inner((value.func, value.args, value.keywords))
        case types.MethodType():
            return inner((value.__func__, value.__self__))
        case types.CodeType():
            return value.co_code, value.co_names, inner(value.co_consts)
        case types.FunctionType() if not _is_library(value):
            return inner((value.__code__, value.__defaults__, value.__kwdefaults__, _reads(value)))
        case os.PathLike():
            return os.fspath(value)
        case _ if hasattr(value, "to_numpy") and not isinstance(value, type):
            return inner(value.to_numpy())
        case _ if callable(value) and hasattr(value, "__name__"):
            return value.__name__, inner(getattr(value, "__wrapped__", None))
        case types.ModuleType():
            return value.__name__
    return type(value).__name__, inner(_attributes(value))


def _is_library(function: types.FunctionType) -> bool:
    """Libraries count by name, so that an upgrade does not orphan stored runs."""
    return (function.__module__ or "").partition(".")[0] in ("vineda", "numpy", "scipy")


def _attributes(value: Any) -> dict[str, Any]:
    methods = {
        name: method
        for base in reversed(type(value).__mro__)
        for name, method in vars(base).items()
        if isinstance(method, types.FunctionType)
        and (name == "__call__" or (callable(value) and not name.startswith("__")))
        and not _is_library(method)
    }
    if dataclasses.is_dataclass(value):
        # Leaving defaults out lets later releases add settings.
        state = {
            field.name: getattr(value, field.name, None)
            for field in dataclasses.fields(value)
            if _describe(getattr(value, field.name, None), (id(value),))
            != _describe(field.default, ())
        }
    else:
        state = dict(getattr(value, "__dict__", {})) if callable(value) or _is_data(value) else {}
    return {**_unchanged(state, [method.__code__ for method in methods.values()]), **methods}


def _is_data(value: object) -> bool:
    """Locks, loggers, files and the like say nothing about the problem."""
    module = type(value).__module__.partition(".")[0]
    return module == "__main__" or module == "types" or module not in sys.stdlib_module_names


def _reads(function: types.FunctionType) -> dict[str, Any]:
    code, values = function.__code__, {}
    for part in _nested(code):
        values.update(
            {k: function.__globals__[k] for k in part.co_names if k in function.__globals__}
        )
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            values[name] = cell.cell_contents
    return _unchanged(values, [code])


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _unchanged(values: dict[str, Any], codes: list[types.CodeType]) -> dict[str, Any]:
    """Drop what the code assigns to, appends to, or sets a plain item of."""
    changed = set()
    for part in (part for code in codes for part in _nested(code)):
        steps = list(dis.get_instructions(part))
        for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
            sets_item = third.opname in ("STORE_SUBSCR", "COPY")
            calls_mutator = isinstance(second.argval, str) and second.argval in MUTATORS
            is_container = isinstance(step.argval, str) and isinstance(
                values.get(step.argval), list | dict | set
            )
            if step.opname in REBINDS or (is_container and (sets_item or calls_mutator)):
                changed.add(step.argval)
    return {name: value for name, value in values.items() if name not in changed}
