import matplotlib.pyplot as plt
import numpy as np
import pytest

import vineda
from helpers import random_vine, run_script
from vineda import experiments, plots


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close(figure)


@pytest.fixture(scope="module")
def results():
    algorithms = {"$a_{": vineda.UMDA(60), "_b": vineda.UMDA(6)}
    problem = experiments.Problem.benchmark("sphere", 2, max_evals=3000)
    return experiments.run(algorithms, problem, runs=5, workers=1)


@pytest.fixture(scope="module")
def states():
    states = []
    vineda.minimize(
        vineda.benchmarks.griewank,
        [(-9, 9)] * 2,
        method=vineda.UMDA(200, "kernel"),
        seed=0,
        max_generations=4,
        callback=states.append,
    )
    return states


def test_convergence_ends_at_the_median_run(results, ax):
    assert plots.convergence(results, ax=ax) is ax
    assert ax.lines[0].get_ydata()[-1] == np.median([r["fun"] for r in results.records()[:5]])
    assert (len(ax.collections), len(ax.get_legend().texts)) == (2, 2)


def test_a_few_long_runs_do_not_prolong_a_line(ax):
    problem = experiments.Problem.benchmark("sphere", 2)
    study = experiments.run(vineda.UMDA(60), problem, runs=25, workers=1)
    lengths = [record["nfev"] for record in study.records()]
    counts = plots.convergence(study, ax=ax).lines[0].get_xdata()
    assert (counts[0], counts[-1]) == (60, np.median(lengths))
    assert counts[-1] < max(lengths)


@pytest.mark.parametrize("optimum", [None, 0])
@pytest.mark.parametrize("penalty", [1e101, 1e300, np.finfo(float).max, np.inf])
def test_a_huge_penalty_is_left_out_of_a_line(ax, penalty, optimum):
    values = iter([penalty] * 20 + list(np.geomspace(1, 1e-9, 40)))
    result = vineda.minimize(
        lambda x: next(values), [(0, 1)], method=vineda.UMDA(20), max_evals=60, seed=0
    )
    line = plots.convergence(result, optimum=optimum, ax=ax).lines[0]
    assert line.get_ydata().tolist() == [np.inf, *result.history["fun"][1:]]
    assert ax.get_ylim()[1] < 1


def test_what_cannot_be_drawn_is_refused(results, states):
    with pytest.raises(ValueError, match="optimum must be"):
        plots.convergence(results, optimum=1e308)
    with pytest.raises(ValueError, match="x is empty"):
        plots.margin(states[-1].model, np.empty((0, 2)))


def test_run_lengths_end_at_the_success_rate(results, ax):
    assert plots.run_lengths(results, ax=ax) is ax
    assert [line.get_ydata()[-1] for line in ax.lines] == [
        row["successes"] / 5 for row in results.summary()
    ]


def test_boxes_show_each_generations_median(states, ax):
    assert plots.boxes(states, 1, ax=ax) is ax
    levels = {tuple(line.get_ydata()) for line in ax.lines}
    assert all((np.median(state.selected[:, 1]),) * 2 in levels for state in states)


def test_the_margin_is_a_density(states, ax):
    assert plots.margin(states[1].model, states[1].selected, 1, ax=ax) is ax
    x, density = ax.lines[0].get_data()
    assert density.sum() * (x[1] - x[0]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("tree", [1, 2, 4])
def test_a_tree_has_its_nodes_and_edges(rng, ax, tree):
    assert plots.vine_tree(random_vine(rng, 5), tree, ax=ax) is ax
    assert (len(ax.lines), len(ax.texts)) == (5 - tree, 2 * (5 - tree) + 1)


def test_models_without_trees(ax):
    assert len(plots.vine_tree(vineda.Vine([], 1), ax=ax).texts) == 1
    assert len(plots.vine_tree(vineda.NormalCopula(np.eye(3)), ax=ax).lines) == 2


def test_contours_lean_with_the_dependence(ax):
    assert plots.contours(vineda.PairCopula("gumbel", 3, rotation=90), ax=ax) is ax
    assert np.corrcoef(ax.collections[0].get_paths()[0].vertices.T)[0, 1] < -0.5


def test_extras_load_only_when_used(tmp_path):
    code = """
        import sys, vineda
        heavy = {"matplotlib", "dask", "distributed", "click", "tqdm", "pyvinecopulib", "scipy"}
        print(heavy & set(sys.modules))
        sys.modules.update(dict.fromkeys(heavy))
        from vineda import experiments, plots
        for use in (
            lambda: plots.contours(vineda.PairCopula("product")),
            lambda: experiments.run("umda", "sphere", client="tcp://127.0.0.1:1"),
            lambda: vineda.Vine([], 2).to_pyvinecopulib(),
        ):
            try:
                use()
            except ImportError as error:
                print(str(error).split('"')[1])
    """
    assert run_script(code, tmp_path).split() == ["set()", ".[plot]", ".[dask]", ".[pyvinecopulib]"]


def test_boxes_take_a_variables_name():
    states, space = [], {"a": (0, 1), "rate": vineda.Real(10, 1e3, log=True)}
    options = {"method": "umda", "max_generations": 2, "callback": states.append, "seed": 0}
    vineda.minimize(lambda p: p["rate"], space, **options)
    ax = plots.boxes(states, "rate")
    assert ax.get_ylabel() == "rate in the selection"
    assert ax.dataLim.ymin == min(state.selected[:, 1].min() for state in states)
