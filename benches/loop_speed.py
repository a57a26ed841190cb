"""The CPU time of the loop on one thread, as a ratio to a peer that takes turns with it.

The default runs beside the C++ BIPOP-CMA-ES of modcma on BBOB functions in 10 variables. Both call
ioh from Python, and its time counts. There is no target, so restarts count too. UMDA(100) runs on
a vectorised sphere, beside four lines of NumPy. Figures are medians over seeds.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time
from collections.abc import Callable
from functools import partial

import ioh
import numpy as np
from modcma import c_maes

import vineda

DIM, EVALUATIONS, GENERATIONS = 10, 20_000, 100
FUNCTIONS = [1, 8, 10, 15, 21]
BOX = [(-5.0, 5.0)] * DIM

# Takes a seed, and returns the number of evaluations or generations that it has run.
Work = Callable[[int], int]


def default(function: int, seed: int) -> int:
    problem = ioh.get_problem(function, 1, DIM)
    # A target out of reach makes the run spend its budget.
    vineda.minimize(problem, BOX, seed=seed, max_evals=EVALUATIONS, target=-1e300)
    return problem.state.evaluations


def bipop(function: int, seed: int) -> int:
    problem, modules = ioh.get_problem(function, 1, DIM), c_maes.parameters.Modules()
    modules.restart_strategy = c_maes.options.RestartStrategy.BIPOP
    c_maes.utils.set_seed(seed)
    lower, upper = np.transpose(BOX)
    settings = c_maes.parameters.Settings(
        DIM, modules, budget=EVALUATIONS, sigma0=2.0, lb=lower, ub=upper
    )
    c_maes.ModularCMAES(c_maes.Parameters(settings)).run(problem)
    return problem.state.evaluations


def sphere(x: np.ndarray) -> np.ndarray:
    return (x * x).sum(axis=1)


def umda(seed: int) -> int:
    return vineda.minimize(
        sphere,
        init_bounds=BOX,
        method=vineda.UMDA(100),
        seed=seed,
        max_generations=GENERATIONS,
        vectorized=True,
    ).nit


def plain_numpy(seed: int) -> int:
    rng = np.random.default_rng(seed)
    x = rng.uniform(-5, 5, (100, DIM))
    for _ in range(GENERATIONS):
        values = sphere(x)
        best = x[values.argsort()[:30]]
        mean, sd = best.mean(axis=0), best.std(axis=0, ddof=1)
        x = mean + sd * rng.standard_normal((100, DIM))
    return GENERATIONS


def microseconds(work: Work, seed: int) -> float:
    start = time.process_time()
    count = work(seed)
    return 1e6 * (time.process_time() - start) / count


def compare(name: str, ours: Work, theirs: Work, seeds: int) -> None:
    ours(0), theirs(0)  # Imports are not the solver's time.
    times = np.array([[microseconds(w, s + 1) for w in (ours, theirs)] for s in range(seeds)])
    own, other = np.median(times, axis=0)
    ratio = np.median(times[:, 0] / times[:, 1])
    print(f"| {name} | {own:.1f} | {other:.1f} | {ratio:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--functions", type=int, nargs="*", default=FUNCTIONS)
    parser.add_argument("--seeds", type=int, default=9, help="UMDA takes ten times as many")
    args = parser.parse_args()
    vineda.set_num_threads(1)
    print("| Work | vineda, µs | Peer, µs | Ratio |\n|---|---|---|---|")
    for f in args.functions:
        compare(f"An evaluation of f{f}", partial(default, f), partial(bipop, f), args.seeds)
    compare("A generation of UMDA(100)", umda, plain_numpy, 10 * args.seeds)


if __name__ == "__main__":
    main()
