"""A function with everything that a run needs to know about it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

from numpy.typing import ArrayLike

from vineda import benchmarks
from vineda._optimize.methods import EDA
from vineda._optimize.minimize import maximize, minimize
from vineda._optimize.optimizer import Optimizer
from vineda._optimize.result import Result
from vineda._support import checks
from vineda._support.bounds import Bounds

PAPER_BUDGET = 500_000


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective, its space, and when a run on it ends.

    Parameters
    ----------
    fun, bounds, init_bounds, target, max_evals, max_generations, vectorized
    x0, args, integrality, constraints
        As in `vineda.minimize`.
    sense : {"min", "max"}
    optimum : float, optional
        The best possible value. Plots show the distance from it.
    """

    fun: Callable[..., Any]
    bounds: Bounds | None = None
    _: KW_ONLY
    init_bounds: Bounds | None = None
    target: float | None = None
    max_evals: int | None = None
    max_generations: int | None = None
    vectorized: bool = False
    x0: ArrayLike | None = None
    args: tuple[Any, ...] = ()
    integrality: ArrayLike | None = None
    constraints: Any = None
    sense: str = "min"
    optimum: float | None = None

    def __post_init__(self) -> None:
        checks.function("fun", self.fun)
        checks.flag("vectorized", self.vectorized)
        if self.optimum is not None:
            checks.real("optimum", self.optimum)
        self._check("umda")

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

    def _check(self, method: str | EDA) -> None:
        settings = self._arguments("fun", "args", "vectorized", "optimum")
        Optimizer(method=method, seed=0, _runs_local_search=True, **settings)

    def solve(self, method: str | EDA = "auto", seed: int | None = None, **options: Any) -> Result:
        """Do one run, such as a study's with its recorded seed. ``options`` go to `minimize`."""
        optimize = minimize if self.sense == "min" else maximize
        return optimize(
            method=method, seed=seed, **{**self._arguments("sense", "optimum"), **options}
        )
