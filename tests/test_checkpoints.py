import functools
import os
import shutil

import numpy as np
import pytest
from scipy import optimize

from helpers import DATA, run_script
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
            max_evals=4000,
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


@pytest.mark.parametrize("name", ["auto", "cveda"])
def test_version_1_still_resumes(name, tmp_path):
    path = shutil.copy(DATA / f"checkpoint_v1_{name}.json", tmp_path)
    run = functools.partial(minimize, benchmarks.sphere, BOX, method=name, seed=0, checkpoint=path)
    stored = run(max_generations=1)
    assert (stored.nit, stored.fun) == (3, benchmarks.sphere(stored.x))
    resumed = run(target=1e-8)
    assert resumed.success
    assert resumed.history[:3].tolist() == stored.history.tolist()
