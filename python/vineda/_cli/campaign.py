"""``vineda ask`` and ``vineda tell``: experiments that are done by hand, over days."""

import csv
import io
from pathlib import Path

import click
import numpy as np

from vineda._archive.pending import beyond, keys
from vineda._archive.rows import BARRED, Mask
from vineda._cli.output import show, user_errors
from vineda._cli.problem_file import read_problem_file
from vineda._problem.evaluated import column_names, log_rows
from vineda._problem.objectives import Objectives
from vineda._problem.results import Evaluated
from vineda._run.optimizer import Optimizer
from vineda._run.pareto import ParetoOptimizer
from vineda._storage.spreadsheet import csv_cell
from vineda._support.checks import Array

# These keys of a problem file say how a program is run.
RUN_ONLY = ("workers", "asynchronous", "timeout", "on_error", "max_time")
FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("problem", type=FILE)
@click.option(
    "-n", "count", type=click.IntRange(1), help="How many; by default the file's batch, or 1."
)
@click.option("--pending", is_flag=True, help="Print the points that still lack a value instead.")
def ask(problem: Path, count: int | None, pending: bool) -> None:
    """Print new points of PROBLEM as CSV, with an empty column for their values.

    \b
      vineda ask problem.toml -n 8 > monday.csv
    """
    with user_errors():
        optimizer, batch = _open(problem)
        variables = optimizer._variables
        if pending:
            points = optimizer._state.archive.pending.numbers
        else:
            points = variables.read("points", optimizer.ask(count or batch))
    if not (len(points) or pending):
        raise click.ClickException(f"there is nothing more to ask. {optimizer.result.message}")
    rows = log_rows(variables, Evaluated(points, np.zeros(len(points))))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    reader = optimizer._state.setup.domain.reader
    needed = dict.fromkeys(
        [*(reader.names if isinstance(reader, Objectives) else ()), *reader.limited]
    )
    writer.writerow(map(csv_cell, header := column_names(variables, needed)[:-1]))
    gaps = [None] * (len(header) - variables.dim)
    writer.writerows([*map(csv_cell, row[: variables.dim]), *gaps] for row in rows)
    click.echo(text.getvalue(), nl=False)


@click.command()
@click.argument("problem", type=FILE)
@click.argument("results", type=FILE)
@click.option("--json", "wants_json", is_flag=True, help="Print the best so far as JSON.")
def tell(problem: Path, results: Path, wants_json: bool) -> None:
    """Read the values of PROBLEM's points from RESULTS, and print the best so far.

    RESULTS is a CSV file with the variables and a column named value, or one for each objective.
    Its points may be rounded or your own. Rows that have been told before are skipped, so one
    sheet can serve throughout.
    """
    with user_errors():
        optimizer, _ = _open(problem)
        told = optimizer._read_table("RESULTS", results)
        fresh = told.take(new := _untold(optimizer, told))
        optimizer.tell(fresh.numbers, fresh)
    click.echo(f"Took {len(new)} new of {len(told.values)} rows.", err=True)
    show(optimizer.result, wants_json)


def _untold(optimizer: Optimizer, sheet: Evaluated) -> list[int]:
    """The places of the sheet's rows that the campaign does not have yet."""
    archive, sign = optimizer._state.archive, optimizer._state.setup.sign
    told, pending = archive.evaluations.without(BARRED), archive.pending
    compared = archive.domain.reader.compared
    rows, known = (
        _compared(sheet.numbers, compared(sheet.values, sheet.outputs)),
        _compared(told.numbers, compared(sign * told.values, told.outputs)),
    )

    def are_pending(points: Array) -> Mask:
        return pending.find_rounded(pending.find(points), points, archive.domain) >= 0

    new = beyond(rows, known)
    # If each row that looks old has been asked for again, it is a repeat with the same value.
    if are_pending(np.delete(sheet.numbers, new, axis=0)).all():
        new = list(range(len(rows)))
    # A known point whose first value has gone from the sheet looks like a correction.
    dim, gone = sheet.numbers.shape[1], known[beyond(known, rows)]
    before = dict(zip(keys(gone[:, :dim]), gone[:, dim:], strict=True))
    for k in np.compress(~are_pending(sheet.numbers[new]), new).tolist():
        if np.isfinite(values := before.get(keys(rows[[k], :dim])[0], np.nan)).all():
            old, now = (", ".join(f"{v:g}" for v in np.ravel(c)) for c in (values, rows[k, dim:]))
            click.echo(
                f"Warning: {optimizer._variables.values(sheet.numbers[k])} had the value {old} "
                f"and now has {now}. Both count. To correct a value, delete the "
                "checkpoint and tell all rows again.",
                err=True,
            )
    return new


def _compared(points: Array, values: Array) -> Array:
    """Rows that stay equal when a spreadsheet saves them with 15 digits."""
    table = np.column_stack([points, values])
    return np.reshape([float(f"{number:.11g}") for number in table.flat], table.shape)


def _open(path: Path) -> tuple[Optimizer, int]:
    file = read_problem_file(path)
    if file.is_fit:
        raise ValueError(f"in {path}: a fit to residuals needs vineda run")
    settings = {key: value for key, value in file.settings.items() if key not in RUN_ONLY}
    settings.setdefault("checkpoint", path.with_suffix(".checkpoint.json"))
    batch = settings.pop("batch", 1)
    kind = ParetoOptimizer if "objectives" in settings else Optimizer
    return kind(file.bounds, **settings), batch
