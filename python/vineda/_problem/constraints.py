"""SciPy's constraint objects and the limits on outputs, as one table of limits on values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._problem.outputs import Outputs, check_name, numbers
from vineda._problem.variables import Variables
from vineda._support import checks
from vineda._support.checks import Array

# An equality is met within this, times its scale if that is below 1, or within rounding.
EQUALITY_TOLERANCE, ROUNDING = 1e-6, 1e-13
UNEVEN = "constraints must give the same number of values at every point"
# From a point's numbers to what each constraint function returns.
Functions: TypeAlias = Callable[[Array], list[Array]]


class Constraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper, or the same of function(x, *args) or of a named output."""

    lower: Array
    upper: Array
    matrix: Array | None
    function: Callable[..., Any] | None
    args: tuple[Any, ...]
    is_kept: NDArray[np.bool_]
    output: str | None = None

    @property
    def is_checked_first(self) -> bool:
        """Whether it may be computed at any point. The others are part of an evaluation."""
        return not self.output and (self.function is None or bool(self.is_kept.any()))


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
    # Calls the functions at points outside an evaluation, with None for a point where they fail.
    guard: Callable[[Functions, Array], Sequence[list[Array] | None]] | None = None

    def __bool__(self) -> bool:
        return bool(self.parts)

    @cached_property
    def has_equality(self) -> bool:
        return any((c.upper <= c.lower + 2.5 * EQUALITY_TOLERANCE).any() for c in self.parts)

    @cached_property
    def has_kept(self) -> bool:
        return any(c.is_kept.any() for c in self.parts)

    @cached_property
    def first(self) -> "Constraints":
        """The linear and the kept ones, which a strategy may call anywhere."""
        parts = [c for c in self.parts if c.is_checked_first]
        is_all = len(parts) == len(self.parts)
        return self if is_all else Constraints(parts, self.variables, self.probes, [])

    @cached_property
    def functions(self) -> Functions | None:
        """Those that run with the objective."""
        calls = [(c.function, c.args) for c in self.parts if c.function and not c.is_checked_first]
        return partial(_results, calls, self.variables.values) if calls else None

    @cached_property
    def limits(self) -> Limits:
        for point in self.probes:
            if not self.widths:
                self.values(point[None])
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
        # Only a function that is an equality is worth calling at the probes.
        is_needed = any(c.function and (c.lower == c.upper).any() for c in self.parts)
        found = self.values(self.probes, [Outputs(0.0) if is_needed else None] * len(self.probes))
        gaps = np.nan_to_num(abs(found - level), nan=1.0, posinf=1.0)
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

    def values(
        self, numbers: Array, outputs: Sequence[Outputs | None] = (), first: Array | None = None
    ) -> Array:
        """A row for each point. NaN is unknown, and there are no columns until the widths show.

        It calls what is in neither the points' ``outputs`` nor the values of those checked
        ``first``. A point whose outputs are None has failed, and nothing more is called there.
        """
        outputs = outputs or [Outputs(0.0)] * len(numbers)
        returned = self._returned(numbers, outputs)
        if self.functions and not self.widths and not any(returned):
            return np.empty((len(numbers), 0))
        edges = pairwise([0, *accumulate(self.first.widths)])
        blocks, count = list[Array](), 0
        for c in self.parts:
            if c.output:
                cells = [one and one.named.get(c.output) for one in outputs]
                block = np.array(cells, np.float64)[:, None]
            elif c.is_checked_first:
                block = self._values(c, numbers) if first is None else first[:, slice(*next(edges))]
            else:
                width = self.widths[len(blocks)] if self.widths else 0
                block, count = _stacked([row and row[count] for row in returned], width), count + 1
            if len(c.lower) not in (1, block.shape[1]):
                raise ValueError(
                    f"constraints gave {block.shape[1]} values for {len(c.lower)} limits"
                )
            blocks.append(block)
        widths = [block.shape[1] for block in blocks]
        if self.widths and widths != self.widths:
            raise ValueError(UNEVEN)
        self.widths = widths
        return np.concatenate(blocks, axis=1) if len(blocks) > 1 else blocks[0].copy()

    def excess(self, values: Array) -> Array:
        """How far each value is beyond its limits. NaN is infinitely far."""
        lower, upper = self._widened
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.fmax(lower - values, values - upper)
        return np.where(np.isnan(values), np.inf, np.fmax(beyond, 0.0))

    def violations(self, values: Array) -> Array:
        if self and not values.shape[1] and not self.widths:
            return np.full(len(values), np.inf)
        excess, total = self.excess(values), np.zeros(len(values))
        if not excess.any():
            return total
        with np.errstate(over="ignore"):
            for start, end in pairwise([0, *accumulate(self.widths)]):
                total += excess[:, start:end].sum(axis=1)
        return total

    @cached_property
    def _widened(self) -> tuple[Array, Array]:
        return self.limits.lower - self.tolerance, self.limits.upper + self.tolerance

    def _is_linear(self, c: Constraint) -> bool:
        logs = self.variables.logs
        return not (c.function or c.output) and not (
            len(logs) and (c.matrix is None or c.matrix[:, logs].any())
        )

    def _values(self, c: Constraint, numbers: Array) -> Array:
        if c.function is None:
            with np.errstate(over="ignore", invalid="ignore"):
                return numbers if c.matrix is None else numbers @ c.matrix.T
        calls, decode = [(c.function, c.args)], self.variables.values
        return _stacked([_results(calls, decode, x)[0] for x in numbers], 0)

    def _returned(
        self, numbers: Array, outputs: Sequence[Outputs | None]
    ) -> list[list[Array] | None]:
        returned = [one.constraints if one else None for one in outputs]
        missing = [k for k, one in enumerate(outputs) if one and one.constraints is None]
        if self.functions and missing:
            found = (self.guard or map)(self.functions, numbers[missing])
            for k, row in zip(missing, found, strict=True):
                returned[k] = row
        return returned


def _results(calls: list[Any], decode: Callable[[Array], Any], point: Array) -> list[Array]:
    name = "the result of constraints"
    return [numbers(name, call(decode(point.copy()), *args)).ravel() for call, args in calls]


def _stacked(rows: Sequence[Any], width: int) -> Array:
    widths = {len(row) for row in rows if row is not None}
    if len(widths) > 1:
        raise ValueError(UNEVEN)
    width = widths.pop() if widths else width
    return np.array([np.full(width, np.nan) if row is None else row for row in rows])


def read_constraints(constraints: object, variables: Variables) -> list[Constraint]:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return [
        _read(f"constraints[{k}]", constraint, variables)
        for k, constraint in enumerate([] if constraints is None else listed)
    ]


def read_limits(limits: object, taken: frozenset[str]) -> list[Constraint]:
    if not isinstance(limits, Mapping | None):
        raise TypeError(
            f"limits must be a dict such as {{'stress': (None, 250)}}; got {checks.brief(limits)}"
        )
    parts = []
    for output, pair in (limits or {}).items():
        check_name("limits", output, taken)
        name, form = f"limits[{output!r}]", "two numbers (low, high), with None for an open side"
        if len(ends := checks.items(name, pair, form)) != 2:
            raise ValueError(f"{name} must be {form}; got {checks.brief(pair)}")
        low, high = (
            far if end is None else checks.real(name, end)
            for end, far in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if low > high:
            raise ValueError(f"{name} must have low <= high; got {checks.brief(pair)}")
        lower, upper, is_kept = _limits(name, low, high, False)
        parts.append(Constraint(lower, upper, None, None, (), is_kept, output))
    return parts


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
