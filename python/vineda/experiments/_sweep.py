"""Grids of settings."""

import json
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import partial
from itertools import product
from typing import Any

from vineda._search.methods import EDA, read_method
from vineda._storage import version1
from vineda._support import checks
from vineda._support.spelling import suggestion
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
    base = read_method(make) if isinstance(make, str) else make
    if isinstance(base, EDA | Problem):
        known = [field.name for field in fields(base) if field.init]
        for key in grid.keys() - known:
            raise ValueError(
                f"{type(base).__name__} has no setting {key!r}{suggestion(key, known)}"
            )
        title, create = make if isinstance(make, str) else _title(base), partial(replace, base)
    else:
        checks.function("make", base)
        title, create = _title(base), partial(base)
    columns = {key: checks.items(key, values, "values") for key, values in grid.items()}
    if not columns or not all(columns.values()):
        raise ValueError(
            "a sweep needs settings with one or more values, as in population=[50, 99]"
        )
    for key in columns.keys() & TAKEN:
        raise ValueError(
            f"{key!r} is a column of the results; sweep a function that calls it otherwise"
        )
    variants = {}
    for values in product(*columns.values()):
        chosen = dict(zip(columns, values, strict=True))
        shown = {key: _cell(value) for key, value in chosen.items()}
        text = ", ".join(f"{key}={value}" for key, value in shown.items())
        if (name := f"{title}({text})" if title else text) in variants:
            raise ValueError(
                f"two settings both read {text}; give distinct numbers or names, and "
                "sweep a function that looks them up"
            )
        variants[name] = Variant(create(**chosen), shown)
    return variants


def _title(make: object) -> str:
    if isinstance(make, EDA):
        return version1.text(make).removesuffix("()")
    make = make.fun if isinstance(make, Problem) else make
    return str(getattr(make, "name", getattr(make, "__name__", ""))).replace("<lambda>", "")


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
