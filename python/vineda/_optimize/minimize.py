"""The functions that optimise in one call."""

import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

from numpy.typing import ArrayLike

from vineda._evaluation.objective import Objective, Workers
from vineda._optimize.driver import Driver
from vineda._optimize.methods import EDA
from vineda._optimize.result import Result
from vineda._storage.documents import FilePath, as_path
from vineda._support import checks
from vineda._support.bounds import Bounds
from vineda._support.checks import Seed

P = ParamSpec("P")


def minimize(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    init_bounds: Bounds | None = None,
    method: str | EDA = "auto",
    seed: Seed = None,
    max_evals: int | None = None,
    target: float | None = None,
    vectorized: bool = False,
    workers: Workers = 1,
    x0: ArrayLike | None = None,
    args: tuple[Any, ...] = (),
    callback: Callable[[Result], object] | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
    integrality: ArrayLike | None = None,
    constraints: Any = None,
    checkpoint: FilePath | None = None,
) -> Result:
    """Find the lowest value of a function, without derivatives.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. NaN counts as the worst value.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        Hard limits: ``fun`` is never called outside. None or infinity leaves a side open.
    init_bounds : sequence of (low, high), optional
        Where the search starts. By default ``bounds``, or a box around ``x0``.
    method : {"auto", "umda", "gceda", "cveda", "dveda", "rveda"} or EDA
    seed : int or numpy.random.Generator, optional
    max_evals : int, optional
        Never exceeded. With no limit on evaluations, generations or time, the run ends when it
        stops improving.
    target : float, optional
        Stop after the generation that reaches this value.
    vectorized : bool
        ``fun`` takes an (n, d) array and returns n values.
    workers : int, map-like callable or concurrent.futures.Executor
        Evaluate in this many processes, or −1 for one per core. The result is the same.
    x0 : array_like, shape (d,) or (n, d), optional
        Points to evaluate first.
    args : tuple
    callback : callable, optional
        Gets the `Result` so far after each generation. Return True to stop.
    max_generations : int, optional
    max_time : float, optional
        In seconds, checked after each generation.
    progress : bool
        Show a progress bar.
    integrality : array_like of bool, shape (d,), optional
        Which variables are integers.
    constraints : LinearConstraint, NonlinearConstraint, dict or a list of them, optional
        SciPy's. Feasible points rank first, but ``fun`` is called at infeasible ones too.
    checkpoint : path, optional
        Saved after each generation. The same call resumes from it.

    Returns
    -------
    Result
        If an exception ends the run, it carries the result so far as ``partial_result``.

    Examples
    --------
    >>> result = vineda.minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5)] * 2, seed=0)
    >>> result.success, abs(result.x).round(6).tolist()
    (True, [1.0, 0.0])
    """
    return _optimize("min", **locals())


def _same_arguments(
    model: Callable[P, Result],
) -> Callable[[Callable[..., Result]], Callable[P, Result]]:
    """Shows ``model``'s signature to type checkers and to ``help``."""

    def decorate(function: Any) -> Any:
        function.__signature__ = inspect.signature(model)
        return function

    return decorate


@_same_arguments(minimize)
def maximize(*arguments: Any, **keywords: Any) -> Result:
    """Find the highest value of a function. The arguments are those of `minimize`.

    Examples
    --------
    >>> vineda.maximize(lambda x: 3 - x[0] ** 2, [(-5, 5)], target=2.999, seed=0).success
    True
    """
    bound = inspect.signature(minimize).bind(*arguments, **keywords)
    bound.apply_defaults()
    return _optimize("max", **bound.arguments)


def _optimize(
    sense: str,
    fun: Callable[..., Any],
    args: object,
    vectorized: bool,
    workers: Workers,
    callback: Callable[[Result], object] | None,
    progress: bool,
    checkpoint: FilePath | None,
    **settings: Any,
) -> Result:
    checks.function("fun", fun)
    if callback is not None:
        checks.function("callback", callback)
    extra = args if isinstance(args, tuple) else (args,)
    objective = Objective(fun, extra, checks.flag("vectorized", vectorized))
    driver, progress = Driver(sense=sense, **settings), checks.flag("progress", progress)
    if checkpoint is None:
        return driver.run(objective, workers, callback, progress, save=lambda: None)
    save = driver.resume(as_path("checkpoint", checkpoint), objective, settings["seed"])
    return driver.run(objective, workers, callback, progress, save)
