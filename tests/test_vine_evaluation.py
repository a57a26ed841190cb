import os
import signal

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import random_copula, random_vine, run_script, start_script
from vineda import NormalCopula, PairCopula, Vine, _core, pseudo_observations

shapes = st.tuples(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from([None, 1, 2, 3]))


def moderate_sample(vine, rng):
    """Away from the corners, where pyvinecopulib trims its arguments."""
    return vine.inverse_rosenblatt(rng.uniform(0.02, 0.98, (40, vine.dim)))


@given(shapes)
def test_vines_convert_to_pyvinecopulib(simd_level, shape):
    rng = np.random.default_rng(shape[0])
    vine = random_vine(rng, *shape[1:])
    theirs, u = vine.to_pyvinecopulib(), moderate_sample(vine, rng)
    assert vine.logpdf(u) == pytest.approx(np.log(theirs.pdf(u)), abs=1e-8)
    assert vine.rosenblatt(u) == pytest.approx(theirs.rosenblatt(u), abs=1e-8)


@given(shapes)
def test_vines_convert_from_pyvinecopulib(shape):
    seed, dim, trees = shape
    rng = np.random.default_rng(seed)
    structure = pv.RVineStructure.sample(dim, seeds=[seed])
    structure.truncate(trees or dim)

    def bicop():
        return Vine([[(1, 0, random_copula(rng))]]).to_pyvinecopulib().get_pair_copula(0, 0)

    copulas = [[bicop() for _ in range(dim - 1 - t)] for t in range(structure.trunc_lvl)]
    theirs = pv.Vinecop.from_structure(structure, pair_copulas=copulas)
    vine = Vine.from_pyvinecopulib(theirs)
    u = moderate_sample(vine, rng)
    assert vine.logpdf(u) == pytest.approx(np.log(theirs.pdf(u)), abs=1e-8)


def test_conversion_of_products_and_of_what_the_other_lacks():
    for vine in (Vine([], 3), Vine([[(0, 1, PairCopula("product"))]])):
        assert Vine.from_pyvinecopulib(vine.to_pyvinecopulib()).logpdf([0.2] * vine.dim) == 0
    with pytest.raises(ValueError, match="pyvinecopulib refuses"):
        Vine([[(0, 1, PairCopula("student", 0.5, 1.2))]]).to_pyvinecopulib()
    mixed = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), var_types=["c", "d"])
    assert Vine.from_pyvinecopulib(mixed).discrete == (1,)


@given(shapes)
def test_inverse_rosenblatt_undoes_rosenblatt(simd_level, shape):
    rng = np.random.default_rng(shape[0])
    vine = random_vine(rng, *shape[1:])
    u = vine.sample(300, rng)
    assert vine.inverse_rosenblatt(vine.rosenblatt(u)) == pytest.approx(u, abs=1e-9)


def test_a_normal_vine_is_the_multivariate_normal(rng):
    correlation = np.corrcoef(rng.normal(size=(5, 8)))
    copula, u = NormalCopula(correlation), rng.random((30, 5))
    z = stats.norm.ppf(u)
    exact = stats.multivariate_normal(cov=correlation).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    assert copula.logpdf(u) == pytest.approx(exact, abs=1e-9)
    assert copula.to_vine().logpdf(u) == pytest.approx(exact, abs=1e-9)
    assert copula.to_vine().aic(u) == pytest.approx(2 * 10 - 2 * exact.sum())
    assert copula.to_vine().bic(u) == pytest.approx(np.log(30) * 10 - 2 * exact.sum())


