"""Asynchronous runs on simulated workers, whose durations are seeded."""

import heapq
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import vineda
from test_least_squares import SPACE, assert_is_scipys, decay
from vineda._evaluation.evaluator import Outcome


class Workers:
    """An evaluator on a clock of its own. One evaluation in seven takes up to 20 times as long."""

    def __init__(self, objective, slots, seed):
        self.objective, self.slots, self.rng = objective, slots, np.random.default_rng(seed)
        self.now, self.busy, self.running = 0.0, 0.0, []

    def submit(self, points, tickets):
        for point, ticket in zip(points, tickets, strict=True):
            duration = self.rng.uniform(1, 20 if self.rng.random() < 1 / 7 else 1.1)
            heapq.heappush(self.running, (self.now + duration, ticket, point))
            self.busy += duration

    def collect(self):
        self.now, ticket, point = heapq.heappop(self.running)
        return Outcome([ticket], self.objective(point[None]), {})


@pytest.fixture
def run(monkeypatch):
    """Calls a solver asynchronously, and returns its result and the share of busy time."""

    def run(solver, *arguments, workers, seed, **options):
        made = []

        def open_evaluator(objective, slots, **settings):
            made.append(Workers(objective, slots, seed))
            return nullcontext(made[0])

        monkeypatch.setattr(sys.modules["vineda._run.minimize"], "open_evaluator", open_evaluator)
        result = solver(*arguments, workers=workers, seed=seed, asynchronous=True, **options)
        return result, made[0].busy / (workers * made[0].now)

    return run


@pytest.mark.parametrize("seed", range(25))
def test_a_fit_is_curve_fits(run, seed):
    fit, _ = run(vineda.least_squares, decay, SPACE, workers=2, seed=seed, max_evals=120)
    assert_is_scipys(fit)
    assert (fit.success, fit.nfev) == (True, 120)


@pytest.mark.parametrize("seed", range(3))
def test_no_worker_waits_for_a_slow_one(run, seed):
    disc = NonlinearConstraint(lambda x: x @ x, 0, 2)
    options = {"workers": 8, "seed": seed, "constraints": disc, "max_evals": 600}
    result, busy = run(vineda.minimize, np.sum, [(-3, 3)] * 2, **options)
    assert (result.fun, result.success, result.nfev) == (pytest.approx(-2), True, 600)
    assert busy > 0.9


def test_a_front(run):
    def objectives(x):
        return x @ x, (x - 1) @ (x - 1)

    front, _ = run(vineda.pareto, objectives, [(-3, 3)] * 2, workers=4, seed=0, max_evals=200)
    # The Pareto set is the segment between the two minima.
    assert np.median(np.sqrt(front.fun).sum(axis=1)) == pytest.approx(np.sqrt(2), rel=0.02)


def test_real_workers_evaluate_the_budget_and_report_its_best():
    """The order of their results is left to chance, so only what holds for any order is checked."""
    fit = vineda.least_squares(decay, SPACE, seed=0, max_evals=60, asynchronous=True, workers=2)
    table = fit.evaluations
    sums = [
        np.square(decay({"a": a, "k": k})).sum()
        for a, k in zip(table["a"], table["k"], strict=True)
    ]
    assert table["value"] == pytest.approx(sums)
    assert (fit.nfev, len(sums), fit.fun) == (60, 60, min(table["value"]))
