"""The record of evaluations: reading it, logging it, starting from it, and its size."""

import csv
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from scipy.optimize import NonlinearConstraint

import vineda
from helpers import Recorded
from vineda import maximize, minimize, parts
from vineda._cli import main

BOX = [(-5, 5)] * 3
SPACE = {
    "rate": vineda.Real(1e-4, 1, log=True),
    "kind": vineda.Choice(["a", "b"]),
    "n": vineda.Integer(0, 9),
}


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


def well(x):
    """A narrow well in a corner, beside a wide, shallow bowl."""
    return -5 * np.exp(-np.sum((x - 7) ** 2)) + np.sum((x + 2) ** 2) / 400


def reward(p):
    if p["n"] == 5:
        raise ArithmeticError("no\nmesh")
    return -(np.log(p["rate"] / 0.01) ** 2) - (p["kind"] == "a") - abs(p["n"] - 3)


def table_of(points, fun):
    return {
        **{f"x[{k}]": column for k, column in enumerate(points.T)},
        "value": [*map(fun, points)],
    }


def test_the_result_and_the_log_have_every_evaluation(method, tmp_path):
    fun, log = Recorded(reward), tmp_path / "log.csv"
    result = maximize(fun, SPACE, method=method, seed=0, max_evals=150, on_error="skip", log=log)
    table = pd.DataFrame(pickle.loads(pickle.dumps(result)).evaluations)
    assert list(table) == [*SPACE, "value", "error"] == pl.DataFrame(result.evaluations).columns
    assert table[list(SPACE)].to_dict("records") == fun.calls
    failed = table.n == 5
    assert table.value[~failed].tolist() == [reward(p) for p in fun.calls if p["n"] != 5]
    assert (table.value.isna() == failed).all()
    assert table.error.dropna().tolist() == ["ArithmeticError: no\nmesh"] * result.nfail
    logged = pd.read_csv(log)
    pd.testing.assert_frame_equal(logged.drop(columns="error"), table.drop(columns="error"))


def test_an_earlier_result_keeps_its_evaluations():
    states = []
    minimize(bowl, BOX, method=vineda.UMDA(100), seed=0, max_evals=2000, callback=states.append)
    assert [len(state.evaluations["value"]) for state in states] == list(range(100, 2001, 100))


def test_a_result_pickles_though_an_option_does_not():
    space = {"f": vineda.Choice([abs, lambda x: x + 9]), "x": (-1, 1)}
    result = minimize(lambda p: p["f"](p["x"]), space, seed=0, max_evals=60)
    assert set(pickle.loads(pickle.dumps(result)).evaluations["f"]) == {abs, "<lambda>"}


def test_a_long_run_keeps_the_best_the_improving_and_the_latest(rng):
    seen = []

    def fun(x):
        seen.extend(values := rng.random(len(x)))
        return values

    method = vineda.UMDA(5000, stopping=())
    result = minimize(fun, BOX[:1], method=method, vectorized=True, max_evals=260_000)
    kept = result.evaluations["value"]
    assert 30_000 <= len(kept) <= 100_000
    assert kept[-30_000:].tolist() == seen[-30_000:]
    assert set(kept) >= {*sorted(seen)[:10_000], *np.minimum.accumulate(seen)}


@pytest.mark.parametrize("form", ["result", "dict", "pandas", "polars", "log"])
def test_earlier_results_cost_nothing_and_count(form, tmp_path):
    options = {"bounds": SPACE, "on_error": "skip"}
    first = maximize(reward, method="umda", seed=0, max_evals=260, log=tmp_path / "log", **options)
    table = dict(reversed(first.evaluations.items()))
    given = {
        "result": first,
        "dict": table,
        "pandas": pd.DataFrame(table),
        "polars": pl.DataFrame(table),
    }
    fun = Recorded(lambda p: -99.0)
    second = maximize(fun, evaluated=given.get(form, tmp_path / "log"), max_evals=2, **options)
    assert (second.nfev, len(fun.calls), second.nfail) == (2, 2, 0)
    assert (second.fun, second.params) == (first.fun, first.params)
    np.testing.assert_array_equal(second.evaluations["value"][:-2], first.evaluations["value"])


@pytest.mark.parametrize("way", ["evaluated", "one by one", "late"])
@pytest.mark.parametrize("seed", range(3))
def test_earlier_results_steer_the_default(way, seed):
    old = np.random.default_rng(seed).uniform(-10, 10, (20, 4))
    old[7] = 7.3
    options = {"evaluated": table_of(old, well)} if way == "evaluated" else {}
    optimizer = vineda.Optimizer([(-10, 10)] * 4, seed=seed, max_evals=250, target=-4.1, **options)
    while way == "late" and optimizer.result.nfev < 60:
        points = optimizer.ask()
        optimizer.tell(points, [*map(well, points)])
    for x in () if options else old:
        optimizer.tell(x, well(x))
    while not optimizer.stop:
        points = optimizer.ask()
        optimizer.tell(points, [*map(well, points)])
    assert optimizer.stop == "target"


