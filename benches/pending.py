"""Measure what results that come late, or never, cost a search in [-5, 5]^10.

A fixed number of points is pending. One of them, picked at random, is told or lost, and a new one
is asked for. A run's cost is the number of points told or lost before a value reaches 1e-8. The
table gives its median, and the ratio to the first row: by default one point at a time, none lost.
"""

from functools import partial
from itertools import product

import numpy as np

import vineda
from harness import Job, chosen, options, print_header, print_row, run_all
from task import box
from variants import VARIANTS

DIM, TARGET = 10, 1e-8
SCALES = np.geomspace(1, 1e3, DIM)
PROBLEMS = {
    "ellipsoid": lambda x: ((SCALES * (x - 1)) ** 2).sum(),
    "rosenbrock": vineda.benchmarks.rosenbrock,
}


def run(pending: int, lost: float, job: Job) -> float:
    """Return one run's cost, which is infinite if the budget does not suffice."""
    fun, rng = PROBLEMS[job.problem], np.random.default_rng([job.seed, 1])
    optimizer = vineda.Optimizer(box(job.dim), VARIANTS[job.solver], job.seed, target=TARGET)
    running = [optimizer.ask(1) for _ in range(pending)]
    for cost in range(1, job.budget * job.dim + 1):
        point = running.pop(rng.integers(pending))
        if rng.random() >= lost:
            value = fun(point[0])
            if value <= TARGET:
                return cost
            optimizer.tell(point, [value])
        running.append(optimizer.ask(1))
    return np.inf


def main() -> None:
    """Print the costs as a Markdown table."""
    parser = options(__doc__, [], range(1, 12), 5000)
    parser.add_argument("--pending", type=int, nargs="+", default=[1, 4, 16, 64])
    parser.add_argument("--lost", type=float, nargs="+", default=[0, 0.2], help="shares of points")
    args = parser.parse_args()

    columns = ["Problem", "Solver", "Pending", "Lost", "Evaluations", "Ratio"]
    print_header(*columns, *["By seed"] * args.details)
    for problem, solver in product(chosen(args, list(PROBLEMS)), args.solvers):
        jobs, medians = [Job(solver, problem, DIM, seed, args.budget) for seed in args.seeds], []
        for lost, pending in product(args.lost, args.pending):
            costs = run_all("pending", partial(run, pending, lost), jobs, args)
            medians.append(float(np.median(costs)))
            cells = f"{lost:.0%}", f"{medians[-1]:,.0f}", f"{medians[-1] / medians[0]:.2f}"
            each = [" ".join(f"{cost:,.0f}" for cost in costs)] * args.details
            print_row(problem, solver, pending, *cells, *each)


if __name__ == "__main__":
    main()
