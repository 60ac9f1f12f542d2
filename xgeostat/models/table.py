"""A model as the arrays that the covariance kernel reads.

Each model describes itself as products of rows, and `assemble` packs those into a `Table`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import Frame
from xgeostat.kernels import forms

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table

# 2 √π / Γ(¼)²: at this share of the spacing, a square lattice sums ln r to its integral.
_LOGARITHMIC_SELF_DISTANCE = 0.26968
#: The axes with which r is the plain length of a lag.
ISOTROPIC_AXES = np.diag([1.0, 1.0, 1.0, 0.0])


class Row(NamedTuple):
    """One factor of a product; `Table` explains the fields."""

    form: int
    coefficients: ArrayLike
    axes: Floats = np.zeros((4, 4))
    pace: float = 0.0
    coupling: float = 0.0


class RowProduct(NamedTuple):
    """One summand of a table: an amplitude times the rows."""

    amplitude: float
    rows: list[Row]


class Tabulable(Protocol):
    """What every model offers to this module."""

    def _table(self, frame: Frame | None) -> Table: ...

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None: ...


def tabulate(model: Tabulable, frame: Frame | None, node_spacing: float = 0.0) -> Table:
    """The table of a model, without its measurement error.

    A `frame` of None ignores anisotropy.
    DeWijs is infinite where two nodes coincide; `node_spacing` gives it the value that suits a lattice.
    """
    table = model._table(frame)
    for at in table.starts[:-1][table.forms == forms.LOGARITHM]:
        table.coefficients[at] = max(table.coefficients[at], _LOGARITHMIC_SELF_DISTANCE * node_spacing)
    if frame is not None and frame.layered and not table.isotropic:
        return table._replace(layered=True)
    return table


def require_valid(model: Tabulable, dimensions: int, *, points: bool = True) -> None:
    """Refuse a model that is not positive definite in this space. Chords on the sphere count as 3-D.

    `points` says that some of the data or targets are points, not areas.
    """
    model._require_valid(dimensions, points=points)


def assemble(products: list[RowProduct], bounded: bool) -> Table:
    """The table of a sum of products, with no nugget."""
    from xgeostat.kernels.covariance import Table

    rows = []
    ends_product = []
    amplitudes = []
    for product in products:
        for row in product.rows:
            if not 0 <= row.form < forms.COUNT:
                raise GeostatError(f"The kernel has no form {row.form}. Give the family one of kernels/forms.py.")
            rows.append(row)
            ends_product.append(False)
            amplitudes.append(1.0)
        ends_product[-1] = True
        amplitudes[-1] = product.amplitude
    coefficients = [np.asarray(row.coefficients, float).ravel() for row in rows]
    return Table(
        forms=np.array([row.form for row in rows], np.int64),
        ends_product=np.array(ends_product, bool),
        amplitudes=np.array(amplitudes, float),
        axes=np.array([row.axes for row in rows], float).reshape(-1, 4, 4),
        paces=np.array([row.pace for row in rows], float),
        couplings=np.array([row.coupling for row in rows], float),
        starts=np.cumsum([0, *map(len, coefficients)], dtype=np.int64),
        coefficients=np.concatenate([np.empty(0), *coefficients]),
        nugget=0.0,
        bounded=bounded,
    )
