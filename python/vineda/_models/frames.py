"""Columns of pandas and polars tables: reading their dtypes and cells, and building them again."""

import datetime
import decimal
import importlib
import numbers
from collections import Counter
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from vineda._models.column_types import NUMBER, Cells, ColumnType, as_times, is_gap

LIBRARIES = ("pandas", "polars")


def library_of(data: object) -> str | None:
    roots = {base.__module__.partition(".")[0] for base in type(data).__mro__}
    return next((name for name in LIBRARIES if name in roots), None)


def imported(library: str) -> ModuleType:
    try:
        return importlib.import_module(library)
    except ImportError as error:
        raise ImportError(f"this needs {library}: run pip install {library}") from error


def cells_of(values: Any) -> Cells:
    """A column or a single value. Dates that have a zone come in UTC."""
    library = library_of(values) if hasattr(values, "to_list") else None
    if library == "polars":
        if values.dtype.is_decimal() or values.dtype.is_nested() or str(values.dtype) == "Null":
            return np.fromiter(values.to_list(), object, len(values))
        return np.asarray(values.to_numpy())
    if library == "pandas" and not isinstance(values.dtype, np.dtype):
        if hasattr(values.dtype, "tz"):
            return np.asarray(values.array.tz_convert(None))
        if values.dtype.kind in "fiu":
            return np.asarray(values.to_numpy(float, na_value=np.nan))
        values = values.astype(object)
    if np.ma.is_masked(values):
        return np.array(values.tolist(), dtype=object)
    cells = np.asarray(values)
    # NumPy would turn the numbers and gaps among text into text.
    return np.asarray(values, dtype=object) if cells.dtype.kind in "US" else cells


def has_zone(name: str, values: Any) -> set[bool]:
    """The answers that occur among its dates. NumPy's dates are UTC, and give no answer."""
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None):
        return {True}
    cells = cells_of(values)
    is_naive = cells.dtype.kind == "M" and library_of(values)
    return {False} if is_naive else as_times(name, cells, "date")[1]


def dtype_of(column: Any) -> list[str]:
    """A dtype's name and arguments, as text. A pandas category's is that of its labels."""
    library, dtype = library_of(column), getattr(column, "dtype", None)
    if library == "polars":
        keys = ("time_unit", "time_zone", "precision", "scale")
        arguments = (getattr(dtype, key, None) for key in keys)
        return [type(dtype).__name__, *(str(value) for value in arguments if value is not None)]
    if library == "pandas" and str(dtype) == "category":
        return ["category", str(column.cat.categories.dtype)]
    if library and str(dtype) != "object":
        return [str(dtype)]
    cells = cells_of(column)
    first = next((value for value in cells.flat if not is_gap(value)), None)
    return ["date" if type(first) is datetime.date else str(cells.dtype)]


def default_dtype(library: str, kind: ColumnType) -> list[str]:
    """One that holds any value of this type."""
    if library == "pandas":
        return [{"real": "float64", "integer": "int64"}.get(kind.kind, "object")]
    return {
        "date": ["Datetime", "us", *["UTC"] * kind.has_zone],
        "duration": ["Duration", "us"],
        "decimal": ["Decimal", "38", str(kind.places)],
        "flag": ["Boolean"],
    }.get(kind.kind, ["String" if kind.is_coded else "Float64"])


def _refuse_ids(name: str, present: list[Any]) -> None:
    """By Good and Turing's estimate, most new rows would have a label that was not seen."""
    once = sum(count == 1 for count in Counter(present).values())
    if once > max(len(present) / 2, 1):
        raise ValueError(
            f"{name} looks like ids or free text: {once} of its {len(present)} values occur only "
            "once; drop the column, or merge its values into fewer categories"
        )


def integer_limits(dtype: list[str]) -> tuple[float, float] | None:
    """The least and the greatest float that an integer dtype holds."""
    width = dtype[0].lower().removesuffix("[pyarrow]")
    if width.removeprefix("u") not in ("int8", "int16", "int32", "int64"):
        return None
    return float(np.iinfo(width).min), float(np.floor(np.nextafter(np.iinfo(width).max + 1.0, 0)))


def _integers(cells: Cells, limits: tuple[float, float]) -> ColumnType:
    """Counts stay at or above 0, and zeros and ones stay so."""
    x = ColumnType().numbers("", cells)
    low = limits[0] if (x < 0).any() else 0.0
    high = limits[1] if ((x < 0) | (x > 1)).any() else 1.0
    return ColumnType("integer", low=low, high=high)


