"""Compare optimisers on COCO's 24 bbob-mixint functions, where four variables in five are integers.

The score is that of bbob.py, within 100 d, 300 d and 1,000 d evaluations. pycma gets its
`integer_variables` option, and restarts with a doubled population.
"""

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import cocoex
import numpy as np

from bbob import FUNCTIONS, GAPS, seed_of
from harness import Job, Progress, first_hits, options, print_shares
from task import Task


def optimum(problem: cocoex.Problem) -> float:
    """Return the lowest value. For this suite, COCO only tells the best point through a file."""
    with TemporaryDirectory() as folder, chdir(folder):
        problem._best_parameter("print")
        value = float(problem(np.loadtxt(next(Path().iterdir()))))
    if not problem.final_target_hit:
        raise RuntimeError(f"COCO's best point of {problem.id} misses its own target")
    return value


def run(job: Job) -> Progress:
    """Run one solver on one instance of one function."""
    suite = cocoex.Suite("bbob-mixint", f"instances: {job.seed}", f"dimensions: {job.dim}")
    number = FUNCTIONS[job.problem]
    with suite.get_problem_by_function_dimension_instance(number, job.dim, job.seed) as problem:
        targets = (optimum(problem) + np.array(GAPS)).tolist()
        task = Task(
            problem,
            job.budget * job.dim,
            seed_of(job),
            np.column_stack([problem.lower_bounds, problem.upper_bounds]),
            target=targets[-1],
            integrality=np.arange(job.dim) < problem.number_of_integer_variables,
        )
        return first_hits(job.solver, task, targets)


def main() -> None:
    """Print the scores as a Markdown table."""
    parser = options(__doc__, ["ipop"], [1, 2], 1000)
    parser.add_argument("--dim", type=int, choices=[5, 10, 20, 40, 80, 160], default=10)
    args = parser.parse_args()
    print_shares("mixint", run, dict.fromkeys(FUNCTIONS, args.dim), (100, 300), args, len(GAPS))


if __name__ == "__main__":
    main()
