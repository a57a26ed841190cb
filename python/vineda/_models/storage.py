"""Saving, loading, pickling and comparing models, all through one description as plain data."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from vineda._storage.documents import Content, FilePath, Format, as_path

INTEGER_KEYS = ("names", "order", "rotation", "discrete")
INTEGER_EDGE_FIELDS = (0, 1, 5)
# A model without these is written as version 2, which earlier releases read too.
VERSION_3_KEYS = {"table", "discrete", "levels"}


def _retyped(value: Any, is_integer: bool = False) -> Any:
    """Variables, labels and rotations are saved as integers, and every other number as a float."""
    if type(value) in (int, float):
        return int(value) if is_integer and value == int(value) else float(value)
    if isinstance(value, dict):
        return {key: _retyped(item, key in INTEGER_KEYS) for key, item in value.items()}
    if isinstance(value, list):
        is_edge = len(value) == 6 and isinstance(value[2], str)
        return [
            _retyped(item, is_integer or (is_edge and k in INTEGER_EDGE_FIELDS))
            for k, item in enumerate(value)
        ]
    return value


def _unsigned(value: Any) -> Any:
    """Without −0.0, whose sign some JSON tools drop."""
    if isinstance(value, dict):
        return {key: _unsigned(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unsigned(item) for item in value]
    return value + 0.0 if isinstance(value, float) else value


def _needs_version_3(value: Any) -> bool:
    if isinstance(value, dict):
        return bool(value.keys() & VERSION_3_KEYS) or any(map(_needs_version_3, value.values()))
    return isinstance(value, list) and any(_needs_version_3(v) for v in value if type(v) is dict)


MODEL_FILE = Format("vineda-model", version=3, max_bytes=128 << 20, retyped=_retyped)


class Stored(ABC):
    """A model that is a function of its content."""

    @abstractmethod
    def _content(self) -> Content: ...

    @classmethod
    @abstractmethod
    def _from_content(cls, content: Content) -> Self: ...

    def save(self, path: FilePath) -> None:
        """Write the model as versioned JSON, which `load` reads back exactly."""
        content = _unsigned({"kind": type(self).__name__, **self._content()})
        file = MODEL_FILE if _needs_version_3(content) else replace(MODEL_FILE, version=2)
        file.write(as_path("path", path), content)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read what `save` wrote. No code in the file is run.

        Raises
        ------
        ValueError
            If the file is truncated, edited, too large, newer or of another kind.
        """
        try:
            return cls._loaded(as_path("path", path))
        except MemoryError:
            raise ValueError(f"{path} needs more memory than there is") from None

    @classmethod
    def _loaded(cls, path: Path) -> Self:
        _, content = MODEL_FILE.read(path)
        if (kind := content.get("kind")) != cls.__name__:
            if not (isinstance(kind, str) and kind.isidentifier() and len(kind) < 40):
                raise ValueError(f"{path} does not say which kind of model it holds")
            raise ValueError(f"{path} holds a {kind}, not a {cls.__name__}; use {kind}.load")
        try:
            return cls._from_content(content)
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{path} does not describe a valid {kind}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_content, (self._content(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._content() == other._content()
