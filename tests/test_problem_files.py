"""``vineda run problem.toml``."""

import contextlib
import csv
import json
import runpy
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from vineda import Choice, Integer, Real
from vineda._cli import main
from vineda._cli.problem_file import KEYS, read_problem_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are sh and awk")

PROBLEM = """\
# Café
command = ["sh", "model.sh", "{rate}", "{n}", "{solver}", "{angle:.3f}"]
seed = 0
max_evals = 30
on_error = "skip"
checkpoint = "run.json"
log = "log.csv"

[variables]
rate = { real = [1e-7, 1], log = true }
n = { integer = [1, 9] }
solver = { choice = ["cg", true, 3] }
angle = [0, 90]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.sh").write_text('[ $3 = true ] && { echo "no mesh" >&2; exit 3; }; echo $4')
    (tmp_path / "problem.toml").write_text(PROBLEM, encoding="utf-8")
    return tmp_path / "problem.toml"


def run(file, *options):
    return CliRunner().invoke(main, ["run", str(file), *options])


def test_a_run_is_logged_and_resumes(file):
    first = run(file)
    assert first.exit_code == 0
    result = json.loads(run(file, "--max-evals=60", "--json").stdout)
    with file.with_name("log.csv").open() as log:
        rows = list(csv.DictReader(log))
    failed, good = ([row for row in rows if bool(row["error"]) == kind] for kind in (True, False))
    assert (len(rows), len(failed)) == (60, result["nfail"])
    assert {row["solver"] for row in failed} == {"true"}
    assert all("exit status 3" in row["error"] and "no mesh" in row["error"] for row in failed)
    assert all(float(row["value"]) == round(float(row["angle"]), 3) for row in good)
    assert result["fun"] == min(float(row["value"]) for row in good)
    assert result["fun"] == round(result["params"]["angle"], 3)
    assert all(f"\n{name} " in first.stdout for name in result["params"])
    file.with_name("model.sh").write_text("echo 100")
    assert "--same-problem" in run(file, "--max-evals=70").output
    assert run(file, "--max-evals=70", "--same-problem").exit_code == 0


@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_a_program_that_always_fails_shows_why(file, on_error):
    file.with_name("model.sh").write_text("echo no licence >&2; exit 4")
    done = run(file, "--on-error", on_error)
    assert (done.exit_code, "no licence" in done.output) == (1, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_it_is_read_however_it_was_saved(file, encoding, newline):
    file.write_text(PROBLEM, encoding=encoding, newline=newline)
    assert read_problem_file(file).bounds == {
        "rate": Real(1e-7, 1, log=True),
        "n": Integer(1, 9),
        "solver": Choice(["cg", "true", 3]),
        "angle": Real(0, 90),
    }


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_evals", "max_eval", "did you mean 'max_evals'"),
        ("max_evals", "budget", "did you mean 'max_evals'"),
        ("integer", "integr", "did you mean 'integer'"),
        ("{rate}", "{rat}", "did you mean 'rate'"),
        ("[0, 90]", "[0, 90]\nworkers = 2", "move it above"),
        ("[0, 90]", "[90, 0]", "variables['angle']"),
        ("[0, 90]", "[0, 45, 90]", "'angle' must look like"),
        ("[0, 90]", '["0", "90"]', "in quotes"),
        ("1e-7", "0", "variables['rate'] is on a log scale"),
        ('"skip"', "skip", "line 5"),
        ("seed = 0", "timeout = '1 min'", "timeout"),
        ("seed = 0", "x0 = { rat = 1 }", "did you mean 'rate'"),
        ("seed = 0", "templates = { a = 'missing.in' }", "missing.in"),
        ("seed = 0", "files = ['~nobody-here/mesh']", "~nobody-here/mesh is missing"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(file, old, new, words):
    file.write_text(PROBLEM.replace(old, new), encoding="utf-8")
    done = run(file)
    assert (done.exit_code, words in done.output) == (2, True), done.output
    assert sorted(path.name for path in file.parent.iterdir()) == ["model.sh", "problem.toml"]


values = st.recursive(
    st.sampled_from(["0", "-1", "1e999", "nan", "true", "''", "'{'", "'~a/b'", "1979-05-27"]),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["real", "choice", "n"]), inner)
    ),
    max_leaves=4,
)


@given(
    st.sampled_from([*KEYS, "angle"]), values, st.integers(0, len(PROBLEM)), st.binary(max_size=2)
)
def test_any_file_loads_or_is_refused(file, key, value, place, junk):
    lines = [line for line in PROBLEM.splitlines() if not line.startswith(f"{key} =")]
    lines.insert(len(lines) if key == "angle" else 0, f"{key} = {value}")
    data = "\n".join(lines).encode()
    for content in (data, data[:place] + junk + data[place + 1 :]):
        file.write_bytes(content)
        try:
            assert read_problem_file(file).bounds
        except ValueError as error:
            assert str(error).startswith(f"in {file}: ")  # noqa: PT017


def test_the_calibration_example(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "examples/calibration", tmp_path / "copy")
    result = json.loads(run(folder / "problem.toml", "--json").stdout)
    true = {"absorption": 2.5, "stages": 3, "volume": 12, "clearance": 6}
    assert (result["success"], result["params"].pop("kinetics")) == (True, "saturating")
    assert result["params"] == pytest.approx(true, rel=0.15)
    with contextlib.chdir(folder):
        names = runpy.run_path("plot_fit.py")
    plt.close("all")
    assert float(names["best"]["value"]) == result["fun"]
    assert plt.imread(folder / "calibration.png").std() > 0


FENCE = """\
command = ["awk", "BEGIN {{ print \\"cost\\", 3 * {x} + 4 * {y}; print \\"area\\", {x} * {y} }}"]
seed = 0
max_evals = 50

