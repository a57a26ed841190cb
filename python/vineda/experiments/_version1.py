"""Recognises the runs of a version 1 study.

It kept one digest of all settings, which cannot be made again if it covers a user's code. Then the
method is known by its text, and the rest by what the runs themselves show.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vineda._problem.agreement import still_agrees
from vineda._search.methods import EDA
from vineda._storage import version1
from vineda.experiments._cell import Cell
from vineda.experiments._references import References
from vineda.experiments._runs import Run
from vineda.experiments._store import StoredCell


def has_digest(stored: StoredCell, cell: Cell) -> bool:
    problem = replace(cell.problem, group=None, instance=None)
    digest = version1.digest(cell.method, problem, cell.study_seed)
    return not cell.paired and digest == stored.fingerprint


def has_method(stored: StoredCell, cell: Cell) -> bool:
    def plain(text: str) -> str:
        return re.sub(r" at 0x\w+|(?<=\d)\.0\b|(?<=<function )\S+\.", "", text)

    return plain(stored.method) == plain(version1.text(cell.method))


def differences(stored: StoredCell, cell: Cell, runs: Sequence[Run]) -> list[str]:
    """The settings under which these runs cannot have come about."""
    problem, variables = cell.problem, cell.problem._domain.variables
    sign, target = problem._sign, problem.target

    def fits_limit(run: Run, name: str, count: int) -> bool:
        limit = getattr(problem, name)
        if limit and run.stop in ("converged", "stalled"):
            return False  # A run with a budget would have restarted.
        return count == limit if run.stop == name else count <= (limit or math.inf)

    def fits_target(run: Run) -> bool:
        if target is None:
            return run.stop != "target"
        is_reached = sign * np.frombuffer(run.curve, "<f8")[1::2] <= sign * target
        # An infeasible point may have passed the target without reaching it.
        is_late = is_reached[: -1 if run.stop == "target" else None].any()
        return (run.stop != "target" or is_reached[-1]) and not (
            is_late and not problem.constraints
        )

    def fits_bounds(run: Run) -> bool:
        x = np.frombuffer(run.x, "<f8")
        return len(x) == variables.dim and not ((x < variables.lower) | (x > variables.upper)).any()

    fits = {
        "method": has_method(stored, cell),
        "seed": all(run.seed == cell.seed(run.run) for run in runs),
        "problem.sense": stored.sense == problem.sense,
        "problem.bounds": not variables.names and all(map(fits_bounds, runs)),
        "problem.target": all(map(fits_target, runs)),
        "problem.max_evals": all(fits_limit(run, "max_evals", run.nfev) for run in runs),
        "problem.max_generations": all(fits_limit(r, "max_generations", r.nit) for r in runs),
    }
    return [name for name, fit in fits.items() if not fit]


def references(runs: Sequence[Run]) -> References:
    known = [run for run in runs if math.isfinite(run.fun)][:4]
    points = [np.frombuffer(run.x, "<f8").tolist() for run in known]
    return References(points, [run.fun for run in known], None, noisy=False)


def objection(cell: Cell, runs: Sequence[Run]) -> str | None:
    """Repeats one first generation, which depends on the box, x0, the integers and fun."""
    problem, method = cell.fresh_problem(), cell.method
    assert isinstance(method, EDA)
    points = np.array([np.frombuffer(run.x, "<f8") for run in runs])
    won = points[[run.success for run in runs]][:4]
    if (constraints := problem._domain.constraints) and len(won):
        values = constraints.values(won)
        # Version 1 met an equality within 1e-6.
        if (constraints.excess(values) > 1e-6).any():
            return "a stored solution breaks the constraints"
    if found := references(runs).objection(problem):
        return found
    nfev, best = np.frombuffer(runs[0].curve, "<f8")[:2]

    def first_generation() -> list[float]:
        limits = {"max_generations": 1, "noisy": False}
        result = problem.solve(method, runs[0].seed, **limits)
        return [result.fun if result.nfev == nfev else math.inf]

    if still_agrees([best], first_generation):
        return None
    return "the first generation of a stored run comes out otherwise, as if the bounds had changed"
