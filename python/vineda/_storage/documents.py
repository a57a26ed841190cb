"""Versioned JSON files with a checksum, replaced atomically."""

import hashlib
import json
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from vineda._support.checks import brief

FilePath: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = dict[str, Any]


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a file path; got {brief(path)}")
    return Path(path).expanduser()


def _compact(content: object) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Format:
    """A kind of file. The checksum covers the content, not its spacing or encoding."""

    name: str
    version: int
    max_bytes: int

    def write(self, path: Path, content: Content) -> None:
        body = _compact(content)
        head = {"format": self.name, "version": self.version, "sha256": _checksum(body)}
        text = f'{json.dumps(head)[:-1]},\n"content": {body}}}\n'
        if len(text) > self.max_bytes:
            raise ValueError(f"{path} would be too large: over {self.max_bytes >> 20} MiB")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: create its folder first")
        draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            with draft.open("w", encoding="ascii") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def read(self, path: Path) -> Content:
        if path.stat().st_size > self.max_bytes:
            raise ValueError(
                f"{path} is too large for a {self.name} file: over {self.max_bytes >> 20} MiB"
            )
        try:
            with path.open("rb") as file:
                document = json.loads(file.read(path.stat().st_size))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is truncated or not JSON: {error}") from None
        if not isinstance(document, dict) or document.get("format") != self.name:
            raise ValueError(f"{path} is not a {self.name} file")
        version, content = document.get("version"), document.get("content")
        if type(version) is int and version > self.version:
            raise ValueError(
                f"{path} has format version {version}, newer than {self.version}; upgrade vineda"
            )
        try:
            intact = version == self.version and document["sha256"] == _checksum(_compact(content))
        except (KeyError, ValueError, RecursionError):
            intact = False
        if not intact or not isinstance(content, dict):
            raise ValueError(f"{path} was edited or damaged: its checksum or version is wrong")
        return content
