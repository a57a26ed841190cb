"""Tables of data, and variables given by position or by label."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda._support import checks
from vineda._support.checks import Array

Label: TypeAlias = str | int
Names: TypeAlias = tuple[Label, ...] | None
Given: TypeAlias = Mapping[Any, ArrayLike]
Check: TypeAlias = Callable[[str, object], Array]
# For each variable, what turns its values into numbers.
Readers: TypeAlias = Sequence[Check] | None


def _label(value: Any) -> Label:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return int(value) if is_integer and abs(int(value)) < 2**53 else str(value)


def _is_row(data: object) -> bool:
    """A mapping or a pandas Series."""
    return hasattr(data, "keys") and not hasattr(data, "columns")


def keys_of(data: Any) -> list[Any]:
    return list(data.keys() if _is_row(data) else getattr(data, "columns", ()))


def _is_record(row: object) -> bool:
    return isinstance(row, tuple) and hasattr(row, "_fields")


def by_fields(data: Any, names: Names) -> Any:
    """A named tuple, or a list of them, as a mapping, if its fields include one of ``names``.

    pandas calls a field "_3" if its label is no identifier. Such a field is known by position.
    """
    is_list = isinstance(data, list | tuple) and len(data) > 0 and all(map(_is_record, data))
    if not (is_list or _is_record(data)) or not names:
        return data
    fields, wanted = (data[0] if is_list else data)._fields, labels(names, len(names))
    if is_list and any(row._fields != fields for row in data):
        raise ValueError(f"all rows must have the same fields, such as {fields}")
    columns = dict(
        zip(fields, map(list, zip(*data, strict=True)) if is_list else data, strict=True)
    )
    if "Index" not in wanted:
        columns.pop("Index", None)
    if len(columns) == len(wanted) and all(
        field == label or (field[0] == "_" and field not in wanted)
        for field, label in zip(columns, wanted, strict=True)
    ):
        return dict(zip(wanted, columns.values(), strict=True))
    return columns if columns.keys() & set(wanted) else data


def _as_given(data: Any, names: Names) -> Any:
    """As `by_fields`. A Series with a variable's name is that column, unless its index has one."""
    name, known = getattr(data, "name", None), names or ()
    if isinstance(name, str) and name in known and not any(key in known for key in keys_of(data)):
        return {name: data}
    return by_fields(data, names)


def names_of(data: object) -> Names:
    """A table's column labels, unless they are just the positions."""
    columns = keys_of(data)
    return None if columns == list(range(len(columns))) else check_names(columns, len(columns))


def check_names(names: object, dim: int) -> Names:
    if names is None:
        return None
    found = tuple(map(_label, checks.items("names", names, "strings")))
    if len(found) != dim or len(set(map(str, found))) != dim:
        raise ValueError(f"names must be {dim} different column names; got {checks.brief(found)}")
    return found


def labels(names: Names, dim: int) -> tuple[str, ...]:
    return tuple(map(str, names or range(dim)))


def column_numbers(name: str, values: Any) -> Array:
    """One column. pandas marks gaps in its nullable columns with an object of its own."""
    if hasattr(values, "isna") and values.isna().any():
        values = values.astype(object).where(values.notna(), np.nan)
    elif hasattr(values, "null_count") and values.null_count():
        values = [np.nan if value is None else value for value in values]
    return checks.floats(name, values)


def _read(name: str, data: Any, check: Check, keys: list[Any], readers: Readers = None) -> Array:
    """The columns ``keys``, if there are any, so that an error can name its column."""
    if not keys:
        return check(name, data)
    if readers is None or len(readers) != len(keys):
        readers = [column_numbers] * len(keys)
    columns = [
        check(f"{name}[{key!r}]", read(f"{name}[{key!r}]", data[key]))
        for key, read in zip(keys, readers, strict=True)
    ]
    if len({column.shape for column in columns}) > 1:
        raise ValueError(f"{name} must have columns of one length")
    return np.stack(columns, axis=-1)


def labelled(name: str, data: object, check: Check) -> Array:
    """An array, or all columns of a table that has different labels for them."""
    keys = [] if hasattr(data, "iloc") and _is_row(data) else keys_of(data)
    return _read(name, data, check, keys if len(set(keys)) == len(keys) else [])


def data_table(name: str, data: object, check: Check) -> Array:
    """Data to fit to."""
    array = labelled(name, data, check)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must have shape (rows, variables), not empty; got {array.shape}")
    return array


def by_position(data: Any) -> Any:
    """Rows without labels that hold more than numbers, as a mapping from positions."""
    with suppress(TypeError, ValueError):
        if (array := np.asarray(data)).dtype.kind not in "fiub" and array.ndim in (1, 2):
            return dict(enumerate(np.asarray(data, None if array.dtype.kind in "mM" else object).T))
    return data


