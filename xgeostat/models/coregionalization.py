"""The linear model of coregionalisation."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.geometry.frame import Frame
from xgeostat.kernels import forms
from xgeostat.models.base import Arguments, MeasurementError, Model, Term, nest, register, shown
from xgeostat.models.joint import Joint, common_unit, require_plain, unlabeled
from xgeostat.models.table import Row, RowProduct, assemble

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table
    from xgeostat.models.numerics.averages import Region
    from xgeostat.models.numerics.curves import Curve

#: A matrix that can be hashed.
FrozenMatrix: TypeAlias = tuple[tuple[float, ...], ...]

# A matrix that was printed with six digits and typed in again may miss being semi-definite by this much.
_ROUNDING = 1e-5


@register("coregionalization")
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
    _components: tuple[tuple[Model, FrozenMatrix], ...]
    _alternative = 'Take one, as in model["name"], or pass a list of variables to krige, block_krige or cross_validate.'

    def __init__(self, variables: Sequence[str], components: Iterable[tuple[Model, ArrayLike]]) -> None:
        names = _checked_names(variables)
        pairs = list(components) if np.iterable(components) else []
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise GeostatError("components must be a list of pairs, such as [(xg.Nugget(1), [[1, 0], [0, 1]]), ...].")
        unit = common_unit([require_plain("The first of each pair", model) for model, _ in pairs])
        checked = [(unlabeled(model, unit), _checked_matrix(model, matrix, len(names))) for model, matrix in pairs]
        vars(self).update(length_unit=unit, variables=names, _components=tuple(checked))

    @property
    def components(self) -> tuple[tuple[Model, Floats], ...]:
        """The pairs of model and matrix."""
        return tuple((model._labeled(self.length_unit, None), np.array(matrix)) for model, matrix in self._components)

    @property
    def structures(self) -> tuple[Term, ...]:
        """The components' parts other than nugget and measurement error."""
        return tuple(term for model, _ in self.components for term in model.structures)

    @property
    def nugget(self) -> Curve:
        return sum(model.nugget * matrix for model, matrix in self.components)

    @property
    def error_variance(self) -> Curve:
        return sum(model.error_variance * matrix for model, matrix in self.components)

    @property
    def sill(self) -> Curve:
        return sum(model.sill * matrix for model, matrix in self.components)

    @property
    def practical_range(self) -> float:
        """The longest of the variables' own."""
        return max(self[name].practical_range for name in self.variables)

    def variogram(
        self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0, support: Region = None
    ) -> Curve:
        """The direct and cross-variograms, along two new last axes."""
        return sum(
            np.multiply.outer(model.variogram(h, azimuth=azimuth, dip=dip, support=support), matrix)
            for model, matrix in self.components
        )

    def covariance(self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0) -> Curve:
        """The direct and cross-covariances, along two new last axes."""
        return sum(
            np.multiply.outer(model.covariance(h, azimuth=azimuth, dip=dip), matrix)
            for model, matrix in self.components
        )

    def __getitem__(self, name: str) -> Model:
        at = self._index(name)
        terms = [term._with_amplitude(matrix[at, at]) for term, matrix in self._matrices()]
        return nest(terms, self.length_unit)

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
        """The model of some of the variables, or of all in another order."""
        indices = [self._index(name) for name in names]
        chosen = np.ix_(indices, indices)
        part = Coregionalization(names, [(model, matrix[chosen]) for model, matrix in self.components])
        return part._replace(report=self.report)

    def _matrices(self) -> Iterator[tuple[Term, Floats]]:
        """Each term with an amplitude of 1, and its matrix."""
        for model, matrix in self._components:
            for term in model._terms:
                yield term._with_amplitude(1.0), term._amplitude * np.array(matrix)

    @property
    def _deviations(self) -> Floats:
        """What each variable is divided by while it is kriged, so that its unit does not matter.

        A power of two changes no digit, so the data come back exactly.
        """
        sills = np.diag(self.sill)
        variances = np.where(sills > 0, sills, 1.0)
        return np.asarray(2.0 ** np.round(np.log2(variances) / 2))

    @property
    def _blends(self) -> Floats:
        """Weights (tag, variable): each standardised variable, then the mean of each two.

        The error variance of such a mean gives the covariance of the two errors.
        """
        own = np.eye(len(self.variables))
        first, second = np.triu_indices(len(own), 1)
        return np.vstack([own, (own[first] + own[second]) / 2])

    def _table(self, frame: Frame | None) -> Table:
        blends = self._blends / self._deviations
        products = []
        for term, matrix in self._matrices():
            if matrix.any() and not isinstance(term, MeasurementError):
                between_tags = Row(forms.LOOKUP, blends @ matrix @ blends.T, pace=1.0)
                products.append(RowProduct(1.0, [*term._rows(frame), between_tags]))
        table = assemble(products, bounded=True)
        return table._replace(pairing=float(len(blends)), variables=len(self.variables))

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        for model, _ in self._components:
            model._require_valid(dimensions, points=points, with_time=with_time)

    def _arguments(self) -> Arguments:
        return {"variables": self.variables, "components": self._components}

    def _with_each_part_in_space(self, change: Callable[[Model], Model]) -> Self:
        return self._replace(_components=tuple((change(model), matrix) for model, matrix in self._components))

    def __repr__(self) -> str:
        pairs = "".join(f"    ({model!r}, {shown(rows)}),\n" for model, rows in self._components)
        return f"Coregionalization({shown(self.variables)}, [\n{pairs}]){self._unit_note}"


def _checked_names(variables: Sequence[str]) -> tuple[str, ...]:
    is_list = np.iterable(variables) and not isinstance(variables, str)
    names = tuple(variables) if is_list else ()
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise GeostatError(f'variables is {variables!r}. Give a list of different names, such as ["Ni", "Co"].')
    return tuple(map(str, names))


def _checked_matrix(model: Model, given: ArrayLike, size: int) -> FrozenMatrix:
    """The matrix of one component, made exactly symmetric, if it is valid for that model."""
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
    is_asymmetric = np.abs(scaled - scaled.T).max() > _ROUNDING
    if is_asymmetric or np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise GeostatError(
            f"The matrix of {model!r} is not symmetric and positive semi-definite, so variances could be negative: "
            f"{matrix.tolist()}. Make the entries off the diagonal smaller; none may exceed √(B_aa · B_bb)."
        )
    is_diagonal = (matrix == np.diag(np.diag(matrix))).all()
    if model.error_variance and not is_diagonal:
        raise GeostatError("Measurement errors are independent, so their matrix must be diagonal. Use a Nugget.")
    symmetric = (matrix + matrix.T) / 2
    return tuple(map(tuple, symmetric.tolist()))
