import contextlib
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import DATA, dependent_data, random_vine
from vineda import JointModel, KernelMargins, PairCopula, Vine
from vineda._models.storage import MODEL_FILE

# What the release that wrote each sample computed.
RECORDED = {
    "v1_kernel_vine": [-2.671912378276648, -17.25898814490455],
    "v1_normal_normal": [-3.4889669499249214, -25.62970235451693],
    "v2_smooth_vine": [-4.506861031249449, -9.151655080040642],
}


@pytest.fixture
def models(rng):
    x = pd.DataFrame(dependent_data(rng, 50, 3), columns=["α", "b", 'c"'])
    joint = JointModel.fit(x, bounds=[(None, 1e3)] * 3), JointModel.fit(x, "normal", "normal")
    return [
        *joint,
        joint[1].copula,
        random_vine(rng, 5),
        Vine([], 2),
        PairCopula("student", 0.1, 3),
        PairCopula("tawn", (2, 1, 0.5), rotation=90),
        PairCopula("frank", -0.0),
    ]


def test_models_save_and_pickle_exactly(models, tmp_path):
    for model in models:
        model.save(tmp_path / "model.json")
        for copy in (type(model).load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
            assert copy == model
            assert str(copy) == str(model)
            assert (copy.sample(50, seed=0) == model.sample(50, seed=0)).all()


@pytest.mark.parametrize("name", ["kernel_vine", "normal_normal"])
def test_version_1_still_opens(name, tmp_path):
    sample = DATA / f"model_v1_{name}.json"
    model = JointModel.load(sample)
    assert model.names == ("a", "b", "c")
    model.save(tmp_path / "again.json")
    assert (
        json.loads((tmp_path / "again.json").read_text())["content"]
        == json.loads(sample.read_text())["content"]
    )


@pytest.mark.parametrize(("name", "densities"), RECORDED.items())
def test_saved_samples_give_the_densities_that_they_gave(name, densities):
    model = JointModel.load(DATA / f"model_{name}.json")
    assert model.logpdf([[1, 3, 4], [0, 2, 9]]) == pytest.approx(densities, abs=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_reformatted_file_opens(models, tmp_path, encoding):
    path = tmp_path / "model.json"
    models[0].save(path)
    text = json.dumps(json.loads(path.read_text()), indent=2, ensure_ascii=False)
    path.write_text(text, encoding, newline="\r\n")
    assert JointModel.load(path) == models[0]


def whole_as_integer(text):
    return int(float(text)) if float(text).is_integer() else float(text)


@pytest.mark.parametrize("numbers", [{"parse_int": float}, {"parse_float": whole_as_integer}])
def test_a_file_opens_whichever_way_a_tool_writes_whole_numbers(models, tmp_path, numbers):
    samples = [(JointModel.load(path), path) for path in sorted(DATA.glob("model_v*.json"))]
    for k, model in enumerate(models):
        model.save(tmp_path / f"{k}.json")
        samples.append((model, tmp_path / f"{k}.json"))
    for model, path in samples:
        (tmp_path / "again.json").write_text(json.dumps(json.loads(path.read_text(), **numbers)))
        assert type(model).load(tmp_path / "again.json") == model


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-20], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[1]", "not a vineda-model"),
        (lambda text: text.replace("0.5", "0.6"), "edited"),
        (lambda text: text.replace("0.5", "NaN"), "edited"),
        (lambda text: text.replace('"version": 2', '"version": 4'), "newer"),
    ],
)
def test_damage_is_named(tmp_path, damage, cause):
    path = tmp_path / "vine.json"
    Vine([[(0, 1, PairCopula("normal", 0.5))]]).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=cause):
        Vine.load(path)


def test_a_small_file_cannot_ask_for_huge_tables(tmp_path, monkeypatch):
    x = [[float(k)] for k in range(20_000)]
    content = {"kind": "KernelMargins", "x": x, "bandwidth": [1e-9], "bounds": [[None, None]]}
    MODEL_FILE.write(tmp_path / "margins.json", content)
    monkeypatch.setattr("os.sysconf", lambda name: 4096, raising=False)  # 16 MB of memory
    with pytest.raises(ValueError, match="wider bandwidth"):
        KernelMargins.load(tmp_path / "margins.json")


def test_huge_invalid_and_mistaken_files_are_refused(tmp_path):
    path = tmp_path / "vine.json"
    with path.open("wb") as file:
        file.truncate(1 << 28)
    with pytest.raises(ValueError, match="too large"):
        Vine.load(path)
    MODEL_FILE.write(path, {"kind": "Vine", "names": None, "order": [0, 10**12], "trees": []})
    with pytest.raises(ValueError, match="valid Vine"):
        Vine.load(path)
    with pytest.raises(ValueError, match=r"use Vine\.load"):
        JointModel.load(path)


ODD_VALUES = [None, True, "", "grid", "Vine", "smooth", [], {}, [[]], [0.5, 2.0], {"kind": 1}]
ODD_VALUES += [
    0,
    1,
    -1,
    2,
    90,
    10**12,
    10**400,
    0.0,
    0.5,
    3.0,
    700.0,
    5e-324,
    1e300,
    -1e300,
    1.7e308,
]


def damaged(value, data):
    """``value`` with one part replaced, dropped or repeated."""
    if not (value and isinstance(value, list | dict)) or data.draw(st.integers(0, 11)) == 11:
        return data.draw(st.sampled_from(ODD_VALUES))
    key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    changed, action = value.copy(), data.draw(st.integers(0, 19))
    if action == 19:
        del changed[key]
    elif action == 18 and isinstance(value, list):
        changed.append(value[key])
    else:
        changed[key] = damaged(value[key], data)
    return changed


@pytest.mark.parametrize("sample", sorted(DATA.glob("model_v*.json")), ids=lambda path: path.stem)
@settings(max_examples=2 * settings.default.max_examples)
@given(data=st.data())
def test_content_with_a_valid_checksum_loads_or_is_refused(sample, tmp_path, data):
    content = MODEL_FILE.read(sample)[1]
    key = data.draw(st.sampled_from(sorted(content.keys() - {"kind"})))
    MODEL_FILE.write(tmp_path / "model.json", content | {key: damaged(content[key], data)})
    model = None
    with contextlib.suppress(ValueError):
        model = JointModel.load(tmp_path / "model.json")
    if model is not None:
        drawn = model.sample(3, seed=0)
        assert np.isfinite(drawn).all()
        assert not np.isnan(model.logpdf(drawn.clip(-1e300, 1e300))).any()
        assert str(model)


def test_a_tilde_is_home_only_if_it_names_one(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    model = PairCopula("clayton", 2)
    for path, place in [("~/a.json", "home/a.json"), ("~draft.json", "~draft.json")]:
        model.save(path)
        assert PairCopula.load(tmp_path / place) == model
