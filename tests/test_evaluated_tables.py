"""Tables of evaluations, the log, and labelled points."""

import errno
import pickle
import subprocess
import sys
import warnings
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from vineda import Choice, Integer
from vineda._problem.domain import read_domain
from vineda._problem.evaluated import column_names, columns, log_rows, read_evaluated
from vineda._problem.results import Evaluated
from vineda._storage.log import Log

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


def domain(bounds, init_bounds=None, x0=None):
    return read_domain(bounds, init_bounds, x0, None, None)


PLAIN = domain([(-9, 9)] * 2).variables
PAIR = domain({"a": (-1e7, 1e7), "b": (-1e7, 1e7)}).variables
MIXED = domain({"t": (0, 9), "n": Integer(0, 9), "c": Choice(["é", None, "=b"])}).variables
ROWS = np.array([[1 / 3, 3, 2], [1.234, 0, 1], [5, 9, 0]]), np.array([0.1, NAN, NAN]), {1: "-no"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


def read(path, text=None, variables=PAIR):
    if text is not None:
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    numbers, values, *_ = read_evaluated("evaluated", path, variables)
    return np.column_stack([numbers, values]).tolist()


def assert_same(found, expected):
    assert_array_equal(found[0], expected[0])
    assert_array_equal(found[1], expected[1])
    assert found[2] == expected[2]


@pytest.mark.parametrize(
    "form",
    [
        dict,
        pd.DataFrame,
        pl.DataFrame,
        lambda table: pd.DataFrame(table).iloc[:, ::-1].assign(note="x"),
        lambda table: pd.DataFrame(table).to_dict("records"),
        lambda table: SimpleNamespace(evaluations=table),
    ],
)
def test_columns_read_back(form):
    table = columns(MIXED, Evaluated(*ROWS))
    assert table["n"].dtype == np.int64
    assert (table["c"], table["error"]) == (["=b", None, "é"], [None, "-no", None])
    assert_same(read_evaluated("evaluated", form(table), MIXED), ROWS)


@pytest.mark.parametrize("options", [[1, 2.5], [1, "a"], [(1, 2), (3,)], [{"a": 1}, {"b": 2}]])
@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
def test_tables_hold_options_of_any_type(options, form):
    variables, rows = domain({"c": Choice(options)}).variables, (np.eye(2)[:, 1:], np.ones(2), {})
    assert_same(
        read_evaluated("evaluated", form(columns(variables, Evaluated(*rows))), variables), rows
    )


def test_own_columns_give_way_to_variables():
    assert column_names(PLAIN) == ["x[0]", "x[1]", "value", "error"]
    assert column_names(domain({"value": (0, 1)}).variables) == ["value", "(value)", "error"]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,value\n1234.5,-2,0.25",
        "a,b,value\n１２３４．５,2-,0.25",
        'Runs, May\n\n B ,note,A,Value,,\n,,,,,\n−2,x,"1,234.5",0.25,,\n',
        "\ufeffsep=;\r\na;b;value\r\n1.234,5;-2;0,25\r\n",
        "a\tb\tvalue\r1 234,5\t(2)\t2,5E-01\r".encode("utf-16"),
        "Größe\na;b;value\n1'234.5;–2;0.25 €\n".encode("cp1252"),
    ],
)
def test_dialects(path, text):
    assert read(path, text) == [[1234.5, -2, 0.25]]


def test_other_numbers_settle_an_ambiguous_one(path):
    assert read(path, "a;b;value\n1.234;1,234;0,5\n") == [[1234, 1.234, 0.5]]
    assert read(path, 'a,b,value\n1.234,"1,234",0.5\n') == [[1.234, 1234, 0.5]]
    assert read(path, "a,b,value\n1.234,1,2\n") == [[1.234, 1, 2]]


def test_a_failure_among_formatted_values(path):
    assert_array_equal(
        read(path, "a;b;value\n1;2;−1.000,5\n1;2;NA\n"), [[1, 2, -1000.5], [1, 2, NAN]]
    )


def test_a_log_does_not_settle_an_ambiguous_number(path):
    path.write_text("a;b;value;error\n1;1.234;2;\n")
    with pytest.raises(ValueError, match=r"line 2, column 'b'.*decimals or thousands"):
        Log(path, column_names(PAIR))


