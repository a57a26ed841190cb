"""The functions that optimise in one call."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from vineda._evaluation.backends import is_foreign
from vineda._evaluation.command import Command
from vineda._evaluation.evaluator import check_failure_settings, evaluate_all, open_evaluator
from vineda._evaluation.objective import Objective, Workers
from vineda._problem.constraints import Functions
from vineda._problem.domain import SearchBounds
from vineda._run.checkpoint import CHECKPOINT_FILE
from vineda._run.dispatcher import Dispatcher
from vineda._run.optimizer import Optimizer
from vineda._run.result import Result
from vineda._search.methods import EDA
from vineda._storage.documents import FilePath, as_path
from vineda._storage.journal import JournaledFile
from vineda._support import bars, checks
from vineda._support.checks import Array, Seed

P = ParamSpec("P")


def minimize(
    fun: Callable[..., Any],
    bounds: SearchBounds | None = None,
    *,
    init_bounds: SearchBounds | None = None,
    method: str | EDA = "auto",
    seed: Seed = None,
    max_evals: int | None = None,
    target: float | None = None,
    vectorized: bool = False,
    workers: Workers = 1,
    x0: Any = None,
    args: tuple[Any, ...] = (),
    callback: Callable[[Result], object] | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
    integrality: ArrayLike | None = None,
    constraints: Any = None,
    checkpoint: FilePath | None = None,
    same_problem: bool = False,
    noisy: bool | None = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    on_error: str = "raise",
    evaluated: Any = None,
    log: FilePath | None = None,
    batch: int | None = None,
    limits: Mapping[str, Any] | None = None,
    ftol: float | None = None,
) -> Result:
    """Find the lowest value of a function, without derivatives.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number, or a dict with ``"value"`` and any other outputs. NaN
        counts as the worst value.
    bounds : pairs of (low, high), scipy.optimize.Bounds or dict, optional
        Hard limits: ``fun`` is never called outside. None or infinity leaves a side open. A dict
        gives each variable a name and a `Real`, `Integer`, `Choice` or pair. ``fun`` and the
        constraints then get a dict, and ``result.params`` holds the best.
    init_bounds : pairs of (low, high), or a dict of some, optional
        Where the search starts. By default ``bounds``, or a box around ``x0``.
    method : {"auto", "auto-1", "auto-2", "umda", "gceda", "cveda", "dveda", "rveda"} or EDA
    seed : int or numpy.random.Generator, optional
    max_evals : int, optional
        Never exceeded. With no limit on evaluations, generations or time, the run ends when it
        stops improving.
    target : float, optional
        Stop after the generation that reaches this value.
    vectorized : bool
        ``fun`` takes an (n, d) array, or a dict of columns, and returns n values.
    workers : int, map-like callable, concurrent.futures.Executor or distributed.Client
        Evaluate in this many processes, or −1 for one per core. The result is the same.
    x0 : array_like, shape (d,) or (n, d), or one or more dicts, optional
        Points to evaluate first. They also tell the default each variable's scale.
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
        SciPy's. Feasible points rank first, but ``fun`` is called at infeasible ones too,
        unless the constraint has ``keep_feasible=True``. It may return NaN there. The other
        constraint functions run in one task with ``fun``.
    checkpoint : path, optional
        Saved after each generation. The same call resumes from it, after a check that ``fun`` and
        the constraints still give a few stored values.
    same_problem : bool
        Resume without that check.
    noisy : bool, optional
        Whether ``fun`` can give different values at one point. By default ``"auto"`` finds out,
        and the other methods assume that it cannot.
    asynchronous : bool
        Give each free worker a new point at once. The run then depends on timing, and each
        batch of results counts as a generation.
    timeout : float, optional
        Seconds after which an evaluation is ended, with every process that it started.
    on_error : {"raise", "skip"}
        With "skip", an exception, a timeout or a dead worker costs one point, which ranks last.
    evaluated : path of a CSV file, table or Result, optional
        Earlier results, with a column for each variable and one named ``value``. They cost no
        budget, count for the best point, and steer the search.
    log : path, optional
        A CSV file that gets a row as each evaluation ends. A later run adds to it.
    batch : int, optional
        Evaluate just this many points in each round, such as one for each worker. The run stays
        repeatable, and each round counts as a generation.
    limits : dict, optional
        A pair (low, high) for outputs of ``fun``, by name. None leaves a side open.
    ftol : float, optional
        Relative gains below this do not matter, as with a coarse solver. The run ends when only
        such gains are left, even with budget to spare.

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
    return optimize("min", **locals())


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
    return optimize("max", **bound.arguments)


