"""`scipy_method`, called as SciPy's own methods are."""

import numpy as np
import pytest
from scipy import optimize

import vineda


def solve(x0=(1, 1), options=(), **arguments):
    options = {"seed": 0, "maxfev": 600, **dict(options)}
    return optimize.minimize(
        lambda x: x @ x, x0, method=vineda.scipy_method, options=options, **arguments
    )


@pytest.mark.parametrize("bounds", [[(1, 5)] * 2, [(1, None)], optimize.Bounds(1, 5)])
def test_a_start_outside_the_bounds_is_clipped(bounds):
    with pytest.warns(optimize.OptimizeWarning, match="bounds"):
        assert solve([7, -7], bounds=bounds).x == pytest.approx([1, 1], abs=1e-3)


def test_scipys_spellings_of_options():
    with pytest.warns(optimize.OptimizeWarning, match="xatol, adaptive") as caught:
        result = solve(options={"xatol": 1, "adaptive": True, "disp": 0, "maxiter": np.inf})
    assert caught[0].filename == __file__
    assert result.x.tolist() == solve(options={"maxiter": None}).x.tolist()


def test_a_constraints_type_has_any_case():
    result = solve(constraints={"type": "INEQ", "fun": lambda x, low: x[0] - low, "args": [0.5]})
    assert result.x == pytest.approx([0.5, 0], abs=0.02)


@pytest.mark.filterwarnings("ignore:Initial guess")
def test_basinhopping_can_use_it():
    local = {"method": vineda.scipy_method, "bounds": [(-1, 1)] * 2, "options": {"seed": 0}}
    result = optimize.basinhopping(
        lambda x: ((x - 2) ** 2).sum(), [0, 0], 2, stepsize=3, minimizer_kwargs=local, seed=0
    )
    assert result.x == pytest.approx([1, 1])
