"""Compare optimisers on the constrained problems of CEC 2006, as pymoo defines them.

g20 and g22 are left out. A run has solved a problem once it evaluates a feasible point whose value
is within 1e-4, relative, of pymoo's optimum. Feasible means equalities within 1e-4, as in the
competition, and inequalities within 1e-8, for a solver that reaches a boundary from outside.
Each new point costs one evaluation, whether the objective or a constraint is called at it.
No solver is told the target. A false success is a run that spends its budget short of it and
reports success, as at a local minimum.
"""

from typing import Any

import numpy as np
from pymoo.problems import get_problem
from scipy.optimize import NonlinearConstraint

from harness import FinishedError, Job, Progress, Recorder, follow, options, print_shares
from task import Array, Task

NUMBERS = {f"g{number:02}": number for number in range(1, 25) if number not in (20, 22)}
TOLERANCE, EQUALITY_TOLERANCE, INEQUALITY_TOLERANCE = 1e-4, 1e-4, 1e-8


def g12(x: Array, out: dict[str, Any]) -> None:
    """Round to the nearest of the 729 balls, where pymoo's loop over them takes 17 ms."""
    out["F"] = ((x - 5) ** 2).sum() / 100 - 1
    out["G"] = ((x - x.round().clip(1, 9)) ** 2).sum() - 0.0625


class Simulation:
    """Computes the objective and all constraints together, once for each point."""

    def __init__(self, name: str, budget: int) -> None:
        self.problem = get_problem(f"g{NUMBERS[name]}")
        # The public `evaluate` costs several times as much as the formulas.
        self.formulas = g12 if name == "g12" else self.problem._evaluate
        optimum = self.problem.pareto_front().item()
        self.recorder = Recorder(self.evaluate, [optimum + TOLERANCE * abs(optimum)], budget)
        self.known: dict[bytes, tuple[float, Array, Array]] = {}
        self.calls = 0

    def evaluate(self, x: Array) -> float:
        """Note a new point's outputs, and return its value if it is feasible."""
        out: dict[str, Any] = {}
        with np.errstate(all="ignore"):
            self.formulas(x[None], out)
        f, g, h = (np.ravel(out.get(key, ())) for key in "FGH")
        self.known[x.tobytes()] = f.item(), g, h
        is_feasible = (g <= INEQUALITY_TOLERANCE).all() and (abs(h) <= EQUALITY_TOLERANCE).all()
        return f.item() if is_feasible else np.inf

    def outputs(self, x: Array) -> tuple[float, Array, Array]:
        if x.tobytes() not in self.known:
            self.recorder(x)
        # Known points are free, so a solver that cycles among them would never end.
        self.calls += 1
        if self.calls > 100 * self.recorder.budget:
            raise FinishedError
        return self.known[x.tobytes()]


def run(job: Job) -> Progress:
    """Run one solver on one problem."""
    budget = job.budget * job.dim
    simulation = Simulation(job.problem, budget)
    problem, outputs = simulation.problem, simulation.outputs
    constraints = []
    if problem.n_ieq_constr:
        constraints.append(NonlinearConstraint(lambda x: outputs(x)[1].copy(), -np.inf, 0))
    if problem.n_eq_constr:
        constraints.append(NonlinearConstraint(lambda x: outputs(x)[2].copy(), 0, 0))
    bounds = np.column_stack([problem.xl, problem.xu])
    task = Task(lambda x: outputs(x)[0], budget, job.seed, bounds, constraints=constraints)
    return follow(job.solver, task, simulation.recorder)


def main() -> None:
    """Print the shares solved as a Markdown table."""
    args = options(__doc__, ["slsqp"], [1, 2, 3], 1000).parse_args()
    dims = {name: get_problem(f"g{number}").n_var for name, number in NUMBERS.items()}
    print_shares("cec2006", run, dims, (100, 300), args)


if __name__ == "__main__":
    main()
