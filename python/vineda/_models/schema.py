"""The kind of table that a model was fitted to, and the way between it and arrays of numbers."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from vineda._models import frames, variables
from vineda._models.column_types import KINDS, UNITS, ColumnType
from vineda._models.labels import PARSERS, label_content, label_from, plain
from vineda._models.variables import Check, Names
from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.checks import Array


def _numbers(kind: ColumnType, name: str, values: Any) -> Array:
    x = kind.numbers(name, frames.cells_of(values))
    is_date = kind.kind == "date" and np.isfinite(x).any()
    if is_date and frames.has_zone(name, values) - {kind.has_zone}:
        need = "a time zone" if kind.has_zone else "no time zone"
        raise ValueError(f"{name} must have {need}, like the column that was fitted")
    return x


def as_columns(data: Any) -> Any:
    """Data to fit to as a mapping, if they are named tuples or an array of more than numbers."""
    if isinstance(data, list | tuple) and data:
        fields = [field for field in getattr(data[0], "_fields", ()) if field != "Index"]
        if fields and "Index" not in data[0]._fields and all(f[0] != "_" for f in fields):
            return variables.by_fields(data, tuple(fields))
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind == "b":
        return dict(enumerate(data.T))
    return data if variables.keys_of(data) else variables.by_position(data)


@dataclass(frozen=True)
class Schema:
    """Each column's label, type and dtype. ``library`` is that of the table, if it had one."""

    library: str | None
    keys: tuple[Any, ...]
    types: tuple[ColumnType, ...]
    dtypes: tuple[list[str], ...]

    @classmethod
    def of(cls, name: str, data: Any) -> Self | None:
        keys = variables.keys_of(data)
        if not keys or len(set(keys)) < len(keys) or any(np.ndim(data[k]) != 1 for k in keys):
            return None
        types = tuple(frames.type_of(f"{name}[{key!r}]", data[key]) for key in keys)
        dtypes = tuple(frames.dtype_of(data[key]) for key in keys)
        return cls(frames.library_of(data), tuple(map(plain, keys)), types, dtypes)

    @classmethod
    def of_floats(cls, names: Names, dim: int) -> Self:
        return cls(None, tuple(names or range(dim)), (ColumnType(),) * dim, (["float64"],) * dim)

    @property
    def readers(self) -> list[Check]:
        return [partial(_numbers, kind) for kind in self.types]

    @property
    def meaning(self) -> dict[int, tuple[str, tuple[Any, ...]]]:
        """What the codes of each coded column stand for. Equal models must agree on it."""
        return {k: (t.kind, t.labels) for k, t in enumerate(self.types) if t.is_coded}

    def numbers(self, name: str, data: Any) -> dict[Any, Array]:
        pairs = zip(self.keys, self.readers, strict=True)
        return {key: read(f"{name}[{key!r}]", data[key]) for key, read in pairs}

    def bounds(self, bounds: Any, names: Names) -> Any:
        """With the limits of dates, durations and decimals as numbers."""
        if isinstance(bounds, Mapping):
            places = variables.positions("bounds", list(bounds), len(self.keys), names)
            return dict(zip(bounds, map(self._ends, places, bounds.values()), strict=True))
        if isinstance(bounds, list | tuple) and len(bounds) == len(self.keys):
            return [self._ends(k, pair) for k, pair in enumerate(bounds)]
        return bounds

    def _ends(self, index: int, pair: Any) -> Any:
        if self.types[index].kind not in ("date", "duration", "decimal"):
            return pair
        name, read = f"bounds[{self.keys[index]!r}]", self.readers[index]
        ends = checks.items(name, pair, "two limits")
        return [None if end is None else float(read(name, end)) for end in ends]

    def within(self, lower: Array, upper: Array) -> Self:
        """So that rounding crosses no bound."""
        types = (
            replace(kind, low=max(kind.low, low), high=min(kind.high, high))
            for kind, low, high in zip(self.types, lower.tolist(), upper.tolist(), strict=True)
        )
        return replace(self, types=tuple(types))

    def frame(self, x: Array, given: Collection[int]) -> Any:
        """The columns that were ``given`` stay off the grid of their dates."""
        for k in given:
            if limits := frames.integer_limits(self.dtypes[k]):
                for value in x[x[:, k] != x[:, k].round().clip(*limits), k][:1]:
                    raise ValueError(
                        f"given[{self.keys[k]!r}] is {value}, which the column's dtype, "
                        f"{self.dtypes[k][0]}, cannot hold; change it, or leave out as_frame"
                    )
        library = self.library or "pandas"
        columns = {
            key: frames.column_of(
                library, kind.cells(x[:, k], k not in given), kind, self.dtypes[k]
            )
            for k, (key, kind) in enumerate(zip(self.keys, self.types, strict=True))
        }
        return frames.imported(library).DataFrame(columns)

    def filled(self, data: Any, x: Array, gaps: Array, names: Names) -> Any:
        """A copy of ``data``, with its ``gaps`` taken from ``x``."""
        data = variables.by_fields(data, names)
        if not variables.keys_of(data):
            if variables.by_position(data) is data:
                return x
            rows = np.array(data, dtype=object)
            for k, kind in enumerate(self.types):
                at = gaps[..., k] > 0
                rows[..., k][at] = list(kind.cells(x[..., k][at]))
            return rows
        library = frames.library_of(data) if hasattr(data, "columns") else None
        columns = {}
        for k, key in enumerate(variables.picked("x", data, len(self.keys), names)):
            if (at := gaps[..., k] > 0).any():
                cells = self.types[k].cells(x[..., k][at])
                if library:
                    new = frames.column_of(library, cells, self.types[k], self._dtype(k, data[key]))
                    columns[key] = frames.scattered(data[key], np.flatnonzero(at), new)
                else:
                    columns[key] = np.array(data[key], dtype=object)
                    columns[key][at] = list(cells)
                    columns[key] = columns[key].tolist()
        if library == "polars":
            return data.with_columns(**columns)
        copy = data.copy() if hasattr(data, "copy") else dict(data)
        if hasattr(copy, "astype") and not library and self.meaning:
            copy = copy.astype(object)
        for key, column in columns.items():
            copy[key] = column
        return copy

    def _dtype(self, index: int, column: Any) -> list[str]:
        """The dtype for filling ``column``, which may be of the other library."""
        if frames.library_of(column) == (self.library or "pandas"):
            return self.dtypes[index]
        return frames.default_dtype(str(frames.library_of(column)), self.types[index])

    def content(self) -> Content:
        columns = [
            asdict(replace(kind, labels=()))
            | {
                "labels": [label_content(label) for label in kind.labels],
                # As text, since they may exceed what JSON tools keep of an integer.
                **{field: str(getattr(kind, field)) for field in ("places", "origin", "step")},
                "key": label_content(
                    key if type(key).__name__ in (*PARSERS, "tuple") else str(key)
                ),
                "dtype": dtype,
            }
            for key, kind, dtype in zip(self.keys, self.types, self.dtypes, strict=True)
        ]
        return {"library": self.library, "columns": columns}

    @classmethod
    def from_content(cls, content: Content) -> Self:
        checks.choice("library", content["library"], (None, *frames.LIBRARIES))
        columns = content["columns"]
        return cls(
            content["library"],
            tuple(label_from(column["key"]) for column in columns),
            tuple(map(_type_from, columns)),
            tuple([str(part) for part in column["dtype"]] for column in columns),
        )


def _type_from(content: Content) -> ColumnType:
    checks.choice("kind", content["kind"], KINDS)
    checks.choice("unit", content["unit"], UNITS)
    kind = ColumnType(
        content["kind"],
        tuple(map(label_from, content["labels"])),
        checks.real("low", content["low"]),
        checks.real("high", content["high"]),
        checks.integer("places", int(content["places"]), 0, 100),
        content["unit"],
        checks.integer("origin", int(content["origin"]), -(2**63)),
        checks.integer("step", int(content["step"]), 1),
        checks.flag("has_zone", content["has_zone"]),
    )
    if kind.is_category != bool(kind.labels) or len(set(kind.labels)) < len(kind.labels):
        raise ValueError("a category must have different labels, and other columns none")
    return kind
