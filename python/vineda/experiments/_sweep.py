"""Grids of settings."""

import inspect
import json
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from itertools import product
from typing import Any

from vineda._search.methods import EDA, read_method
from vineda._storage import version1
from vineda._storage.recipe import default_of
from vineda._support import checks
from vineda._support.spelling import suggestion
from vineda.experiments._external import External
from vineda.experiments._problem import Problem, Variant
from vineda.experiments._runs import Run, to_json

# The columns that tables of results have already.
TAKEN = {*Run._fields, "algorithm", "problem", "runs", "successes", "errors", "ert", "rank"}
TAKEN |= {"target", "budget", "share", "gap", "instance"}


def sweep(
    make: Callable[..., Any] | EDA | Problem | str, /, **grid: Iterable[Any]
) -> dict[str, Variant]:
    """Return a named algorithm, or problem, for each combination of settings.

    The result goes to `run`, and the settings come back as columns of its tables.

    Parameters
    ----------
    make : callable, method or Problem
        A class or function that takes the settings as keywords, or an object to change them in.
    **grid : sequences
        The values of each setting.

    Examples
    --------
    >>> from vineda import experiments
    >>> algorithms = experiments.sweep(vineda.UMDA, population=[20, 40], margins=["normal"])
    >>> problem = experiments.Problem.benchmark("sphere", 2, max_evals=200)
    >>> results = experiments.run(algorithms, problem, runs=2, paired=True, workers=1)
    >>> [row["population"] for row in results.summary()]
    [20, 40]
    """
    base: Any = read_method(make) if isinstance(make, str) else make
    if isinstance(base, External):
        raise TypeError("an External has no settings to sweep; pass a function that makes one")
    if isinstance(base, EDA | Problem):
        create = partial(replace, base)
    else:
        checks.function("make", base)
        create = partial(base)
    title, fixed = (make, []) if isinstance(make, str) else _title(base, grid)
    if (known := _settings(base)) is not None:
        for key in grid.keys() - known:
            raise ValueError(f"make has no setting {key!r}{suggestion(key, known)}")
    columns = {key: checks.items(key, values, "values") for key, values in grid.items()}
    if not columns or not all(columns.values()):
        raise ValueError(
            "a sweep needs settings with one or more values, as in population=[50, 99]"
        )
    for key in columns.keys() & TAKEN:
        raise ValueError(
            f"{key!r} is a column of the results; sweep a function with another name for it"
        )
    variants = {}
    for values in product(*columns.values()):
        chosen = dict(zip(columns, values, strict=True))
        shown = {key: _cell(value) for key, value in chosen.items()}
        text = ", ".join([*fixed, *(f"{key}={value}" for key, value in shown.items())])
        if (name := f"{title}({text})" if title else text) in variants:
            raise ValueError(
                f"two settings both read {text}; give distinct numbers or names, and "
                "sweep a function that looks them up"
            )
        variants[name] = Variant(create(**chosen), shown)
    return variants


def _settings(make: Any) -> list[str] | None:
    """The keywords that it takes, if they are known."""
    with suppress(ValueError):  # Compiled code may have no signature.
        kind = type(make) if isinstance(make, EDA | Problem) else make
        parameters = inspect.signature(kind).parameters
        if all(each.kind != each.VAR_KEYWORD for each in parameters.values()):
            return list(parameters)
    return None


def _title(make: object, swept: Collection[str]) -> tuple[str, list[str]]:
    """Its name, and a method's settings that are neither swept nor at their defaults."""
    if isinstance(make, EDA):
        own = [(f, getattr(make, f.name)) for f in fields(make) if f.init and f.name not in swept]
        fixed = [f"{f.name}={_cell(value)}" for f, value in own if value != default_of(f)]
        return type(make).__name__, fixed
    make = make.fun if isinstance(make, Problem) else make
    return str(getattr(make, "name", getattr(make, "__name__", ""))).replace("<lambda>", ""), []


def _cell(value: Any) -> Any:
    """A setting as a table shows it. Names seed the runs, so it must hold no address."""
    if isinstance(value, list | tuple):
        return [_cell(item) for item in value]
    if (
        value is None
        or isinstance(value, str | int | float | dict | set)
        or hasattr(value, "tolist")
    ):
        return json.loads(to_json(value))
    return getattr(value, "__name__", None) or version1.text(value)
