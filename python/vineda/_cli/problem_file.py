"""Reads a problem file: an outside program, its variables and the run's settings, in TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from vineda._evaluation.command import Command
from vineda._problem.kinds import Choice, Integer, Real, named_variables
from vineda._problem.objectives import Objectives
from vineda._problem.outputs import check_name
from vineda._storage.documents import as_path
from vineda._support import checks
from vineda._support.spelling import suggestion

MAX_BYTES = 1 << 18
COMMAND_KEYS = ("command", "templates", "files", "output", "pattern", "outputs", "residuals", "env")
PATH_KEYS = ("checkpoint", "log", "evaluated")
RUN_KEYS = (
    *("sense", "method", "seed", "x0", "noisy"),
    *("max_evals", "max_generations", "max_time", "target", "ftol"),
    *("workers", "asynchronous", "timeout", "on_error", "batch", "max_points"),
)
FIT_KEYS = ("weights", "loss", "f_scale")
KEYS = ("variables", "objectives", "limits", *COMMAND_KEYS, *PATH_KEYS, *RUN_KEYS, *FIT_KEYS)
# What people write for a key, where spelling alone would not find it.
SYNONYMS = {
    "budget": "max_evals",
    "evaluations": "max_evals",
    "bounds": "variables",
    "parameters": "variables",
    "maximize": "sense",
    "direction": "sense",
    "jobs": "workers",
    "start": "x0",
    "constraints": "limits",
    "tolerance": "ftol",
}
COMMAND_FORM = (
    'command must be a list, such as ["./model", "--angle", "{angle}"], above any [table]'
)
KINDS = {"real": Real, "integer": Integer, "choice": Choice}
FORMS = (
    "[0, 90], { real = [1e-7, 1], log = true }, { integer = [1, 9] } or { choice = ['cg', 'lu'] }"
)


class ProblemFile(NamedTuple):
    """``settings`` are arguments of `minimize`, `least_squares` or `pareto`, and the ``sense``."""

    command: Command | None
    bounds: dict[str, Any]
    settings: dict[str, Any]

    @property
    def is_fit(self) -> bool:
        return bool(self.command and self.command._residuals)


def read_problem_file(path: Path) -> ProblemFile:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return _problem(_parsed(data), path.absolute().parent)
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"in {path}: {error}") from None


def _parsed(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise ValueError(f"a problem file must be under {MAX_BYTES >> 10} KiB")
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace"))
    if stray := re.search("[\0\ufffd]", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise ValueError(f"line {line} is not UTF-8 text; save the file as UTF-8")
    # tomllib's memory grows with the square of a dotted key's length.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+){50}""", text):
        raise ValueError("a key is nested too deeply")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("a value is nested too deeply") from None
    except ValueError as error:
        where = re.search(r"at line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(where[1]) - 1][:200]!r}" if where else ""
        raise ValueError(f"this is not TOML. {error}{shown}") from None


def _problem(table: dict[str, Any], folder: Path) -> ProblemFile:
    for key in table:
        if key not in KEYS:
            raise ValueError(f"unknown key {key!r}{suggestion(SYNONYMS.get(key, key), KEYS)}")
    if not isinstance(table.get("command", []), list):
        raise ValueError(COMMAND_FORM)
    if not (variables := _table(table, "variables")):
        raise ValueError("name at least one variable under [variables], as in angle = [0, 90]")
    bounds = {name: _variable(name, entry) for name, entry in variables.items()}
    try:
        named_variables(bounds)
    except (ValueError, TypeError) as error:
        raise ValueError(str(error).replace("bounds[", "variables[")) from None
    command = _command(table, folder, bounds) if table.keys() & COMMAND_KEYS else None
    settings = {key: table[key] for key in (*RUN_KEYS, *FIT_KEYS) if key in table}
    for key in table.keys() & FIT_KEYS if not table.get("residuals") else ():
        raise ValueError(f"{key} is for a fit; add residuals = true, or drop it")
    if "objectives" in table:
        settings["objectives"] = _objectives(table, command is not None)
    elif "max_points" in table:
        raise ValueError("max_points is for a front; name several [objectives], or drop it")
    if limits := _table(table, "limits"):
        settings["limits"] = {name: _limit(name, entry) for name, entry in limits.items()}
    for name in limits.keys() - (outputs := table.get("outputs", {})).keys() if command else ():
        raise ValueError(
            f"[limits] names {name!r}, which is not under [outputs]{suggestion(name, outputs)}; "
            "give its pattern there"
        )
    settings |= {key: _path(key, table[key], folder) for key in PATH_KEYS if key in table}
    if "x0" in settings:
        settings["x0"] = {name: _word(value) for name, value in _table(table, "x0").items()}
    return ProblemFile(command, bounds, settings)


def _command(table: dict[str, Any], folder: Path, bounds: dict[str, Any]) -> Command:
    options = {key: table[key] for key in COMMAND_KEYS[2:] if key in table}
    options["env"] = {name: _word(value) for name, value in _table(table, "env").items()}
    templates = _table(table, "templates")
    sources = {name: _path(f"templates.{name}", templates[name], folder) for name in templates}
    if "command" not in table:
        raise ValueError(COMMAND_FORM)
    if "outputs" in table and "value" not in _table(table, "outputs") and "objectives" not in table:
        raise ValueError("[outputs] needs the objective, as in value = 'mass = (\\S+)'")
    for name in table.get("outputs", {}).keys() - {"value"}:
        check_name("[outputs]", name, frozenset([*bounds, "error"]))
    command = Command(table["command"], templates=sources, cwd=folder, **options)
    for name in command._fields:
        if name not in bounds:
            raise ValueError(f"the field {{{name}}} is not a variable{suggestion(name, bounds)}")
    return command._with_optional(name for name, kind in bounds.items() if kind.when)


def _objectives(table: dict[str, Any], has_command: bool) -> dict[str, str]:
    Objectives.of(senses := _table(table, "objectives"))
    for key in table.keys() & {"sense", "residuals"}:
        raise ValueError(f"{key} is for one objective, and the file has [objectives]; drop it")
    for name in senses.keys() - (outputs := table.get("outputs", {})).keys() if has_command else ():
        raise ValueError(
            f"[objectives] names {name!r}, which is not under [outputs]"
            f"{suggestion(name, outputs)}; give its pattern there"
        )
    return senses


def _limit(name: str, entry: object) -> tuple[object, object]:
    if not (isinstance(entry, dict) and entry and entry.keys() <= {"min", "max"}):
        raise ValueError(
            f"the limit {name!r} must look like {{ max = 6 }} or {{ min = 1, max = 6 }}"
        )
    return entry.get("min"), entry.get("max")


def _table(table: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(entries := table.get(key, {}), dict):
        raise ValueError(f"{key} must be a table: write [{key}], and its entries below")
    for name, entry in entries.items():
        # A number under [x0] is a variable's value, whatever the variable is called.
        is_variable = key == "x0" and name in table["variables"]
        is_variable |= key == "variables" and isinstance(entry, list | dict)
        is_variable |= key == "limits" and isinstance(entry, dict)
        is_variable |= key == "objectives" and entry in ("min", "max") and name != "sense"
        is_variable |= key == "outputs" and isinstance(entry, str) and "(" in entry
        if name in KEYS and not is_variable:
            raise ValueError(f"{name} has landed in [{key}]; move it above the first [table]")
    return entries


def _variable(name: str, entry: object) -> Real | Integer | Choice:
    if isinstance(entry, list):
        entry = {"choice" if entry and all(isinstance(e, str) for e in entry) else "real": entry}
        if (
            "choice" in entry
            and len(entry["choice"]) == 2
            and all(map(_is_number, entry["choice"]))
        ):
            raise ValueError(f"variable {name!r} has numbers in quotes; drop them, or use choice")
    wrong = ValueError(f"variable {name!r} must look like {FORMS}")
    if not isinstance(entry, dict):
        raise wrong
    for key in entry:
        if key not in (known := [*KINDS, "log", "step", "when"]):
            raise ValueError(f"unknown key {key!r}{suggestion(key, known)}: {wrong}")
    kinds = [key for key in entry if key in KINDS]
    if len(kinds) != 1 or not isinstance(values := entry[kinds[0]], list):
        raise wrong
    when = entry.get("when")
    if isinstance(when, dict):
        when = {
            key: list(map(_word, on)) if isinstance(on, list) else _word(on)
            for key, on in when.items()
        }
    if "step" in entry and kinds != ["real"]:
        raise ValueError(f"variable {name!r} has a step, so write it as real = [low, high]")
    if kinds == ["choice"]:
        if "log" in entry or not all(isinstance(value, str | int | float) for value in values):
            raise wrong
        return Choice([_word(value) for value in values], when=when)
    if len(values) != 2:
        raise wrong
    (low, high), is_log = values, entry.get("log", False)
    if kinds == ["real"]:
        return Real(low, high, is_log, step=entry.get("step"), when=when)
    return Integer(low, high, is_log, when=when)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text.strip()))


def _word(value: object) -> object:
    """The program gets true and false as the file spells them."""
    return str(value).lower() if isinstance(value, bool) else value


def _path(key: str, value: object, folder: Path) -> Path:
    if not isinstance(value, str) or not value:
        raise ValueError(f"{key} must be a file's path in quotes; got {checks.brief(value)}")
    return folder / as_path(key, value)
