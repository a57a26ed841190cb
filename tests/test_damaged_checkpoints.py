"""A checkpoint with a valid checksum and a wrong state goes on, or gets an error that names it."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import DATA, PHASES, Recorded, shifted
from vineda import minimize
from vineda._run.checkpoint import CHECKPOINT_FILE
from vineda._storage import codec

BOX = [(-5, 5)] * 3
ODD = [None, -1, 0, 10**6, 10**30, 1e308, {"$float": "nan"}, "", "x", [], {}, [[]], True]
ARRAY_CHANGES = [
    lambda a: a[:-1],
    lambda a: a[..., :-1],
    lambda a: a.ravel(),
    lambda a: a + 100,
    lambda a: a + np.inf,
    lambda a: np.zeros(a.shape, int),
]
# Arithmetic on a forged state may overflow.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def sample(phase):
    return json.loads((DATA / f"checkpoint_v2_{phase}.json").read_text())["content"]


@cache
def sample_of_today(phase):
    with TemporaryDirectory() as folder:
        path = Path(folder, "run.json")
        minimize(shifted, BOX, seed=0, checkpoint=path, max_generations=9, **PHASES[phase])
        return path.read_text()


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def resumed(content, phase, path, fun=shifted, version=2):
    replace(CHECKPOINT_FILE, version=version).write(path, content)
    path.with_suffix(".json.journal").unlink(missing_ok=True)
    calls = iter(range(3))
    options = {"max_evals": 600, "callback": lambda _: next(calls) == 2, **PHASES[phase]}
    return minimize(fun, BOX, seed=0, checkpoint=path, **options)


def sample_at(version, phase):
    return sample(phase) if version == 2 else json.loads(sample_of_today(phase))["content"]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("phase", PHASES)
def test_an_unchanged_sample_goes_on(version, phase, tmp_path):
    assert resumed(sample_at(version, phase), phase, tmp_path / "run.json", version=version).stop


# A changed version of the cache starts the search anew.
@pytest.mark.filterwarnings("ignore:checkpoint .* is from another release")
@pytest.mark.parametrize("version", [2, 3])
@given(phase=st.sampled_from(list(PHASES)), random=st.randoms(use_true_random=True))
def test_any_changed_value(version, phase, random, tmp_path):
    content, fun = sample_at(version, phase), Recorded(shifted)
    node, key = random.choice(list(places(content)))
    if isinstance(node[key], dict) and "$array" in node[key]:
        node[key] = codec.encode(random.choice(ARRAY_CHANGES)(codec.decode(node[key], {})), {})
    else:
        node[key] = random.choice(ODD)
    try:
        result = resumed(content, phase, tmp_path / "run.json", fun, version)
    except ValueError as error:
        result = str(error)
    assert "run.json" in result if isinstance(result, str) else result.stop
    assert all(x.shape == (3,) and (abs(x) <= 5).all() for x in fun.calls)


@pytest.mark.parametrize(
    ("field", "value"), [("size", 0), ("stride", 0), ("parents", np.full(3, 9))]
)
def test_damage_that_shows_only_later(field, value, tmp_path):
    content = sample("tree")
    for node, key in places(content["state"]):
        if key == 0 and node[0] == field:
            node[1] = codec.encode(value, {})
    with pytest.raises(ValueError, match=r"run\.json cannot be resumed"):
        resumed(content, "tree", tmp_path / "run.json")


@pytest.mark.parametrize("place", ["fun", "callback"])
def test_a_users_error_is_not_blamed_on_the_file(place, tmp_path):
    path = shutil.copy(DATA / "checkpoint_v2_mixed.json", tmp_path)
    call = {"fun": shifted, "bounds": BOX, "seed": 0, **PHASES["mixed"], place: lambda _: {}["own"]}
    with pytest.raises(KeyError, match="own"):
        minimize(**call, checkpoint=path, same_problem=True)


def test_wrong_lines_of_a_journal_are_left_out(tmp_path):
    lines = ["[1, [9, 9, 9], 0, null]", "[1, [0, 0], 0, null]", "[1e999, [0, 0, 0], 0, null]"]
    options = {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "run.json"}
    fun = Recorded(shifted)
    minimize(fun, max_generations=1, **options)
    (tmp_path / "run.json.journal").write_text("\n".join([*lines, "[" * 10**5, "\0", "[2, [0"]))
    result = minimize(fun, max_generations=6, **options)
    assert result.fun == minimize(shifted, BOX, seed=0, max_generations=6).fun
    assert (abs(fun.points) <= 5).all()