def test_earlier_results_steer_a_published_eda(rng):
    old = table_of(rng.normal(4, 0.1, (200, 3)), bowl)
    points = vineda.Optimizer(BOX, "gceda", seed=0, evaluated=old).ask()
    assert np.median(abs(points - 4)) < 0.3


def test_rounded_earlier_values_are_not_taken_for_noise(rng):
    old = table_of(rng.uniform(-5, 5, (30, 3)), lambda x: round(bowl(x) + 1 / 3, 1))
    result = minimize(lambda x: bowl(x) + 1 / 3, BOX, evaluated=old, seed=0, max_evals=150)
    assert (result.noisy, result.fun) == (False, pytest.approx(1 / 3, abs=1e-9))


def test_earlier_results_are_judged_by_the_constraints_and_may_reach_the_target():
    old = table_of(np.array([[1.0, 1, 1], [0, 0, 0.5]]), bowl)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = minimize(bowl, BOX, evaluated=old, constraints=ball, target=2.5)
    # A few repeats show that the value is no lucky draw.
    assert (result.nfev < 10, result.fun, result.success) == (True, 2.25, True)


def test_a_lucky_earlier_value_does_not_reach_the_target(rng):
    old = table_of(rng.normal(1, 0.1, (200, 3)), lambda x: bowl(x) + rng.normal())
    options = {"evaluated": old, "target": -1, "max_evals": 100, "seed": 0}
    result = minimize(lambda x: bowl(x) + rng.normal(), BOX, **options)
    assert (min(old["value"]) < -1, result.noisy, result.success) == (True, True, False)


@pytest.mark.parametrize("method", ["umda", "gceda"])
def test_a_sweep_of_one_variable_does_not_collapse_a_model(method):
    sweep = np.column_stack([np.linspace(-5, 5, 300), np.full((300, 2), 4.0)])
    assert minimize(bowl, BOX, method=method, evaluated=table_of(sweep, bowl), seed=0).fun < 0.1


def test_a_grid_does_not_evaluate_earlier_points_again():
    fun, options = Recorded(bowl), {"integrality": True, "noisy": False, "seed": 0}
    first = minimize(fun, [(0, 3)] * 3, max_evals=20, **options)
    second = minimize(fun, [(0, 3)] * 3, evaluated=first, max_evals=99, **options)
    assert (second.stop, len(fun.calls), len(np.unique(fun.points, axis=0))) == (
        "exhausted",
        64,
        64,
    )


def test_a_run_may_start_from_its_own_log_and_resume(tmp_path):
    log = tmp_path / "log.csv"
    options = {"log": log, "evaluated": log, "checkpoint": tmp_path / "run.json", "seed": 0}
    for budget in (20, 50):
        result = minimize(bowl, BOX, max_evals=budget, **options)
    assert len(result.evaluations["value"]) == len(pd.read_csv(log)) == 50


def test_the_command_line_starts_from_a_spreadsheet(tmp_path):
    (old := tmp_path / "old.csv").write_text("Trial run\n\nx[1];value;x[0]\n0,5;-2,5;1,25\n")
    line = "run sphere --dim 2 --target -9 --max-evals 3 --json"
    line += f" --log {tmp_path}/log --evaluated {old}"
    assert (
        '"x": [1.25, 0.5], "fun": -2.5, "nfev": 3' in CliRunner().invoke(main, line.split()).stdout
    )
    assert len(list(csv.DictReader((tmp_path / "log").read_text().splitlines()))) == 3


def test_ask_and_tell_write_a_log(tmp_path):
    optimizer = vineda.Optimizer(SPACE, seed=0, log=tmp_path / "log.csv", sense="max")
    optimizer.tell(pd.DataFrame({"n": [1], "kind": ["b"], "rate": [0.5]}), [7.0])
    assert (tmp_path / "log.csv").read_text().split() == ["rate,kind,n,value,error", "0.5,b,1,7.0,"]


@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_point_is_judged_by_its_own_constraints(seed):
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    optimizer = vineda.Optimizer(BOX, seed=seed, max_evals=400, constraints=ball)
    while not optimizer.stop:
        points = optimizer.ask().round(4)
        optimizer.tell(points, points.sum(axis=1))
    result = optimizer.result
    assert (result.feasible, result.x @ result.x <= 1, result.fun < -1.7) == (True, True, True)


