"""Conversion to and from pyvinecopulib.

Its R-vine matrix has one column per variable, last sampled first, with that variable on the
anti-diagonal and its partner in tree t in row t. The pair copula takes the column's variable
first. Rotations mean the same in both libraries.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from vineda._models.pair import Fields
from vineda._support.checks import brief
from vineda._support.extras import require

Trees: TypeAlias = list[list[tuple[int, int, Fields]]]

THEIR_NAMES = {"product": "indep", "normal": "gaussian"}
OUR_NAMES = {theirs: ours for ours, theirs in THEIR_NAMES.items()}


def to_vinecop(trees: Trees, order: Sequence[int]) -> Any:
    pv = require("pyvinecopulib", "pyvinecopulib")
    dim = len(order)
    if dim == 1:
        return pv.Vinecop.from_dimension(1)
    # pyvinecopulib 1.0 crashes on a matrix without trees.
    trees = trees or [[(i, j, ("product", 0.0, None, 0)) for i, j in pairwise(order)]]
    column_of = {variable: dim - 1 - index for index, variable in enumerate(order)}
    matrix = np.zeros((dim, dim), dtype=np.uint64, order="F")
    for variable, column in column_of.items():
        matrix[dim - 1 - column, column] = variable + 1
    copulas = [[None] * len(tree) for tree in trees]
    for level, tree in enumerate(trees):
        for i, j, (family, parameter, df, rotation) in tree:
            if column_of[j] < column_of[i]:
                i, j, rotation = j, i, -rotation % 360
            values = [] if family == "product" else [parameter] if df is None else [parameter, df]
            matrix[level, column_of[i]] = j + 1
            try:
                copulas[level][column_of[i]] = pv.Bicop(
                    family=getattr(pv.BicopFamily, THEIR_NAMES.get(family, family)),
                    rotation=rotation,
                    parameters=np.array(values).reshape(len(values), min(len(values), 1)),
                )
            except RuntimeError as error:
                raise ValueError(
                    f"pyvinecopulib refuses edge ({i}, {j}), {family} {values}: {error}"
                ) from None
    return pv.Vinecop.from_structure(matrix=matrix, pair_copulas=copulas)


def from_vinecop(vinecop: Any) -> tuple[Trees, list[int]]:
    if not isinstance(vinecop, require("pyvinecopulib", "pyvinecopulib").Vinecop):
        raise TypeError(f"vinecop must be a pyvinecopulib.Vinecop; got {brief(vinecop)}")
    if set(vinecop.var_types) != {"c"}:
        raise ValueError("vinecop has discrete variables; only continuous ones convert")
    matrix = np.asarray(vinecop.matrix).astype(np.int64) - 1
    own = [int(variable) - 1 for variable in vinecop.order]
    trees = [
        [
            (own[column], int(matrix[level, column]), _fields(bicop))
            for column, bicop in enumerate(tree)
        ]
        for level, tree in enumerate(vinecop.pair_copulas)
    ]
    return trees, own[::-1]


def _fields(bicop: Any) -> Fields:
    values: list[float] = np.ravel(bicop.parameters).tolist()
    parameter, df = values[0] if values else 0.0, values[1] if len(values) > 1 else None
    name = bicop.family.name
    return OUR_NAMES.get(name, name), parameter, df, int(bicop.rotation)