[variables]
x = [0, 10]
y = [0, 10]

[outputs]
value = 'cost (\\S+)'
area = 'area (\\S+)'

[limits]
area = { min = 12 }
"""


def test_a_program_has_a_limited_output(file):
    file.write_text(FENCE)
    result = json.loads(run(file, "--json").stdout)
    assert result["fun"] == pytest.approx(24, abs=0.01)
    assert result["outputs"]["area"] >= 12
    asked = CliRunner().invoke(main, ["ask", str(file)]).stdout.splitlines()
    assert asked[0] == "x,y,value,area"
    (sheet := file.with_name("sheet.csv")).write_text(f"{asked[0]}\n1,1,7,1\n4,4,28,16\n")
    told = CliRunner().invoke(main, ["tell", str(file), str(sheet), "--json"])
    assert json.loads(told.stdout)["fun"] == 28


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("area = {", "aera = {", "'aera', which is not under [outputs]"),
        ("min = 12", "low = 12", "must look like"),
        ("value = ", "cost = ", "needs the objective"),
        ("area = '", "x = 'x(.)'\narea = '", "rename the output"),
        ("seed = 0", "loss = 'huber'", "residuals = true"),
    ],
)
def test_wrong_outputs_and_limits_are_named(file, old, new, message):
    file.write_text(FENCE.replace(old, new))
    done = run(file)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


def test_a_program_gives_residuals(file):
    # The mean of 1, 2 and 6 is 3, and its standard error is the root of 7 / 3.
    script = "BEGIN {{ print {m} - 1, {m} - 2, {m} - 6 }}"
    keys = "residuals = true\nseed = 0\nmax_evals = 40\n[variables]\nm = [0, 9]"
    file.write_text(f'command = ["awk", "{script}"]\n{keys}')
    fit = json.loads(run(file, "--json").stdout)
    assert [*fit["x"], *fit["stderr"]] == pytest.approx([3, (7 / 3) ** 0.5], rel=2e-3)
    assert "+- 1.53" in run(file).stdout


def test_a_variable_that_is_switched_off_is_left_out_of_the_command(file):
    variables = "[variables]\nn = { integer = [0, 1] }\nm = { real = [1, 2], when = { n = 1 } }"
    file.write_text(
        f'command = ["sh", "-c", "echo $#", "{{n}}", "{{m}}"]\nmax_evals = 12\n{variables}'
    )
    assert json.loads(run(file, "--json").stdout)["params"] == {"n": 0}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_names_the_file_and_is_no_usage_error(file):
    done = run(file, "--log", "/dev/full")
    assert (done.exit_code, "/dev/full" in done.stderr, "Usage" in done.stderr) == (1, True, False)
