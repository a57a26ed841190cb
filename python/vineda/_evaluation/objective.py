"""Calls the user's function on a batch, here or on workers, and checks what it returns."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeAlias

from vineda._support import checks
from vineda._support.checks import Array

Workers: TypeAlias = int | Executor | Callable[..., Iterable[Any]]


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
