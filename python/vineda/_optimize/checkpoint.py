"""A run's state on disk. Arrays are stored as their bytes, so that resuming is bit-identical."""

import base64
import math
from pathlib import Path
from typing import Any

import numpy as np

from vineda._storage.documents import Content, Format

CHECKPOINT_FILE = Format("vineda-checkpoint", version=1, max_bytes=1 << 30)


def write(path: Path, problem: Content, objective: str, state: Content) -> None:
    CHECKPOINT_FILE.write(
        path, {"problem": problem, "objective": objective, "state": _encode(state)}
    )


def read(path: Path, problem: Content) -> tuple[str, Content]:
    """The objective's fingerprint and the state, if the file is of this problem."""
    _, content = CHECKPOINT_FILE.read(path)
    if changed := [name for name in problem if content["problem"].get(name) != problem[name]]:
        raise other_problem(path, ", ".join(changed))
    return content["objective"], _decode(content["state"])


def other_problem(path: Path, changed: str) -> ValueError:
    return ValueError(
        f"checkpoint {path} is from another problem: it differs in {changed}. "
        "Repeat the first call, or choose another path"
    )


def _encode(value: Any) -> Any:
    match value:
        case np.ndarray():
            portable = value.astype(value.dtype.newbyteorder("<"))
            data = base64.b64encode(portable.tobytes()).decode()
            return {"$array": data, "dtype": portable.dtype.str, "shape": value.shape}
        case np.generic():
            return _encode(value.item())
        case float() if not math.isfinite(value):
            return {"$float": str(value)}
        case dict():
            return {key: _encode(item) for key, item in value.items()}
        case list() | tuple():
            return [_encode(item) for item in value]
    return value


def _decode(value: Any) -> Any:
    match value:
        case {"$array": data, "dtype": dtype, "shape": shape}:
            return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
        case {"$float": text}:
            return float(text)
        case dict():
            return {key: _decode(item) for key, item in value.items()}
        case list():
            return [_decode(item) for item in value]
    return value
