"""Results that come back late, in any order, changed, or never."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import vineda
from vineda import benchmarks

SCALES = np.geomspace(1, 100, 5)
BOX = [(-5, 5)] * 5


def ellipsoid(x):
    return ((SCALES * (x - 1)) ** 2).sum()


def cost(fun, pending, lost=0.0, box=BOX, seed=0, **options):
    """The points that are told or lost until the target is reached."""
    rng = np.random.default_rng(seed + 1)
    optimizer = vineda.Optimizer(box, seed=seed, **{"target": 1e-7, "max_evals": 40_000, **options})
    running, count = [optimizer.ask(1) for _ in range(pending)], 0
    while not optimizer.stop:
        point, count = running.pop(rng.integers(pending)), count + 1
        if rng.random() >= lost:
            optimizer.tell(point, [fun(point[0])])
        running.append(optimizer.ask(1))
    assert optimizer.stop == "target"
    return count


@pytest.mark.parametrize("pending", [4, 16, 64])
@pytest.mark.parametrize("method", ["auto", "auto-1"])
def test_the_descent_and_the_model_converge(method, pending):
    cost(ellipsoid, pending, 0.2, method=method, target=1e-7 if method == "auto" else 1e-2)


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x: benchmarks.rastrigin(x - 1), {"box": BOX[:3]}),
        (ellipsoid, {"integrality": [1, 1, 0, 1, 0]}),
        (ellipsoid, {"integrality": True}),
        (lambda x: x.sum() + 5, {"constraints": NonlinearConstraint(lambda x: x @ x, 5, 5)}),
        (lambda x: ellipsoid(x) + x.sum() * 1e12 % 1, {"noisy": True, "target": 3}),
    ],
    ids=["restarts", "mixed", "grid", "constraints", "noise"],
)
def test_every_other_phase_converges(fun, options):
    cost(fun, 16, 0.2, **options)


def test_sixteen_pending_points_cost_less_than_threefold():
    def fun(x):
        return ((np.geomspace(1, 1000, 10) * (x - 1)) ** 2).sum()

    box = [(-5, 5)] * 10
    late = [cost(fun, 16, box=box, seed=seed) for seed in range(7)]
    assert np.median(late) < 3 * cost(fun, 1, box=box)


def test_one_at_a_time_is_the_same_search_as_whole_generations():
    options = {"seed": 0, "max_evals": 400}
    whole = vineda.minimize(ellipsoid, BOX, method="auto-1", **options)
    optimizer = vineda.Optimizer(BOX, "auto-1", **options)
    while not optimizer.stop:
        point = optimizer.ask(1)
        optimizer.tell(point, [ellipsoid(point[0])])
    assert optimizer.result.fun == whole.fun


def test_a_large_batch_has_no_two_points_alike():
    optimizer = vineda.Optimizer(BOX, seed=0, noisy=False)
    for _ in range(8):
        points = optimizer.ask(64)
        assert len(np.unique(points, axis=0)) == 64
        optimizer.tell(points, benchmarks.rosenbrock(points))


def test_points_that_come_back_rounded():
    optimizer = vineda.Optimizer(BOX, seed=0, target=1e-4, max_evals=5000)
    while not optimizer.stop:
        points = optimizer.ask().round(5)
        optimizer.tell(points, [ellipsoid(point) for point in points])
    assert optimizer.stop == "target"
