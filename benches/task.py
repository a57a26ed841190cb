"""A problem as every solver gets it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import NonlinearConstraint

Array = NDArray[np.float64]
Objective = Callable[[Array], float]


@dataclass(frozen=True)
class Task:
    """The budget counts evaluations, and the bounds are rows of (low, high)."""

    fun: Objective
    budget: int
    seed: int
    bounds: Array | None = None
    x0: Array | None = None
    target: float | None = None
    integrality: NDArray[np.bool_] | None = None
    constraints: Sequence[NonlinearConstraint] = ()


def box(dim: int) -> Array:
    """Return BBOB's bounds, [-5, 5]^d."""
    return np.tile([-5.0, 5.0], (dim, 1))
