"""Versioned JSON files with a checksum, replaced atomically."""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from vineda._support.checks import brief

FilePath: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = dict[str, Any]


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a file path; got {brief(path)}")
    # As in a shell, a ~ that names no user is part of the name. Path.expanduser would raise.
    return Path(os.path.expanduser(path))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The error of a full disk names no file."""
    try:
        yield
    except OSError as error:
        if error.filename is None:
            error.filename = str(path)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file, which takes the place of ``path`` once it is whole."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with naming(path):
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    """On Windows, a virus scanner or an indexer may have the file open for a moment."""
    for pause in (0.01, 0.1, 0.5, 2):
        with suppress(PermissionError):
            os.replace(draft, path)
            break
        time.sleep(pause)
    else:
        os.replace(draft, path)
    # A rename survives a power cut only once its folder is on the disk. Not all systems allow this.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _compact(content: object) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Format:
    """A kind of file, written at `version` and read at any version from 1 to that.

    The checksum covers the content, not its spacing or encoding. It does tell 1 from 1.0, which
    many JSON tools do not: `retyped` gives each number of such content the type it was saved with.
    """

    name: str
    version: int
    max_bytes: int
    retyped: Callable[[Content], Content] | None = None

    def write(self, path: Path, content: Content) -> None:
        body = _compact(content)
        head = {"format": self.name, "version": self.version, "sha256": _checksum(body)}
        text = f'{json.dumps(head)[:-1]},\n"content": {body}}}\n'
        if len(text) > self.max_bytes:
            raise ValueError(f"{path} would be too large: over {self.max_bytes >> 20} MiB")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: create its folder first")
        with replacing(path) as file:
            file.write(text.encode("ascii"))

    def read(self, path: Path) -> tuple[int, Content]:
        """The file's version and its content."""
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
        version: Any = document.get("version")
        if type(version) in (int, float) and version > self.version:
            raise ValueError(
                f"{path} has format version {brief(version)}, newer than {self.version}; "
                "upgrade vineda"
            )
        content = self._verified(document.get("content"), document.get("sha256"))
        if (
            content is None
            or isinstance(version, bool)
            or version not in range(1, self.version + 1)
        ):
            raise ValueError(f"{path} was edited or damaged: its checksum or version is wrong")
        return int(version), content

    def _verified(self, content: object, checksum: object) -> Content | None:
        if not isinstance(content, dict):
            return None
        with suppress(ValueError, OverflowError, RecursionError):
            if _checksum(_compact(content)) == checksum:
                return content
            if self.retyped and _checksum(_compact(restored := self.retyped(content))) == checksum:
                return restored
        return None
