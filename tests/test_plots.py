import itertools
import types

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


@pytest.mark.parametrize(("tree", "is_given"), [(1, False), (2, True), (4, False)])
def test_a_trees_labels_do_not_cover_each_other(rng, ax, tree, is_given):
    names = [f"a rather long name {k}" for k in range(12)]
    vine = vineda.Vine(random_vine(rng, 12).trees, names=names)
    drawn = plots.vine_tree(vine, tree, ax=ax if is_given else None)
    drawn.figure.draw_without_rendering()
    frames = [text.get_bbox_patch().get_window_extent() for text in drawn.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(frames, 2))
    assert all(drawn.figure.bbox.contains(*corner) for f in frames for corner in f.corners())
    plt.close(drawn.figure)


def test_tables_with_gaps_and_labels_are_drawn(rng, ax):
    x = rng.normal(size=(80, 2)).cumsum(axis=1)
    x[::8, 0] = np.nan
    table = {"a": x[:, 0], "b": x[:, 1], "side": np.where(x[:, 1] > 0, "up", "down")}
    model = vineda.JointModel.fit(table, missing="pairwise")
    bars = plots.margin(model, table, "a", ax=ax).patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)
    grid = plots.pairs(model, table)
    data, drawn = (cell.collections[0].get_offsets() for cell in (grid[1, 0], grid[0, 1]))
    assert np.sort(data[:, 0].compressed()) == pytest.approx(np.sort(x[:, 0])[:70])
    assert not np.isin(drawn, x).any()
    assert np.corrcoef(drawn.T)[0, 1] > 0.4
    assert [text.get_text() for text in grid[2, 0].get_yticklabels()] == ["down", "up"]
    plt.close(grid[0, 0].figure)
    with pytest.raises(ValueError, match="variables must list 1 to 12"):
        plots.pairs(model, table, [])
    bare = vineda.JointModel(types.SimpleNamespace(ppf=np.asarray), model.copula)
    with pytest.raises(TypeError, match="need a logpdf method"):
        plots.margin(bare, np.ones((2, 3)))


def test_pairs_compares_counts_with_counts():
    table = {"n": np.random.default_rng(0).binomial(6, 0.5, 500)}
    (ax,) = plots.pairs(vineda.JointModel.fit(table), table).flat
    data, drawn = (patch.get_data().values for patch in ax.patches)
    plt.close(ax.figure)
    assert drawn == pytest.approx(data, abs=0.05)
