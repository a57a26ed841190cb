"""Compare optimisers on badly conditioned quadratics with hidden, sparse interactions.

The variables interact along a shuffled chain, a random tree or a set of pairs. The Hessian has a
condition number of about 1e6, and rescaling the variables does not remove it. The table gives the
median number of evaluations to reach 1e-8 in [-5, 5]^d, and the median ratio of pycma's to it. A
solver that runs out of budget shows the power of ten that it got below.
"""

from itertools import product
from statistics import median_low

import numpy as np
from scipy.sparse import csr_array

from harness import Job, Progress, chosen, first_hits, options, print_header, print_row, run_all
from task import Array, Objective, Task, box

STRUCTURES = ("chain", "tree", "pairs")
CONDITION = 1e6
TARGETS = [10.0**power for power in range(12, -9, -1)]


def hessian(structure: str, dim: int, rng: np.random.Generator) -> Array:
    """Return the matrix of sum(x_i^2) + sum over the edges of w (a x_i + b x_j)^2, shuffled.

    Each (a, b) is a unit vector at least 30 degrees from both axes. The weights of a chain or a
    tree are log-spaced up to CONDITION, and every pair has the weight CONDITION.
    """
    if structure == "pairs":
        edges = [(i, i - 1) for i in range(1, dim, 2)]
        weights = np.full(len(edges), CONDITION)
    else:
        edges = [(i, i - 1 if structure == "chain" else rng.integers(i)) for i in range(1, dim)]
        weights = rng.permutation(np.geomspace(1, CONDITION, len(edges)))
    matrix = np.eye(dim)
    for edge, weight in zip(edges, weights, strict=True):
        angle = rng.uniform(np.pi / 6, np.pi / 3) * rng.choice([-1, 1])
        direction = np.array([np.cos(angle), np.sin(angle)])
        matrix[np.ix_(edge, edge)] += weight * np.outer(direction, direction)
    order = rng.permutation(dim)
    return matrix[np.ix_(order, order)]


def quadratic(structure: str, dim: int, seed: int) -> Objective:
    """Return a quadratic whose minimum, 0, lies at a random point of [-4, 4]^d."""
    rng = np.random.default_rng([STRUCTURES.index(structure), dim, seed])
    matrix = csr_array(hessian(structure, dim, rng))
    optimum = rng.uniform(-4, 4, dim)
    return lambda x: float((x - optimum) @ (matrix @ (x - optimum)))


def run(job: Job) -> Progress:
    """Run one solver on one problem."""
    fun = quadratic(job.problem, job.dim, job.seed)
    task = Task(fun, job.budget * job.dim, job.seed, box(job.dim), target=TARGETS[-1])
    return first_hits(job.solver, task, TARGETS)


def main() -> None:
    """Print the evaluations and ratios as a Markdown table."""
    parser = options(__doc__, ["ipop"], [1, 2, 3], 20_000, other_peers=["diagonal"])
    parser.add_argument("--dims", type=int, nargs="+", default=[40, 100])
    args = parser.parse_args()

    columns = ["Evaluations", "Ratio", "Below", *["By seed"] * args.details]
    print_header("d", "Structure", "Solver", *columns)
    for dim, structure in product(args.dims, chosen(args, STRUCTURES)):
        costs, reached = {}, {}
        for solver in args.solvers:
            jobs = [Job(solver, structure, dim, seed, args.budget) for seed in args.seeds]
            results = run_all("sparse-powers", run, jobs, args)
            hits = [[hit for hit in found if hit <= args.budget * dim] for found, _ in results]
            costs[solver] = np.array([h[-1] if len(h) == len(TARGETS) else np.inf for h in hits])
            reached[solver] = [np.inf, *TARGETS][median_low(map(len, hits))]
        for solver, own in costs.items():
            with np.errstate(invalid="ignore"):
                ratio = f"{np.median(costs['ipop'] / own):.2f}" if "ipop" in costs else ""
            each = [" ".join(f"{cost:,.0f}" for cost in own)] * args.details
            cells = f"{np.median(own):,.0f}", ratio, f"{reached[solver]:.0e}", *each
            print_row(dim, structure, solver, *cells)


if __name__ == "__main__":
    main()
