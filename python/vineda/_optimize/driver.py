"""Runs an `Optimizer` on an objective, with local search, checkpoints, progress and a callback."""

import contextlib
import math
import numbers
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vineda._evaluation.objective import Evaluate, Objective, Workers, evaluator
from vineda._optimize import checkpoint
from vineda._optimize.optimizer import Optimizer
from vineda._optimize.parts.learning import drawn
from vineda._optimize.population import Population
from vineda._optimize.result import Result
from vineda._storage.fingerprint import fingerprint
from vineda._support import bars, checks
from vineda._support.checks import Array


class _OutOfBudget(Exception):
    """Ends a local search that asks for more evaluations than are left."""


class Driver(Optimizer):
    _runs_local_search = True

    def run(
        self,
        objective: Objective,
        workers: Workers,
        callback: Callable[[Result], object] | None,
        progress: bool,
        save: Callable[[], None],
    ) -> Result:
        try:
            with (
                evaluator(objective, workers) as evaluate,
                bars.bar(progress, self._limits.max_evals, "evals", self._nfev) as advance,
            ):
                while not self._stop:
                    self._advance(self._improved(self._evaluated(self.ask(), evaluate), evaluate))
                    save()
                    if progress:
                        advance(self._nfev, f"best {self._sign * self._best.values[0]:.6g}")
                    if callback is not None and _asks_to_stop(callback, self.result):
                        self._stop = self._stop or "callback"
        except BaseException as error:
            if self._nfev:
                self._stop = "error"
                with contextlib.suppress(AttributeError):
                    error.partial_result = self.result  # type: ignore[attr-defined]
                    error.add_note("The best point so far is in this error's partial_result.")
            raise
        return self.result

    def _evaluated(
        self, points: Array, evaluate: Evaluate, values: list[float] | None = None
    ) -> Population:
        values = [] if values is None else values
        try:
            evaluate(points, values)
        except BaseException:
            if values:
                self._count(points[: len(values)], self._sign * np.array(values[: len(points)]))
            raise
        return self._count(points, self._sign * np.array(values))

    def _improved(self, new: Population, evaluate: Evaluate) -> Population:
        if self._method.local_search is None:
            return new

        def counted(trials: Array) -> Array:
            rows = np.atleast_2d(checks.floats("the points of local_search", trials))
            rows = self._space.repair(drawn("local_search", rows, len(rows), self._space.dim))
            values: list[float] = []
            if allowed := min(len(rows), self._remaining()):
                self._evaluated(rows[:allowed], evaluate, values)
            if allowed < len(rows):
                raise _OutOfBudget
            return np.array([self._sign * value for value in values])

        try:
            points, values = self._method.local_search(
                new.points.copy(), new.values.copy(), counted
            )
        except _OutOfBudget:
            return new
        values = checks.floats("the values of local_search", values).ravel()
        return self._rank(
            self._space.repair(drawn("local_search", points, len(values), self._space.dim)), values
        )

    def resume(self, path: Path, objective: Objective, seed: Any) -> Callable[[], None]:
        """Continues from ``path`` if it exists, and returns the function that saves to it."""
        kind = type(self._rng.bit_generator).__name__
        problem = {
            **self._problem(),
            "seed": str(seed) if isinstance(seed, numbers.Integral) else kind,
        }
        digest = fingerprint(objective.fun, objective.args)

        def save() -> None:
            checkpoint.write(path, problem, digest, self._state())

        if not path.exists():
            save()  # A path that cannot be written should fail before any evaluation.
            return save
        stored_digest, state = checkpoint.read(path, problem)
        self._restore(state)
        if stored_digest != digest and not self._agrees_with(objective):
            raise checkpoint.other_problem(path, "fun or args")
        return save

    def _agrees_with(self, objective: Objective) -> bool:
        """Whether an edited function, say with a bug fixed, still gives a stored value."""
        if not self._nfev:
            return True
        population = self._searches.latest.population
        known = population if population.size else self._best
        point, value = known.points[[known.size // 2]], known.values[known.size // 2]
        again = self._sign * objective(point)[0]
        return math.isclose(again, value, rel_tol=1e-12) or (
            math.isnan(again) and math.isnan(value)
        )


def _asks_to_stop(callback: Callable[[Result], object], result: Result) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