def check_keywords(function: str, options: Iterable[str]) -> None:
    """For a function that passes its other keywords on, as those of `minimize`."""
    for name in set(options) - inspect.signature(minimize).parameters.keys():
        raise TypeError(f"{function} has no keyword {name!r}; it takes those of minimize")


def optimize(
    sense: str,
    fun: Callable[..., Any],
    *,
    args: object = (),
    vectorized: bool = False,
    workers: Workers = 1,
    callback: Callable[[Result], object] | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    on_error: str = "raise",
    batch: int | None = None,
    kind: type[Optimizer] = Optimizer,
    **settings: Any,
) -> Result:
    """`minimize` or `maximize`. The ``settings`` are those of `Optimizer`."""
    checks.function("fun", fun)
    if callback is not None:
        checks.function("callback", callback)
    flags = dict(vectorized=vectorized, progress=progress, asynchronous=asynchronous)
    for name, value in flags.items():
        checks.flag(name, value)
    check_failure_settings(timeout, on_error)
    if batch is not None:
        batch = checks.integer("batch", batch, 1)
        if asynchronous:
            raise ValueError(
                "batch is for rounds, and asynchronous=True has none; drop one of them"
            )
    file = None
    if checkpoint is not None:
        file = JournaledFile(as_path("checkpoint", checkpoint), CHECKPOINT_FILE)
    is_guarded = timeout or on_error == "skip"
    guard = partial(_guarded, workers, timeout, on_error) if is_guarded else None
    with ExitStack() as stack:
        stack.enter_context(file.held() if file else nullcontext())
        optimizer = kind(sense=sense, _is_driven=True, _file=file, _guard=guard, **settings)
        if asynchronous and optimizer._state.local_search:
            raise ValueError("local_search works on whole generations; drop asynchronous=True")
        variables, extra = optimizer._variables, args if isinstance(args, tuple) else (args,)
        domain, decode = (
            optimizer._state.setup.domain,
            variables.values if variables.names else None,
        )
        if isinstance(fun, Command) and variables.names:
            fun = fun._with_optional(variables.names[k] for k, _, _ in variables.conditions)
            for name in fun._unused(variables.names):
                warnings.warn(f"no argument or template has the field {{{name}}}", stacklevel=3)
        parts = domain.reader, domain.constraints.functions, on_error == "skip"
        objective = Objective(fun, extra, vectorized, decode, *parts)
        singly = asynchronous or bool(file or optimizer._log)
        evaluator = stack.enter_context(
            open_evaluator(
                objective, workers, timeout=timeout, on_error=on_error, one_by_one=singly
            )
        )
        dispatcher = Dispatcher(optimizer, evaluator)
        if saved := optimizer._file:
            saved.verify(partial(evaluate_all, evaluator))
        with _partial_result(optimizer), saved.in_use() if saved else nullcontext():
            if saved and not optimizer.stop:
                saved.upgrade()
            step = dispatcher.arrivals if asynchronous else partial(dispatcher.generation, batch)
            _loop(optimizer, step, callback, progress)
            dispatcher.conclude()
            if saved:
                saved.tidy()
            return optimizer.result


def _guarded(
    workers: Workers, timeout: float | None, on_error: str, functions: Functions, points: Array
) -> list[list[Array] | None]:
    """Calls the constraint functions alone, under the run's rules for failures."""
    objective = Objective(len, (), False, constraints=functions)
    workers = workers if is_foreign(workers) else 1
    with open_evaluator(objective, workers, timeout=timeout, on_error=on_error) as evaluator:
        found = evaluate_all(evaluator, points)
    # Functions that cannot travel to a worker have not run.
    return [
        None
        if k in found.errors
        else found.outputs[k].constraints
        if k in found.outputs
        else functions(x)
        for k, x in enumerate(points)
    ]


def _loop(
    optimizer: Optimizer,
    step: Callable[[], None],
    callback: Callable[[Result], object] | None,
    progress: bool,
) -> None:
    state, archive = optimizer._state, optimizer._state.archive
    with bars.bar(progress, state.setup.limits.max_evals, "evals", archive.nfev) as advance:
        while not optimizer.stop:
            step()
            if progress:
                advance(archive.nfev, f"best {state.setup.sign * state.answer.values[0]:.6g}")
            if (
                callback
                and not optimizer._is_confirming
                and _asks_to_stop(callback, optimizer.result)
            ):
                optimizer._stop = optimizer.stop or "callback"


@contextmanager
def _partial_result(optimizer: Optimizer) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if optimizer._state.archive.count:
            optimizer._stop = "error"
            with suppress(Exception):
                error.partial_result = optimizer.result  # type: ignore[attr-defined]
                error.add_note("The best point so far is in this error's partial_result.")
        raise


def _asks_to_stop(callback: Callable[[Result], object], result: Result) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
