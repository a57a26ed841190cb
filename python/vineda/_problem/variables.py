"""Kinds of variable, and the map between the user's values and the model's coordinates.

A point has three forms. The objective gets *values*: an array, or a dict if the variables have
names. Its *numbers* are one float per variable, with a choice as the index of its option. The
model's *coordinates* are the numbers, or their logarithms for variables on a log scale.
"""

import difflib
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._support import checks
from vineda._support.bounds import LARGEST, read_bounds
from vineda._support.checks import Array
from vineda._support.spelling import suggestion

Index: TypeAlias = NDArray[np.intp]
# Floats hold every integer up to this.
LARGEST_INTEGER = 2**52


@dataclass(frozen=True)
class Real:
    """A real variable from ``low`` to ``high``. None leaves a side open.

    With ``log=True``, each decade counts the same.

    Examples
    --------
    >>> space = {"rate": vineda.Real(1e-9, 1, log=True)}
    >>> result = vineda.minimize(lambda p: np.log(p["rate"] / 2e-6) ** 2, space, seed=0)
    >>> f"{result.params['rate']:.3g}"
    '2e-06'
    """

    low: float | None
    high: float | None
    log: bool = False


@dataclass(frozen=True)
class Integer:
    """An integer variable from ``low`` to ``high``, both included.

    With ``log=True``, each decade counts the same.

    Examples
    --------
    >>> vineda.minimize(lambda p: abs(p["n"] - 6.8), {"n": vineda.Integer(1, 9)}, seed=0).params
    {'n': 7}
    """

    low: int | None
    high: int | None
    log: bool = False


@dataclass(frozen=True)
class Choice:
    """A variable that takes one of ``options``, which have no order and may be any objects.

    Examples
    --------
    >>> space = {"word": vineda.Choice(["three", "one", "eleven"])}
    >>> vineda.minimize(lambda p: len(p["word"]), space, seed=0).params
    {'word': 'one'}
    """

    options: Sequence[Any]

    def __post_init__(self) -> None:
        # The checks wait for the variable's name. A set's order differs between processes.
        if isinstance(self.options, set | frozenset):
            object.__setattr__(self, "options", tuple(sorted(self.options, key=repr)))
        elif isinstance(self.options, Iterable) and not isinstance(self.options, str | bytes):
            options = (
                self.options.tolist() if isinstance(self.options, np.ndarray) else self.options
            )
            object.__setattr__(self, "options", tuple(options))


