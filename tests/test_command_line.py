import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from helpers import run_script
from vineda._cli import main

MODEL = """
from centre import CENTRE
def loss(x):
    print("chatter")
    return sum((x - CENTRE) ** 2)
def broken(x):
    return int("oops")
"""


def vineda(line, folder):
    (folder / "centre.py").write_text("CENTRE = 1.5")
    (folder / "model.py").write_text(MODEL)
    command = [sys.executable, "-m", "vineda", *line.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("function", ["model.py:loss", "model:loss", "model.py:loss --workers 2"])
def test_run_optimises_a_users_function(function, tmp_path):
    done = vineda(
        f"run {function} --bounds -5 5 --bounds 2 3 --max-evals 400 --seed 0 --json", tmp_path
    )
    assert json.loads(done.stdout)["x"] == pytest.approx([1.5, 2], abs=1e-2)


def test_an_objectives_error_keeps_its_traceback(tmp_path):
    done = vineda("run model.py:broken --dim 1 --bounds 0 1", tmp_path)
    assert (done.returncode, "in broken" in done.stderr) == (1, True)


def test_run_knows_a_benchmarks_sense_and_target(tmp_path):
    line = "run summation_cancellation --dim 3 --method dveda --families normal --truncation none"
    done = CliRunner().invoke(
        main, [*line.split(), "--seed=0", "--json", f"--plot={tmp_path / 'a.png'}"]
    )
    assert json.loads(done.stdout)["fun"] >= 1e5 - 1e-6
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(tmp_path):
    code = """
        import os, pty, sys
        pty.spawn([sys.executable, "-m", "vineda", "run", "ackley", "--max-evals=300", "--dim=9"])
    """
    assert "300/300" in run_script(code, tmp_path)


def test_reproduce_prints_ours_beside_the_papers(tmp_path, monkeypatch):
    # Populations that are too small stall, and would spend 500,000 evaluations each.
    monkeypatch.setattr("vineda.experiments._problem.PAPER_BUDGET", 10_000)
    plot = tmp_path / "a.svg"
    line = f"reproduce --table 11 --runs 2 --workers 1 --critical --format json --plot {plot}"
    rows = json.loads(CliRunner().invoke(main, line.split()).stdout)
    assert [row["paper_evals_mean"] for row in rows] == [4523.3, 4526.6]
    assert all(20 < row["critical_population"] < 200 for row in rows)
    assert "run" in (tmp_path / "a.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("run spehre", "sphere"),
        ("run missing.py:f", "no file"),
        ("run math:nothing", "no function"),
        ("run math:fsum", "--bounds"),
        ("run sphere --bounds 1 0", "bounds[0]"),
        ("run sphere --method umda --families normal", "--families"),
        ("run sphere --method cveda --families plackett", "plackett"),
        ("run sphere --plot a.doc", ".png"),
        ("study sphere --runs 0", "runs"),
        ("reproduce --table 13", "--table"),
    ],
)
def test_mistakes_get_one_line(line, word):
    done = CliRunner().invoke(main, line.split())
    assert (done.exit_code, word in done.output) == (2, True)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_objectives_own_os_error_is_no_usage_error(tmp_path, workers):
    (tmp_path / "own.py").write_text("import pathlib\nf = lambda x: pathlib.Path('a.csv').stat()")
    done = vineda(f"run own.py:f --dim 1 --bounds 0 1 --workers {workers}", tmp_path)
    assert done.returncode == 1
    assert all(word in done.stderr for word in ("in <lambda>", "FileNotFoundError", "a.csv"))


def test_a_study_in_which_every_run_fails_exits_with_1(tmp_path):
    done = vineda("study model.py:broken --dim 1 --bounds 0 1 --runs 2 --workers 1", tmp_path)
    assert (done.returncode, "oops" in done.stderr) == (1, True)
