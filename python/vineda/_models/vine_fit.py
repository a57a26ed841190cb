"""The settings of a vine fit, and the decision where to truncate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from vineda import _core
from vineda._models.variables import Names, positions
from vineda._support import checks
from vineda._support.checks import Array

Families: TypeAlias = Sequence[str | tuple[str, int]]
Order: TypeAlias = str | Sequence[int | str]

PAPER_FAMILIES: Families = (
    "normal",
    "student",
    ("clayton", 0),
    ("clayton", 270),
    ("gumbel", 0),
    ("gumbel", 270),
)
MAX_EDGES = 1_000_000
MAX_COMPARED_VARIABLES = 10_000


def _family(entry: object) -> str | tuple[str, int]:
    match entry:
        case str():
            return entry
        case (str() as name, rotation):
            return name, checks.integer("a rotation in families", rotation, 0, 270)
    raise TypeError(f"families must hold names or (name, rotation); got {checks.brief(entry)}")


def candidates(families: Families) -> list[tuple[str, int | None]]:
    return [(entry, None) if isinstance(entry, str) else entry for entry in families]


def read_families(families: object, by_tau: bool) -> Families:
    listed = [families] if isinstance(families, str) else families
    found = tuple(map(_family, checks.items("families", listed, "family names")))
    if not found:
        raise ValueError("families must name at least one family, such as ['normal']")
    try:
        _core.check_families(candidates(found), by_tau)
    except ValueError as error:
        raise ValueError(f"in families, {error}") from None
    return found


@dataclass(frozen=True)
class VineSettings:
    """See `Vine.fit`. They are checked when made, and against the data's size by `check_size`."""

    structure: str = "c"
    families: Families = PAPER_FAMILIES
    truncation: str | None = "aic"
    max_trees: int | None = None
    order: Order = "greedy"
    alpha: float = 0.1
    criterion: str = "cvm"
    swap_rotated: bool = False

    def __post_init__(self) -> None:
        checks.choice("structure", self.structure, ("c", "d", "r"))
        checks.choice("truncation", self.truncation, ("aic", "bic", None))
        checks.choice("criterion", self.criterion, ("cvm", "aic"))
        object.__setattr__(self, "swap_rotated", checks.flag("swap_rotated", self.swap_rotated))
        object.__setattr__(self, "families", read_families(self.families, by_tau=True))
        object.__setattr__(self, "alpha", checks.real("alpha", self.alpha, 0, 1))
        if self.max_trees is not None:
            object.__setattr__(self, "max_trees", checks.integer("max_trees", self.max_trees, 0))
        if isinstance(self.order, str):
            checks.choice("order", self.order, ("greedy", "random"))
        else:
            object.__setattr__(self, "order", tuple(checks.items("order", self.order, "variables")))

    def _tree_limit(self, dim: int) -> int:
        return dim - 1 if self.max_trees is None else min(self.max_trees, dim - 1)

    def check_size(self, rows: int, dim: int, names: Names = None) -> None:
        if (
            not isinstance(self.order, str)
            and len(positions("order", self.order, dim, names)) < dim
        ):
            raise ValueError(f"order must list all {dim} variables; got {len(self.order)}")
        trees = self._tree_limit(dim)
        edges = trees * dim - trees * (trees + 1) // 2
        if edges > MAX_EDGES:
            raise ValueError(
                f"{trees:,} trees on {dim:,} variables have {edges:,} edges, over the limit of "
                f"{MAX_EDGES:,}; set max_trees to {MAX_EDGES // dim} or fewer"
            )
        compares = trees > 0 and (self.order == "greedy" or self.structure == "r")
        if compares and dim > MAX_COMPARED_VARIABLES:
            raise ValueError(
                f"choosing edges among {dim:,} variables is over the limit of "
                f"{MAX_COMPARED_VARIABLES:,}; use a C- or D-vine with a random or given order"
            )
        floats = rows * (12 * dim + 40) + 150 * edges + compares * dim * dim / 2
        checks.room_for(floats, f"a vine on {rows:,} × {dim:,} values", "use fewer rows or trees")

    def fit(
        self, u: Array, rng: np.random.Generator, first: object = (), names: Names = None
    ) -> _core.VineKernel:
        rows, dim = u.shape
        self.check_size(rows, dim, names)
        tiers = self._tiers(dim, rng, positions("first", first, dim, names), names)
        by_aic = self.criterion == "aic"
        fitter = _core.VineFitter(
            u,
            self.structure,
            tiers,
            candidates(self.families),
            self.alpha,
            by_aic,
            self.swap_rotated,
        )
        grow = partial(fitter.grow, self.truncation is not None)
        return fitter.vine(self.trees_kept(grow, rows, dim))

    def trees_kept(self, grow: Callable[[], tuple[float, int]], rows: float, dim: int) -> int:
        """Adds trees until the truncation or the limit stops it."""
        penalty = 2.0 if self.truncation == "aic" else math.log(rows)
        kept = 0
        while kept < self._tree_limit(dim):
            loglik, parameters = grow()
            # Both criteria add up over trees, so a tree stays if its own share is negative.
            if self.truncation and penalty * parameters - 2 * loglik >= 0:
                break
            kept += 1
        return kept

    def _tiers(
        self, dim: int, rng: np.random.Generator, first: list[int], names: Names
    ) -> list[int]:
        """Variables of a lower tier come earlier. Within a tier the data decides."""
        tiers = [0] * dim
        if self.order == "random":
            tiers = rng.permutation(dim).tolist()
        elif self.order != "greedy":
            tiers = np.argsort(positions("order", self.order, dim, names)).tolist()
        early = set(first)
        return [tier if k in early else tier + dim for k, tier in enumerate(tiers)]
