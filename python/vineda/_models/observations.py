"""Data to fit to, with what real tables bring along: weights, gaps and discrete columns."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vineda._models import variables
from vineda._models.variables import Check, Names
from vineda._support import checks
from vineda._support.checks import Array


def effective(weights: Array) -> Array:
    """Weights that add up to Kish's effective number of rows, whatever their unit."""
    relative: Array = weights / weights.max()
    return relative * float(relative.sum() / (relative @ relative))


def read_weights(weights: ArrayLike | None, rows: int) -> Array:
    if weights is None:
        return np.ones(rows)
    remedy = "it must be finite and not negative"
    values = checks.within("weights", checks.floats("weights", weights), 0, 1e300, remedy)
    if values.shape != (rows,):
        raise ValueError(f"weights must have one value per row, {rows}; got shape {values.shape}")
    if not values.any():
        raise ValueError("weights must not all be zero")
    return effective(values)


def allowing_gaps(check: Check, missing: str) -> Check:
    """``check``, with NaN either let through or refused with the remedy."""
    checks.choice("missing", missing, ("error", "pairwise"))

    def checked(name: str, value: object) -> Array:
        array = checks.floats(name, value)
        gaps = np.isnan(array)
        if not gaps.any():
            return check(name, array)
        if missing == "error":
            place = ", column ".join(map(str, np.argwhere(gaps)[0]))
            where = f" at row {place}" if array.ndim in (1, 2) else ""
            raise ValueError(f"{name} is NaN{where}; fill it, or pass missing='pairwise'")
        check(name, np.where(gaps, 0.5, array))
        return array

    return checked


def gappy(name: str, value: object) -> Array:
    """Finite numbers, and NaN for a gap."""
    return allowing_gaps(checks.finite, "pairwise")(name, value)


def shares(values: Array, weights: Array) -> tuple[Array, Array]:
    """For each value, the share of the weight below it and up to it. A gap stays NaN."""
    known = ~np.isnan(values)
    index = np.unique(values[known], return_inverse=True)[1]
    steps = np.append(0.0, np.bincount(index, weights[known]).cumsum())
    below, through = np.full((2, len(values)), np.nan)
    below[known], through[known] = steps[index] / steps[-1], steps[index + 1] / steps[-1]
    return below, through


def refuse_empty_columns(name: str, values: Array, names: Names) -> None:
    if (empty := np.isnan(values).all(axis=0)).any():
        label = variables.labels(names, values.shape[1])[int(empty.argmax())]
        raise ValueError(f"column {label} of {name} has only gaps; leave it out")


@dataclass(frozen=True)
class Table:
    """Rows with positive weights. NaN is a gap, and ``discrete`` lists positions. ``levels`` has
    the values of each flag or category, in the order in which the copula sees them, and
    ``nominal`` lists the categories that have no order of their own."""

    values: Array
    weights: Array
    discrete: list[int]
    names: Names
    levels: dict[int, Array] = field(default_factory=dict)
    nominal: list[int] = field(default_factory=list)

    @classmethod
    def read(
        cls,
        name: str,
        data: object,
        check: Check,
        weights: ArrayLike | None,
        discrete: object,
        missing: str,
    ) -> Self:
        names = variables.names_of(data)
        values = variables.data_table(name, data, allowing_gaps(check, missing))
        scaled = read_weights(weights, len(values))
        if not (counts := scaled > 1e-100).all():
            values, scaled = values[counts], scaled[counts]
        refuse_empty_columns(name, values, names)
        listed = [discrete] if isinstance(discrete, str) else discrete
        return cls(
            values, scaled, variables.positions("discrete", listed, values.shape[1], names), names
        )

    @property
    def is_plain(self) -> bool:
        """Whether all rows are complete and weigh the same."""
        return bool((self.weights == 1).all() and not np.isnan(self.values).any())

    def column(self, index: int) -> tuple[Array, Array]:
        """The values that a column has, and their weights."""
        known = ~np.isnan(self.values[:, index])
        return self.values[known, index], effective(self.weights[known])
