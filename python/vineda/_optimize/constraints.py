"""SciPy's constraint objects, as one amount of violation per point."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vineda._optimize.population import Population
from vineda._support import checks
from vineda._support.checks import Array

# No sampled point meets an equality exactly.
EQUALITY_TOLERANCE = 1e-6


class Constraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper, or the same of function(x, *args)."""

    lower: Array
    upper: Array
    matrix: Array | None = None
    function: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()

    @property
    def has_equality(self) -> bool:
        return bool((self.upper <= self.lower + 2.5 * EQUALITY_TOLERANCE).any())

    def violations(self, points: Array) -> Array:
        if self.function is None:
            values = points if self.matrix is None else points @ self.matrix.T
        else:
            results = [self.function(point, *self.args) for point in points.copy()]
            values = checks.floats("the result of constraints", results).reshape(len(points), -1)
        if len(self.lower) not in (1, values.shape[1]):
            raise ValueError(
                f"constraints gave {values.shape[1]} values for {len(self.lower)} limits"
            )
        with np.errstate(invalid="ignore"):
            excess = np.fmax(np.fmax(self.lower - values, values - self.upper), 0.0)
        total: Array = np.where(np.isnan(values), np.inf, excess).sum(axis=1)
        return total


def relaxed(population: Population) -> Population:
    """Ranks the half with the least violation by value, as the ε-constraint method does.

    By violation alone, a search would settle on the nearest point of an equality's surface.
    """
    violations = population.violations
    level = violations[(population.size - 1) // 2]
    if not 0 < level < np.inf:
        return population
    return population._replace(violations=np.where(violations <= level, 0.0, violations)).ranked()


def read_constraints(constraints: object, dim: int) -> list[Constraint]:
    if constraints is None:
        return []
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return [_read(f"constraints[{k}]", constraint, dim) for k, constraint in enumerate(listed)]


def _read(name: str, constraint: Any, dim: int) -> Constraint:
    if isinstance(constraint, Mapping):
        checks.choice(f"{name}['type']", constraint.get("type"), ("eq", "ineq"))
        checks.function(f"{name}['fun']", constraint.get("fun"))
        limits = _limits(name, 0.0, 0.0 if constraint["type"] == "eq" else np.inf)
        return Constraint(*limits, None, constraint["fun"], tuple(constraint.get("args", ())))
    if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
        raise TypeError(
            f"{name} must be SciPy's LinearConstraint, NonlinearConstraint or Bounds; "
            f"got {checks.brief(constraint)}"
        )
    limits = _limits(name, constraint.lb, constraint.ub)
    if hasattr(constraint, "fun"):
        checks.function(f"{name}.fun", constraint.fun)
        return Constraint(*limits, None, constraint.fun)
    if not hasattr(constraint, "A"):
        return Constraint(*limits)
    dense = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
    matrix = np.atleast_2d(checks.finite(f"{name}.A", dense))
    if matrix.shape[1] != dim:
        raise ValueError(
            f"{name}.A must have {dim} columns, one per variable; got {matrix.shape[1]}"
        )
    return Constraint(*limits, matrix)


def _limits(name: str, low: object, high: object) -> tuple[Array, Array]:
    lower, upper = np.broadcast_arrays(
        checks.floats(name, low).ravel(), checks.floats(name, high).ravel()
    )
    if not (lower <= upper).all():
        raise ValueError(f"{name} must have lb <= ub, and no NaN")
    slack = np.where(lower == upper, EQUALITY_TOLERANCE, 0.0)
    return lower - slack, upper + slack
