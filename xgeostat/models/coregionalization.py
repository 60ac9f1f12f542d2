"""The linear model of coregionalisation."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.kernels import forms
from xgeostat.models.base import MeasurementError, Model, Term, nest
from xgeostat.models.joint import Joint, require_plain, shown, stretched

if TYPE_CHECKING:
    from xgeostat.geometry.frame import Frame
    from xgeostat.kernels.covariance import Table

# A matrix that was printed with six digits and typed in again may miss being semi-definite by this much.
_ROUNDING = 1e-5


class Coregionalization(Joint):
    """Several variables, whose covariances are C_ab(h) = Σ B_ab · C(h) over the components.

    `variogram`, `covariance`, `sill`, `nugget` and `error_variance` give matrices, and ``model["Ni"]`` is the
    model of one variable.

    Parameters
    ----------
    variables
        The names, in the order of the matrices' rows.
    components
        Pairs of a model with a sill and its positive semi-definite matrix B. A single pair makes the proportional
        model; a matrix of rank 1 is a component that the variables have in common.

    Examples
    --------
    >>> model = xg.Coregionalization(
    ...     ["Ni", "Co"], [(xg.Nugget(1), [[8, 1], [1, 2]]), (xg.Spherical(1, 1.3), [[70, 20], [20, 12]])]
    ... )
    >>> model["Co"]
    Nugget(psill=2) + Spherical(psill=12, scale=1.3)
    >>> model.variogram(2.0)
    array([[78., 21.],
           [21., 14.]])
    """

    variables: tuple[str, ...]
    _components: tuple[tuple[Model, tuple[tuple[float, ...], ...]], ...]
    _alternative = 'Take one, as in model["name"], or pass a list of variables to krige, block_krige or cross_validate.'

    def __init__(self, variables: Sequence[str], components: Iterable[tuple[Model, ArrayLike]]) -> None:
        names = tuple(variables) if np.iterable(variables) and not isinstance(variables, str) else ()
        if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise GeostatError(f'variables is {variables!r}. Give a list of different names, such as ["Ni", "Co"].')
        pairs = list(components) if np.iterable(components) else []
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise GeostatError("components must be a list of pairs, such as [(xg.Nugget(1), [[1, 0], [0, 1]]), ...].")
        bare = self._adopt_unit([require_plain("The first of each pair", model) for model, _ in pairs])
        vars(self)["variables"] = tuple(map(str, names))
        vars(self)["_components"] = tuple((bare(model), _checked(model, matrix, len(names))) for model, matrix in pairs)

    @property
    def components(self) -> tuple[tuple[Model, Floats], ...]:
        """The pairs of model and matrix."""
        return tuple((self._part(model), np.array(matrix)) for model, matrix in self._components)

    @property
    def structures(self) -> tuple[Term, ...]:
        """The components' parts other than nugget and measurement error."""
        return tuple(term for model, _ in self.components for term in model.structures)

    @property
    def nugget(self) -> Any:
        return sum(model.nugget * matrix for model, matrix in self.components)

    @property
    def error_variance(self) -> Any:
        return sum(model.error_variance * matrix for model, matrix in self.components)

    @property
    def sill(self) -> Any:
        return sum(model.sill * matrix for model, matrix in self.components)

    @property
    def practical_range(self) -> float:
        """The longest of the variables' own."""
        return max(self[name].practical_range for name in self.variables)

    def variogram(self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0, support: Any = None) -> Any:
        """The direct and cross-variograms, along two new last axes."""
        return sum(
            np.multiply.outer(model.variogram(h, azimuth=azimuth, dip=dip, support=support), matrix)
            for model, matrix in self.components
        )

    def covariance(self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0) -> Any:
        """The direct and cross-covariances, along two new last axes."""
        return sum(
            np.multiply.outer(model.covariance(h, azimuth=azimuth, dip=dip), matrix)
            for model, matrix in self.components
        )

    def __getitem__(self, name: str) -> Model:
        at = self._index(name)
        return nest((term._with_amplitude(matrix[at, at]) for term, matrix in self._matrices()), self.length_unit)

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Coregionalization) or set(other.variables) != set(self.variables):
            raise GeostatError(f"Only a Coregionalization of {listing(self.variables)} can be added to this one.")
        return Coregionalization(self.variables, [*self.components, *other._of(self.variables).components])

    def __mul__(self, other: Model | float) -> Model:
        if not isinstance(other, numbers.Real):
            return super().__mul__(other)
        factor = require_positive("a model's factor", other, zero=True)
        return Coregionalization(self.variables, [(model, factor * matrix) for model, matrix in self.components])

    __rmul__ = __mul__

    @property
    def _bounded(self) -> bool:
        return True

    def _index(self, name: str) -> int:
        if name not in self.variables:
            raise GeostatError(f"The model has no variable {name!r}. It has {listing(self.variables)}.")
        return self.variables.index(name)

    def _of(self, names: Sequence[str]) -> Coregionalization:
        """For some of the variables, or for all in another order."""
        chosen = np.ix_(*[list(map(self._index, names))] * 2)
        part = Coregionalization(names, [(model, matrix[chosen]) for model, matrix in self.components])
        return part._replace(report=self.report)

    def _matrices(self) -> Iterator[tuple[Term, Floats]]:
        """Each term with an amplitude of 1, and its matrix."""
        for model, matrix in self._components:
            yield from ((term._with_amplitude(1.0), term._amplitude * np.array(matrix)) for term in model._terms)

    @property
    def _deviations(self) -> Floats:
        """What each variable is divided by while it is kriged, so that its unit does not matter.

        A power of two changes no digit, so the data come back exactly.
        """
        return np.asarray(2.0 ** np.round(np.log2(np.where(np.diag(self.sill) > 0, np.diag(self.sill), 1.0)) / 2))

    @property
    def _blends(self) -> Floats:
        """Weights (tag, variable): each standardised variable, then the mean of each two.

        The error variance of such a mean gives the covariance of the two errors.
        """
        own = np.eye(len(self.variables))
        first, second = np.triu_indices(len(own), 1)
        return np.vstack([own, (own[first] + own[second]) / 2])

    def _table(self, frame: Frame | None) -> Table:
        from xgeostat.models.table import Row, assemble, term_rows

        blends = self._blends / self._deviations
        products = [
            (1.0, [*term_rows(term, frame), Row(forms.LOOKUP, blends @ matrix @ blends.T, pace=1.0)])
            for term, matrix in self._matrices()
            if matrix.any() and not isinstance(term, MeasurementError)
        ]
        return assemble(products, True)._replace(pairing=float(len(blends)), variables=len(self.variables))

    def _require_valid(self, dimensions: int) -> None:
        from xgeostat.models.table import require_valid

        for model, _ in self._components:
            require_valid(model, dimensions)

    def _arguments(self) -> dict[str, Any]:
        return {"variables": self.variables, "components": self._components}

    def _stretched(self, factor: float) -> Self:
        return self._replace(_components=tuple((stretched(model, factor), rows) for model, rows in self._components))

    def __repr__(self) -> str:
        pairs = "".join(f"    ({model!r}, {shown(rows)}),\n" for model, rows in self._components)
        return f"Coregionalization({shown(self.variables)}, [\n{pairs}]){self._unit_note}"


def _checked(model: Model, given: ArrayLike, size: int) -> tuple[tuple[float, ...], ...]:
    if not model._bounded:
        raise GeostatError(f"{model!r} has no sill, which cokriging needs. Use an Exponential with a long scale.")
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise GeostatError(f"The matrix of {model!r} must be {size} × {size} finite numbers, but is {given!r}.")
    roots = np.sqrt(np.abs(np.diag(matrix)))
    scaled = np.clip(matrix / np.maximum(np.outer(roots, roots), 1e-200), -2, 2)
    if np.abs(scaled - scaled.T).max() > _ROUNDING or np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise GeostatError(
            f"The matrix of {model!r} is not symmetric and positive semi-definite, so variances could be negative: "
            f"{matrix.tolist()}. Make the entries off the diagonal smaller; none may exceed √(B_aa · B_bb)."
        )
    if model.error_variance and (matrix != np.diag(np.diag(matrix))).any():
        raise GeostatError("Measurement errors are independent, so their matrix must be diagonal. Use a Nugget.")
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))
