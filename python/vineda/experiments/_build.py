"""Tells whether a seeded run should come out here as it did where it was stored."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from vineda import _core


def build() -> str:
    """A digest of vineda's own code and of what its arithmetic rests on."""
    return f"{_code_digest()} {_core.simd_level()}"


@cache
def _code_digest() -> str:
    core = Path(_core.__file__)
    digest = hashlib.sha256(f"{np.__version__} {version('scipy')} {platform.machine()}".encode())
    for path in (core, *sorted(core.parent.rglob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
