"""What a column holds, and the numbers that stand for its values. This knows no table library."""

import datetime
import decimal
import numbers
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._support import checks
from vineda._support.checks import Array

# Numbers, flags, datetime64, timedelta64, or objects with None for a gap.
Cells: TypeAlias = NDArray[Any]

KINDS = ("real", "integer", "decimal", "flag", "nominal", "ordinal", "date", "duration")
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
UNITS = ("M", "D", *PER_SECOND)
NUMBER = numbers.Real | np.bool_ | decimal.Decimal


def is_gap(value: object) -> bool:
    if isinstance(value, float | np.floating | decimal.Decimal | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def as_times(name: str, cells: Cells, kind: str) -> tuple[Cells, set[bool]]:
    """As datetime64 in UTC or timedelta64, and whether the values had a time zone."""
    code = "M" if kind == "date" else "m"
    own = (
        (datetime.date, np.datetime64, str) if code == "M" else (datetime.timedelta, np.timedelta64)
    )
    if cells.dtype.kind == code:
        return cells, set()
    times: list[Any] = []
    zones = set()
    for value in cells.ravel().tolist():
        if is_gap(value):
            times.append(None)
            continue
        if not isinstance(value, own) or cells.dtype.kind in "mM":
            raise TypeError(f"{name} must hold {kind}s; got {checks.brief(value)}")
        if isinstance(value, str):
            try:
                value = datetime.datetime.fromisoformat(value)
            except ValueError:
                raise ValueError(f"{name} has {value!r}; write a date as '2020-12-31'") from None
        is_aware = getattr(value, "tzinfo", None) is not None
        if not isinstance(value, np.datetime64):
            zones.add(is_aware)
        times.append(value.astimezone(datetime.UTC).replace(tzinfo=None) if is_aware else value)
    return np.array(times, f"{code}8[us]").reshape(cells.shape), zones


def _seconds(times: Cells) -> Array:
    if np.datetime_data(times.dtype)[0] not in PER_SECOND:
        times = times.astype(f"{times.dtype.kind}8[s]")
    whole, part = np.divmod(times.astype(np.int64), PER_SECOND[np.datetime_data(times.dtype)[0]])
    seconds = whole + part / PER_SECOND[np.datetime_data(times.dtype)[0]]
    return np.where(np.isnat(times), np.nan, seconds)


@dataclass(frozen=True)
class ColumnType:
    """A label stands as itself if all are numbers, and otherwise as its index in ``labels``. A
    time stands as seconds, since 1970 for a date.

    Values are written between ``low`` and ``high``. Times are ``origin`` plus a multiple of
    ``step``, in ``unit``, and decimals have ``places``.
    """

    kind: str = "real"
    labels: tuple[Any, ...] = ()
    low: float = -1e300
    high: float = 1e300
    places: int = 0
    unit: str = "s"
    origin: int = 0
    step: int = 1
    has_zone: bool = False

    @classmethod
    def of_times(cls, times: Cells) -> Self:
        """On the coarsest grid that has all ``times``: years, weeks or seconds, for example."""
        code, times = times.dtype.kind, times[~np.isnat(times)]
        units = UNITS if code == "M" else UNITS[1:]
        unit = next((u for u in units if (times.astype(f"{code}8[{u}]") == times).all()), "ns")
        ticks = times.astype(f"{code}8[{unit}]").astype(np.int64)
        origin = int(ticks[0]) if len(ticks) else 0
        # What 64 bits of nanoseconds hold, or else the years that Python's dates have.
        low, high = (-9.1e9, 9.1e9) if times.dtype.str.endswith("[ns]") else (-6.2e10, 2.5e11)
        low = 0.0 if code == "m" and (ticks >= 0).all() else low
        step = max(int(np.gcd.reduce(ticks - origin)), 1)
        return cls("date" if code == "M" else "duration", (), low, high, 0, unit, origin, step)

    @property
    def is_category(self) -> bool:
        return self.kind in ("flag", "nominal", "ordinal")

    @property
    def is_coded(self) -> bool:
        """Whether its numbers are codes: a label's index, or a time's seconds."""
        is_own = (isinstance(label, NUMBER) and abs(float(label)) < 2**53 for label in self.labels)
        return self.kind in ("date", "duration") or not all(is_own)

    @property
    def levels(self) -> Array:
        """The number of each label."""
        return np.array(range(len(self.labels)) if self.is_coded else self.labels, dtype=float)

    def numbers(self, name: str, cells: Cells) -> Array:
        """NaN is a gap. For `cdf`, a column of infinite numbers passes for any type."""
        if cells.dtype.kind == "f" and (not self.is_coded or not np.isfinite(cells).any()):
            return cells.astype(float)
        if self.kind in ("date", "duration"):
            return _seconds(as_times(name, cells, self.kind)[0])
        if not self.is_coded:
            if cells.dtype.kind != "O":
                return checks.floats(name, cells)
            for value in cells.flat:
                if not (isinstance(value, NUMBER) or is_gap(value)):
                    raise TypeError(f"{name} must hold real numbers; got {checks.brief(value)}")
            filled = [np.nan if is_gap(value) else value for value in cells.flat]
            return np.array(filled, float).reshape(cells.shape)
        codes = {label: float(k) for k, label in enumerate(self.labels)}
        values = cells.astype("M8[us]") if cells.dtype.kind == "M" else cells
        try:
            found = [np.nan if is_gap(v) else codes[v] for v in values.ravel().tolist()]
        except KeyError as error:
            known = checks.brief(list(self.labels))
            raise ValueError(f"{name} has the unknown label {error}; use one of {known}") from None
        return np.array(found, float).reshape(cells.shape)

    def cells(self, x: Array, on_grid: bool = True) -> Cells:
        """The nearest values of this type."""
        if self.is_category:
            labels = np.fromiter(self.labels, object, len(self.labels))
            order = np.argsort(self.levels)
            middles = (self.levels[order][1:] + self.levels[order][:-1]) / 2
            return labels[order[middles.searchsorted(x)]]
        if self.kind in ("date", "duration"):
            return self._times(x.clip(self.low, self.high) if on_grid else x, on_grid)
        if self.kind == "real":
            return x.clip(self.low, self.high)
        if on_grid:
            scale = 10.0**self.places
            ends = np.ceil(self.low * scale - 1e-9), np.floor(self.high * scale + 1e-9)
            x = x.clip(ends[0] / scale, ends[1] / scale)
        if self.kind == "integer":
            return x.round().astype(np.uint64 if self.high > 2**63 else np.int64)
        texts = (f"{value:z.{self.places}f}" for value in x.flat)
        return np.fromiter(map(decimal.Decimal, texts), object, x.size).reshape(x.shape)

    def texts(self, x: Array) -> list[str]:
        if self.is_coded or self.is_category:
            return [str(cell) for cell in self.cells(x)]
        return [f"{value:.6g}" for value in x]

    def _times(self, seconds: Array, on_grid: bool) -> Cells:
        code = "M8" if self.kind == "date" else "m8"
        if not on_grid:
            unit = "ns" if self.unit == "ns" else "us"
            return (seconds * PER_SECOND[unit]).round().astype(np.int64).astype(f"{code}[{unit}]")
        if self.unit == "M":
            ticks = np.floor(seconds).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(float)
        else:
            ticks = seconds * PER_SECOND.get(self.unit, 1 / 86_400)
        below = self.origin + self.step * np.floor((ticks - self.origin) / self.step).astype(int)
        early, late = (t.astype(f"{code}[{self.unit}]") for t in (below, below + self.step))
        before, after = _seconds(early), _seconds(late)
        is_late = (after - seconds < seconds - before) & (after <= self.high) | (before < self.low)
        return np.asarray(np.where(is_late, late, early), "M8[D]" if self.unit == "M" else None)
