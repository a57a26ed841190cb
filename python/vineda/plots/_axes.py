"""What all plots share. Matplotlib is imported when the first one is drawn."""

from typing import TYPE_CHECKING, Any, TypeAlias

from vineda._support.extras import require

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"


def axes(ax: "Axes | None") -> Axes:
    if ax is None:
        new: Axes = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        return new
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}")
    return ax


def plain(name: str) -> str:
    """A user's name, with nothing that matplotlib would read as a formula or hide."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def expect(name: str, value: object, kind: Any, what: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {what}; got {type(value).__name__}")
