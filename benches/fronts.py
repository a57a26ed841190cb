"""Compare optimisers on several objectives.

coco     The 55 functions of COCO's bbob-biobj at d = 10 in [-5, 5]. The score is the share of its
         58 hypervolume targets that all evaluated points reach together, by COCO's own logger.
designs  Engineering designs as pymoo defines them. The score is the share of the best known
         hypervolume that is missed, with objectives scaled to the best known front.
time     Processor time over 10,000 evaluations of functions that cost next to nothing.

Each budget is a run of its own, and the solver is told the budget.
"""

import argparse
import json
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import cocoex
import moocore
import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import vineda
from harness import CACHE, FinishedError, print_header, print_row
from vineda._run.pareto import AUTO
from vineda._search.front.schedule import FrontPortfolio
from vineda.parts import Refit

TARGETS = np.r_[-np.logspace(-4, -5, 6), 0, np.logspace(-5, 0, 51)]
REFERENCE = 1.1
# A function from a point to its objectives and its constraints, which hold at or below 0.
Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def variant(**settings: object) -> vineda.EDA:
    """Return the default with some of its parts changed."""
    return replace(AUTO, restarts=FrontPortfolio(**settings))


METHODS = {
    "vineda": "auto",
    "no-surrogate": variant(surrogate=False),
    "no-descents": variant(descents=False),
    "no-edas": variant(edas=False),
    "no-copula": variant(model=None),
    "full-vine": variant(model=Refit("kernel", "r")),
    "gceda": vineda.GCEDA(100, "kernel"),
    "rveda": vineda.RVEDA(100, "kernel"),
}


def run_vineda(
    name: str, fun: Function, bounds: np.ndarray, sizes: tuple, budget: int, seed: int
) -> None:
    """Run one of vineda's methods."""
    names = [f"f{k}" for k in range(sizes[0])], [f"g{k}" for k in range(sizes[1])]
    options = dict(bounds=bounds, method=METHODS[name], max_evals=budget, seed=seed)
    if not sizes[1]:
        vineda.pareto(lambda x: fun(x)[0], **options)
        return
    vineda.pareto(
        lambda x: dict(zip(names[0] + names[1], np.concatenate(fun(x)), strict=True)),
        objectives=dict.fromkeys(names[0], "min"),
        limits=dict.fromkeys(names[1], (None, 0)),
        **options,
    )


def run_nsga2(fun: Function, bounds: np.ndarray, sizes: tuple, budget: int, seed: int) -> None:
    """Run pymoo's NSGA-II, with a population of 20 up to 1,000 evaluations and of 100 beyond."""

    class Posed(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
            out["F"], out["G"] = map(np.array, zip(*map(fun, x), strict=True))

    problem = Posed(len(bounds), *sizes, xl=bounds[:, 0], xu=bounds[:, 1])
    minimize(problem, NSGA2(20 if budget <= 1000 else 100), ("n_eval", budget), seed=seed)


def run_tpe(fun: Function, bounds: np.ndarray, sizes: tuple, budget: int, seed: int) -> None:
    """Run Optuna's TPE."""

    def objective(trial: optuna.Trial) -> list[float]:
        x = [trial.suggest_float(f"x{k}", *ends) for k, ends in enumerate(bounds.tolist())]
        values, levels = fun(np.array(x))
        for k, level in enumerate(levels.tolist()):
            trial.set_constraint(f"g{k}", level)
        return values.tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed)
    optuna.create_study(directions=["minimize"] * sizes[0], sampler=sampler).optimize(
        objective, budget
    )


PEERS = {"nsga2": run_nsga2, "tpe": run_tpe}
SOLVERS = {**{name: partial(run_vineda, name) for name in METHODS}, **PEERS}


