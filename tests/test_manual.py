"""Runs every example: in docstrings, in the README, under docs/ and under examples/."""

import doctest
import importlib.metadata
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vineda
from vineda import experiments, parts, plots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [m.name for m in pkgutil.walk_packages(vineda.__path__, "vineda.")]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_docstrings():
    names = {"vineda": vineda, "np": np}
    outcomes = [
        doctest.testmod(importlib.import_module(name), globs=names, optionflags=FLAGS)
        for name in MODULES
    ]
    assert sum(outcome.attempted for outcome in outcomes) > 40
    assert not any(outcome.failed for outcome in outcomes)


@pages_with("python")
def test_python_examples(page):
    """A page is one script. A `text` block right after the code is what it prints."""
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    examples = re.findall(pattern, page.read_text("utf-8"), re.S | re.M)
    script = "\nprint('<next>')\n".join(code for code, _ in examples)
    done = subprocess.run([sys.executable, "-Xutf8", "-c", script], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    for (_, shown), printed in zip(examples, done.stdout.decode().split("<next>"), strict=True):
        assert not shown or doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


@pages_with("console")
def test_commands(page):
    Path("model.py").write_text("def loss(x):\n    return ((x - 1) ** 2).sum()\n")
    for command in re.findall(r"^\$ (.*)", "".join(blocks(page, "console")), re.M):
        done = subprocess.run([sys.executable, "-m", *shlex.split(command)], capture_output=True)
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("module", [vineda, parts, experiments, plots])
def test_the_reference_lists_every_export(module):
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in module.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_lennard_jones():
    result = runpy.run_path(ROOT / "examples/lennard_jones.py")["result"]
    assert result.fun == pytest.approx(-16.505384, abs=1e-6)


def test_ode_fit():
    names = runpy.run_path(ROOT / "examples/ode_fit.py")
    fit = names["fit"]
    assert fit.success
    assert (abs(fit.x - list(names["TRUE_RATES"].values())) < 3 * fit.stderr).all()
    assert (fit.stderr < 0.05 * fit.x).all()
    assert plt.imread("ode_fit.png").std() > 0


def test_the_long_description_has_no_relative_links():
    description = importlib.metadata.metadata("vineda").json["description"]
    assert "copula" in description
    assert not re.findall(r"\]\((?!https?:)", description)
