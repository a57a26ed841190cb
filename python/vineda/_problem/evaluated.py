"""Tables of evaluations: a column for each variable, the value, other outputs and the error."""

import math
import os
import pickle
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vineda._problem.cells import is_absent, is_blank, option_cells, option_indices
from vineda._problem.labels import NUMBERED, as_list, is_missing, labelled
from vineda._problem.outputs import Outputs
from vineda._problem.results import Evaluated
from vineda._problem.variables import Variables, with_gaps
from vineda._storage import spreadsheet
from vineda._storage.documents import as_path
from vineda._storage.spreadsheet import loose
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array, brief

# How people, programs and spreadsheets' formulas say that there is no value.
FAILED = re.compile(r"[+-]?nan|<?n[./]?a\.?>?|null|none|fail(ed)?|error|err:\d+|#[^\s#]+|[-–—]+")


class _Cells(NamedTuple):
    """The columns of `column_names`, the user's word for each row, and the decimal mark."""

    where: str
    columns: list[list[Any]]
    place: Callable[[int], str]
    mark: str | None
    others: dict[Any, list[Any]]


def column_names(variables: Variables, outputs: Iterable[str] = ()) -> list[str]:
    names = list(variables.names or (f"x[{k}]" for k in range(variables.dim)))
    value, error = (f"({own})" if own in names else own for own in (variables.value_label, "error"))
    return [*names, value, *(name for name in outputs if name != value), error]


def output_names(outputs: Iterable[Outputs]) -> list[str]:
    return list(dict.fromkeys(name for one in outputs for name in one.named))


def columns(variables: Variables, rows: Evaluated, names: Sequence[str] = ()) -> dict[str, Any]:
    """A dict of columns with the outputs of these names, which pandas and polars take as it is."""
    numbers, values, errors, outputs = rows
    table: list[Any] = list(numbers.T.copy())
    for k in variables.integers.tolist():
        if abs(table[k]).max(initial=0) < 2**63:
            table[k] = table[k].round().astype(np.int64)
    is_on = variables.is_active(numbers)
    for k in {k for k, _, _ in variables.conditions} - set(variables.options):
        table[k] = with_gaps(table[k], is_on[:, k])
    for k, options in variables.options.items():
        pairs = zip(table[k].tolist(), is_on[:, k].tolist(), strict=True)
        table[k] = [options[index] if is_there else None for index, is_there in pairs]
        # polars refuses a list of mixed types, and merges the keys of dicts. It takes an
        # array of objects unless text comes first, where only a list with strict=False will do.
        first = next((cell for cell in table[k] if cell is not None), None)
        types = set(map(type, options)) - {type(None)}
        if (len(types) > 1 or dict in types) and not isinstance(first, str):
            table[k] = np.fromiter(table[k], object, len(numbers))
    named = [outputs[row].named if row in outputs else {} for row in range(len(numbers))]
    table += [np.array(values, dtype=float)]
    others = column_names(variables, names)[variables.dim + 1 : -1]
    table += [_output_column([row.get(name) for row in named]) for name in others]
    table += [[errors.get(row) for row in range(len(numbers))]]
    return dict(zip(column_names(variables, names), table, strict=True))


def _output_column(cells: list[Any]) -> Any:
    """Numbers make an array, with NaN for a gap. Cells of mixed kinds become text."""
    types = set(map(type, cells))
    if types <= {float, int, bool, type(None)}:
        return np.array(cells, float if type(None) in types else None)
    if types <= {np.ndarray, type(None)}:
        return [None if cell is None else cell.tolist() for cell in cells]
    return [None if cell is None else str(_output_cell(cell)) for cell in cells]


def _output_cell(cell: Any) -> object:
    if isinstance(cell, np.ndarray):
        return str(cell.tolist())
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def portable(variables: Variables) -> Variables:
    """Options that do not pickle give way to their text in a log, which reads back as they do."""

    def travelling(option: object, cell: object) -> object:
        try:
            pickle.dumps(option)
        except Exception:
            return cell
        return option

    options = variables.options.items()
    kept = {k: tuple(map(travelling, own, option_cells(own))) for k, own in options}
    return replace(variables, options=kept)


