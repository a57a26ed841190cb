import functools
import os
import shutil

import numpy as np
import pytest
from scipy import optimize

import vineda
from helpers import DATA, PHASES, run_script, shifted
from vineda import benchmarks, minimize

BOX = [(-5, 5)] * 3


def outcome(result):
    return (
        result.x.tobytes(),
        result.nfev,
        result.stop,
        result.success,
        result.history.tobytes(),
        result.model,
    )


@pytest.mark.parametrize("seed", [7, None])
def test_a_run_broken_off_many_times_ends_the_same(method, seed, tmp_path):
    def run(**options):
        rng = seed or np.random.Generator(np.random.MT19937(7))
        return minimize(
            benchmarks.rastrigin,
            BOX,
            method=method,
            seed=rng,
            max_evals=1200 if method == "auto" else 4000,
            vectorized=True,
            **options,
        )

    options = {"checkpoint": tmp_path / "run.json", "callback": lambda state: state.nit % 7 == 0}
    while (result := run(**options)).stop == "callback":
        pass
    assert outcome(result) == outcome(run()) == outcome(run(**options))
    assert os.listdir(tmp_path) == ["run.json"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_resuming_after_kill_9(tmp_path):
    code = """
        import os, sys, vineda
        calls = 0
        def fun(x):
            global calls
            calls += 1
            if calls == int(sys.argv[1]):
                os.kill(os.getpid(), 9)
            return vineda.benchmarks.rosenbrock(x)
        r = vineda.minimize(fun, [(-5, 5)] * 4, seed=1, max_evals=900, checkpoint=sys.argv[2])
        print(r.x.tolist(), r.nfev, calls)
    """
    run_script(code, tmp_path, 500, "broken.json", status=-9)
    resumed, unbroken = (
        run_script(code, tmp_path, 0, name).rsplit(maxsplit=1)
        for name in ("broken.json", "whole.json")
    )
    assert resumed[0] == unbroken[0]
    assert 400 < int(resumed[1]) < 450


@pytest.mark.parametrize(
    "change",
    [
        {"fun": lambda x, shift: x @ x - shift},
        {"args": (2,)},
        {"bounds": [(-5, 6)] * 3},
        {"seed": 1},
        {"method": "umda"},
        {"x0": [0, 0, 0]},
        {"integrality": True},
        {"constraints": optimize.LinearConstraint([1, 1, 1], 0, 1)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_problem_is_refused_and_the_file_kept(tmp_path, change):
    path = tmp_path / "run.json"
    call = {"fun": lambda x, shift: x @ x + shift, "bounds": BOX, "args": (1,), "seed": 0}
    minimize(**call, max_evals=50, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem.*{next(iter(change))}"):
        minimize(**{**call, **change}, max_evals=99, checkpoint=path)
    assert path.read_bytes() == before


def test_a_foreign_file_is_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(ValueError, match="not JSON"):
        minimize(sum, BOX, checkpoint=path)
    assert path.read_text() == "precious"


def test_a_mended_objective_and_a_larger_budget_resume(tmp_path):
    options = {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: x @ x if x @ x > 0.01 else 1 / 0, max_evals=500, **options)
    resumed = minimize(lambda x: x @ x, max_evals=900, **options)
    assert outcome(resumed) == outcome(minimize(lambda x: x @ x, BOX, seed=0, max_evals=900))


def test_values_decide_whether_it_is_the_same_problem(tmp_path):
    settings = {"shift": 1.0, "radius": 2.0}

    def fun(x):
        return ((x - settings["shift"]) ** 2).sum()

    ball = optimize.NonlinearConstraint(lambda x: x @ x / settings["radius"], 0, 1)
    run = functools.partial(minimize, constraints=ball, seed=0, checkpoint=tmp_path / "run.json")
    run(fun, BOX, max_evals=20)
    assert run(lambda point: fun(point), np.array(BOX, float), max_evals=30).nfev == 30
    for name, word in (("shift", "fun"), ("radius", "constraints")):
        settings[name] += 1e-6
        with pytest.raises(ValueError, match=f"{word}.*same_problem=True"):
            run(fun, BOX, max_evals=40)
    assert run(fun, BOX, max_evals=40, same_problem=True).nfev == 40


def test_an_error_within_a_generation_loses_no_value(tmp_path):
    def fun(x):
        calls.append(x.tobytes())
        return benchmarks.sphere(x) / (len(calls) != 130)

    run = functools.partial(minimize, bounds=BOX, method=vineda.UMDA(50), seed=0, max_evals=200)
    calls = []
    with pytest.raises(RuntimeWarning):
        run(fun, checkpoint=tmp_path / "run.json")
    resumed = run(fun, checkpoint=tmp_path / "run.json", same_problem=True)
    assert outcome(resumed) == outcome(run(benchmarks.sphere))
    assert (len(calls), len(set(calls)), os.listdir(tmp_path)) == (201, 200, ["run.json"])


@pytest.mark.parametrize("phase", PHASES)
def test_every_phase_resumes_as_it_was(phase, tmp_path):
    def make():
        path = tmp_path / "run.json"
        return vineda.Optimizer(BOX, seed=0, max_evals=400, checkpoint=path, **PHASES[phase])

    broken = make()
    while not broken.stop:
        points, broken = broken.ask(), make()
        broken.tell(points, shifted(points))
    unbroken = minimize(shifted, BOX, seed=0, max_evals=400, vectorized=True, **PHASES[phase])
    assert outcome(broken.result) == outcome(unbroken)


@pytest.mark.parametrize("phase", PHASES)
def test_version_2_still_resumes(phase, tmp_path):
    path = shutil.copy(DATA / f"checkpoint_v2_{phase}.json", tmp_path)
    run = functools.partial(minimize, shifted, BOX, seed=0, checkpoint=path, **PHASES[phase])
    stored = run(max_generations=1)
    resumed = run(max_generations=stored.nit + 25)
    assert resumed.history[: stored.nit].tolist() == stored.history.tolist()
    assert (stored.nfev > 20, resumed.nit) == (True, stored.nit + 25)


def test_version_1_goes_on_with_its_own_recipe(tmp_path):
    def resumed(method):
        path = shutil.copy(DATA / "checkpoint_v1_auto.json", tmp_path)
        options = {"method": method, "seed": 0, "checkpoint": path}
        minimize(benchmarks.sphere, BOX, max_generations=5, **options)
        return minimize(benchmarks.sphere, BOX, max_generations=9, **options)

    assert outcome(resumed("auto")) == outcome(resumed("auto-1"))
    assert resumed("auto").nfev == 9 * 6


@pytest.mark.parametrize("name", ["auto", "cveda"])
def test_version_1_still_resumes(name, tmp_path):
    path = shutil.copy(DATA / f"checkpoint_v1_{name}.json", tmp_path)
    run = functools.partial(minimize, benchmarks.sphere, BOX, method=name, seed=0, checkpoint=path)
    stored = run(max_generations=1)
    assert (stored.nit, stored.fun) == (3, benchmarks.sphere(stored.x))
    resumed = run(target=1e-8)
    assert resumed.success
    assert resumed.history[:3].tolist() == stored.history.tolist()


@pytest.mark.parametrize("limits", [{"target": 1e-3}, {}], ids=["same target", "no target"])
def test_a_run_broken_off_while_confirming_resumes_with_no_budget_left(limits, tmp_path):
    def fun(x):
        if values and min(values) <= 1e-3 and x @ x == min(values):
            raise KeyboardInterrupt
        values.append(x @ x)
        return x @ x

    values, options = [], {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(KeyboardInterrupt):
        minimize(fun, target=1e-3, **options)
    resumed = minimize(lambda x: x @ x, max_evals=len(values), **limits, **options)
    assert (resumed.nfev, resumed.fun) == (len(values), min(values))
    assert resumed.stop == ("target" if limits else "max_evals")
