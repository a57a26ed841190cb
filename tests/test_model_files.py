import json
import pickle

import pandas as pd
import pytest

from helpers import DATA, dependent_data, random_vine
from vineda import JointModel, PairCopula, Vine
from vineda._models.storage import MODEL_FILE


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
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
    ],
)
def test_damage_is_named(tmp_path, damage, cause):
    path = tmp_path / "vine.json"
    Vine([[(0, 1, PairCopula("normal", 0.5))]]).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=cause):
        Vine.load(path)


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