def evaluations(
    solver: str, fun: Function, bounds: np.ndarray, sizes: tuple, budget: int, seed: int
) -> np.ndarray:
    """Return the objectives of the feasible points among a run's first ``budget`` evaluations."""
    rows = []

    def recorded(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(rows) == budget:
            raise FinishedError
        rows.append(fun(x))
        return rows[-1]

    with suppress(FinishedError):
        SOLVERS[solver](recorded, bounds, sizes, budget, seed)
    found = np.array([values for values, levels in rows if not (levels > 0).any()]).reshape(
        -1, sizes[0]
    )
    return found[np.isfinite(found).all(axis=1)]


def coco_share(solver: str, budget: int, instances: list[int]) -> float:
    """Return the share of the targets that are reached."""
    cocoex.log_level("error")
    suite = cocoex.Suite(
        "bbob-biobj", f"instances: {','.join(map(str, instances))}", "dimensions: 10"
    )
    none, box = np.empty(0), np.array([(-5.0, 5.0)] * 10)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        observer = cocoex.Observer(
            "bbob-biobj", "log_nondominated: none log_decision_variables: none"
        )
        for seed in range(len(suite)):
            problem = suite.get_problem(seed, observer)
            evaluations(solver, lambda x, f=problem: (f(x), none), box, (2, 0), budget, seed)
            problem.free()
        # Each run's block of a file ends with its last gap to the best known hypervolume.
        texts = [path.read_text() for path in Path().rglob("*_hyp.tdat")]
    gaps = [
        float(gap) for text in texts for gap in re.findall(r"^\d+\t(\S+)\n(?=%|\Z)", text, re.M)
    ]
    assert len(gaps) == len(suite)
    return float((np.array(gaps)[:, None] <= TARGETS).mean())


def design(name: str) -> tuple[Function, np.ndarray, tuple[int, int]]:
    """With a "+", the sum of the violations is one more objective, as in the RE suite."""
    problem = get_problem(name.rstrip("+"))

    def fun(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        out: dict = {"G": [[]]}
        with np.errstate(all="ignore"):
            problem._evaluate(x[None], out)
        values, levels = np.ravel(out["F"]), np.ravel(out["G"])
        return (
            (np.append(values, levels.clip(0).sum()), levels[:0])
            if "+" in name
            else (values, levels)
        )

    sizes = (problem.n_obj + 1, 0) if "+" in name else (problem.n_obj, problem.n_ieq_constr)
    return fun, np.column_stack([problem.xl, problem.xu]), sizes


def cached_front(solver: str, name: str, budget: int, seed: int) -> np.ndarray:
    """Return a run's front. A peer's is kept on disk."""
    path = CACHE / "fronts" / f"{solver}-{name}-{budget}-{seed}.json"
    fun, bounds, sizes = design(name)
    if solver in PEERS and path.exists():
        return np.reshape(json.loads(path.read_text()), (-1, sizes[0]))
    found = evaluations(solver, fun, bounds, sizes, budget, seed)
    found = moocore.filter_dominated(found) if len(found) else found
    if solver in PEERS:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found.tolist()))
    return found


def print_designs(args: argparse.Namespace) -> None:
    """The scale is the front of a long run of NSGA-II. The best known front adds all other runs."""
    print_header("Design", "Objectives", "Evaluations", *args.solvers)
    for name in args.designs:
        long = cached_front("nsga2", name, 30_000, 0)
        low, span = long.min(axis=0), np.ptp(long, axis=0)
        fronts = {
            (budget, solver): [cached_front(solver, name, budget, seed) for seed in args.seeds]
            for budget in args.budgets
            for solver in args.solvers
            if solver != "tpe" or budget <= args.tpe_budget
        }

        def volume(front: np.ndarray, low: np.ndarray = low, span: np.ndarray = span) -> float:
            return moocore.hypervolume((front - low) / span, ref=REFERENCE) if len(front) else 0.0

        best = volume(np.vstack([long, *(front for runs in fronts.values() for front in runs)]))
        missed = {
            key: f"{np.median([1 - volume(f) / best for f in runs]):.4f}"
            for key, runs in fronts.items()
        }
        for budget in args.budgets:
            print_row(name, len(low), budget, *(missed.get((budget, s), "") for s in args.solvers))


def print_times(args: argparse.Namespace) -> None:
    """The objectives are the squared distances from some corners, at d = 10."""
    print_header("Objectives", *(f"{solver}, s" for solver in args.solvers))
    box, none = np.array([(-5.0, 5.0)] * 10), np.empty(0)
    for count in (2, 3, 4, 6):
        corners, seconds = 3 * np.eye(10)[:count], {solver: [] for solver in args.solvers}
        for seed in args.seeds:
            for solver in args.solvers:
                start = time.process_time()
                SOLVERS[solver](
                    lambda x, c=corners: (np.square(x - c).sum(axis=1), none),
                    box,
                    (count, 0),
                    10_000,
                    seed,
                )
                seconds[solver].append(time.process_time() - start)
        print_row(count, *(f"{np.median(runs):.2f}" for runs in seconds.values()))


def main() -> None:
    """Print the scores as a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("suite", choices=["coco", "designs", "time"])
    add("--solvers", nargs="+", choices=SOLVERS, default=["vineda", "nsga2"])
    add("--seeds", "--instances", type=int, nargs="+", default=[1, 2, 3])
    add("--budgets", type=int, nargs="+", default=[200, 1000, 10_000], help="evaluations")
    add("--tpe-budget", type=int, default=300, help="TPE is slow, and skips larger budgets")
    add(
        "--designs",
        nargs="+",
        default=["truss2d", "welded_beam", "welded_beam+", "carside", "carside+"],
    )
    args = parser.parse_args()
    if args.suite != "coco":
        return (print_designs if args.suite == "designs" else print_times)(args)
    print_header("Solver", *(f"{budget:,} evaluations" for budget in args.budgets))
    for solver in args.solvers:
        print_row(
            solver, *(f"{coco_share(solver, budget, args.seeds):.3f}" for budget in args.budgets)
        )


if __name__ == "__main__":
    main()
