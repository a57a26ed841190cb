"""What one evaluation returns: a value, and perhaps named outputs, residuals and constraints."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar, TypeAlias

import numpy as np

from vineda._problem.labels import labelled
from vineda._support import checks
from vineda._support.checks import Array
from vineda._support.spelling import suggestion

# A dict with more entries than this holds data, which belongs in an array.
MOST_OUTPUTS = 1000


@dataclass(eq=False, slots=True)
class Outputs:
    """The result of an evaluation that gave more than a number. The value has the user's sign."""

    value: float
    # Numbers, text, None or arrays of numbers.
    named: dict[str, Any] = field(default_factory=dict)
    residuals: Array | None = None
    # What each constraint function returned, if they ran with the objective.
    constraints: list[Array] | None = None
    # Why the objective failed, if the constraint functions did not.
    error: str | None = None

    def __float__(self) -> float:
        return float(self.value)

    @property
    def size(self) -> int:
        """The memory that it takes, in floats. A small Python object takes about eight."""
        sizes = (
            getattr(v, "size", len(v) // 8 if type(v) is str else 0) for v in self.named.values()
        )
        residuals = 0 if self.residuals is None else self.residuals.size
        return 8 * (5 + len(self.named)) + sum(sizes) + residuals


Reading: TypeAlias = float | Outputs
# The results of many points. Plain values may stay in their array.
Readings: TypeAlias = list[Reading] | Array


def listed(readings: Readings) -> list[Reading]:
    return readings if isinstance(readings, list) else [*readings.tolist()]


@dataclass(frozen=True, eq=False)
class Reader:
    """Checks and copies what the objective returns: a number, or a dict with a ``"value"``."""

    # The outputs that have limits, and the names of the other columns.
    limited: tuple[str, ...] = ()
    taken: frozenset[str] = frozenset()

    key: ClassVar[str] = "value"
    has_residuals: ClassVar[bool] = False
    # Whether there are several objectives.
    is_vector: ClassVar[bool] = False

    def read(self, result: Any, name: str = "the result of fun") -> Reading:
        if (entries := self._entries(result)) is None:
            return self._checked(self._main(name, result), {}, name)
        main = self._main(f"{name}[{self.key!r}]", self._pop_main(entries, name))
        return self._checked(main, entries, name)

    def read_all(self, results: Any, n: int, name: str) -> Readings:
        """Takes n results in a sequence, or a dict or a table with n rows."""
        if (entries := self._entries(results, is_table=True)) is not None:
            mains = self._mains(f"{name}[{self.key!r}]", self._pop_main(entries, name), n)
            columns = {key: _column(f"{name}[{key!r}]", cells, n) for key, cells in entries.items()}
            rows = ({key: cells[k] for key, cells in columns.items()} for k in range(n))
            return [self._checked(*pair, name) for pair in zip(mains, rows, strict=True)]
        is_list = isinstance(results, list | tuple) and len(results) == n
        if is_list and any(self._entries(result) is not None for result in results):
            return [self.read(result, f"{name}[{k}]") for k, result in enumerate(results)]
        mains = self._mains(name, results, n)
        return [self._checked(main, {}, name) for main in mains] if self.limited else mains

    @property
    def settings(self) -> list[Any]:
        """What a checkpoint must know of how results become values."""
        return []

    def compared(self, values: Array, outputs: Mapping[int, Outputs]) -> Array:
        """What tells whether a function still gives the same at some points."""
        return values

    def terms(self, residuals: Array) -> Array:
        """For rows of residuals, the terms whose squares add up to the value."""
        return residuals

    def _entries(self, result: Any, is_table: bool = False) -> dict[Any, Any] | None:
        if type(result) is np.ndarray:
            return None
        if isinstance(result, Mapping):
            return dict(result)
        pairs = labelled(result) if is_table and hasattr(result, "columns") else None
        return dict(pairs) if pairs and self.key in dict(pairs) else None

    def _pop_main(self, entries: dict[Any, Any], name: str) -> Any:
        if self.key not in entries:
            hint = suggestion(self.key, list(map(str, entries)))
            raise ValueError(f"{name} has no entry {self.key!r}{hint}; add it to the dict")
        return entries.pop(self.key)

    def _main(self, name: str, result: Any) -> Reading:
        return number(name, result)

    def _mains(self, name: str, results: Any, n: int) -> Readings:
        array = numbers(name, results)
        if array.size != n or array.squeeze().ndim > 1:
            raise ValueError(
                f"{name} must hold {n} numbers, one per point; got shape {array.shape}"
            )
        return array.ravel()

    def _checked(self, main: Reading, entries: dict[Any, Any], name: str) -> Reading:
        value = float(main)
        for key in self.limited:
            # An evaluation that has failed need not have its outputs.
            if entries.get(key) is None and not math.isfinite(value):
                continue
            if key not in entries:
                raise ValueError(
                    f"{name} has no output {key!r}{suggestion(key, list(map(str, entries)))}, "
                    f"which limits names; return a dict with {self.key!r} and {key!r}"
                )
            if type(_entry(entries[key])) not in (float, int, bool):
                entries[key] = number(f"{name}[{key!r}]", entries[key])
        if not entries:
            return main if isinstance(main, Outputs) else value
        if len(entries) > MOST_OUTPUTS:
            raise ValueError(f"{name} has over {MOST_OUTPUTS} entries; put them in an array")
        for key in entries:
            check_name(name, key, self.taken)
        residuals = main.residuals if isinstance(main, Outputs) else None
        return Outputs(value, {str(k): _entry(cell) for k, cell in entries.items()}, residuals)


def check_name(where: str, key: object, taken: frozenset[str]) -> None:
    if not isinstance(key, str) or not key.strip():
        raise TypeError(f"{where} must name each output with text; got {checks.brief(key)}")
    if key in taken:
        raise ValueError(
            f"{where} has the output {key!r}, which is already the name of a variable or of a "
            "column of the results; rename the output"
        )


def numbers(name: str, result: Any) -> Array:
    """A new array. It also takes what only ``float`` can read, such as a tensor with a gradient."""
    if isinstance(result, float) or (type(result) is np.ndarray and result.dtype == np.float64):
        return np.array(result, order="C")
    if type(result) is list and set(map(type, result)) <= {float, np.float64}:
        return np.array(result, np.float64)
    try:
        return checks.floats(name, result).copy()
    except Exception:
        with suppress(Exception):
            return np.array(_nested(result, _real), np.float64)
        raise


def number(name: str, result: Any) -> float:
    if (array := numbers(name, result)).size != 1:
        raise ValueError(
            f"{name} must be one number per point; got shape {array.shape}. Sum it, or pass "
            "vectorized=True if fun takes an (n, d) batch, or fit residuals with least_squares"
        )
    return array.item()


def _real(value: Any) -> float:
    if isinstance(value, str | bytes | np.complexfloating) or getattr(value, "ndim", 0) > 0:
        raise TypeError
    return float(value)


def _nested(value: Any, read: Callable[[Any], float], depth: int = 3) -> Any:
    try:
        return read(value)
    except TypeError:
        if (
            not depth
            or isinstance(value, str | bytes | Mapping | set)
            or not hasattr(value, "__len__")
        ):
            raise
        return [_nested(item, read, depth - 1) for item in value]


def _entry(value: Any) -> Any:
    """A copy that a table, a log and a checkpoint can hold. Other objects become their text."""
    if value is None or type(value) in (float, bool):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if not isinstance(value, str | bytes):
        with suppress(Exception):
            array = numbers("an output", value)
            return array if array.ndim else array.item()
    return str(value).encode(errors="replace").decode()


def _column(name: str, cells: Any, n: int) -> list[Any]:
    """A single entry stands for all rows."""
    is_single = isinstance(cells, str | bytes | Mapping) or getattr(cells, "ndim", 1) == 0
    if is_single or not hasattr(cells, "__len__"):
        return [cells] * n
    if len(cells) != n and n != 1:
        raise ValueError(f"{name} must hold {n} entries, one per point; got {len(cells)}")
    return list(cells) if len(cells) == n else [cells]
