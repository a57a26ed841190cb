"""Non-dominated sorting, hypervolume and contributions in Rust, against moocore."""

import moocore
import numpy as np
import pytest

from vineda import _core
from vineda._archive import dominance

pytestmark = pytest.mark.parametrize("width", [2, 3, 4, 6])


def clouds(rng, width):
    """With ties and copies, scattered, and all on one front."""
    sphere = abs(rng.standard_normal((40, width)))
    yield rng.integers(5, size=(60, width)) / 4
    yield 1.2 * rng.random((80, width))
    yield sphere / np.linalg.norm(sphere, axis=1, keepdims=True)


def volume(points):
    return moocore.hypervolume(points, ref=1.1) if len(points) else 0.0


def alone(front):
    return np.array([volume(front) - volume(np.delete(front, k, 0)) for k in range(len(front))])


def test_sorting(rng, width):
    for points in clouds(rng, width):
        ranks = moocore.pareto_rank(points)
        assert np.array_equal(_core.pareto_ranks(points), ranks - ranks.min())
        expected = np.unique(moocore.filter_dominated(points), axis=0)
        assert np.array_equal(points[_core.non_dominated(points, 0)], expected)
        settled = moocore.filter_dominated(points[:30])
        both = np.vstack([settled, points[30:]])
        assert np.array_equal(both[_core.non_dominated(both, len(settled))], expected)


def test_volumes_and_gains(rng, width):
    reference = [1.1] * width
    for points in clouds(rng, width):
        old, new = points[:20], points[20:40]
        assert _core.hypervolume(points, reference) == pytest.approx(volume(points), abs=1e-12)
        each = [volume(np.vstack([old, one])) - volume(old) for one in new]
        assert _core.hypervolume_gains(old, new, reference, False, None) == pytest.approx(
            each, abs=1e-12
        )
        turns = np.diff([volume(points[:k]) for k in range(20, 41)])
        assert _core.hypervolume_gains(old, new, reference, True, None) == pytest.approx(
            turns, abs=1e-12
        )


def test_contributions(rng, width):
    for points in clouds(rng, width):
        front = moocore.filter_dominated(points)
        exact = _core.hypervolume_contributions(front, [1.1] * width, None)
        assert exact == pytest.approx(alone(front), abs=1e-12)
        assert (_core.hypervolume_contributions(front, [1.1] * width, 3) >= exact - 1e-12).all()


def test_thinning_removes_the_least_contributor_in_turn(rng, width):
    front = list(clouds(rng, width))[-1][:20]
    left, ends, expected = list(range(20)), front.argmin(axis=0), []
    for _ in range(10):
        expected.append(left.pop((alone(front[left]) + 9 * np.isin(left, ends)).argmin()))
    assert _core.thinning_order(front, [1.1] * width, 10, None).tolist() == expected


def test_the_order_of_rows(width):
    values = np.array([[0, np.nan], [0, 0], [3, 3], [1, 2], [0, 0], [2, 1], [-np.inf, 0]])
    values = np.column_stack([values, np.zeros((7, width - 2))])
    order = dominance.pareto_order(values, np.array([0, 2, 0, 0, 1, 0, 0.0]), 7).tolist()
    assert (sorted(order[:2]), order[2:]) == ([3, 5], [2, 4, 1, 0, 6])


def test_bad_arrays_are_refused(width):
    assert _core.hypervolume(np.empty((0, width)), [1.0] * width) == 0
    with pytest.raises(ValueError, match="NaN"):
        _core.pareto_ranks(np.full((3, width), np.nan))
    with pytest.raises(ValueError, match="one value per objective"):
        _core.hypervolume(np.zeros((3, width)), [1.0])
    with pytest.raises(ValueError, match="1e300"):
        _core.thinning_order(np.full((3, width), np.inf), [1.0] * width, 1, None)
