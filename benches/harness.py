"""What the optimiser benches share: options, counting, the cache of peers' runs, and tables."""

import argparse
import json
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs

from peers import PEERS
from task import Array, Objective, Task
from variants import VARIANTS, run_variant

CACHE = Path(platformdirs.user_cache_dir("vineda")) / "benches"


class Job(NamedTuple):
    """One run. The seed of a COCO suite is its instance, and the budget is per variable."""

    solver: str
    problem: str
    dim: int
    seed: int
    budget: int


class Progress(NamedTuple):
    """When each target was reached, and whether success was reported short of the last one."""

    hits: list[int]
    false_success: bool = False


class FinishedError(Exception):
    """Ends a run from inside the objective, so that all solvers stop by the same rule."""


class Recorder:
    """An objective that notes the evaluation at which each target is first reached."""

    def __init__(self, fun: Objective, targets: Sequence[float], budget: int) -> None:
        self.fun = fun
        self.targets = targets
        self.budget = budget
        self.evaluations = 0
        self.hits: list[int] = []

    def __call__(self, x: Array) -> float:
        if self.evaluations == self.budget:
            raise FinishedError
        value = float(self.fun(x))
        self.evaluations += 1
        while value <= self.targets[len(self.hits)]:
            self.hits.append(self.evaluations)
            if len(self.hits) == len(self.targets):
                raise FinishedError
        return value


def follow(solver: str, task: Task, recorder: Recorder) -> Progress:
    """Run a solver on a task whose evaluations pass through the recorder."""
    with suppress(FinishedError):
        if solver in PEERS:
            PEERS[solver](task)
        else:
            return Progress(recorder.hits, bool(run_variant(solver, task).success))
    return Progress(recorder.hits)


def first_hits(solver: str, task: Task, targets: Sequence[float]) -> Progress:
    """Run a solver until it reaches the last target or spends the budget."""
    recorder = Recorder(task.fun, targets, task.budget)
    return follow(solver, replace(task, fun=recorder), recorder)


def options(
    description: str | None,
    peers: Sequence[str],
    seeds: Iterable[int],
    budget: int,
    other_peers: Sequence[str] = (),
    timed: bool = False,
) -> argparse.ArgumentParser:
    """Return a parser of the options that every bench has.

    A timed bench prints every problem, and runs afresh in one process at a time.
    """
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    solvers = [*VARIANTS, *peers, *other_peers]
    add("--solvers", nargs="+", choices=solvers, default=["vineda", *peers])
    add("--seeds", "--instances", type=int, nargs="+", default=list(seeds))
    add("--problems", nargs="+", help="only these, by the names that --details prints")
    add("--budget", type=int, default=budget, help="evaluations per variable")
    if timed:
        return parser
    add("--workers", type=int, default=1)
    add("--details", action="store_true", help="also print each problem's results")
    add("--cache", type=Path, help=f"JSON lines file of the peers' runs; by default in {CACHE}")
    return parser


def chosen(args: argparse.Namespace, problems: Sequence[str]) -> Sequence[str]:
    """Return the problems that the options ask for."""
    if unknown := set(args.problems or ()) - set(problems):
        raise SystemExit(f"No problem {', '.join(sorted(unknown))}. Choose from {list(problems)}")
    return args.problems or problems


def run_all(
    suite: str, run: Callable[[Job], Any], jobs: Sequence[Job], args: argparse.Namespace
) -> list[Any]:
    """Return each job's result. A peer's is cached, and serves any smaller budget too."""
    cache = args.cache or CACHE / f"{suite}.jsonl"
    cache.parent.mkdir(parents=True, exist_ok=True)
    lines = cache.read_text().splitlines() if cache.exists() else []
    rows = sorted(((Job(*job), result) for job, result in map(json.loads, lines)), key=_budget)
    longest = {job[:-1]: (job.budget, result) for job, result in rows}
    results = {
        job: longest[job[:-1]][1] for job in jobs if longest.get(job[:-1], [0])[0] >= job.budget
    }
    missing = [job for job in jobs if job not in results]
    with ExitStack() as stack:
        pool = args.workers > 1 and stack.enter_context(ProcessPoolExecutor(args.workers))
        for job, result in zip(missing, (pool.map if pool else map)(run, missing), strict=True):
            results[job] = result
            if job.solver in PEERS:
                with cache.open("a") as file:
                    print(json.dumps([job, result]), file=file)
    return [results[job] for job in jobs]


def _budget(row: tuple[Job, Any]) -> int:
    return row[0].budget


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: object) -> None:
    """Start a Markdown table."""
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def print_shares(
    suite: str,
    run: Callable[[Job], Progress],
    dims: dict[str, int],
    budgets: Sequence[int],
    args: argparse.Namespace,
    targets: int = 1,
) -> None:
    """Print the share of all targets that each solver reaches within each budget per variable.

    ``dims`` gives each problem's number of variables, and ``targets`` how many targets it has.
    """
    budgets = [budget for budget in budgets if budget < args.budget] + [args.budget]
    columns = [f"{budget:,} d" for budget in budgets] + ["False successes"]
    problems = chosen(args, list(dims))
    runs: dict[Job, Progress] = {}

    def cells(jobs: Sequence[Job]) -> list[str]:
        hits = np.array([hit / job.dim for job in jobs for hit in runs[job].hits])
        shares = [f"{(hits <= budget).sum() / (len(jobs) * targets):.3f}" for budget in budgets]
        wrong = sum(runs[job].false_success for job in jobs)
        return [*shares, "" if jobs[0].solver in PEERS else f"{wrong} of {len(jobs)}"]

    def cost(job: Job) -> float:
        hits = runs[job].hits
        is_solved = len(hits) == targets and hits[-1] <= job.budget * job.dim
        return hits[-1] / job.dim if is_solved else math.inf

    def jobs_of(solver: str, names: Iterable[str]) -> list[Job]:
        return [Job(solver, p, dims[p], s, args.budget) for p, s in product(names, args.seeds)]

    print_header("Solver", *columns)
    for solver in args.solvers:
        jobs = jobs_of(solver, problems)
        results = run_all(suite, run, jobs, args)
        runs.update(zip(jobs, (Progress(*result) for result in results), strict=True))
        print_row(solver, *cells(jobs))
    if args.details:
        print_header("Problem", "d", "Solver", *columns, "Evaluations per variable to solve")
        for problem, solver in product(problems, args.solvers):
            jobs = jobs_of(solver, [problem])
            costs = " ".join(f"{cost(job):.0f}" for job in jobs)
            print_row(problem, dims[problem], solver, *cells(jobs), costs)
