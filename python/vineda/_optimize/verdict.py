"""Why a run ends, and what it may claim."""

import math

from vineda._optimize.parts.stopping import MESSAGES
from vineda._optimize.proposer import Proposer
from vineda._optimize.run import Run

# Without a budget, these many evaluations per variable end the search for a first finite value,
# and any run.
BLIND_EVALS, MOST_EVALS = 2_000, 200_000
# A best point this many first boxes away is running off to infinity.
DIVERGED = 1e50
FAILURES = ("diverged", "error", "failed")
PROOFS = ("collapsed", "exhausted")


def reason_to_stop(run: Run, proposer: Proposer) -> str | None:
    limits, dim = run.limits, run.domain.space.dim
    status = run.status(run.population)
    if reason := limits(status, run.doubt) or run.ending:
        return reason
    if run.is_blind:
        return "no_value" if not limits.has_budget and run.nfev >= BLIND_EVALS * dim else None
    for rule in run.method._run_rules if run.selected.size else ():
        if reason := rule(status):
            return reason if isinstance(reason, str) else getattr(rule, "__name__", "rule")
    if run.nit % 8 == 0 and _has_diverged(run):
        return "diverged"
    if limits.has_budget:
        return None
    reason = proposer.verdict()
    if reason in ("converged", "stalled") and run.is_on_plateau:
        return "flat"
    if reason in ("converged", "stalled") and run.best.violations[0] and run.method.restarts:
        return "infeasible"
    return reason or ("max_evals" if run.nfev >= MOST_EVALS * dim else None)


def _has_diverged(run: Run) -> bool:
    space, x = run.domain.space, run.best.points[0]
    return bool(((abs(x - space.init_lower) / DIVERGED > space.width) & (space.width > 0)).any())


def judged(run: Run, stop: str | None, sign: float) -> tuple[bool, str]:
    """Whether the run is a success, and its message."""
    _, violation, value = run.answer.key(0)
    has_point = not math.isnan(run.answer.points.item(0))
    message = MESSAGES.get(stop, f"Stopped by a rule: {stop}.")
    if run.limits.target is None:
        is_flat = run.is_on_plateau and stop != "exhausted"
        success = (run.has_converged or stop in PROOFS) and not (is_flat or stop in FAILURES)
        success = success and math.isfinite(value) and not violation
        message += f" {MESSAGES['flat']}" * (is_flat and stop != "flat")
    else:
        success = run.limits.is_reached(run.answer, run.doubt) and not run.is_confirming
        message += " The target was not reached." * (stop is not None and not success)
    if run.nfev and not math.isfinite(value) and not 0 < violation < math.inf:
        is_nan = math.isnan(value)
        message += " Every value was NaN." if is_nan else f" The best value is {sign * value}."
    if has_point and violation:
        message += f" The best point is infeasible: it violates the constraints by {violation:.3g}."
    if run.is_noisy:
        message += f" The objective is noisy, with a standard deviation near {run.noise:.2g}"
        error = run.standard_error
        message += f": fun is a mean with a standard error of {error:.2g}." if run.estimate else "."
    if run.nfail:
        message += f" {run.nfail:,} of {run.nfev:,} evaluations failed, the first with: {run.error}"
    return bool(success), message
