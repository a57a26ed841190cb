"""SciPy's constraint objects, as one table of limits on the values of one vector function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vineda._problem.variables import Variables
from vineda._support import checks
from vineda._support.checks import Array

# An equality is met within this, times its scale if that is below 1, or within rounding.
EQUALITY_TOLERANCE, ROUNDING = 1e-6, 1e-13


class Constraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper, or the same of function(x, *args)."""

    lower: Array
    upper: Array
    matrix: Array | None
    function: Callable[..., Any] | None
    args: tuple[Any, ...]
    is_kept: NDArray[np.bool_]


class Limits(NamedTuple):
    """One entry per value of the constraints."""

    lower: Array
    upper: Array
    is_kept: NDArray[np.bool_]


@dataclass(eq=False)
class Constraints:
    """How many values a function has shows at its first call, so `limits` is known only then."""

    parts: list[Constraint]
    variables: Variables
    probes: Array
    widths: list[int]

    def __bool__(self) -> bool:
        return bool(self.parts)

    @cached_property
    def has_equality(self) -> bool:
        return any((c.upper <= c.lower + 2.5 * EQUALITY_TOLERANCE).any() for c in self.parts)

    @cached_property
    def has_kept(self) -> bool:
        return any(c.is_kept.any() for c in self.parts)

    @cached_property
    def limits(self) -> Limits:
        if not self.widths:
            self.values(self.probes[:1])
        columns = [
            [np.broadcast_to(column, width) for column in (c.lower, c.upper, c.is_kept)]
            for c, width in zip(self.parts, self.widths, strict=True)
        ]
        return Limits(*map(np.concatenate, zip(*columns, strict=True)))

    @cached_property
    def is_linear(self) -> NDArray[np.bool_]:
        """Which values are linear in the model's coordinates."""
        return np.repeat([self._is_linear(c) for c in self.parts], self.widths)

    @cached_property
    def tolerance(self) -> Array:
        """How far each value may pass its limits. No sampled point meets an equality exactly."""
        lower, upper, _ = self.limits
        is_equality = lower == upper
        if not is_equality.any():
            return np.zeros(len(lower))
        level = np.where(is_equality, lower, 0.0)
        gaps = np.nan_to_num(abs(self.values(self.probes) - level), nan=1.0, posinf=1.0)
        typical, near_one = gaps[:3].max(axis=0), np.median(gaps[3:], axis=0)
        scale = np.minimum(np.where(typical > 0, typical, 1.0), np.where(level, abs(level), 1.0))
        rounding = ROUNDING * np.maximum(abs(level), np.minimum(typical, near_one))
        tolerance = np.maximum(EQUALITY_TOLERANCE * np.minimum(scale, 1.0), rounding)
        return np.where(is_equality, tolerance, 0.0)

    def linear(self, kept_only: bool) -> tuple[Array, Array, Array]:
        """The matrix and the limits of the rows that are linear in the model's coordinates."""
        rows = [np.empty((0, self.variables.dim + 2))]
        for c in filter(self._is_linear, self.parts):
            matrix = np.eye(self.variables.dim) if c.matrix is None else c.matrix
            low, high = (np.broadcast_to(end, len(matrix)) for end in c[:2])
            for k, step in self.variables.steps.items():
                shift, matrix = matrix[:, k] * self.variables.lower[k], matrix.copy()
                low, high, matrix[:, k] = low - shift, high - shift, matrix[:, k] * step
            is_kept = np.broadcast_to(c.is_kept, len(matrix))
            rows.append(np.column_stack([matrix, low, high])[is_kept | (not kept_only)])
        table = np.vstack(rows)
        return table[:, :-2], table[:, -2], table[:, -1]

    def values(self, numbers: Array) -> Array:
        """A row for each point. Each function is called once per point."""
        blocks = [self._values(constraint, numbers) for constraint in self.parts]
        widths = [block.shape[1] for block in blocks]
        if self.widths and widths != self.widths:
            raise ValueError("constraints must give the same number of values at every point")
        self.widths = widths
        return np.concatenate(blocks, axis=1)

    def excess(self, values: Array) -> Array:
        """How far each value is beyond its limits. NaN is infinitely far."""
        lower, upper = self._widened
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.fmax(lower - values, values - upper)
        return np.where(np.isnan(values), np.inf, np.fmax(beyond, 0.0))

    def violations(self, values: Array) -> Array:
        excess, total = self.excess(values), np.zeros(len(values))
        with np.errstate(over="ignore"):
            for start, end in pairwise([0, *accumulate(self.widths)]):
                total += excess[:, start:end].sum(axis=1)
        return total

    @cached_property
    def _widened(self) -> tuple[Array, Array]:
        return self.limits.lower - self.tolerance, self.limits.upper + self.tolerance

    def _is_linear(self, c: Constraint) -> bool:
        logs = self.variables.logs
        return c.function is None and not (
            len(logs) and (c.matrix is None or c.matrix[:, logs].any())
        )

    def _values(self, c: Constraint, numbers: Array) -> Array:
        if c.function is None:
            with np.errstate(over="ignore", invalid="ignore"):
                values = numbers if c.matrix is None else numbers @ c.matrix.T
        else:
            results = [c.function(self.variables.values(x), *c.args) for x in numbers.copy()]
            values = checks.floats("the result of constraints", results).reshape(len(numbers), -1)
        if len(c.lower) not in (1, values.shape[1]):
            raise ValueError(f"constraints gave {values.shape[1]} values for {len(c.lower)} limits")
        return values