@dataclass(frozen=True, eq=False)
class Variables:
    """The user's view of the variables. The limits are numbers, and may be infinite.

    Variables without names have ``labels`` if their bounds were a Series or a named tuple.
    """

    lower: Array
    upper: Array
    integers: Index
    logs: Index
    options: dict[int, tuple[Any, ...]]
    names: tuple[str, ...] | None
    labels: tuple[Any, ...] = ()

    @property
    def dim(self) -> int:
        return len(self.lower)

    @cached_property
    def choices(self) -> Index:
        return np.array(sorted(self.options), dtype=np.intp)

    def without_options(self) -> "Variables":
        """The options may be objects that do not pickle, and a result must."""
        return replace(self, options={})

    def label(self, name: str, k: int | np.intp) -> str:
        return f"{name}[{self.names[k] if self.names else int(k)!r}]"

    def numbers(self, coordinates: Array) -> Array:
        if not len(self.logs):
            return coordinates
        numbers, logs = coordinates.copy(), self.logs
        with np.errstate(over="ignore"):
            numbers[..., logs] = np.exp(coordinates[..., logs]).clip(0, LARGEST)
        # The exponential of a logarithm may miss a bound, or a number that someone typed.
        found = numbers[..., logs]
        short = np.reshape([float(f"{number:.12g}") for number in found.flat], found.shape)
        for exact in (short.clip(self.lower[logs]), self.lower[logs], self.upper[logs]):
            found = np.where(coordinates[..., logs] == np.log(exact), exact, found)
        numbers[..., logs] = found
        numbers[..., self.integers] = numbers[..., self.integers].round()
        return numbers.clip(self.lower, self.upper)

    def coordinates(self, numbers: Array) -> Array:
        if not len(self.logs):
            return numbers
        coordinates = numbers.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            coordinates[..., self.logs] = np.log(numbers[..., self.logs])
        return coordinates

    def values(self, numbers: Array) -> Any:
        """A dict of plain values for one point, and a dict of columns for rows."""
        if self.names is None:
            return numbers
        values: list[Any] = numbers.tolist() if numbers.ndim == 1 else list(numbers.T.copy())
        for k in self.integers.tolist():
            values[k] = int(values[k]) if numbers.ndim == 1 else values[k].astype(np.int64)
        for k, options in self.options.items():
            table = options if numbers.ndim == 1 else np.fromiter(options, object)
            values[k] = table[values[k]]
        return dict(zip(self.names, values, strict=True))

    def read(self, name: str, points: Any) -> Array:
        """The numbers of one or many of the caller's points, as rows within the bounds."""
        if not self.names:
            points = positional(name, points, self.labels)
        elif isinstance(points, list | tuple) and not hasattr(points, "_fields"):
            points = [self._by_name(name, point) for point in points]
        else:
            points = self._by_name(name, points)
        rows = checks.finite(name, points)
        if rows.shape == (0,):
            return np.empty((0, self.dim))
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dim:
            raise ValueError(
                f"{name} must have shape (n, {self.dim}) or ({self.dim},); got {rows.shape}"
            )
        for row, k in np.argwhere(self.is_outside(rows := np.atleast_2d(rows)))[:1]:
            raise ValueError(
                f"{name} is {rows[row, k]} at row {row}, column {k}, outside "
                f"{self.label('bounds', k)} = ({self.lower[k]}, {self.upper[k]}); "
                "move it or widen the bounds"
            )
        return rows

    def is_outside(self, numbers: Array) -> NDArray[np.bool_]:
        slack = np.zeros(self.dim)
        slack[self.integers] = 0.499
        return (numbers < self.lower - slack) | (numbers > self.upper + slack)

    def in_order(self, name: str, given: Mapping[Any, Any], defaults: Any = None) -> list[Any]:
        """The entries of a dict by variable. Without ``defaults``, all must be there."""
        names = self.names or ()
        for key in given:
            if key not in names:
                close = difflib.get_close_matches(str(key), names, 1)
                hint = f"did you mean {close[0]!r}?" if close else f"the names are {list(names)}"
                raise ValueError(f"{name} has the unknown variable {key!r}; {hint}")
        if defaults is None and (missing := [key for key in names if key not in given]):
            raise ValueError(f"{name} lacks the variable {missing[0]!r}; give a value for each")
        return [given[key] if key in given else defaults[k] for k, key in enumerate(names)]

    def _by_name(self, name: str, data: Any) -> Any:
        """The numbers of a labelled point or table. Anything else stays as it is."""
        if (pairs := labelled(data)) is None:
            return data
        names, labels = self.names or (), [label for label, _ in pairs]
        if isinstance(data, Mapping):
            if not all(self._is_column(k, data[key]) for k, key in enumerate(names) if key in data):
                return self._row(name, data)
            if not any(key in data for key in names):
                self.in_order(name, data)
        elif (numbered := default_labels(labels)) and not set(names) <= set(labels):
            return np.transpose(_picked(name, pairs, numbered))
        entries = _picked(name, pairs, names)
        is_table = isinstance(data, Mapping | np.ndarray) or len(getattr(data, "shape", ())) == 2
        for k, options in self.options.items():
            cells = (as_list(entries[k]) or []) if is_table else [entries[k]]
            indices = [_index(self.label(name, k), cell, options) for cell in cells]
            entries[k] = indices if is_table else indices[0]
        columns = [checks.floats(self.label(name, k), entry) for k, entry in enumerate(entries)]
        if len({column.shape for column in columns}) > 1:
            raise ValueError(f"{name} must have equally many values for each variable")
        return np.transpose(columns)

    def _is_column(self, k: int, entry: object) -> bool:
        is_sequence = isinstance(entry, list | tuple | range) or getattr(entry, "shape", ()) != ()
        options = self.options.get(k, ())
        # A column of one cell compares equal to that cell.
        alike = tuple(option for option in options if as_list(option) is not None)
        is_option = any(entry is option for option in options)
        return is_sequence and not is_option and option_index(entry, alike) is None

    def _row(self, name: str, point: Mapping[Any, Any]) -> list[float]:
        row = []
        for k, value in enumerate(self.in_order(name, point)):
            where = self.label(name, k)
            if k in self.options:
                row.append(float(_index(where, value, self.options[k])))
            else:
                row.append(checks.real(where, value))
                if k in self.integers and not row[-1].is_integer():
                    raise ValueError(f"{where} must be an integer; got {value}")
        return row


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
        return data
    entries = _picked(name, pairs, labels)
    return entries if is_box else checks.floats(name, entries).T


