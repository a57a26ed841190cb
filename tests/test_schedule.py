"""The schedules' tables, turn by turn. The searches' results are made up."""

from collections import Counter

import numpy as np
import pytest

import vineda
from helpers import DATA
from vineda._search.schedule import bipop, portfolio
from vineda._search.schedule.restart_loop import Turn

BOX = [(-5, 5)] * 4


class Walk:
    def __init__(self, method="auto-2", bounds=BOX, **options):
        optimizer = vineda.Optimizer(bounds, method, seed=0, noisy=False, **options)
        self.loop = optimizer._state.strategy
        optimizer.tell(optimizer.ask(1), [1.5])
        self.search, self.schedule = self.loop.current, self.loop.schedule

    def after(self, verdict, evals=100, gained=False, matched=False):
        turn = Turn(self.search, verdict, evals, gained, matched)
        self.search = self.schedule.after(turn, self.loop.task, np.random.default_rng(0))
        return self.schedule.step


def test_the_manual_has_every_step_in_order():
    page = (DATA.parents[1] / "docs/choosing.md").read_text("utf-8")
    places = [page.index(f"\n| `{step.name}` |") for step in portfolio.STEPS]
    assert places == sorted(places)


@pytest.mark.parametrize("steps", [bipop.STEPS, portfolio.STEPS])
def test_some_step_is_always_due(steps):
    assert steps[-1].is_due(None)


def test_a_gain_gets_a_descent_and_a_kink_gets_the_model():
    walk = Walk()
    assert walk.after("converged", gained=True, matched=True) == "large"
    assert walk.after("stalled", gained=True) == "descent"
    assert walk.after("stalled") == "polish"


def test_discrete_variables_are_finished_before_any_claim():
    walk, steps = Walk(integrality=[1, 0, 0, 0]), []
    steps.append(walk.after("converged", gained=True, matched=True))
    while steps[-1] != "large":
        assert walk.schedule.proven is None
        steps.append(walk.after("stalled" if steps[-1] != "switch" else "hopeless"))
    assert steps == ["neighbours", "newton", "switch", "switch", "large"]
    assert walk.schedule.proven is not None


def test_constraints_get_new_starts_before_the_model():
    walk = Walk(constraints={"type": "ineq", "fun": lambda x: 99 - x @ x})
    steps = [walk.after("converged", gained=True, matched=True)]
    steps += [walk.after("hopeless") for _ in range(8)]
    assert steps == ["multistart"] * 8 + ["large"]


@pytest.mark.parametrize(("method", "least"), [("auto-1", 0.45), ("auto-2", 0.55)])
def test_large_populations_get_most_of_a_run_in_which_nothing_gains(method, least):
    walk, spent = Walk(method), Counter()
    step = walk.after("converged", gained=True, matched=True)
    while spent.total() < 100_000 or step != "large":
        evals = 30 * (walk.loop if walk.search.is_descent else walk.search).task.size
        spent[step] += evals
        step = walk.after("hopeless", evals)
    assert spent["large"] > least * spent.total()


@pytest.mark.parametrize(
    ("budget", "first"), [(None, "surrogate"), (50, "surrogate"), (10**5, "multistart")]
)
def test_the_budget_decides_on_the_surrogate(budget, first):
    assert Walk("auto", max_evals=budget).schedule.step == first


def test_the_surrogate_returns_after_its_descent():
    walk = Walk("auto")
    assert walk.after("smooth", 10, gained=True) == "descent"
    assert walk.after("converged", 10, gained=True, matched=True) == "surrogate"


@pytest.mark.parametrize(("do_agree", "low", "high"), [(True, 0.0, 0.1), (False, 0.3, 0.45)])
def test_starts_that_keep_reaching_the_best_value_lose_their_share(do_agree, low, high):
    walk, spent = Walk(), Counter()
    step = walk.after("converged", gained=True, matched=True)
    while spent.total() < 9000:
        spent[step] += 100
        step = walk.after("converged", matched=do_agree)
    assert low < spent["multistart"] / spent.total() < high
