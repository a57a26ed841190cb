"""A file with a valid checksum may still be wrong, in a way that shows only when it is used."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

DAMAGE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    TypeError,
    ValueError,
)
LIBRARIES = sys.stdlib_module_names | {"vineda", "numpy", "scipy"}
# These call the user's functions and check what they return, or refuse a file in use.
CALLERS = (
    "vineda._evaluation",
    "vineda._problem.constraints.Constraints.values",
    "vineda._problem.outputs",
    "vineda._archive.archive.Archive.residuals",
    "vineda._storage.journal",
)


@contextmanager
def blamed_on(
    checkpoint: object, spares_users_code: bool = False, has_own_parts: bool = False
) -> Iterator[None]:
    """Turns what a wrong state can cause into an error that names the file.

    What a user's part returns is refused with a TypeError or a ValueError, so those pass.
    """
    try:
        yield
    except DAMAGE as error:
        is_refusal = has_own_parts and isinstance(error, TypeError | ValueError)
        if is_refusal or (spares_users_code and _is_from_users_code(error)):
            raise
        raise ValueError(
            f"checkpoint {checkpoint} cannot be resumed: {str(error) or type(error).__name__}. "
            "If it was edited, put the original back. Another path starts afresh"
        ) from error


def _is_from_users_code(error: BaseException) -> bool:
    """An objective may be a library's function, or have raised in another process."""
    frames = traceback.walk_tb(error.__traceback__)
    names = (f"{frame.f_globals.get('__name__')}.{frame.f_code.co_qualname}" for frame, _ in frames)
    return any(
        name.partition(".")[0] not in LIBRARIES or name.startswith(CALLERS) for name in names
    )
