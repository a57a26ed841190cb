"""Questions about rows of data: their boxes on the copula's scale, and predictions within them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vineda._models import boxes, importance
from vineda._models.copula import Copula
from vineda._models.margins import Margins
from vineda._support import checks
from vineda._support.checks import Array

# The most probable label is the one that most of these quantiles have. The middle is the median.
LABEL_LEVELS = (np.arange(99) + 0.5) / 99


def _without_gaps(margins: Margins, x: Array) -> Array:
    gaps = np.isnan(x)
    return np.where(gaps, margins.ppf(np.full((1, x.shape[1]), 0.5)), x) if gaps.any() else x


def margin_logs(margins: Any, x: Array) -> Array:
    """Each value's log-density, and 0 for a gap."""
    return np.where(np.isnan(x), 0.0, margins.logpdf(_without_gaps(margins, x)))


def box(margins: Any, x: Array) -> tuple[Array, Array]:
    """What each value spans: an interval if it has a mass, and all of [0, 1] if it is a gap."""
    gaps, x = np.isnan(x), _without_gaps(margins, x)
    lower = upper = checks.probabilities("the margins' cdf", margins.cdf(x))
    if hasattr(margins, "cdf_below"):
        lower = checks.probabilities("the margins' cdf_below", margins.cdf_below(x))
    if not gaps.any():
        return lower, upper
    return np.where(gaps, 0.0, lower), np.where(gaps, 1.0, upper)


def _values(margins: Margins, u: Array, dim: int, index: int) -> Array:
    """One variable's quantiles, in the shape of ``u``."""
    rows = np.full((u.size, dim), 0.5)
    rows[:, index] = u.ravel()
    return np.asarray(margins.ppf(rows))[:, index].reshape(u.shape)


def quantiles(
    margins: Margins, copula: Copula, lower: Array, upper: Array, index: int, levels: Array
) -> Array:
    """Shape (rows, levels), within each row's box."""
    u = np.empty((len(lower), len(levels)))
    for rows in boxes.alike(lower, upper):
        u[rows] = importance.quantiles(
            copula._as_kernel(), lower[rows], upper[rows], [index], levels
        )[:, 0]
    return _values(margins, u, copula.dim, index)


def fills(
    margins: Margins,
    copula: Copula,
    lower: Array,
    upper: Array,
    gaps: NDArray[np.bool_],
    is_nominal: Sequence[bool],
) -> Array:
    """A table with each gap's conditional median, or its mode if it is nominal."""
    u, gappy = np.full(lower.shape, 0.5), np.flatnonzero(gaps.any(axis=1))
    modes = np.full(lower.shape, np.nan)
    for group in boxes.alike(lower[gappy], upper[gappy]):
        rows = gappy[group]
        targets = np.flatnonzero(gaps[rows].any(axis=0)).tolist()
        levels = LABEL_LEVELS if any(is_nominal[k] for k in targets) else np.array([0.5])
        found = importance.quantiles(copula._as_kernel(), lower[rows], upper[rows], targets, levels)
        u[rows[:, None], targets] = found[..., len(levels) // 2]
        for k, levelled in zip(targets, found.transpose(1, 0, 2), strict=True):
            if is_nominal[k]:
                modes[rows, k] = [*map(_mode, _values(margins, levelled, copula.dim, k))]
    return np.where(np.isnan(modes), margins.ppf(u), modes)


def _mode(labels: Array) -> float:
    values, counts = np.unique(labels, return_counts=True)
    return float(values[counts.argmax()])
