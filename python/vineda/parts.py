"""The parts that an `EDA` is made of. Any of them can be a function of your own."""

from vineda._optimize.parts.learning import Refit
from vineda._optimize.parts.memory import Memory
from vineda._optimize.parts.portfolio import Portfolio
from vineda._optimize.parts.replacement import Complete, Elitist, RestrictedTournament
from vineda._optimize.parts.restarts import Restarts
from vineda._optimize.parts.seeding import uniform
from vineda._optimize.parts.selection import Tournament, Truncation
from vineda._optimize.parts.stopping import Collapse, Status
from vineda._optimize.population import Population, Told
from vineda._optimize.proposer import Proposer, Task

__all__ = [
    "Collapse",
    "Complete",
    "Elitist",
    "Memory",
    "Population",
    "Portfolio",
    "Proposer",
    "Refit",
    "Restarts",
    "RestrictedTournament",
    "Status",
    "Task",
    "Told",
    "Tournament",
    "Truncation",
    "uniform",
]
