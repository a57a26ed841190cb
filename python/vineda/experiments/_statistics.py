"""Scores, ranks and tests (Demšar 2006, "Statistical comparisons of classifiers")."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vineda._support.checks import Array
from vineda.experiments._groups import Trial, expected_time

MEASURES = ("mean", "median", "ert")


class Comparison(NamedTuple):
    """The Mann-Whitney U of the first algorithm, its two-sided p-value, and the probability
    that a run of the first beats one of the second."""

    statistic: float
    pvalue: float
    probability: float


class Friedman(NamedTuple):
    """Friedman's χ², corrected for ties, and its p-value."""

    statistic: float
    pvalue: float


def score(trials: Sequence[Trial], measure: str) -> tuple[float, float]:
    """Lower is better, and the second entry breaks ties.

    How far a run passes its target is chance, so it counts as having ended there.
    """
    goals = [t.scale.loss(t.scale.target) for t in trials if t.scale.target is not None]
    # Gaps to the instances' targets differ by rounding, which must not break a tie.
    goal = max(goals) if goals and np.allclose(goals, goals[0], rtol=1e-3, atol=0) else None

    def final(trial: Trial) -> float:
        if trial.run.error is not None:
            return math.inf
        if not trial.run.reached_target or trial.scale.target is None:
            return trial.loss
        return float(trial.scale.loss(trial.scale.target) if goal is None else goal)

    losses = np.array([final(trial) for trial in trials])
    with np.errstate(all="ignore"):
        loss = np.median(losses) if measure == "median" or np.ptp(losses) == 0 else losses.mean()
    value = math.inf if math.isnan(loss) else float(loss)
    ert = expected_time(trials, np.array([[trial.time_to_target] for trial in trials])).item()
    return (ert, value) if measure == "ert" else (value, ert)


def midranks(scores: Sequence[tuple[float, float]]) -> list[float]:
    """From 1 for the best. Ties share the mean of their places."""
    return [sum(s < own for s in scores) + (scores.count(own) + 1) / 2 for own in scores]


def friedman(ranks: Array) -> Friedman:
    """A row of ranks for each problem."""
    from scipy.special import chdtrc

    k = ranks.shape[1]
    centred = ranks - (k + 1) / 2
    if not centred.any():
        return Friedman(0.0, 1.0)
    statistic = (k - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum()
    return Friedman(float(statistic), float(chdtrc(k - 1, statistic)))


def rank_difference(ranks: Array, first: int, second: int) -> tuple[float, float]:
    """The z of two algorithms' mean ranks, and its two-sided p-value."""
    n, k = ranks.shape
    z = float((ranks[:, first] - ranks[:, second]).mean()) / math.sqrt(k * (k + 1) / (6 * n))
    return z, math.erfc(abs(z) / math.sqrt(2))


def holm(pvalues: Sequence[float]) -> list[float]:
    order = np.argsort(pvalues)
    scaled = np.array(pvalues)[order] * np.arange(len(order), 0, -1)
    return [float(p) for p in np.minimum(np.maximum.accumulate(scaled), 1)[order.argsort()]]


def mann_whitney(first: Sequence[Trial], second: Sequence[Trial], is_exact: bool) -> Comparison:
    """With ``is_exact``, a run that reached the target is not charged for its whole generation."""
    from scipy.stats import mannwhitneyu

    a, b = ([_merit(trial, is_exact) for trial in trials] for trials in (first, second))
    rank = {merit: -index for index, merit in enumerate(sorted({*a, *b}))}
    if len(rank) == 1:
        return Comparison(len(a) * len(b) / 2, 1.0, 0.5)
    test = mannwhitneyu([rank[merit] for merit in a], [rank[merit] for merit in b])
    statistic = float(test.statistic)
    return Comparison(statistic, float(test.pvalue), statistic / len(a) / len(b))


def _merit(trial: Trial, is_exact: bool) -> tuple[int, float]:
    """Lower is better. Without a target, success says nothing of how good the value is."""
    run = trial.run
    if run.error is not None or math.isnan(run.fun):
        return 3, 0.0
    if run.stop == "target":
        return 0, trial.time_to_target if is_exact else run.nfev
    is_infeasible = run.gains is not None and not run.gains
    return (2, 0.0) if is_infeasible else (1, trial.scale.loss(run.fun))
