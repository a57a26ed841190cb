"""Reads the ways to give a box."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from vineda._support import checks
from vineda._support.checks import Array

if TYPE_CHECKING:
    import scipy.optimize

Bounds: TypeAlias = Union[Sequence[Sequence[float | None]], Array, "scipy.optimize.Bounds"]
LARGEST = 1e300


def read_bounds(name: str, bounds: Any, dim: int | None = None) -> tuple[Array, Array]:
    """The lower and upper limits. A SciPy ``Bounds`` of scalars stretches to ``dim``."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
        bounds = pairs * dim if dim and len(pairs) == 1 else pairs
    lower, upper = [], []
    for index, pair in enumerate(checks.items(name, bounds, "(low, high) pairs")):
        where = f"{name}[{index}]"
        ends = checks.items(where, pair, "two limits, as in [(-5, 5)] * 10")
        if len(ends) != 2:
            raise ValueError(f"{where} must be a (low, high) pair; got {checks.brief(pair)}")
        low = -np.inf if ends[0] is None else checks.real(where, ends[0])
        high = np.inf if ends[1] is None else checks.real(where, ends[1])
        if not (low <= high and low <= LARGEST and high >= -LARGEST):
            raise ValueError(f"{where} must have low <= high around a finite value; got {pair}")
        lower.append(low)
        upper.append(high)
    if not lower or dim not in (None, len(lower)):
        needed = f"{dim} pairs" if dim else "at least one pair"
        raise ValueError(f"{name} must have {needed}, one per variable; got {len(lower)}")
    return np.array(lower), np.array(upper)
