"""Plain-text tables."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]], separator: str = "  ") -> list[str]:
    """One line per row, with each column padded to its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [separator.join(map(str.ljust, row, widths)) for row in rows]


def table(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(line.rstrip() for line in aligned(rows))
