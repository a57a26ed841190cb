"""Black-box optimisation with copula and vine Estimation of Distribution Algorithms."""

from vineda import benchmarks, parts
from vineda._core import __version__
from vineda._evaluation.command import Command
from vineda._models.joint import JointModel
from vineda._models.margins import KernelMargins, NormalMargins
from vineda._models.normal_copula import NormalCopula
from vineda._models.pair import PairCopula
from vineda._models.ranks import independence_test, kendall_tau, pseudo_observations
from vineda._models.smooth_margins import SmoothMargins
from vineda._models.vine import Vine
from vineda._models.vine_fit import PAPER_FAMILIES
from vineda._problem.kinds import Choice, Integer, Real
from vineda._run.fit import Fit
from vineda._run.front import Front
from vineda._run.least_squares import least_squares
from vineda._run.minimize import maximize, minimize
from vineda._run.optimizer import Optimizer
from vineda._run.pareto import ParetoOptimizer, pareto
from vineda._run.result import Result
from vineda._run.scipy_method import scipy_method
from vineda._search.methods import CVEDA, DVEDA, EDA, GCEDA, RVEDA, UMDA
from vineda._support.threads import get_num_threads, set_num_threads

__all__ = [
    "CVEDA",
    "DVEDA",
    "EDA",
    "GCEDA",
    "PAPER_FAMILIES",
    "RVEDA",
    "UMDA",
    "Choice",
    "Command",
    "Fit",
    "Front",
    "Integer",
    "JointModel",
    "KernelMargins",
    "NormalCopula",
    "NormalMargins",
    "Optimizer",
    "PairCopula",
    "ParetoOptimizer",
    "Real",
    "Result",
    "SmoothMargins",
    "Vine",
    "__version__",
    "benchmarks",
    "get_num_threads",
    "independence_test",
    "kendall_tau",
    "least_squares",
    "maximize",
    "minimize",
    "pareto",
    "parts",
    "pseudo_observations",
    "scipy_method",
    "set_num_threads",
]
