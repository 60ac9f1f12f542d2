"""A model as the arrays that the covariance kernel reads."""

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.kernels.covariance import Table
from xgeostat.kernels.forms import LOGARITHM
from xgeostat.models.anisotropy import stretch
from xgeostat.models.base import Model
from xgeostat.models.families import DeWijs

# 2 √π / Γ(¼)²: at this share of the spacing, a square lattice sums ln r to its integral.
_LOGARITHMIC_SELF_DISTANCE = 0.26968


def tabulate(model: Model, frame: Floats | None, node_spacing: float = 0.0) -> Table:
    """The model without its measurement error.

    The rows of `frame` are east, north and up in the coordinates of the lags. None ignores anisotropy.
    DeWijs is infinite where two nodes coincide; `node_spacing` gives it the value that suits a lattice.
    """
    factors = [factor for term in model.structures for factor in term._factors]
    shapes = [factor._kernel_form() for factor in factors]
    coefficients = [
        np.maximum(values, _LOGARITHMIC_SELF_DISTANCE * node_spacing)
        if form == LOGARITHM
        else np.asarray(values, float)
        for form, values in shapes
    ]
    axes = [
        (np.eye(3) if frame is None or factor.anisotropy is None else stretch(factor.anisotropy) @ frame)
        / factor._length
        for factor in factors
    ]
    last = [(term, at == len(term._factors) - 1) for term in model.structures for at in range(len(term._factors))]
    return Table(
        forms=np.array([form for form, _ in shapes], np.int64),
        ends_product=np.array([ends for _, ends in last], bool),
        amplitudes=np.array([term._amplitude if ends else 1.0 for term, ends in last], float),
        axes=np.array(axes, float).reshape(-1, 3, 3),
        starts=np.cumsum([0, *map(len, coefficients)], dtype=np.int64),
        coefficients=np.concatenate([np.empty(0), *coefficients]),
        nugget=model.nugget,
        bounded=model._bounded,
    )


def require_valid(model: Model, dimensions: int, *, points: bool = True) -> None:
    """Refuse a family that is not positive definite in this space. Chords on the sphere count as 3-D."""
    for factor in (factor for term in model.structures for factor in term._factors):
        if points and isinstance(factor, DeWijs):
            raise GeostatError(
                "DeWijs gives a point infinite variance, so it cannot be used with point data or point targets. "
                "Use Power with a small exponent instead."
            )
        if np.linalg.matrix_rank(stretch(factor.anisotropy)[:, :dimensions]) > factor._most_dimensions:
            raise GeostatError(
                f"{type(factor).__name__} is a valid model in up to {factor._most_dimensions} dimensions, but "
                f"these data have {dimensions} (longitude and latitude count as 3). Use Spherical instead."
            )
