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
# However long it takes, a repeat covers these many gains after the first generation, if they come
# within these many points of the curve.
FEWEST_GAINS, MOST_POINTS = 3, 10
# Unseeded code cannot be checked, so a refusal takes these many equal repeats.
REPEATS = 3
# Another processor or BLAS may round otherwise.
TOLERANCE = 1e-7


class Trace(NamedTuple):
    """The best values at a stored curve's evaluations, and the figures of those generations."""

    values: list[float]
    figures: Any


def can_repeat(cell: Cell, run: Run) -> bool:
    """Whether only the user's code can make the run come out otherwise."""
    if run.error is not None or run.nfail or not run.curve or run.build == ACCEPTED:
        return False
    if isinstance(cell.method, External) or run.build == build():
        return cell.has_own_code or cell.record is not None
    return cell.has_own_code and _is_published(cell)


def _is_published(cell: Cell) -> bool:
    """The paper's loop on real variables gives the same seeded runs in every release."""
    method, problem = cell.method, cell.problem
    return (
        isinstance(method, UMDA | GCEDA | CVEDA | DVEDA | RVEDA)
        and not (method.restarts or method.project or method.skip_repeats or method.detect_noise)
        and not (problem.noisy or problem.constraints is not None)
        and not len(problem._domain.variables.integers)
    )


def objection(cell: Cell, stored: Run, seconds: float) -> str | None:
    """Repeats as much of the run as took ``seconds``."""
    is_same_build, curve = stored.build == build(), pairs(stored.curve)
    share = min(seconds / max(stored.seconds, 1e-9), 1.0) * is_same_build
    changes = np.flatnonzero(curve[1:MOST_POINTS, 1] != curve[:-1, 1][: MOST_POINTS - 1]) + 1
    fewest = changes[FEWEST_GAINS - 1] + 1 if len(changes) >= FEWEST_GAINS else MOST_POINTS
    curve = curve[: max(fewest, np.count_nonzero(curve[:, 0] <= share * stored.nfev))]
    counts = curve[:, 0].tolist()
    expected = Trace([*curve[:, 1].tolist()], _figures(stored, counts[-1]))
    if counts[-1] == stored.nfev:
        # A run that now goes on for longer has a value after its stored end.
        counts.append(math.inf)
        expected.values.append(math.nan)
    traces: list[Trace] = []
    while len(traces) < REPEATS:
        trace, error = _repeat(cell, stored.seed, counts)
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


def _repeat(cell: Cell, seed: int, counts: list[float]) -> tuple[Trace, str | None]:
    last = max(count for count in counts if count < math.inf)
    found = dict.fromkeys(counts, math.nan)

    def watch(nfev: int, best: float) -> bool:
        if nfev in found:
            found[nfev] = best
        elif nfev > last:
            found[math.inf] = best
        return nfev > last or nfev == counts[-1]

    run, _ = cell.solve(seed, watch)
    return Trace([found[count] for count in counts], _figures(run, last)), run.error


def _figures(run: Run, nfev: float) -> str:
    return json.dumps([row for row in json.loads(run.figures or "[]") if row["nfev"] <= nfev])


def _agree(new: list[float], old: list[float]) -> bool:
    """Within rounding of the values, and not of an offset that they share."""
    finite = [value for value in old if math.isfinite(value)] or [0.0]
    with np.errstate(all="ignore"):
        above = np.nan_to_num(np.minimum(abs(np.array(old)), np.ptp(finite)), posinf=0)
        return bool(np.isclose(new, old, 1e-13, TOLERANCE * above, equal_nan=True).all())
