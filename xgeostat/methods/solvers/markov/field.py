"""The equations of a Markov field on a lattice, and the observations as the lattice sees them.

With the cells' areas M and the Laplacian G, finite volumes turn (1 − scale² ∇²) x = noise into R x = noise, where
R = M + scale² G. For a psill of 1 the precision is then Q = R M⁻¹ R / (4π scale²).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from xgeostat._types import Booleans, Floats, SparseMatrix
from xgeostat.errors import GeostatError
from xgeostat.geometry.barriers.lattice import Lattice
from xgeostat.geometry.barriers.tiling import Stencils
from xgeostat.methods.solvers.markov.dissection import Dissection


@dataclass(frozen=True, eq=False)
class LatticeField:
    """A field with a psill of 1."""

    lattice: Lattice
    scale: float

    def operator(self) -> SparseMatrix:
        """R."""
        return sparse.diags_array(self.lattice.areas) + self.scale**2 * self.lattice.laplacian

    def noise_deviations(self) -> Floats:
        """The standard deviation in each cell of the noise that R turns into the field."""
        return np.sqrt(4 * math.pi * self.scale**2 * self.lattice.areas)

    def whitener(self) -> SparseMatrix:
        """B, with Bᵀ B = Q."""
        return sparse.diags_array(1 / self.noise_deviations()) @ self.operator()

    def precision(self) -> SparseMatrix:
        """Q."""
        whitener = self.whitener()
        return whitener.T @ whitener


def dissect_operator(lattice: Lattice) -> Dissection:
    """The order of elimination for R, whatever the scale."""
    return Dissection(_neighbors(lattice), lattice.centers)


def dissect_precision(lattice: Lattice) -> Dissection:
    """The order of elimination for Q, whatever the scale, with observations at any points or without."""
    neighbors = _neighbors(lattice)
    return Dissection(neighbors @ neighbors + lattice.corner_pairs(), lattice.centers)


def _neighbors(lattice: Lattice) -> SparseMatrix:
    return abs(lattice.laplacian) + sparse.eye_array(len(lattice))


def forms_of_points(rows: SparseMatrix, among_corners: SparseMatrix) -> Floats:
    """aᵀ S a for each row a that reads a point, from the entries of S among the lattice's `corner_pairs`."""
    return np.asarray((rows @ among_corners).multiply(rows).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Placement:
    """Where on the lattice each site of the observations lies."""

    points: Floats
    stencils: Stencils
    moved: Booleans  # it lies just outside the domain, and is read from the nearest cell

    @classmethod
    def of(cls, points: Floats, lattice: Lattice) -> Self:
        located = lattice.locate(points)
        stencils = lattice.locate_nearby(points, located)
        return cls(points, stencils, stencils.placed & ~located.placed)

    @property
    def placed(self) -> Booleans:
        """Which sites are on the lattice. The others lie too far outside, and are left out."""
        return self.stencils.placed

    @property
    def distinct(self) -> Booleans:
        """The first site at each place on the lattice."""
        return np.asarray(self.placed & np.append(True, np.diff(self.points, axis=0).any(axis=1)))

    def most_in_a_cell(self, observed: Booleans) -> int:
        """How many places of these sites lie in the fullest cell."""
        cells, weights = self.stencils
        nearest = cells[np.arange(len(cells)), weights.argmax(axis=1)]
        return int(np.bincount(nearest[self.distinct & observed]).max(initial=0))

    def remarks(self, observed: Booleans) -> list[str]:
        """What a user should be told, if these sites have values. Data that all lie outside are refused."""
        if not self.placed.any() or (observed.any() and not self.placed[observed].any()):
            raise GeostatError(
                "No observation lies in the model's domain. Check the coordinates and the CRS of both, and that the "
                "domain is where the field lives, not the barrier."
            )
        moved = np.count_nonzero(self.moved & observed)
        lost = np.count_nonzero(~self.placed & observed)
        remarks = []
        if moved:
            remarks.append(
                f"{moved:,} observed places lie just outside the model's domain, or in a part of it that is narrower "
                "than a cell. Each is taken to the nearest cell inside."
            )
        if lost:
            remarks.append(
                f"{lost:,} observed places lie far outside the model's domain, or in a part of it that has no cell, "
                "and are left out. Check their coordinates, widen the domain, or use a finer resolution."
            )
        return remarks
