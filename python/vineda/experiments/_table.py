"""Records that print and export as a table."""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

from vineda._storage.documents import FilePath, as_path
from vineda._storage.spreadsheet import csv_cell
from vineda._support import layout

LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    # After a row's \\, these would be read as its arguments.
    **{mark: "{" + mark + "}" for mark in "[]*"},
    # pdfLaTeX has Greek letters in formulas only. Unicode spells one of them "lamda".
    **{
        letter: "$\\" + spell(unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")) + "$"
        for letters, spell in (("αβγδεζηθικλμνξπρστυφχψω", str.lower), ("ΓΔΘΛΞΠΣΦΨΩ", str.title))
        for letter in letters
    },
}


class Table(list[dict[str, Any]]):
    """A list of records, which ``pandas.DataFrame`` takes as it is.

    Each export returns its text, and also writes it if given a path. Names in it stay plain text.
    """

    def to_csv(self, path: FilePath | None = None) -> str:
        """Export every digit. Text that a spreadsheet would run as a formula gets a leading '."""
        text = io.StringIO()
        keys = self._keys()
        rows = [keys, *([record.get(key) for key in keys] for record in self)] if self else []
        csv.writer(text).writerows(map(csv_cell, row) for row in rows)
        return _written(text.getvalue(), path)

    def to_markdown(self, path: FilePath | None = None) -> str:
        """Export as a Markdown table."""
        lines = [
            f"| {line} |" for line in layout.aligned(self._cells(_markdown, "±", "**%s**"), " | ")
        ]
        lines[1:1] = [re.sub(r"[^|]", "-", line) for line in lines[:1]]
        return _written("".join(line + "\n" for line in lines), path)

    def to_latex(self, path: FilePath | None = None) -> str:
        """Export as a LaTeX ``tabular``, which needs no package."""
        cells = self._cells(_latex, r"$\pm$", r"\textbf{%s}")
        head, *body = [line + r" \\" for line in layout.aligned(cells, " & ")] or [""]
        columns = "l" * (len(cells[0]) if cells else 1)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
        return _written("\n".join([*lines, "\\end{tabular}\n"]), path)

    def __str__(self) -> str:
        return layout.table(self._cells(str, "±", "%s *"))

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def _keys(self) -> list[Any]:
        """In the records' order: a key that only a later record has comes before its next one."""
        keys: list[Any] = []
        for own in dict.fromkeys(map(tuple, self)):
            place = len(keys)
            for key in reversed(own):
                if key in keys:
                    place = keys.index(key)
                else:
                    keys.insert(place, key)
        return keys

    def _cells(self, escape: Callable[[str], str], plus_minus: str, bold: str) -> list[list[str]]:
        """The header and the rows, with each x_mean and x_sd in one column."""
        if not self:
            return []
        keys = self._keys()
        spreads = {k: sd for k in keys if (sd := str(k).removesuffix("_mean") + "_sd") in keys}

        def text(value: object) -> str:
            return escape(_one_line(_number(value)))

        def cell(record: dict[str, Any], key: str) -> str:
            sd = text(record.get(spreads[key])) if key in spreads else "-"
            return text(record.get(key)) + ("" if sd == "-" else f" {plus_minus} {sd}")

        keys = [key for key in keys if key not in spreads.values()]
        header = [text(str(key).removesuffix("_mean").replace("_", " ")) for key in keys]
        return [header, *([cell(record, key) for key in keys] for record in self)]


class ScoreTable(Table):
    """Problems by algorithms. Text marks each row's best with a star, and exports in bold."""

    def __init__(self) -> None:
        super().__init__()
        self._best: dict[str, list[str]] = {}

    def add(self, problem: str, scores: dict[str, float], sign: float) -> None:
        """Lower scores are better, and ``sign`` turns them into what is shown."""
        if "problem" in scores:
            raise ValueError("the table has a column 'problem'; give that algorithm another name")
        least = min(scores.values())
        self._best[problem] = [name for name, own in scores.items() if own == least < math.inf]
        self.append({"problem": problem, **{name: sign * own for name, own in scores.items()}})

    def _cells(self, escape: Callable[[str], str], plus_minus: str, bold: str) -> list[list[str]]:
        keys = self._keys()
        rows = [[escape(_one_line(str(key))) for key in keys]] if self else []
        for record in self:
            best = self._best.get(record.get("problem", ""), [])
            texts = [escape(_one_line(text)) for text in _distinct([record.get(k) for k in keys])]
            rows.append([bold % t if k in best else t for k, t in zip(keys, texts, strict=True)])
        return rows


def _distinct(values: list[Any]) -> list[str]:
    """With as many digits as tell a row's numbers apart, up to ten."""
    texts = [_number(value) for value in values]
    for digits in range(4, 11):
        if len(set(texts)) >= len(set(map(repr, values))):
            break
        texts = [f"{v:,.{digits}g}" if isinstance(v, float) else _number(v) for v in values]
    return texts


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)


def _latex(text: str) -> str:
    return "".join(LATEX.get(letter, letter) for letter in text)


def _number(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:,.1f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
    return str(value)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(text, quote=False))


def _written(text: str, path: FilePath | None) -> str:
    if path is not None:
        as_path("path", path).write_text(text, encoding="utf-8", newline="")
    return text
