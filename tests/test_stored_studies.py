"""A study's stored runs are served exactly when they are still true."""

import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vineda
from helpers import DATA, run_script
from vineda import experiments, parts
from vineda._search.methods import METHODS
from vineda._storage.recipe import differences
from vineda.experiments import Problem

BOX = [(-5, 5)] * 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def run(problem, path, runs=2, method="umda", **options):
    options = {"workers": 1, **options}
    return experiments.run({"a": method}, {"p": problem}, runs, path=path, **options).records()


def posed(fun, bounds=BOX, **settings):
    return Problem(fun, bounds, **{"max_evals": 300, **settings})


def test_a_change_in_what_the_objective_reads_is_refused_unless_the_user_insists(path):
    data = path.with_name("data.txt")
    data.write_text("1")
    problem = posed(lambda x: ((x - float(data.read_text())) ** 2).sum())
    stored, before = run(problem, path), path.read_bytes()
    data.write_text("1.001")
    with pytest.raises(ValueError, match=r"fun gives other values.*same_problem=True"):
        run(problem, path)
    data.unlink()
    with pytest.raises(ValueError, match="FileNotFoundError"):
        run(problem, path)
    assert path.read_bytes() == before
    data.write_text("1.001")
    assert run(problem, path, same_problem=True) == run(problem, path) == stored
    with pytest.raises(ValueError, match=r"differs in problem\.max_evals"):
        run(replace(problem, max_evals=301), path, same_problem=True)


def test_a_change_far_from_the_best_point_shows(path):
    assert run(posed(lambda x: abs(x).sum(), integrality=True), path)[0]["fun"] == 0
    with pytest.raises(ValueError, match="other values"):
        run(posed(lambda x: 2 * abs(x).sum(), integrality=True), path)


def test_the_same_problem_may_be_spelt_otherwise(path):
    stored = run(posed(lambda x: x @ x, x0=[1, 2], target=0), path)
    bounds = zip([-5.0, -5.0], np.array([5, 5]), strict=True)
    same = posed(lambda y: (y**2).sum(axis=1), bounds, x0=[[1.0, 2]], target=0.0, vectorized=True)
    assert run(replace(same, max_evals=3e2), path, 3, vineda.UMDA())[:2] == stored


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (LinearConstraint([1, 1], 1), LinearConstraint([1, 2], 1)),
        (NonlinearConstraint(sum, 1, 9), NonlinearConstraint(sum, 2, 9)),
        ({"type": "ineq", "fun": lambda x: x[0] - 1}, {"type": "ineq", "fun": lambda x: x[0] - 2}),
    ],
)
def test_changed_constraints_are_refused(path, before, after):
    problem = posed(lambda x: x @ x, constraints=before)
    assert run(problem, path) == run(problem, path)
    with pytest.raises(ValueError, match="constraints"):
        run(replace(problem, constraints=after), path)


def test_a_noisy_objective_resumes_unless_it_has_changed(path, rng):
    def noisy(x, shift=0):
        return x @ x + shift + rng.normal()

    stored = run(posed(noisy), path)
    assert run(posed(noisy), path, 3)[:2] == stored
    with pytest.raises(ValueError, match="other values"):
        run(posed(lambda x: noisy(x, 30)), path)
    with pytest.raises(ValueError, match=r"problem\.args.*same_problem"):
        run(posed(noisy, args=(0.01,)), path)


def test_runs_that_all_failed_are_not_served_to_a_mended_function(path):
    assert all(record["error"] for record in run(posed(lambda x: 1 / 0), path))
    assert not any(record["error"] for record in run(posed(sum), path))


def test_a_run_that_kills_its_process_is_one_failed_run(path):
    problem = posed(lambda x: os._exit(9) if x[0] > 4 else x @ x, max_evals=4)
    records = run(problem, path, 40, workers=2)
    twin = run(replace(problem, fun=lambda x: 1 / 0 if x[0] > 4 else x @ x), None, 40)
    assert [bool(r["error"]) for r in records] == [bool(r["error"]) for r in twin]
    assert {r["error"] for r in records} == {
        None,
        "TerminatedWorkerError: a worker died with exit status 9",
    }


def test_the_file_alone_holds_every_finished_run(tmp_path):
    code = """
        import itertools, os
        from vineda import experiments
        calls = itertools.count()
        def fun(x):
            return os._exit(9) if next(calls) == 7 * 20 + 3 else x @ x
        problem = experiments.Problem(fun, [(0, 1)], max_evals=20)
        experiments.run("umda", problem, 9, path="s.db", workers=1)
    """
    run_script(code, tmp_path, status=9)
    assert len(experiments.load(shutil.copy(tmp_path / "s.db", tmp_path / "copy")).records()) == 7


