"""Tables of data, and variables given by position or by column name."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda._support import checks
from vineda._support.checks import Array

Names: TypeAlias = tuple[str, ...] | None
Given: TypeAlias = Mapping[Any, ArrayLike]
Check: TypeAlias = Callable[[str, object], Array]


def names_of(data: object) -> Names:
    """A DataFrame's column names, unless they are just the positions."""
    columns = list(getattr(data, "columns", ()))
    return None if columns == list(range(len(columns))) else check_names(columns, len(columns))


def check_names(names: object, dim: int) -> Names:
    if names is None:
        return None
    texts = tuple(map(str, checks.items("names", names, "strings")))
    if len(texts) != dim or len(set(texts)) != dim:
        raise ValueError(f"names must be {dim} different column names; got {checks.brief(texts)}")
    return texts


def labels(names: Names, dim: int) -> tuple[str, ...]:
    return names or tuple(map(str, range(dim)))


def data_table(name: str, data: object, check: Check) -> Array:
    """Data to fit to."""
    array = check(name, data)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must have shape (rows, variables), not empty; got {array.shape}")
    return array


def rows_of(name: str, data: object, check: Check, dim: int, names: Names = None) -> Array:
    """One point or a table of them, with named columns put in the model's order."""
    array = check(name, data)
    if array.ndim not in (1, 2) or array.shape[-1] != dim:
        raise ValueError(f"{name} must have shape (n, {dim}) or ({dim},); got {array.shape}")
    found = names and names_of(data)
    if names and found and found != names:
        if set(found) != set(names):
            raise ValueError(f"{name} must have the columns {names}; got {found}")
        return np.ascontiguousarray(array[:, [found.index(column) for column in names]])
    return array


def positions(name: str, variables: object, dim: int, names: Names) -> list[int]:
    """The positions of different variables."""
    found = []
    for variable in checks.items(name, variables, "variables"):
        if not isinstance(variable, str):
            found.append(checks.integer(f"a variable in {name}", variable, 0, dim - 1))
        elif names and variable in names:
            found.append(names.index(variable))
        else:
            raise ValueError(
                f"{name} has {variable!r}; use a position or a name from {names or ()}"
            )
    if len(set(found)) != len(found):
        raise ValueError(f"{name} must not repeat a variable; got {checks.brief(found)}")
    return found


def sample_size(n: object, dim: int) -> int:
    count = checks.integer("n", n, 0)
    checks.room_for(4 * count * dim, f"a sample of n={count:,}", "draw it in parts")
    return count


def conditions(given: object, n: int, check: Check, dim: int, names: Names) -> dict[int, Array]:
    """The values of the variables to condition on, as columns of ``n``."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"given must map variables to values; got {checks.brief(given)}")
    columns = {}
    for index, key in zip(positions("given", list(given), dim, names), given, strict=True):
        values = check(f"given[{key!r}]", given[key])
        if values.shape not in ((), (1,), (n,)):
            raise ValueError(f"given[{key!r}] must be one value or {n}; got shape {values.shape}")
        columns[index] = np.broadcast_to(values, n)
    return columns