def _picked(name: str, pairs: list[tuple[Any, Any]], labels: Sequence[Any]) -> list[Any]:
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


def _index(where: str, value: object, options: tuple[Any, ...]) -> int:
    if (index := option_index(value, options)) is None:
        raise ValueError(f"{where} must be one of {checks.brief(options)}; got {value!r}")
    return index


def _equal(a: object, b: object) -> bool:
    try:
        return bool(a == b)
    except (TypeError, ValueError):
        return bool(np.array_equal(np.asarray(a, object), np.asarray(b, object)))


def plain_variables(lower: Array, upper: Array, integrality: object) -> Variables:
    flags = checks.floats("integrality", False if integrality is None else integrality)
    if flags.shape not in ((), lower.shape) or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(
            f"integrality must be one True or False for each of {len(lower)} variables"
        )
    integers = np.flatnonzero(np.broadcast_to(flags, len(lower)))
    return _whole(Variables(lower.copy(), upper.copy(), integers, integers[:0], {}, None))


def named_variables(bounds: Mapping[Any, Any]) -> Variables:
    if not bounds or not all(isinstance(name, str) for name in bounds):
        raise ValueError("bounds must name at least one variable, and the names must be strings")
    kinds = [_kind(f"bounds[{name!r}]", kind) for name, kind in bounds.items()]
    lower, upper, is_integer, is_log = np.array([kind[:4] for kind in kinds]).T
    options = {k: kind[4] for k, kind in enumerate(kinds) if kind[4]}
    indices = np.flatnonzero(is_integer), np.flatnonzero(is_log)
    return _whole(Variables(lower.copy(), upper.copy(), *indices, options, tuple(bounds)))


def _kind(where: str, kind: object) -> tuple[float, float, bool, bool, tuple[Any, ...]]:
    if isinstance(kind, Choice):
        if not isinstance(kind.options, tuple) or not kind.options:
            raise ValueError(
                f"{where} must have a list of one or more options; got {checks.brief(kind.options)}"
            )
        return 0, len(kind.options) - 1, True, False, kind.options
    pair, is_log = kind, False
    if isinstance(kind, Real | Integer):
        pair, is_log = (kind.low, kind.high), checks.flag(f"log of {where}", kind.log)
    try:
        low, high = (end.item() for end in read_bounds("", [pair]))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{where} must be a Real, an Integer, a Choice or a (low, high) pair, "
            f"with low <= high; got {checks.brief(kind)}"
        ) from None
    if is_log and not 0 < low <= high < math.inf:
        raise ValueError(
            f"{where} is on a log scale, so its limits must be finite and above 0; "
            f"got ({low}, {high})"
        )
    if isinstance(kind, Integer) and LARGEST_INTEGER < max(abs(low), abs(high)) < math.inf:
        raise ValueError(f"{where} must lie within ±2**52; use a Real and round it yourself")
    return low, high, isinstance(kind, Integer), is_log, ()


def _whole(variables: Variables) -> Variables:
    """Draws the integers' limits in to whole numbers."""
    lower, upper, integers = variables.lower, variables.upper, variables.integers
    lower[integers], upper[integers] = np.ceil(lower[integers]), np.floor(upper[integers])
    for k in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(
            f"{variables.label('bounds', k)} holds no integer; widen it or change integrality"
        )
    return variables
