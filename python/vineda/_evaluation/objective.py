"""One task: the user's function and the constraint functions, on a batch of points."""

import math
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from vineda._evaluation.tasks import Job, described
from vineda._problem.outputs import Outputs, Reader, Reading, Readings, listed
from vineda._support.checks import Array

Workers: TypeAlias = int | Executor | Callable[..., Iterable[Any]]


@dataclass(frozen=True)
class Objective:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    # From a row, or from all rows if vectorized, to what fun gets.
    decode: Callable[[Array], Any] | None = None
    reader: Reader = Reader()
    # From a row to what each constraint function returns.
    constraints: Callable[[Array], list[Array]] | None = None
    # Whether a point at which fun fails still gets its constraints.
    skips: bool = False

    def evaluate(self, points: Array, readings: list[Reading]) -> Readings:
        """Returns the results in order. After an exception, ``readings`` has the earlier ones."""
        if not self.constraints:
            return self._call(points.copy(), readings)
        for part in [points] if self.vectorized else points[:, None]:
            try:
                found = listed(self._call(part.copy(), []))
            except Exception as error:
                if not self.skips or len(part) > 1:
                    raise
                found = [Outputs(math.nan, error=described(error))]
            levels = list(map(self.constraints, part))
            for one, row in zip(found, levels, strict=True):
                readings.append(whole := one if isinstance(one, Outputs) else Outputs(one))
                whole.constraints = row
        return readings

    def __call__(self, points: Array) -> list[Reading]:
        return listed(self.evaluate(points, []))

    def portable(self) -> "Objective":
        """Constraints travel by value to any executor. Those that cannot stay with the caller."""
        try:
            return replace(self, constraints=self.constraints and _ByValue(self.constraints))
        except TypeError:
            return replace(self, constraints=None)

    def _call(self, points: Array, readings: list[Reading]) -> Readings:
        fun, args, decode, reader = self.fun, self.args, self.decode, self.reader
        if self.vectorized:
            results = fun(decode(points) if decode else points, *args)
            name = "with vectorized=True, the result of fun"
            # With as many points as objectives, ``return f, g`` would pass for two rows.
            if reader.is_vector and type(results) is tuple:
                raise ValueError(
                    f"{name} must have a row per point and a column per objective; got a tuple. "
                    "Return np.column_stack of the objectives, or a dict of columns"
                )
            return reader.read_all(results, len(points), name)
        takes_floats = not (reader.limited or reader.has_residuals or reader.is_vector)
        for point in map(decode, points) if decode else points:
            value = fun(point, *args)
            readings.append(
                value if takes_floats and isinstance(value, float) else reader.read(value)
            )
        return readings


class _ByValue:
    """Lets plain pickle carry a lambda."""

    def __init__(self, function: Callable[[Array], list[Array]]) -> None:
        self._function, self._packed = function, Job(function, "constraints").packed

    def __call__(self, point: Array) -> list[Array]:
        return self._function(point)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._packed,)
