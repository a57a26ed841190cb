"""Any optimiser as an algorithm of a study."""

import inspect
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np

from vineda._evaluation.tasks import described
from vineda._problem.variables import stepped
from vineda._support import checks
from vineda._support.checks import Array
from vineda.experiments._gains import Gains
from vineda.experiments._problem import Problem
from vineda.experiments._references import References
from vineda.experiments._runs import Run, Watch, packed, sampled, to_json


@dataclass(frozen=True)
class External:
    """An optimiser from outside vineda. The study counts its evaluations and keeps the best.

    Parameters
    ----------
    solve : callable
        ``solve(fun, bounds, max_evals, seed)`` minimises ``fun``, which takes one point or an
        (n, d) batch. ``bounds`` is a list of finite (low, high), and ``seed`` is from 1 to
        2³¹ − 1. At the budget or the target, ``fun`` ends ``solve`` with an exception that
        ``except Exception`` lets through. What ``solve`` returns is not used.

    Examples
    --------
    >>> from scipy.optimize import differential_evolution
    >>> from vineda import experiments
    >>> def de(fun, bounds, max_evals, seed):
    ...     differential_evolution(fun, bounds, seed=seed, tol=0)
    >>> problem = experiments.Problem.benchmark("sphere", 2, max_evals=100)
    >>> experiments.run(experiments.External(de), problem, 1, workers=1).records()[0]["nfev"]
    100
    """

    solve: Callable[[Callable[..., Any], list[tuple[float, float]], int, int], object]

    def __post_init__(self) -> None:
        checks.function("solve", self.solve)
        try:
            inspect.signature(self.solve).bind(*range(4))
        except TypeError:
            raise TypeError(
                "solve must take four arguments: fun, bounds, max_evals, seed"
            ) from None
        except ValueError:
            pass  # Compiled code may have no signature.


def check_external(problem: Problem, label: str) -> None:
    if problem.max_evals is None:
        raise ValueError(f"{label} has no budget; give the problem max_evals")
    if problem.noisy:
        raise ValueError(
            f"{label} would be scored by its luckiest value, since the problem has noisy=True; "
            "pass noisy=False to score every algorithm that way"
        )


class RunEnded(BaseException):
    """Ends an outside optimiser. Like KeyboardInterrupt, it passes ``except Exception``."""


