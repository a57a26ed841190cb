"""Ask and tell: counts evaluations, keeps the best point, and decides when to stop."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._optimize.constraints import read_constraints
from vineda._optimize.methods import EDA, read_method
from vineda._optimize.parts.stopping import MESSAGES, Collapse, Limits, Status
from vineda._optimize.population import Population
from vineda._optimize.result import History, Result
from vineda._optimize.searches import Searches
from vineda._optimize.space import make_space
from vineda._storage.fingerprint import fingerprint
from vineda._support import checks
from vineda._support.bounds import Bounds
from vineda._support.checks import Array, Seed

# Without a budget, these many evaluations per variable end the search for a first finite value,
# and any run.
BLIND_EVALS, MOST_EVALS = 2_000, 200_000
# A best point this many first boxes away is running off to infinity.
DIVERGED = 1e50
FAILURES = ("diverged", "error")


class Optimizer:
    """An EDA that you drive yourself: `ask` for points, evaluate them, and `tell` the values.

    It pickles whole, with its random generator.

    Parameters
    ----------
    bounds, method, seed, init_bounds, x0, integrality, constraints
        As in `minimize`.
    max_evals, max_generations, max_time, target
        As in `minimize`. They set `stop`, and only ``max_evals`` also limits `ask`.
    sense : {"min", "max"}

    Examples
    --------
    >>> opt = vineda.Optimizer([(-5, 5)] * 3, seed=0, target=1e-8)
    >>> while not opt.stop:
    ...     points = opt.ask()
    ...     opt.tell(points, (points**2).sum(axis=1))
    >>> opt.result.success
    True
    """

    _runs_local_search = False

    def __init__(
        self,
        bounds: Bounds | None = None,
        method: str | EDA = "auto",
        seed: Seed = None,
        *,
        init_bounds: Bounds | None = None,
        x0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        constraints: Any = None,
        max_evals: int | None = None,
        max_generations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        sense: str = "min",
    ) -> None:
        checks.choice("sense", sense, ("min", "max"))
        self._sign = 1.0 if sense == "min" else -1.0
        self._method, self._rng = read_method(method), checks.generator(seed)
        if self._method.local_search and not self._runs_local_search:
            raise ValueError("local_search needs minimize; here, improve the points before tell")
        space, self._x0 = make_space(bounds, init_bounds, x0, integrality)
        self._constraints = read_constraints(constraints, space.dim)
        self._space = replace(space, has_equality=any(c.has_equality for c in self._constraints))
        self._limits = Limits(
            None if target is None else self._sign * checks.real("target", target),
            None if max_evals is None else checks.integer("max_evals", max_evals, 1),
            None
            if max_generations is None
            else checks.integer("max_generations", max_generations, 1),
            None if max_time is None else checks.real("max_time", max_time, 0),
        )
        self._searches = Searches(self._method, self._space, has_target=target is not None)
        self._nfev = self._nit = 0
        self._history, self._median = History(), math.nan
        self._seconds, self._clock = 0.0, time.monotonic()
        self._stop: str | None = None

    @property
    def stop(self) -> str | None:
        """Why the run should end, as in `Result`, or None."""
        return self._stop

    def ask(self, n: int | None = None) -> Array:
        """Return new points as rows: a generation or ``n``, within what ``max_evals`` leaves."""
        search = self._searches.current
        count = search.plan.size
        if n is not None:
            count = checks.integer("n", n, 1)
            checks.room_for(6 * count * self._space.dim, f"n={count:,} points", "ask for fewer")
        given = self._x0[self._nfev :]
        count = min(max(count, len(given)) if n is None else count, self._remaining())
        if len(given) >= count:
            return given[:count].copy()
        # Until some value is finite there is nothing to learn from.
        draw = search.seed if self._is_blind() else search.propose
        points = draw(count - len(given), self._rng)
        return np.vstack([given, points]) if len(given) else points

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Report the values of any points within the bounds, asked for or your own.

        Short batches count at once, and add up to half a population before the model changes.
        """
        rows, numbers = self._space.read_points("points", points), checks.floats("values", values)
        if numbers.size != len(rows) or numbers.squeeze().ndim > 1:
            raise ValueError(
                f"values must hold {len(rows)} numbers, one per point; got shape {numbers.shape}"
            )
        if len(rows):
            self._advance(self._count(rows, self._sign * numbers.ravel()))

    @property
    def result(self) -> Result:
        """The run so far."""
        _, violation, value = self._best.key(0)
        violation = violation if self._nfev else 0.0
        search, fun = self._searches.latest, self._sign * value
        message = MESSAGES.get(self._stop, f"Stopped by a rule: {self._stop}.")
        if self._limits.target is None:
            has_converged = self._searches.has_converged or self._stop == "collapsed"
            success = has_converged and math.isfinite(value) and self._stop not in FAILURES
        else:
            success = value <= self._limits.target
            message += " The target was not reached." * (self._stop is not None and not success)
        if self._nfev and not math.isfinite(value):
            message += (
                " Every value was NaN." if math.isnan(value) else f" The best value is {fun}."
            )
        if violation:
            message += (
                f" The best point is infeasible: it violates the constraints by {violation:.3g}."
            )
        current = search.population if search.population.size else search.waiting
        return Result(
            x=self._best.points[0].copy(),
            fun=fun,
            nfev=self._nfev,
            nit=self._nit,
            success=success and not violation,
            stop=self._stop,
            message=message,
            violation=violation,
            population=current.points.copy(),
            values=self._sign * current.values,
            selected=search.selected.points.copy(),
            _records=self._history.records,
            _latest=(self._nit, self._nfev, fun, self._median),
            _make_model=self._searches.snapshot(),
        )

    @property
    def _best(self) -> Population:
        return self._searches.best

    def _remaining(self) -> int:
        return max((self._limits.max_evals or 2**62) - self._nfev, 0)

    def _is_blind(self) -> bool:
        _, violation, value = self._best.key(0)
        return not (value < math.inf or (0 < violation < math.inf and value == math.inf))

    def _rank(self, points: Array, values: Array) -> Population:
        violations = np.zeros(len(values))
        for constraint in self._constraints:
            violations += constraint.violations(points)
        return Population(points, values, violations).ranked()

    def _count(self, points: Array, values: Array) -> Population:
        """Books evaluations, and returns them ranked."""
        new = self._rank(points, values)
        self._searches.offer(new)
        self._nfev += new.size
        return new

    def _advance(self, new: Population) -> None:
        """Ends a generation."""
        self._nit += 1
        self._median = self._sign * new.values.item(new.size // 2)
        self._history.add(
            (self._nit, self._nfev, self._sign * self._best.values.item(0), self._median)
        )
        if not self._is_blind():
            self._searches.observe(new, self._rng)
        now = time.monotonic()
        self._seconds, self._clock = self._seconds + max(now - self._clock, 0.0), now
        self._stop = self._reason_to_stop()

    def _reason_to_stop(self) -> str | None:
        population = self._searches.latest.population
        status = Status(self._nit, self._nfev, self._seconds, self._best, population)
        if reason := self._limits(status):
            return reason
        if self._is_blind():
            gives_up = not self._limits.has_budget and self._nfev >= BLIND_EVALS * self._space.dim
            return "no_value" if gives_up else None
        for rule in self._method.stopping if population.size else ():
            if not (self._method.restarts and isinstance(rule, Collapse)) and (
                reason := rule(status)
            ):
                return reason if isinstance(reason, str) else getattr(rule, "__name__", "rule")
        if self._nit % 8 == 0 and self._has_diverged():
            return "diverged"
        if self._limits.has_budget:
            return None
        is_long = self._nfev >= MOST_EVALS * self._space.dim
        return self._searches.verdict() or ("max_evals" if is_long else None)

    def _has_diverged(self) -> bool:
        low, high, x = self._space.init_lower, self._space.init_upper, self._best.points[0]
        return bool(((abs(x - low) / DIVERGED > high - low) & (high > low)).any())

    def _problem(self) -> dict[str, Any]:
        """What a checkpoint must share with the run that resumes it. Limits may change."""
        space = self._space
        return {
            "bounds": fingerprint(space.lower, space.upper),
            "init_bounds": fingerprint(space.init_lower, space.init_upper),
            "integrality": space.integers.tolist(),
            "x0": fingerprint(self._x0),
            "constraints": fingerprint(self._constraints),
            "method": fingerprint(self._method),
            "sense": self._sign,
        }

    def _state(self) -> dict[str, Any]:
        return {
            "rng": self._rng.bit_generator.state,
            "counts": [self._nit, self._nfev, self._seconds, self._median],
            "history": [np.array(self._history.records), self._history.stride],
            "searches": self._searches.state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._rng.bit_generator.state = state["rng"]
        self._nit, self._nfev, self._seconds, self._median = state["counts"]
        records, stride = state["history"]
        self._history = History([(int(a), int(b), c, d) for a, b, c, d in records.tolist()], stride)
        self._searches.restore(state["searches"])
        self._stop = self._reason_to_stop() if self._nit else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _clock=time.monotonic())
