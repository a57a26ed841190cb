"""The map between the user's values and the model's coordinates.

A point has three forms. The objective gets *values*: an array, or a dict if the variables have
names. Its *numbers* are one float per variable, with a choice as the index of its option. The
model's *coordinates* are the numbers, their logarithms for variables on a log scale, or the count
of steps from the lower limit. A variable that is switched off has one fixed number.
"""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._problem.labels import (
    as_list,
    default_labels,
    index_of,
    is_missing,
    labelled,
    option_index,
    picked,
    positional,
)
from vineda._support import checks
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array

Index: TypeAlias = NDArray[np.intp]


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
    steps: dict[int, float] = field(default_factory=dict)
    # A variable, its parent, and the parent's numbers that switch it on. Parents come first.
    conditions: tuple[tuple[int, int, tuple[int, ...]], ...] = ()
    # The label of the column that follows theirs in a table.
    value_label: str = "value"

    @property
    def dim(self) -> int:
        return len(self.lower)

    @cached_property
    def choices(self) -> Index:
        return np.array(sorted(self.options), dtype=np.intp)

    def without_options(self) -> "Variables":
        """For a model, which has every variable and must pickle though the options may not."""
        return replace(self, options={}, conditions=())

    def label(self, name: str, k: int | np.intp) -> str:
        return f"{name}[{self.names[k] if self.names else int(k)!r}]"

    @cached_property
    def placeholders(self) -> Array:
        """The numbers of variables that are switched off: the middle, or else the nearest to 0."""
        ends = self.coordinates(np.array([self.lower, self.upper]))
        is_closed = np.isfinite(ends).all(axis=0)
        middle = np.where(is_closed, np.nan_to_num(ends / 2).sum(axis=0), np.clip(0.0, *ends))
        numbers = replace(self, conditions=()).numbers(middle)
        numbers[self.integers] = numbers[self.integers].round()
        return numbers

    def is_active(self, numbers: Array) -> NDArray[np.bool_]:
        is_active = np.ones(numbers.shape, bool)
        for k, parent, levels in self.conditions:
            is_on = (numbers[..., parent, None] == levels).any(axis=-1)
            is_active[..., k] &= is_active[..., parent] & is_on
        return is_active

    def canonical(self, numbers: Array) -> Array:
        """Points that differ only in what is switched off become equal."""
        return (
            np.where(self.is_active(numbers), numbers, self.placeholders)
            if self.conditions
            else numbers
        )

    def numbers(self, coordinates: Array) -> Array:
        numbers = self._exponentiated(coordinates) if len(self.logs) else coordinates
        if self.steps:
            numbers = numbers.copy()
            for k in self.steps:
                numbers[..., k] = self._after_steps(k, numbers[..., k])
        return self.canonical(numbers)

    def snapped(self, numbers: Array) -> Array:
        """The nearest numbers with whole integers and whole steps."""
        numbers = numbers.copy()
        numbers[..., self.integers] = numbers[..., self.integers].round()
        for k, step in self.steps.items():
            numbers[..., k] = self._after_steps(k, (numbers[..., k] - self.lower[k]) / step)
        return numbers

    def _after_steps(self, k: int, counts: Array) -> Array:
        numbers = stepped(self.lower.item(k), self.steps[k], counts.round())
        return numbers.clip(self.lower.item(k), self.upper.item(k))

    def _exponentiated(self, coordinates: Array) -> Array:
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
        numbers[..., logs] = numbers[..., logs].clip(self.lower[logs], self.upper[logs])
        return numbers

    def coordinates(self, numbers: Array) -> Array:
        if not (len(self.logs) or self.steps):
            return numbers
        coordinates = numbers.copy()
        for k, step in self.steps.items():
            coordinates[..., k] = ((numbers[..., k] - self.lower[k]) / step).round(7)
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
        if not self.conditions:
            return dict(zip(self.names, values, strict=True))
        triples = zip(self.names, values, self.is_active(numbers).T, strict=True)
        if numbers.ndim == 1:
            return {name: value for name, value, is_on in triples if is_on}
        return {name: with_gaps(column, is_on) for name, column, is_on in triples}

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
        return self.canonical(rows)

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
            return np.transpose(picked(name, pairs, numbered))
        entries = picked(name, pairs, names)
        if self.conditions:
            is_point = len(getattr(data, "shape", ())) < 2 and not isinstance(
                data, Mapping | np.ndarray
            )
            rows = [entries] if is_point else zip(*(as_list(e) or [] for e in entries), strict=True)
            return [self._row(name, dict(zip(names, row, strict=True))) for row in rows][
                0 if is_point else slice(None)
            ]
        is_table = isinstance(data, Mapping | np.ndarray) or len(getattr(data, "shape", ())) == 2
        for k, options in self.options.items():
            cells = (as_list(entries[k]) or []) if is_table else [entries[k]]
            indices = [index_of(self.label(name, k), cell, options) for cell in cells]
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
        names, optional = self.names or (), {k for k, _, _ in self.conditions}
        row, lacking = [], []
        for k, value in enumerate(
            self.in_order(name, {names[k]: None for k in optional} | dict(point))
        ):
            where, options = self.label(name, k), self.options.get(k, ())
            is_gap = is_missing(value) and option_index(value, options) is None
            if k in optional and (is_gap or names[k] not in point):
                row.append(self.placeholders.item(k))
                lacking.append(k)
            elif options:
                row.append(float(index_of(where, value, options)))
            else:
                row.append(checks.real(where, value))
                if k in self.integers and not row[-1].is_integer():
                    raise ValueError(f"{where} must be an integer; got {value}")
        for k in lacking:
            if self.is_active(np.array(row))[k]:
                raise ValueError(f"{self.label(name, k)} is switched on there; give it a value")
        return row


def stepped(low: float, step: float, counts: Any) -> Array:
    """Rounded to the digits of ``low`` and ``step``, so that seven steps of 0.05 are 0.35."""
    digits = max(-int(Decimal(repr(number)).as_tuple().exponent) for number in (low, step))
    numbers: Array = np.asarray(low + counts * step)
    return numbers.round(digits) if 0 <= digits < 15 else numbers


def with_gaps(column: Any, is_on: NDArray[np.bool_]) -> Any:
    """A variable that is switched off is NaN, or None if it is a choice."""
    gap: Any = None if column.dtype == object else np.nan
    return column if is_on.all() else np.where(is_on, column, gap)
