"""Reads a study's algorithms and problems, and shares out their runs."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._search.methods import EDA, read_method
from vineda._storage import version1
from vineda._support import checks
from vineda.benchmarks import Benchmark
from vineda.experiments._cell import Cell
from vineda.experiments._external import External
from vineda.experiments._observer import Record
from vineda.experiments._problem import Factory, Problem, Variant, is_factory

Algorithm: TypeAlias = str | EDA | External
Algorithms: TypeAlias = Mapping[str, Algorithm | Variant] | Sequence[Algorithm] | Algorithm
Posed: TypeAlias = str | Problem | Factory
Problems: TypeAlias = Mapping[str, Posed | Variant] | Sequence[Posed] | Posed


def read_grid(
    algorithms: object, problems: object, seed: int, paired: bool, record: Record | None
) -> list[Cell]:
    if record is not None:
        checks.function("record", record)
    methods = {
        name: (value if isinstance(value, External) else _read_method(value), settings)
        for name, (value, settings) in _named("algorithms", algorithms).items()
    }
    cells = []
    for problem_name, (value, own) in _named("problems", problems).items():
        source = read_problem(value)
        for name, (method, settings) in methods.items():
            for key in own.keys() & settings.keys():
                raise ValueError(f"algorithms and problems both sweep {key!r}; rename one")
            # An outside optimiser shows no generations.
            noted = None if isinstance(method, External) else record
            extras: dict[str, Any] = dict(paired=paired, record=noted, settings=settings | own)
            cells.append(Cell(name, problem_name, method, source, seed, **extras))
    return cells


def _read_method(method: object) -> EDA:
    if callable(method) and not isinstance(method, type):
        raise TypeError(
            f"algorithms has the function {checks.brief(method)}; "
            "enter another optimiser as experiments.External(solve)"
        )
    return read_method(method)


def read_problem(problem: Any) -> Problem | Factory:
    if isinstance(problem, str | Benchmark):
        return Problem.benchmark(problem if isinstance(problem, str) else problem.name)
    if not (isinstance(problem, Problem) or is_factory(problem)):
        raise TypeError(
            "a problem must be a benchmark's name, experiments.Problem(fun, bounds), or a function "
            f"without arguments that returns one; got {checks.brief(problem)}"
        )
    source: Problem | Factory = problem
    return source


def default_name(item: object) -> str:
    """Names seed the runs, so they must be the same in every process."""
    if isinstance(item, Problem):
        item = item.fun
    if isinstance(item, External):
        item = item.solve
    if isinstance(item, EDA):
        return version1.text(item)
    return (
        item
        if isinstance(item, str)
        else str(getattr(item, "name", getattr(item, "__name__", type(item).__name__)))
    )


def _named(what: str, group: object) -> dict[str, Variant]:
    if isinstance(group, Mapping):
        named = dict(group)
    else:
        is_one = isinstance(group, str | EDA | External | Problem) or callable(group)
        items = [group] if is_one else checks.items(what, group, what)
        if any(isinstance(item, Mapping) for item in items):
            raise TypeError(
                f"{what} has a dict in a list; join dicts, as in sweep(...) | {{name: item}}"
            )
        named = {default_name(item): item for item in items}
        if len(named) < len(items):
            raise ValueError(f"two {what} have the same name; pass a dict of name: item")
    if not named or not all(isinstance(name, str) for name in named):
        raise ValueError(f"{what} must not be empty, and its names must be strings")
    return {name: v if isinstance(v, Variant) else Variant(v, {}) for name, v in named.items()}


def read_shard(shard: object) -> tuple[int, int] | None:
    if shard is None:
        return None
    if len(pair := checks.items("shard", shard, "two integers, such as (0, 8)")) != 2:
        raise ValueError(f"shard must be (index, count), such as (0, 8); got {checks.brief(shard)}")
    count = checks.integer("the count in shard", pair[1], 1)
    return checks.integer("the index in shard", pair[0], 0, count - 1), count


def shares(cells: Sequence[Cell], runs: int, shard: tuple[int, int] | None) -> list[range]:
    """Each cell's runs in a shard. They are dealt out in turn, in the order of the names."""
    index, count = shard or (0, 1)
    places = {names: k for k, names in enumerate(sorted(cell.names for cell in cells))}
    return [range((index - places[cell.names] * runs) % count, runs, count) for cell in cells]


def missing(wanted: range, stored: range | NDArray[np.int64]) -> tuple[int, Iterator[int]]:
    """How many of the wanted runs are not stored, and which."""
    if isinstance(stored, range):
        rest = wanted[len(range(wanted.start, stored.stop, wanted.step)) :]
        return len(rest), iter(rest)
    places, offsets = np.divmod(stored[stored < wanted.stop] - wanted.start, wanted.step)
    cuts = [-1, *places[(offsets == 0) & (places >= 0)].tolist(), len(wanted)]
    gaps = [wanted[after + 1 : before] for after, before in pairwise(cuts) if before > after + 1]
    return sum(map(len, gaps)), chain.from_iterable(gaps)
