"""Puts a point's values into a program's arguments and input files."""

import re
import string
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from vineda._support import checks
from vineda._support.spelling import suggestion

# Input files are full of braces, so only {name} and {name:format} count there.
_FIELD = r"(\w[\w.\-\[\]]*)(?::([^\s{}\"']*))?"
TEMPLATE_FIELD = re.compile(r"\{(\{" + _FIELD + r"\})\}|\{" + _FIELD + r"\}")


def named_values(x: object) -> Mapping[str, Any]:
    """A point without names has the fields {0}, {1}, … and {x[0]}, {x[1]}, …"""
    if isinstance(x, Mapping):
        return x
    point = checks.floats("x", x)
    if point.ndim != 1:
        raise ValueError("a Command takes one point at a time; leave vectorized=False")
    values = list(enumerate(point.tolist()))
    return {name: value for k, value in values for name in (str(k), f"x[{k}]")}


def _value(name: str, values: Mapping[str, Any]) -> Any:
    if name not in values:
        raise ValueError(
            f"the field {{{name}}} is not a variable{suggestion(name, values)}. "
            "Double the braces that are meant as text"
        )
    return values[name]


class _Formatter(string.Formatter):
    """Takes a field's whole text for its name, which may thus hold dots."""

    def get_field(self, name: str, args: Sequence[Any], values: Mapping[str, Any]) -> Any:
        return _value(name, values), name

    def format_field(self, value: Any, format_spec: str) -> Any:
        try:
            return format(value, format_spec)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"the format {format_spec!r} does not fit {value!r}: {error}"
            ) from None


def fill_argument(text: str, values: Mapping[str, Any]) -> str:
    return _Formatter().vformat(text, (), values)


def fill_template(text: str, values: Mapping[str, Any]) -> str:
    def filled(match: re.Match[str]) -> str:
        return match[1] or _Formatter().format_field(_value(match[4], values), match[5] or "")

    return TEMPLATE_FIELD.sub(filled, text)


def argument_fields(text: str) -> list[str]:
    try:
        names = [name for _, name, _, _ in string.Formatter().parse(text) if name is not None]
    except ValueError as error:
        raise ValueError(
            f"in {text!r}: {error}. Double the braces that are meant as text"
        ) from None
    if "" in names:
        raise ValueError(
            f"in {text!r}: give {{}} a variable's name or number, or double its braces"
        )
    return names


def template_fields(text: str) -> Iterator[str]:
    return (match[4] for match in TEMPLATE_FIELD.finditer(text) if match[4])