class CountedObjective:
    """The ``fun`` that an outside optimiser gets.

    Points are clipped to the hard bounds, and rounded to integers and steps.
    """

    def __init__(self, problem: Problem, watch: Watch | None) -> None:
        self._problem, self._watch, self._domain = problem, watch, problem._domain
        self._gains, self._lock = Gains(problem), threading.Lock()
        self._budget, self._sign = int(problem.max_evals or 0), problem._sign
        self._target = math.nan if problem.target is None else self._sign * problem.target
        self._stop: str | None = None
        self._error: str | None = None
        self._nfail, self._first_failure = 0, ""
        # The first gain and the latest, as (point, value, constraints).
        self._kept: list[tuple[Array, float, list[float]]] = []
        # The sum of all coordinates so far, and the same after 16, 32, 64, … evaluations.
        self._sum, self._trail = 0.0, list[tuple[int, float]]()

    def solve(self, method: External, seed: int) -> Run:
        try:
            with self._problem._evaluating() as self._evaluate:
                method.solve(self, self._box(), self._budget, seed)
        except RunEnded:
            pass
        except (Exception, SystemExit) as raised:
            if not self._stop:  # Otherwise the optimiser has wrapped RunEnded in its own error.
                self._stop, self._error = "error", described(raised)
        self._stop = self._stop or "returned"
        return self._run()

    def references(self) -> References:
        known = [gain for gain in self._kept if math.isfinite(gain[1])]
        points, values = [gain[0].tolist() for gain in known], [gain[1] for gain in known]
        levels = [gain[2] for gain in known if gain[2]]
        return References(points, values, levels or None, noisy=False)

    def __call__(self, x: Any) -> Any:
        variables, points = self._domain.variables, checks.floats("x", x)
        if points.ndim == 0 and variables.dim == 1:
            points = points[None]
        if points.ndim not in (1, 2) or points.shape[-1] != variables.dim:
            raise ValueError(
                f"solve must call fun with shape ({variables.dim},) or (n, {variables.dim}); "
                f"got {points.shape}"
            )
        rows = np.minimum(np.maximum(points, variables.lower), variables.upper)
        if len(variables.integers):
            rows[..., variables.integers] = rows[..., variables.integers].round()
        for k, step in variables.steps.items():
            low = variables.lower.item(k)
            counts = ((rows[..., k] - low) / step).round()
            rows[..., k] = stepped(low, step, counts).clip(low, variables.upper[k])
        with self._lock:
            return self._value(rows) if rows.ndim == 1 else np.array([*map(self._value, rows)])

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("a study cannot count evaluations in other processes; make solve serial")

    def _box(self) -> list[tuple[float, float]]:
        """The hard bounds, or on an open side the box that a search starts in."""
        variables, space = self._domain.variables, self._domain.space
        low = np.where(np.isfinite(variables.lower), variables.lower, space.init_lower)
        high = np.where(np.isfinite(variables.upper), variables.upper, space.init_upper)
        return list(zip(low.tolist(), high.tolist(), strict=True))

    def _value(self, point: Array) -> float:
        if self._stop:
            raise RunEnded
        gains = self._gains
        # A point that is not finite has no value.
        total, value, levels = sum(point.tolist()), math.inf, None
        try:
            if math.isfinite(total) or np.isfinite(point).all():
                value, levels = self._measured(point[None])
        except (Exception, SystemExit) as raised:
            self._stop, self._error = "error", described(raised)
            raise RunEnded from raised
        if levels is not None and value < gains.best:
            self._kept[1:] = [(point, self._sign * value, levels)]
        gains.add(math.nan if levels is None else value)
        self._sum += total
        if gains.nfev == 16 << len(self._trail):
            self._trail.append((gains.nfev, self._sum))
        if self._watch and self._watch(gains.nfev, self._sign * gains.best, self._sum):
            self._stop = "callback"
        if self._kept and gains.best <= self._target:
            self._stop = "target"
        elif gains.nfev >= self._budget:
            self._stop = "max_evals"
        if self._stop:
            raise RunEnded
        return value

    def _measured(self, row: Array) -> tuple[float, list[float] | None]:
        """The value to minimise or inf, and the constraints' values if the point is feasible."""
        constraints, first = self._domain.constraints, None
        if (kept := constraints.first).has_kept:
            first = kept.values(row)
            if kept.excess(first)[:, kept.limits.is_kept].any():
                return math.inf, None
        told = self._evaluate(row)
        if told.errors:
            self._nfail += 1
            self._first_failure = self._first_failure or told.errors[0]
            return math.inf, None
        value = self._sign * told.values.item(0)
        if not constraints:
            return value, []
        levels = constraints.values(row, told.all_outputs, first)
        return value, None if constraints.excess(levels).any() else levels[0].tolist()

    def _run(self) -> Run:
        variables, gains, nfev = self._domain.variables, self._gains.table(), self._gains.nfev
        x, fun = self._kept[-1][:2] if self._kept else (np.full(variables.dim, np.nan), math.nan)
        stop, error = self._stop, self._error
        if not error and self._nfail == nfev:
            stop, error = "failed", self._first_failure or "solve returned without calling fun"
        curve = np.vstack([gains[gains[:, 0] < nfev], [[nfev, fun]]]) if self._kept else gains
        return Run(
            success=stop == "target",
            nfev=nfev,
            fun=fun,
            stop=stop,
            error=error,
            x=packed(x),
            curve=packed(sampled(curve)),
            params=to_json(variables.values(x)) if variables.names and self._kept else None,
            nfail=self._nfail if self._problem.on_error == "skip" else None,
            gains=packed(gains),
            trail=packed(np.array([*(p for p in self._trail if p[0] < nfev), (nfev, self._sum)])),
        )
