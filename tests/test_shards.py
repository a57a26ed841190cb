"""A study that is split over files, and files that are written and read at once."""

import json
import os
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest
from click.testing import CliRunner

import vineda
from helpers import DATA, run_script, start_script, wait_until
from vineda import experiments
from vineda._cli import main
from vineda.experiments import Problem, _committer, _read_only
from vineda.experiments._store import Store

ALGORITHMS = {"small": vineda.UMDA(10), "auto": "auto"}
PROBLEMS = experiments.suite("bbob", functions=[8, 1], dims=[2], instances=[1], budget=15)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(algorithms=ALGORITHMS, problems=PROBLEMS, runs=3, workers=1, **options):
    return experiments.run(algorithms, problems, runs, workers=workers, **options)


def facts(results):
    return [{**r, "seconds": 0} for r in results.records()], results.curves(), results.recipes()


@pytest.mark.parametrize("count", [1, 5, 13])
def test_the_merged_study_is_the_unsplit_one(count):
    paths = [f"{k}.db" for k in range(count)]
    sizes = [len(run(shard=(k, count), path=path).records()) for k, path in enumerate(paths)]
    assert (sum(sizes), max(sizes) - min(sizes) <= 1) == (12, True)
    whole = facts(run())
    assert facts(experiments.merge(reversed(paths), "all.db")) == whole
    assert facts(experiments.merge([*paths, "all.db"], "all.db")) == whole
    assert facts(run(path="all.db")) == whole


def test_a_missing_shard_is_noticed_and_can_be_made_up():
    for k in (0, 2):
        run(runs=1, shard=(k, 3), path=f"{k}.db")
    with pytest.warns(UserWarning, match="lacks 1 of its 4 runs"):
        merged = experiments.merge(["0.db", "2.db"], "all.db")
    with pytest.raises(ValueError, match="has no runs on"):
        merged.ranks()
    run(runs=7, shard=(1, 2), path="all.db")
    assert facts(run(runs=6, path="all.db")) == facts(run(runs=6))


def posed(fun, max_evals=20):
    return {"p": Problem(fun, [(0, 1)] * 2, max_evals=max_evals)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed"),
        ({"algorithms": {"small": vineda.UMDA(11)}}, "population"),
        ({"algorithms": {"other": "umda"}, "problems": posed(sum, 21)}, "max_evals"),
        ({"problems": posed(max)}, "other results"),
    ],
)
def test_files_that_disagree_are_not_merged(change, cause):
    run(problems=posed(sum), path="a.db")
    run(**{"problems": posed(sum), **change}, path="b.db")
    before = facts(experiments.load("a.db"))
    for path in ("all.db", "a.db"):
        with pytest.raises(ValueError, match=cause):
            experiments.merge(["a.db", "b.db"], path)
    assert (sorted(os.listdir()), facts(experiments.load("a.db"))) == (["a.db", "b.db"], before)


def test_a_function_that_changed_between_shards_shows_in_the_next_call():
    for k, fun in enumerate([sum, max]):
        run(problems=posed(fun), shard=(k, 2), path=f"{k}.db")
    experiments.merge(["0.db", "1.db"], "all.db")
    with pytest.raises(ValueError, match="other values"):
        run(problems=posed(sum), path="all.db")


def test_a_result_replaces_an_error_and_old_formats_merge():
    run(problems=posed(lambda x: 1 / 0), path="bad.db")
    good = facts(run(problems=posed(sum), path="good.db"))
    assert facts(experiments.merge(["bad.db", "good.db", "bad.db"])) == good
    old = [shutil.copy(DATA / f"study_v{version}.sqlite", ".") for version in (1, 2)]
    records = [record for path in old for record in experiments.load(path).records()]
    assert experiments.merge(old, "all.db").records() == records


def test_the_command_line_splits_and_merges():
    def vineda_command(line):
        return CliRunner().invoke(main, [*line.split(), "--format=json"])

    study = "study sphere --dim 2 --max-evals 40 --method umda --method auto --runs 1 --workers 1"
    for k in range(3):
        assert vineda_command(f"{study} --paired --shard {k}/3 --store {k}.db").exit_code == 0
    merged = vineda_command("merge 0.db 1.db 2.db --store all.db")
    assert json.loads(merged.stdout) == json.loads(vineda_command(f"{study} --paired").stdout)
    assert "lacks 1 of" in vineda_command("merge 0.db").output
    for wrong in (f"{study} --shard 3/3 --store a", f"{study} --shard 0/3", "merge 9.db"):
        assert vineda_command(wrong).exit_code == 2


