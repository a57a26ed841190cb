"""The files of a checkpoint: where they are, who may write them, and what a save costs."""

import functools
import os
import shutil
import stat

import numpy as np
import psutil
import pytest

import vineda
from helpers import DATA, JOURNALED, Recorded, shifted, start_script, wait_until
from vineda import minimize
from vineda._run.checkpoint import CHECKPOINT_FILE

BOX = [(-5, 5)] * 3
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def copied(name, path):
    for suffix in ("", ".journal"):
        shutil.copy(DATA / f"checkpoint_{name}.json{suffix}", f"{path}{suffix}")
    return path


@pytest.mark.parametrize("version", ["v2", "v3"])
@pytest.mark.parametrize("name", JOURNALED)
def test_a_sample_goes_on_with_its_journal(version, name, path):
    fun, options = Recorded(shifted), {"method": JOURNALED[name], "seed": 0, "max_evals": 320}
    resumed = minimize(fun, BOX, checkpoint=copied(f"{version}_{name}", path), **options)
    # 199 evaluations were stored, and up to three more check that the problem is the same.
    assert (resumed.nfev, 0 < len(fun.calls) - (320 - 199) <= 3) == (320, True)
    if name != "default":
        unbroken = minimize(shifted, BOX, **options)
        assert resumed.history.nfev.tolist() == unbroken.history.nfev.tolist()
        assert resumed.history.fun == pytest.approx(unbroken.history.fun, rel=1e-6)
        assert resumed.population == pytest.approx(unbroken.population, abs=1e-6)


def test_a_cache_of_another_release_gives_way_to_the_rows(path):
    first = minimize(shifted, BOX, seed=0, max_evals=150, checkpoint=path)
    _, content = CHECKPOINT_FILE.read(path)
    CHECKPOINT_FILE.write(path, {**content, "cache": {"version": -1}})
    with pytest.warns(UserWarning, match="anew from its evaluations"):
        second = minimize(shifted, BOX, seed=0, max_evals=400, checkpoint=path)
    assert second.history[: first.nit].tolist() == first.history.tolist()
    assert second.evaluations["value"][:150].tolist() == first.evaluations["value"].tolist()
    assert (second.nfev, second.fun <= first.fun) == (400, True)


def test_a_renamed_field_is_not_dropped_silently(path):
    minimize(shifted, BOX, method="umda", max_evals=150, checkpoint=path)
    CHECKPOINT_FILE.write(
        path, eval(repr(CHECKPOINT_FILE.read(path)[1]).replace("'late'", "'tardy'"))
    )
    with pytest.raises(ValueError, match="other fields"):
        minimize(shifted, BOX, method="umda", max_evals=300, checkpoint=path)


def test_a_large_archive_resumes_from_its_journal(path):
    def fun(x):
        calls.append(len(x))
        return shifted(x) / (len(calls) != 57)

    calls, run = [], functools.partial(minimize, bounds=BOX, method=vineda.UMDA(200), seed=0)
    run = functools.partial(run, vectorized=True, max_evals=14_000)
    with pytest.raises(RuntimeWarning):
        run(fun, checkpoint=path)
    assert os.path.getsize(f"{path}.journal") > 0
    resumed, unbroken = run(shifted, checkpoint=path), run(shifted)
    assert resumed.history.tolist() == unbroken.history.tolist()
    assert resumed.evaluations["x[1]"].tolist() == unbroken.evaluations["x[1]"].tolist()
    assert os.listdir(path.parent) == ["run.json"]


@pytest.mark.skipif(not hasattr(psutil.Process, "io_counters"), reason="needs I/O counts")
def test_a_save_writes_no_more_as_the_run_grows(path, rng):
    written, process = [], psutil.Process()

    def count(state):
        counters = process.io_counters()
        written.append(getattr(counters, "write_chars", counters.write_bytes))

    options = {"method": vineda.UMDA(100, stopping=()), "vectorized": True, "callback": count}
    minimize(lambda x: rng.random(len(x)), BOX, max_generations=600, checkpoint=path, **options)
    early, late = np.diff(written[20:100]), np.diff(written[100:])
    assert np.median(late[-100:]) < 1.1 * np.median(early)
    # Now and then a save rewrites the whole file, but rarely enough.
    assert late.mean() < 1.5 * np.median(early)


