"""What goes wrong on Dask."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, Future

import vineda
from helpers import wait_until
from vineda import experiments
from vineda._evaluation import cluster

BOX = [(-1, 1)] * 2


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 3, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, host="127.0.0.1", protocol="tcp://", set_as_default=False, **options
    ) as client:
        yield client


def study(fun, client):
    return experiments.run("umda", experiments.Problem(fun, BOX, max_evals=5), 2, client=client)


def test_a_client_evaluates_points(client):
    def run(**options):
        return vineda.minimize(lambda x: x @ x, BOX, seed=0, max_evals=40, **options)

    assert run(workers=client).fun == run().fun
    assert run(workers=client, asynchronous=True).nfev == 40


def test_another_version_on_a_worker_is_named(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "9.9")
    with pytest.raises(
        RuntimeError, match=rf"has vineda {vineda.__version__}. Install vineda 9\.9"
    ):
        study(sum, client)


def test_a_module_that_workers_lack_gets_a_remedy(client):
    class Sibling:
        def __reduce__(self):
            return __import__, ("sibling_module",)

    with pytest.raises(RuntimeError, match=r"sibling_module.*upload_file"):
        study(lambda x, _=Sibling(): 0, client)  # noqa: B008
    assert (
        "upload_file" in study(lambda x: __import__("sibling_module"), client).records()[0]["error"]
    )


def test_a_cancelled_task_ends_the_study_with_a_remedy(client):
    with ThreadPoolExecutor(1) as thread:
        call = thread.submit(study, lambda x: time.sleep(0.2) or 0, client)
        wait_until(lambda: any(client.processing().values()))
        client.cancel([Future(key, client) for key in list(client.futures)])
        with pytest.raises(RuntimeError, match=r"cancelled.*call again"):
            call.result(60)


def test_a_run_that_kills_dask_workers_takes_no_other_with_it():
    local = {"allowed_failures": 0, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": local}
    problems = {
        "fatal": experiments.Problem(lambda x: os._exit(1), BOX, max_evals=5),
        "fine": experiments.Problem(sum, BOX, max_evals=5),
    }
    with Client(n_workers=1, threads_per_worker=1, set_as_default=False, **options) as client:
        records = experiments.run("umda", problems, 1, client=client).records()
    assert [bool(record["error"]) for record in records] == [True, False]


def test_a_suite_and_an_outside_optimiser_run_on_dask_as_here(client):
    def diagonal(fun, bounds, max_evals, seed):
        for step in range(max_evals):
            fun([step / max_evals, seed / 2**31])

    problems = experiments.suite("bbob", functions=[1, 21], dims=[2], instances=[1], budget=20)
    call = ["auto", experiments.External(diagonal)], problems, 2
    assert experiments.run(*call, client=client).curves() == (
        experiments.run(*call, workers=1).curves()
    )
