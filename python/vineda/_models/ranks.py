"""Rank statistics."""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import variables
from vineda._models.observations import allowing_gaps, effective, read_weights, shares
from vineda._support import checks
from vineda._support.checks import Array


class IndependenceResult(NamedTuple):
    """The Cramér-von Mises statistic, and its p-value under independence."""

    statistic: float
    pvalue: float


def _rankable(name: str, value: object) -> Array:
    array = checks.within(name, checks.floats(name, value), -np.inf, np.inf, "")
    checks.room_for(8 * array.size, f"ranking {name}", "use fewer rows")
    return array


def _pair(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    a, b = _rankable("x", x), _rankable("y", y)
    if a.ndim != 1 or a.shape != b.shape or len(a) < 2:
        raise ValueError(
            f"x and y must be vectors of one length, at least 2; got shapes {a.shape} and {b.shape}"
        )
    return a, b


def kendall_tau(x: ArrayLike, y: ArrayLike) -> float:
    """Return Kendall's τ-b, which allows for ties. It is 0 if a sample is constant.

    Parameters
    ----------
    x, y : array_like, shape (n,)

    Examples
    --------
    >>> round(vineda.kendall_tau([1, 1, 2, 2], [1, 2, 2, 3]), 5)
    0.67082
    """
    return _core.kendall_tau(*_pair(x, y))


def independence_test(x: ArrayLike, y: ArrayLike) -> IndependenceResult:
    """Test two samples for independence (Genest and Rémillard, 2004).

    Parameters
    ----------
    x, y : array_like, shape (n,)

    Returns
    -------
    IndependenceResult
        With ``statistic`` and ``pvalue``. The p-value is 1 below four rows, or if a sample is
        constant.

    Examples
    --------
    >>> test = vineda.independence_test(range(12), [3, 1, 2, 7, 12, 4, 5, 11, 6, 10, 8, 9])
    >>> round(test.statistic, 6), test.pvalue < 0.05
    (0.06811, True)
    """
    return IndependenceResult(*_core.independence_test(*_pair(x, y)))


def _weighted(values: Array, weights: Array) -> Array:
    counted = weights[~np.isnan(values)]
    if not counted.any():
        return np.where(np.isnan(values), np.nan, 0.5)
    size, (below, through) = float(effective(counted).sum()), shares(values, weights)
    return ((below + through) * size + 1) / (2 * size + 2)


def pseudo_observations(
    x: ArrayLike, *, weights: ArrayLike | None = None, missing: str = "error"
) -> Array:
    """Return each column's ranks divided by n + 1. Ties share their mean rank.

    Parameters
    ----------
    x : array_like, shape (n,) or (n, d)
        A pandas DataFrame comes back as one, with its labels.
    weights : array_like, shape (n,), optional
        Each row's importance. n is then the effective number of rows.
    missing : {"error", "pairwise"}
        With "pairwise", NaN stays, and the other values of its column are ranked.

    Examples
    --------
    >>> vineda.pseudo_observations([30, 10, 20]).tolist()
    [0.75, 0.25, 0.5]
    """
    array = variables.labelled("x", x, allowing_gaps(_rankable, missing))
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"x must have shape (n,) or (n, d), not empty; got {array.shape}")
    table = array.reshape(len(array), -1)
    if weights is None and not np.isnan(table).any():
        u = _core.mean_ranks(table).reshape(array.shape) / (len(array) + 1)
    else:
        scaled = read_weights(weights, len(table))
        u = np.column_stack([_weighted(column, scaled) for column in table.T]).reshape(array.shape)
    if hasattr(x, "columns") and hasattr(x, "iloc"):
        frame: Any = x
        return cast(Array, type(frame)(u, index=frame.index, columns=frame.columns))
    return u
