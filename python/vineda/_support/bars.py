"""Progress bars."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def _size() -> dict[str, Any]:
    """tqdm draws nothing on a terminal that reports no size, as in many containers."""
    columns, lines = shutil.get_terminal_size()
    return {"ncols": columns - 1, "nrows": lines}


@contextmanager
def bar(
    shown: bool, total: int | None, unit: str, done: int = 0
) -> Iterator[Callable[[int, str], None]]:
    """Yield a function that takes the count so far and a remark."""
    if not shown:
        yield lambda count, remark: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=f" {unit}", smoothing=0.05, **_size()) as line:

        def advance(count: int, remark: str) -> None:
            line.set_postfix_str(remark, refresh=False)
            line.update(count - line.n)

        yield advance
