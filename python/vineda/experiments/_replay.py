"""Notices a change in a user's own code by repeating the start of a stored run."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from vineda._search.methods import CVEDA, DVEDA, GCEDA, RVEDA, UMDA
from vineda.experiments._build import build
from vineda.experiments._cell import Cell
from vineda.experiments._external import External
from vineda.experiments._runs import Run, pairs

# The ``build`` of runs that the user has vouched for with same_problem=True.
ACCEPTED = "accepted"
# The time for one algorithm's repeats, over all problems.
SECONDS = 2.0
# However long it takes, a repeat goes on until the stored trail has changed FEWEST_CHANGES times,
# or for MOST_POINTS of its entries.
FEWEST_CHANGES, MOST_POINTS = 3, 10
# Unseeded code cannot be checked, so a refusal needs this many repeats that agree with each other.
REPEATS = 3
# Another processor or BLAS may round otherwise.
TOLERANCE = 1e-7


class Trace(NamedTuple):
    """The values at a stored trail's evaluations, and the figures of those generations."""

    values: list[float]
    figures: Any


def _can_repeat(cell: Cell, run: Run) -> bool:
    """Whether only the user's code can make the run come out otherwise."""
    if run.build == ACCEPTED or not (run.trail or run.curve):
        return False
    if isinstance(cell.method, External) or run.build == build():
        return True
    return cell.has_own_code and _is_published(cell)


def _is_published(cell: Cell) -> bool:
    """The paper's loop on real variables gives the same seeded runs in every release."""
    method, problem = cell.method, cell.problem
    return (
        isinstance(method, UMDA | GCEDA | CVEDA | DVEDA | RVEDA)
        and not (method.restarts or method.project or method.skip_repeats or method.detect_noise)
        and not (problem.noisy or problem._is_constrained)
        and not len(problem._domain.variables.integers)
    )


def objection(cell: Cell, runs: list[Run], seconds: float) -> str | None:
    """Repeats as much of one of the runs as took ``seconds``."""
    usable = [run for run in runs if _can_repeat(cell, run)]
    if not usable:
        return None
    stored = max(usable, key=lambda run: run.build == build())
    # Before format 3 the best values must serve as the trail.
    is_same_build, curve = stored.build == build(), pairs(stored.trail or stored.curve)
    goes_far = is_same_build or isinstance(cell.method, External)
    share = min(seconds / max(stored.seconds, 1e-9), 1.0) * goes_far
    changes = np.flatnonzero(curve[1:MOST_POINTS, 1] != curve[:-1, 1][: MOST_POINTS - 1]) + 1
    fewest = changes[FEWEST_CHANGES - 1] + 1 if len(changes) >= FEWEST_CHANGES else MOST_POINTS
    curve = curve[: max(fewest, np.count_nonzero(curve[:, 0] <= share * stored.nfev))]
    counts = curve[:, 0].tolist()
    expected = Trace([*curve[:, 1].tolist()], _figures(stored, counts[-1]))
    if counts[-1] == stored.nfev:
        # A run that now goes on for longer has a value after its stored end.
        counts.append(math.inf)
        expected.values.append(math.nan)
    traces: list[Trace] = []
    while len(traces) < REPEATS:
        trace, error = _repeat(cell, stored, counts)
        if error:
            return f"a stored run now fails, with {error}"
        traces.append(trace)
        if not _agree(trace.values, traces[0].values):
            return None
        if not _agree(trace.values, expected.values):
            reason = (
                "a stored run comes out otherwise when it is repeated, as if its code had changed"
            )
        elif (
            cell.record and is_same_build and expected.figures != trace.figures == traces[0].figures
        ):
            reason = "record gives other figures when a stored run is repeated"
        else:
            return None
    return reason


def _repeat(cell: Cell, stored: Run, counts: list[float]) -> tuple[Trace, str | None]:
    last = max(count for count in counts if count < math.inf)
    found = dict.fromkeys(counts, math.nan)

    def watch(nfev: int, best: float, entry: float) -> bool:
        if nfev in found:
            found[nfev] = entry if stored.trail else best
        elif nfev > last:
            found[math.inf] = nfev
        return nfev > last or nfev == counts[-1]

    run, _ = cell.solve(stored.seed, watch)
    return Trace([found[count] for count in counts], _figures(run, last)), run.error


def _figures(run: Run, nfev: float) -> str:
    return json.dumps([row for row in json.loads(run.figures or "[]") if row["nfev"] <= nfev])


def _agree(new: list[float], old: list[float]) -> bool:
    """Within rounding of the values, and not of an offset that they share."""
    finite = [value for value in old if math.isfinite(value)] or [0.0]
    with np.errstate(all="ignore"):
        above = np.nan_to_num(np.minimum(abs(np.array(old)), np.ptp(finite)), posinf=0)
        return bool(np.isclose(new, old, 1e-13, TOLERANCE * above, equal_nan=True).all())
