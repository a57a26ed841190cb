"""What depends on the operating system. The release workflow runs this on each wheel."""

import sys

import pytest

import vineda
from helpers import is_gone, wait_until

MODEL = """
import os, pathlib, sys, time
with open(sys.argv[1], "a") as calls:
    print(os.getpid(), file=calls)
a = float(pathlib.Path("in").read_text())
time.sleep(600 * (a == 1))
print("loss =", a * a)
"""


def model(calls):
    words = [sys.executable, "-S", "model.py", calls]
    return vineda.Command(words, templates={"model.py": MODEL, "in": "{a}"}, pattern=r"= (\S+)")


def test_a_command_runs_on_workers_and_resumes_from_its_checkpoint(tmp_path):
    calls, space = tmp_path / "the calls", {"a": (-2, 0)}
    options = {"method": vineda.UMDA(population=10), "seed": 0, "checkpoint": tmp_path / "run.json"}
    first = vineda.minimize(model(calls), space, max_evals=20, workers=2, **options)
    assert first.fun == first.x[0] * first.x[0]
    calls.write_text("")
    second = vineda.minimize(model(calls), space, max_evals=30, **options)
    assert second.nfev == 30
    assert 10 <= len(calls.read_text().split()) < 20


def test_a_timeout_ends_the_program(tmp_path):
    with pytest.raises(TimeoutError):
        vineda.minimize(model(tmp_path / "calls"), {"a": (0, 2)}, x0={"a": 1}, timeout=3)
    pid = int((tmp_path / "calls").read_text().split()[-1])
    wait_until(lambda: is_gone(pid))


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has batch files")
def test_a_batch_file_gets_numbers_but_no_commands(tmp_path):
    (tmp_path / "model.bat").write_text("@echo %1\n")
    command = vineda.Command([tmp_path / "model.bat", "{a}"])
    assert command({"a": -2.5}) == -2.5
    with pytest.raises(ValueError, match=r"cmd\.exe"):
        command({"a": "1&echo.2"})
