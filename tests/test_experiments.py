import csv
import io
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import vineda
from helpers import DATA, Recorded, run_script, start_script, wait_until
from vineda import experiments
from vineda.experiments import Problem, Table

ALGORITHMS = {"small": vineda.UMDA(12), "vine": vineda.CVEDA(50)}
PROBLEMS = {
    "mine": Problem(lambda x: abs(x).sum(), [(-1, 2)] * 2, target=1e-3, max_evals=800),
    "sums": Problem.benchmark("summation_cancellation", 2, max_evals=500),
}


def run(algorithms=ALGORITHMS, problems=PROBLEMS, runs=6, workers=1, **options):
    return experiments.run(algorithms, problems, runs, workers=workers, **options)


def outcomes(results):
    records = [{**record, "seconds": 0} for record in results.records()]
    return {(r["algorithm"], r["problem"], r["run"]): r for r in records}


def test_the_summary_is_that_of_the_records():
    results = run()
    groups = pd.DataFrame(results.records()).groupby(["algorithm", "problem"])
    for row in results.summary():
        runs = groups.get_group((row["algorithm"], row["problem"]))
        assert (row["runs"], row["successes"]) == (6, runs.success.sum())
        expected = [runs.nfev.mean(), runs.nfev.std(), runs.fun.mean(), runs.fun.std()]
        assert [
            row[key] for key in ("evals_mean", "evals_sd", "best_mean", "best_sd")
        ] == pytest.approx(expected)
        assert row["ert"] == (runs.nfev.sum() / row["successes"] if row["successes"] else np.inf)


def test_a_recorded_seed_repeats_its_run():
    record = run().records()[8]
    again = PROBLEMS[record["problem"]].solve(ALGORITHMS[record["algorithm"]], record["seed"])
    assert (again.fun, again.x.tolist()) == (record["fun"], record["x"])


def test_runs_depend_on_nothing_but_their_identity():
    plain = outcomes(run())
    assert len({record["seed"] for record in plain.values()}) == 24
    more = {"extra": "gceda", **dict(reversed(ALGORITHMS.items()))}
    assert plain.items() <= outcomes(run(more, runs=8, workers=2)).items()
    assert not any(record in plain.values() for record in outcomes(run(seed=1)).values())


def test_the_rank_test():
    results = run(
        {"few": vineda.UMDA(40), "many": vineda.UMDA(60)},
        [Problem.benchmark("sphere", 2, max_evals=9000)],
        12,
    )
    frame = pd.DataFrame(results.records())
    frame["cost"] = np.where(frame.success, frame.nfev, 1e4 + frame.fun)
    expected = stats.mannwhitneyu(
        *(-frame.cost[frame.algorithm == name] for name in ("few", "many"))
    )
    comparison = results.compare("few", "many")
    assert comparison[:2] == pytest.approx(tuple(expected))
    assert comparison.probability > 0.5


def test_a_resumed_study_does_only_what_is_missing(tmp_path):
    fun = Recorded(vineda.benchmarks.sphere)
    options = {"problems": {"p": Problem(fun, [(0, 1)], max_evals=20)}, "path": tmp_path / "s.db"}
    run(runs=2, **options)
    resumed = run(runs=5, **options)
    assert 0 < len(fun.calls) - 2 * 5 * 20 <= 2 * 4  # Some stored points are evaluated again.
    assert (
        outcomes(resumed)
        == outcomes(experiments.load(options["path"]))
        == outcomes(run(problems=options["problems"], runs=5))
    )
    assert run(runs=3, **options).summary()[0]["runs"] == 3
    assert os.listdir(tmp_path) == ["s.db"]


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"algorithms": {"small": vineda.UMDA(13)}},
        {
            "problems": {
                "mine": Problem(lambda x: abs(x).max(), [(-1, 2)] * 2, target=1e-3, max_evals=800)
            }
        },
        {"problems": {"sums": Problem.benchmark("summation_cancellation", 2, max_evals=501)}},
    ],
)
def test_changed_settings_are_refused(tmp_path, change):
    before = outcomes(run(runs=1, path=tmp_path / "s.db"))
    with pytest.raises(ValueError, match="other settings"):
        run(runs=1, path=tmp_path / "s.db", **change)
    assert outcomes(experiments.load(tmp_path / "s.db")) == before


@pytest.mark.parametrize("workers", [1, 2])
def test_errors_are_recorded_and_the_rest_go_on(tmp_path, workers):
    marker = str(tmp_path / "mended")
    problem = Problem(
        lambda x: x[0] if x[0] < 0.95 or os.path.exists(marker) else 1 / 0, [(0, 1)], max_evals=12
    )
    options = {"runs": 20, "workers": workers, "path": tmp_path / "s.db"}
    errors = [record["error"] for record in run(vineda.UMDA(12), problem, **options).records()]
    assert set(errors) == {None, "ZeroDivisionError: division by zero"}
    os.mkdir(marker)
    assert run(vineda.UMDA(12), problem, **options).summary()[0]["errors"] == 20 - errors.count(
        None
    )
    assert run(vineda.UMDA(12), problem, retry_errors=True, **options).summary()[0]["errors"] == 0


