"""A function with several objectives. Each is kept as a named output, in the user's sign."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from vineda._problem.evaluated import column_names
from vineda._problem.labels import labelled
from vineda._problem.outputs import Outputs, Reader, Reading, check_name, number, numbers
from vineda._problem.variables import Variables
from vineda._storage.spreadsheet import loose
from vineda._support import checks
from vineda._support.checks import Array
from vineda._support.spelling import suggestion

Senses: TypeAlias = Mapping[str, str] | Sequence[str] | int
MOST_OBJECTIVES = 20
EXAMPLE = "such as {'cost': 'min', 'life': 'max'}"


def unnamed(k: int) -> str:
    return f"f[{k}]"


@dataclass(frozen=True, eq=False)
class Objectives(Reader):
    """A row's value is its first objective. Without ``names``, the results tell how many."""

    names: tuple[str, ...] = ()
    senses: tuple[str, ...] = ()

    is_vector = True

    @classmethod
    def of(cls, objectives: Any) -> "Objectives":
        if objectives is None:
            return cls()
        if isinstance(objectives, Integral):
            objectives = ["min"] * checks.integer("objectives", objectives, 2, MOST_OBJECTIVES)
        if not isinstance(objectives, Mapping):
            senses = checks.items("objectives", objectives, f"senses by name, {EXAMPLE}")
            objectives = {unnamed(k): sense for k, sense in enumerate(senses)}
        for name, sense in objectives.items():
            check_name("objectives", name, frozenset())
            if not (isinstance(sense, str) and sense in ("min", "max")):
                raise ValueError(
                    f"objectives must give each the sense 'min' or 'max', {EXAMPLE}; "
                    f"got {checks.brief(sense)}"
                )
        _check_count("objectives", len(objectives))
        return cls(names=tuple(objectives), senses=tuple(objectives.values()))

    def beside(self, variables: Variables) -> tuple[Variables, frozenset[str]]:
        """The variables, whose tables name the first objective, and the names that are taken."""
        *labels, _, error = column_names(variables)
        taken = frozenset([*labels, error])
        for name in self.names:
            check_name("objectives", name, taken)
        return replace(variables, value_label=self.column), taken

    @property
    def column(self) -> str:
        """The label of the value in a table."""
        return self.names[0] if self.names else unnamed(0)

    @property
    def sense(self) -> str:
        """The sense of the first objective."""
        return self.senses[0] if self.senses else "min"

    @property
    def settings(self) -> list[Any]:
        return [self.names, self.senses]

    def signs(self, width: int) -> Array:
        return np.array([1.0 if s == "min" else -1.0 for s in self.senses or ["min"] * width])

    def names_in(self, named: Mapping[str, Any]) -> tuple[str, ...]:
        """The objectives of a row with these outputs."""
        return self.names or tuple(takewhile(named.__contains__, map(unnamed, count())))

    def compared(self, values: Array, outputs: Mapping[int, Outputs]) -> Array:
        """All objectives in the user's signs, with NaN where a row has none."""
        rows = [outputs[k].named if k in outputs else {} for k in range(len(values))]
        names = self.names or self.names_in(max(rows, key=len, default={})) or UNNAMED[:2]
        cells = [row.get(name, math.nan) for row in rows for name in names]
        return np.reshape(cells, (len(rows), len(names)))

    def read(self, result: Any, name: str = "the result of fun") -> Reading:
        if (entries := self._by_name(result)) is not None:
            return self._from_dict(entries, name)
        if type(result) is tuple and all(isinstance(one, float) for one in result):
            values = list(map(float, result))
        elif (array := numbers(name, result)).ndim < 2 or array.squeeze().ndim < 2:
            values = array.ravel().tolist()
        else:
            raise ValueError(f"{name} must be one number per objective; got shape {array.shape}")
        if len(values) == 1 and not math.isfinite(values[0]):
            return math.nan  # One NaN says that the evaluation has failed.
        _check_count(name, len(values))
        if self.names and len(values) != len(self.names):
            raise ValueError(
                f"{name} has {len(values)} values, but objectives has {len(self.names)}; "
                "return one for each, with NaN for any that is missing"
            )
        return self._row(dict(zip(self.names or UNNAMED, values, strict=False)), {}, name)

    def read_all(self, results: Any, n: int, name: str) -> list[Reading]:
        if (columns := self._by_name(results)) is not None:
            # The plain reader cuts the columns into rows.
            cut = Reader().read_all({**columns, "value": np.zeros(n)}, n, name)
            named = [row.named if isinstance(row, Outputs) else {} for row in cut]
            if "value" in columns:
                values = numbers(f"{name}['value']", columns["value"]).ravel().tolist()
                named = [{**row, "value": v} for row, v in zip(named, values, strict=True)]
            return [self._from_dict(row, name) for row in named]
        rows: Any = results if isinstance(results, list | tuple) else numbers(name, results)
        if n == 1 and all(np.isscalar(cell) for cell in np.atleast_1d(np.array(rows, object))):
            rows = [rows]
        if not getattr(rows, "ndim", 1) or len(rows) != n:
            raise ValueError(
                f"{name} must have {n} rows, one per point, and a column per objective; "
                f"got {checks.brief(results)}"
            )
        return [self.read(row, name) for row in rows]

    def _by_name(self, result: Any) -> dict[Any, Any] | None:
        """The entries of a dict, or of other labelled data in which any label is an objective.

        Read by position, such data would swap its objectives when one label is misspelt.
        """
        if type(result) in (tuple, list):
            return None
        if isinstance(result, Mapping):
            return dict(result)
        if not (pairs := labelled(result)):
            return None
        own = set(map(loose, self.names or UNNAMED))
        return dict(pairs) if any(loose(label) in own for label, _ in pairs) else None

    def _from_dict(self, entries: dict[Any, Any], name: str) -> Reading:
        if not (names := self.names_in(entries)):
            raise ValueError(
                f"{name} is a dict, so name its objectives: pass objectives=, {EXAMPLE}"
            )
        _check_count(name, len(names))
        for key in names:
            if key not in entries:
                raise ValueError(
                    f"{name} has no entry {key!r}{suggestion(key, list(map(str, entries)))}, "
                    "which objectives names; add it to the dict, as NaN if it is missing"
                )
        values = {key: number(f"{name}[{key!r}]", entries.pop(key)) for key in names}
        return self._row(values, entries, name)

    def _row(self, values: dict[str, float], others: dict[Any, Any], name: str) -> Outputs:
        first = next(iter(values.values()))
        if others or self.limited:
            plain = replace(self, limited=tuple(k for k in self.limited if k not in values))
            has_all = all(map(math.isfinite, values.values()))
            if isinstance(
                rest := plain._checked(first if has_all else math.nan, others, name), Outputs
            ):
                values |= rest.named
        return Outputs(first, values)


UNNAMED = tuple(map(unnamed, range(MOST_OBJECTIVES)))


def _check_count(name: str, width: int) -> None:
    if not 2 <= width <= MOST_OBJECTIVES:
        remedy = "for one, use minimize" if width < 2 else "for residuals, use least_squares"
        raise ValueError(
            f"{name} must have 2 to {MOST_OBJECTIVES} objectives; got {width}: {remedy}"
        )
