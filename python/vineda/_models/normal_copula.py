"""The multivariate normal copula."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import variables
from vineda._models.copula import Copula
from vineda._models.pair import PairCopula
from vineda._models.variables import Given, Names
from vineda._models.vine import Vine
from vineda._storage.documents import Content
from vineda._support import checks, layout
from vineda._support.checks import Array, Seed


def _repaired(matrix: Array) -> tuple[Array, Array]:
    """The correlation matrix, with eigenvalues raised if need be, and its Cholesky factor.

    This is the eigenvalue method of Rousseeuw and Molenberghs (1993). The most negative
    eigenvalue shows the size of the sampling noise, and stands in for all negative ones: a
    floor near zero would take a direction out of the search for good.
    """
    matrix = (matrix + matrix.T) / 2
    matrix.flat[:: len(matrix) + 1] = 1.0
    try:
        return matrix, np.asarray(np.linalg.cholesky(matrix), np.float64)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(
            np.maximum(np.where(values > 0, values, -values[0]), 1e-12 * values[-1])
        )
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return _repaired(root @ root.T)


class NormalCopula(Copula):
    """The copula of a multivariate normal distribution.

    Parameters
    ----------
    correlation : array_like, shape (d, d)
        Symmetric and positive definite, with a unit diagonal.
    names : sequence of str, optional

    Examples
    --------
    >>> copula = vineda.NormalCopula([[1, 0.8], [0.8, 1]])
    >>> copula.to_vine().trees[0][0].copula.family
    'normal'
    """

    def __init__(self, correlation: ArrayLike, names: Sequence[str | int] | None = None) -> None:
        matrix = variables.data_table("correlation", correlation, checks.finite).copy()
        is_square = matrix.shape[0] == matrix.shape[1]
        if (
            not is_square
            or max(abs(matrix - matrix.T).max(), abs(matrix.diagonal() - 1).max()) > 1e-9
        ):
            raise ValueError("correlation must be a symmetric matrix with ones on its diagonal")
        try:
            self._factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError("correlation must be positive definite") from None
        matrix.flags.writeable = False
        self._correlation, self._names = matrix, variables.check_names(names, len(matrix))

    @classmethod
    def _near(cls, estimate: Array, names: Names = None) -> Self:
        """The copula of an estimated correlation matrix, which may need repair."""
        copula = cls.__new__(cls)
        copula._correlation, copula._factor = _repaired(estimate)
        copula._correlation.flags.writeable, copula._names = False, names
        return copula

    @property
    def correlation(self) -> Array:
        """The correlation matrix."""
        return self._correlation

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._correlation)

    @property
    def names(self) -> Names:
        """The variables' names, if they have any."""
        return self._names

    def logpdf(self, u: ArrayLike) -> Array:
        """Return the log-density of one point, or of each row."""
        rows = variables.rows_of("u", u, checks.probabilities, self.dim, self.names)
        z = _core.normal_quantile(np.atleast_2d(rows)).T
        white = np.linalg.solve(self._factor, z)
        result: Array = (z * z - white * white).sum(axis=0) / 2 - np.log(
            self._factor.diagonal()
        ).sum()
        return result.reshape(rows.shape[:-1])[()]

    def sample(self, n: int, seed: Seed = None, *, given: Given | None = None) -> Array:
        """Draw ``n`` rows, as `Vine.sample` does. Any variables can be ``given``."""
        n = variables.sample_size(n, self.dim)
        known = variables.conditions(given, n, checks.probabilities, self.dim, self.names)
        z = checks.generator(seed).standard_normal((n, self.dim)) @ self._factor.T
        if not known:
            return _core.normal_cdf(z)
        # Shifting a free draw along the regression on the known variables conditions it exactly.
        index, values = list(known), np.column_stack(list(known.values()))
        slopes = np.linalg.solve(self._correlation[np.ix_(index, index)], self._correlation[index])
        u = _core.normal_cdf(z + (_core.normal_quantile(values) - z[:, index]) @ slopes)
        u[:, index] = values
        return u

    def to_vine(self, max_trees: int | None = None) -> Vine:
        """Return the same copula as an R-vine of partial correlations, strongest first.

        The structure is chosen on a fixed sample, and the parameters are exact. With
        ``max_trees``, the later trees are left out.
        """
        sample = self.sample(2000, seed=0)
        shape = Vine.fit(
            sample, "r", families=["normal"], truncation=None, max_trees=max_trees, alpha=1
        )
        trees = [
            [(i, j, PairCopula("normal", self._partial([*given, i, j]))) for i, j, _, given in tree]
            for tree in shape.trees
        ]
        return Vine(trees, self.dim, names=self.names)

    @cached_property
    def _vine(self) -> Vine:
        return self.to_vine()

    def _as_kernel(self) -> _core.VineKernel:
        return self._vine._kernel

    def _partial(self, index: list[int]) -> float:
        """The correlation of the last two variables, given the others."""
        along, across = np.linalg.qr(self._factor[index].T)[1][-2:, -2:].T
        rho = np.sign(along[0]) * across[0] / np.hypot(*across)
        return float(np.clip(rho, -1 + 1e-16, 1 - 1e-16))

    def _content(self) -> Content:
        return {"names": self.names, "correlation": self._correlation.tolist()}

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        return cls(content["correlation"], content["names"])

    def __repr__(self) -> str:
        return f"NormalCopula: {self.dim} variable{'s' * (self.dim != 1)}"

    def __str__(self) -> str:
        label = variables.labels(self.names, self.dim)
        rows = [
            [label[i], *(f"{value: .3f}" for value in row)]
            for i, row in enumerate(self._correlation)
        ]
        return f"{self!r}\n{layout.table([['correlation', *(f' {k}' for k in label)], *rows])}"
