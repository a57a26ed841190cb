"""The parts that an `EDA` is made of. Any of them can be a function of your own."""

from vineda._archive.population import Population
from vineda._search.models.adaptive_gaussian import Memory
from vineda._search.models.refit import Refit
from vineda._search.proposer import Proposer, Told
from vineda._search.replacement import Complete, Elitist, RestrictedTournament
from vineda._search.schedule.bipop import Restarts
from vineda._search.schedule.portfolio import Portfolio
from vineda._search.seeding import uniform
from vineda._search.selection import Tournament, Truncation
from vineda._search.stopping import Collapse, Status
from vineda._search.strategy import Task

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
