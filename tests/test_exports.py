"""COCO's and IOHanalyzer's formats, as their own readers see them, and the worked example."""

import json
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vineda
from helpers import run_script
from vineda import experiments
from vineda.experiments import Problem

TARGETS = [10, 1, 0.1, 1e-3, 1e-8]
# cocopp looks for its online archives as it is imported, and keeps a cache in the user's folder.
COCOPP = """
    import json, os, sys, warnings

    def no_network(event, arguments):
        if event in ("urllib.Request", "socket.connect", "socket.getaddrinfo"):
            raise OSError("no network in tests")

    sys.addaudithook(no_network)
    import matplotlib.pyplot
    os.environ["XDG_CACHE_HOME"] = os.environ["HOME"] = os.getcwd()
    import cocopp

    found = []
    with warnings.catch_warnings(record=True) as caught:
        for folder in sys.argv[2:]:
            for data in cocopp.pproc.DataSetList(folder):
                erts = [float(ert) for ert in data.detERT(json.loads(sys.argv[1]))]
                found.append([data.funcId, data.dim, data.instancenumbers, erts])
    print(json.dumps([found, [str(warning.message) for warning in caught]]))
"""


@pytest.fixture(scope="module")
def results():
    problems = experiments.suite("bbob", functions=[1, 8], dims=[2, 3], instances=[2, 4], budget=90)
    return experiments.run({"auto": "auto", "it's/../U": vineda.UMDA(20)}, problems, 2, workers=1)


def test_cocopp_finds_our_running_times(results, tmp_path):
    folders = results.to_coco(tmp_path / "coco")
    assert [Path(folder).parent for folder in folders] == [tmp_path / "coco"] * 2
    found, warned = json.loads(run_script(COCOPP, tmp_path, TARGETS, *folders).splitlines()[-1])
    ours = pd.DataFrame(results.ert(TARGETS)).groupby(["algorithm", "problem"]).ert.agg(list)
    assert len(found) == len(ours) == 8
    for k, (function, dim, instances, erts) in enumerate(found):
        assert instances == [2, 2, 4, 4]
        assert erts == pytest.approx(
            ours[["auto", "it's/../U"][k // 4], f"bbob f{function} d{dim}"]
        )
    assert [text for text in warned if "instance" not in text.lower()] == []
    with pytest.raises(FileExistsError, match="not empty"):
        results.to_coco(tmp_path / "coco")


def test_cocopp_reads_runs_that_begin_or_stay_without_a_value(tmp_path):
    values = iter([np.nan, np.inf, 5.0, 0.5] + [np.nan] * 4)
    problem = Problem(lambda x: next(values), [(0, 1)] * 2, max_evals=4, optimum=0)
    folders = experiments.run("umda", problem, 2, workers=1).to_coco(tmp_path)
    ((*_, erts),), _ = json.loads(run_script(COCOPP, tmp_path, [10, 1], *folders).splitlines()[-1])
    assert erts == [3 + 4, 4 + 4]


def read_ioh(folder):
    import iohinspector

    manager = iohinspector.DataManager()
    manager.add_folder(str(folder))
    return manager.overview, manager.load(monotonic=False, include_meta_data=True)


def test_iohinspector_finds_our_gains(results, tmp_path):
    results.to_ioh(tmp_path)
    overview, data = read_ioh(tmp_path)
    curves, records = pd.DataFrame(results.curves()), pd.DataFrame(results.records())
    assert len(overview) == len(records) == 32
    problems = experiments.suite("bbob", functions=[1, 8], dims=[2, 3], instances=[2, 4])
    for row in overview.to_dicts():
        name = f"bbob f{row['function_id']} d{row['dimension']} i{row['instance']}"
        query = "algorithm == @row['algorithm_name'] and problem == @name and run == @number"
        number = (row["run_id"] - 1) % 2  # noqa: F841
        curve, (nfev,) = curves.query(query), records.query(query).nfev
        gaps, theirs = curve.fun - problems[name].optimum, data.filter(data_id=row["data_id"])
        assert theirs["evaluations"].to_list() == sorted({*curve.nfev, nfev})
        assert theirs["raw_y"].to_list()[: len(gaps)] == gaps.tolist()
        assert (row["evals"], row["best_y"]) == (nfev, gaps.iloc[-1])


def test_ones_own_problem_is_exported_with_its_sense(tmp_path):
    values = iter([np.nan, 2.0, 1.0, 3.0, 0.0] * 2)
    problem = Problem(lambda x: next(values), [(0, 1)], max_evals=5, sense="max")
    own = experiments.run("umda", {"my yield": problem}, 2, workers=1)
    with pytest.raises(ValueError, match="optimum"):
        own.to_coco(tmp_path)
    own.to_ioh(tmp_path)
    overview, data = read_ioh(tmp_path)
    assert overview["function_name", "evals", "best_y"].rows() == [("my yield", 5, 3.0)] * 2
    assert data.filter(run_id=2)["evaluations", "raw_y"].rows()[1:] == [(2, 2), (4, 3), (5, 3)]


def test_the_worked_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "paper --functions 1 2 --dims 2 --instances 2 --budget 200 --workers 1"
    monkeypatch.setattr(sys, "argv", line.split())
    runpy.run_path(Path(__file__).parents[1] / "examples/bbob_paper.py", run_name="__main__")
    plt.close("all")
    results = experiments.load("bbob.sqlite")
    assert [(row["runs"], row["errors"]) for row in results.summary()] == [(2, 0)] * 14
    assert {row["algorithm"] for row in results.ranks()[:2]} == {"default", "IPOP-CMA-ES"}
    assert "Friedman" in capsys.readouterr().out
    assert Path("table.tex").read_text().count(r"\textbf") >= 2
    assert plt.imread("ecdf.png").std() > 0