@pytest.mark.parametrize("structure", ["c", "d", "r", None])
def test_conditional_samples_have_the_conditional_law(rng, structure):
    model = NormalCopula(np.corrcoef(rng.normal(size=(5, 9))))
    if structure:
        options = {"families": ["normal"], "truncation": None, "alpha": 1, "first": [3, 1]}
        model = Vine.fit(model.sample(500, rng), structure, **options)
    full = np.corrcoef(stats.norm.ppf(model.sample(200_000, rng)).T)
    u = model.sample(50_000, rng, given={1: 0.9, 3: 0.2})
    assert (u[:, [1, 3]] == [0.9, 0.2]).all()
    slopes = np.linalg.solve(full[np.ix_([1, 3], [1, 3])], full[[1, 3]])
    z = stats.norm.ppf(u)
    assert z.mean(axis=0) == pytest.approx(stats.norm.ppf([0.9, 0.2]) @ slopes, abs=0.03)
    assert np.cov(z.T) == pytest.approx(full - full[:, [1, 3]] @ slopes, abs=0.03)


def test_any_stretch_of_a_path_is_conditioned_on_exactly():
    c = PairCopula("clayton", 2)
    vine = Vine([[(0, 1, c), (1, 2, c), (2, 3, c)], [(0, 2, c), (1, 3, c)], [(0, 3, c)]])
    for known in ([2], [1, 2], [3, 2, 1], [0, 1, 2, 3]):
        u = vine.sample(3, seed=0, given=dict.fromkeys(known, 0.4))
        assert (u[:, known] == 0.4).all()
        first = Vine(vine.trees, order=sorted(vine.order, key=lambda k: k not in known))
        error = first.rosenblatt(u) - np.random.default_rng(0).random((3, 4))
        assert np.delete(error, known, axis=1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("pairs", "fault"),
    [
        ([[(0, 1), (1, 2), (2, 0)]], "cycle"),
        ([[(0, 1), (1, 2), (2, 3)], [(0, 3), (0, 2)]], "proximity"),
        ([[(0, 1), (1, 2), (2, 3)], [(0, 2)]], "needs 2 edges"),
        ([[(0, 1)], []], "only 1 tree"),
        ([[(0, 2)]], "from 0 to 1"),
    ],
)
def test_irregular_trees_are_refused(pairs, fault):
    with pytest.raises(ValueError, match=fault):
        Vine([[(i, j, PairCopula("product")) for i, j in tree] for tree in pairs])


def test_results_are_identical_at_any_thread_count(rng, threads):
    u, outcomes = pseudo_observations(random_vine(rng, 8).sample(9000, rng)), []
    for count in (1, 2, 5):
        threads(count)
        vine = Vine.fit(u, "r", truncation=None)
        outcomes.append((vine, vine.sample(5000, seed=1).tobytes(), vine.logpdf(u).tobytes()))
    assert outcomes[0] == outcomes[1] == outcomes[2]


def test_the_best_instruction_set_is_in_use():
    assert _core.simd_level() == _core.simd_levels()[0]
    assert _core.simd_levels()[-1] == "portable"


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_threads_work_in_a_forked_child(tmp_path):
    code = """
        import os, numpy as np, vineda
        vineda.set_num_threads(2)
        u = np.random.default_rng(0).random((20_000, 8))
        vine = vineda.Vine.fit(u, alpha=1)
        if os.fork() == 0:
            print(vineda.Vine.fit(u, alpha=1) == vine, flush=True)
            os._exit(0)
        os.wait()
    """
    assert run_script(code, tmp_path) == "True\n"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_long_call_releases_the_gil_and_answers_ctrl_c(tmp_path):
    # Only a call that has let go of the GIL lets the other thread speak, and it would run for
    # many minutes if it ignored the signal.
    code = """
        import threading, numpy as np, vineda
        u = np.random.default_rng(0).random((8000, 4000))
        fitter = vineda._core.VineFitter(u, "r", [0] * 4000, [("normal", None)], 0.1, False, False)
        threading.Timer(0.3, print, ["running"], {"flush": True}).start()
        try:
            fitter.grow()
        except KeyboardInterrupt:
            print("interrupted")
    """
    process = start_script(code, tmp_path)
    try:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[0] == "interrupted\n"
    finally:
        process.kill()