@pytest.mark.parametrize("header", ["x[1],x[0]", "x1,x0", "X2,X1", "1,0"])
def test_labels_of_unnamed_variables(path, header):
    assert read(path, f"{header},value\n2,1,3\n", PLAIN) == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("text", "variables", "message"),
    [
        ("a;b;value\n1;1,234;2\n", PAIR, "line 2, column 'b'.*decimals or thousands"),
        ('a,b,value\n1,"1,234",2\n', PAIR, "decimals or thousands"),
        ("a;b;value\n1;1.234.567;2\n1;0.25;2\n", PAIR, "decimals or thousands"),
        ("a,b,value\n\n1,two,3\n", PAIR, "line 3, column 'b': 'two' is not a number"),
        ("a,b,value\n1,,3\n", PAIR, "line 2, column 'b'"),
        ("a,b,valeu\n1,2,3\n", PAIR, "no column 'value' .did you mean 'valeu'"),
        ("a,b,b,value\n", PAIR, "2 columns 'b'"),
        ("a,b,value\n1,5,2,3\n", PAIR, "line 2: 4 cells"),
        ('a,b,value,note\n1,2,3,"x\n4,5,6,\n', PAIR, "line 2: a quote"),
        ("x0,x1,x2,value\n", PLAIN, "there are 2 variables"),
        ("t,n,c,value\n1,3.0,é,1\n1,3.5,é,1\n", MIXED, "line 3, column 'n'.*not an integer"),
        (b"PK\3\4", PAIR, "save it as CSV"),
        ("", PAIR, "is empty"),
    ],
)
def test_errors_name_the_place(path, text, variables, message):
    with pytest.raises(ValueError, match=f"^evaluated .*{message}"):
        read(path, text, variables)


def test_failed_planned_and_outside_rows(path):
    path.write_text(
        "t,n,c,value,error\n10,1,,1,\n1,1,z,1,\n2,1,,,\n3,1,,#N/A,\n4,1,NONE,,hot\n5,1,=b,7,\n"
    )
    with pytest.warns(UserWarning, match="left out") as caught:
        found = read_evaluated("evaluated", path, MIXED)
    assert_same(found, ([[3, 1, 1], [4, 1, 1], [5, 1, 2]], [NAN, NAN, 7], {1: "hot"}))
    planned, outside = (str(warning.message) for warning in caught)
    assert "1 row(s) with no value and no error, first line 4" in planned
    assert "2 row(s) outside the bounds, first line 2" in outside


def test_options_as_a_spreadsheet_saves_them(path):
    variables = domain({"c": Choice([True, 3, 1 / 3])}).variables
    text = "c;value\nTRUE;1\n3,0;2\n0,333333333333333;3\n"
    assert read(path, text, variables) == [[0, 1], [1, 2], [2, 3]]


@pytest.mark.parametrize("start", [b"", b"value;error;c;x;Gr\xf6\xdfe\n"])
def test_any_option_reads_back_from_the_log(path, start):
    options = [None, "None", "", " ", 1, 1.0, "1", True, -1.234, "=a", "'=a", " a", "a", "A", "λ"]
    options += ['a,"b"\r\nc', (1, 2), abs, lambda: 0, lambda: 1, object(), object(), {"b", "a"}]
    variables, n = domain({"c": Choice(options), "x": (0, 1)}).variables, len(options)
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.arange(n), rng.random(n)]), rng.normal(size=n) * 1e-9, {}
    path.write_bytes(start)
    Log(path, column_names(variables)).add(log_rows(variables, Evaluated(*rows)))
    assert b"0x" not in path.read_bytes()
    assert_same(read_evaluated("evaluated", path, variables), rows)


