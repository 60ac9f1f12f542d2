"""How the other packages look into models and derive new ones.

Users see every public attribute of a model, so what only xgeostat needs has an underscore on the classes and a
function here. A model is a sum of *terms*. A term is an *amplitude* times its *factors*, which are structures; a nugget
and a measurement error have none. `table.py` turns a model into what the kernels read, and `slots.py` gives a fit its
numbers.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry.frame import PLANE, Frame
from xgeostat.models.anisotropy import ISOTROPIC
from xgeostat.models.base import Model, Piece, Search, Structure, Term
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.numerics.spectra import Spectrum
from xgeostat.models.placement import Source
from xgeostat.models.report import Report
from xgeostat.models.space_time import SpaceTime, VariogramSizes
from xgeostat.models.table import tabulate

AnyModel = TypeVar("AnyModel", bound=Model)

# Any model


def is_bounded(model: Model) -> bool:
    """Whether the model has a sill."""
    return model._bounded


def is_stationary(model: Model) -> bool:
    """Whether the model is the same everywhere."""
    return model._stationary


def sources(model: object) -> tuple[Source, ...]:
    """The variables that a model needs at the data and at the target. What is no model needs none."""
    return model._sources if isinstance(model, Model) else ()


def has_anisotropy(model: Model) -> bool:
    """Whether any structure has an anisotropy."""
    if isinstance(model, SpaceTime):
        return any(has_anisotropy(part) for part in model._parts.values())
    return any(factor.anisotropy for factor in factors(model))


def in_unit(model: Model, unit: str | None) -> Model:
    """The same model for lengths in another unit. If either unit is not known, nothing is converted."""
    return model._in_unit(unit)


def stretched(model: Model, factor: float) -> Model:
    """The model with all its lengths multiplied by `factor`."""
    return model._stretched(factor)


def with_report(model: AnyModel, report: Report | None) -> AnyModel:
    """The same model with another report."""
    return model._replace(report=report)


def as_fitted(model: Model, unit: str | None, report: Report) -> Model:
    """The model as a fit returns it, with a report and the unit that its lengths are in already."""
    return model._labeled(unit, report)


def with_vertical_ratios_divided(model: Model, divisor: float) -> Model:
    """The model for true heights, from one that was fitted to heights multiplied by `divisor`."""

    def flattened(factor: Structure) -> Structure:
        anisotropy = factor.anisotropy or ISOTROPIC
        flatter = dataclasses.replace(anisotropy, vertical_ratio=anisotropy.vertical_ratio / divisor)
        return factor._replace(anisotropy=flatter)

    return model._with_each_factor(flattened)


# Models of one variable in space, and their terms


def terms(model: Model) -> tuple[Term, ...]:
    """The summands of a model of one variable in space. Any other model is refused."""
    return model._terms


def pieces(model: Model, frame: Frame) -> list[Piece]:
    """The terms with `Varying` and `Deformed` taken off, each with how those change it."""
    return model._pieces(frame)[0]


def typical(model: Model) -> Model:
    """The stationary model that holds where nothing that varies from place to place changes it."""
    return model if model._stationary else model._typical


def factors(model: Model) -> list[Structure]:
    """The factors of all the structures of a model or of one term."""
    return [factor for term in model.structures for factor in term._factors]


def amplitude(term: Term) -> float:
    """A term's psill, slope or variance."""
    return term._amplitude


def with_amplitude(term: Term, amplitude: float) -> Term:
    """The term with another psill, slope or variance."""
    return term._with_amplitude(amplitude)


def describe(term: Term) -> str:
    """A term's repr, without the note on its unit."""
    return term._describe()


def variogram_at(model: Model, lags: Floats) -> Floats:
    """γ at lag vectors (..., 3), east, north and up, that are not 0."""
    from xgeostat.models.numerics import curves

    return curves.variogram_at(tabulate(model, PLANE), model._level, lags)


# Factors


def placeholder(family: type[Structure]) -> Structure:
    """A structure of a family, with numbers that stand in until a fit has found the true ones."""
    return family(**family._placeholder_arguments())


def length(factor: Structure) -> float:
    """What a factor divides distances by: its scale, or 1 if it has none."""
    return factor._length


def axes(factor: Structure, frame: Frame) -> Floats:
    """The matrix (4, 4) that turns a lag into one whose length is the factor's r."""
    return factor._axes(frame)


def most_dimensions(factor: Structure) -> float:
    """In how many dimensions a factor is positive definite."""
    return factor._most_dimensions


def spectrum(factor: Structure, extent: float) -> Spectrum:
    """A factor's spectrum for an amplitude of 1. A family that has none is refused.

    `extent` is a long distance of the problem, for factors that have no scale.
    """
    return factor._spectrum(extent)


def gaussian_rates(factor: Structure, tails: Floats, generator: np.random.Generator) -> Floats:
    """Draws of a, such that a factor's correlation is the mean of exp(−a r²). Small `tails` give large ones."""
    return factor._gaussian_rates(tails, generator)


# Models of several variables


def of_variables(model: Coregionalization, names: Sequence[str]) -> Coregionalization:
    """The model of some of the variables, or of all in another order."""
    return model._of(names)


def term_matrices(model: Coregionalization) -> list[tuple[Term, Floats]]:
    """Each term of each component with an amplitude of 1, and its matrix."""
    return list(model._matrices())


def deviations(model: Coregionalization) -> Floats:
    """What each variable is divided by while it is kriged, so that its unit does not matter."""
    return model._deviations


def blends(model: Coregionalization) -> Floats:
    """The weights (tag, variable) of what is kriged: each standardised variable, then the mean of each two."""
    return model._blends


# Models of space and time


def parts(model: SpaceTime) -> dict[str, Model]:
    """The plain models that a space-time model is made of, by the names "space", "time" and "joint"."""
    return model._parts


def numbers(model: SpaceTime) -> dict[str, float]:
    """The numbers that a space-time model has besides its parts, by name."""
    return {name: getattr(model, name) for name in model._number_names}


def number_slots(model: SpaceTime, sizes: VariogramSizes) -> dict[str, Search]:
    """The numbers of a space-time model that a fit to a variogram of these sizes may change, and where it looks."""
    return model._number_slots(sizes)


def space_time_placeholder(family: type[SpaceTime], part: Model) -> SpaceTime:
    """A model of a space-time family with `part` for each of its parts, and 1 for each of its numbers."""
    return family(**dict.fromkeys(family._part_names, part), **dict.fromkeys(family._number_names, 1.0))


def with_arguments(model: SpaceTime, changes: Mapping[str, Model | float]) -> SpaceTime:
    """The space-time model with other parts or numbers. They are not checked, since a fit sets thousands."""
    return model._replace(**changes)
