"""Compare the points that optimisers recommend on BBOB functions with noise, at d = 5.

The gap of a point is its true value less the optimum. A solver sees either the gap plus N(0, 1),
or the gap times exp(N(0, 1) / 2), for 10,000 evaluations. vineda is not told of the noise.
The score is the geometric mean of the recommended points' gaps, each counted as at least 1e-8.
"""

from itertools import product

import cocoex
import numpy as np
from scipy.stats import gmean

from bbob import FUNCTIONS, seed_of
from harness import Job, chosen, options, print_header, print_row, run_all
from peers import PEERS
from task import Task, box
from variants import run_variant

DIM, FLOOR = 5, 1e-8
NOISES = {"additive": lambda gap, z: gap + z, "relative": lambda gap, z: gap * np.exp(z / 2)}


def run(job: Job) -> float:
    """Return the gap of one solver's recommendation."""
    function, noise, _ = job.problem.split()
    problem = cocoex.BareProblem("bbob", FUNCTIONS[function], job.dim, job.seed)
    optimum, seed = problem.best_value(), seed_of(job._replace(problem=function))
    rng = np.random.default_rng([seed, 1])  # apart from the solver's stream
    task = Task(
        lambda x: NOISES[noise](problem(x) - optimum, rng.standard_normal()),
        job.budget * job.dim,
        seed,
        box(job.dim),
    )
    x = PEERS[job.solver](task) if job.solver in PEERS else run_variant(job.solver, task).x
    return max(float(problem(x) - optimum), FLOOR)


def main() -> None:
    """Print the geometric means as a Markdown table."""
    args = options(__doc__, ["noise-handler", "lr-adapt"], [1], 2000).parse_args()
    functions, gaps = chosen(args, list(FUNCTIONS)), {}
    print_header("Solver", *map(str.capitalize, NOISES), "Both")
    for solver in args.solvers:
        # The budget is in the name, since a longer run's answer does not serve a shorter one.
        names = [f"{f} {noise} {args.budget}" for f, noise in product(functions, NOISES)]
        jobs = [Job(solver, name, DIM, s, args.budget) for name, s in product(names, args.seeds)]
        table = np.reshape(run_all("noise", run, jobs, args), (len(functions), len(NOISES), -1))
        gaps[solver] = gmean(table, axis=2)
        means = gmean(gaps[solver])
        print_row(solver, *(f"{mean:.3g}" for mean in (*means, gmean(means))))
    if args.details:
        print_header("Problem", "Noise", *gaps)
        for (j, noise), (i, function) in product(enumerate(NOISES), enumerate(functions)):
            print_row(function, noise, *(f"{table[i, j]:.2g}" for table in gaps.values()))


if __name__ == "__main__":
    main()
