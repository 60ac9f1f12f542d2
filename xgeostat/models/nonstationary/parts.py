"""How the other packages look into models that change from place to place, and derive new ones."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import Frame
from xgeostat.models.anisotropy import ISOTROPIC
from xgeostat.models.base import Model, Nugget, Piece, Term, nest
from xgeostat.models.nonstationary.deformed import Deformed
from xgeostat.models.nonstationary.varying import Varying
from xgeostat.models.nonstationary.wrapper import Wrapper
from xgeostat.models.placement import Columns


def _all_terms(model: Model) -> Iterator[Term]:
    """The terms in order, each wrapper before those that it holds."""
    for term in model._terms:
        yield term
        if isinstance(term, Wrapper):
            yield from _all_terms(term._inner)


def has_nugget(model: Model) -> bool:
    return any(isinstance(term, Nugget) for term in _all_terms(model))


def inner(model: Model) -> Model:
    """The sum of the plain terms, as they stand inside the wrappers."""
    terms = [term for term in _all_terms(model) if not isinstance(term, Wrapper)]
    plain = nest(terms, model.length_unit)
    if len(plain._terms) < len(terms):
        raise GeostatError(f"A fit cannot tell two nuggets, or two errors, apart. Leave one out of {model!r}.")
    return plain


def axes(model: Model) -> dict[str, float]:
    """The weight of each further axis that has one."""
    weights = (term.axes for term in _all_terms(model) if isinstance(term, Deformed))
    return {name: weight for own in weights for name, weight in own.items() if weight}


def with_inner(model: Model, plain: Model, weights: Mapping[str, float]) -> Model:
    """The model with other numbers in what `inner` gives, and with other weights for some axes."""
    remaining = iter(plain._terms)

    def rebuilt(term: Term) -> Term:
        if not isinstance(term, Wrapper):
            return next(remaining)
        term = term._replace(_inner=nest(map(rebuilt, term._inner._terms)))
        if isinstance(term, Deformed):
            return term._replace(_weights=tuple((name, weights.get(name, old)) for name, old in term._weights))
        return term

    return nest(map(rebuilt, model._terms))


def with_units(model: Model, units: Mapping[str, str | None]) -> Model:
    """The model that expects the variables of its deformations in these units."""

    def rebuilt(term: Term) -> Term:
        if isinstance(term, Deformed):
            return term._with_units(units)
        if isinstance(term, Wrapper):
            return term._replace(_inner=nest(map(rebuilt, term._inner._terms)))
        return term

    return nest(map(rebuilt, model._terms), model.length_unit)


class LocalParameters(NamedTuple):
    """What a model is like at each of some points. The scale and anisotropy are those of its largest structure."""

    sd: Floats  # of all structures together
    scale: Floats
    azimuth: Floats  # in degrees
    ratio: Floats
    nugget: Floats
    position: Floats | None  # (point, 3), if it replaces the point's own
    further_axes: Floats  # (point, axis), as lengths


def local_parameters(model: Model, frame: Frame, points: Floats, columns: Columns) -> LocalParameters:
    """The parameters at points whose sources have these values."""
    traits = np.column_stack([np.empty((len(points), 0)), *model._traits(frame, points, columns)])
    pieces, _ = model._pieces(frame)

    def variance(chosen: list[Piece]) -> Floats:
        parts = [term._amplitude * traits[:, list(where.deviations)].prod(axis=1) ** 2 for term, where in chosen]
        return np.asarray(sum(parts, np.zeros(len(points))))

    structures = [piece for piece in pieces if piece.term._factors]
    if not structures:
        raise GeostatError(f"This model has no structure, and so nothing to map: {model!r}.")
    term, placement = max(structures, key=lambda piece: piece.term._amplitude)
    factor = term._factors[0]
    own = factor.anisotropy or ISOTROPIC
    scale = np.full(len(points), factor._length if term._bounded else np.nan)
    azimuth = np.full(len(points), own.azimuth)
    ratio = np.full(len(points), own.ratio)
    if placement.scale is not None:
        scale = scale * traits[:, placement.scale]
    if placement.ellipse is not None:
        holders = (one for one in _all_terms(model) if isinstance(one, Varying) and one._turns)
        holder = next(one for one in holders if any(held is term for held in one._inner._terms))
        shape = holder._local_shape(points, columns)
        scale = scale * shape.scale
        azimuth = np.degrees(shape.azimuth) % 180
        ratio = shape.ratio
    position = None
    if placement.position is not None:
        position = traits[:, placement.position : placement.position + 3]
    sd = np.sqrt(variance(structures)) if model._bounded else np.full(len(points), np.inf)
    nugget = variance([piece for piece in pieces if isinstance(piece.term, Nugget)])
    return LocalParameters(sd, scale, azimuth, ratio, nugget, position, traits[:, list(placement.further_axes)])
