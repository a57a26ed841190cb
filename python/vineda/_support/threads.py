"""How many threads the Rust core may use."""

from vineda import _core
from vineda._support import checks


def set_num_threads(count: int) -> None:
    """Limit the threads of large fits and samples. Results do not depend on their number.

    Parameters
    ----------
    count : int
        From 1 to 1,024. The default is one per core.

    Examples
    --------
    >>> before = vineda.get_num_threads()
    >>> vineda.set_num_threads(1)
    >>> vineda.get_num_threads()
    1
    >>> vineda.set_num_threads(before)
    """
    _core.set_num_threads(checks.integer("count", count, 1, 1024))


def get_num_threads() -> int:
    """Return the limit that `set_num_threads` sets."""
    return _core.get_num_threads()
