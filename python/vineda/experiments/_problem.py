"""A function with everything that a run needs to know about it."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

from numpy.typing import ArrayLike

from vineda import benchmarks
from vineda._evaluation.evaluator import check_failure_settings
from vineda._problem.domain import Domain, SearchBounds
from vineda._run.minimize import maximize, minimize
from vineda._run.optimizer import Optimizer
from vineda._run.result import Result
from vineda._search.methods import EDA, UMDA
from vineda._support import checks

PAPER_BUDGET = 500_000
# A method that any problem has room for.
SMALLEST = UMDA(2)


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective, its space, and when a run on it ends.

    Parameters
    ----------
    fun, bounds, init_bounds, target, max_evals, max_generations, vectorized
    x0, args, integrality, constraints, noisy, timeout, on_error
        As in `vineda.minimize`.
    sense : {"min", "max"}
    optimum : float, optional
        The best possible value. Plots show the distance from it.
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

    def __post_init__(self) -> None:
        for name in ("bounds", "init_bounds"):
            if isinstance(box := getattr(self, name), Iterator):
                object.__setattr__(self, name, list(box))
        check_failure_settings(self.timeout, self.on_error)
        checks.function("fun", self.fun)
        checks.flag("vectorized", self.vectorized)
        if self.optimum is not None:
            checks.real("optimum", self.optimum)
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
        settings = self._arguments("fun", "args", "vectorized", "optimum", "timeout", "on_error")
        return Optimizer(method=method, seed=0, _is_driven=True, **settings)

    @property
    def _domain(self) -> Domain:
        return self._check(SMALLEST)._state.setup.domain

    def solve(self, method: str | EDA = "auto", seed: int | None = None, **options: Any) -> Result:
        """Do one run, such as a study's with its recorded seed. ``options`` go to `minimize`."""
        search = minimize if self.sense == "min" else maximize
        return search(
            method=method, seed=seed, **{**self._arguments("sense", "optimum"), **options}
        )
