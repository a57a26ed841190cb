"""``vineda run``: one optimisation."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import click

from vineda import plots
from vineda._cli.options import (
    METHOD_NAME,
    make_method,
    make_problem,
    method_options,
    problem_options,
    same_problem_option,
)
from vineda._cli.output import plot_option, save_plot, show, user_errors
from vineda._cli.problem_file import COMMAND_FORM, read_problem_file
from vineda._run.front import Front
from vineda._run.least_squares import least_squares
from vineda._run.minimize import maximize, minimize
from vineda._run.pareto import pareto
from vineda._run.result import Result
from vineda._search.methods import METHODS
from vineda._support import checks

# The options that a problem file may also set. The command line wins.
SETTINGS = (
    *("method", "seed", "max_evals", "max_generations", "max_time", "target", "noisy"),
    *("workers", "asynchronous", "timeout", "on_error", "checkpoint", "same_problem"),
    *("log", "evaluated", "batch", "ftol"),
)
REPORT_SECONDS = 10
Solve: TypeAlias = Callable[..., Result]


@click.command()
@click.argument("function")
@problem_options
@click.option("--method", type=METHOD_NAME, help="By default auto.")
@method_options
@click.option("--seed", type=int, help="Makes the run repeatable.")
@click.option("--max-time", type=float, help="Most seconds.")
@click.option("--ftol", type=float, help="End when only relative gains below this are left.")
@click.option("--noisy/--exact", default=None, help="By default the run finds out.")
@click.option("--workers", type=int, help="Processes that evaluate; -1 is one per core.")
@click.option("--batch", type=int, help="Points in each round, such as one for each worker.")
@click.option("--asynchronous", is_flag=True, default=None, help="Never wait for a slow point.")
@click.option("--timeout", type=float, help="Most seconds for one evaluation.")
@click.option("--on-error", type=click.Choice(["raise", "skip"]), help="By default raise.")
@click.option(
    "--checkpoint", type=click.Path(dir_okay=False), help="Save here, and resume from here."
)
@same_problem_option
@click.option(
    "--log",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Add every evaluation to this CSV file.",
)
@click.option(
    "--evaluated",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Start from the earlier results in this CSV file.",
)
@click.option("--json", "wants_json", is_flag=True, help="Print the result as JSON.")
@plot_option
def run(function: str, wants_json: bool, plot: Path | None, **options: Any) -> None:
    """Optimise FUNCTION: a benchmark, file.py:function, module:function or problem.toml.

    \b
      vineda run sphere --method cveda --seed 0
      vineda run model.py:loss --dim 4 --bounds -5 5 --json
      vineda run problem.toml --workers 8
    """
    is_file = function.lower().endswith(".toml")
    try:
        with user_errors():
            if is_file:
                (solve, settings), optimum = _from_file(Path(function), options), None
            else:
                problem, settings = make_problem(function, options), {}
                solve, optimum = problem.solve, problem.optimum
            settings |= {key: options[key] for key in SETTINGS if options[key] is not None}
            result = _solve(solve, settings, options, reports=is_file)
    except BaseException as error:
        for raised in (error, error.__context__):
            if hasattr(raised, "partial_result"):
                show(raised.partial_result, wants_json)  # type: ignore[union-attr]
                break
        raise
    show(result, wants_json)
    if result.nfail == result.nfev > 0:
        raise click.ClickException("every evaluation failed")
    if plot and isinstance(result, Front):
        with user_errors():
            save_plot(plot, [[partial(plots.front, result)]])
    elif plot:
        save_plot(plot, [[partial(plots.convergence, result, optimum=optimum)]])


def _from_file(path: Path, options: dict[str, Any]) -> tuple[Solve, dict[str, Any]]:
    for key in ("dim", "bounds", "init_bounds", "vectorized"):
        if options[key]:
            raise click.UsageError(f"--{key.replace('_', '-')} does not apply to a problem file")
    file = read_problem_file(path)
    if file.command is None:
        raise ValueError(f"in {path}: {COMMAND_FORM}. Without one, use vineda ask and vineda tell")
    if "objectives" in file.settings:
        if options["maximize"]:
            raise click.UsageError("--maximize does not apply to a file with [objectives]")
        return partial(pareto, file.command, file.bounds), file.settings
    sense = file.settings.pop("sense", "min")
    checks.choice("sense", sense := "max" if options["maximize"] else sense, ("min", "max"))
    if file.is_fit and sense == "max":
        raise ValueError(f"in {path}: a fit minimises its residuals, so it cannot maximise")
    search: Any = least_squares if file.is_fit else maximize if sense == "max" else minimize
    return partial(search, file.command, file.bounds), file.settings


def _solve(
    solve: Solve, settings: dict[str, Any], options: dict[str, Any], reports: bool
) -> Result:
    checks.choice("method", name := settings.pop("method", "auto"), METHODS)
    is_terminal = sys.stderr.isatty()
    return solve(
        method=make_method(name, options),
        progress=is_terminal,
        callback=_reporter() if reports and not is_terminal else None,
        **settings,
    )


def _reporter() -> Callable[[Result], None]:
    """A batch job's output gets a line now and then, where a terminal gets a bar."""
    due = 0.0

    def report(result: Result) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + REPORT_SECONDS
            counts = f"{result.nfev} evaluations, {result.nfail} failed"
            is_front = isinstance(result, Front)
            found = f"{len(result.x)} on the front" if is_front else f"best {result.fun:.6g}"
            click.echo(f"{counts}, {found}", err=True)

    return report