def test_a_local_search_sees_no_repeats_of_the_noise_handling():
    def run(local_search):
        rng, method = np.random.default_rng(0), vineda.UMDA(30, local_search=local_search)
        options = {"method": method, "noisy": True, "max_evals": 1500, "seed": 0}
        return minimize(lambda x: bowl(x) + rng.normal(), BOX, **options).history.fun.tolist()

    assert run(lambda points, values, evaluate: (points, values)) == run(None)


@pytest.mark.parametrize("bounds", [{"a": (1, 1)}, [(1, 1), (2, 2)], {"c": vineda.Choice([7])}])
def test_several_points_can_be_asked_for_when_there_is_only_one(bounds):
    optimizer = vineda.Optimizer(bounds, seed=0)
    points = optimizer.ask(3)
    assert len(points) == 3
    while not optimizer.stop:
        optimizer.tell(points, [0.5] * len(points))
        points = optimizer.ask(3)
    assert (optimizer.stop, optimizer.result.fun) == ("exhausted", 0.5)


def test_pending_points_are_not_asked_for_again_after_a_warm_start(rng):
    optimizer, old = vineda.Optimizer(BOX, seed=0), rng.uniform(-5, 5, (100, 3))
    optimizer.tell(old, bowl(old))
    points = np.vstack([old, optimizer.ask(), optimizer.ask(3)])
    assert len(np.unique(points, axis=0)) == len(points)


@dataclass
class Wandering(parts.Proposer):
    task: parts.Task
    converges = False

    @classmethod
    def start(cls, task):
        return cls(task)

    def propose(self, n, rng):
        space = self.task.space
        return space.init_lower + space.width * rng.random((n, space.dim))

    def observe(self, told, rng):
        pass


def test_a_choice_leaves_what_a_model_declares():
    space, method = {"x": (0, 1), "c": vineda.Choice([0, 1])}, vineda.EDA(20, model=Wandering)
    options = {"method": method, "seed": 0, "callback": lambda state: state.nfev >= 5000}
    assert minimize(lambda p: p["x"] + p["c"], space, **options).stop == "callback"


@dataclass
class Passing(parts.Proposer):
    """A user's restarts that wrap ours."""

    inner: parts.Proposer

    def propose(self, n, rng):
        return self.inner.propose(n, rng)

    def observe(self, told, rng):
        self.inner.observe(told, rng)

    def batch(self):
        return self.inner.batch()

    def verdict(self):
        return self.inner.verdict()


class Wrapping:
    def start(self, task):
        return Passing(parts.Portfolio().start(task))


def test_a_users_restarts_may_wrap_ours():
    ours, wrapped = (
        minimize(bowl, BOX, method=vineda.UMDA(20, restarts=restarts), seed=0)
        for restarts in (parts.Portfolio(), Wrapping())
    )
    assert (wrapped.history.tolist(), wrapped.success) == (ours.history.tolist(), True)


def test_an_earlier_failure_on_a_grid_is_tried_again():
    earlier = {"n": [0, 1, 2], "value": [5.0, np.nan, 4.0]}
    result = minimize(
        lambda p: -1.0, {"n": vineda.Integer(0, 2)}, evaluated=earlier, seed=0, noisy=False
    )
    assert (result.params, result.fun, result.nfev) == ({"n": 1}, -1.0, 1)


@pytest.mark.parametrize("method", ["auto", "umda"])
def test_a_run_from_its_own_log_finds_new_points_with_the_same_seed(method, tmp_path):
    log = tmp_path / "log.csv"
    for _ in range(3):
        minimize(bowl, BOX, method=method, seed=1, max_evals=6, log=log, evaluated=log)
    assert len(pd.read_csv(log).drop_duplicates()) == 18


def test_numbered_labels_order_the_columns_of_a_tell():
    optimizer = vineda.Optimizer([(0, 9)] * 2, seed=0)
    optimizer.tell(pd.DataFrame({"x1": [7.0], "x0": [2.0]}), [1.0])
    assert optimizer.result.x.tolist() == [2.0, 7.0]


def test_a_finished_checkpoint_keeps_results_that_are_added(tmp_path):
    call = dict(seed=0, max_evals=5, checkpoint=tmp_path / "run.json")
    minimize(bowl, BOX, **call)
    minimize(bowl, BOX, evaluated=table_of(np.ones((1, len(BOX))), bowl), **call)
    assert len(minimize(bowl, BOX, **call).evaluations["value"]) == 6


def test_ask_and_tell_go_on_from_an_interrupted_minimize(tmp_path):
    def interrupted(x):
        if len(calls) == 7:
            raise KeyboardInterrupt
        calls.append(bowl(x))
        return calls[-1]

    calls, path = [], tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        minimize(interrupted, BOX, method="umda", seed=0, checkpoint=path)
    result = vineda.Optimizer(BOX, "umda", 0, checkpoint=path).result
    assert result.evaluations["value"].tolist() == calls