def test_a_read_only_folder_is_read_and_left_alone(path, monkeypatch):
    stored = run(posed(sum), path)
    # As a killed version 1 study leaves it: the last change is only in the write-ahead log.
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DELETE FROM runs WHERE run = 1")
        folder = shutil.copytree(path.parent, path.parent / "archive")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    archived = folder / path.name
    assert experiments.load(archived).records() == run(posed(sum), archived, 1) == stored[:1]
    with pytest.raises(OSError, match="read-only"):
        run(posed(sum), archived)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    monkeypatch.undo()
    assert run(posed(sum), archived)[1]["x"] == stored[1]["x"]
    assert os.listdir(folder) == [path.name]


@pytest.mark.parametrize("kind", [OSError, ValueError])
def test_a_path_that_cannot_be_opened_is_either_kind_of_error(tmp_path, kind):
    with pytest.raises(kind, match="cannot be used"):
        run(posed(sum), tmp_path)


def loss(point):
    return ((point - 1) ** 2).sum() + abs(point[0])


OWN = Problem(loss, BOX, max_evals=120, target=0.751)
MINE = vineda.UMDA(20, restarts=parts.Restarts())


def test_version_1_serves_the_same_call_and_keeps_its_default(path):
    shutil.copy(DATA / "study_v1_own_function.sqlite", path)
    stored = experiments.load(path).records()
    assert experiments.load(path).recipes()[0]["recipe"] is None
    assert path.read_bytes() == (DATA / "study_v1_own_function.sqlite").read_bytes()
    algorithms, problems = {"auto": "auto", "mine": MINE}, {"own": OWN, "new": OWN}
    for runs in (2, 3):
        results = experiments.run(algorithms, problems, runs, path=path, workers=1)
        assert [r for r in results.records() if r["problem"] == "own" and r["run"] < 2] == stored
    for record in results.records():
        method = {"auto": "auto-1", "mine": MINE}[record["algorithm"]]
        assert record["run"] < 2 or OWN.solve(method, record["seed"]).fun == record["fun"]
    recipes = [row["recipe"]["method"] for row in results.recipes() if row["algorithm"] == "auto"]
    assert [differences(recipe, METHODS["auto-1"]) for recipe in recipes] == [[], []]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fun": lambda x: loss(x) + 1e-6}, "other values"),
        ({"bounds": [(-6, 5)] * 2}, "first generation"),
        ({"max_evals": 200}, "max_evals"),
        ({"target": 0.9}, "target"),
        ({"constraints": LinearConstraint([1, 0], 4)}, "constraints|first generation"),
        ({"method": replace(MINE, restarts=parts.Restarts(3))}, "method"),
        ({"seed": 1}, "seed"),
    ],
)
def test_version_1_refuses_another_call(path, change, cause):
    shutil.copy(DATA / "study_v1_own_function.sqlite", path)
    change = dict(change)
    method, seed = change.pop("method", MINE), change.pop("seed", 0)
    with pytest.raises(ValueError, match=cause):
        experiments.run(
            {"mine": method}, {"own": replace(OWN, **change)}, 3, seed=seed, path=path, workers=1
        )
    assert path.read_bytes() == (DATA / "study_v1_own_function.sqlite").read_bytes()


def test_version_2_opens_and_resumes(path):
    shutil.copy(DATA / "study_v2.sqlite", path)
    space = {
        "rate": vineda.Real(1e-3, 1, log=True),
        "n": vineda.Integer(1, 9),
        "word": vineda.Choice(["one", "three"]),
    }
    named = posed(
        lambda p: p["n"] + len(p["word"]) + p["rate"], space, max_evals=60, on_error="skip"
    )
    stored = experiments.load(path).records()
    assert (stored[-1]["fun"], stored[-1]["nfail"]) == (named.fun(stored[-1]["params"]), 0)
    problems = {"own": OWN, "named": named}
    results = experiments.run({"auto": "auto-1", "mine": MINE}, problems, 3, path=path, workers=1)
    assert [record for record in results.records() if record["run"] < 2] == stored
    row = results.recipes()[1]
    assert (row["vineda"], row["recipe"]["method"]["restarts"]["growth"]) == ("0.1.0", 2)
    swapped = replace(named, bounds={**space, "word": vineda.Choice(["two", "three"])})
    with pytest.raises(ValueError, match="choices"):
        experiments.run({"mine": MINE}, {"named": swapped}, path=path, workers=1)


def test_a_renamed_part_of_ones_own_needs_the_users_word(path):
    def best_half(population, rng):
        return population.take(np.arange(population.size // 2))

    stored = run(posed(sum), path, method=vineda.UMDA(20, selection=best_half))
    best_half.__name__ = "upper_half"
    renamed = vineda.UMDA(20, selection=best_half)
    with pytest.raises(ValueError, match=r"method\.selection.*same_problem"):
        run(posed(sum), path, method=renamed)
    assert run(posed(sum), path, method=renamed, same_problem=True) == stored