def log_rows(
    variables: Variables, told: Evaluated, names: Sequence[str] = ()
) -> list[list[object]]:
    """The cells that a log gets. A failed row has no value, and its error on one line."""
    numbers, values, errors, outputs = told
    rows, integers = numbers.tolist(), variables.integers.tolist()
    cells = {k: option_cells(options) for k, options in variables.options.items()}
    for index, (row, value) in enumerate(zip(rows, map(float, values), strict=True)):
        for k in integers:
            row[k] = cells[k][round(row[k])] if k in cells else round(row[k])
        for k in (
            np.flatnonzero(~variables.is_active(numbers[index])) if variables.conditions else ()
        ):
            row[k] = None
        error = " ".join(errors.get(index, "").split())
        named = outputs[index].named if index in outputs else {}
        row += [
            None if error else value,
            *(_output_cell(named.get(n)) for n in names),
            error or None,
        ]
    return list(rows)


def read_evaluated(
    name: str, source: Any, variables: Variables, limited: Sequence[str] = ()
) -> Evaluated:
    """Read a CSV file, a table, a dict of columns, a list of dicts or a result.

    Its other columns are outputs. The ``limited`` ones must be there, and hold numbers.
    """
    is_file = isinstance(source, str | os.PathLike)
    where, table, place, mark, others = (_file if is_file else _table)(name, source, variables)
    *points, outcomes, messages = table
    labels = column_names(variables)

    def at(rows: Sequence[int], k: int) -> Callable[[int], str]:
        return lambda row: f"{where}, {place(rows[row])}, column {labels[k]!r}"

    # A row with no point and no value is empty, or a note.
    unvalued = {row for row, cell in enumerate(outcomes) if is_blank(cell)}
    failed = {row for row, cell in enumerate(outcomes) if _is_failure(cell)} | unvalued
    may_be_note = failed if is_file or len(variables.options) < variables.dim else set()
    notes = {row for row in may_be_note if all(is_absent(column[row]) for column in points)}
    planned = {row for row in unvalued - notes if is_absent(messages[row])}
    rows = sorted(set(range(len(outcomes))) - notes - planned)
    numbers = np.tile(variables.placeholders, (len(rows), 1))
    # Parents are read first. The cells of what they switch off do not count.
    children = list(dict.fromkeys(k for k, _, _ in variables.conditions))
    for k in [k for k in range(variables.dim) if k not in children] + children:
        is_on = variables.is_active(numbers)[:, k]
        own = list(compress(rows, is_on.tolist()))
        cells, cell_at = [points[k][row] for row in own], at(own, k)
        if k in variables.options:
            numbers[is_on, k] = option_indices(cells, variables.options[k], cell_at)
            continue
        numbers[is_on, k] = found = _numbers(cells, mark, cell_at)
        is_wrong = np.isnan(found) | ((k in variables.integers) & (found != found.round()))
        for row in np.flatnonzero(is_wrong)[:1].tolist():
            kind = "an integer" if k in variables.integers else "a number"
            raise ValueError(
                f"{cell_at(row)}: {cells[row]!r} is not {kind}; write one, or delete the row"
            )
    cells = ["nan" if row in failed else outcomes[row] for row in rows]
    values = _numbers(cells, mark, at(rows, variables.dim))
    is_outside = (numbers < variables.lower) | (numbers > variables.upper)
    is_outside |= abs(numbers) > LARGEST
    is_kept = ~is_outside.any(axis=1)
    if planned:
        warnings.warn(
            f"{where}: left out {len(planned):,} row(s) with no value and no error, "
            f"first {place(min(planned))}",
            stacklevel=2,
        )
    for row, k in np.argwhere(is_outside)[:1].tolist():
        limits = variables.options.get(k, (variables.lower.item(k), variables.upper.item(k)))
        warnings.warn(
            f"{where}: left out {(~is_kept).sum():,} row(s) outside the bounds, first "
            f"{place(rows[row])}, where {labels[k]!r} is {brief(points[k][rows[row]])} and not in "
            f"{brief(limits)}",
            stacklevel=2,
        )
    errors = {
        index: re.sub(r"^'(?=\s*[=+\-@])", "", str(messages[row]))
        for index, row in enumerate(np.compress(is_kept, rows).tolist())
        if row in failed and not is_absent(messages[row])
    }
    own, values = np.compress(is_kept, rows).tolist(), values[is_kept]
    limited = [label for label in limited if label != variables.value_label]
    named = _read_outputs(_Cells(where, [], place, mark, others), own, values, limited)
    outputs = {k: Outputs(values.item(k), row) for k, row in enumerate(named) if row}
    return Evaluated(numbers[is_kept], values, errors, outputs)


