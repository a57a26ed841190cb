"""The uncertainty of a fit, from the differences that the archive holds around its best point."""

from typing import NamedTuple

import numpy as np

from vineda._archive.archive import Evaluations
from vineda._problem.residuals import LOSSES, SumOfSquares
from vineda._problem.variables import Index, Variables
from vineda._search.local.gauss_newton.jacobian import parabolas
from vineda._support.checks import Array

# A Jacobian serves within so many of its own steps. So many rows are tried as its centre.
REACH, MOST_CENTRES = 4.0, 200
# A step below this share of a variable is rounding. A difference that is rougher than the second
# number counts only once so many lengths have been tried.
SHORTEST, ROUGH, TRIES = 1e-11, 2e-2, 3
# Its columns, at length 1, are never trusted beyond this.
ROUNDING = 3e-8
# A variable takes part in a direction without effect if it has this share of it.
INVOLVED = 1e-2


class Jacobian(NamedTuple):
    """In the model's coordinates, with each column's relative error."""

    matrix: Array
    errors: Array


class Uncertainty(NamedTuple):
    covariance: Array
    # Groups of variables that can change together without an effect on the fit.
    unidentified: list[list[int]]


def jacobian_near(
    rows: Evaluations, x: Array, free: Index, variables: Variables, reader: SumOfSquares
) -> Jacobian | None:
    """From a row near ``x`` that has two neighbours along each free variable."""
    others = np.setdiff1d(np.arange(len(x)), free)
    is_alike = (rows.numbers[:, others] == x[others]).all(axis=1) & np.isfinite(rows.values)
    known = [k for k in np.flatnonzero(is_alike).tolist() if k in rows.outputs]
    known = [k for k in known if rows.outputs[k].residuals is not None]
    points, here = (variables.coordinates(n)[..., free] for n in (rows.numbers[known], x))
    # The centre of such a stencil shares each of its coordinates with other rows.
    is_shared = np.ones(len(points), bool)
    for column in points.T if len(free) > 1 else ():
        _, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
        is_shared &= counts[inverse] > 2 * (len(free) - 1)
    centres = np.flatnonzero(is_shared)
    gaps = abs(points[centres] - here) / np.maximum(abs(here), 1e-300)

    def residuals(places: Index) -> Array:
        return reader.weighted(np.array([rows.outputs[known[k]].residuals for k in places]))

    for centre in centres[gaps.max(axis=1, initial=0).argsort(kind="stable")[:MOST_CENTRES]]:
        steps, columns = points - points[centre], []
        on_axes = np.flatnonzero(np.count_nonzero(steps, axis=1) == 1)
        for axis, gap, size in zip(steps.T, abs(here - points[centre]), abs(here), strict=True):
            if not len(pairs := _pairs(axis, on_axes[abs(axis[on_axes]) > SHORTEST * size])):
                break
            changes = residuals(pairs.ravel()) - residuals(np.array([centre]))
            slopes, roughness = parabolas(axis[pairs], changes.reshape(len(pairs), 2, -1))
            lengths = abs(axis[pairs[:, 0]])
            best = roughness.argmin() if roughness.min() < np.inf else lengths.argmax()
            is_sure = roughness[best] < ROUGH or len(np.unique(lengths)) >= TRIES
            if gap > REACH * lengths[best] or not is_sure:
                break
            # Where a shorter step was worse, noise sets the error, and not the third derivative.
            error = roughness[best] ** (1 if lengths[best] > 2 * lengths.min() else 2)
            columns.append((slopes[best], min(error, ROUGH)))
        else:
            return Jacobian(*(np.array(part).T for part in zip(*columns, strict=True)))
    return None


def _pairs(steps: Array, places: Index) -> Index:
    """Successive rows that lie at h and −h, or at h and 2h."""
    pairs = np.column_stack([places[:-1], places[1:]])
    ratios = steps[pairs[:, 1]] / steps[pairs[:, 0]]
    return pairs[(abs(ratios[:, None] - [-1, 2, 0.5]) < 1e-3).any(axis=1)]


def uncertainty(jacobian: Jacobian, residuals: Array, reader: SumOfSquares) -> Uncertainty:
    """σ² (JᵀJ)⁻¹, with σ² as in Huber's Robust Statistics (7.6) for a robust loss."""
    lengths = np.linalg.norm(jacobian.matrix, axis=0)
    has_effect, count = lengths > 0, len(lengths)
    lengths = np.where(has_effect, lengths, 1.0)
    square = np.vstack([jacobian.matrix / lengths, np.zeros((count, count))])
    _, values, axes = np.linalg.svd(square, full_matrices=False)
    errors = np.linalg.norm(axes * jacobian.errors * has_effect, axis=1)
    is_seen = values > np.maximum(2 * errors, ROUNDING)
    inverse = axes[is_seen] / values[is_seen, None] / lengths
    covariance = inverse.T @ inverse
    variance = _variance(reader.weighted(residuals), int(is_seen.sum()), reader)
    covariance = covariance * variance if variance < np.inf else np.full((count, count), np.inf)
    is_linked = abs(axes[~is_seen].T @ axes[~is_seen]) > INVOLVED**2
    lost = np.flatnonzero(is_linked.diagonal())
    covariance[lost, :] = covariance[:, lost] = np.nan
    covariance[lost, lost] = np.inf
    groups: list[set[int]] = []
    for k in lost.tolist():
        group = set(np.intersect1d(np.flatnonzero(is_linked[k]), lost).tolist())
        groups = [g for g in groups if not g & group] + [
            group.union(*filter(group.intersection, groups))
        ]
    return Uncertainty(covariance, sorted(map(sorted, groups)))


def _variance(residuals: Array, rank: int, reader: SumOfSquares) -> float:
    loss, count = LOSSES[reader.loss], len(residuals)
    squares = np.square(residuals / reader.f_scale) if reader.loss != "linear" else residuals
    scores, curvatures = residuals * loss.weight(squares), loss.curvature(squares)
    if count <= rank or not (mean := curvatures.mean()) > 0:
        return np.inf
    correction = 1 + rank / count * curvatures.var() / mean**2
    return float((correction / mean) ** 2 * (scores @ scores) / (count - rank))
