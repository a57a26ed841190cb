"""Plots, from the ``plot`` extra. Each draws on ``ax`` or a new figure, and returns the axes."""

from vineda.plots._anytime import ecdf
from vineda.plots._front import front
from vineda.plots._models import contours, margin, pairs
from vineda.plots._runs import boxes, convergence, run_lengths
from vineda.plots._trees import vine_tree

__all__ = [
    "boxes",
    "contours",
    "convergence",
    "ecdf",
    "front",
    "margin",
    "pairs",
    "run_lengths",
    "vine_tree",
]