def test_the_log_appears_with_its_first_row_and_stays_put(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    log = pickle.loads(pickle.dumps(Log(path.relative_to(path.parent), column_names(MIXED))))
    monkeypatch.chdir(path.parent.parent)
    log.add([])
    assert not path.exists()
    log.add(log_rows(MIXED, Evaluated(*ROWS[:2], {1: "too\n hot"})))
    assert path.read_bytes().decode() == (
        "t,n,c,value,error\r\n0.3333333333333333,3,'=b,0.1,\r\n1.234,0,None,,too hot\r\n"
        "5.0,9,é,nan,\r\n"
    )
    with pytest.raises(ValueError, match="other columns"):
        Log(path, column_names(PAIR))
    with pytest.raises(FileNotFoundError, match="absent"):
        Log(path.parent / "absent" / "log.csv", column_names(PAIR))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_goes_on_in_the_dialect_that_it_was_saved_in(path, encoding):
    log = Log(path, column_names(PAIR))
    log.add([[1.5, 2.0, 3.0, None]])
    path.write_bytes((saved := '"b";note;"a";value;error\n2;fine;1,5;3;').encode(encoding))
    log.add([[1.234, -0.5, 1e-9, None]])
    assert path.read_bytes().decode(encoding) == saved + "\n-0,5;;1,2340;1e-09;\n"
    assert read(path) == [[1.5, 2, 3], [1.234, -0.5, 1e-9]]


@pytest.mark.parametrize("header", ["a,b,value,error", "error,a,b,value"])
@pytest.mark.parametrize("zeros", [0, 9])
def test_a_cut_row_is_never_a_value(path, header, zeros):
    path.write_text(header + "\n")
    Log(path, column_names(PAIR)).add(
        [[1, 2, 3.25, None], [4, 5, None, "é, é"], [6, 7, 8.75, None]]
    )
    whole = path.read_bytes()
    for size in range(len(header), len(whole)):
        path.write_bytes(whole[:size] + bytes(zeros))
        with warnings.catch_warnings(action="ignore"):
            before = read(path)
            Log(path, column_names(PAIR)).add([[9, 9, 9.5, None]])
            assert_array_equal(read(path), [*before, [9, 9, 9.5]])
        assert_array_equal(before, [[1, 2, 3.25], [4, 5, NAN], [6, 7, 8.75]][: len(before)])


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_whole_rows(path):
    Log(path, ["a", "value", "error"]).add([[1, 2, None]])
    script = (
        "import resource, sys; from vineda._storage.log import Log\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))\n"
        "Log(sys.argv[1], ['a', 'value', 'error']).add([[1, 1 / 3, None]] * 9)"
    )
    said = subprocess.run([sys.executable, "-B", "-c", script, path], capture_output=True).stderr
    assert f"[Errno {errno.EFBIG}] cannot write the log" in said.decode()
    assert path.name in said.decode()
    assert path.read_bytes() == b"a,value,error\r\n1,2,\r\n"


def test_points_are_read_by_label():
    table = {"c": ["=b", None], "value": [0, 0], "n": [3, 4], "t": [0.5, 1.5]}
    frame, expected = pd.DataFrame(table), [[0.5, 3, 2], [1.5, 4, 1]]
    rows = [row for _, row in frame.iterrows()], list(frame.itertuples())
    for points in (table, frame, pl.DataFrame(table), frame.to_records(), *rows):
        assert MIXED.read("points", points).tolist() == expected
    for point in (rows[0][0], rows[1][0], {"c": np.array(["=b"]), "n": [3], "t": [0.5]}):
        assert MIXED.read("x0", point).tolist() == expected[:1]
    for points in (pd.DataFrame(expected), pl.DataFrame(np.array(expected))):
        assert MIXED.read("points", points).tolist() == expected
    with pytest.raises(ValueError, match="points lacks the variable 'n'"):
        MIXED.read("points", frame.drop(columns="n"))
    with pytest.raises(ValueError, match="unknown variable 'value'"):
        PAIR.read("points", {"a": 1, "b": 2, "value": 3})


def test_an_option_that_is_a_list_is_not_a_column():
    variables = domain({"c": Choice([[1, 2], [3]])}).variables
    assert variables.read("x0", {"c": [3]}).tolist() == [[1]]
    assert variables.read("x0", {"c": [[3], [1, 2]]}).tolist() == [[1], [0]]


def test_labels_without_names():
    frame = pd.DataFrame({"x[1]": [2], "value": [0], "x[0]": [1]})
    for points in (frame, frame.iloc[0], [frame.iloc[0]], pd.DataFrame({"z": [1], "y": [2]})):
        assert PLAIN.read("points", points).tolist() == [[1, 2]]
        assert domain([(-9, 9)] * 2, x0=points).x0.tolist() == [[1, 2]]


def test_boxes_are_read_by_label():
    bounds, box = {"a": (0, 9), "b": (0, 9)}, {"b": (3, 4), "a": (1, 2)}
    for given in (bounds, pd.Series(bounds)):
        for first in (pd.Series(box), namedtuple("Box", box)(**box)):
            found = domain(given, first, pd.Series({"b": 4, "a": 2}))
            assert (found.space.init_lower.tolist(), found.x0.tolist()) == ([1, 3], [[2, 4]])
    assert domain(pd.Series({"x[1]": (3, 4), "x[0]": (1, 2)})).variables.lower.tolist() == [1, 3]
