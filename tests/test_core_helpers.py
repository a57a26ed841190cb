"""The core's sorting, moments and finite differences, against NumPy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vineda
from vineda import _core
from vineda._support import arrays

REALS, SCALE = np.array([0, 2, 3], np.intp), np.array([1.0, 0.5, 4.0])
FRAME = REALS, SCALE, np.array([[-9.0, -1.0, -9.0], [9.0, 1.0, 9.0]])
ORIGIN = np.array([0.5, 7.0, 0.25, -1.0])


@pytest.mark.parametrize("n", [0, 1, 2, 79, 80, 1000, 9000])
def test_the_order_is_numpys_stable_one(n):
    rng = np.random.default_rng(n)
    plain = rng.standard_normal(n)
    odd = rng.choice([np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1e308, -1e308], n)
    mixed = np.where(rng.random(n) < 0.1, odd, plain)
    close = 1e5 + 1e-11 * rng.integers(9, size=n)
    for values in (plain, plain.round(1), np.exp(30 * plain), odd, mixed, close, mixed[::-2]):
        assert_array_equal(_core.rising_order(values), values.argsort(kind="stable"))


def test_moments():
    x = np.random.default_rng(0).normal(3, [1, 1e-100, 1e100, 0], (30, 4))
    mean, sd = _core.normal_moments(x)
    assert_allclose(mean, x.mean(axis=0), rtol=1e-13)
    assert_allclose(sd, x.std(axis=0, ddof=1), rtol=1e-13)


def test_moved_points_keep_the_limits_and_the_other_variables():
    steps = np.asfortranarray([[1.0, 1.0, 1.0], [-20.0, 9.0, 0.0]])
    expected = [[1.5, 7.0, 0.75, 3.0], [-9.0, 7.0, 1.0, -1.0]]
    assert_array_equal(_core.moved_points(FRAME, ORIGIN, steps), expected)


def quadratic(points):
    return np.column_stack([(points**2).sum(axis=1), points @ [1.0, 2.0, 3.0, 4.0]])


def quotients(multiples, missing=()):
    steps = np.array([[0.1, 0, 0], [0.1, 0.2, 0], [0, -0.1, 0.3]])
    multiples = np.tile(multiples, (3, 1))
    points = np.tile(ORIGIN, (multiples.size, 1))
    points[:, REALS] += (multiples[:, :, None] * steps[:, None]).reshape(-1, 3) * SCALE
    outputs = quadratic(points)
    outputs[list(missing)] = np.nan
    level = quadratic(ORIGIN[None])[0]
    return steps, _core.difference_quotients(FRAME, ORIGIN, level, (multiples, points, outputs))


@pytest.mark.parametrize("second", [-1.0, 2.0])
def test_two_points_per_step_are_exact_on_a_quadratic(second):
    steps, (taken, rises, bends, _) = quotients([1.0, second])
    gradients = np.column_stack([2 * ORIGIN[REALS], [1.0, 3.0, 4.0]]) * SCALE[:, None]
    assert_allclose(np.linalg.solve(taken, rises), gradients, rtol=1e-11)
    assert_allclose(bends, 2 * ((steps * SCALE) ** 2).sum(axis=1), rtol=1e-11)


def test_a_point_without_a_value_counts_as_not_taken():
    _, (taken, rises, _, effects) = quotients([1.0])
    _, (one_sided, its_rises, bends, _) = quotients([1.0, -1.0], missing=[1, 4, 5])
    assert_array_equal(effects, abs(rises[:, 0]))
    assert_array_equal(one_sided[0], taken[0])
    assert_array_equal(its_rises[0], rises[0])
    assert not one_sided[2].any()
    assert not its_rises[2].any()
    assert np.isnan(bends).tolist() == [True, False, True]


def test_steps_are_capped_and_grown():
    steps, sizes = np.array([[4.0, 1.0], [1e-20, 0.0], [1e-3, 0.0]]), np.array([10.0, 0.1])
    _core.resize_steps(steps, sizes, True, 1e-9)
    assert_allclose(steps, [[0.04, 0.01], [1e-8, 0.0], [1e-3, 0.0]], rtol=1e-14)


def test_equations_are_scaled_by_their_largest_coefficient():
    matrix, right = np.array([[2.0, -8.0], [0.0, 0.0]]), np.array([[4.0], [3.0]])
    assert not _core.equilibrate(matrix, right)
    assert np.hstack([matrix, right]).tolist() == [[0.25, -1.0, 0.5], [0.0, 0.0, 0.0]]
    assert _core.equilibrate(matrix[:1], right[:1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: _core.moved_points(FRAME, ORIGIN[:3], np.ones((1, 3))),
        lambda: _core.moved_points(FRAME, ORIGIN, np.ones((1, 4))),
        lambda: _core.moved_points((-REALS, *FRAME[1:]), ORIGIN, np.ones((1, 3))),
        lambda: _core.difference_quotients(FRAME, ORIGIN, SCALE, [np.ones((2, 1))] * 3),
        lambda: _core.resize_steps(np.ones((2, 2)), SCALE, True, 1.0),
        lambda: _core.resize_steps(np.broadcast_to(SCALE, (2, 3)), np.ones(3), True, 1.0),
        lambda: _core.equilibrate(np.ones((2, 2)), np.ones((3, 1))),
        lambda: _core.normal_moments(np.ones((0, 2))),
    ],
)
def test_arrays_that_do_not_fit_are_refused(call):
    with pytest.raises((ValueError, TypeError)):
        call()


@pytest.mark.parametrize("cells", [[], [True], [False], [[True, False], [True, True]]])
def test_the_stand_ins_for_all_and_any(cells):
    mask = np.array(cells, bool).T
    assert (arrays.every(mask), arrays.some(mask)) == (mask.all(), mask.any())


def test_a_vectorised_function_may_reuse_its_array():
    out = np.empty(40)

    def run(fun):
        options = {"method": vineda.UMDA(40), "max_generations": 5, "vectorized": True, "seed": 0}
        return vineda.minimize(fun, [(-5, 5)] * 3, **options).evaluations["value"]

    assert_array_equal(run(lambda x: (x * x).sum(1, out=out)), run(lambda x: (x * x).sum(1)))
