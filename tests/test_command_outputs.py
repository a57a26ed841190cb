"""Named outputs and residuals from a program, and the fields that it is given."""

import io
import re
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vineda import Command, minimize
from vineda._evaluation.fields import fill_template
from vineda._evaluation.printed import read_residuals

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are sh scripts")

OUTPUTS = {"value": r"mass = (\S+)", "stress": r"stress = (\S+)"}


def residuals(text, pattern=None):
    return read_residuals(io.BytesIO(text.encode()), pattern and re.compile(pattern)).tolist()


def test_one_run_gives_every_output(tmp_path):
    script = "echo >> runs; echo stress = 9; echo mass = {a} stress = 2D1; echo done"
    command = Command(["sh", "-c", script], outputs=OUTPUTS, cwd=tmp_path)
    assert command({"a": 1.5}) == {"value": 1.5, "stress": 20}
    assert (tmp_path / "runs").read_text() == "\n"


@pytest.mark.parametrize("text", ["mass = 1", "mass = 1 stress = ****"])
def test_a_missing_output_is_named(text):
    with pytest.raises(RuntimeError, match="for the output 'stress'") as raised:
        Command(["echo", text], outputs=OUTPUTS)({})
    assert "'value'" not in str(raised.value)


def test_residuals_come_from_stdout_or_a_file():
    assert Command(["echo", "{a} 2"], residuals=True)({"a": 1}).tolist() == [1, 2]
    command = Command(["sh", "-c", "echo 7; echo 3 > r"], residuals=True, output="r")
    assert command({}).tolist() == [3]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n\n30\n",
        " 0.15D+01\t-2.\r\n 3e1",
        "1.5,-2,30",
        "1.5, -2\n30",
        "1.5;-2;30",
        "[1]  1.5 -2.0\n[3] 30.0",
    ],
)
def test_residuals_are_all_the_numbers(text):
    assert residuals(text) == [1.5, -2, 30]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (" \n", "empty"),
        ("1\nstep 2\n", "line 2, 'step' is not a number"),
        ("1.0-2.0", "not a number"),
        ("1\u202f234.5", "not a number"),
        ("1 ... 2", "not a number"),
        ("1 **** 2", "Widen"),
        ("1,5\n2,5", "one number or several"),
        ("1;-2,5e-03", "one number or several"),
        ("1,234.5", "one number or several"),
        ("1.234,5", "one number or several"),
        ("1.0,\n2.0,\n", "field is empty"),
        ("1.0,,2.0", "field is empty"),
    ],
)
def test_anything_else_among_residuals_is_refused(text, word):
    with pytest.raises(ValueError, match=word):
        residuals(text)


def test_a_pattern_gives_a_residual_for_every_match():
    assert residuals("step 1\nr = 2 r = 3\nr = 4\n", r"r = (\S+)") == [2, 3, 4]
    with pytest.raises(ValueError, match="no line matches"):
        residuals("1 2", r"r = (\S+)")


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from([" ", "\n", ", ", ";"]))
def test_residuals_keep_every_digit(values, separator):
    assert residuals(separator.join(map(repr, values))) == values


def test_a_long_line_of_residuals_is_read_whole():
    assert residuals(" ".join(map(str, range(20_000)))) == list(range(20_000))


@pytest.mark.parametrize(
    "field", ["{flow rate}", "{k/m:.2f}", "{a: .3f}", "{a: >8}", "{a!r}", "{Δp (Pa)}", "{{k/m}}"]
)
def test_a_template_fills_what_an_argument_fills(field):
    point = {"flow rate": 1.5, "k/m": 2.5, "a": 3.5, "Δp (Pa)": 4.5}
    assert fill_template(field, point, ()) == field.format(**point)


@pytest.mark.parametrize("text", ["{ a }", "{a: 10}", "{a: 1, b: 2}", "{print a}", "{{x y}}", "{}"])
def test_other_braces_in_a_template_are_text(text):
    assert fill_template(text + "{a}", {"a": 1}, ()) == text + "1"


@pytest.mark.parametrize("text", ["{k/m: 10}", "{k/m:.3y}"])
def test_a_doubtful_field_in_a_template_is_refused(text):
    with pytest.raises(ValueError, match=r"a field or text|does not fit"):
        fill_template(text, {"k/m": 1.0}, ())


def test_a_variable_that_is_off_takes_its_arguments_and_lines_along(tmp_path):
    script = 'echo "$@" | cat - in > "$0"/seen; echo 0'
    plain = Command(
        ["sh", "-c", script, tmp_path, "--C={C}", "-k", "{k}", "C={C:.1f}", "{C}"],
        templates={"in": "k {k}\r\nC {C} {k}\r\n{{C}}\n{flow rate}"},
    )
    command = plain._with_optional(["C", "flow rate"])
    command({"k": 1})
    assert (tmp_path / "seen").read_bytes() == b"-k 1\nk 1\r\n{C}\n"
    command({"k": 1, "C": 2, "flow rate": 3})
    assert (tmp_path / "seen").read_bytes() == b"--C=2 -k 1 C=2.0 2\nk 1\r\nC 2 1\r\n{C}\n3"
    assert command._unused(["k", "flow rate", "z"]) == ["z"]
    for strict, point in [(plain, {"k": 1}), (command, {"C": 1})]:
        with pytest.raises(ValueError, match="not a variable"):
            strict(point)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["fit", "--C", "{C}", "data"], "'--C={C}'"),
        (["fit", "--C", "{C}"], "'--C={C}'"),
        (["awk", "-v", "C={C}", "-f", "fit"], "'-vC={C}'"),
        (["fit", "{C}", "{k}"], "shift"),
        (["{C}"], "shift"),
        (["fit", "--both={k},{C}"], "would not get 'k'"),
    ],
)
def test_leaving_out_an_argument_must_not_change_the_others(words, remedy):
    with pytest.raises(ValueError, match=re.escape(remedy)):
        Command(words)._with_optional(["C"])


def test_a_misspelt_field_gets_a_warning():
    command = Command([sys.executable, "-c", "print(1)"], templates={"in": "{flow rat}"})
    with pytest.warns(UserWarning, match="has the field {flow rate}"):
        minimize(command, {"flow rate": (0, 1)}, max_evals=1)