def picked(name: str, data: object, dim: int, names: Names) -> list[Any]:
    """The keys of the model's variables in a labelled table or row."""
    keys = keys_of(data)
    if keys:
        by_text, wanted = {str(key): key for key in keys}, labels(names, dim)
        if set(wanted) <= set(by_text) and (names or len(keys) == dim):
            return [by_text[label] for label in wanted]
        if names and (names_of(data) or set(wanted) & set(by_text)):
            raise ValueError(f"{name} must have the columns {names}; got {checks.brief(keys)}")
    return keys


def rows_of(
    name: str, data: object, check: Check, dim: int, names: Names = None, readers: Readers = None
) -> Array:
    """One point or a table of them. Labelled columns are picked by the model's labels."""
    data = by_fields(data, names)
    if readers and not keys_of(data):
        data, names = by_position(data), None
    keys = picked(name, data, dim, names)
    array = _read(name, data, check, keys if len(set(keys)) == len(keys) else [], readers)
    if array.ndim not in (1, 2) or array.shape[-1] != dim:
        raise ValueError(f"{name} must have shape (n, {dim}) or ({dim},); got {array.shape}")
    return array


def positions(name: str, variables: object, dim: int, names: Names) -> list[int]:
    """The positions of different variables. An integer is a label before it is a position, and
    never a position if some label could be mistaken for one."""
    by_text = {str(label): k for k, label in enumerate(names or ())}
    integers = {label for label in names or () if isinstance(label, int)}
    counts_positions = not any(0 <= label < dim for label in integers)
    found = []
    for variable in checks.items(name, variables, "variables"):
        is_number = isinstance(variable, numbers.Real)
        if is_number and variable in integers:
            found.append(by_text[str(int(variable))])
        elif not is_number and str(variable) in by_text:
            found.append(by_text[str(variable)])
        elif counts_positions and not isinstance(variable, str):
            found.append(checks.integer(f"a variable in {name}", variable, 0, dim - 1))
        else:
            ways = "a position or a name" if counts_positions else "a label"
            raise ValueError(f"{name} has {variable!r}; use {ways} from {names or ()}")
    if len(set(found)) != len(found):
        raise ValueError(f"{name} must not repeat a variable; got {checks.brief(found)}")
    return found


def sample_size(n: object, dim: int) -> int:
    count = checks.integer("n", n, 0)
    if (floats := 4 * count * dim) >= checks.FEW_FLOATS:
        checks.room_for(floats, f"a sample of n={count:,}", "draw it in parts")
    return count


def conditions(
    given: Any, n: int, check: Check, dim: int, names: Names, readers: Readers = None
) -> dict[int, Array]:
    """The values of the variables to condition on, as columns of ``n``."""
    if given is None:
        return {}
    given = _as_given(given, names)
    if not (_is_row(given) or hasattr(given, "columns")):
        raise TypeError(f"given must map variables to values; got {checks.brief(given)}")
    columns, keys = {}, keys_of(given)
    for index, key in zip(positions("given", keys, dim, names), keys, strict=True):
        where = f"given[{key!r}]"
        values = check(where, readers[index](where, given[key]) if readers else given[key])
        if values.shape not in ((), (1,), (n,)):
            raise ValueError(f"given[{key!r}] must be one value or {n}; got shape {values.shape}")
        columns[index] = np.broadcast_to(values, n)
    return columns


def some_columns(
    name: str, data: Any, check: Check, dim: int, names: Names, readers: Readers, without: int
) -> Array:
    """One point or a table, with NaN for the variable ``without`` and those that it lacks.

    Foreign columns are passed over only if none is lacking, so that a misspelt label is noticed.
    """
    data, others = _as_given(data, names), [k for k in range(dim) if k != without]
    if not (_is_row(data) or hasattr(data, "columns")):
        shape = np.shape(np.asarray(data, dtype=object))
        if shape[-1:] == (dim - 1,) and len(shape) <= 2:
            rest = readers and [readers[k] for k in others]
            return np.insert(rows_of(name, data, check, dim - 1, None, rest), without, np.nan, -1)
        rows = rows_of(name, data, check, dim, None, readers)
        return np.where(np.arange(dim) == without, np.nan, rows)
    keys, wanted = keys_of(data), labels(names, dim)
    if {wanted[k] for k in others} <= set(map(str, keys)):
        keys = [key for key in keys if str(key) in wanted]
    columns = {
        k: check(
            at := f"{name}[{key!r}]", (readers[k] if readers else column_numbers)(at, data[key])
        )
        for k, key in zip(positions(name, keys, dim, names), keys, strict=True)
        if k != without
    }
    shapes = {column.shape for column in columns.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise ValueError(f"{name} must have single values, or columns of one length")
    rows = np.full((*max(shapes, default=getattr(data, "shape", ())[:-1]), dim), np.nan)
    for k, column in columns.items():
        rows[..., k] = column
    return rows
