"""The log-density at given knots that best explains weights at those knots, less a penalty."""

import math

import numpy as np

from vineda._support.checks import Array

PENALTIES = 10.0 ** np.arange(-3.5, 4.1, 0.5)
# A degree of freedom must gain this log-likelihood. AIC's 1 would leave more false bumps.
COST = 1.5
# Boole's rule. It has nodes on the knots, so that no spike there escapes it.
NODES, NODE_WEIGHTS = np.linspace(0, 1, 5), np.array([7, 32, 12, 32, 7]) / 90


def _roughness(knots: Array, scales: Array) -> Array:
    """The matrix whose product with the log-densities has the penalty for its squared length."""
    index = np.arange(max(len(knots) - 3, 0))[:, None] + np.arange(4)
    rows, spans = np.zeros((len(index), len(knots))), knots[index[:, 3:]] - knots[index[:, :1]]
    gaps = (knots[index][:, :, None] - knots[index][:, None]) / spans[:, None]
    divided = 6 / (np.copysign(abs(gaps).clip(0.01), gaps) * (1 - np.eye(4)) + np.eye(4)).prod(
        axis=2
    )
    lengths = spans / np.minimum(scales[index[:, 1:3]].mean(axis=1, keepdims=True), 20 * spans)
    # Where the knots are far from even, a third difference says nothing, and the data decide.
    is_even = np.diff(knots[index]).min(axis=1, keepdims=True) > 0.01 * spans
    rows[index[:, :1], index] = is_even * divided * lengths**-2.5 / math.sqrt(3)
    return rows


def _integral(logs: Array, log_widths: Array) -> tuple[float, Array, Array]:
    """The integral of the exponential, with its gradient and Hessian in ``logs``. The first and
    last width are the tails': their mass over the density at their knot."""
    tails = np.zeros(len(logs))
    tails[[0, -1]] = np.exp((logs[[0, -1]] + log_widths[[0, -1]]).clip(-200, 200))
    hats = np.array([1 - NODES, NODES])
    ends = np.column_stack([logs[:-1], logs[1:]])
    masses = np.exp((ends @ hats + log_widths[1:-1, None]).clip(-200, 200)) * NODE_WEIGHTS
    first, second, cross = masses @ hats.T, masses @ hats.T**2, masses @ hats.prod(axis=0)
    gradient, diagonal = (np.append(m[:, 0], 0) + np.append(0, m[:, 1]) for m in (first, second))
    hessian = np.diag(diagonal + tails) + np.diag(cross, 1) + np.diag(cross, -1)
    return float(masses.sum() + tails.sum()), gradient + tails, hessian


def _maximum(
    logs: Array, counts: Array, log_widths: Array, rough: Array
) -> tuple[Array, Array, Array]:
    """Newton's method. Returns the log-densities, the information, and the penalised inverse."""
    penalty, ridge = rough.T @ rough, 1e-6 * np.eye(len(logs))

    def objective(logs: Array) -> tuple[float, Array, Array]:
        total, gradient, hessian = _integral(logs, log_widths)
        bends = rough @ logs
        return (
            float(counts @ logs - total - bends @ bends / 2),
            counts - gradient - bends @ rough,
            hessian,
        )

    value, gradient, information = objective(logs)
    for _ in range(50):
        inverse = np.asarray(np.linalg.inv(information + penalty + ridge), np.float64)
        step = inverse @ gradient
        if step @ gradient < 1e-7:
            break
        for length in 0.5 ** np.arange(30):
            if (found := objective(logs + length * step))[0] > value:
                logs, (value, gradient, information) = logs + length * step, found
                break
        else:
            break
    return logs, information, inverse


def best_logs(knots: Array, scales: Array, counts: Array, tails: Array) -> tuple[Array, Array]:
    """The log-densities up to a constant, and how far one more point at a knot would raise its
    own. The penalty grows until its degrees of freedom no longer pay. ``tails`` has each
    tail's mass over the density at its knot."""
    with np.errstate(divide="ignore"):
        log_widths = np.log(np.r_[tails[0], np.diff(knots), tails[1]]) - math.log(scales.min())
    rough, best = _roughness(knots, scales), None
    spans = np.logaddexp(log_widths[:-1], log_widths[1:])
    logs = np.log(np.convolve(counts, [1, 1, 1])[1:-1] / 1.5) - spans
    for penalty in PENALTIES:
        logs, information, inverse = _maximum(logs, counts, log_widths, rough * math.sqrt(penalty))
        score = counts @ logs - information.sum() - COST * (information * inverse).sum()
        if best is None or score > best[0]:
            best = score, logs, inverse.diagonal()
        elif score < best[0] - 4:
            break
    assert best is not None
    _, logs, pulls = best
    # No fall between neighbours may be so steep that its exponential overflows.
    ranks = np.arange(len(knots))
    return (logs - 600.0 * abs(ranks[:, None] - ranks)).max(axis=1), pulls
