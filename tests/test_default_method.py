"""What the parts of the default are for. Effort is counted in evaluations, never in time."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.stats import ortho_group

import vineda
from helpers import DATA, Recorded
from vineda import benchmarks, parts
from vineda.experiments import Problem


def auto(**changes):
    settings = {"model": parts.Memory(), "restarts": parts.Restarts(), "stopping": (), **changes}
    return vineda.EDA(selection=parts.Truncation(0.5), **settings)


def quadratic(hessian, optimum):
    return lambda x: np.einsum("ni,ij,nj->n", x - optimum, hessian, x - optimum)


def solve(fun, dim, method="auto-1", seed=0, **options):
    options = {"target": 1e-8, "vectorized": True, **options}
    return vineda.minimize(fun, [(-5, 5)] * dim, method=method, seed=seed, **options)


def test_auto_is_a_choice_of_public_parts():
    page = (DATA.parents[1] / "docs/choosing.md").read_text("utf-8")
    exec(page.split("```python")[1].split("```")[0], names := {})
    for pair in (("auto", names["auto"]), ("auto-1", auto())):
        ours, built = (solve(benchmarks.rastrigin, 3, m, max_evals=1000) for m in pair)
        assert np.array_equal(ours.history, built.history)


def test_a_quadratic_takes_about_one_gradient_per_variable(rng):
    rotation = ortho_group.rvs(12, random_state=rng)
    fun = quadratic(rotation * np.logspace(0, 6, 12) @ rotation.T, 1.0)
    assert solve(fun, 12, "auto", max_evals=3 * 12**2 + 100).success


def test_the_model_is_there_in_every_phase():
    def check(state):
        assert np.isfinite(state.model.sample(2, seed=0)).all()

    options = {"target": None, "max_evals": 1500, "callback": check}
    assert solve(benchmarks.rastrigin, 3, "auto", **options).nit > 50
    assert solve(benchmarks.rastrigin, 3, "auto", integrality=[1, 0, 0], **options).nit > 50


def test_the_tree_alone_finds_shuffled_pairs(rng):
    order, pair = rng.permutation(16), np.eye(2) + 1e6 * np.outer([0.6, 0.8], [0.6, 0.8])
    fun = quadratic(np.kron(np.eye(8), pair)[np.ix_(order, order)], rng.uniform(-4, 4, 16))
    result = solve(fun, 16, auto(model=parts.Memory(full_up_to=1)), max_evals=12_000)
    strongest = np.argsort(abs(result.model.copula.correlation), axis=1)[:, -2]
    assert result.success
    assert np.array_equal(order[strongest] // 2, order // 2)


def test_many_variables_on_their_bounds(rng):
    optimum = rng.uniform(-8, 8, 250)
    fun, inside = quadratic(np.diag(np.geomspace(1, 100, 250)), optimum), optimum.clip(-5, 5)
    assert solve(fun, 250, "auto", target=fun(inside[None])[0] + 1e-6, max_evals=5000).success


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 10, 40])
def test_the_sphere_takes_evaluations_in_proportion_to_its_variables(dim):
    evals = [solve(lambda x: benchmarks.sphere(x - 1), dim, seed=seed).nfev for seed in range(5)]
    assert np.median(evals) < 150 * (dim + 1)


@pytest.mark.parametrize(("dim", "population"), [(5, 64), (10, 200), (20, 100)])
@pytest.mark.parametrize("centre", [1, 7])
def test_large_populations_converge_inside_and_on_the_bounds(dim, population, centre):
    method = auto(population=population, restarts=None, probe_bounds=False)
    target = dim * max(centre - 5, 0) ** 2 + 1e-5
    result = solve(quadratic(np.eye(dim), centre), dim, method, target=target, max_generations=80)
    assert result.success


def test_the_model_learns_the_inverse_hessian(rng):
    rotation = ortho_group.rvs(6, random_state=rng)
    hessian = rotation * np.logspace(0, 6, 6) @ rotation.T
    result = solve(quadratic(hessian, 1.0), 6, max_evals=4000, target=1e-12)
    root = result.model.margins.sd[:, None] * np.linalg.cholesky(result.model.copula.correlation)
    assert result.success
    assert np.linalg.cond(root.T @ hessian @ root) < 20


def test_the_tree_pays_on_shuffled_pairs(rng):
    order, pair = rng.permutation(40), np.eye(2) + 1e6 * np.outer([0.6, 0.8], [0.6, 0.8])
    fun = quadratic(np.kron(np.eye(20), pair)[np.ix_(order, order)], rng.uniform(-4, 4, 40))
    with_tree, without = solve(fun, 40), solve(fun, 40, auto(model=parts.Memory(tree=False)))
    assert with_tree.success
    assert 1.5 * with_tree.nfev < without.nfev
    strongest = np.argsort(abs(with_tree.model.copula.correlation), axis=1)[:, -2]
    assert np.array_equal(order[strongest] // 2, order // 2)


def test_redraws_solve_separable_ripples(rng):
    optimum = rng.uniform(-4, 4, 20)

    def ripples(x):
        return benchmarks.rastrigin(x - optimum)

    plain = auto(restarts=parts.Restarts(redraw=False))
    assert solve(ripples, 20, "auto", max_evals=30_000).success
    assert not solve(ripples, 20, plain, max_evals=30_000).success


def test_growing_populations_solve_rotated_ripples(rng):
    rotation = ortho_group.rvs(8, random_state=rng)

    def ripples(x):
        return benchmarks.rastrigin((x - 1) @ rotation)

    assert solve(ripples, 8, max_evals=300_000).success
    assert not solve(ripples, 8, auto(restarts=None), max_evals=10_000).success


def test_the_model_is_that_of_the_winning_search():
    result = solve(benchmarks.rastrigin, 4, "auto", target=None, max_evals=20_000)
    assert np.allclose(result.model.margins.mean, result.x, atol=1e-3)


def test_a_distant_optimum_is_reached_without_bounds():
    result = vineda.minimize(lambda x: benchmarks.sphere(x - 1e6), x0=np.zeros(5), seed=0)
    assert result.success
    assert np.allclose(result.x, 1e6, rtol=1e-12, atol=0)


@pytest.mark.parametrize("dim", [2, 4])
@pytest.mark.parametrize("method", ["auto", "auto-1"])
def test_the_optimum_on_a_curved_equality(dim, method):
    on_sphere = NonlinearConstraint(lambda x: x @ x, dim, dim)
    result = solve(lambda x: x.sum(axis=1), dim, method, constraints=on_sphere, target=1e-6 - dim)
    assert result.success
    assert result.x @ result.x == pytest.approx(dim, abs=1e-6)


def test_only_ranks_steer_a_search():
    plain, warped = Recorded(benchmarks.rosenbrock), Recorded(lambda x: plain.fun(x) ** 0.3 - 7)
    for fun in (plain, warped):
        solve(fun, 5, target=None, max_generations=60, vectorized=False)
    assert np.array_equal(plain.points, warped.points)


@pytest.mark.parametrize("seed", range(3, 9))
def test_searches_towards_a_sharp_peak_are_not_given_up(seed):
    result = Problem.benchmark("summation_cancellation").solve(seed=seed)
    assert (result.success, result.nfev < 20_000) == (True, True)


@pytest.mark.parametrize("asymmetric", [False, True])
@pytest.mark.parametrize("name", ["sphere", "griewank", "ackley", "summation_cancellation"])
def test_the_papers_problems_need_no_tuning(name, asymmetric):
    problem = Problem.benchmark(name, asymmetric=asymmetric)
    assert all(problem.solve(seed=seed).success for seed in range(3))
