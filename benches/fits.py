"""Compare least-squares solvers on the Moré-Wild problems and on NIST's regressions.

A Moré-Wild problem, of up to 12 variables and as optimagic ships it, is solved within 1e-5 of the
start's gap. NIST's are run as in nist.py, and the standard errors of each whole run are compared
with the certified ones. No solver is told the target. It needs optimagic and DFO-LS.
"""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import optimize

import nist
import vineda
from harness import CACHE, FinishedError, print_header, print_row
from task import Array

Residuals = Callable[[Array], Array]


class Problem(NamedTuple):
    residuals: Residuals
    start: Array
    target: float
    # What the budgets are multiples of.
    unit: int


def more_wild() -> dict[str, Problem]:
    """Read optimagic's one file, which needs none of that package's dependencies."""
    path = Path(find_spec("optimagic").origin).parent / "benchmarking" / "more_wild.py"
    stand_in = SimpleNamespace(mark=SimpleNamespace(least_squares=lambda fun: fun))
    with patch.dict(sys.modules, optimagic=stand_in):
        entries = run_path(str(path))["MORE_WILD_PROBLEMS"]
    problems = {}
    for name, entry in entries.items():
        start, least = np.array(entry["start_x"], float), entry["solution_criterion"]
        if len(start) <= 12:
            gap = np.square(entry["fun"](start.copy())).sum() - least
            problems[name] = Problem(entry["fun"], start, least + 1e-5 * gap, len(start) + 1)
    return problems


def regressions() -> dict[str, Problem]:
    return {
        name: Problem(p.residuals, p.start, p.certified_sum * (1 + nist.TOLERANCE), len(p.start))
        for name, p in nist.regressions().items()
    }


def dfols(fun: Residuals, start: Array, budget: int, seed: int) -> None:
    import dfols

    np.random.seed(seed)  # noqa: NPY002
    dfols.solve(fun, start, maxfun=budget, do_logging=False)


def scipy(fun: Residuals, start: Array, budget: int, seed: int) -> None:
    optimize.least_squares(fun, start, ftol=1e-15, xtol=1e-15, gtol=1e-15, max_nfev=budget)


def least_squares(fun: Residuals, start: Array, budget: int, seed: int) -> None:
    vineda.least_squares(fun, x0=start, max_evals=budget, seed=seed)


def minimize(fun: Residuals, start: Array, budget: int, seed: int) -> None:
    vineda.minimize(lambda x: np.square(fun(x)).sum(), x0=start, max_evals=budget, seed=seed)


SOLVERS = {solver.__name__: solver for solver in (least_squares, minimize, scipy, dfols)}


def cost(solver: str, problem: Problem, budget: int, seed: int) -> float:
    """Return the evaluations to the target, in the problem's unit."""
    values: list[float] = []

    def counted(x: Array) -> Array:
        values.append(np.square(residuals := problem.residuals(x)).sum())
        if values[-1] <= problem.target or len(values) == budget * problem.unit:
            raise FinishedError
        return residuals

    with (
        suppress(FinishedError),
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        SOLVERS[solver](counted, problem.start.copy(), budget * problem.unit, seed)
    return len(values) / problem.unit if values[-1] <= problem.target else math.inf


def print_shares(
    title: str, problems: dict[str, Problem], budgets: list[int], args: argparse.Namespace
) -> None:
    """The peers draw no random numbers by default, so they run once, and are cached."""
    print_header(title, *budgets)
    for solver in args.solvers:
        cache, is_peer = CACHE / f"fits-{solver}-{len(problems)}.json", solver in ("scipy", "dfols")
        if is_peer and cache.exists():
            costs = json.loads(cache.read_text())
        else:
            seeds = args.seeds[:1] if is_peer else args.seeds
            costs = [cost(solver, p, budgets[-1], s) for p in problems.values() for s in seeds]
        if is_peer:
            cache.write_text(json.dumps(costs))
        print_row(solver, *(f"{np.mean(np.array(costs) <= budget):.3f}" for budget in budgets))


def print_deviations(budget: int, seed: int) -> None:
    """Print the digits in which the worst parameter and its standard error agree with NIST's."""
    print_header("Problem", "Success", "Digits of x", "Digits of stderr")
    for name, problem in nist.regressions().items():
        most = budget * len(problem.start)
        fit = vineda.least_squares(problem.residuals, x0=problem.start, max_evals=most, seed=seed)
        # A model's terms may come in another order, or with both signs changed.
        pairs = (fit.x, problem.certified[:, 0]), (fit.stderr, problem.certified[:, 1])
        errors = [
            abs(np.sort(abs(ours)) / np.sort(abs(theirs)) - 1).max() for ours, theirs in pairs
        ]
        print_row(name, fit.success, *(f"{-np.log10(error + 1e-11):.1f}" for error in errors))


def main() -> None:
    """Print the shares solved and the deviations as Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="*", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    args = parser.parse_args()
    CACHE.mkdir(parents=True, exist_ok=True)
    print_shares("Moré-Wild, evaluations per (d + 1)", more_wild(), [5, 10, 25, 100], args)
    print_shares("NIST, evaluations per d", regressions(), [10, 30, 100], args)
    if "least_squares" in args.solvers:
        print_deviations(300, args.seeds[0])


if __name__ == "__main__":
    main()
