"""What goes to a worker and what comes back, whichever kind of worker it is."""

import contextlib
import math
import pickle
import signal
import time
import traceback
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

# Very short tasks travel together, up to this many seconds' worth.
BATCH_SECONDS = 0.05
# Names a folder for a worker's temporary files. It is removed however the worker ends.
SCRATCH = "VINEDA_SCRATCH"


class Job:
    """A function to apply to many items. ``name`` is what messages call it."""

    def __init__(self, function: Callable[[Any], Any], name: str) -> None:
        self.function, self.name = function, name
        # How many items may travel together, to judge by those that are done.
        self.batch = 1

    @cached_property
    def packed(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.function))
        except Exception as error:
            raise TypeError(
                f"{self.name} cannot be sent to workers ({error}); use workers=1 and no timeout"
            ) from error

    def took(self, seconds: float) -> None:
        self.batch = max(min(int(BATCH_SECONDS / (seconds + 1e-4)), self.batch + 1), 1)

    def share(self, waiting: int, slots: int) -> int:
        """The next batch's size. Several batches per worker even out slow items."""
        return min(self.batch, math.ceil(waiting / (2 * slots)))


class Done(NamedTuple):
    """One item's result, or the error in its place."""

    value: Any
    error: BaseException | None
    seconds: float

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return Done, tuple(self)
        trace = WorkerTraceback("\n" + "".join(traceback.format_exception(self.error)))
        trace.modules = modules_of(self.error)
        return _failure, (_portable(self.error), described(self.error), trace, self.seconds)


class Backend(Protocol):
    """Workers. An item that fails, even by killing its process, takes no other item with it."""

    @property
    def slots(self) -> int:
        """How many items it can work on at once."""

    def submit(self, job: Job, keys: Sequence[Any], items: Sequence[Any]) -> None: ...

    def collect(self) -> list[tuple[Any, Done]]:
        """The items that are done, by key. It may give up waiting after a second."""

    def abandon(self) -> None:
        """Forget the items that are left."""

    def close(self) -> None:
        """Abandon them for good."""


def attempt(function: Callable[[Any], Any], item: Any) -> Done:
    started = time.perf_counter()
    try:
        return Done(function(item), None, time.perf_counter() - started)
    except (Exception, SystemExit) as error:
        return Done(None, error, time.perf_counter() - started)


def attempt_all(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Done]:
    return [attempt(function, item) for item in items]


def described(error: BaseException) -> str:
    """The error's type and message, as text that any file can hold."""
    try:
        text = f"{type(error).__name__}: {error}"
    except Exception:
        text = type(error).__name__
    return text.encode(errors="replace").decode()


def exit_text(status: int) -> str:
    with contextlib.suppress(ValueError):
        return f"signal {signal.Signals(-status).name}"
    return f"exit status {status}"


class WorkerTraceback(Exception):
    """Stands as the cause of an error from another process, and shows where it was raised."""

    modules: Sequence[str] = ()


def modules_of(error: BaseException) -> Sequence[str]:
    """The modules that an error has come through."""
    frames = traceback.walk_tb(error.__traceback__)
    return [str(frame.f_globals.get("__name__", "")) for frame, _ in frames]


class _Bare:
    """Pickles as an exception that is rebuilt without a call to its constructor."""

    def __init__(self, error: BaseException) -> None:
        args = tuple(arg if _travels(arg) else repr(arg) for arg in error.args)
        state = {name: value for name, value in vars(error).items() if _travels(value)}
        self._parts = type(error), args, state

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, self._parts


def _rebuilt(kind: type[BaseException], args: tuple[Any, ...], state: dict[str, Any]) -> object:
    error = kind.__new__(kind)
    builtin = next(base for base in kind.__mro__ if base.__module__ == "builtins")
    builtin.__init__(error, *args)  # type: ignore[misc]
    vars(error).update(state)
    return error


def _travels(value: object) -> bool:
    import cloudpickle

    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return False
    return True


def _portable(error: BaseException) -> bytes:
    """Pickle calls the constructor with ``args``, which many constructors refuse or reword."""
    import cloudpickle

    with contextlib.suppress(Exception):
        packed = bytes(cloudpickle.dumps(error))
        if described(pickle.loads(packed)) == described(error):
            return packed
    with contextlib.suppress(Exception):
        return bytes(cloudpickle.dumps(_Bare(error)))
    return b""


def _failure(packed: bytes, text: str, trace: WorkerTraceback, seconds: float) -> Done:
    try:
        error = pickle.loads(packed)
    except Exception:
        error = RuntimeError(text)
    BaseException.__setattr__(error, "__cause__", trace)
    return Done(None, error, seconds)
