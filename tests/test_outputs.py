"""Objectives that return more than a number, and constraints that run with them."""

import csv
import math
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from decimal import Decimal
from multiprocessing.pool import ThreadPool
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import NonlinearConstraint

import vineda
from vineda._archive import archive

SPACE = {"x": (0, 10), "y": (0, 10)}
# The least of 3x + 4y with xy >= 12 is 2 sqrt(3 * 4 * 12), by the inequality of means.
FENCE, LEAST = {"limits": {"area": (12, None)}, "seed": 0}, 24


def fence(p):
    return {"value": 3 * p["x"] + 4 * p["y"], "area": p["x"] * p["y"], "cells": 17, "mesh": "fine"}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_entry_is_kept_and_one_is_limited(tmp_path):
    result = vineda.minimize(fence, SPACE, max_evals=100, log=tmp_path / "log.csv", **FENCE)
    assert result.fun == pytest.approx(LEAST, abs=1e-6)
    assert {"value": result.fun, **result.outputs} == fence(result.params)
    table = pd.DataFrame(result.evaluations)
    assert list(table) == ["x", "y", "value", "area", "cells", "mesh", "error"]
    assert (table.area == table.x * table.y).all()
    assert pl.DataFrame(result.evaluations)["cells"].dtype == pl.Int64
    logged = pd.read_csv(tmp_path / "log.csv")
    pd.testing.assert_frame_equal(logged.iloc[:, :-1], table.iloc[:, :-1])


def test_every_way_to_evaluate_gives_the_same_run():
    def run(fun, **options):
        return vineda.minimize(fun, SPACE, max_evals=40, **FENCE, **options).evaluations

    area = NonlinearConstraint(lambda p: p["x"] * p["y"], 12, np.inf)
    runs = [run(fence, vectorized=True), run(fence, workers=2), run(fence, workers=map)]
    as_function = vineda.minimize(fence, SPACE, constraints=area, seed=0, max_evals=40)
    for form in (list, pd.DataFrame):
        optimizer = vineda.Optimizer(SPACE, max_evals=40, **FENCE)
        while not optimizer.stop:
            optimizer.tell(points := optimizer.ask(), form([fence(p) for p in points]))
        runs.append(optimizer.result.evaluations)
    for other in [*runs, as_function.evaluations]:
        np.testing.assert_equal(other, run(fence))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (1.0, "no output 'area'"),
        ({"value": 1, "aera": 2}, "no output 'area'.*aera"),
        ({"cost": 1, "area": 2}, "no entry 'value'"),
        ({"value": 1, "area": "big"}, "'area'.*real numbers"),
        ({"value": 1, "area": None}, "'area'.*real numbers"),
        ({"value": 1, "area": 2, "x": 3}, "output 'x'.*rename"),
        ({"value": 1, "area": 2, "error": 3}, "output 'error'.*rename"),
    ],
)
def test_a_wrong_result_is_named_and_may_be_told_again(result, message):
    optimizer = vineda.Optimizer(SPACE, **FENCE)
    points = optimizer.ask(1)
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(points, [result])
    optimizer.tell(points, [math.nan])
    assert optimizer.result.nfev == 1


@pytest.mark.parametrize("limits", [{"x": (0, 1)}, {"a": (2, 1)}, {"a": 3}, [1], {"a": (0, "1")}])
def test_wrong_limits_are_refused(limits):
    with pytest.raises((TypeError, ValueError), match="limits"):
        vineda.Optimizer(SPACE, limits=limits)


class Tracked:
    """Like a tensor with a gradient."""

    def __float__(self):
        return 1.5

    def __array__(self, *args, **kwargs):
        raise RuntimeError("detach it first")


@pytest.mark.parametrize("value", [Tracked(), Decimal("1.5")])
def test_what_float_reads_is_a_value(value):
    options = {"limits": {"a": (0, 2)}, "max_evals": 2}
    result = vineda.minimize(lambda p: {"value": value, "a": value}, SPACE, **options)
    assert (result.fun, result.outputs) == (1.5, {"a": 1.5})
    batch = vineda.minimize(lambda p: [value] * len(p["x"]), SPACE, vectorized=True, max_evals=3)
    assert batch.fun == 1.5


