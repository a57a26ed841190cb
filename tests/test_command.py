"""Outside programs as objectives, and the numbers that they print."""

import errno
import io
import math
import os
import re
import shutil
import sys
import tempfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import is_gone, start_script, wait_until
from vineda import Command
from vineda._evaluation import printed, program
from vineda._evaluation.printed import read_value

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are sh scripts")


def read(data, pattern=None):
    return read_value(io.BytesIO(data), pattern and re.compile(pattern))


@pytest.mark.parametrize(
    ("data", "value"),
    [
        (b"step 1\n  1.5D-03  \n\n", 0.0015),
        (b" -0.25-103\n", -0.25e-103),
        (b"+.5q2", 50),
        (b"10%\r99%\r5.\r\n", 5),
        (b"\xff\xfe" + "7\r\n".encode("utf-16-le"), 7),
        ("\ufeff−2e0".encode(), -2),
        (b"caf\xe9\n\x1b[32m3\x1b[0m", 3),
        (b"[1] 4e-04", 0.0004),
        (b"0x1.8p+1", 3),
        (b"-Infinity", -math.inf),
        (b"1.#INF00", math.inf),
        (b"-nan(ind)", math.nan),
        pytest.param(b"9" * 100_000 + b"\n1", 1, id="after a long line"),
    ],
)
def test_numbers_are_read_as_programs_print_them(data, value):
    assert read(data) == pytest.approx(value, rel=0, abs=0, nan_ok=True)


@pytest.mark.parametrize(
    "data", [b"", b"1\ndone", b"error 42", b"1 2", b"1,5", b"1_0", b"*****", b"2024-123", b"1.5e"]
)
def test_anything_else_is_no_number(data):
    with pytest.raises(ValueError, match=r"empty|not a number"):
        read(data)


def test_a_match_in_a_long_line_counts():
    assert read(b"E = 1\n" + b"." * 200_000 + b" E = 2 " + b"." * 200_000, r"E = (\S+)") == 2


def test_a_line_too_long_to_hold_hides_no_value(monkeypatch):
    monkeypatch.setattr(printed, "BLOCK", 8)
    monkeypatch.setattr(printed, "LONGEST_LINE", 16)
    data = b"E = 1\n" + b"." * 50 + b"E = 2\n"
    for pattern in (None, r"E = (\S+)"):
        with pytest.raises(ValueError, match="shorter lines"):
            read(data, pattern)
    with pytest.raises(ValueError, match="shorter lines"):
        printed.read_residuals(io.BytesIO(data), re.compile(r"E = (\S+)"))
    assert read(data + b"E = 3\nend\n", r"E = (\S+)") == 3


@given(st.floats(allow_nan=False), st.sampled_from("eEdD"), st.binary())
def test_every_digit_is_read_after_any_chatter(value, letter, chatter):
    assert read(b"> " + chatter + f"\n{value:25.16e}".replace("e", letter).encode()) == value


def test_a_pattern_takes_its_last_match():
    assert read(b"E = 1\nE = 2 E = 3D0 eV\ntime 9\n", r"E = (\S+)") == 3


def test_a_value_stays_one_argument(tmp_path):
    text = "a b; touch x $(touch y) {z} '"
    script = 'printf %s "$1" > seen; echo $#'
    assert Command(["sh", "-c", script, "sh", "{my.text}"], cwd=tmp_path)({"my.text": text}) == 1
    assert os.listdir(tmp_path) == ["seen"]
    assert (tmp_path / "seen").read_text() == text
    assert Command(["echo", "{1}"])([0, 1 / 3]) == 1 / 3


def test_each_evaluation_fills_its_templates_in_its_own_folder(tmp_path):
    (tmp_path / "in.txt").write_bytes(b'\xe9 {"a": {"b": {a:.1f}}} {{a}}\r\n')
    (tmp_path / "offset").write_text("7")
    (tmp_path / "model").write_text(
        '#!/bin/sh\ncp in/put "$HOME_"/seen; pwd > "$HOME_"/where; cat offset >> out'
    )
    (tmp_path / "model").chmod(0o755)
    command = Command(
        ["./model"],
        templates={"in/put": tmp_path / "in.txt"},
        files=["offset"],
        output="out",
        env={"HOME_": str(tmp_path)},
        cwd=tmp_path,
    )
    assert command({"a": 1}) == command({"a": 2.26}) == 7
    assert (tmp_path / "seen").read_bytes() == b'\xe9 {"a": {"b": 2.3}} {a}\r\n'
    assert not os.path.exists((tmp_path / "where").read_text().strip())


