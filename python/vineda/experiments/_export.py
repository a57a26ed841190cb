"""A study in the formats that cocopp and IOHanalyzer read."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vineda._core import __version__
from vineda._storage.documents import FilePath, as_path
from vineda._support.checks import Array
from vineda.experiments._groups import Group, Trial
from vineda.experiments._store import StoredCell
from vineda.experiments._suite import FUNCTIONS

# It stands for "no value yet". JSON has no infinity, and cocopp never finishes reading one.
LARGEST = 1e100
COCO_COLUMNS = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt ({:.12e}) + sum g_i+ | "
    "measured fitness | best measured fitness or single-digit g-values | x1 | x2...\n"
)


class Function(NamedTuple):
    number: int
    name: str
    suite: str | None


class Entry(NamedTuple):
    instance: int
    trial: Trial

    def rows(self) -> Array:
        """Both formats begin at the first evaluation and end at the last."""
        gains, end = self.trial.gains, self.trial.run.nfev
        rows = np.vstack([[1, self.trial.scale.sign * np.inf], gains])
        rows = np.vstack([rows, [end, rows[-1, 1]]]).clip(-LARGEST, LARGEST)
        return rows.compress(np.append(rows[1:, 0] != rows[:-1, 0], True), axis=0)


class Export:
    """A folder for each algorithm, and in it a file for each function and dimension."""

    def __init__(
        self, groups: dict[str, Group], trials: Callable[[list[StoredCell]], list[Trial]]
    ) -> None:
        self._trials = trials
        self._cells: dict[str, dict[Function, list[StoredCell]]] = defaultdict(dict)
        cells = [cell for group in groups.values() for own in group.values() for cell in own]
        number = FUNCTIONS if any(cell.label("suite") for cell in cells) else 0
        self._instances: dict[str, int] = {}
        for name, group in groups.items():
            members = {cell.problem: cell for own in group.values() for cell in own}
            first = next(iter(members.values()))
            if suite := first.label("suite"):
                function = Function(first.label("function"), f"f{first.label('function')}", suite)
            else:
                function = Function(number := number + 1, name, None)
            for k, (problem, cell) in enumerate(members.items(), 1):
                self._instances[problem] = cell.label("instance", k)
            for algorithm, own in group.items():
                self._cells[algorithm].setdefault(function, []).extend(own)

    def to_coco(self, folder: FilePath) -> list[str]:
        for functions in self._cells.values():
            for cell in (c for own in functions.values() for c in own if c.optimum is None):
                raise ValueError(
                    f"COCO's format holds gaps to the optimum, and {cell.problem!r} has none. "
                    "Leave it out of problems, or give it Problem(optimum=...)"
                )
        return self._write(folder, _write_coco)

    def to_ioh(self, folder: FilePath) -> list[str]:
        return self._write(folder, _write_ioh)

    def _write(self, folder: FilePath, write: Callable[..., None]) -> list[str]:
        root = as_path("folder", folder)
        homes = dict(zip(self._cells, (root / n for n in _file_names(self._cells)), strict=True))
        for home in homes.values():
            if home.exists() and (home.is_file() or any(home.iterdir())):
                # A reader would take old files and new for one experiment.
                raise FileExistsError(f"{home} is not empty; remove it, or choose another folder")
        for algorithm, functions in self._cells.items():
            for function, cells in functions.items():
                by_dim = defaultdict[int, list[Entry]](list)
                for cell in cells:
                    # A run that never got a value has no line in either format.
                    for trial in (t for t in self._trials([cell]) if t.run.nfev):
                        entry = Entry(self._instances[cell.problem], trial)
                        by_dim[trial.run.dim].append(entry)
                if by_dim:
                    write(homes[algorithm], algorithm, function, dict(sorted(by_dim.items())))
        return [str(home) for home in homes.values() if home.exists()]


def _file_names(names: Any) -> Iterator[str]:
    """Distinct also where case is ignored. cocopp shows a folder's name as the algorithm's."""
    taken = set[str]()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9=+-]+", "_", name).strip("_-")[:100] or "unnamed"
        unique = stem
        while unique.lower() in taken:
            unique = f"{stem}_{len(taken) + 1}" if unique == stem else f"{unique}_"
        taken.add(unique.lower())
        yield unique


def _save(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")


def _write_coco(
    home: Path, algorithm: str, function: Function, runs: dict[int, list[Entry]]
) -> None:
    number, index = function.number, []
    label, title = (re.sub(r"[^ -~]|['\"\\]", "_", name) for name in (algorithm, function.name))
    for dim, entries in runs.items():
        lines, ends = [], []
        for entry in entries:
            scale, rows = entry.trial.scale, entry.rows()
            lines.append(COCO_COLUMNS.format(scale.optimum))
            # Where a gain is kept, its point is not, and cocopp reads no points.
            lines += [
                f"{nfev:.0f} 0 {scale.loss(fun):+.16e} {fun:+.16e} {fun:+.16e}\n"
                for nfev, fun in rows.tolist()
            ]
            ends.append(f"{entry.instance}:{entry.trial.run.nfev}|{scale.loss(rows[-1, 1]):.1e}")
        data = f"data_f{number}/bbobexp_f{number}_DIM{dim}"
        for suffix in (".dat", ".tdat"):
            _save(home / f"{data}{suffix}", "".join(lines))
        index += [
            f"suite = 'bbob', funcId = {number}, DIM = {dim}, Precision = 1.000e-08, "
            f"algId = '{label}', coco_version = '', logger = 'bbob', data_format = 'bbob-new2'",
            f"% {title}, from vineda {__version__}",
            ", ".join([f"{data}.dat", *ends]),
        ]
    _save(home / f"bbobexp_f{number}.info", "\n".join(index) + "\n")


def _write_ioh(
    home: Path, algorithm: str, function: Function, runs: dict[int, list[Entry]]
) -> None:
    """As in IOHexperimenter, a value is the gap if the optimum is known."""
    stem, scenarios = f"f{function.number}_{next(_file_names([function.name]))}", []
    scale = next(iter(runs.values()))[0].trial.scale
    is_maximised = scale.optimum is None and scale.sign < 0

    def shown(trial: Trial, fun: float) -> float:
        return float(fun if trial.scale.optimum is None else trial.scale.loss(fun))

    for dim, entries in runs.items():
        lines, summaries = [], []
        for entry in entries:
            trial, rows = entry.trial, entry.rows()
            lines.append("evaluations raw_y\n")
            lines += [f"{nfev:.0f} {shown(trial, fun)!r}\n" for nfev, fun in rows.tolist()]
            x = [
                v if math.isfinite(v) else None for v in np.frombuffer(trial.run.x, "<f8").tolist()
            ]
            found = int(rows[np.argmax(rows[:, 1] == rows[-1, 1]), 0])
            best = {"evals": found, "y": shown(trial, rows[-1, 1]), "x": x}
            summaries.append({"instance": entry.instance, "evals": trial.run.nfev, "best": best})
        path = f"data_{stem}/IOHprofiler_f{function.number}_DIM{dim}.dat"
        _save(home / path, "".join(lines))
        scenarios.append({"dimension": dim, "path": path, "runs": summaries})
    index = {
        "version": "0.4.2",  # The release of IOHexperimenter whose layout this is.
        "suite": function.suite or "unknown_suite",
        "function_id": function.number,
        "function_name": function.name,
        "maximization": is_maximised,
        "algorithm": {"name": algorithm, "info": f"vineda {__version__}"},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": scenarios,
    }
    _save(home / f"IOHprofiler_{stem}.json", json.dumps(index, indent=1) + "\n")
