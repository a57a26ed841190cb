"""Reads a number as programs print it."""

import codecs
import io
import math
import re
from collections.abc import Iterator
from typing import IO

from vineda._support.checks import brief

LONGEST_LINE = 1 << 16
COLOURS = re.compile(r"\x1b\[[0-9;]{0,30}[mK]")
# Fortran writes its exponent after D or Q, and with no letter if it has three digits.
DECIMAL = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[edqf]([-+]?[0-9]+))?")
BARE_EXPONENT = re.compile(r"([-+]?[0-9]?\.[0-9]+)([-+][0-9]{3})")
HEXADECIMAL = re.compile(r"[-+]?0x[0-9a-f]+(\.[0-9a-f]*)?p[-+]?[0-9]{1,4}")
# Those with a # are Microsoft's C library's.
INFINITY = re.compile(r"[-+]?(inf|infinity|1\.#inf0*)")
NOT_A_NUMBER = re.compile(r"[-+]?(na|[qs]?nan[qs]?(\(\w*\))?|1\.#(qnan|snan|ind)0*)")


def number(text: str) -> float | None:
    # R prints [1] before a number.
    text = text.strip().lower().replace("−", "-").removeprefix("[1] ").lstrip()
    if match := DECIMAL.fullmatch(text) or BARE_EXPONENT.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}")
    if INFINITY.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    if NOT_A_NUMBER.fullmatch(text):
        return math.nan
    try:
        return float.fromhex(text) if HEXADECIMAL.fullmatch(text) else None
    except OverflowError:
        return None


def read_value(file: IO[bytes], pattern: re.Pattern[str] | None) -> float:
    """The last line that is not blank, or the group in the last match of ``pattern`` in a line."""
    found = None
    for line in _lines(file):
        if pattern is None:
            found = line if line.strip() else found
        elif matches := pattern.findall(line):
            found = matches[-1]
    if found is None:
        raise ValueError(f"no line matches {pattern.pattern!r}" if pattern else "it is empty")
    if (value := number(found)) is not None:
        return value
    if re.fullmatch(r"\*+", found.strip()):
        remedy = "Widen the program's output format"
    elif number(found.replace(",", ".")) is not None:
        remedy = "Have the program write a decimal point and no commas, say with LC_ALL=C in env"
    else:
        remedy = "Print the value alone on the last line, or give a pattern that captures just it"
    shown = repr(found.strip()) if len(found) < 200 else brief(found)
    raise ValueError(f"{shown} is not a number. {remedy}")


def _lines(file: IO[bytes]) -> Iterator[str]:
    file.seek(0)
    is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    file.seek(0)
    with io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", errors="replace") as text:
        while line := text.readline(LONGEST_LINE):
            if len(line) < LONGEST_LINE or line.endswith("\n"):
                yield COLOURS.sub("", line.rstrip("\n"))
                continue
            # A piece of a line might pass for a number that was never printed.
            while line and not line.endswith("\n"):
                line = text.readline(LONGEST_LINE)
            yield "(an overlong line)"
