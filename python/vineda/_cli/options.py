"""The options that describe a problem and a method, and how they become objects."""

import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import click

from vineda import benchmarks
from vineda._models.vine_fit import PAPER_FAMILIES
from vineda._search.methods import EDA, METHODS
from vineda.experiments import Problem

Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]
METHOD_NAME = click.Choice(list(METHODS), case_sensitive=False)
METHOD_SETTINGS = ("population", "margins", "families", "truncation", "max_trees", "order")


def together(*options: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, option: option(f), reversed(options), command)


def _box(name: str, text: str) -> Decorator:
    return click.option(name, type=(float, float), multiple=True, metavar="LOW HIGH", help=text)


problem_options = together(
    click.option("--dim", type=click.IntRange(1, 10**6), help="Variables; 10 for a benchmark."),
    _box("--bounds", "Hard limits. Give them once with --dim, or once per variable."),
    _box("--init-bounds", "Where the search starts; a benchmark's is the paper's interval."),
    click.option("--target", type=float, help="Stop at this value; a benchmark has its own."),
    click.option("--max-evals", type=int, help="Most evaluations; 500,000 for a benchmark."),
    click.option("--max-generations", type=int, help="Most generations."),
    click.option("--maximize", is_flag=True, help="Look for the highest value."),
    click.option("--vectorized", is_flag=True, help="The function takes an (n, d) batch."),
)
same_problem_option = click.option(
    "--same-problem", is_flag=True, help="Resume although the function's values have changed."
)
method_options = together(
    click.option("--population", type=int, help="Points per generation."),
    click.option("--margins", type=click.Choice(["normal", "kernel"])),
    click.option("--families", metavar="A,B", help="A vine's families; by default 'paper'."),
    click.option("--truncation", type=click.Choice(["aic", "bic", "none"])),
    click.option("--max-trees", type=int, help="Most trees of a vine."),
    click.option("--order", type=click.Choice(["greedy", "random"])),
)


def make_method(name: str, options: dict[str, Any]) -> EDA:
    method = METHODS[name]
    settings = {key: options[key] for key in METHOD_SETTINGS if options[key] is not None}
    for key in settings.keys() - {field.name for field in fields(method)}:
        raise click.UsageError(f"--{key.replace('_', '-')} does not apply to --method {name}")
    if settings.get("truncation") == "none":
        settings["truncation"] = None
    if (families := settings.get("families")) is not None:
        settings["families"] = (
            PAPER_FAMILIES if families == "paper" else families.replace(",", " ").split()
        )
    return replace(method, **settings) if settings else method


def make_problem(name: str, options: dict[str, Any]) -> Problem:
    is_benchmark = name.replace("-", "_") in benchmarks.ALL
    fun = None if is_benchmark else load_function(name)
    boxes = {key: list(options[key]) for key in ("bounds", "init_bounds") if options[key]}
    longest = max(map(len, boxes.values()), default=0)
    dim = options["dim"] or (longest if longest > 1 else 10 if is_benchmark else None)
    if not dim or not (boxes or is_benchmark):
        raise click.UsageError("give --bounds LOW HIGH once with --dim N, or once per variable")
    settings = {
        key: options[key]
        for key in ("target", "max_evals", "max_generations")
        if options[key] is not None
    }
    for key, box in boxes.items():
        if len(box) not in (1, dim):
            raise click.UsageError(
                f"give --{key.replace('_', '-')} once or {dim} times, not {len(box)}"
            )
        settings[key] = box * (dim // len(box))
    if fun is not None:
        return Problem(
            fun,
            sense="max" if options["maximize"] else "min",
            vectorized=options["vectorized"],
            **settings,
        )
    problem = Problem.benchmark(name.replace("-", "_"), dim, **settings)
    if options["maximize"] and problem.sense == "min":
        raise click.UsageError(f"--maximize does not apply to {name}, which is minimised")
    return problem


def load_function(name: str) -> Callable[..., Any]:
    source, _, attribute = name.rpartition(":")
    if not source:
        raise click.UsageError(
            f"{name!r} is not file.py:function, module:function "
            f"or one of {', '.join(benchmarks.ALL)}"
        )
    module = _load_file(Path(source)) if source.endswith(".py") else _load_module(source)
    function = functools.reduce(
        lambda at, part: getattr(at, part, None), attribute.split("."), module
    )
    if not callable(function):
        raise click.UsageError(f"{source} has no function {attribute!r}")
    return function  # type: ignore[no-any-return]


def _load_module(name: str) -> Any:
    sys.path.insert(0, str(Path.cwd()))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise click.UsageError(f"cannot import {name}: {error}") from None


def _load_file(path: Path) -> Any:
    import cloudpickle

    spec = importlib.util.spec_from_file_location(f"_objective_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise click.UsageError(f"there is no file {path}")
    sys.path.insert(0, str(path.resolve().parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    # Workers, perhaps on other machines, get the code itself.
    cloudpickle.register_pickle_by_value(module)
    return module