def test_workers_go_on_during_a_commit(monkeypatch, tmp_path):
    add = Store.add

    def slow(store, runs):
        wait_until(lambda: len(list(tmp_path.glob("seen*"))) == 30)
        add(store, runs)

    monkeypatch.setattr(Store, "add", slow)
    problems = posed(lambda x: (tmp_path / f"seen{x[0]}").touch() or 0.0, max_evals=1)
    assert len(run("umda", problems, 30, workers=2, path="s.db").records()) == 30


def test_a_failed_commit_ends_the_study(monkeypatch):
    def full(store, runs):
        raise OSError("the disk is full")

    monkeypatch.setattr(Store, "add", full)
    with pytest.raises(OSError, match="full"):
        run(problems=posed(sum), workers=2, path="s.db")
    assert "vineda commits" not in [thread.name for thread in threading.enumerate()]


def test_runs_in_the_inbox_outlast_a_kill_and_a_torn_one_is_repeated(tmp_path):
    code = """
        import itertools, os
        from vineda import experiments
        experiments._committer.PAUSE = 1e9
        calls = itertools.count()
        fun = lambda x: os._exit(9) if next(calls) == 7 * 20 else sum(x)
        problem = experiments.Problem(fun, [(0, 1)] * 2, max_evals=20)
        experiments.run("umda", {"p": problem}, 9, path="s.db", workers=1)
    """
    run_script(code, tmp_path, status=9)
    first, whole = (facts(run("umda", posed(sum), runs)) for runs in (7, 9))
    assert facts(experiments.load("s.db")) == facts(experiments.merge(["s.db"])) == first
    with closing(sqlite3.connect("s.db")) as database, database:
        assert database.execute("SELECT count(*) FROM runs").fetchone() == (1,)
        (data,) = database.execute("SELECT data FROM inbox").fetchone()
        database.execute("UPDATE inbox SET data = ?", [data.replace(b"[1, [6,", b"[1, [8,")])
    assert len(experiments.load("s.db").records()) == 6
    assert facts(run("umda", posed(sum), 9, path="s.db")) == whole
    assert os.path.getsize("s.db") < 50_000


def test_two_studies_may_empty_each_others_inbox(monkeypatch):
    monkeypatch.setattr(_committer, "PAUSE", 1e9)
    calls = []

    def meddling(x):
        if calls.append(x) or len(calls) == 70:
            run("auto", {"q": "sphere"}, 1, path="s.db")
        return sum(x)

    assert facts(run("umda", posed(meddling), 9, path="s.db")) == facts(run("umda", posed(sum), 9))


WRITER = """
    import sqlite3, sys, time
    database = sqlite3.connect("s.db", isolation_level=None)
    database.execute("PRAGMA cache_size = 1")
    database.execute("BEGIN IMMEDIATE")
    database.execute("UPDATE runs SET fun = -1, x = zeroblob(?)", [int(sys.argv[1])])
    print(flush=True)
    time.sleep(60)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX locks")
@pytest.mark.parametrize("spills", [False, True])
def test_a_read_only_reader_copies_no_live_file(tmp_path, monkeypatch, spills):
    stored = run(path="s.db").records()
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    reader = experiments.load("s.db")
    with start_script(WRITER, tmp_path, 99_999 if spills else 8) as writer:
        try:
            writer.stdout.readline()
            assert os.path.exists("s.db-journal")
            if spills:
                with pytest.raises(TimeoutError, match="being written"):
                    _read_only.locked_copy(tmp_path / "s.db", tmp_path / "never", 0.1)
            else:
                with monkeypatch.context() as patch:
                    patch.delattr(_read_only, "locked_copy")
                    assert experiments.load("s.db").records() == stored
        finally:
            writer.kill()
    before = {file: file.read_bytes() for file in tmp_path.glob("s.db*")}
    assert reader.records() == experiments.load("s.db").records() == stored
    assert {file: file.read_bytes() for file in tmp_path.glob("s.db*")} == before
