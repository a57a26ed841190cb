"""``vineda study``, ``vineda merge`` and ``vineda reproduce``: many runs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from vineda import experiments, plots
from vineda._cli.options import (
    METHOD_NAME,
    make_method,
    make_problem,
    method_options,
    problem_options,
    same_problem_option,
    together,
)
from vineda._cli.output import as_json, plot_option, save_plot, user_errors
from vineda.experiments import Results, Table

FORMATS: dict[str, Callable[[Table], str]] = {
    "text": lambda table: f"{table}\n",
    "csv": Table.to_csv,
    "markdown": Table.to_markdown,
    "latex": Table.to_latex,
    "json": lambda table: f"{as_json(table)}\n",
}

format_option = click.option(
    "--format", "style", type=click.Choice(list(FORMATS)), default="text", show_default=True
)
study_options = together(
    click.option(
        "--runs", default=30, show_default=True, help="Runs of each algorithm on each problem."
    ),
    click.option("--seed", default=0, show_default=True),
    click.option(
        "--store",
        "path",
        type=click.Path(dir_okay=False),
        help="An SQLite file to keep the runs in and resume from.",
    ),
    same_problem_option,
    click.option("--retry-errors", is_flag=True, help="Repeat stored runs that ended in an error."),
    click.option("--workers", default=-1, help="Local processes; by default one per core."),
    click.option("--scheduler", "client", metavar="ADDRESS", help="Run on this Dask cluster."),
    format_option,
    plot_option,
)


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    keys = ("runs", "seed", "path", "workers", "client", "same_problem", "retry_errors")
    return {key: options[key] for key in keys}


def _read_shard(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise click.BadParameter("write K/N with K from 0 to N - 1, such as 0/8")
    return int(index), int(count)


def _report(table: Table, results: Results, style: str, plot: Path | None) -> None:
    click.echo(FORMATS[style](table), nl=False)
    summary = results.summary()
    if errors := sum(row["errors"] for row in summary):
        first = next(
            run.error for cell in results._cells for run in results._runs(cell) if run.error
        )
        click.echo(f"{errors} runs ended in an error. The first: {first}", err=True)
    if errors and errors == sum(row["runs"] for row in summary):
        raise click.ClickException("every run failed")
    if plot:
        views, problems = (
            (plots.convergence, plots.run_lengths),
            dict.fromkeys(r["problem"] for r in summary),
        )
        save_plot(plot, [[partial(view, results, name) for view in views] for name in problems])


@click.command()
@click.argument("functions", nargs=-1, required=True)
@problem_options
@click.option(
    "--method",
    "methods",
    type=METHOD_NAME,
    multiple=True,
    default=["auto"],
    help="Repeat it to compare several.",
)
@method_options
@click.option("--paired", is_flag=True, help="Give every method the same seeds.")
@click.option(
    "--shard",
    metavar="K/N",
    callback=_read_shard,
    help="Do only part K of N, counted from 0. Join the stores with 'vineda merge'.",
)
@study_options
def study(
    functions: tuple[str, ...],
    methods: tuple[str, ...],
    style: str,
    plot: Path | None,
    **options: Any,
) -> None:
    """Run each method on each of FUNCTIONS many times, and summarise.

    \b
      vineda study sphere ackley --method umda --method cveda --store runs.sqlite
    """
    if options["shard"] and not options["path"]:
        raise click.UsageError("--shard needs a --store of its own, to merge later")
    with user_errors():
        algorithms = {name: make_method(name, options) for name in methods}
        problems = {name: make_problem(name, options) for name in functions}
        settings = {**_settings(options), "paired": options["paired"], "shard": options["shard"]}
        results = experiments.run(algorithms, problems, **settings)
    _report(results.summary(), results, style, plot)


@click.command()
@click.argument("shards", nargs=-1, required=True, type=click.Path(dir_okay=False))
@click.option(
    "--store", "path", type=click.Path(dir_okay=False), help="The file that gets all the runs."
)
@format_option
@plot_option
def merge(shards: tuple[str, ...], path: str | None, style: str, plot: Path | None) -> None:
    """Join the stores of a study's SHARDS, and summarise.

    \b
      vineda merge 0.sqlite 1.sqlite --store all.sqlite
    """
    with user_errors():
        results = experiments.merge(shards, path)
    _report(results.summary(), results, style, plot)


@click.command()
@click.option(
    "--table",
    "tables",
    type=click.IntRange(1, 12),
    multiple=True,
    help="Only this table; repeat it for more.",
)
@click.option("--critical", is_flag=True, help="Also search for the critical populations.")
@click.option(
    "--rejudge/--no-rejudge",
    default=True,
    help="Continue a row that may have missed by chance to 300 runs; on by default.",
)
@study_options
def reproduce(
    tables: tuple[int, ...],
    critical: bool,
    rejudge: bool,
    style: str,
    plot: Path | None,
    **options: Any,
) -> None:
    """Run the experiments of Soto, González-Fernández and Ochoa beside their published figures."""
    with user_errors():
        table, results = experiments.reproduce(
            tables or None, critical=critical, rejudge=rejudge, **_settings(options)
        )
    _report(table, results, style, plot)
    click.echo(
        f"{sum(row['match'] == 'yes' for row in table)} of {len(table)} rows match.", err=True
    )
