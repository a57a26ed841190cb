"""The adapter for `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._run.minimize import minimize
from vineda._run.result import Result
from vineda._support import checks
from vineda._support.bounds import read_bounds
from vineda._support.checks import Array

OUR_NAMES = {"maxfev": "max_evals", "maxiter": "max_generations", "disp": "progress", "rng": "seed"}
# SciPy's status when a callback has stopped the run.
STOPPED = 99
SHARED_FIELDS = ("x", "fun", "nfev", "nit", "success", "message", "population")


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Any:
    """Pass this as ``method`` to `scipy.optimize.minimize`.

    Its ``options`` are the arguments of `vineda.minimize`, or SciPy's ``maxfev``, ``maxiter``
    and ``disp``. Others get an `OptimizeWarning`, as does an ``x0`` that has to be moved into the
    bounds. Derivatives and ``tol`` are not used.

    Examples
    --------
    >>> from scipy import optimize
    >>> result = optimize.minimize(
    ...     optimize.rosen, [0, 0], method=vineda.scipy_method, options={"seed": 0, "target": 1e-12}
    ... )
    >>> result.x.round(3).tolist()
    [1.0, 1.0]
    """
    for name in ("jac", "hess", "hessp", "tol"):
        if options.pop(name, None) is not None:
            warnings.warn(f"vineda does not use {name}", RuntimeWarning, stacklevel=3)
    settings = _settings(options)
    start = _clipped(x0, settings)
    adapted = None if callback is None else _adapted(callback)
    result = minimize(fun, x0=start, callback=adapted, **settings)
    answer = _converted(result)
    answer.update(status=int(not result.success), model=result.model, history=result.history)
    if result.stop == "callback":
        answer.update(status=STOPPED, success=False)
    return answer


def _warn(message: str) -> None:
    from scipy.optimize import OptimizeWarning

    warnings.warn(message, OptimizeWarning, stacklevel=5)


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    known = inspect.signature(minimize).parameters.keys() | OUR_NAMES.keys()
    if unknown := [name for name in options if name not in known]:
        _warn(f"Unknown solver options: {', '.join(unknown)}")
    settings = {name: value for name, value in options.items() if name in known - OUR_NAMES.keys()}
    for theirs, ours in OUR_NAMES.items():
        value = options.get(theirs)
        # To SciPy, disp is any truth value, and None or infinity is no limit.
        if value is not None and not (isinstance(value, float) and value == math.inf):
            settings[ours] = bool(value) if theirs == "disp" else value
    constraints = settings.get("constraints")
    if constraints is not None:
        is_one = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable)
        listed = [constraints] if is_one else constraints
        settings["constraints"] = [_lower_case(constraint) for constraint in listed]
    return settings


def _lower_case(constraint: Any) -> Any:
    if isinstance(constraint, Mapping) and isinstance(constraint.get("type"), str):
        return {**constraint, "type": constraint["type"].lower()}
    return constraint


def _clipped(x0: ArrayLike, settings: dict[str, Any]) -> Array:
    """`basinhopping` steps outside the bounds, and counts on the method to come back."""
    start, bounds = checks.finite("x0", x0), settings.get("bounds")
    if bounds is None:
        return start
    dim = np.atleast_1d(start).shape[-1]
    if not hasattr(bounds, "lb"):
        bounds = checks.items("bounds", bounds, "(low, high) pairs")
        bounds = settings["bounds"] = bounds * dim if len(bounds) == 1 else bounds
    inside: Array = start.clip(*read_bounds("bounds", bounds, dim))
    if (inside != start).any():
        _warn("Initial guess is not within the specified bounds")
    return inside


def _converted(result: Result) -> Any:
    from scipy.optimize import OptimizeResult

    return OptimizeResult(**{name: getattr(result, name) for name in SHARED_FIELDS})


def _adapted(callback: Callable[..., object]) -> Callable[[Result], object]:
    """SciPy's callbacks take the point, unless they name their argument intermediate_result."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=_converted(result))
    return lambda result: callback(result.x.copy())
