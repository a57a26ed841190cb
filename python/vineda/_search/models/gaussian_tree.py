"""A model with memory for very many variables: normal margins and one tree, and nothing else.

Each variable is a multiple of its parent plus a residual. Steps come in mirrored pairs, and the
sum of a pair's values shows the curvature along it without the slope (Glasmachers and Krause,
2020). Scales and multiples follow the natural gradient of these sums' ranks. Now and then, the
tree is chosen again by the strongest correlations (Chow and Liu, 1968).
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vineda import _core
from vineda._models.joint import JointModel
from vineda._problem.box import Space
from vineda._problem.variables import Index
from vineda._search.models.normal import FIRST_SD, least_sd, normal_model
from vineda._search.proposer import Proposer, Told
from vineda._search.strategy import Snapshot, Task
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The scales' rate of learning. At three times this, noise makes them drift apart.
RESTLESSNESS = 0.05
# The tree is chosen again after these many pairs per variable. One standard error of evidence for
# an edge then adds STRENGTH to its Fisher z, and a present edge has a head start of so many.
PAIRS_PER_CHOICE, STRENGTH, HEAD_START = 20, 0.08, 3.0
ROWS_PER_PRODUCT, MOST_DRAWN = 256, 4096


@saved
@dataclass(frozen=True, eq=False)
class Tree:
    """The root is its own parent, with the multiple 0. Lengths count in first boxes."""

    parents: Index
    multiples: Array
    residuals: Array

    def spread(self, terms: Array, power: int = 1) -> Array:
        """Solves y = multiples ** power · y[parents] + terms, doubling the reach in each pass."""
        parents, multiples = self.parents, self.multiples**power
        while multiples.any():
            terms = terms + multiples * terms[..., parents]
            parents, multiples = parents[parents], multiples * multiples[parents]
        return terms

    def sd(self) -> Array:
        return np.sqrt(self.spread(self.residuals**2, power=2))

    def root(self) -> Array:
        """A factor of the correlation matrix."""
        return self.spread(np.diag(self.residuals)).T / self.sd()[:, None]

    def chosen_again(self, evidence: Array) -> "Tree":
        """``evidence`` holds weighted products of the standardised steps, with unit noise."""
        root, sd, variables = self.root(), self.sd(), np.arange(len(self.parents))
        rho, squares = (root @ root.T).clip(-1 + 1e-15, 1 - 1e-15), evidence.diagonal()
        both = np.add.outer(squares, squares)
        score = ((both + 2 * evidence) / (1 + rho) - (both - 2 * evidence) / (1 - rho)) / 4
        known = np.arctanh(rho)
        z = known + STRENGTH * score.clip(-10, 10)
        edges = np.append(variables, self.parents), np.append(self.parents, variables)
        z[edges], weights = known[edges], abs(z)
        weights[edges] = abs(known[edges]) + STRENGTH * HEAD_START
        parents = np.array(_core.spanning_parents(weights), np.intp)
        z = np.where(parents == variables, 0.0, z[variables, parents])
        return Tree(parents, np.tanh(z) * sd / sd[parents], sd / np.cosh(z))


@dataclass(eq=False)
class GaussianTree(Proposer):
    task: Task
    tree: Tree
    path: Array
    mean: Array | None
    # Each batch's normal draws and steps, and each point's pair and side among them.
    batches: list[tuple[Array, Array]] = field(default_factory=list)
    drawn: dict[bytes, tuple[int, int]] = field(default_factory=dict)
    # Weighted products of steps, the sum of the squared weights, and steps not yet in them.
    evidence: Array | None = None
    mass: float = 0.0
    pairs: int = 0
    rows: list[tuple[Array, Array]] = field(default_factory=list)

    reach = 0.1

    @classmethod
    def start(cls, task: Task) -> "GaussianTree":
        free = task.space.free
        dim, mean = len(free), task.start and task.start.points[0, free]
        tree = Tree(np.zeros(dim, np.intp), np.zeros(dim), np.full(dim, FIRST_SD / math.sqrt(12)))
        return cls(task, tree, np.zeros(dim), mean)

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        if self.mean is None:
            return None
        if len(self.drawn) > MOST_DRAWN + self.task.size:
            self.batches, self.drawn = [], {}
        space, half, first = self.task.space, (n + 1) // 2, sum(len(z) for z, _ in self.batches)
        z = rng.standard_normal((half, len(self.mean)))
        z *= math.sqrt(len(self.mean)) / np.linalg.norm(z, axis=1, keepdims=True)
        steps = self.tree.spread(z * self.tree.residuals)
        points, moves = np.tile(space.init_lower, (n, 1)), steps * space.width[space.free]
        points[:, space.free] = self.mean + np.vstack([moves, -moves])[:n]
        points = space.repair(_mirrored(points, space)[0])
        self.batches.append((z, steps))
        self.drawn.update(
            {row.tobytes(): (first + k % half, k // half) for k, row in enumerate(points)}
        )
        return points

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        space, (points, values, violations) = self.task.space, told.population
        found = [
            (k, *self.drawn[key])
            for k, key in enumerate(map(np.ndarray.tobytes, points))
            if key in self.drawn
        ]
        weights = np.log((told.selected.size + 0.5) / np.arange(1, len(points) + 1)).clip(0)
        weights /= weights.sum()
        batches, self.batches, self.drawn = self.batches, [], {}
        if self.mean is None or 2 * len(found) < len(points):
            self.mean = weights @ points[:, space.free]
            return
        (ranks, pairs, sides), (z, steps) = (
            np.array(found).T,
            map(np.vstack, zip(*batches, strict=True)),
        )
        pulls = np.bincount(pairs, weights[ranks] * (1 - 2 * sides), len(z))
        self.mean = (self.mean + pulls @ steps * space.width[space.free]).clip(-1e300, 1e300)
        sums = np.full((len(z), 2), np.nan)
        is_plain = np.isfinite(values).all() and not violations.any()
        sums[pairs, sides] = values[ranks] / 2 if is_plain else ranks
        whole = np.flatnonzero(~np.isnan(sums).any(axis=1))
        if len(whole) > 1:
            self._reshape(z[whole], steps[whole], sums[whole].sum(axis=1))
        self.widen(
            self._growth(pulls @ z / (np.linalg.norm(pulls) or 1.0), 1 / (weights @ weights))
        )

    def centre(self) -> Array | None:
        return None if self.mean is None else _centre(self.task.space, self.mean)[0]

    def widen(self, factor: float) -> None:
        space, tree = self.task.space, self.tree
        assert self.mean is not None
        unit, span = space.width[space.free], (space.upper / 4 - space.lower / 4)[space.free]
        residuals = np.minimum(tree.residuals * factor, span / unit).clip(1e-140, 1e60)
        self.tree = Tree(
            tree.parents,
            tree.multiples,
            np.maximum(
                residuals,
                least_sd(space, self.mean.clip(space.lower[space.free], space.upper[space.free]))
                / unit,
            ),
        )

    def snapshot(self) -> Snapshot:
        return None if self.mean is None else partial(_model, self.task.space, self.mean, self.tree)

    def _growth(self, step: Array, mass: float) -> float:
        """The path length of CMA-ES."""
        dim = len(step)
        rate = (mass + 2) / (dim + mass + 5)
        self.path = (1 - rate) * self.path + math.sqrt(rate * (2 - rate)) * step
        return math.exp(min(rate * (float(self.path @ self.path) / dim - 1) / 2, 1.0))

    def _reshape(self, z: Array, steps: Array, sums: Array) -> None:
        ordered, (count, dim), tree = np.sort(sums), z.shape, self.tree
        weights = count - ordered.searchsorted(sums) - ordered.searchsorted(sums, side="right")
        if not weights.any():
            return
        weights, sd = weights / np.linalg.norm(weights), tree.sd()
        rate, standard = min(RESTLESSNESS * math.sqrt(2 * count / dim), 0.2), steps / sd
        tilt = weights @ (z * standard[:, tree.parents]) * (tree.parents != np.arange(dim))
        multiples = tree.multiples + rate * tilt * tree.residuals / sd[tree.parents]
        self.tree = Tree(
            tree.parents, multiples, tree.residuals * np.exp(rate / 2 * weights @ (z * z))
        )
        self.rows.append((weights, standard))
        self.mass, self.pairs = self.mass + 1, self.pairs + count
        is_due = self.pairs >= PAIRS_PER_CHOICE * dim
        if is_due or count * len(self.rows) >= ROWS_PER_PRODUCT:
            weights, standard = map(np.concatenate, zip(*self.rows, strict=True))
            products = (standard.T * weights) @ standard
            self.evidence, self.rows = (
                products if self.evidence is None else self.evidence + products,
                [],
            )
        if is_due and self.evidence is not None:
            self.tree = self.tree.chosen_again(self.evidence / math.sqrt(self.mass))
            self.evidence, self.mass, self.pairs = None, 0.0, 0


def _mirrored(points: Array, space: Space) -> tuple[Array, Array]:
    """The points, reflected at the bounds, and −1 wherever that has flipped a variable."""
    is_below, signs = points < space.lower, np.ones(points.shape)
    outside = (is_below | (points > space.upper)).nonzero()
    lower, upper = (end[outside[-1]].clip(-1e300, 1e300) for end in (space.lower, space.upper))
    edge, inward = np.where(
        is_below[outside], [lower, np.ones(len(lower))], [upper, -np.ones(len(lower))]
    )
    span, points = np.maximum(upper - lower, 1e-300), points.copy()
    beyond = abs(points[outside] - edge) % (2 * span)
    points[outside] = edge + inward * np.minimum(beyond, 2 * span - beyond)
    signs[outside] = np.where(beyond <= span, -1.0, 1.0)
    return points, signs


def _centre(space: Space, mean: Array) -> tuple[Array, Array]:
    centre = space.init_lower.copy()
    centre[space.free] = mean
    return _mirrored(centre, space)


def _model(space: Space, mean: Array, tree: Tree) -> JointModel:
    (centre, signs), free = _centre(space, mean), space.free
    root = signs[free, None] * tree.root()
    return normal_model(space, centre, free, tree.sd() * space.width[free], root)