def _read_outputs(
    cells: _Cells, rows: list[int], values: Array, limited: Sequence[str]
) -> list[dict[str, Any]]:
    where, _, place, mark, others = cells
    labels, named = list(others), [dict[str, Any]() for _ in rows]
    names = {label: label for label in labels if isinstance(label, str) and label.strip()}
    for name, k in zip(limited, spreadsheet.find_columns(where, labels, limited), strict=True):
        if k is None and np.isfinite(values).any():
            raise spreadsheet.lacking(where, name, labels)
        names |= {} if k is None else {labels[k]: name}
    for label, name in names.items():
        column = [others[label][row] for row in rows]

        def at(k: int, label: str = label) -> str:
            return f"{where}, {place(rows[k])}, column {label!r}"

        for k, cell in enumerate(column if name in limited else ()):
            if is_blank(cell) and math.isfinite(values[k]):
                raise ValueError(f"{at(k)} is empty, but has limits; fill it, or delete the row")
        try:
            found = _numbers(
                [math.nan if _is_failure(c) or is_blank(c) else c for c in column], mark, at
            ).tolist()
        except ValueError:
            if name in limited:
                raise
            found = list(map(str, column))
        for row, cell, entry in zip(named, column, found, strict=True):
            if not is_absent(cell):
                row[name] = cell if type(cell) in (int, bool) else entry
    return named


def _file(name: str, source: Any, variables: Variables) -> _Cells:
    path = as_path(name, source)
    where = f"{name} ({path})"
    try:
        data = path.read_bytes()
    except OSError as error:
        raise OSError(error.errno, f"cannot read {name}: {error.strerror}", str(path)) from None
    if not data.strip():
        raise ValueError(f"{where} is empty; give it a header and a row for each evaluation")
    names = [label for labels in _spellings(variables) for label in labels if not label.isdigit()]
    sheet = spreadsheet.read_sheet(where, data, [*names, *column_names(variables)])
    needed, error_at = _positions(where, sheet.header, variables)
    # Only a log is written row by row, and each log has a column of errors.
    if error_at is not None and sheet.is_cut([*needed, error_at - 1]):
        sheet.rows.pop()
        warnings.warn(
            f"{where}: left out line {sheet.lines[-1]}, which may be cut off; "
            "if it is whole, end it with a line break",
            stacklevel=3,
        )
    mark = sheet.decimal_mark(k for j, k in enumerate(needed) if j not in variables.options)
    table = [sheet.column(k) for k in needed]
    table.append([""] * len(sheet.rows) if error_at is None else sheet.column(error_at))
    # In a file with commas between its cells, 1.234 is plain CSV, and "1,234" is not.
    is_plain = sheet.delimiter == "," and not any(
        "," in "".join(cells) for k, cells in enumerate(table[:-1]) if k not in variables.options
    )
    rest = [k for k in range(len(sheet.header)) if k not in (*needed, error_at)]
    others = {sheet.header[k].strip(): sheet.column(k) for k in rest}
    mark = "." if is_plain else mark
    return _Cells(where, table, lambda row: f"line {sheet.lines[row]}", mark, others)


