"""Conditional quantiles and marginal densities of a vine, by adaptive importance sampling.

Each row has a box, as in `boxes`. The variables that a draw's weight depends on get a proposal
per row, in the normal scores of their uniforms. The first is the standard normal law. If that does
not do, Student's law is fitted to the weighted draws, with tempering. The draws are Sobol' points,
so results are repeatable, and with one such variable this is the midpoint rule.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from vineda import _core
from vineda._models import boxes
from vineda._models.boxes import FREE, POINT, Index
from vineda._support.checks import Array

# From points (rows, m, d) and log-weights (rows, m) to results, and errors over their tolerance.
Summary: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

# Tails this heavy keep the weights bounded, and cost a normal target about 4% per variable.
DF = 5
# A proposal is refitted until this share of its draws is effective, or for so many rounds.
EFFECTIVE_SHARE, MAX_ROUNDS = 0.25, 8
MAX_POINTS = 1 << 14
# The error to aim for: relative for a density, and in the level for a median.
TOLERANCE = 0.01


@lru_cache(maxsize=8)
def _net(dim: int) -> Array:
    """Sobol' points. The first two coordinates stay unscrambled, so that each is a regular grid
    in each quarter of the points."""
    from scipy.stats import qmc

    net = qmc.Sobol(dim, scramble=dim > 2, seed=0).random(MAX_POINTS)
    if dim > 2:
        net[:, :2] = _net(2)
    return net


@lru_cache(maxsize=32)
def _scores(count: int, dim: int, heavy: int) -> tuple[Array, Array]:
    """Draws of independent variables, the first ``heavy`` Student's and the others normal, and
    their log-density."""
    from scipy import special

    levels = (np.floor(_net(dim)[:count] * count) + 0.5) / count
    t, z = special.stdtrit(DF, levels[:, :heavy]), _core.normal_quantile(levels)[:, heavy:]
    peak = math.lgamma((DF + 1) / 2) - math.lgamma(DF / 2) - math.log(DF * math.pi) / 2
    logs = (peak - (DF + 1) / 2 * np.log1p(t * t / DF)).sum(axis=1)
    return np.hstack([t, z]), logs + _log_normal(z)


def _log_normal(z: Array) -> Array:
    return np.asarray(-(z * z + np.log(2 * np.pi)).sum(axis=-1) / 2)


def _normalised(logs: Array) -> Array:
    weights: Array = np.exp(logs - logs.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def _effective(logs: Array) -> Array:
    """Kish's effective share of each row's draws."""
    return np.asarray(1 / (logs.shape[1] * (_normalised(logs) ** 2).sum(axis=1)))


class _Sampler:
    """For boxes with the same constraints. The ``free`` variables are drawn too, but have no
    bearing on the weights, so they need no proposal."""

    def __init__(
        self, kernel: _core.VineKernel, lower: Array, upper: Array, free: Sequence[int] = ()
    ) -> None:
        latent = boxes.latent(kernel, kinds := boxes.constraints(lower, upper))
        self._kernel, self._lower, self._upper = kernel, lower, upper
        self._drawn = latent + [k for k in free if k not in latent]
        # A narrow mode can hide between few points, most easily among several free variables.
        n_free = int((kinds[latent] == FREE).sum())
        self._first_count = 64 << min(len(self._drawn) // 2 + 2 * (n_free > 1), 3)
        self._mean = np.zeros((len(lower), len(latent)))
        self._root = np.tile(np.eye(len(latent)), (len(lower), 1, 1))

    def _draw(self, rows: Index, count: int, is_first: bool) -> tuple[Array, Array, Array]:
        """The normal scores, the points and their log-weights."""
        size = self._mean.shape[1]
        scores, log_proposal = _scores(count, len(self._drawn), 0 if is_first else size)
        z = np.tile(scores, (len(rows), 1, 1))
        z[..., :size] = self._mean[rows, None] + scores[:, :size] @ self._root[rows].swapaxes(1, 2)
        uniforms = np.full((len(rows) * count, self._lower.shape[1]), 0.5)
        uniforms[:, self._drawn] = _core.normal_cdf(z.reshape(len(uniforms), -1))
        lower, upper = (end[rows].repeat(count, axis=0) for end in (self._lower, self._upper))
        found = self._kernel.within(lower, upper, uniforms).reshape(len(rows), count, -1)
        log_volume = np.log(self._root[rows].diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        logs = found[..., -1] + _log_normal(z) + log_volume - log_proposal
        return z[..., :size], found[..., :-1], logs

    def _refit(self, rows: Index, z: Array, logs: Array) -> None:
        # Tempering: weights that rest on few draws are flattened, by halving their logarithms.
        for _ in range(30):
            if not (is_sharp := _effective(logs) < EFFECTIVE_SHARE / 2).any():
                break
            logs = np.where(is_sharp[:, None], logs / 2, logs)
        weights, old = _normalised(logs)[..., None], self._root[rows]
        self._mean[rows] = (weights * z).sum(axis=1)
        deviations = z - self._mean[rows, None]
        covariance = (weights * deviations).transpose(0, 2, 1) @ deviations
        # The old proposal counts as one draw per variable, which keeps the estimate regular.
        kept = (z.shape[2] / (z.shape[2] + 1 / (weights**2).sum(axis=1)))[..., None]
        mixed = (1 - kept) * covariance + kept * old @ old.transpose(0, 2, 1)
        self._root[rows] = np.linalg.cholesky(mixed + 1e-14 * np.eye(z.shape[2]))

    def estimate(self, summary: Summary, out: Array) -> float:
        """Fills ``out``, and returns the worst error over its tolerance."""
        pending, errors = np.arange(len(out)), np.zeros(len(out))
        counts = np.full(len(out), self._first_count)
        for turn in range(MAX_ROUNDS + MAX_POINTS.bit_length()):
            is_done = np.zeros(len(out), bool)
            for rows, count in self._batches(pending, counts[pending].copy()):
                z, points, logs = self._draw(rows, count, turn == 0)
                is_fit = (_effective(logs) >= EFFECTIVE_SHARE) | (turn >= MAX_ROUNDS)
                if is_fit.any():
                    ready = rows[is_fit]
                    out[ready], errors[ready] = summary(points[is_fit], logs[is_fit])
                    is_done[ready] = (errors[ready] <= 1) | (count >= MAX_POINTS)
                    counts[ready] *= np.where(errors[ready] > 2, 4, 2)
                if (goes_on := ~is_done[rows]).any():
                    self._refit(rows[goes_on], z[goes_on], logs[goes_on])
            pending, counts = pending[~is_done[pending]], counts.clip(max=MAX_POINTS)
        return float(errors.max())

    def _batches(self, rows: Index, counts: Index) -> list[tuple[Index, int]]:
        batches = []
        for count in np.unique(counts).tolist():
            same = rows[counts == count]
            step = max(boxes.CELLS_PER_CALL // (count * self._lower.shape[1]), 1)
            batches += [(same[k : k + step], count) for k in range(0, len(same), step)]
        return batches


def _warn_if_off(error: float, what: str) -> None:
    if error > 3:
        warnings.warn(
            f"{what} may be off by {error * TOLERANCE:.0%}; fit the model with the known "
            "variables in `first` to make it exact",
            RuntimeWarning,
            stacklevel=5,
        )


def _mean_weight(_: Array, logs: Array) -> tuple[Array, Array]:
    quarters = _normalised(logs).reshape(len(logs), 4, -1).sum(axis=2)
    # Two standard errors of the mean of four parts, which is 1/4.
    error = 4 * quarters.std(axis=1, ddof=1)
    return np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1]), error / (2 * TOLERANCE)


def log_mean_density(kernel: _core.VineKernel, lower: Array, upper: Array) -> Array:
    """Over boxes with the same constraints."""
    kernel = boxes.starting_with(kernel, kinds := boxes.constraints(lower, upper))
    if not boxes.latent(kernel, kinds):
        return kernel.within(lower, upper, np.full(lower.shape, 0.5))[:, -1]
    logs = np.empty(len(lower))
    _warn_if_off(_Sampler(kernel, lower, upper).estimate(_mean_weight, logs), "a density")
    return logs


def _normal_scores(u: Array) -> Array:
    flat = np.ascontiguousarray(u.clip(1e-300, 1 - 1e-16)).reshape(-1, 1)
    return _core.normal_quantile(flat).reshape(u.shape)


def _weighted_cdf(z: Array, weights: Array) -> tuple[Array, Array]:
    """Each row's sorted values, and the normal score of the middle of each one's weight."""
    order = np.argsort(z, axis=1)
    z, weights = (np.take_along_axis(array, order, axis=1) for array in (z, weights))
    return z, _normal_scores((weights.cumsum(axis=1) - weights / 2) / weights.sum(axis=1)[:, None])


def _interpolated(at: Array, x: Array, y: Array) -> Array:
    """`np.interp` for each row. Normal scores lie within ±40, so shifted rows stay apart."""
    shifts = 100.0 * np.arange(len(x))[:, None]
    inside: Array = at.clip(x[:, :1], x[:, -1:]) + shifts
    return np.asarray(np.interp(inside, (x + shifts).ravel(), y.ravel()))


def _weighted_quantiles(targets: Sequence[int], levels: Array) -> Summary:
    # As for a sample quantile, the error in the level shrinks towards the tails.
    allowed = 2 * TOLERANCE * np.sqrt(levels * (1 - levels))

    def summary(points: Array, logs: Array) -> tuple[Array, Array]:
        rows, weights, found, errors = len(logs), _normalised(logs) + 1e-300, [], []
        for target in targets:
            z = _normal_scores(points[..., target])
            at = _interpolated(_normal_scores(levels), *_weighted_cdf(z, weights)[::-1])
            quarters = _weighted_cdf(z.reshape(4 * rows, -1), weights.reshape(4 * rows, -1))
            reached = _core.normal_cdf(_interpolated(at.repeat(4, axis=0), *quarters))
            # The standard error of the mean of four.
            error = np.sqrt(((reached.reshape(rows, 4, -1) - levels) ** 2).sum(axis=1) / 12)
            found.append(_core.normal_cdf(at))
            errors.append((error / allowed).max(axis=1))
        return np.stack(found, axis=1), np.max(errors, axis=0)

    return summary


def quantiles(
    kernel: _core.VineKernel, lower: Array, upper: Array, targets: list[int], levels: Array
) -> Array:
    """Shape (rows, targets, levels), for boxes with the same constraints and free ``targets``.

    A target that can be sampled right after the points is exact, through h⁻¹.
    """
    kinds, rest = boxes.constraints(lower, upper), []
    found = np.empty((len(lower), len(targets), len(levels)))
    for index, target in enumerate(targets):
        ordered = _with_next(kernel, kinds, [target])
        before = ordered.order()[: ordered.order().index(target)]
        if (kinds[before] != POINT).any() or len(before) < (kinds != FREE).sum():
            rest.append(index)
            continue
        for k, level in enumerate(levels):
            uniforms = np.full(lower.shape, level)
            found[:, index, k] = ordered.within(lower, upper, uniforms)[:, target]
    if rest:
        wanted = [targets[index] for index in rest]
        kernel = _with_next(kernel, kinds, wanted)
        # A free variable before a target has a bearing on it.
        before = kernel.order()[: max(map(kernel.order().index, wanted))]
        free = wanted + [k for k in before if kinds[k] != POINT and k not in wanted]
        part = found[:, rest]
        sampler = _Sampler(kernel, lower, upper, free)
        _warn_if_off(sampler.estimate(_weighted_quantiles(wanted, levels), part), "a quantile")
        found[:, rest] = part
    return found


def _with_next(kernel: _core.VineKernel, kinds: Array, targets: list[int]) -> _core.VineKernel:
    """Samples the known variables first, then ``targets``, as far as the trees allow."""
    return boxes.starting_with(kernel, kinds - 0.5 * np.isin(range(len(kinds)), targets))
