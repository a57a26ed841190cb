"""Regular vine copulas."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import boxes, interop, variables
from vineda._models.copula import Copula
from vineda._models.observations import Table, allowing_gaps
from vineda._models.pair import Fields, PairCopula, arguments, read_fields
from vineda._models.variables import Given, Names
from vineda._models.vine_fit import MAX_EDGES, PAPER_FAMILIES, Families, Order, VineSettings
from vineda._models.vine_select import DEFAULT_FAMILIES, Ranks, SelectSettings
from vineda._storage.documents import Content
from vineda._support import checks, layout
from vineda._support.checks import Array, Seed


class Edge(NamedTuple):
    """The ``copula`` of the variables ``first`` and ``second``, given those in ``given``."""

    first: int
    second: int
    copula: PairCopula
    given: tuple[int, ...]

    def _label(self, labels: Sequence[str]) -> str:
        condition = " | " + ", ".join(labels[k] for k in self.given) if self.given else ""
        return f"{labels[self.first]}, {labels[self.second]}{condition}"


class Vine(Copula):
    """A C-, D- or R-vine copula. Columns are always in the caller's order.

    Parameters
    ----------
    trees : sequence of sequences of (first, second, PairCopula)
        Each tree's edges, by their two conditioned variables. What they are conditioned on
        follows from the trees before. Missing trees are product copulas.
    dim : int, optional
        The number of variables, needed if there are no trees.
    names : sequence of str, optional
    order : sequence of int, optional
        The preferred sampling order, followed as far as the trees allow.
    discrete : sequence of variables
        Those whose ties `aic`, `bic` and `refit` read as intervals.

    Examples
    --------
    >>> normal, clayton = vineda.PairCopula("normal", 0.7), vineda.PairCopula("clayton", 2)
    >>> vine = vineda.Vine([[(0, 1, normal), (1, 2, clayton)], [(0, 2, normal)]])
    >>> print(vine)
    Vine: 3 variables, 2 trees, 3 parameters
    tree  edge      family   parameter  df  tau
    1     0, 1      normal   0.7            0.494
    1     1, 2      clayton  2              0.500
    2     0, 2 | 1  normal   0.7            0.494
    >>> vineda.Vine.fit(vine.sample(500, seed=0), structure="r").dim
    3
    """

    def __init__(
        self,
        trees: Sequence[Sequence[Sequence[Any]]],
        dim: int | None = None,
        *,
        names: Sequence[str | int] | None = None,
        order: Sequence[int | str] | None = None,
        discrete: Sequence[int | str] = (),
    ) -> None:
        levels = [checks.items("a tree", t, "edges") for t in checks.items("trees", trees, "trees")]
        dim = checks.integer(
            "dim", len(levels[0]) + 1 if dim is None and levels else dim, 1, MAX_EDGES
        )
        checked = variables.check_names(names, dim)
        texts = checked and variables.labels(checked, dim)  # Here an integer is a position.
        preferred = variables.positions("order", range(dim) if order is None else order, dim, texts)
        if len(preferred) != dim:
            raise ValueError(f"order must list all {dim} variables; got {len(preferred)}")
        edges = [[_read_edge(edge, dim, texts) for edge in tree] for tree in levels]
        tied = variables.positions("discrete", discrete, dim, texts)
        self._adopt(_core.VineKernel(edges, preferred), checked, tied)

    def _adopt(self, kernel: _core.VineKernel, names: Names, discrete: Sequence[int]) -> None:
        self._discrete = tuple(sorted(discrete))
        self._kernel, self._names, self._order = kernel, names, tuple(kernel.order())

    @classmethod
    def _of(
        cls, kernel: _core.VineKernel, names: Names = None, discrete: Sequence[int] = ()
    ) -> Self:
        vine = cls.__new__(cls)
        vine._adopt(kernel, names, discrete)
        return vine

    @classmethod
    def fit(
        cls,
        u: ArrayLike,
        structure: str = "c",
        *,
        families: Families = PAPER_FAMILIES,
        truncation: str | None = "aic",
        max_trees: int | None = None,
        order: Order = "greedy",
        alpha: float = 0.1,
        criterion: str = "cvm",
        first: Sequence[int | str] = (),
        seed: Seed = None,
    ) -> Self:
        """Fit a vine tree by tree, as the paper does.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Data in [0, 1], such as `pseudo_observations`. A DataFrame's column names are kept.
        structure : {"c", "d", "r"}
        families : sequence of str or (str, int)
            The candidates for each edge. A bare name stands for all its rotations.
        truncation : {"aic", "bic", None}
            Stop before the first tree that does not lower this criterion.
        max_trees : int, optional
            Stop after this many trees at the latest.
        order : {"greedy", "random"} or sequence of variables
            Follow the strongest |τ|, or make this the sampling order.
        alpha : float
            An edge is the product copula unless independence is rejected at this level.
        criterion : {"cvm", "aic"}
            Chooses an edge's family: the paper's Cramér-von Mises distance, or AIC, which sees
            the tails better.
        first : sequence of variables
            Put these first, so that samples given them are exact.
        seed : int or Generator, optional
            For ``order="random"``.
        """
        settings = VineSettings(structure, families, truncation, max_trees, order, alpha, criterion)
        names, data = variables.names_of(u), variables.data_table("u", u, checks.probabilities)
        return cls._of(settings.fit(data, checks.generator(seed), first, names), names)

    @classmethod
    def select(
        cls,
        u: ArrayLike,
        structure: str = "r",
        *,
        families: Families = DEFAULT_FAMILIES,
        criterion: str = "aic",
        truncation: str | None = None,
        max_trees: int | None = None,
        first: Sequence[int | str] = (),
        weights: ArrayLike | None = None,
        discrete: Sequence[int | str] = (),
        missing: str = "error",
        seed: Seed = 0,
    ) -> Self:
        """Choose the vine that describes data best, by maximum likelihood.

        Parameters
        ----------
        u, structure, families, truncation, max_trees, first
            As in `fit`.
        criterion : {"aic", "bic"}
            Chooses each edge's family, or the product copula. BIC gives a sparser vine.
        weights : array_like, shape (n,), optional
            Each row's importance. Only their ratios matter.
        discrete : sequence of variables
            In these columns, tied values stand for the whole interval of ranks that they share.
        missing : {"error", "pairwise"}
            With "pairwise", NaN is a gap, and each edge uses the rows that have its variables.
        seed : int or Generator
            For the draws within the intervals of discrete values.

        Examples
        --------
        >>> u = vineda.PairCopula("student", 0.0, df=2.5).sample(2000, seed=0)
        >>> vineda.Vine.select(u).trees[0][0].copula.family
        'student'
        """
        settings = SelectSettings(structure, families, criterion, truncation, max_trees)
        table = Table.read("u", u, checks.probabilities, weights, discrete, missing)
        kernel = settings.fit(Ranks.of(table), checks.generator(seed), first, table.names)
        return cls._of(kernel, table.names, table.discrete)

    def refit(
        self,
        u: ArrayLike,
        *,
        families: Families | None = None,
        weights: ArrayLike | None = None,
        discrete: Sequence[int | str] | None = None,
        missing: str = "error",
        seed: Seed = 0,
    ) -> Self:
        """Return a vine with the same trees, and parameters by maximum likelihood on ``u``.

        Each edge keeps its family and rotation, unless there are ``families`` to choose from.
        The other arguments are as in `select`, and ``discrete`` defaults to this vine's.

        Examples
        --------
        >>> vine = vineda.Vine([[(0, 1, vineda.PairCopula("gumbel", 1.5))]])
        >>> u = vineda.PairCopula("gumbel", 3.0).sample(5000, seed=0)
        >>> round(vine.refit(u).trees[0][0].copula.parameter)
        3
        """
        settings = SelectSettings(families=DEFAULT_FAMILIES if families is None else families)
        check = allowing_gaps(checks.probabilities, missing)
        rows = np.atleast_2d(variables.rows_of("u", u, check, self.dim, self.names))
        known = (
            self.discrete
            if discrete is None
            else tuple(variables.positions("discrete", discrete, self.dim, self.names))
        )
        ranks = Ranks.of(Table.read("u", rows, checks.probabilities, weights, known, missing))
        kernel = settings.refit(self._kernel, ranks, families is not None, checks.generator(seed))
        return self._of(kernel, self.names, known)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._order)

    @property
    def names(self) -> Names:
        """The variables' names, if they have any."""
        return self._names

    @property
    def order(self) -> tuple[int, ...]:
        """The order in which variables are sampled and Rosenblatt-transformed."""
        return self._order

    @property
    def discrete(self) -> tuple[int, ...]:
        """The positions of the discrete variables."""
        return self._discrete

    @property
    def n_parameters(self) -> int:
        """The number of parameters of all edges."""
        return self._kernel.parameter_count()

    @cached_property
    def trees(self) -> tuple[tuple[Edge, ...], ...]:
        """Each tree's edges, as named tuples ``(first, second, copula, given)``."""
        return tuple(
            tuple(
                Edge(i, j, PairCopula(*arguments(fields)), tuple(given))
                for (i, j, fields), given in zip(tree, sets, strict=True)
            )
            for tree, sets in zip(self._kernel.trees(), self._kernel.given(), strict=True)
        )

    def logpdf(self, u: ArrayLike) -> Array:
        """Return the log-density of one point, or of each row."""
        rows = self._rows("u", u)
        return self._kernel.logpdf(np.atleast_2d(rows)).reshape(rows.shape[:-1])[()]

    def aic(self, u: ArrayLike) -> float:
        """Return Akaike's information criterion on the data ``u``. Independence has 0.

        In a `discrete` column, tied values stand for the interval of ranks that they share.
        """
        return 2 * self.n_parameters - 2 * float(self._log_likelihoods(u).sum())

    def bic(self, u: ArrayLike) -> float:
        """Return the Bayesian information criterion on the data ``u``, read as in `aic`."""
        terms = self._log_likelihoods(u)
        return math.log(max(terms.size, 1)) * self.n_parameters - 2 * float(terms.sum())

    def _log_likelihoods(self, u: ArrayLike) -> Array:
        rows = np.atleast_2d(self._rows("u", u))
        if not (self.discrete and len(rows)):
            return self._kernel.logpdf(rows)
        ranks = Ranks.of(Table(rows, np.ones(len(rows)), list(self.discrete), None))
        return self._log_mean_density(ranks.lower, ranks.upper)

    def rosenblatt(self, u: ArrayLike) -> Array:
        """Return each variable's CDF given those before it in `order`."""
        rows = self._rows("u", u)
        return self._kernel.transform(np.atleast_2d(rows), self.dim, True).reshape(rows.shape)

    def inverse_rosenblatt(self, w: ArrayLike) -> Array:
        """Turn independent uniforms into observations of the vine."""
        rows = self._rows("w", w)
        return self._kernel.transform(np.atleast_2d(rows), 0, False).reshape(rows.shape)

    def sample(self, n: int, seed: Seed = None, *, given: Given | None = None) -> Array:
        """Draw ``n`` rows.

        Parameters
        ----------
        n : int
        seed : int or Generator, optional
        given : mapping, optional
            Values to condition on, by position or name: one each, or one per row. The draw is
            exact if the trees let these variables come first, which ``first`` in `select` and
            `fit` ensures. Otherwise each row is the end of its own Markov chain.
        """
        dim = self.dim
        n = variables.sample_size(n, dim)
        known = variables.conditions(given, n, checks.probabilities, dim, self.names)
        rng, kernel = checks.generator(seed), self._kernel
        if known:
            kernel = kernel.reordered(sorted(self.order, key=lambda k: k not in known))
            if set(kernel.order()[: len(known)]) != set(known):
                lower, upper = np.zeros((n, dim)), np.ones((n, dim))
                for index, values in known.items():
                    lower[:, index] = upper[:, index] = values
                return boxes.sample(kernel, lower, upper, rng)
        w = rng.random((n, dim))
        for index, values in known.items():
            w[:, index] = values
        return kernel.transform(w, len(known), False)

    def to_pyvinecopulib(self) -> Any:
        """Return the same copula as a ``pyvinecopulib.Vinecop``."""
        return interop.to_vinecop(self._kernel.trees(), self.order, self.discrete)

    @classmethod
    def from_pyvinecopulib(cls, vinecop: Any) -> Self:
        """Return the same copula as a ``pyvinecopulib.Vinecop``."""
        trees, order, discrete = interop.from_vinecop(vinecop)
        return cls._of(_core.VineKernel(trees, order), None, discrete)

    def _rows(self, name: str, data: ArrayLike) -> Array:
        return variables.rows_of(name, data, checks.probabilities, self.dim, self.names)

    def _as_kernel(self) -> _core.VineKernel:
        return self._kernel

    def _content(self) -> Content:
        trees = [[[i, j, *arguments(f)] for i, j, f in tree] for tree in self._kernel.trees()]
        content = {"names": self.names, "order": self.order, "trees": trees}
        return content | {"discrete": self.discrete} if self.discrete else content

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        size = len(content["order"]) + sum(map(len, content["trees"]))
        checks.room_for(150 * size, "the vine", "load it on a larger machine")
        trees = [[(i, j, read_fields(*f)) for i, j, *f in tree] for tree in content["trees"]]
        kernel = _core.VineKernel(trees, content["order"])
        dim = len(content["order"])
        discrete = variables.positions("discrete", content.get("discrete", ()), dim, None)
        return cls._of(kernel, variables.check_names(content["names"], dim), discrete)

    def __repr__(self) -> str:
        counts = {
            "variable": self.dim,
            "tree": len(self._kernel.trees()),
            "parameter": self.n_parameters,
        }
        return "Vine: " + ", ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items())

    def __str__(self) -> str:
        label = variables.labels(self.names, self.dim)
        rows = [["tree", "edge", "family", "parameter", "df", "tau"]]
        for number, tree in enumerate(self.trees, 1):
            for edge in tree:
                copula = edge.copula
                shown = copula.parameters[: 1 if copula.df else None]
                is_bare = copula.family in ("product", "grid")
                parameter = "" if is_bare else ", ".join(f"{value:.4g}" for value in shown)
                df, tau = f"{copula.df:.3g}" if copula.df else "", f"{copula.tau:.3f}"
                rows.append([str(number), edge._label(label), copula._label(), parameter, df, tau])
        return f"{self!r}\n{layout.table(rows)}" if self.trees else repr(self)


def _read_edge(edge: object, dim: int, names: Names) -> tuple[int, int, Fields]:
    match edge:
        case (first, second, PairCopula() as copula) | Edge(first, second, PairCopula() as copula):
            i, j = variables.positions("an edge", (first, second), dim, names)
            return i, j, copula._fields
    raise TypeError(f"an edge must be (first, second, PairCopula); got {checks.brief(edge)}")
