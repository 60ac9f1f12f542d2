"""How the other packages look into models and derive new ones.

Users see every public attribute of a model, so what only xgeostat needs has an underscore on the classes and a
function here. A model is a sum of *terms*. A term is an *amplitude* times its *factors*, which are structures; a nugget
and a measurement error have none. `table.py` turns a model into what the kernels read.
"""

import dataclasses
from collections.abc import Sequence

from xgeostat._types import Floats
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.base import Model, Term, nest
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.families import Structure
from xgeostat.models.joint import Joint
from xgeostat.models.report import Report
from xgeostat.models.space_time import SpaceTime


def terms(model: Model) -> tuple[Term, ...]:
    """The summands of a model of one variable in space. Any other model is refused."""
    return model._terms


def factors(model: Model) -> list[Structure]:
    """The factors of all the structures of a model or of one term."""
    return [factor for term in model.structures for factor in term._factors]


def length(factor: Structure) -> float:
    """What a factor divides distances by: its scale, or 1 if it has none."""
    return factor._length


def is_bounded(model: Model) -> bool:
    """Whether the model has a sill."""
    return model._bounded


def has_anisotropy(model: Model) -> bool:
    """Whether any structure has an anisotropy."""
    if isinstance(model, SpaceTime):
        return any(has_anisotropy(part) for part in model._parts.values())
    return any(factor.anisotropy for factor in factors(model))


def in_unit(model: Model, unit: str | None) -> Model:
    """The same model for lengths in another unit. If either unit is not known, nothing is converted."""
    return model._in_unit(unit)


def with_report(model: Model, report: Report | None) -> Model:
    """The same model with another report."""
    return model._replace(report=report)


def as_fitted(model: Model, unit: str | None, report: Report) -> Model:
    """The model as a fit returns it, with a report and the unit that its lengths are in already."""
    if isinstance(model, Joint):
        return model._replace(length_unit=unit, report=report)
    return nest(model._terms, unit, report)


def with_vertical_ratios_divided(model: Model, divisor: float) -> Model:
    """The model for true heights, from one that was fitted to heights multiplied by `divisor`."""
    if isinstance(model, SpaceTime):
        parts = {
            name: with_vertical_ratios_divided(part, divisor) for name, part in model._parts.items() if name != "time"
        }
        return model._replace(**parts)
    if isinstance(model, Coregionalization):
        return model._replace(
            _components=tuple((with_vertical_ratios_divided(part, divisor), rows) for part, rows in model._components)
        )

    def flattened(factor: Structure) -> Structure:
        shape = factor.anisotropy or Anisotropy(0, 1)
        return factor._replace(anisotropy=dataclasses.replace(shape, vertical_ratio=shape.vertical_ratio / divisor))

    return nest([term._with_factors(map(flattened, term._factors)) for term in model._terms], model.length_unit)


def variogram_at(model: Model, lags: Floats) -> Floats:
    """γ at lag vectors (..., 3), east, north and up, that are not 0."""
    from xgeostat.models.numerics import curves

    return curves.variogram_at(model, lags)


def of_variables(model: Coregionalization, names: Sequence[str]) -> Coregionalization:
    """The model of some of the variables, or of all in another order."""
    return model._of(names)


def deviations(model: Coregionalization) -> Floats:
    """What each variable is divided by while it is kriged, so that its unit does not matter."""
    return model._deviations


def blends(model: Coregionalization) -> Floats:
    """The weights (tag, variable) of what is kriged: each standardised variable, then the mean of each two."""
    return model._blends
