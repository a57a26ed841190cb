"""What the commands print and draw."""

import errno
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click
import numpy as np

from vineda._evaluation.tasks import WorkerTraceback, modules_of
from vineda._run.fit import Fit
from vineda._run.front import Front
from vineda._run.result import Result
from vineda._storage.documents import naming
from vineda._support import layout
from vineda._support.extras import require

JSON_FIELDS = ("fun", "nfev", "nit", "success", "stop", "message", "nfail")
FIT_FIELDS = ("stderr", "covariance", "residuals")
# Errors of the disk, which no other arguments would mend.
DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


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
    if isinstance(result, Front):
        return click.echo(_front_json(result) if wants_json else result._text(len(result.x)))
    summary = {"x": result.x.tolist(), **{name: getattr(result, name) for name in JSON_FIELDS}}
    if result.noisy:
        summary["standard_error"] = result.standard_error
    if result.outputs:
        summary["outputs"] = {k: np.asarray(v).tolist() for k, v in result.outputs.items()}
    if not result.feasible:
        summary["violation"] = result.violation
    errors = [""] * len(result.x)
    if isinstance(result, Fit):
        summary |= {name: getattr(result, name).tolist() for name in FIT_FIELDS}
        summary["unidentified"] = result.unidentified
        errors = ["" if math.isnan(error) else f"+- {error:.3g}" for error in result.stderr]
    if wants_json:
        click.echo(as_json(summary | ({"params": result.params} if result.params else {})))
    elif result.params:
        facts = [[f"{key}:", str(summary[key])] for key in ("success", "fun", "nfev", "nfail")]
        facts += [[f"{name}:", str(value)] for name, value in result.outputs.items()]
        margins = dict(zip(result._variables.names or (), errors, strict=True))
        values = [[name, f"= {x} {margins[name]}".rstrip()] for name, x in result.params.items()]
        click.echo(f"{result.message}\n{layout.table(facts)}\n\n{layout.table(values)}")
    else:
        click.echo(result)


def _front_json(front: Front) -> str:
    summary = {name: getattr(front, name) for name in (*JSON_FIELDS, "params", "objectives")}
    outputs = {name: np.asarray(column, object).tolist() for name, column in front.outputs.items()}
    return as_json(summary | {"x": front.x.tolist(), "fun": front.fun.tolist(), "outputs": outputs})


@contextmanager
def user_errors() -> Iterator[None]:
    """Shows a refusal or a warning as one line, and sends what an objective prints to stderr."""
    # Worker processes and compiled code write to the descriptor, not to sys.stdout.
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: click.echo(f"Warning: {text}", err=True)
            yield
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        if _passed_through_users_code(error):
            raise
        text = str(error).replace("same_problem=True", "--same-problem")
        is_failure = isinstance(error, RuntimeError | TimeoutError)
        is_failure |= getattr(error, "errno", None) in DISK_ERRORS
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
    libraries = {
        "vineda",
        "click",
        "distributed",
        "dask",
        "tornado",
        "matplotlib",
        "PIL",
        *sys.stdlib_module_names,
    }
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
    with user_errors(), naming(path):
        figure.savefig(path, dpi=120)
