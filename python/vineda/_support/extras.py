"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from vineda's {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of vineda'
        ) from error