def _table(name: str, source: Any, variables: Variables) -> _Cells:
    pairs = labelled(source) or labelled(getattr(source, "evaluations", source))
    if pairs is None and isinstance(source, list | tuple):
        records = [dict(record) for record in map(labelled, source) if record is not None]
        if len(records) == len(source):
            keys = dict.fromkeys(key for record in records for key in record)
            pairs = [(key, [r.get(key) for r in records]) for key in keys]
            pairs = pairs or [(key, []) for key in column_names(variables)]
    if pairs is None:
        raise TypeError(
            f"{name} must be a CSV file's path, a table, a dict of columns, a list of dicts "
            f"or a result; got {brief(source)}"
        )
    # A list of dicts has no column for a variable that none of them has switched on.
    absent = {(variables.names or ())[k] for k, _, _ in variables.conditions} - dict(pairs).keys()
    pairs += [(name, [None] * len(as_list(pairs[0][1]) or ())) for name in absent if pairs]
    needed, error_at = _positions(name, [label for label, _ in pairs], variables)
    table: list[list[Any]] = []
    for label, column in (pairs[k] for k in (*needed, error_at) if k is not None):
        if (cells := as_list(column)) is None or len(cells) != len((table or [cells])[0]):
            raise ValueError(
                f"{name}, column {label!r} must hold one entry for each row; got {brief(column)}"
            )
        table.append(cells)
    table += [[None] * len(table[0])] * (error_at is None)
    rest = [
        (pair[0], as_list(pair[1])) for k, pair in enumerate(pairs) if k not in (*needed, error_at)
    ]
    others = {label: cells for label, cells in rest if cells and len(cells) == len(table[0])}
    return _Cells(name, table, lambda row: f"row {row}", None, others)


def _spellings(variables: Variables) -> list[list[str]]:
    """The ways to label the variables. Unnamed ones end with the labels that must not be there."""
    if variables.names:
        return [list(variables.names)]
    return [
        [form % k for k in (*range(first, first + variables.dim), variables.dim + first, first - 1)]
        for form in ("x[%d]", *NUMBERED, "%d")
        for first in (0, 1)
        if (form, first) != ("x[%d]", 1)
    ]


def _positions(where: str, header: list[Any], variables: Variables) -> tuple[list[int], int | None]:
    """The columns of the variables and the value, and that of the errors."""
    own, dim, present = column_names(variables)[-2:], variables.dim, set(map(loose, header))
    labels = max(_spellings(variables), key=lambda s: len(present & set(map(loose, s[:dim]))))
    for label in present.intersection(labels[dim:]):
        raise ValueError(
            f"{where} has the column {label!r}, but there are {dim} variables; "
            f"label just those x[0] to x[{dim - 1}]"
        )
    names = [*labels[:dim], *own]
    *needed, error_at = found = spreadsheet.find_columns(where, header, names)
    if None in needed:
        others = [label for k, label in enumerate(header) if k not in found]
        raise spreadsheet.lacking(where, names[needed.index(None)], others)
    return [k for k in needed if k is not None], error_at


def _is_failure(cell: object) -> bool:
    return (
        bool(FAILED.fullmatch(cell.strip().lower())) if isinstance(cell, str) else is_missing(cell)
    )


def _numbers(cells: list[Any], mark: str | None, at: Callable[[int], str]) -> Array:
    if (types := set(map(type, cells))) <= {float, int, bool}:
        return np.array(cells, dtype=float)
    if types == {str}:
        return np.array(spreadsheet.read_numbers(cells, mark, at))
    texts = ["0" if isinstance(cell, Real) else str(cell) for cell in cells]
    read = spreadsheet.read_numbers(texts, mark, at)
    return np.array(
        [c if isinstance(c, Real) else r for c, r in zip(cells, read, strict=True)], float
    )
