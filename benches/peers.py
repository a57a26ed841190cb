"""Other optimisers.

Those for noise return the point that they recommend. The rest restart until the budget is spent.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from task import Array, Task


def pycma_arguments(task: Task, **options: Any) -> tuple[Callable[[], Array], float, dict]:
    """Return starts in the middle 80% of the box, a step size of a fifth of it, and options."""
    rng = np.random.default_rng(task.seed)
    low, high = task.bounds.T
    width = high - low
    options |= {"bounds": [low, high], "maxfevals": task.budget, "seed": task.seed, "verbose": -9}
    if task.target is not None:
        options["ftarget"] = task.target
    if task.integrality is not None:
        options["integer_variables"] = np.flatnonzero(task.integrality).tolist()
    if np.ptp(width):
        options["CMA_stds"] = width / width.max()
    return lambda: rng.uniform(low + width / 10, high - width / 10), width.max() / 5, options


def pycma(task: Task, bipop: bool = False, **options: Any) -> None:
    """Run CMA-ES with restarts that double the population."""
    import cma

    # The diagonal mode warns of long steps thousands of times.
    with warnings.catch_warnings(action="ignore"):
        cma.fmin2(task.fun, *pycma_arguments(task, **options), restarts=9, bipop=bipop)


def pycma_lq(task: Task) -> None:
    """Run lq-CMA-ES, which has a linear or quadratic surrogate."""
    import cma

    cma.fmin_lq_surr2(task.fun, *pycma_arguments(task), restarts=9)


def pycma_noise(task: Task) -> Array:
    """Run CMA-ES with its noise handler, which averages up to 30 evaluations of a point.

    It may pass the budget by a generation.
    """
    import cma

    handler = cma.NoiseHandler(len(task.bounds), maxevals=[1, 1, 30], aggregate=np.mean)
    _, strategy = cma.fmin2(task.fun, *pycma_arguments(task), noise_handler=handler)
    return strategy.result.xfavorite


def cmaes_lra(task: Task) -> Array:
    """Run the cmaes package with learning-rate adaptation."""
    import cmaes

    start, step, _ = pycma_arguments(task)
    strategy = cmaes.CMA(start(), step, task.bounds, seed=task.seed, lr_adapt=True)
    for _ in range(task.budget // strategy.population_size):
        points = [strategy.ask() for _ in range(strategy.population_size)]
        strategy.tell([(x, task.fun(x)) for x in points])
        if strategy.should_stop():
            break
    return strategy.mean


def differential_evolution(task: Task) -> None:
    """Run SciPy's default differential evolution, again whenever its population collapses."""
    rng = np.random.default_rng(task.seed)
    while True:
        optimize.differential_evolution(
            task.fun, task.bounds, maxiter=task.budget, tol=0, polish=False, rng=rng
        )


def nelder_mead(task: Task) -> None:
    """Run Nelder-Mead from x0, and again from its answer for as long as that improves.

    Then start anew from x0, with each variable multiplied by a log-normal factor.
    """
    rng = np.random.default_rng(task.seed)
    start, value = task.x0, np.inf
    while True:
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda x: np.fmin(task.fun(x), np.inf),  # NaN is the worst value
                start,
                method="Nelder-Mead",
                options={"xatol": 1e-10, "fatol": 1e-12, "maxfev": 1000 * len(start)},
            )
        if found.fun < value * (1 - 1e-6):
            start, value = found.x, found.fun
        else:
            start, value = task.x0 * rng.lognormal(size=len(start)), np.inf


def slsqp(task: Task) -> None:
    """Run SLSQP with finite differences from uniform points of the box."""
    rng = np.random.default_rng(task.seed)
    while True:
        with warnings.catch_warnings(action="ignore"):
            optimize.minimize(
                task.fun,
                rng.uniform(*task.bounds.T),
                method="SLSQP",
                bounds=task.bounds,
                constraints=task.constraints,
                options={"ftol": 1e-9},
            )


PEERS: dict[str, Callable[[Task], Any]] = {
    "ipop": pycma,
    "bipop": partial(pycma, bipop=True),
    "diagonal": partial(pycma, CMA_diagonal=True),
    "lq": pycma_lq,
    "noise-handler": pycma_noise,
    "lr-adapt": cmaes_lra,
    "de": differential_evolution,
    "nelder-mead": nelder_mead,
    "slsqp": slsqp,
}
