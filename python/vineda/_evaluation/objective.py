"""Calls the user's function on a batch, here or on workers, and checks what it returns."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from vineda._evaluation import processes
from vineda._support import checks
from vineda._support.checks import Array

Workers: TypeAlias = int | Executor | Callable[..., Iterable[Any]]
# Appends the values of the points, in order, so that an exception loses none of the earlier ones.
Evaluate: TypeAlias = Callable[[Array, list[float]], None]


@dataclass(frozen=True)
class Objective:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    # From a row, or from all rows if vectorized, to what fun gets.
    decode: Callable[[Array], Any] | None = None

    def evaluate(self, points: Array, values: list[float]) -> None:
        """Appends the values in order, so that an exception loses none of the earlier ones."""
        fun, args, decode, points = self.fun, self.args, self.decode, points.copy()
        if self.vectorized:
            values.extend(_batch(fun(decode(points) if decode else points, *args), len(points)))
            return
        for point in map(decode, points) if decode else points:
            value = fun(point, *args)
            values.append(value if isinstance(value, float) else _number(value))

    def __call__(self, points: Array) -> list[float]:
        values: list[float] = []
        self.evaluate(points, values)
        return values


def _number(value: object) -> float:
    array = checks.floats("the result of fun", value)
    if array.size != 1:
        raise ValueError(
            f"fun must return one number per point; got shape {array.shape}. "
            "Sum it, or pass vectorized=True if fun takes an (n, d) batch"
        )
    return array.item()


def _batch(values: object, n: int) -> list[float]:
    array = checks.floats("the result of fun", values)
    if array.shape not in ((n,), (n, 1)) and not (n == array.size == 1):
        raise ValueError(
            f"with vectorized=True, fun must return {n} values for {n} rows; "
            f"got shape {array.shape}"
        )
    numbers: list[float] = array.ravel().tolist()
    return numbers


@contextmanager
def evaluator(objective: Objective, workers: Any) -> Iterator[Evaluate]:
    if hasattr(workers, "submit"):
        yield _in_parts(objective, None, _gatherer(partial(workers.submit, objective)))
    elif callable(workers):
        yield _in_parts(objective, None, lambda parts: workers(objective, parts))
    elif (count := processes.worker_count(workers)) == 1:
        yield objective.evaluate
    else:
        with processes.pool(count, processes.packed(objective, "fun")) as submit:
            yield _in_parts(
                objective, count, lambda parts: (f.result() for f in list(map(submit, parts)))
            )


Mapper: TypeAlias = Callable[[list[Array]], Iterable[list[float]]]


def _in_parts(objective: Objective, processes: int | None, mapper: Mapper) -> Evaluate:
    """Several parts per process even out slow points. Unknown workers get single points."""
    if objective.vectorized:
        most: float = processes or 16
    else:
        most = 4 * processes if processes else math.inf

    def evaluate(points: Array, values: list[float]) -> None:
        for part in mapper(np.array_split(points, int(min(len(points), most)))):
            values.extend(part)
        if len(values) != len(points):
            raise ValueError("workers must return one result per item, in order, as map does")

    return evaluate


def _gatherer(submit: Callable[[Array], Future[list[float]]]) -> Mapper:
    """The caller's executor lives on after an error, so it is left with no work of ours."""

    def gather(parts: list[Array]) -> Iterator[list[float]]:
        futures = [submit(part) for part in parts]
        try:
            for future in futures:
                yield future.result()
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    return gather
