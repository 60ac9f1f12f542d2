"""The factorised covariance matrix of a set of observations."""

import functools

import numpy as np
from scipy.linalg import qr

from xgeostat._types import Floats
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.triangles import inverse_cholesky, multiply_in_place
from xgeostat.models.covariance import Covariance

#: A step with more observations than this gets Vecchia's approximation.
MOST_EXACT = 1000


def independent_basis(drift: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the drift (site, column), and the matrix that makes them from it."""
    if not drift.shape[1]:
        return drift, np.empty((0, 0))
    mixing = np.eye(drift.shape[1])
    mixing[0, 1:] = -drift[0, 1:]
    mixing /= np.linalg.norm(drift @ mixing, axis=0) + limits.DRIFT_NOISE * np.abs(drift[0]) + 1e-300
    basis, triangle, order = qr(drift @ mixing, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > limits.DEPENDENT_DRIFT).sum())
    return basis[:, :rank], mixing[:, order[:rank]] @ np.linalg.inv(triangle[:rank, :rank])


class Factor:
    """The matrix W with Wᵀ W = K⁻¹, where K holds the covariances of the sources and their errors.

    An unbounded model's −γ is first turned into the covariance of differences from the first observation, plus
    a constant. That is positive definite, and weights that sum to one cannot tell it from −γ.
    """

    def __init__(
        self,
        covariance: Covariance,
        sources: Supports,
        errors: Floats,
        known: Floats | None = None,
        *,
        regularize: bool = False,
    ) -> None:
        """`known` is the sources' covariance matrix, if the caller has it. It is overwritten."""
        self.covariance = covariance
        self.sources = sources
        matrix = covariance.between(sources, sources) if known is None else known
        diagonal = np.einsum("ii->i", matrix)
        diagonal += errors
        if not covariance.bounded:
            self._edge = matrix[0].copy()
            self._shift = self._edge[0] + (np.max(diagonal - 2 * self._edge + self._edge[0]) or 1.0)
            matrix -= self._edge
            matrix -= self._edge[:, None] - self._shift
        self.regularized = regularize or not self._try(matrix)
        if self.regularized:
            diagonal += diagonal * limits.REGULARIZATION + limits.SMALLEST_REGULARIZATION
            self.whitener = inverse_cholesky(matrix)
            self.smallest_pivot = 1.0
        self._norm = float(np.abs(matrix).sum(axis=0).max())

    def _try(self, matrix: Floats) -> bool:
        try:
            self.whitener = inverse_cholesky(matrix)
        except np.linalg.LinAlgError:
            return False
        self.smallest_pivot = float(1 / np.max(np.diag(self.whitener) ** 2 * np.diag(matrix)))
        return self.smallest_pivot >= limits.SMALLEST_PIVOT

    @property
    def is_steady(self) -> bool:
        """Whether the matrix was factorised as it is, with every pivot safely above 0."""
        return not self.regularized and self.smallest_pivot >= limits.SAFE_PIVOT

    @functools.cached_property
    def condition(self) -> float:
        """An estimate of the condition number, from above."""
        return self._norm * float(np.einsum("ij,ij->", self.whitener, self.whitener))

    def whiten(self, columns: Floats) -> Floats:
        """W times the columns, which are overwritten if they can be."""
        return multiply_in_place(self.whitener, columns if columns.flags.forc else columns.copy())

    def weights(self, whitened: Floats) -> Floats:
        """Wᵀ times whitened columns: K⁻¹ times the original ones."""
        return multiply_in_place(self.whitener, whitened.copy(order="K"), transposed=True)

    def covariances(self, targets: Supports, variances: Floats) -> tuple[Floats, Floats]:
        """The targets' covariances (site, target) with the sources, and with themselves, in the terms of K."""
        cross = self.covariance.between(targets, self.sources)
        if not self.covariance.bounded:
            variances = variances - 2 * cross[:, 0] + self._shift
            cross -= cross[:, :1] - self._shift
            cross -= self._edge
        return cross.T, variances