def test_ask_and_tell_survive_restarts_with_points_pending(path):
    make = functools.partial(vineda.Optimizer, BOX, seed=1)
    unbroken, pending = make(), []
    for _ in range(30):
        pending.append(make(checkpoint=path).ask(4))
        assert (pending[-1] == unbroken.ask(4)).all()
        if len(pending) > 1:
            points = pending.pop(0)[::-1]
            for optimizer in (make(checkpoint=path), unbroken):
                optimizer.tell(points, shifted(points))
    assert make(checkpoint=path).result.history.tolist() == unbroken.result.history.tolist()


def test_an_optimizer_does_not_save_over_a_file_that_has_moved_on(path):
    first, second = (vineda.Optimizer(BOX, seed=0, checkpoint=path) for _ in range(2))
    points = first.ask(2)
    first.tell(points, [1.0, 2.0])
    with pytest.raises(ValueError, match="moved on"):
        second.tell(points, [3.0, 4.0])
    assert second.result.nfev == 0
    assert vineda.Optimizer(BOX, seed=0, checkpoint=path).result.fun == 1


def test_a_second_run_in_this_process_is_refused(path):
    def start_another(state):
        with pytest.raises(ValueError, match="in use"):
            minimize(shifted, BOX, seed=0, max_evals=99, checkpoint=path)
        return True

    assert minimize(shifted, BOX, seed=0, checkpoint=path, callback=start_another).nit == 1


@posix
def test_the_lock_of_another_process_ends_with_it(path):
    code = """
        import pathlib, time, vineda
        def wait(state):
            pathlib.Path("started").touch()
            time.sleep(600)
        vineda.minimize(sum, [(-5, 5)] * 3, seed=0, checkpoint="run.json", callback=wait)
    """
    process = start_script(code, path.parent)
    wait_until((path.parent / "started").exists)
    with pytest.raises(ValueError, match="in use"):
        minimize(sum, BOX, seed=0, max_evals=30, checkpoint=path)
    process.kill()
    process.communicate()
    assert minimize(sum, BOX, seed=0, max_evals=30, checkpoint=path).nfev == 30


@posix
def test_the_path_stays_put_and_a_link_is_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("case")
    os.mkdir("store")
    os.symlink("store/real.json", "run.json")
    options = {"max_evals": 20, "checkpoint": "run.json", "log": "log.csv"}
    minimize(lambda x: os.chdir(tmp_path / "case") or shifted(x), BOX, **options)
    assert (os.listdir(), os.listdir(tmp_path / "store")) == ([], ["real.json"])
    assert (tmp_path / "run.json").is_symlink()


@posix
def test_the_folder_is_synced_after_the_rename(path, monkeypatch):
    events, fsync, replace = [], os.fsync, os.replace

    def synced(descriptor):
        events.append("folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", synced)
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("rename") or replace(*paths))
    vineda.Optimizer(BOX, checkpoint=path)
    assert events == ["file", "rename", "folder"]


def test_a_mistake_in_a_part_is_not_blamed_on_the_file(path):
    def selection(population, rng):
        calls.append(1)
        return population.take(slice(10 * (len(calls) < 4)))

    calls, options = [], {"method": vineda.UMDA(30, selection=selection), "checkpoint": path}
    minimize(shifted, BOX, max_generations=2, **options)
    with pytest.raises(TypeError, match=r"^selection must"):
        minimize(shifted, BOX, max_generations=9, **options)


def test_minimize_evaluates_what_an_optimizer_left_pending(path):
    points, fun = vineda.Optimizer(BOX, seed=0, checkpoint=path).ask(5), Recorded(shifted)
    minimize(fun, BOX, seed=0, max_evals=9, checkpoint=path)
    assert np.array_equal(fun.points[:5], points)
