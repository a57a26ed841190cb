"""The evaluator on every kind of worker: values, failures, and what is left behind."""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest

from helpers import is_gone, start_script, wait_until
from vineda._evaluation import launcher
from vineda._evaluation.evaluator import open_evaluator
from vineda._evaluation.objective import Objective

POINTS = np.arange(12.0)[:, None]


def evaluate(fun, workers, points=POINTS, vectorized=False, decode=None, **options):
    values, errors = {}, {}
    with open_evaluator(Objective(fun, (), vectorized, decode), workers, **options) as evaluator:
        evaluator.submit(points, range(100, 100 + len(points)))
        while len(values) < len(points):
            outcome = evaluator.collect()
            assert len(outcome.tickets)
            assert not values.keys() & outcome.tickets
            values.update(zip(outcome.tickets, outcome.values, strict=True))
            errors.update(outcome.errors)
    return [values[key] for key in sorted(values)], {key - 100: errors[key] for key in errors}


@pytest.fixture(params=["here", "processes", "threads", "map"])
def workers(request):
    with ThreadPoolExecutor(3) as threads:
        yield {"here": 1, "processes": 2, "threads": threads, "map": map}[request.param]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_costs_its_own_point(workers, vectorized):
    def fun(named):
        if np.any(named["a"] % 5 == 3):
            raise KeyError("mesh")
        return 2 * named["a"]

    options = {"vectorized": vectorized, "decode": lambda x: {"a": x[..., 0]}, "on_error": "skip"}
    values, errors = evaluate(fun, workers, **options)
    np.testing.assert_array_equal(values, [math.nan if k % 5 == 3 else 2 * k for k in range(12)])
    assert errors == dict.fromkeys([3, 8], "KeyError: 'mesh'")


def test_what_finished_comes_before_the_error():
    objective = Objective(lambda x: 1 / int(x[0] - 2), (), False)
    with open_evaluator(objective, 1) as evaluator:
        evaluator.submit(POINTS, range(12))
        assert evaluator.collect() == (range(2), [-0.5, -1.0], {})
        with pytest.raises(ZeroDivisionError):
            evaluator.collect()
    with open_evaluator(objective, 1, one_by_one=True) as evaluator:
        evaluator.submit(POINTS, range(12))
        assert evaluator.collect().values == [-0.5]


class SolverError(OSError):
    def __init__(self, code, stage):
        super().__init__(f"{stage} failed with {code}")
        self.code, self.lock = code, threading.Lock()


def diverge(x):
    raise SolverError(7, "meshing")


def test_an_exception_with_its_own_constructor_comes_out_as_it_is():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for workers in (2, executor):
            with pytest.raises(SolverError, match=r"^meshing failed with 7$") as raised:
                evaluate(diverge, workers)
            assert raised.value.code == 7
            assert "in diverge" in str(raised.value.__cause__)


def test_a_dead_worker_costs_its_own_point_of_a_batch():
    points = np.arange(400.0)[:, None]

    def fun(x):
        return os._exit(3) if x[0] % 97 == 96 else x[0]

    values, errors = evaluate(fun, 2, points, on_error="skip")
    assert list(np.flatnonzero(values != points[:, 0])) == sorted(errors) == [96, 193, 290, 387]
    assert "exit status 3" in errors[96]
    with pytest.raises(RuntimeError, match="died"):
        evaluate(fun, 2, points)


@pytest.mark.parametrize("workers", [1, map])
def test_a_timeout_ends_all_that_the_evaluation_started(tmp_path, workers):
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (1.2,)

    def fun(x, _=SlowToLoad() if workers == 1 else None):  # noqa: B008
        if x[0] == 1:
            script = f"sleep 600 & echo $! > {tmp_path}/pid"
            subprocess.run(["sh", "-c", script], start_new_session=sys.platform == "linux")
            time.sleep(600)
        return float(x[0] and not is_gone(int((tmp_path / "pid").read_text())))

    before = set(psutil.Process().children(recursive=True))
    values, errors = evaluate(fun, workers, POINTS[:3], timeout=1, on_error="skip")
    np.testing.assert_array_equal(values, [0, math.nan, 0])
    assert errors[1].startswith("TimeoutError")
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_timeout_raises_by_default():
    with ThreadPoolExecutor(2) as threads, pytest.raises(TimeoutError, match=r"0\.1 s"):
        evaluate(lambda x: time.sleep(600), threads, timeout=0.1)


@pytest.mark.parametrize("fate", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_parent_leaves_nothing_though_a_worker_holds_the_lock(tmp_path, fate):
    code = """
        import ctypes, os, pathlib, subprocess, numpy
        from vineda._evaluation.evaluator import Objective, open_evaluator
        def fun(x):
            subprocess.Popen(["sleep", "600"])
            pathlib.Path(f"{os.getpid()}.pid").touch()
            ctypes.PyDLL(None).sleep(600)
        with open_evaluator(Objective(fun, (), False), 2) as evaluator:
            evaluator.submit(numpy.eye(2), [0, 1])
            evaluator.collect()
    """
    process = start_script(code, tmp_path)
    wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(fate)
    process.communicate(timeout=60)
    assert len(family) >= 4
    wait_until(lambda: all(is_gone(member.pid) for member in family))


def test_a_map_may_return_its_results_in_any_order():
    values, _ = evaluate(lambda x: x[0], lambda f, items: [f(item) for item in items[::-1]])
    assert values == list(range(12))


@pytest.mark.parametrize("order", [[0, 0, 1], [0, 1], [0, 1, 2, 2]])
def test_a_map_must_return_each_result_once(order):
    with pytest.raises(ValueError, match="one result per item"):
        evaluate(sum, lambda f, items: [f(items[k]) for k in order], POINTS[:3])


@pytest.mark.skipif(sys.platform != "linux", reason="it reads which libraries are loaded")
def test_as_on_macos_no_process_forks_with_numpy_loaded(monkeypatch):
    def fun(x):
        if x[0]:
            time.sleep(600)
        family = [psutil.Process(), *psutil.Process().parents()[:2]]
        has_numpy = [any("numpy" in part.path for part in p.memory_maps()) for p in family]
        return float(has_numpy == [True, False, False])

    monkeypatch.setattr(launcher, "FORKS_WORKERS", False)
    before = set(psutil.Process().children(recursive=True))
    values, errors = evaluate(fun, 1, POINTS[:2], timeout=1, on_error="skip")
    assert values[0] == 1
    assert errors[1].startswith("TimeoutError")
    assert set(psutil.Process().children(recursive=True)) <= before


def test_workers_draw_different_noise():
    values, _ = evaluate(lambda x: np.random.random(), 3)  # noqa: NPY002
    assert len(set(values)) == len(POINTS)


@pytest.mark.parametrize(
    "wrong",
    [{"timeout": 0}, {"timeout": "1"}, {"on_error": "ignore"}, {"workers": lambda f, items: []}],
)
def test_wrong_arguments_are_named(wrong):
    with pytest.raises((ValueError, TypeError), match=next(iter(wrong))):
        evaluate(sum, **{"workers": 1, **wrong})
