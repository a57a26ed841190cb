"""Test functions. Each takes one point or an (n, d) batch.

Examples
--------
>>> from vineda import benchmarks
>>> benchmarks.sphere([[1, 2], [0, 0]]).tolist()
[5.0, 0.0]
>>> benchmarks.ackley.sense, benchmarks.ackley.optimum, benchmarks.ackley.asymmetric_interval
('min', 0.0, (-15.0, 45.0))
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._support import checks
from vineda._support.checks import Array

__all__ = [
    "ALL",
    "Benchmark",
    "ackley",
    "griewank",
    "rastrigin",
    "rosenbrock",
    "sphere",
    "summation_cancellation",
]


@dataclass(frozen=True, repr=False)
class Benchmark:
    """A test function in any number of variables.

    Attributes
    ----------
    name : str
    sense : {"min", "max"}
    optimum : float
        The best value.
    interval, asymmetric_interval : (float, float)
        Where the paper draws each variable of the first population. Rastrigin and Rosenbrock
        are not in the paper, and have their customary intervals.
    target : float
        The value that counts as success: 1e-6 from the optimum.
    """

    name: str
    sense: str
    optimum: float
    interval: tuple[float, float]
    _formula: Callable[[Array], Any]

    @property
    def asymmetric_interval(self) -> tuple[float, float]:
        return self.interval[0] / 2, self.interval[1] * 1.5

    @property
    def target(self) -> float:
        return self.optimum + (1e-6 if self.sense == "min" else -1e-6)

    def __call__(self, x: ArrayLike) -> Any:
        points = checks.floats("x", x)
        if points.ndim not in (1, 2) or not points.shape[-1]:
            raise ValueError(f"x must have shape (d,) or (n, d); got {points.shape}")
        return self._formula(points)

    def __reduce__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"vineda.benchmarks.{self.name}"


def _sphere(x: Array) -> Any:
    return (x * x).sum(axis=-1)


def _griewank(x: Array) -> Any:
    waves = np.cos(x / np.sqrt(np.arange(1, x.shape[-1] + 1)))
    return 1 + _sphere(x) / 4000 - waves.prod(axis=-1)


def _ackley(x: Array) -> Any:
    radius, waves = np.sqrt(_sphere(x) / x.shape[-1]), np.cos(2 * np.pi * x).mean(axis=-1)
    return -20 * np.expm1(-0.2 * radius) - np.e * np.expm1(waves - 1)


def _summation_cancellation(x: Array) -> Any:
    return 1e5 / (1 + 1e5 * abs(x.cumsum(axis=-1)).sum(axis=-1))


def _rastrigin(x: Array) -> Any:
    return (x * x + 20 * np.sin(np.pi * x) ** 2).sum(axis=-1)


def _rosenbrock(x: Array) -> Any:
    head, tail = x[..., :-1], x[..., 1:]
    return (100 * (tail - head * head) ** 2 + (1 - head) ** 2).sum(axis=-1)


sphere = Benchmark("sphere", "min", 0.0, (-600.0, 600.0), _sphere)
griewank = Benchmark("griewank", "min", 0.0, (-600.0, 600.0), _griewank)
ackley = Benchmark("ackley", "min", 0.0, (-30.0, 30.0), _ackley)
summation_cancellation = Benchmark(
    "summation_cancellation", "max", 1e5, (-0.16, 0.16), _summation_cancellation
)
rastrigin = Benchmark("rastrigin", "min", 0.0, (-5.12, 5.12), _rastrigin)
rosenbrock = Benchmark("rosenbrock", "min", 0.0, (-30.0, 30.0), _rosenbrock)

ALL = {
    benchmark.name: benchmark
    for benchmark in (sphere, griewank, ackley, summation_cancellation, rastrigin, rosenbrock)
}
