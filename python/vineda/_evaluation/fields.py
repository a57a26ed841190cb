"""Puts a point's values into a program's arguments and input files."""

import re
import string
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from vineda._support import checks
from vineda._support.spelling import suggestion

# Input files are full of braces. They hold a field if it has this plain form, or names a variable.
PLAIN_NAME, PLAIN_FORMAT = re.compile(r"\w[\w.\-\[\]]*"), re.compile(r"[^\s\"']*")
# In YAML and JavaScript, {a: 10} is data, although " 10" is also a format.
DATA = re.compile(r"(?<!\{)\{([^{}:\r\n]++): ([\d.]++)\}")
FORMAT = re.compile(r"(.?[<>=^])?[-+ ]?z?#?\d*+[,_]?(\.\d++)?[bcdeEfFgGnosxX%]?")
BRACES = re.compile(r"\{\{([^{}\r\n]*+)\}\}|\{([^{}\r\n]*+)\}")
LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
# Arguments that say what they set, so that their position carries no meaning.
OPTION = re.compile(r"--?[^\W\d]|/\w+:")
ASSIGNMENT = re.compile(r"[^\s{}=]+=")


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


def fill_arguments(
    words: Sequence[str], values: Mapping[str, Any], absent: Collection[str]
) -> list[str]:
    """Leaves out each argument that has a field of an ``absent`` variable."""
    kept = (word for word in words if not any(name in absent for name in argument_fields(word)))
    return [_Formatter().vformat(word, (), values) for word in kept]


def fill_template(text: str, values: Mapping[str, Any], absent: Collection[str]) -> str:
    """Leaves out each line that has a field of an ``absent`` variable."""
    names = {*values, *absent}

    def filled(match: re.Match[str]) -> str:
        inside = match[1] or match[2] or ""
        if (name := _field_name(inside, names)) is None:
            return match[0]
        if match[1]:
            return match[0][1:-1]
        if inside == name:
            return format(_value(name, values))
        _value(name, values)
        return _Formatter().vformat(match[0], (), values)

    unfilled = names.difference(template_fields(text, names))
    for match in DATA.finditer(text):
        if match[1] in unfilled:
            raise ValueError(
                f"{match[0]} in a template may be a field or text. Write {{{match[1]}:{match[2]}}} "
                "for a field, or put a space before the closing brace for text"
            )
    if absent:
        lines = LINE.findall(text)
        text = "".join(x for x in lines if not any(n in absent for n in template_fields(x, names)))
    return BRACES.sub(filled, text)


def _field_name(inside: str, names: Collection[str]) -> str | None:
    """The variable that a template's braces ask for, or None if they are text."""
    if inside in names:
        return inside
    name, _, spec = inside.partition(":")
    is_plain = PLAIN_FORMAT.fullmatch(spec)
    if is_plain and PLAIN_NAME.fullmatch(name):
        return name
    name = re.sub(r"![rsa]$", "", name)
    is_format = is_plain or (FORMAT.fullmatch(spec) and spec.strip(" .0123456789"))
    return name if name in names and is_format else None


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


def template_fields(text: str, names: Collection[str] = ()) -> Iterator[str]:
    """Those of the plain form, and those that are among ``names``."""
    found = (_field_name(match[2], names) for match in BRACES.finditer(text) if match[2])
    return (name for name in found if name is not None)


def check_optional(words: Sequence[str], texts: Collection[str], optional: Collection[str]) -> None:
    """Refuses fields whose absence would change what the program makes of the other values."""
    for k, word in enumerate(words):
        name = next((name for name in argument_fields(word) if name in optional), None)
        if name is None or (k and OPTION.match(word)):
            continue
        if k > 1 and OPTION.match(flag := words[k - 1]) and "=" not in flag:
            joined = flag + "=" * flag.startswith("--") + word
            harm = f"leave {flag!r} without its value. Write the two as one, {joined!r}"
        elif k == 0 or not (ASSIGNMENT.match(word) or k == len(words) - 1):
            harm = f"shift the arguments after it. Write it as '--{name}={{{name}}}'"
        else:
            continue
        raise ValueError(
            f"{name!r} has a condition, and leaving out the argument {word!r} would {harm}, "
            "or put the field in a template"
        )
    parts = [(word, argument_fields(word)) for word in words]
    parts += [(x, list(template_fields(x, optional))) for text in texts for x in LINE.findall(text)]
    kept = {name for _, names in parts if not any(n in optional for n in names) for name in names}
    for part, names in parts:
        if lost := [name for name in names if name not in kept and name not in optional]:
            raise ValueError(
                f"{checks.brief(part.strip())} is left out when a variable in it is switched off, "
                f"and the program would not get {lost[0]!r}. Give that an argument or a line "
                "of its own"
            )