def read_constraints(constraints: object, variables: Variables, probes: Array) -> Constraints:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    parts = [
        _read(f"constraints[{k}]", constraint, variables)
        for k, constraint in enumerate([] if constraints is None else listed)
    ]
    return Constraints(parts, variables, probes, [])


def _read(name: str, constraint: Any, variables: Variables) -> Constraint:
    if isinstance(constraint, Mapping):
        kind = constraint.get("type")
        kind = kind.lower() if isinstance(kind, str) else kind
        checks.choice(f"{name}['type']", kind, ("eq", "ineq"))
        checks.function(f"{name}['fun']", constraint.get("fun"))
        lower, upper, is_kept = _limits(name, 0.0, 0.0 if kind == "eq" else np.inf, False)
        args = tuple(constraint.get("args", ()))
        return Constraint(lower, upper, None, constraint["fun"], args, is_kept)
    if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
        raise TypeError(
            f"{name} must be SciPy's LinearConstraint, NonlinearConstraint or Bounds; "
            f"got {checks.brief(constraint)}"
        )
    keep = getattr(constraint, "keep_feasible", False)
    lower, upper, is_kept = _limits(name, constraint.lb, constraint.ub, keep)
    if hasattr(constraint, "fun"):
        checks.function(f"{name}.fun", constraint.fun)
        # As in SciPy, this has no effect on a curved equality: no step could stay on it.
        return Constraint(lower, upper, None, constraint.fun, (), is_kept & (lower < upper))
    matrix = None
    if hasattr(constraint, "A"):
        dense = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
        matrix = np.atleast_2d(checks.finite(f"{name}.A", dense))
        if matrix.shape[1] != variables.dim:
            raise ValueError(
                f"{name}.A must have {variables.dim} columns, one per variable; "
                f"got {matrix.shape[1]}"
            )
        for k in variables.choices[matrix[:, variables.choices].any(axis=0)]:
            raise ValueError(
                f"{name}.A must be 0 for {variables.label('bounds', k)}, which has no order; "
                "use a NonlinearConstraint"
            )
    for k, _, _ in variables.conditions:
        if matrix is None or matrix[:, k].any():
            raise ValueError(
                f"{name} must leave out {variables.label('bounds', k)}, which may be switched off; "
                "use a NonlinearConstraint"
            )
    if len(lower) not in (1, rows := variables.dim if matrix is None else len(matrix)):
        raise ValueError(f"{name} must have {rows} limits, one per row; got {len(lower)}")
    return Constraint(lower, upper, matrix, None, (), is_kept)


def _limits(name: str, low: object, high: object, keep: object) -> Limits:
    lower, upper, kept = np.broadcast_arrays(
        *(checks.floats(name, column).ravel() for column in (low, high, keep))
    )
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} must have lb <= ub around a finite value, and no NaN")
    return Limits(lower, upper, kept != 0)
