"""Measure the default's own CPU time and memory with many variables, and over a long run.

"variables" runs a badly scaled quadratic at 100 and 1,000 variables, for --budget evaluations per
variable. "simplex" does the same with weights that sum to 1, many of which end on a bound.
"length" runs Rastrigin's function at 10 variables for 1e5, 1e6 and 1e7 evaluations.
The objectives are vectorised, and their time is subtracted. Each run has a fresh process with one
thread, and its memory is the rise of that process's peak. Growth is against the first row.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy.optimize import LinearConstraint

import vineda
from harness import chosen, options, print_header, print_row
from task import Array, box
from variants import VARIANTS


def ellipsoid(x: Array) -> Array:
    return x**2 @ np.geomspace(1, 1e6, x.shape[1])


PROBLEMS = {"variables": ellipsoid, "simplex": ellipsoid, "length": vineda.benchmarks.rastrigin}


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) / 1e3 for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run(solver: str, problem: str, dim: int, count: int, seed: int) -> tuple[float, float, int]:
    """Return the own µs per evaluation, the megabytes and the evaluations of one run."""
    vineda.set_num_threads(1)
    optimum, inside = np.random.default_rng([seed, 1]).uniform(-4, 4, dim), 0.0
    bounds, constraints = box(dim), None
    if problem == "simplex":
        optimum = optimum / dim
        bounds, constraints = [(0, 1)] * dim, LinearConstraint(np.ones(dim), 1, 1)

    def timed(points: Array) -> Array:
        nonlocal inside
        start = time.process_time()
        values = PROBLEMS[problem](points - optimum)
        inside += time.process_time() - start
        return values

    before, start = peak_megabytes(), time.process_time()
    result = vineda.minimize(
        timed,
        bounds,
        constraints=constraints,
        method=VARIANTS[solver],
        seed=seed,
        max_evals=count,
        vectorized=True,
    )
    own = time.process_time() - start - inside
    return 1e6 * own / result.nfev, peak_megabytes() - before, result.nfev


def main() -> None:
    """Print the times and memory as a Markdown table."""
    parser = options(__doc__, [], [1], 30, timed=True)
    parser.add_argument("--dims", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--lengths", type=float, nargs="+", default=[1e5, 1e6, 1e7])
    args = parser.parse_args()
    wide = [(dim, args.budget * dim) for dim in args.dims]
    sizes = {"variables": wide, "simplex": wide, "length": [(10, int(n)) for n in args.lengths]}

    print_header("Problem", "Solver", "d", "Evaluations", "µs per evaluation", "Growth", "MB")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for problem, solver in product(chosen(args, list(PROBLEMS)), args.solvers):
            first = None
            for dim, count in sizes[problem]:
                runs = [pool.submit(run, solver, problem, dim, count, seed) for seed in args.seeds]
                own, memory, nfev = np.median([future.result() for future in runs], axis=0)
                first = first or own
                cells = f"{nfev:,.0f}", f"{own:,.1f}", f"{own / first:.1f}", f"{memory:.1f}"
                print_row(problem, solver, dim, *cells)


if __name__ == "__main__":
    main()
