"""Reals with steps, variables that only some options have, and full rounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import vineda
from helpers import Recorded
from vineda import Choice, Integer, Real, minimize

SPACE = {
    "depth": Integer(1, 9, when={"booster": "tree"}),
    "booster": Choice(["tree", "linear"], when={"model": ["boost"]}),
    "model": Choice(["svm", "boost", "none"]),
    "C": Real(1e-3, 1e3, log=True, when={"model": "svm"}),
    "share": Real(0.1, 0.93, step=0.05, when={"model": ["svm", "boost"]}),
}
KEYS = {"svm": {"C", "share"}, "none": set(), "boost": {"booster", "share"}}
BEST = {"model": "boost", "booster": "tree", "depth": 6, "share": 0.35}


def loss(p):
    assert set(p) - {"model"} == KEYS[p["model"]] | (
        {"depth"} if p.get("booster") == "tree" else set()
    )
    if p["model"] == "none":
        return 3.0
    assert p["share"] in [k / 20 for k in range(2, 19)]
    own = 1 + np.log10(p["C"]) ** 2 if "C" in p else abs(p.get("depth", 0) - 6) / 4
    return own + abs(p["share"] - 0.35)


@pytest.mark.parametrize("method", ["auto", "auto-1", "umda", "rveda"])
def test_the_objective_gets_what_is_switched_on(method):
    result = minimize(
        loss, SPACE, method=method, seed=0, max_evals=250 if method == "auto" else 3000
    )
    assert result.params == BEST
    assert set(np.asarray(result.model.sample(50, seed=0))[:, 4]) <= {k / 20 for k in range(2, 19)}


def test_what_is_switched_off_is_a_gap_in_tables_and_reads_back(tmp_path):
    fun = Recorded(loss)
    first = minimize(fun, SPACE, seed=0, max_evals=60, log=tmp_path / "log.csv")
    table = pd.DataFrame(first.evaluations)
    assert table[list(SPACE)].notna().sum(axis=1).tolist() == list(map(len, fun.calls))
    records = [{**p, "value": loss(p)} for p in fun.calls]
    for source in (table, tmp_path / "log.csv", records):
        again = vineda.Optimizer(SPACE, evaluated=source).result
        pd.testing.assert_frame_equal(pd.DataFrame(again.evaluations), table)
    optimizer = vineda.Optimizer(SPACE)
    optimizer.tell(table, table.value)
    pd.testing.assert_frame_equal(pd.DataFrame(optimizer.result.evaluations), table)
    with pytest.raises(ValueError, match=r"'C'.*switched on"):
        optimizer.tell({"model": "svm", "share": 0.2}, 1.0)


def test_a_conditional_grid_is_evaluated_once():
    space = {name: kind for name, kind in SPACE.items() if name != "C"}
    fun = Recorded(lambda p: len(p) + p.get("share", 0))
    result = minimize(fun, space, seed=0, noisy=False, max_evals=999)
    assert (result.stop, len(fun.calls)) == ("exhausted", 1 + 17 + 17 + 9 * 17)


def test_a_linear_constraint_on_steps():
    space = dict.fromkeys("ab", Real(-1, 3, step=0.25))
    total = optimize.LinearConstraint([1, 2], 2.25, 2.25)
    fun = Recorded(lambda p: (p["a"] - 2) ** 2 + p["b"] ** 2)
    assert minimize(fun, space, constraints=total, seed=0, max_evals=40).params == {
        "a": 2.25,
        "b": 0,
    }
    points = vineda.Optimizer(space, vineda.UMDA(project=True), 0, constraints=total).ask()
    assert np.mean([p["a"] + 2 * p["b"] == 2.25 for p in points]) > 0.4


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (Real(0, 1, when={"modle": "svm"}), "did you mean 'model'"),
        (Real(0, 1, when={"model": "svn"}), "svn"),
        (Real(0, 1, when={"model": []}), "no value"),
        (Real(0, 1, when={"C": 1}), "Choice or an Integer"),
        (Real(0, 1, when={"depth": 10}), "from 1 to 9"),
        (Real(0, 1, when="svm"), "dict"),
        (Choice([1, 2], when={"odd": 1}), "cycle"),
        (Real(0, 1, step=0), "step"),
        (Real(1, 9, log=True, step=1), "log"),
        (Real(None, 9, step=1), "lower limit"),
    ],
)
def test_a_mistake_names_the_variable(wrong, words):
    with pytest.raises((ValueError, TypeError), match="odd") as raised:
        minimize(loss, {**SPACE, "odd": wrong})
    assert words in str(raised.value)


@pytest.mark.parametrize("method", ["auto", "gceda"])
def test_rounds_are_full_and_repeatable(method):
    def run():
        fun = Recorded(lambda x: optimize.rosen(x.T))
        result = minimize(
            fun, [(-5, 5)] * 4, method=method, batch=8, vectorized=True, max_evals=803, seed=0
        )
        return result.fun, list(map(len, fun.calls))

    assert run() == run()
    assert run()[1] == [8] * 100 + [3]


def test_earlier_results_between_the_steps_do_not_use_up_the_grid():
    def fun(p):
        return (p["a"] - 0.5) ** 2

    earlier = [{"a": a, "value": fun({"a": a})} for a in (0.1, 0.2, 0.3, 0.75, 0.8, 0.9)]
    result = vineda.minimize(fun, {"a": Real(0, 1, step=0.25)}, evaluated=earlier, seed=0)
    assert (result.params, result.stop) == ({"a": 0.5}, "exhausted")


def test_steps_that_come_back_rounded_use_up_the_grid():
    optimizer = vineda.Optimizer({"a": Real(0, 1, step=0.125)}, seed=0, noisy=False)
    told = [{"a": round(point["a"], 2)} for point in optimizer.ask(9)]
    optimizer.tell(told, [point["a"] for point in told])
    assert optimizer.stop == "exhausted"


@pytest.mark.parametrize("method", ["auto", "auto-2"])
def test_a_fit_with_conditions_goes_on_from_earlier_results(method):
    def misfit(p):
        return [p["a"] - 1, p.get("b", 0) - 2, 1]

    space = {"a": (0, 3), "more": Choice([False, True]), "b": Real(0, 3, when={"more": True})}
    earlier = [{"a": 1.5, "more": True, "b": 2.0, "value": 1.25}]
    fit = vineda.least_squares(
        misfit, space, method=method, evaluated=earlier, max_evals=60, seed=0
    )
    assert fit.params == pytest.approx({"a": 1, "more": True, "b": 2})