def test_a_failure_shows_the_status_and_the_end_of_stderr():
    with pytest.raises(RuntimeError, match=r"(?s)exit status 3.*99999\n100000$") as raised:
        Command(["sh", "-c", "echo 1; seq 100000 >&2; exit 3"])({})
    assert len(str(raised.value)) < 2500
    with pytest.raises(RuntimeError, match="SIGSEGV"):
        Command(["sh", "-c", "kill -SEGV $$"])({})
    with pytest.raises(RuntimeError, match="out gives no value: No such file"):
        Command(["true"], output="out")({})
    with pytest.raises(FileNotFoundError, match="cannot start"):
        Command(["./no-such-model"])({})
    with pytest.raises(ValueError, match="did you mean 'angle'"):
        Command(["echo", "{angel}"])({"angle": 1})


def test_a_program_may_open_dev_stdout():
    script = "echo 0.123456 > /dev/stdout; echo 7; echo 8 > /dev/stdout"
    assert Command(["sh", "-c", script], residuals=True)({}).tolist() == [0.123456, 7, 8]


def test_a_program_may_print_more_than_memory_keeps():
    assert Command(["sh", "-c", "seq 800000; seq 100000 >&2"])({}) == 800_000


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere they end with the worker")
@pytest.mark.parametrize("child", ["sleep 600", "setsid sleep 600", "yes >&2"])
def test_what_a_program_leaves_behind_ends_with_its_evaluation(child):
    command = Command(["sh", "-c", f"{child} & echo $!"])
    pids = [int(command({})) for _ in range(30)]
    wait_until(lambda: all(map(is_gone, pids)))


def test_output_that_the_size_limit_cuts_is_no_value(tmp_path):
    code = """
        import resource, vineda
        resource.setrlimit(resource.RLIMIT_FSIZE, (1001, 1001))
        for script, output in ("seq 1000", None), ("seq 800000", None), ("seq 1000 > r", "r"):
            try:
                print(vineda.Command(["sh", "-c", script + "; true"], output=output)({}))
            except RuntimeError as error:
                print("cannot be kept" in str(error), "cut short" in str(error))
    """
    out, _ = start_script(code, tmp_path).communicate(timeout=60)
    assert out.splitlines() == ["1000.0", "True False", "False True"]


def test_a_file_on_a_full_disk_is_no_value(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def command(size):
        return Command(["sh", "-c", f"seq 1000 | head -c {size} > r"], output="r")

    assert command(1024)({}) == 283
    usage = shutil.disk_usage(".")._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert command(4)({}) == 2
    with pytest.raises(RuntimeError, match="is full"):
        command(1024)({})
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(RuntimeError, match="is full"):
        command(4)({})


@pytest.mark.parametrize("value", ["a&b", "%PATH%", "1,5", 'a"'])
def test_a_batch_file_gets_no_value_that_its_shell_would_interpret(monkeypatch, value):
    monkeypatch.setattr(sys, "platform", "win32")
    program.check_batch_values("model.exe", {"a": value})
    program.check_batch_values("model.bat", {"a": -1e-30, "b": "two words"})
    for name in ("model.BAT", "model.cmd. "):
        with pytest.raises(ValueError, match=r"cmd\.exe.*template"):
            Command([name, "{a}"])({"a": value})


def test_a_killed_run_leaves_neither_the_program_nor_its_folder(tmp_path):
    code = """
        import os, vineda
        script = 'echo $$ $PWD > "$0/draft"; mv "$0/draft" "$0/seen"; exec sleep 600'
        command = vineda.Command(["sh", "-c", script, os.getcwd()], templates={"in": "{0}"})
        vineda.minimize(command, [(0, 1)])
    """
    process = start_script(code, tmp_path)
    wait_until((tmp_path / "seen").exists)
    pid, folder = (tmp_path / "seen").read_text().split()
    assert os.listdir(folder) == ["in"]
    process.kill()
    process.communicate(timeout=60)
    wait_until(lambda: is_gone(int(pid)) and not os.path.exists(folder))


@pytest.mark.parametrize(
    ("wrong", "word"),
    [
        ({"arguments": "./model {a}"}, "arguments"),
        ({"arguments": []}, "arguments"),
        ({"arguments": ["awk", "{ print"]}, "Double the braces"),
        ({"templates": {"../a": ""}}, "templates"),
        ({"output": "/etc/a"}, "output"),
        ({"pattern": "E = .*"}, "one group"),
        ({"outputs": {"mass": "m = .*"}}, r"outputs\['mass'\] must have one group"),
        ({"outputs": {}}, "outputs is empty"),
        ({"outputs": ["(.)"]}, "outputs must be a dict"),
        ({"outputs": {"a": "(.)"}, "pattern": "(.)"}, "outputs and pattern"),
        ({"outputs": {"a": "(.)"}, "residuals": True}, "outputs and residuals"),
        ({"residuals": "out.txt"}, "residuals"),
        ({"env": {"A": None}}, "env"),
    ],
)
def test_wrong_arguments_are_named(wrong, word):
    with pytest.raises((ValueError, TypeError), match=word):
        Command(**{"arguments": ["true"], **wrong})
