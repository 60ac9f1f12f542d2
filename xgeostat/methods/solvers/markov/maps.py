"""The variance and the correlation of a Markov field before any data, for pictures of the model."""

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.solvers.markov.covariance import Prior
from xgeostat.methods.solvers.markov.field import LatticeField, Placement, forms_of_points


def variances(field: LatticeField, points: Floats) -> Floats:
    """The variance at each point for a psill of 1, and NaN outside the domain."""
    stencils = field.lattice.locate(points)
    prior = Prior(field, Placement.of(points[:1], field.lattice), for_blocks=False)
    return np.where(stencils.placed, forms_of_points(field.lattice.matrix(stencils), prior.among_corners), np.nan)


def correlations(field: LatticeField, psill: float, nugget: float, points: Floats, center: Floats) -> Floats:
    """The correlation of each point with the one in `center` (1, 3), and NaN outside the domain."""
    placement = Placement.of(center, field.lattice)
    if not placement.placed.all() or placement.moved.any():
        raise GeostatError("around lies outside the model's domain. Give a place inside.")
    prior = Prior(field, placement, for_blocks=False)
    stencils = field.lattice.locate(points)
    rows = field.lattice.matrix(stencils)
    covariances = psill * (rows @ prior.with_sites[:, 0]) + nugget * (points == center).all(axis=1)
    products = (psill * forms_of_points(rows, prior.among_corners) + nugget) * (psill * prior.site_variances + nugget)
    is_defined = stencils.placed & (products > 0)
    return np.asarray(np.divide(covariances, np.sqrt(products), out=np.full(len(points), np.nan), where=is_defined))
