"""A normal search distribution as a `JointModel`."""

import numpy as np

from vineda._models.joint import JointModel
from vineda._models.margins import NormalMargins
from vineda._models.normal_copula import NormalCopula
from vineda._space.box import Space
from vineda._space.variables import Index
from vineda._support.checks import Array


def normal_model(space: Space, mean: Array, moving: Index, sd: Array, root: Array) -> JointModel:
    """The ``moving`` variables have the correlations root @ root.T. The others stand still."""
    all_sd, correlation = np.zeros(space.dim), np.eye(space.dim)
    all_sd[moving], correlation[np.ix_(moving, moving)] = sd, root @ root.T
    margins = NormalMargins._of(mean, all_sd, space.lower, space.upper)
    return JointModel(margins, NormalCopula._near(correlation))
