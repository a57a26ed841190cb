"""Reads the arguments that say where to search."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from vineda._problem.box import ROUNDING_REACH, Space
from vineda._problem.constraints import Constraints, read_constraints, read_limits
from vineda._problem.evaluated import column_names
from vineda._problem.kinds import named_variables, plain_variables
from vineda._problem.labels import default_labels, labelled, positional
from vineda._problem.linear import Polytope
from vineda._problem.objectives import Objectives
from vineda._problem.outputs import Reader
from vineda._problem.variables import Variables
from vineda._support import checks
from vineda._support.bounds import LARGEST, Bounds, read_bounds
from vineda._support.checks import Array

SearchBounds: TypeAlias = Bounds | Mapping[str, Any] | Iterator[Any]
# People write a limit this large for "none", with the other one its mirror image or far smaller.
HUGE, FAR_SMALLER = 1e8, 1e-5
LARGEST_COUNTED = 100_000


@dataclass(frozen=True, eq=False)
class Domain:
    """What is known of a problem before any evaluation, in the model's coordinates.

    Attributes
    ----------
    space : Space
        Its first box is the bounds, wherever they are finite.
    likely : Space
        The same, but limits that look like "none" give way to a box around what is known.
    scale : ndarray, shape (d,)
        The length of a large step in each variable, which is the size of ``x0`` if that is less.
    x0 : ndarray, shape (n, d)
    reader : Reader
        Of what the objective returns.
    """

    variables: Variables
    space: Space
    likely: Space
    scale: Array
    x0: Array
    constraints: Constraints
    reader: Reader

    @cached_property
    def count(self) -> float:
        """The number of points that differ in what the objective gets."""
        if not self.variables.conditions or self.space.count > LARGEST_COUNTED:
            return self.space.count
        return len(np.unique(self.variables.numbers(self.space.grid()), axis=0))

    @cached_property
    def polytope(self) -> Polytope:
        return Polytope(self.space, self.scale, self.constraints.linear(kept_only=False))

    @cached_property
    def kept_polytope(self) -> Polytope:
        return Polytope(self.space, self.scale, self.constraints.linear(kept_only=True))


def read_domain(
    bounds: Any,
    init_bounds: Any,
    x0: Any,
    integrality: Any,
    constraints: Any,
    limits: Any = None,
    reader: Reader | None = None,
) -> Domain:
    bounds, init_bounds = (list(b) if isinstance(b, Iterator) else b for b in (bounds, init_bounds))
    if not isinstance(bounds, Mapping):
        labels = tuple(label for label, _ in labelled(bounds) or ())
        if default_labels(labels) or len(set(labels)) < len(labels) or "x[0]" in labels:
            labels = ()
        bounds = positional("bounds", bounds, is_box=True)
        init_bounds = positional("init_bounds", init_bounds, labels, is_box=True)
        x0 = positional("x0", x0, labels)
        # The limits as they were written place the first box, also those of integers.
        lower, upper = _plain_limits(bounds, init_bounds, x0)
        variables = replace(
            plain_variables(lower, upper, positional("integrality", integrality, labels)),
            labels=labels,
        )
    elif integrality is None:
        variables = named_variables(bounds)
        lower, upper = variables.lower, variables.upper
    else:
        raise ValueError("integrality is for variables without names; use vineda.Integer in bounds")
    start = np.empty((0, variables.dim)) if x0 is None else variables.read("x0", x0)
    if x0 is not None and not start.size:
        raise ValueError("x0 must be one point or an (n, d) array; got none")
    size = abs(start).max(axis=0, initial=0.0)
    if init_bounds is None:
        first = _first_box(lower, upper, start, np.maximum(2 * size, 2.0))
        is_real = ~np.isin(np.arange(variables.dim), variables.integers)
        reach = np.where((size > 0) & is_real, 2 * size, np.maximum(2 * size, 2.0))
        likely = _first_box(*_without_huge(lower, upper, variables), start, reach, may_guess=True)
        likely = likely[0].clip(lower, upper), likely[1].clip(lower, upper)
    else:
        first = likely = _given_box(lower, upper, init_bounds, variables)
    space, likely_space = _space(variables, *first), _space(variables, *likely)
    scale = likely_space.width / 4
    size[variables.logs] = size[list(variables.steps)] = 0.0
    if init_bounds is None:
        scale = np.where(size > 0, np.minimum(scale, size), scale)
    start = space.repair(variables.coordinates(start))
    if np.array_equal(first, likely):
        likely_space = space
    taken = frozenset(column_names(variables))
    if isinstance(reader, Objectives):
        variables, taken = reader.beside(variables)
    parts = read_constraints(constraints, variables) + read_limits(limits, taken)
    probes = _probes(space, likely_space, start, scale) if parts else start[:0]
    read = Constraints(parts, variables, variables.numbers(probes), [])
    limited = tuple(c.output for c in parts if c.output)
    reader = replace(reader or Reader(), limited=limited, taken=taken)
    return Domain(variables, space, likely_space, scale, start, read, reader)


def _plain_limits(bounds: Any, init_bounds: Any, x0: Any) -> tuple[Array, Array]:
    if isinstance(x0, Mapping) or isinstance(init_bounds, Mapping):
        raise TypeError("x0 and init_bounds can use names only if bounds is a dict of them")
    start = None if x0 is None else np.atleast_2d(checks.finite("x0", x0))
    if start is not None and (start.ndim != 2 or not start.size):
        raise ValueError(f"x0 must be one point or an (n, d) array; got shape {start.shape}")
    named = ("bounds", bounds), ("init_bounds", init_bounds)
    boxes = [read_bounds(name, box) for name, box in named if box is not None]
    sizes = [len(low) for low, _ in boxes]
    if start is not None and max(sizes, default=1) == 1:
        sizes.append(start.shape[1])
    if not sizes:
        raise ValueError("give bounds, such as [(-5, 5)] * 10, or init_bounds or x0")
    dim = max(sizes) if bounds is None or sizes[0] == 1 else sizes[0]
    if start is not None and start.shape[1] != dim:
        raise ValueError(f"x0 must have {dim} variables, as the bounds do; got {start.shape[1]}")
    if bounds is None:
        return np.full(dim, -np.inf), np.full(dim, np.inf)
    return boxes[0] if sizes[0] == dim else read_bounds("bounds", bounds, dim)


def _space(variables: Variables, low: Array, high: Array) -> Space:
    reach = np.zeros(variables.dim)
    reach[variables.integers] = ROUNDING_REACH
    reach[list(variables.steps)] = ROUNDING_REACH * np.array(list(variables.steps.values()))
    lower, upper = variables.lower - reach, variables.upper + reach
    box = (low - reach).clip(lower, upper), (high + reach).clip(lower, upper)
    log_integers = np.intersect1d(variables.integers, variables.logs)
    integers = np.setdiff1d(
        np.array([*variables.integers, *variables.steps], np.intp), log_integers
    )
    lower, upper, low, high = map(variables.coordinates, (lower, upper, *box))
    return Space(lower, upper, low, high, integers, log_integers, variables.choices)


def _given_box(lower: Array, upper: Array, box: Any, variables: Variables) -> tuple[Array, Array]:
    if variables.names and (pairs := labelled(box)) is not None:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            raise ValueError("init_bounds names a variable more than once; keep one")
        if not isinstance(box, Mapping) and (numbered := default_labels(list(entries))):
            box = [entries[label] for label in numbered]
        else:
            box = variables.in_order("init_bounds", entries, np.column_stack([lower, upper]))
    low, high = read_bounds("init_bounds", box, len(lower))
    for k in np.flatnonzero(
        (low < np.maximum(lower, -LARGEST)) | (high > np.minimum(upper, LARGEST))
    ):
        raise ValueError(
            f"{variables.label('init_bounds', k)} must be finite and within bounds; "
            f"got ({low[k]}, {high[k]})"
        )
    return low, high


def _without_huge(lower: Array, upper: Array, variables: Variables) -> tuple[Array, Array]:
    def is_none(limit: Array, other: Array) -> Any:
        is_lopsided = abs(other) <= FAR_SMALLER * limit
        is_huge = (limit >= HUGE) & (is_lopsided | (other <= -limit))
        is_huge[variables.logs] = False
        return is_huge

    below, above = is_none(-lower, -upper), is_none(upper, lower)
    # Of two huge limits, the lesser says "none" only if the two are mirror images.
    below &= (lower == -upper) | (upper < HUGE) | np.isinf(upper)
    above &= (lower == -upper) | (lower > -HUGE) | np.isinf(lower)
    return np.where(below, -np.inf, lower), np.where(above, np.inf, upper)


def _first_box(
    lower: Array, upper: Array, start: Array, reach: Array, may_guess: bool = False
) -> tuple[Array, Array]:
    """The bounds where they are finite, and otherwise a box around what is known."""
    has_low, has_high = lower >= -LARGEST, upper <= LARGEST
    if len(start):
        low, high = start.min(axis=0) - reach, start.max(axis=0) + reach
    elif (has_low | has_high).any() or may_guess:
        anchor = np.where(has_low, lower, np.where(has_high, upper, 0.0))
        reach = 10 * np.maximum(abs(anchor), 1.0)
        low, high = anchor - reach, anchor + reach
    else:
        raise ValueError("bounds has no finite limit, so give init_bounds or x0 to start from")
    closed = has_low & has_high
    low, high = np.where(closed, lower, low), np.where(closed, upper, high)
    low, high = (end.clip(lower, upper).clip(-LARGEST, LARGEST) for end in (low, high))
    return low, high


def _probes(space: Space, likely: Space, start: Array, scale: Array) -> Array:
    """Three typical points, and three as near to size 1 as may be, to see constraints' scales."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (3, space.dim))
    centre = start[0] if len(start) else likely.init_lower + likely.width / 2
    small = offsets.clip(likely.init_lower, likely.init_upper)
    return space.repair(np.vstack([centre + scale * offsets, small]))
