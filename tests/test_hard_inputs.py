"""Faults that users have met in other optimisers."""

import os
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

import vineda
from helpers import Recorded, is_gone, run_script, start_script, wait_until
from vineda import benchmarks, maximize, minimize
from vineda._search.methods import METHODS

BOX = [(-5, 5)] * 3
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")
seeds = pytest.mark.parametrize("seed", range(3))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("edge", [-1, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_run_goes_on_where_values_are_not_finite(method, bad, edge, sign):
    def fun(x):
        return sign * np.where(x[:, 0] < edge, bad, ((x - [4.5, 0, 0]) ** 2).sum(axis=1))

    optimize = minimize if sign == 1 else maximize
    result = optimize(
        fun, BOX, method=method, seed=0, vectorized=True, max_evals=20_000, target=sign * 1e-6
    )
    assert result.success


def test_minus_infinity_is_the_best_value(method):
    result = minimize(
        lambda x: -np.inf if x[0] > 2 else -x[0], BOX, method=method, seed=0, max_evals=2000
    )
    assert (result.fun, result.x[0] > 2, result.success) == (-np.inf, True, False)


@pytest.mark.parametrize("budget", [None, 500])
def test_nan_everywhere_fails_and_says_so(method, budget):
    result = minimize(lambda x: np.nan, BOX, method=method, seed=0, max_evals=budget)
    assert not result.success
    assert "NaN" in result.message


@seeds
def test_the_corner_is_found_from_inside(method, seed):
    fun = Recorded(lambda x: np.sqrt(x).sum())
    result = minimize(fun, [(0, 1)] * 2, method=method, seed=seed, max_evals=20_000, target=1e-4)
    assert result.success
    assert 0 <= fun.points.min() <= fun.points.max() <= 1


@pytest.mark.parametrize("fixed", [1, 0.1, 0])
def test_a_fixed_variable_never_moves(method, fixed):
    fun = Recorded(lambda x: x[0] + (x[1] - 0.7) ** 2)
    result = minimize(fun, [(fixed, fixed), (0, 2)], method=method, seed=0)
    assert (fun.points[:, 0] == fixed).all()
    assert (result.model.sample(9)[:, 0] == fixed).all()
    assert result.x[1] == pytest.approx(0.7, abs=1e-4)
    assert minimize(sum, [(fixed, fixed)] * 2, method=method).fun == 2 * fixed


def test_one_variable_in_a_narrow_range(method):
    result = minimize(lambda x: (x[0] - 10.03) ** 2, [(9.9, 10.1)], method=method, seed=0)
    assert result.x == pytest.approx([10.03], abs=1e-6)


def test_half_open_bounds(method):
    fun = Recorded(lambda x: ((x - [3, -2, 1]) ** 2).sum())
    result = minimize(
        fun, [(0, None), (-np.inf, 1), (None, None)], method=method, seed=0, target=1e-6
    )
    assert result.success
    assert (fun.points[:, 0].min() >= 0, fun.points[:, 1].max() <= 1) == (True, True)


@pytest.mark.parametrize("pair", [(2, 1), (np.nan, 1), (0, np.nan), (np.inf, np.inf)])
def test_bad_bounds_are_refused_by_position(pair):
    with pytest.raises(ValueError, match=r"bounds\[1\]"):
        minimize(sum, [(0, 1), pair])


def test_scaling_the_variables_changes_nothing(method):
    def run(scale):
        box = np.outer(scale, [-3, 5])
        return minimize(
            lambda x: benchmarks.rosenbrock(x / scale), box, method=method, seed=0, max_evals=3000
        )

    assert run(2.0 ** np.array([-600, 0, 600])).fun == run(np.ones(3)).fun


def test_a_flat_objective_ends_by_name(method):
    fun = Recorded(lambda x: 1.0)
    result = minimize(fun, BOX, method=method, seed=0)
    assert (result.stop, result.success) == ("flat", False)
    assert minimize(fun, BOX, method=method, seed=0, max_evals=5000).stop in (
        "max_evals",
        "collapsed",
    )
    assert (abs(fun.points) <= 5).all()


def test_the_same_point_again_and_again(method):
    optimizer = vineda.Optimizer(BOX, method, seed=0)
    for _ in range(300):
        points = optimizer.ask(100)
        assert (abs(points) <= 5).all()
        optimizer.tell(np.ones_like(points), np.ones(100))


def test_an_unbounded_objective_ends(method):
    fun = Recorded(lambda x: x.sum())
    result = minimize(fun, init_bounds=BOX, method=method, seed=0)
    assert result.stop in ("diverged", "converged", "stalled")
    assert np.isfinite(fun.points).all()


@pytest.mark.parametrize("budget", [1, 49, 73])
def test_the_budget_is_exact(method, budget):
    fun = Recorded(benchmarks.sphere)
    result = minimize(fun, BOX, method=replace(METHODS[method], population=50), max_evals=budget)
    assert result.nfev == len(fun.calls) == budget


@pytest.mark.parametrize("wrap", [np.array, np.atleast_1d, np.atleast_2d, np.float32, int])
def test_any_one_number_is_a_value(wrap):
    assert minimize(lambda x: wrap(3 + x @ x), BOX, seed=0, max_evals=500).fun == pytest.approx(
        3, abs=0.01
    )


@pytest.mark.parametrize("value", [None, [1.0, 2.0], "1.5", 1j, []], ids=str)
@pytest.mark.parametrize("vectorized", [False, True])
def test_anything_else_is_a_clear_error(value, vectorized):
    with pytest.raises((TypeError, ValueError), match=r"fun must"):
        minimize(lambda x: value, BOX, vectorized=vectorized)


def test_an_objective_may_change_its_argument(method):
    def vandal(x):
        value = x @ x
        x[:] = np.nan
        return value

    result = minimize(vandal, BOX, method=method, seed=0, max_evals=500)
    assert result.fun == result.x @ result.x


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_carries_the_best_point(method, error):
    def fun(x):
        if len(recorded.calls) > 333:
            raise error("cause")
        return x @ x

    recorded = Recorded(fun)
    with pytest.raises(error, match="cause") as caught:
        minimize(recorded, BOX, method=method, seed=0)
    result = caught.value.partial_result
    assert (result.nfev, result.fun) == (333, min(x @ x for x in recorded.calls[:333]))


@posix
@pytest.mark.parametrize(
    ("fate", "cause"),
    [
        ("raise", "ZeroDivisionError"),
        ("die", "TerminatedWorkerError"),
        ("SIGINT", "KeyboardInterrupt"),
        ("SIGKILL", ""),
    ],
)
def test_no_worker_is_left_behind(tmp_path, fate, cause):
    code = """
        import os, pathlib, sys, time, vineda
        fate = sys.argv[1]
        def fun(x):
            pathlib.Path(f"{os.getpid()}.pid").touch()
            if os.path.exists("started"):
                pathlib.Path("stuck").touch()
                1 / 0 if fate == "raise" else os._exit(9) if fate == "die" else time.sleep(600)
            return x @ x
        try:
            vineda.minimize(fun, [(-1, 1)] * 2, workers=2, checkpoint="run.json",
                            callback=lambda state: pathlib.Path("started").touch())
        except BaseException as error:
            print(type(error).__name__, error.partial_result.fun < 2)
    """
    process = start_script(code, tmp_path, fate)
    wait_until((tmp_path / "stuck").exists)
    if fate.startswith("SIG"):
        process.send_signal(getattr(signal, fate))
    assert process.communicate(timeout=60)[0] == (f"{cause} True\n" if cause else "")
    wait_until(lambda: all(is_gone(int(path.stem)) for path in tmp_path.glob("*.pid")))
    assert (tmp_path / "run.json").exists()


def test_history_is_thinned_evenly():
    method = vineda.UMDA(4, stopping=())
    result = minimize(
        lambda x: np.full(len(x), np.nan),
        BOX,
        method=method,
        vectorized=True,
        max_generations=20_000,
    )
    assert 2048 <= len(result.history) <= 4097
    assert (result.history.nit[0], result.history.nit[-1]) == (1, 20_000)
    assert set(np.diff(result.history.nit[:-1])) == {8}


def test_a_million_evaluations_keep_memory_flat(tmp_path):
    code = """
        import psutil, vineda
        sizes = {}
        def watch(state):
            sizes[state.nfev > 200_000] = psutil.Process().memory_info().rss
        vineda.minimize(vineda.benchmarks.rastrigin, [(-5, 5)] * 10, seed=0, vectorized=True,
                        max_evals=1_000_000, callback=watch)
        print((sizes[True] - sizes[False]) / 1e6)
    """
    assert float(run_script(code, tmp_path)) < 15


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_impossible_sizes_are_refused_under_a_memory_cap(tmp_path):
    code = """
        import os, resource
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        import numpy as np, vineda
        wide, box = np.random.default_rng(0).random((5, 100_000)), [(0, 1)] * 100_000
        for attempt in [
            lambda: vineda.UMDA(population=10**12),
            lambda: vineda.minimize(sum, box[:10], method=vineda.UMDA(10**7)),
            lambda: vineda.Vine.fit(wide, truncation=None),
            lambda: vineda.Vine.fit(wide, max_trees=1),
            lambda: vineda.Vine.fit(np.zeros((5_000_000, 10))),
            lambda: vineda.JointModel.fit(wide, "normal", "normal"),
            lambda: vineda.Vine([], 3).sample(10**12),
            lambda: vineda.Vine([], 10**12),
            lambda: vineda.Optimizer(box[:3]).ask(10**12),
            lambda: vineda.minimize(sum, box),
            lambda: vineda.minimize(sum, box, method=vineda.GCEDA(10)),
            lambda: vineda.minimize(sum, box, method=vineda.DVEDA(10)),
        ]:
            try:
                attempt()
            except ValueError:
                print("refused")
        print(vineda.Vine.fit(wide, "d", max_trees=1, order="random").sample(2).shape)
    """
    assert run_script(code, tmp_path) == "refused\n" * 12 + "(2, 100000)\n"
