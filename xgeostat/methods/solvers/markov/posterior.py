"""A Markov field given noisy observations of it, by one sparse factorisation however many they are.

With the rows A that read the sites from the cells, and the precision W of their noise, the cells have the covariance
psill · P⁻¹, where P = Q + psill · Aᵀ W A. The nugget counts as noise, which the sites at one place share.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xgeostat._types import Floats, Integers, SparseMatrix
from xgeostat.kernels import limits
from xgeostat.methods.solvers.markov.cholesky import SparseCholesky
from xgeostat.methods.solvers.markov.dissection import Dissection
from xgeostat.methods.solvers.markov.field import LatticeField


class Noise(NamedTuple):
    """What the sites hold besides the lattice's field."""

    points: Floats  # in their order, so that those at one place follow each other
    errors: Floats
    nugget: float

    @property
    def places(self) -> Integers:
        """A number for each site, which those at one place share."""
        return np.cumsum(np.append(False, np.diff(self.points, axis=0).any(axis=1)))

    def whitener(self) -> SparseMatrix:
        """The inverse of the Cholesky factor of its covariance, which has a block for each place."""
        counts = np.bincount(self.places)
        firsts = np.cumsum(counts) - counts
        parts = []
        for count in np.unique(counts):
            sites = firsts[counts == count, None] + np.arange(count)
            blocks = self.errors[sites][..., None] * np.eye(count) + self.nugget
            rows, columns = np.broadcast_arrays(sites[..., None], sites[:, None])
            parts.append((np.linalg.inv(np.linalg.cholesky(blocks)).ravel(), rows.ravel(), columns.ravel()))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)))


class Smoothed(NamedTuple):
    """What simple kriging makes of columns of values at the sites. K is the covariance of the observations."""

    fields: Floats  # (cell, column)
    duals: Floats  # (site, column): K⁻¹ times the values
    whitened: Floats  # (site and cell, column): their inner products are those of the values under K⁻¹


class Posterior:
    """The factor of P, and what follows from it."""

    def __init__(
        self, field: LatticeField, psill: float, dissection: Dissection, rows: SparseMatrix, noise: Noise
    ) -> None:
        self.psill = psill
        self.rows = rows
        self.field_whitener = field.whitener()
        precision = self.field_whitener.T @ self.field_whitener
        # Exact data have no precision matrix. They get a trace of what a cell varies by, given all the others.
        least = limits.REGULARIZATION * psill / np.median(precision.diagonal()) + limits.SMALLEST_REGULARIZATION
        # It fades out, since under a hard floor a fit would see no slope, and stay at a nugget of 0.
        shares = np.exp(-(noise.errors + noise.nugget) / (10 * least))
        self.regularized = bool((shares > 0.01).any())
        self.noise_whitener = noise._replace(errors=noise.errors + least * shares).whitener()
        whitened_rows = self.noise_whitener @ rows
        self.factor = SparseCholesky(dissection, precision + psill * (whitened_rows.T @ whitened_rows))

    @property
    def noise_precision(self) -> SparseMatrix:
        """W."""
        return sparse.csr_array(self.noise_whitener.T @ self.noise_whitener)

    @property
    def log_determinant(self) -> float:
        """ln |K| + ln |Q|."""
        return self.factor.log_determinant - 2 * float(np.log(self.noise_whitener.diagonal()).sum())

    def smooth(self, columns: Floats) -> Smoothed:
        solved = self.factor.solve(self.rows.T @ (self.noise_precision @ columns))
        fields = self.psill * solved
        misfits = self.noise_whitener @ (columns - self.rows @ fields)
        roughness = math.sqrt(self.psill) * (self.field_whitener @ solved)
        return Smoothed(fields, self.noise_whitener.T @ misfits, np.vstack([misfits, roughness]))
