"""Tables of data, and variables given by position or by label."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda._support import checks
from vineda._support.checks import Array

Label: TypeAlias = str | int
Names: TypeAlias = tuple[Label, ...] | None
Given: TypeAlias = Mapping[Any, ArrayLike]
Check: TypeAlias = Callable[[str, object], Array]


def _label(value: Any) -> Label:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return int(value) if is_integer and abs(int(value)) < 2**53 else str(value)


def _is_row(data: object) -> bool:
    """A mapping or a pandas Series."""
    return hasattr(data, "keys") and not hasattr(data, "columns")


def _keys(data: Any) -> list[Any]:
    return list(data.keys() if _is_row(data) else getattr(data, "columns", ()))


def names_of(data: object) -> Names:
    """A table's column labels, unless they are just the positions."""
    columns = _keys(data)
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


def _numbers(name: str, values: Any) -> Array:
    """One column. pandas marks gaps in its nullable columns with an object of its own."""
    if hasattr(values, "isna") and values.isna().any():
        values = values.astype(object).where(values.notna(), np.nan)
    elif hasattr(values, "null_count") and values.null_count():
        values = [np.nan if value is None else value for value in values]
    return checks.floats(name, values)


def _read(name: str, data: Any, check: Check, keys: list[Any]) -> Array:
    """The columns ``keys``, if there are any, so that an error can name its column."""
    if not keys:
        return check(name, data)
    wheres = [f"{name}[{key!r}]" for key in keys]
    columns = [check(at, _numbers(at, data[key])) for at, key in zip(wheres, keys, strict=True)]
    if len({column.shape for column in columns}) > 1:
        raise ValueError(f"{name} must have columns of one length")
    return np.stack(columns, axis=-1)


def labelled(name: str, data: object, check: Check) -> Array:
    """An array, or all columns of a table that has different labels for them."""
    keys = [] if hasattr(data, "iloc") and _is_row(data) else _keys(data)
    return _read(name, data, check, keys if len(set(keys)) == len(keys) else [])


def data_table(name: str, data: object, check: Check) -> Array:
    """Data to fit to."""
    array = labelled(name, data, check)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must have shape (rows, variables), not empty; got {array.shape}")
    return array


def rows_of(name: str, data: object, check: Check, dim: int, names: Names = None) -> Array:
    """One point or a table of them. Labelled columns are picked by the model's labels."""
    keys = _keys(data)
    if keys:
        by_text, wanted = {str(key): key for key in keys}, labels(names, dim)
        if set(wanted) <= set(by_text) and (names or len(keys) == dim):
            keys = [by_text[label] for label in wanted]
        elif names and (names_of(data) or set(wanted) & set(by_text)):
            raise ValueError(f"{name} must have the columns {names}; got {checks.brief(keys)}")
    array = _read(name, data, check, keys) if len(set(keys)) == len(keys) else check(name, data)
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
    checks.room_for(4 * count * dim, f"a sample of n={count:,}", "draw it in parts")
    return count


def conditions(given: Any, n: int, check: Check, dim: int, names: Names) -> dict[int, Array]:
    """The values of the variables to condition on, as columns of ``n``."""
    if given is None:
        return {}
    if not (_is_row(given) or hasattr(given, "columns")):
        raise TypeError(f"given must map variables to values; got {checks.brief(given)}")
    columns, keys = {}, _keys(given)
    for index, key in zip(positions("given", keys, dim, names), keys, strict=True):
        values = check(f"given[{key!r}]", given[key])
        if values.shape not in ((), (1,), (n,)):
            raise ValueError(f"given[{key!r}] must be one value or {n}; got shape {values.shape}")
        columns[index] = np.broadcast_to(values, n)
    return columns