def _of_objects(name: str, present: list[Any], dtype: list[str]) -> ColumnType:
    def all_are(kind: Any) -> bool:
        return all(issubclass(own, kind) for own in set(map(type, present)))

    if all_are(bool | np.bool_):
        return ColumnType("flag", (False, True))
    if all_are(decimal.Decimal):
        places = max(-value.as_tuple().exponent if value.is_finite() else 0 for value in present)
        if dtype[0] != "Decimal":
            return ColumnType("decimal", places=min(max(places, 0), 100), low=-1e200, high=1e200)
        digits, places = map(int, dtype[1:])
        most = (10.0**digits * (1 - 1e-15) - 1) / 10.0**places + 0.5 / 10.0**places
        return ColumnType("decimal", low=-most, high=most, places=places)
    if all_are(str):
        _refuse_ids(name, present)
        return ColumnType("nominal", tuple(sorted(map(str, set(present)))))
    for kind, own in (("date", datetime.date), ("duration", datetime.timedelta)):
        if all_are(own):
            return ColumnType.of_times(as_times(name, np.array(present, object), kind)[0])
    if all_are(NUMBER):
        is_whole = all_are(numbers.Integral)
        return _integers(np.array(present, float), (-9e18, 9e18)) if is_whole else ColumnType()
    kinds = ", ".join(sorted({type(value).__name__ for value in present}))
    raise TypeError(
        f"{name} must hold real numbers, text, flags or dates, and only one of them; got {kinds}. "
        "Convert the column, or drop it"
    )


def type_of(name: str, column: Any) -> ColumnType:
    kind = _type_of(name, column)
    return replace(kind, has_zone=kind.kind == "date" and True in has_zone(name, column))


def _type_of(name: str, column: Any) -> ColumnType:
    cells, dtype = cells_of(column).ravel(), dtype_of(column)
    width = dtype[0].lower().removesuffix("[pyarrow]")
    if cells.dtype.kind in "mM":
        return ColumnType.of_times(cells)
    if limits := integer_limits(dtype):
        return _integers(cells, limits)
    if width in ("float16", "float32"):
        return ColumnType(low=float(np.finfo(width).min), high=float(np.finfo(width).max))
    if cells.dtype.kind not in "bO" or width == "float64":
        return ColumnType()
    present = [value for value in cells.tolist() if not is_gap(value)]
    if not present:
        return ColumnType()
    if dtype[0] not in ("category", "Enum"):
        return _of_objects(name, present, dtype)
    labels = tuple(column.dtype.categories.to_list())
    if getattr(column.dtype, "ordered", False):
        return ColumnType("ordinal", labels)
    _refuse_ids(name, present)
    return ColumnType("nominal", labels)


def _polars_column(cells: Cells, kind: ColumnType, dtype: list[str]) -> Any:
    pl, (name, *arguments) = imported("polars"), dtype
    known = getattr(pl, name, None)
    if not (isinstance(known, type) and issubclass(known, pl.DataType)):
        raise ValueError(f"this version of polars has no dtype {name!r}")
    if name == "Enum":
        target = known(list(kind.labels))
    else:
        target = known(*(map(int, arguments) if name == "Decimal" else arguments))
    if cells.dtype.kind == "O":
        return pl.Series(cells.tolist(), dtype=target)
    if cells.dtype.kind not in "mM":
        return pl.Series(cells).cast(target)
    column = pl.Series(cells.astype(f"{cells.dtype.kind}8[{arguments[0] if arguments else 'D'}]"))
    if len(arguments) == 2:
        return column.dt.replace_time_zone("UTC").dt.convert_time_zone(arguments[1])
    return column


def _pandas_column(cells: Cells, kind: ColumnType, dtype: list[str]) -> Any:
    pd = imported("pandas")
    if dtype[0] == "category":
        labels = pd.Index(list(kind.labels), dtype=dtype[1], tupleize_cols=False)
        codes = {label: k for k, label in enumerate(kind.labels)}
        found = np.array([codes[label] for label in cells], dtype=int)
        return pd.Series(pd.Categorical.from_codes(found, labels, kind.kind == "ordinal"))
    if cells.dtype.kind in "mM" and kind.unit != "ns":
        cells = cells.astype(f"{cells.dtype.kind}8[us]")
    column = pd.Series(cells, dtype=cells.dtype)
    if dtype[0] == "date":
        return column.dt.date.astype(object)
    if dtype[0] == "object" and kind.has_zone:
        return column.dt.tz_localize("UTC").astype(object)
    target = pd.api.types.pandas_dtype(dtype[0])
    if hasattr(target, "tz"):
        column = column.dt.tz_localize("UTC").dt.tz_convert(target.tz)
    return column.astype(target)


def column_of(library: str, cells: Cells, kind: ColumnType, dtype: list[str]) -> Any:
    return (_polars_column if library == "polars" else _pandas_column)(cells, kind, dtype)


def scattered(column: Any, rows: Cells, new: Any) -> Any:
    """A copy of ``column`` with ``new`` in its ``rows``. It keeps its dtype if that holds them."""
    if library_of(column) == "polars":
        pl = imported("polars")
        if column.is_null().all():
            return new
        holds = column.dtype.is_float() or not new.dtype.is_float()
        dtype = column.dtype if holds else new.dtype
        order = np.arange(len(column))
        order[rows] = len(column) + np.arange(len(rows))
        return pl.concat([column.cast(dtype), new.cast(dtype)]).gather(order)
    column = column.copy()
    if len(rows) == len(column):
        return new.set_axis(column.index)
    if str(column.dtype) == "category":
        column = column.cat.add_categories(
            [v for v in new.unique() if v not in column.cat.categories]
        )
        new = new.astype(object)
    elif column.dtype.kind in "iu" and new.dtype.kind == "f":
        column = column.astype(new.dtype)
    else:
        new = new.astype(column.dtype)
    column.iloc[rows] = new.array
    return column