def test_a_study_survives_kill_9(tmp_path):
    code = """
        import sys, time
        from vineda import experiments
        def fun(x):
            time.sleep(0.002)
            return x @ x
        problem = experiments.Problem(fun, [(-1, 1)] * 2, max_evals=30)
        print(experiments.run(["umda", "auto"], problem, 20, path=sys.argv[1], workers=2))
    """
    process, path = start_script(code, tmp_path, "killed.db"), tmp_path / "killed.db"
    wait_until(
        lambda: path.exists() and path.stat().st_size and len(experiments.load(path).records()) > 4
    )
    process.kill()
    process.communicate()
    before = experiments.load(path).records()
    assert 4 < len(before) < 40
    assert run_script(code, tmp_path, "killed.db") == run_script(code, tmp_path, "whole.db")
    assert all(record in experiments.load(path).records() for record in before)


def test_workers_use_one_thread_each():
    def threads(x):
        return vineda.get_num_threads() + int(os.environ["OPENBLAS_NUM_THREADS"])

    assert (
        run("umda", Problem(threads, [(0, 1)], max_evals=1), 2, workers=2).summary()[0]["best_mean"]
        == 2
    )


def test_dask_gives_the_same_results_though_a_worker_dies(tmp_path):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--host=127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
            "--nthreads=1",
        ]
        workers = [
            subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path) for _ in range(2)
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            victim = workers[0].pid

            def fatal(x):
                if os.getpid() == victim and x @ x < 0.01:
                    os.kill(victim, 9)
                return x @ x

            problem = Problem(fatal, [(-1, 1)] * 2, max_evals=300)
            assert outcomes(run(problems=problem, runs=15, client=client)) == outcomes(
                run(problems=problem, runs=15)
            )
            assert workers[0].wait(10) != 0
            study = [sys.executable, "-m", "vineda", "study", "sphere", "--dim=2", "--runs=3"]
            tables = [
                subprocess.check_output([*study, where])
                for where in (f"--scheduler={cluster.scheduler_address}", "--workers=1")
            ]
            assert tables[0] == tables[1]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_an_unpicklable_problem_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"'locked'.*workers=1"):
        run(problems={"locked": Problem(lambda x: lock.locked(), [(0, 1)])}, workers=2)


def test_the_critical_population_is_bracketed(tmp_path):
    problem, path = Problem.benchmark("sphere", 4, max_evals=4000), tmp_path / "s.db"
    found = experiments.critical_population("umda", problem, 8, start=8, workers=1, path=path)
    assert found.results.summary()[0]["successes"] == 8
    assert found.population == min(size for size, passed in found.trials.items() if passed)
    assert max(size for size in found.trials if size < found.population) >= 0.9 * found.population
    assert all(row["runs"] - row["successes"] <= 1 for row in experiments.load(path).summary())
    assert (
        experiments.critical_population("umda", problem, 8, start=8, workers=2).trials
        == found.trials
    )
    assert experiments.critical_population("umda", problem, 8, start=4, cap=6, workers=1) == (
        None,
        None,
        {4: False, 6: False},
    )


def test_names_stay_plain_text():
    table = Table([{"name": "=a_b|*c* & <b>50%\n\\x", "evals_mean": -1234.56, "evals_sd": 2.0}])
    assert list(csv.reader(io.StringIO(table.to_csv())))[1] == [
        "'=a_b|*c* & <b>50%\n\\x",
        "-1234.56",
        "2.0",
    ]
    assert (
        table.to_markdown().splitlines()[2]
        == r"| =a\_b\|\*c\* &amp; &lt;b&gt;50% \\x | -1,234.6 ± 2 |"
    )
    assert table.to_latex().splitlines()[4] == (
        r"=a\_b\textbar{}{*}c{*} \& \textless{}b\textgreater{}50\% \textbackslash{}x"
        r" & -1,234.6 $\pm$ 2 \\"
    )


def test_headers_stay_text_and_cells_follow_their_names():
    table = Table([{"=a|b": 1, "5%_sd": [2]}, {"5%_sd": 4, "=a|b": 3, "new": 5}])
    assert table.to_csv().split() == ["'=a|b,5%_sd,new", "1,[2],", "3,4,5"]
    assert table.to_markdown().splitlines()[::2] == [
        r"| =a\|b | 5% sd | new |",
        r"| 1     | \[2\] | -   |",
    ]
    assert table.to_latex().splitlines()[2].startswith(r"=a\textbar{}b & 5\% sd")


def test_version_1_still_opens_and_resumes(tmp_path):
    path = shutil.copy(DATA / "study_v1.sqlite", tmp_path)
    stored = experiments.load(path).records()
    assert [record["success"] for record in stored] == [True, True]
    assert stored[1]["fun"] == vineda.benchmarks.sphere(stored[1]["x"])
    assert (
        run({"UMDA": vineda.UMDA(60)}, Problem.benchmark("sphere", 2), 3, path=path).records()[:2]
        == stored
    )


def test_other_files_are_refused_and_left_alone(tmp_path):
    (tmp_path / "text").write_text("not a database, but long enough to look like one's header")
    shutil.copy(DATA / "study_v1.sqlite", tmp_path / "newer")
    for name, statement in [
        ("newer", "PRAGMA user_version = 4"),
        ("foreign", "CREATE TABLE t (a)"),
    ]:
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(statement)
    for name, cause in [
        ("text", "not a database"),
        ("newer", "upgrade"),
        ("foreign", "not a vineda"),
    ]:
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ValueError, match=cause):
            run(path=tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
