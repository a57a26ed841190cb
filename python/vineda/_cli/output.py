"""What the commands print and draw."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click

from vineda._evaluation.tasks import WorkerTraceback, modules_of
from vineda._run.result import Result
from vineda._support import layout
from vineda._support.extras import require

JSON_FIELDS = ("fun", "nfev", "nit", "success", "stop", "message", "nfail")


def as_json(value: object) -> str:
    """Strict JSON: NaN and infinities become null."""

    def strict(item: object) -> object:
        if isinstance(item, dict):
            return {key: strict(entry) for key, entry in item.items()}
        if isinstance(item, list):
            return [strict(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value))


def show(result: Result, wants_json: bool) -> None:
    summary = {"x": result.x.tolist(), **{name: getattr(result, name) for name in JSON_FIELDS}}
    if result.noisy:
        summary["standard_error"] = result.standard_error
    if wants_json:
        click.echo(as_json(summary | ({"params": result.params} if result.params else {})))
    elif result.params:
        facts = [[f"{key}:", str(summary[key])] for key in ("success", "fun", "nfev", "nfail")]
        values = [[name, f"= {value}"] for name, value in result.params.items()]
        click.echo(f"{result.message}\n{layout.table(facts)}\n\n{layout.table(values)}")
    else:
        click.echo(result)


@contextmanager
def user_errors() -> Iterator[None]:
    """Turns refusals into one line, and keeps what an objective prints out of the result."""
    # Worker processes and compiled code write to the descriptor, not to sys.stdout.
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        if _passed_through_users_code(error):
            raise
        text = str(error).replace("same_problem=True", "--same-problem")
        is_failure = isinstance(error, RuntimeError | TimeoutError)
        raise (click.ClickException if is_failure else click.UsageError)(text) from None
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def _passed_through_users_code(error: BaseException) -> bool:
    """Those keep their traceback. An outside program's failure has told all in its message."""
    if isinstance(error.__cause__, WorkerTraceback):
        modules = error.__cause__.modules
    else:
        modules = modules_of(error)
    libraries = {"vineda", "click", "distributed", "dask", "tornado", *sys.stdlib_module_names}
    return any(module.partition(".")[0] not in libraries for module in modules)


def _check_plot(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Fails before the run, not after it."""
    if path is not None:
        with user_errors():
            known = require(
                "matplotlib.backend_bases", "plot"
            ).FigureCanvasBase.get_supported_filetypes()
        if path.suffix[1:].lower() not in known or not path.parent.is_dir():
            raise click.BadParameter("use a .png, .pdf or .svg file in an existing folder")
    return path


plot_option = click.option(
    "--plot",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_check_plot,
    help="Draw the result into this .png, .pdf or .svg file.",
)


def save_plot(path: Path, rows: Sequence[Sequence[Callable[..., Any]]]) -> None:
    size = 5.5 * len(rows[0]), 3.6 * len(rows)
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    for row, axes in zip(
        rows, figure.subplots(len(rows), len(rows[0]), squeeze=False), strict=True
    ):
        for draw, ax in zip(row, axes, strict=True):
            draw(ax=ax)
    figure.savefig(path, dpi=120)
