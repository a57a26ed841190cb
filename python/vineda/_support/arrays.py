"""Stand-ins for NumPy calls whose wrappers cost more than a generation's small arrays do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def every(mask: NDArray[np.bool_]) -> bool:
    """``mask.all()``."""
    return 0 not in mask.tobytes()


def some(mask: NDArray[np.bool_]) -> bool:
    """``mask.any()``."""
    return 1 in mask.tobytes()


def largest(array: NDArray[Any]) -> Any:
    """``array.max()``, as a Python number."""
    return array.item(array.argmax())


def full(shape: int | tuple[int, int], value: float, dtype: type) -> NDArray[Any]:
    """``np.full``."""
    array: NDArray[Any] = np.empty(shape, dtype)
    array.fill(value)
    return array
