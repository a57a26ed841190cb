"""Conversion to and from pyvinecopulib.

Its R-vine matrix has one column per variable, last sampled first, with that variable on the
anti-diagonal and its partner in tree t in row t. The pair copula takes the column's variable
first. Rotations mean the same in both libraries, but that at 90° and 270° it also exchanges the
arguments of Tawn's copula.
"""

import json
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from vineda import _core
from vineda._models.pair import Fields
from vineda._support.checks import brief
from vineda._support.extras import require

Trees: TypeAlias = list[list[tuple[int, int, Fields]]]

THEIR_NAMES = {"product": "indep", "normal": "gaussian", "grid": "tll"}
OUR_NAMES = {theirs: ours for ours, theirs in THEIR_NAMES.items()}


def to_vinecop(trees: Trees, order: Sequence[int], discrete: Sequence[int]) -> Any:
    pv = require("pyvinecopulib", "pyvinecopulib")
    dim = len(order)
    types = ["d" if k in discrete else "c" for k in range(dim)]
    if dim == 1:
        alone = pv.Vinecop.from_dimension(1)
        alone.var_types = types
        return alone
    # pyvinecopulib 1.0 crashes on a matrix without trees.
    trees = trees or [[(i, j, ("product", [0.0], 0)) for i, j in pairwise(order)]]
    column_of = {variable: dim - 1 - index for index, variable in enumerate(order)}
    matrix = np.zeros((dim, dim), dtype=np.uint64, order="F")
    for variable, column in column_of.items():
        matrix[dim - 1 - column, column] = variable + 1
    copulas = [[None] * len(tree) for tree in trees]
    for level, tree in enumerate(trees):
        for i, j, fields in tree:
            if column_of[j] < column_of[i]:
                i, j, fields = j, i, _core.PairKernel(fields).swapped()
            matrix[level, column_of[i]] = j + 1
            try:
                copulas[level][column_of[i]] = _bicop(pv, *fields)
            except RuntimeError as error:
                raise ValueError(
                    f"pyvinecopulib refuses edge ({i}, {j}), {brief(fields)}: {error}"
                ) from None
    return pv.Vinecop.from_structure(matrix=matrix, pair_copulas=copulas, var_types=types)


def _bicop(pv: Any, family: str, values: list[float], rotation: int) -> Any:
    parameters = np.array(values)[:, None]
    if family == "product":
        parameters = np.empty((0, 0))
    elif family == "grid":
        parameters = parameters[1:].reshape(math.isqrt(len(values)), -1)
    elif family == "tawn":
        parameters = parameters[[2, 1, 0] if rotation % 180 else [1, 2, 0]]
    theirs = getattr(pv.BicopFamily, THEIR_NAMES.get(family, family))
    bicop = pv.Bicop(family=theirs, rotation=rotation, parameters=parameters)
    if family != "grid":
        return bicop
    # Only its JSON form takes a grid's number of parameters, and only beside a log-likelihood.
    counted = json.loads(bicop.to_json()) | {"npars": values[0], "ll": 0.0}
    return pv.Bicop.from_json(json.dumps(counted))


def from_vinecop(vinecop: Any) -> tuple[Trees, list[int], list[int]]:
    """The trees, the sampling order and the discrete variables."""
    if not isinstance(vinecop, require("pyvinecopulib", "pyvinecopulib").Vinecop):
        raise TypeError(f"vinecop must be a pyvinecopulib.Vinecop; got {brief(vinecop)}")
    matrix = np.asarray(vinecop.matrix).astype(np.int64) - 1
    own = [int(variable) - 1 for variable in vinecop.order]
    trees = [
        [
            (own[column], int(matrix[level, column]), _fields(bicop))
            for column, bicop in enumerate(tree)
        ]
        for level, tree in enumerate(vinecop.pair_copulas)
    ]
    return trees, own[::-1], [k for k, kind in enumerate(vinecop.var_types) if kind != "c"]


def _fields(bicop: Any) -> Fields:
    family, rotation = OUR_NAMES.get(bicop.family.name, bicop.family.name), int(bicop.rotation)
    values = np.ravel(bicop.parameters)
    if family == "grid":
        values = np.append(bicop.npars, values)
    elif family == "tawn":
        values = values[[2, 1, 0] if rotation % 180 else [2, 0, 1]]
    return family, values.tolist() or [0.0], rotation
