"""COCO's benchmark problems."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from vineda._support import checks
from vineda._support.extras import require
from vineda.experiments._problem import Problem

FUNCTIONS = 24
# COCO's C code crashes the process on most functions with more variables.
MOST_VARIABLES = 54
# COCO seeds an instance with 10,000 times its number, which must fit a C int.
MOST_INSTANCES = 200_000


@dataclass(frozen=True)
class CocoFunction:
    """It takes a point or an (n, d) batch, and pickles as its numbers."""

    suite: str
    function: int
    dim: int
    instance: int

    @property
    def name(self) -> str:
        return f"{self.suite} f{self.function} d{self.dim} i{self.instance}"

    @cached_property
    def _compiled(self) -> Any:
        return require("cocoex", "coco").BareProblem(
            self.suite, self.function, self.dim, self.instance
        )

    def __call__(self, x: Any) -> Any:
        points = checks.floats("x", x)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"x must have shape ({self.dim},) or (n, {self.dim}); got {points.shape}"
            )
        return self._compiled(points if points.flags.writeable else points.copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return CocoFunction, (self.suite, self.function, self.dim, self.instance)


def suite(
    name: str = "bbob",
    *,
    functions: Iterable[int] = range(1, FUNCTIONS + 1),
    dims: Iterable[int] = (2, 3, 5, 10, 20),
    instances: Iterable[int] = range(1, 16),
    budget: float = 1000,
    target: float = 1e-8,
) -> dict[str, Problem]:
    """Return problems of COCO's suite by name. It needs the ``coco`` extra.

    The instances of a function in one dimension form a ``group``, so tables pool them.

    Parameters
    ----------
    name : {"bbob"}
    functions, dims, instances : sequences of int
        Functions from 1 to 24, and 2 to 54 variables.
    budget : float
        Evaluations per variable.
    target : float
        The distance from the optimum that ends a run.

    Examples
    --------
    >>> from vineda import experiments
    >>> problems = experiments.suite("bbob", functions=[1], dims=[2], instances=[1, 2])
    >>> {name: problem.optimum for name, problem in problems.items()}
    {'bbob f1 d2 i1': 79.48, 'bbob f1 d2 i2': 394.48}
    """
    checks.choice("name", name, ["bbob"])
    budget, target = checks.real("budget", budget, 1, 1e15), checks.real("target", target, 0, 1e300)
    grid = product(
        _numbers("dims", dims, 2, MOST_VARIABLES),
        _numbers("functions", functions, 1, FUNCTIONS),
        _numbers("instances", instances, 1, MOST_INSTANCES),
    )
    problems = {}
    for dim, function, instance in grid:
        # A copy gives the optimum, so that the problem holds no C memory until it is called.
        optimum = float(CocoFunction(name, function, dim, instance)._compiled.best_value())
        fun = CocoFunction(name, function, dim, instance)
        problems[fun.name] = Problem(
            fun,
            [(-5, 5)] * dim,
            target=optimum + target,
            max_evals=round(budget * dim),
            vectorized=True,
            optimum=optimum,
            group=f"{name} f{function} d{dim}",
            instance=instance,
        )
    return problems


def _numbers(name: str, values: object, low: int, high: int) -> list[int]:
    listed = checks.items(name, values, "integers")
    if not listed:
        raise ValueError(f"{name} must not be empty; leave it out for the default")
    return [checks.integer(f"each of {name}", value, low, high) for value in listed]
