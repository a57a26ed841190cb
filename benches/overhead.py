"""Compare the optimisers' own CPU time per evaluation, with one thread.

vineda takes turns with pycma over 100,000 evaluations, and with lq-CMA-ES over the first 1,000.
The problems are a badly conditioned quadratic and Rastrigin's function in [-5, 5]^d. There is no
target, so restarts count. The objective's own time is subtracted. Figures are medians over seeds.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from itertools import product

import numpy as np

import vineda
from harness import chosen, first_hits, options, print_header, print_row
from peers import PEERS
from sparse import quadratic
from task import Array, Task, box

EVALUATIONS = {"ipop": 100_000, "lq": 1000}
PROBLEMS = ("chain", "rastrigin")


def shifted_rastrigin(x: Array) -> float:
    """Return Rastrigin's function with its minimum away from the centre of the box."""
    return float(vineda.benchmarks.rastrigin(x - np.sqrt(2)))


def microseconds(solver: str, problem: str, dim: int, seed: int, evaluations: int) -> float:
    """Return a solver's own time per evaluation."""
    fun = quadratic(problem, dim, seed) if problem == "chain" else shifted_rastrigin
    inside, calls = 0.0, 0

    def timed(x: Array) -> float:
        nonlocal inside, calls
        start = time.process_time()
        value = fun(x)
        inside, calls = inside + time.process_time() - start, calls + 1
        return value

    start = time.process_time()
    first_hits(solver, Task(timed, evaluations, seed, box(dim)), [-np.inf])
    return 1e6 * (time.process_time() - start - inside) / calls


def main() -> None:
    """Print the times as a Markdown table."""
    parser = options(__doc__, list(EVALUATIONS), [1], 100_000, timed=True)
    parser.add_argument("--dims", type=int, nargs="+", default=[10, 20])
    args = parser.parse_args()
    vineda.set_num_threads(1)
    peers = [solver for solver in args.solvers if solver in PEERS]
    variants = [solver for solver in args.solvers if solver not in PEERS]
    for solver in args.solvers:  # imports are not the solver's time
        microseconds(solver, "chain", 2, 1, 50)

    print_header("d", "Problem", "Evaluations", "Solver", "µs", "Peer", "µs", "Ratio")
    for dim, problem, peer in product(args.dims, chosen(args, PROBLEMS), peers):
        count = min(EVALUATIONS[peer], args.budget * dim)
        times = [
            [microseconds(s, problem, dim, seed, count) for s in (*variants, peer)]
            for seed in args.seeds
        ]
        *medians, theirs = np.median(times, axis=0)
        for variant, ours in zip(variants, medians, strict=True):
            cells = f"{ours:.1f}", peer, f"{theirs:.1f}", f"{theirs / ours:.1f}"
            print_row(dim, problem, f"{count:,}", variant, *cells)


if __name__ == "__main__":
    main()
