"""Why a run ends, and what it may claim."""

import math

from vineda._archive.archive import Archive
from vineda._run.state import State
from vineda._search.stopping import MESSAGES

# Without a budget, these many evaluations per variable end the search for a first finite value,
# and any run.
BLIND_EVALS, MOST_EVALS = 2_000, 200_000
FAILURES = ("diverged", "error", "failed")
PROOFS = ("collapsed", "exhausted")
# These say nothing of how far the search had come.
INTERRUPTIONS = ("max_evals", "max_generations", "max_time", "callback")


def reason_to_stop(state: State) -> str | None:
    context, archive, report = state.context, state.archive, state.strategy.report
    limits, dim, noise = context.limits, context.domain.space.dim, state.strategy.noise()
    status = context.status(noise.estimate or archive.best, report.population)
    if reason := limits(status, noise.confidence_margin) or state.ending:
        return reason
    if archive.is_blind:
        return "no_value" if not limits.has_budget and archive.nfev >= BLIND_EVALS * dim else None
    for rule in state.setup.method._run_rules if report.selected.size else ():
        if reason := rule(status):
            return reason if isinstance(reason, str) else getattr(rule, "__name__", "rule")
    if archive.nit % 8 == 0 and context.domain.space.is_left_behind(archive.best.points):
        return "diverged"
    if limits.has_budget and not limits.ftol:
        return None
    reason = state.strategy.verdict()
    if reason in ("converged", "stalled"):
        if report.is_plateau(archive.best):
            return "flat"
        if archive.best.violations[0] and state.setup.method.restarts:
            return "infeasible"
    is_endless = not limits.has_budget and archive.nfev >= MOST_EVALS * dim
    return reason or ("max_evals" if is_endless else None)


def judged(state: State, stop: str | None) -> tuple[bool, str]:
    """Whether the run is a success, and its message."""
    archive, report, noise = state.archive, state.strategy.report, state.strategy.noise()
    answer, limits, sign = noise.estimate or archive.best, state.context.limits, state.setup.sign
    _, violation, value = answer.key(0)
    has_point = not math.isnan(answer.points.item(0))
    message = MESSAGES.get(stop, f"Stopped by a rule: {stop}.")
    if limits.target is None:
        is_flat = not noise.is_averaging and report.is_plateau(answer) and stop != "exhausted"
        has_converged = noise.has_converged if noise.is_averaging else report.has_converged(answer)
        success = (has_converged or stop in PROOFS) and not (is_flat or stop in FAILURES)
        success = success and math.isfinite(value) and not violation
        message += f" {MESSAGES['flat']}" * (is_flat and stop != "flat")
        if stop in INTERRUPTIONS and not is_flat:
            message += f" The search had {'' if success else 'not '}converged on the best point."
    else:
        success = limits.is_reached(answer, noise.confidence_margin) and not noise.is_confirming
        message += " The target was not reached." * (stop is not None and not success)
    if archive.nfev and not math.isfinite(value) and not 0 < violation < math.inf:
        is_nan = math.isnan(value)
        message += " Every value was NaN." if is_nan else f" The best value is {sign * value}."
    if has_point and violation:
        message += f" The best point is infeasible: it violates the constraints by {violation:.3g}."
    if noise.is_modelled:
        message += " The objective is noisy: fun is a model's rough estimate, not a measured mean."
    elif noise.is_noisy:
        message += f" The objective is noisy, with a standard deviation near {noise.sd:.2g}"
        error = noise.standard_error
        message += (
            f": fun is a mean with a standard error of {error:.2g}." if noise.estimate else "."
        )
    return bool(success), message + failures_remark(archive)


def failures_remark(archive: Archive) -> str:
    if not archive.nfail:
        return ""
    count = f"{archive.nfail:,} of {archive.nfev:,} evaluations failed"
    return f" {count}, the first with: {archive.first_error}"
