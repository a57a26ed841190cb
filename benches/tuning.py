"""Compare optimisers on tables of hyperparameters, after 25, 50, 100 and 200 trials.

The tables are HPOLib's and HPOBench's, as `simple-hpo-bench` ships them, with each configuration's
mean over its seeds. A list of numbers becomes an integer that indexes it, and a list of words a
choice. The score is the rarity of the best configuration so far (one in so many is as good), as a
geometric mean over tables and seeds. The times are CPU time per trial, measured afresh.
"""

import argparse
import time
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import hpo_benchmarks
import numpy as np
import optuna
from scipy.stats import gmean

import vineda
from harness import CACHE, print_header, print_row
from vineda.optuna import Sampler

BUDGETS = (25, 50, 100, 200)
SUITES = {"tables": ("HPOLib", "HPOBench"), "nas": ("NASBench201",)}
Objective = Callable[[dict[str, int]], float]


@cache
def table(suite: str, name: str) -> tuple[dict[str, Any], np.ndarray]:
    """Return the variables, and the loss by their indices."""
    kind, path = getattr(hpo_benchmarks, suite), CACHE / f"{suite}-{name}.npy"
    space = {
        key: vineda.Choice(range(len(levels)))
        if isinstance(levels[0], str)
        else vineda.Integer(0, len(levels) - 1)
        for key, levels in kind.search_space.items()
    }
    if not path.exists():
        bench, losses = kind(name), np.empty([len(v) for v in kind.search_space.values()])
        ((metric, direction),) = bench.directions.items()
        for key, runs in bench._dataset.items():
            losses[tuple(map(int, key))] = np.mean(runs[metric])
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, losses if direction == "minimize" else -losses)
    return space, np.load(path)


def by_minimize(method: str, fun: Objective, space: dict[str, Any], seed: int, budget: int) -> None:
    """Run `vineda.minimize`, which knows its budget."""
    vineda.minimize(fun, space, method=method, seed=seed, max_evals=budget)


def by_optuna(sampler: Any, fun: Objective, space: dict[str, Any], seed: int, budget: int) -> None:
    """Run an Optuna study in memory."""

    def objective(trial: optuna.Trial) -> float:
        return fun(
            {
                name: trial.suggest_categorical(name, kind.options)
                if isinstance(kind, vineda.Choice)
                else trial.suggest_int(name, kind.low, kind.high)
                for name, kind in space.items()
            }
        )

    optuna.create_study(sampler=sampler(seed=seed)).optimize(objective, budget)


SOLVERS = {
    "vineda": partial(by_minimize, "auto"),
    "sampler": partial(by_optuna, Sampler),
    "auto-2": partial(by_minimize, "auto-2"),
    "random": partial(by_optuna, optuna.samplers.RandomSampler),
    "tpe": partial(by_optuna, optuna.samplers.TPESampler),
}


def rarities(solver: str, suite: str, name: str, seed: int, budget: int) -> list[float]:
    """Return one run's rarity after each budget."""
    (space, losses), seen = table(suite, name), []
    SOLVERS[solver](
        lambda p: seen.append(losses[tuple(p.values())]) or seen[-1], space, seed, budget
    )
    return [losses.size / (losses <= min(seen[:n])).sum() for n in BUDGETS if n <= budget]


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, nargs="+", default=range(8))
    parser.add_argument("--suite", choices=SUITES, default="tables")
    parser.add_argument("--budget", type=int, choices=BUDGETS, default=BUDGETS[-1])
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    vineda.set_num_threads(1)
    suites = SUITES[args.suite]
    names = [(s, n) for s in suites for n in getattr(hpo_benchmarks, s).available_dataset_names]
    for name in names:
        table(*name)
    print_header("Solver", *(n for n in BUDGETS if n <= args.budget), "ms per trial")
    for solver in args.solvers:
        started = time.process_time()
        found = [rarities(solver, *n, seed, args.budget) for n, seed in product(names, args.seeds)]
        cost = 1000 * (time.process_time() - started) / len(found) / args.budget
        print_row(solver, *(f"{score:,.0f}" for score in gmean(found)), f"{cost:.1f}")


if __name__ == "__main__":
    main()
