"""Several objectives in problem files, studies, plots and Optuna."""

import io
import json
from dataclasses import replace

import matplotlib.pyplot as plt
import moocore
import numpy as np
import optuna
import pandas as pd
import pytest
from click.testing import CliRunner

import vineda
from vineda import experiments, plots
from vineda._cli import main
from vineda.optuna import Sampler

TABLES = '[variables]\nn = { integer = [1, 5] }\n[objectives]\ncost = "min"\nlife = "max"\n'
PROGRAM = """command = ["awk", "BEGIN {{ print \\"c=\\" {n}, \\"l=\\" 9 - ({n} - 3) ^ 2 }}"]\n"""
OUTPUTS = "[outputs]\ncost = 'c=(\\S+)'\nlife = 'l=(\\S+)'\n"
FRONT = [[1, 5], [2, 8], [3, 9]]


def shell(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def goals(x):
    return x @ x, -(x - 1) @ (x - 1)


def test_a_problem_file(tmp_path):
    (path := tmp_path / "p.toml").write_text(PROGRAM + TABLES + OUTPUTS)
    found = json.loads(shell("run", path, "--json", "--plot", tmp_path / "front.png").stdout)
    assert (found["fun"], found["params"]) == (FRONT, [{"n": n} for n in (1, 2, 3)])
    assert plt.imread(tmp_path / "front.png").std() > 0
    assert shell("run", path).stdout.split()[-12:] == [
        "n",
        "cost",
        "life",
        "1",
        "1",
        "5",
        "2",
        "2",
        "8",
        "3",
        "3",
        "9",
    ]
    for text, message in (
        (PROGRAM + TABLES + OUTPUTS.replace("life", "live"), "not under [outputs]"),
        ('sense = "max"\n' + PROGRAM + TABLES + OUTPUTS, "sense is for one objective"),
        ("target = 0\n" + PROGRAM + TABLES + OUTPUTS, "target is for one objective"),
    ):
        path.write_text(text)
        assert message in shell("run", path).output


def test_a_campaign(tmp_path):
    (path := tmp_path / "p.toml").write_text(TABLES)
    table = pd.read_csv(io.StringIO(shell("ask", path, "-n", 5).stdout))
    assert list(table) == ["n", "cost", "life"]
    table.assign(cost=table.n, life=9 - (table.n - 3) ** 2).to_csv(
        tmp_path / "day.csv", index=False
    )
    assert json.loads(shell("tell", path, tmp_path / "day.csv", "--json").stdout)["fun"] == FRONT


def test_a_campaign_sees_a_change_in_any_objective(tmp_path):
    (path := tmp_path / "p.toml").write_text(TABLES)

    def tell(rows):
        (sheet := tmp_path / "day.csv").write_text("n,cost,life\n" + rows)
        return shell("tell", path, sheet, "--json")

    tell("1,1,5\n2,2,\n")
    filled = tell("1,1,5\n2,2,8\n")
    assert (json.loads(filled.stdout)["fun"], "Warning" in filled.stderr) == (FRONT[:2], False)
    assert "Took 0 new" in tell("1,1,5\n2,2,8\n").stderr
    assert "had the value 1, 5 and now has 1, 4" in tell("1,1,4\n2,2,8\n").stderr


def test_a_study_compares_by_hypervolume(tmp_path):
    told = {}

    def at_random(fun, bounds, max_evals, seed):
        rng, told[seed] = np.random.default_rng(seed), []
        while True:
            x = rng.uniform(*np.transpose(bounds))
            told[seed].append(np.multiply(goals(x), [1, -1]))
            assert np.array_equal(fun(x), told[seed][-1])

    problem = experiments.FrontProblem(
        goals, [(-3, 3)] * 2, objectives=["min", "max"], reference=[2, -2], max_evals=40
    )
    algorithms = {"auto": "auto", "random": experiments.External(at_random)}
    options = dict(runs=2, workers=1, path=tmp_path / "study.sqlite")
    results = experiments.run(algorithms, {"p": problem}, **options)
    curves = pd.DataFrame(results.curves())
    for row in results.records():
        if row["algorithm"] == "auto":
            columns = problem.solve(seed=row["seed"]).evaluations
            told[row["seed"]] = np.column_stack([columns["f[0]"], -columns["f[1]"]])
        found = told[row["seed"]]
        assert row["fun"] == pytest.approx(moocore.hypervolume(found, ref=2))
        own = curves[(curves.algorithm == row["algorithm"]) & (curves.run == row["run"])]
        assert list(own.fun) == pytest.approx(
            [moocore.hypervolume(found[:n], ref=2) for n in own.nfev]
        )
    assert results.ranks()[0]["algorithm"] == "auto"
    assert len(experiments.run(algorithms, {"p": problem}, **options).records()) == 4
    for changed in (dict(reference=[3, -3]), dict(fun=lambda x: (x @ x, x[0]))):
        for name, method in algorithms.items():
            with pytest.raises(ValueError, match="other settings"):
                experiments.run({name: method}, {"p": replace(problem, **changed)}, **options)
    with pytest.raises(ValueError, match="reference must hold 2"):
        replace(problem, reference=[1, 2, 3])


@pytest.mark.parametrize("width", [2, 3, 5])
def test_plots(width):
    opt = vineda.ParetoOptimizer([(0, 9)], objectives=["min"] + ["max"] * (width - 1))
    with pytest.raises(ValueError, match="no point"):
        plots.front(opt.result)
    opt.tell([[1], [2], [3]], [[k] * width for k in (1, 2, 5)])
    ax = plots.front(opt.result)
    if width > 3:
        assert [list(line.get_ydata()[:2]) for line in ax.lines] == [[0, 1], [0.25, 0.75], [1, 0]]
    else:
        assert ax.collections[0].get_offsets().tolist() == [[1, 1], [2, 2], [5, 5]]
    plt.close("all")


def test_optuna_takes_several_directions():
    def objective(trial):
        x = np.array([trial.suggest_float(name, -5, 5) for name in "ab"])
        if trial.number % 10 == 9:
            raise optuna.TrialPruned
        return goals(x)

    study = optuna.create_study(sampler=Sampler(seed=0), directions=["minimize", "maximize"])
    study.optimize(objective, 60)
    found = np.multiply([trial.values for trial in study.best_trials], [1, -1])
    # The true front has the hypervolume 10 / 3.
    assert moocore.hypervolume(found, ref=2) > 0.93 * 10 / 3
