"""A function with everything that a run needs to know about it."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

from numpy.typing import ArrayLike

from vineda import benchmarks
from vineda._evaluation.command import Command
from vineda._evaluation.evaluator import check_failure_settings, evaluate_all, open_evaluator
from vineda._evaluation.objective import Objective
from vineda._problem.domain import Domain, SearchBounds
from vineda._problem.results import Evaluated
from vineda._run.minimize import maximize, minimize
from vineda._run.optimizer import Optimizer
from vineda._run.result import Result
from vineda._search.methods import EDA, UMDA
from vineda._support import checks
from vineda._support.checks import Array

PAPER_BUDGET = 500_000
# A method that any problem has room for.
SMALLEST = UMDA(2)
# What describes a problem to the reader of its results, and changes no run.
LABELS = ("optimum", "group", "instance")


class Variant(NamedTuple):
    """An algorithm or a problem from a `sweep`, with the settings that made it."""

    value: Any
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective, its space, and when a run on it ends.

    Parameters
    ----------
    fun, bounds, init_bounds, target, max_evals, max_generations, vectorized
    x0, args, integrality, constraints, limits, ftol, noisy, timeout, on_error
        As in `vineda.minimize`.
    sense : {"min", "max"}
    optimum : float, optional
        The best possible value. Tables and plots show the gap, which is the distance from it.
    group : str, optional
        Problems of one group are instances of one function, and tables pool them under this name.
    instance : int, optional
        Its number in the group, for the exports.
    """

    fun: Callable[..., Any]
    bounds: SearchBounds | None = None
    _: KW_ONLY
    init_bounds: SearchBounds | None = None
    target: float | None = None
    max_evals: int | None = None
    max_generations: int | None = None
    vectorized: bool = False
    x0: Any = None
    args: tuple[Any, ...] = ()
    integrality: ArrayLike | None = None
    constraints: Any = None
    sense: str = "min"
    optimum: float | None = None
    noisy: bool | None = None
    timeout: float | None = None
    on_error: str = "raise"
    group: str | None = None
    instance: int | None = None
    limits: Mapping[str, Any] | None = None
    ftol: float | None = None

    def __post_init__(self) -> None:
        for name in ("bounds", "init_bounds"):
            if isinstance(box := getattr(self, name), Iterator):
                object.__setattr__(self, name, list(box))
        check_failure_settings(self.timeout, self.on_error)
        checks.function("fun", self.fun)
        checks.flag("vectorized", self.vectorized)
        if self.optimum is not None:
            checks.real("optimum", self.optimum)
        if not isinstance(self.group, str | None):
            raise TypeError(f"group must be a name or None; got {checks.brief(self.group)}")
        if self.instance is not None:
            object.__setattr__(self, "instance", checks.integer("instance", self.instance, 0))
        self._check(SMALLEST)

    @classmethod
    def benchmark(
        cls, name: str, dim: int = 10, *, asymmetric: bool = False, **changes: Any
    ) -> Self:
        """Return a function of `vineda.benchmarks` as the paper poses it.

        Its interval places the first population only, the target is 1e-6 from the optimum, and
        the budget is 500,000 evaluations. ``changes`` replace any of the arguments above.
        """
        checks.choice("name", name, benchmarks.ALL)
        fun = benchmarks.ALL[name]
        interval = fun.asymmetric_interval if asymmetric else fun.interval
        box = [interval] * checks.integer("dim", dim, 1, 1_000_000)
        problem = cls(
            fun,
            init_bounds=box,
            target=fun.target,
            max_evals=PAPER_BUDGET,
            vectorized=True,
            sense=fun.sense,
            optimum=fun.optimum,
        )
        if changes.get("bounds") is not None:
            changes.setdefault("init_bounds", None)
        return replace(problem, **changes)

    def _arguments(self, *without: str) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in without}

    def _check(self, method: str | EDA) -> Optimizer:
        settings = self._arguments("fun", "args", "vectorized", "timeout", "on_error", *LABELS)
        return Optimizer(method=method, seed=0, _is_driven=True, **settings)

    @property
    def _domain(self) -> Domain:
        return self._check(SMALLEST)._state.setup.domain

    @property
    def _sign(self) -> float:
        return 1.0 if self.sense == "min" else -1.0

    @property
    def _is_constrained(self) -> bool:
        return self.constraints is not None or bool(self.limits)

    @property
    def _is_direct(self) -> bool:
        """Whether each evaluation is one call of ``fun`` in this process, which ends in a value."""
        is_apart = self.timeout is not None or isinstance(self.fun, Command)
        return not is_apart and self.on_error == "raise"

    @contextmanager
    def _evaluating(self, on_error: str | None = None) -> Iterator[Callable[[Array], Evaluated]]:
        """Yields a function that evaluates ``fun`` at rows of numbers."""
        args, domain = self.args if isinstance(self.args, tuple) else (self.args,), self._domain
        objective = Objective(
            self.fun, args, self.vectorized, domain.variables.values, domain.reader
        )
        if self._is_direct and on_error is None:
            yield lambda points: Evaluated.of(points, objective(points), {})
            return
        on_error = on_error or self.on_error
        with open_evaluator(objective, 1, timeout=self.timeout, on_error=on_error) as evaluator:
            yield partial(evaluate_all, evaluator)

    def solve(
        self, method: str | EDA | Variant = "auto", seed: int | None = None, **options: Any
    ) -> Result:
        """Do one run, such as a study's with its recorded seed. ``options`` go to `minimize`."""
        search = minimize if self.sense == "min" else maximize
        chosen = method.value if isinstance(method, Variant) else method
        return search(method=chosen, seed=seed, **{**self._arguments("sense", *LABELS), **options})


Factory: TypeAlias = Callable[[], Problem]


def is_factory(value: Any) -> bool:
    try:
        inspect.signature(value).bind()
    except (TypeError, ValueError):
        return False
    return True


def made_by(factory: Factory) -> Problem:
    if not isinstance(problem := factory(), Problem):
        raise TypeError(
            "a problem's factory must return experiments.Problem(fun, bounds, max_evals=...); "
            f"got {checks.brief(problem)}"
        )
    return problem
