"""A model as the arrays that the covariance kernel reads."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import Frame
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import Table
from xgeostat.models.anisotropy import stretch
from xgeostat.models.base import Model, Term
from xgeostat.models.families import DeWijs, Structure
from xgeostat.models.joint import Joint

# 2 √π / Γ(¼)²: at this share of the spacing, a square lattice sums ln r to its integral.
_LOGARITHMIC_SELF_DISTANCE = 0.26968
_ISOTROPIC = np.diag([1.0, 1.0, 1.0, 0.0])


class Row(NamedTuple):
    """One factor of a product; `Table` explains the fields."""

    form: int
    coefficients: ArrayLike
    axes: Floats = np.zeros((4, 4))
    pace: float = 0.0
    coupling: float = 0.0


#: An amplitude and its factors.
Rows: TypeAlias = tuple[float, list[Row]]


def factor_axes(factor: Structure, frame: Frame | None, *, with_time: bool = False) -> Floats:
    """The matrix (4, 4) that turns a lag into one whose length is r."""
    if frame is None or factor.anisotropy is None:
        return _ISOTROPIC / factor._length
    return frame.carried(stretch(factor.anisotropy), factor._most_dimensions - with_time) / factor._length


def term_rows(term: Term, frame: Frame | None, speed: float = 0.0) -> list[Row]:
    """A nugget or a structure, at the distance √(h² + (speed · key)²)."""
    if not term._factors:
        return [Row(forms.NUGGET, (), _ISOTROPIC, speed)]
    return [
        Row(*factor._kernel_form(), factor_axes(factor, frame, with_time=bool(speed)), speed / factor._length)
        for factor in term._factors
    ]


def assemble(products: list[Rows], bounded: bool) -> Table:
    rows = [row for _, factors in products for row in factors]
    last = [(amplitude, at == len(factors) - 1) for amplitude, factors in products for at in range(len(factors))]
    coefficients = [np.asarray(row.coefficients, float).ravel() for row in rows]
    return Table(
        forms=np.array([row.form for row in rows], np.int64),
        ends_product=np.array([ends for _, ends in last], bool),
        amplitudes=np.array([amplitude if ends else 1.0 for amplitude, ends in last], float),
        axes=np.array([row.axes for row in rows], float).reshape(-1, 4, 4),
        paces=np.array([row.pace for row in rows], float),
        couplings=np.array([row.coupling for row in rows], float),
        starts=np.cumsum([0, *map(len, coefficients)], dtype=np.int64),
        coefficients=np.concatenate([np.empty(0), *coefficients]),
        nugget=0.0,
        bounded=bounded,
    )


def tabulate(model: Model, frame: Frame | None, node_spacing: float = 0.0) -> Table:
    """The model without its measurement error.

    A `frame` of None ignores anisotropy.
    DeWijs is infinite where two nodes coincide; `node_spacing` gives it the value that suits a lattice.
    """
    if isinstance(model, Joint):
        return _in_layers(model._table(frame), frame)
    table = assemble([(term._amplitude, term_rows(term, frame)) for term in model.structures], model._bounded)
    for at in table.starts[:-1][table.forms == forms.LOGARITHM]:
        table.coefficients[at] = max(table.coefficients[at], _LOGARITHMIC_SELF_DISTANCE * node_spacing)
    return _in_layers(table._replace(nugget=model.nugget), frame)


def _in_layers(table: Table, frame: Frame | None) -> Table:
    if frame is None or not frame.layered or table.isotropic:
        return table
    return table._replace(layered=True)


def require_valid(model: Model, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
    """Refuse a family that is not positive definite in this space. Chords on the sphere count as 3-D."""
    if isinstance(model, Joint):
        model._require_valid(dimensions)
        return
    for factor in (factor for term in model.structures for factor in term._factors):
        if points and isinstance(factor, DeWijs):
            raise GeostatError(
                "DeWijs gives a point infinite variance, so it cannot be used with point data or point targets. "
                "Use Power with a small exponent instead."
            )
        if np.linalg.matrix_rank(stretch(factor.anisotropy)[:, :dimensions]) + with_time > factor._most_dimensions:
            raise GeostatError(
                f"{type(factor).__name__} is a valid model in up to {factor._most_dimensions} dimensions, but these "
                f"data have {dimensions + with_time}{' with time' * with_time} (longitude and latitude count as 3). "
                f"Use {'Spherical' if dimensions + with_time == 3 else 'Pentaspherical or Exponential'} instead."
            )
