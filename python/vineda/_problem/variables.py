"""Kinds of variable, and the map between the user's values and the model's coordinates.

A point has three forms. The objective gets *values*: an array, or a dict if the variables have
names. Its *numbers* are one float per variable, with a choice as the index of its option. The
model's *coordinates* are the numbers, or their logarithms for variables on a log scale.
"""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._support import checks
from vineda._support.bounds import LARGEST, read_bounds
from vineda._support.checks import Array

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
    """The user's view of the variables. The limits are numbers, and may be infinite."""

    lower: Array
    upper: Array
    integers: Index
    logs: Index
    options: dict[int, tuple[Any, ...]]
    names: tuple[str, ...] | None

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
        if self.names and isinstance(points, Mapping):
            points = [points]
        if self.names and isinstance(points, list | tuple) and points:
            points = [self._row(name, p) if isinstance(p, Mapping) else p for p in points]
        rows = checks.finite(name, points)
        if rows.shape == (0,):
            return np.empty((0, self.dim))
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dim:
            raise ValueError(
                f"{name} must have shape (n, {self.dim}) or ({self.dim},); got {rows.shape}"
            )
        rows, slack = np.atleast_2d(rows), np.zeros(self.dim)
        slack[self.integers] = 0.499
        for row, k in np.argwhere((rows < self.lower - slack) | (rows > self.upper + slack))[:1]:
            raise ValueError(
                f"{name} is {rows[row, k]} at row {row}, column {k}, outside "
                f"{self.label('bounds', k)} = ({self.lower[k]}, {self.upper[k]}); "
                "move it or widen the bounds"
            )
        return rows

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


def _index(where: str, value: object, options: tuple[Any, ...]) -> int:
    """An option of the same type comes first, since 1, 1.0 and True are equal."""
    equal = [k for k, option in enumerate(options) if option is value or _equal(option, value)]
    if not equal:
        raise ValueError(f"{where} must be one of {checks.brief(options)}; got {value!r}")
    return min(equal, key=lambda k: type(options[k]) is not type(value))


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
