"""What the normal search distributions share."""

import statistics

import numpy as np

from vineda._models.joint import JointModel
from vineda._models.margins import NormalMargins
from vineda._models.normal_copula import NormalCopula
from vineda._problem.box import Space
from vineda._problem.variables import Index
from vineda._support.checks import Array

# The first model lies around the best seed, with this share of the seeds' spread.
FIRST_SD = 0.8
# The share of points in which some integer differs from its settled value.
INTEGER_MOVES = 0.3


def least_sd(space: Space, centre: Array) -> Array:
    """For each free variable, the deviation that keeps an integer's neighbours in reach."""
    if not len(space.discrete):
        return np.zeros(len(centre))
    is_discrete, is_log = (np.isin(space.free, k) for k in (space.discrete, space.log_integers))
    moves = min(INTEGER_MOVES / max(is_discrete.sum(), 1), INTEGER_MOVES / 2)
    least = np.where(is_discrete, 0.5 / statistics.NormalDist().inv_cdf(1 - moves / 2), 0.0)
    # On a log scale, the gap between integers depends on where the model is.
    least[is_log] *= np.log1p(1 / np.exp(centre[is_log].clip(0, 700)).round())
    return least


def normal_model(space: Space, mean: Array, moving: Index, sd: Array, root: Array) -> JointModel:
    """The ``moving`` variables have the correlations root @ root.T. The others stand still."""
    all_sd, correlation = np.zeros(space.dim), np.eye(space.dim)
    all_sd[moving], correlation[np.ix_(moving, moving)] = sd, root @ root.T
    margins = NormalMargins._of(mean, all_sd, space.lower, space.upper)
    return JointModel(margins, NormalCopula._near(correlation))


def scaled_model(space: Space, mean: Array, factor: Array, spread: Array) -> JointModel:
    """The reals have a covariance like factor @ factor.T, and ``spread`` if they vary the most."""
    factor = factor / (abs(factor).max(initial=0.0) or 1.0)
    lengths = np.linalg.norm(factor, axis=1)
    is_moving = lengths > 0
    root = factor[is_moving] / lengths[is_moving, None]
    return normal_model(space, mean, space.reals[is_moving], (spread * lengths)[is_moving], root)
