"""Reads numbers as programs print them."""

import codecs
import io
import math
import re
from array import array
from collections import deque
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np

from vineda._support.checks import Array, brief

# Both count characters, and bound the memory that reading takes.
BLOCK, LONGEST_LINE = 1 << 22, 1 << 24
OVERLONG = f"a line has over {LONGEST_LINE:,} characters. Have the program print shorter lines"
COLOURS = re.compile(r"\x1b\[[0-9;]{0,30}[mK]")
# Fortran writes its exponent after D or Q, and with no letter if it has three digits.
DECIMAL = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[edqf]([-+]?[0-9]+))?")
BARE_EXPONENT = re.compile(r"([-+]?[0-9]?\.[0-9]+)([-+][0-9]{3})")
HEXADECIMAL = re.compile(r"[-+]?0x[0-9a-f]+(\.[0-9a-f]*)?p[-+]?[0-9]{1,4}")
# Those with a # are Microsoft's C library's.
INFINITY = re.compile(r"[-+]?(inf|infinity|1\.#inf0*)")
NOT_A_NUMBER = re.compile(r"[-+]?(na|[qs]?nan[qs]?(\(\w*\))?|1\.#(qnan|snan|ind)0*)")
# R starts each line of a vector with the position of its first entry.
POSITION = re.compile(r"^ *\[[0-9]+\] ")
# No-break and thin spaces group thousands, so they separate nothing.
WORD = re.compile(r"[^\s;]+", re.ASCII)
EMPTY_FIELD = re.compile(r"(?:^|[,;])\s*+[,;]|[,;]\s*+$")
# One number with a decimal comma or grouped thousands, which also reads as a list of numbers.
COMMA_NUMBER = re.compile(
    r"[-+−]?(?:(?:\d++|[1-9]\d{0,2}(?:\.\d{3})++),\d++(?:[ed][-+]?\d++)?"
    r"|[1-9]\d{0,2}(?:,\d{3})++(?:\.\d++)?),?",
    re.IGNORECASE,
)
NO_COMMAS = "Have the program write a decimal point and no commas, say with LC_ALL=C in env"
CAPTURE = "Have the pattern's group capture just the number"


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
    found: str | ValueError = ValueError(_absent(pattern))
    for block in _blocks(file):
        if block is None:
            found = ValueError(OVERLONG)  # It may hold a later value than the one found.
        elif (last := _last(block, pattern)) is not None:
            found = last
    if isinstance(found, ValueError):
        raise found
    remedy = "Print the value alone on the last line, or give a pattern that captures just it"
    return _parsed(found, CAPTURE if pattern else remedy)


def read_outputs(file: IO[bytes], patterns: Mapping[str, re.Pattern[str]]) -> dict[str, float]:
    """The last match of each pattern, by name."""
    values, faults = {}, []
    for name, pattern in patterns.items():
        try:
            values[name] = read_value(file, pattern)
        except ValueError as error:
            faults.append(f"for the output {name!r}, {error}")
    if faults:
        raise ValueError("; ".join(faults))
    return values


def read_residuals(file: IO[bytes], pattern: re.Pattern[str] | None) -> Array:
    """Every number of a text that holds nothing else, or the group in every match."""
    remedy = CAPTURE if pattern else "Print only the residuals, or give a pattern that finds each"
    values, count = array("d"), 0
    for block in _blocks(file):
        if block is None:
            raise ValueError(OVERLONG)
        for line in io.StringIO(block):
            count += 1
            try:
                words = _groups(line.rstrip("\n"), pattern) if pattern else _words(line)
                values.extend(_parsed(word, remedy) for word in words)
            except ValueError as error:
                raise ValueError(f"in line {count}, {error}") from None
    if not values:
        raise ValueError(_absent(pattern))
    return np.array(values)


def _absent(pattern: re.Pattern[str] | None) -> str:
    return f"no line matches {pattern.pattern!r}" if pattern else "it is empty"


def _parsed(text: str, remedy: str) -> float:
    if (value := number(text)) is not None:
        return value
    if re.fullmatch(r"\*+", text.strip()):
        remedy = "Widen the program's output format"
    elif number(text.replace(",", ".")) is not None:
        remedy = NO_COMMAS
    shown = repr(text.strip()) if len(text) < 200 else brief(text)
    raise ValueError(f"{shown} is not a number. {remedy}")


def _groups(line: str, pattern: re.Pattern[str]) -> Iterator[str]:
    return (match[1] or "" for match in pattern.finditer(line))


def _words(line: str) -> Iterator[str]:
    """The parts of a line between spaces, commas and semicolons."""
    if EMPTY_FIELD.search(line):
        raise ValueError(
            "a field is empty. Print a number on both sides of each comma or semicolon"
        )
    for match in WORD.finditer(POSITION.sub("", line)):
        if COMMA_NUMBER.fullmatch(match[0]):
            raise ValueError(
                f"{brief(match[0])} may be one number or several. {NO_COMMAS}, "
                "and put spaces between numbers"
            )
        yield from (part[0] for part in re.finditer("[^,]+", match[0]))


def _last(block: str, pattern: re.Pattern[str] | None) -> str | None:
    end = len(block) - block.endswith("\n")
    while end >= 0:
        start = block.rfind("\n", 0, end) + 1
        line, end = block[start:end], start - 1
        if pattern is None:
            if line.strip():
                return line
        elif last := deque(_groups(line, pattern), maxlen=1):
            return last[0]
    return None


def _blocks(file: IO[bytes]) -> Iterator[str | None]:
    """The text in runs of whole lines. None stands for a line that is too long to hold."""
    file.seek(0)
    is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    file.seek(0)
    text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", errors="replace")
    try:
        while block := text.read(BLOCK):
            rest = text.readline(LONGEST_LINE)
            if len(rest) < LONGEST_LINE or rest.endswith("\n"):
                yield COLOURS.sub("", block + rest)
                continue
            yield COLOURS.sub("", block[: block.rfind("\n") + 1])
            while rest and not rest.endswith("\n"):
                rest = text.readline(BLOCK)
            yield None
    finally:
        if not file.closed:
            text.detach()  # Otherwise it would close the file.