def test_a_log_gains_columns_and_starts_another_run(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("x;y;value;error;note\r\n1,5;2;9;;mine\r\n")
    vineda.minimize(fence, SPACE, max_evals=3, log=log, seed=0)
    lines = log.read_text().splitlines()
    assert lines[:2] == ["x;y;value;area;cells;mesh;error;note", "1,5;2;9;;;;;mine"]
    with pytest.raises(ValueError, match="line 2, column 'area' is empty"):
        vineda.Optimizer(SPACE, evaluated=log, **FENCE)
    first = vineda.minimize(fence, SPACE, max_evals=30, log=tmp_path / "new.csv", **FENCE)
    for source in (first, tmp_path / "new.csv"):
        again = vineda.Optimizer(SPACE, evaluated=source, **FENCE).result
        assert (again.fun, again.outputs) == (first.fun, first.outputs)
    with pytest.raises(ValueError, match="no column 'area'"):
        vineda.Optimizer(SPACE, evaluated={"x": [1], "y": [1], "value": [7]}, **FENCE)


def test_a_resumed_run_has_the_outputs_of_its_checkpoint_and_journal(tmp_path):
    calls, size = [], [1.0]

    def fun(p):
        calls.append(p)
        if len(calls) == 28:
            raise KeyboardInterrupt
        return {**fence(p), "area": size[0] * p["x"] * p["y"], "curve": [p["x"], 2]}

    options = {"method": vineda.UMDA(10), "max_evals": 50, **FENCE}
    with pytest.raises(KeyboardInterrupt):
        vineda.minimize(fun, SPACE, checkpoint=tmp_path / "run.json", **options)
    resumed = vineda.minimize(fun, SPACE, checkpoint=tmp_path / "run.json", **options)
    assert len(calls) <= 50 + 1 + 3
    np.testing.assert_equal(resumed.evaluations, vineda.minimize(fun, SPACE, **options).evaluations)
    size[0] = 1.01
    with pytest.raises(ValueError, match="limited outputs"):
        vineda.minimize(fun, SPACE, checkpoint=tmp_path / "run.json", **options)


def test_large_outputs_count_towards_the_size_of_the_archive(monkeypatch):
    monkeypatch.setattr(archive, "MOST_NUMBERS", 200_000)
    result = vineda.minimize(
        lambda x: {"value": x @ x, "field": np.full(1000, x[0])}, [(-1, 1)] * 2, max_evals=600
    )
    table = result.evaluations
    assert len(table["value"]) <= 200
    assert_array_equal([field[0] for field in table["field"]], table["x[0]"])
    assert result.outputs["field"][0] == result.x[0]


@pytest.mark.parametrize("upper", [2, np.inf], ids=["equality", "inequality"])
def test_a_constraint_that_crashes_costs_one_point(upper):
    out = np.zeros(1)

    def strength(x):
        if x[0] > 2:
            raise ArithmeticError("the mesh folded")
        return np.multiply(x[:1], x[1:], out=out)

    options = {"constraints": NonlinearConstraint(strength, 2, upper), "on_error": "skip"}
    result = vineda.minimize(np.sum, [(0, 5)] * 2, seed=0, max_evals=300, **options)
    assert result.fun == pytest.approx(2 * math.sqrt(2), abs=1e-4)
    assert result.nfail == (result.evaluations["x[0]"] > 2).sum() > 0


def test_a_constraint_that_hangs_is_ended():
    limit = {"type": "ineq", "fun": lambda x: time.sleep(60 * (x[0] == 4)) or 1.0}
    options = {"x0": [[4], [1]], "timeout": 0.5, "on_error": "skip", "max_evals": 2}
    result = vineda.minimize(np.sum, [(0, 5)], constraints=limit, **options)
    assert (result.nfail, result.fun) == (1, 1)


def test_only_kept_constraints_are_called_at_barred_points():
    def log_product(x):
        assert x.sum() >= 1
        return np.log(x.prod() + 1e-9)

    kept = NonlinearConstraint(np.sum, 1, np.inf, keep_feasible=True)
    both = [NonlinearConstraint(log_product, math.log(0.16), np.inf), kept]
    result = vineda.minimize(lambda x: x @ [1, 2], [(0, 1)] * 2, constraints=both, seed=0)
    assert result.x == pytest.approx([0.8, 0.2], abs=1e-6)


def test_constraints_that_do_not_pickle_still_work():
    lock = threading.Lock()
    locked = NonlinearConstraint(lambda x: lock and x[0], 1, 5)
    plain = NonlinearConstraint(lambda x: x[0], 1, 5)
    with ProcessPoolExecutor(1) as pool:
        for limit in (locked, plain):
            options = {"constraints": limit, "workers": pool, "max_evals": 20, "seed": 0}
            assert vineda.minimize(np.sum, [(0, 5)], **options).fun == pytest.approx(1)


def test_a_timeout_keeps_the_initializer_of_an_executor():
    state = {}
    with ThreadPoolExecutor(1, initializer=lambda n: state.update(n=n), initargs=(7,)) as pool:
        result = vineda.minimize(
            lambda x: state["n"], [(0, 1)], workers=pool, timeout=30, max_evals=1
        )
    assert result.fun == 7
    with (
        ThreadPoolExecutor(1, initializer=id, initargs=(threading.Lock(),)) as pool,
        pytest.raises(ValueError, match=r"initializer of workers.*drop the timeout"),
    ):
        vineda.minimize(np.sum, [(0, 1)], workers=pool, timeout=30)


def test_a_timeout_finds_the_initializer_where_python_3_14_keeps_it():
    state = {}
    context = SimpleNamespace(initializer=lambda n: state.update(n=n), initargs=(7,))
    with ThreadPoolExecutor(1) as pool:
        pool._create_worker_context = lambda: context
        result = vineda.minimize(
            lambda x: state["n"], [(0, 1)], workers=pool, timeout=30, max_evals=1
        )
    assert result.fun == 7


def test_a_pool_in_place_of_its_map_is_named():
    with ThreadPool(1) as pool, pytest.raises(TypeError, match="pool; give minimize its map"):
        vineda.minimize(np.sum, [(0, 1)], workers=pool)


def test_under_noise_a_limited_output_is_met():
    rng = np.random.default_rng(0)

    def noisy(p):
        return {**fence(p), "value": fence(p)["value"] + 0.1 * rng.standard_normal()}

    result = vineda.minimize(noisy, SPACE, max_evals=1500, **FENCE)
    assert result.noisy
    assert result.outputs["area"] == fence(result.params)["area"] >= 12
    assert fence(result.params)["value"] < LEAST + 0.3


def test_an_output_that_was_cut_off_in_a_log_is_never_read(tmp_path):
    (log := tmp_path / "log.csv").write_text("a,value,stress,error\n0.5,-1,12")
    with pytest.warns(UserWarning, match="ends inside line 2"):
        vineda.minimize(lambda p: {"value": 0, "stress": 1200}, {"a": (0, 1)}, log=log, max_evals=1)
    read = vineda.Optimizer({"a": (0, 1)}, evaluated=log).result.evaluations
    assert read["stress"].tolist() == [1200]
