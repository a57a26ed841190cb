"""Compare optimisers on the 24 noiseless BBOB functions of COCO in [-5, 5]^d.

The score is the share of 51 log-spaced targets, from 1e2 to 1e-8 above the optimum, that are
reached within 100 d, 1,000 d and 10,000 d evaluations. Each function and instance is run once.
The peer "lq" is too slow for more than --budget 100.
"""

import cocoex
import numpy as np

from harness import Job, Progress, first_hits, options, print_shares
from task import Task, box

GAPS = np.logspace(2, -8, 51).tolist()
FUNCTIONS = {f"f{number}": number for number in range(1, 25)}


def seed_of(job: Job) -> int:
    """Return a different seed for each function, instance and dimension."""
    return 10_000 * job.seed + 100 * FUNCTIONS[job.problem] + job.dim


def run(job: Job) -> Progress:
    """Run one solver on one instance of one function."""
    problem = cocoex.BareProblem("bbob", FUNCTIONS[job.problem], job.dim, job.seed)
    targets = [problem.best_value() + gap for gap in GAPS]
    task = Task(problem, job.budget * job.dim, seed_of(job), box(job.dim), target=targets[-1])
    return first_hits(job.solver, task, targets)


def main() -> None:
    """Print the scores as Markdown tables."""
    parser = options(__doc__, ["bipop", "ipop", "de"], range(6, 16), 10_000, other_peers=["lq"])
    parser.add_argument("--dims", type=int, nargs="+", default=[5, 10, 20])
    args = parser.parse_args()
    if "lq" in args.solvers and args.budget > 100:
        parser.error("lq needs --budget 100 or less")
    for dim in args.dims:
        print(f"\nd = {dim}")
        print_shares("bbob", run, dict.fromkeys(FUNCTIONS, dim), (100, 1000), args, len(GAPS))


if __name__ == "__main__":
    main()
