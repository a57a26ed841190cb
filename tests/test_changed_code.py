"""Stored runs are refused when the user's code has changed, and not when the library has."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import vineda
from helpers import DATA, Recorded
from own_parts import PROBLEMS, algorithms, best
from vineda import experiments
from vineda.experiments import External, Problem, _replay


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def run(algorithms, path, problems=PROBLEMS, runs=2, **options):
    return experiments.run(algorithms, problems, runs, path=path, workers=1, **options).records()


def walk(step):
    def solve(fun, bounds, max_evals, seed):
        rng = np.random.default_rng(seed)
        fun(np.ones(3))  # The best value never changes again.
        while True:
            fun(step * rng.normal(size=3))

    return External(solve)


def stops_at(nit):
    return vineda.UMDA(10, stopping=lambda status: "done" if status.nit == nit else None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (algorithms(10)["published"], algorithms(11)["published"]),
        (algorithms(10)["adaptive"], algorithms(5)["adaptive"]),
        (walk(1), walk(1.001)),
        (stops_at(15), stops_at(16)),
        (stops_at(15), stops_at(14)),
    ],
)
def test_a_changed_closure_is_refused_unless_the_user_insists(path, old, new):
    stored, before = run({"a": old}, path), path.read_bytes()
    assert run({"a": old}, path) == stored
    with pytest.raises(ValueError, match=r"when it is repeated.*same_problem=True"):
        run({"a": new}, path, runs=3)
    assert path.read_bytes() == before
    assert run({"a": new}, path, same_problem=True) == run({"a": new}, path, runs=3)[:2] == stored
    with pytest.raises(ValueError, match="when it is repeated"):
        run({"a": old}, path)


def test_a_slow_run_is_repeated_for_a_few_generations_only(path, monkeypatch):
    monkeypatch.setattr(_replay, "SECONDS", 0)
    fun = Recorded(PROBLEMS["p"].fun)
    problems = {"p": replace(PROBLEMS["p"], fun=fun)}
    for _ in range(2):
        run({"a": algorithms()["published"]}, path, problems)
    assert 0 < len(fun.calls) - 2 * 300 <= 4 * 30 + 4
    with pytest.raises(ValueError, match="when it is repeated"):
        run({"a": algorithms(11)["published"]}, path, problems)


def test_code_that_cannot_repeat_itself_is_served(path, rng):
    unseeded = {"a": vineda.UMDA(30, seeding=lambda n, *box: rng.uniform(*box[:2], (n, 3)))}
    assert run(unseeded, path) == run(unseeded, path)
    noisy = {"q": replace(PROBLEMS["p"], fun=lambda x: x @ x + rng.normal())}
    assert run(algorithms(), path, noisy) == run(algorithms(), path, noisy)


@pytest.mark.parametrize("sample", ["study_v2_own_parts.sqlite", "study_v3.sqlite"])
def test_another_releases_runs_are_served_and_a_changed_part_still_shows(path, sample):
    shutil.copy(DATA / sample, path)
    stored = [record for record in experiments.load(path).records() if record["problem"] == "p"]
    with pytest.raises(ValueError, match=r"'published'.*when it is repeated"):
        run(algorithms(11), path)
    assert [record for record in run(algorithms(), path, runs=3) if record["run"] < 2] == stored
    curves = experiments.load(path).curves()
    last = {(row["algorithm"], row["run"]): row["fun"] for row in curves if row["problem"] == "p"}
    assert all(last[record["algorithm"], record["run"]] == record["fun"] for record in stored)


def test_version_3_opens_whole(path):
    results = experiments.load(shutil.copy(DATA / "study_v3.sqlite", path))
    rows = [row for row in results.summary() if row["problem"] == "bbob f1 d2"]
    assert [(row.get("population"), row["runs"]) for row in rows] == [(10, 4), (20, 4), (None, 4)]
    assert {row["spread"] > 0 for row in results.generations()} == {True}
    assert len(results.ranks(problems="bbob f1 d2")) == 3


@pytest.mark.parametrize("sample", [None, "study_v1_own_function.sqlite", "study_v2.sqlite"])
def test_a_problems_name_means_one_problem_for_every_algorithm(path, sample):
    own = Problem(lambda x: ((x - 1) ** 2).sum() + abs(x[0]), [(-5, 5)] * 2, max_evals=120)
    own = replace(own, target=0.751)
    if sample:
        shutil.copy(DATA / sample, path)
    else:
        run({"first": "umda"}, path, {"own": own})
    for change, cause in [({"fun": sum}, "other values"), ({"max_evals": 200}, "max_evals")]:
        with pytest.raises(ValueError, match=f"other algorithms on 'own'.*{cause}"):
            run({"new": "umda"}, path, {"own": replace(own, **change)})
    assert len(run({"new": "umda"}, path, {"own": own})) == 2


def test_two_problems_that_were_stored_under_one_name_are_served_and_not_compared(path):
    small, large = ({"p": replace(PROBLEMS["p"], max_evals=count)} for count in (20, 40))
    method = vineda.UMDA(10, selection=best(4))
    run({"a": method}, path, small)
    experiments.run({"b": "umda"}, {"q": large["p"]}, 2, path=path, workers=1)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE cells SET problem = 'p'")
    assert len(run({"a": method}, path, small) + run({"b": "umda"}, path, large)) == 4
    with pytest.raises(ValueError, match=r"another problem.*max_evals"):
        experiments.load(path).compare("a", "b")
