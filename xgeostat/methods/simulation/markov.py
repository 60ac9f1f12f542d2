"""Unconditional Markov fields: white noise in the cells, passed through the lattice's equation."""

import math

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry.thinning import mix, scrambled
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.waves import Keys
from xgeostat.methods.simulation.generators import Mesh, white_noise
from xgeostat.methods.solvers.markov.cholesky import SparseCholesky
from xgeostat.methods.solvers.markov.covariance import stencils_of
from xgeostat.methods.solvers.markov.field import LatticeField, dissect_operator
from xgeostat.models import internal
from xgeostat.models.base import Model

#: How many values of cells are held at once.
VALUES_AT_ONCE = 2**23


class LatticeGenerator:
    """Exact for the lattice. A place outside the domain is NaN."""

    def __init__(self, model: Model, field: LatticeField) -> None:
        (structure,) = model.structures
        self.lattice = field.lattice
        self.nugget = model.nugget
        self.deviations = math.sqrt(internal.amplitude(structure)) * field.noise_deviations()
        self.factor = SparseCholesky(dissect_operator(field.lattice), field.operator())
        # A cell's noise follows from its place, so another target gives nearly the same field.
        centers = np.round(field.lattice.centers / field.lattice.tiling.step, 3) + 0.0
        self.cell_keys = mix(scrambled(np.pad(centers, ((0, 0), (0, 1)))))

    def draw(self, keys: Keys, where: Supports, mesh: Mesh | None = None) -> Floats:
        points = where.nodes
        stencils = stencils_of(where) if len(where.traits) else self.lattice.locate(points)
        rows = self.lattice.matrix(stencils)
        out = np.empty((len(keys), len(points)))
        batch = max(1, VALUES_AT_ONCE // len(self.lattice))
        for start in range(0, len(keys), batch):
            some = keys[start : start + batch]
            noise = white_noise(some, self.cell_keys, 1.0, np.zeros((len(some), len(self.lattice))))
            out[start : start + batch] = (rows @ self.factor.solve((noise * self.deviations).T)).T
        white_noise(keys, scrambled(points), math.sqrt(self.nugget), out)
        out[:, ~stencils.placed] = np.nan
        return out
