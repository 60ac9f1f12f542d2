"""The metric in which a model's neighbours are nearest."""

import dataclasses

from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import Space
from xgeostat.geometry.trait_metric import TraitMetric
from xgeostat.models.base import Model, Structure, nest
from xgeostat.models.table import tabulate


def search_metric(model: Model, space: Space, *, anisotropic: bool = True) -> Metric:
    """A deformation or an ellipse at each place always counts; of several, that of the largest structure.

    An anisotropy that is the same everywhere counts only if `anisotropic`.
    """
    if model._stationary:
        return _linear(model, space) if anisotropic else PLAIN
    pieces, _ = model._pieces(space.frame)
    structures = [piece for piece in pieces if piece.term._factors]
    if not structures:
        return PLAIN
    _, placement = max(structures, key=lambda piece: piece.term._amplitude)
    if placement.frame is not None:
        space = dataclasses.replace(space, frame=placement.frame, reference=Reference(placement.frame.axes, False))
    alike = nest(term for term, other in structures if other.position == placement.position)
    if placement.across is not None:
        alike = alike._with_each_factor(_without_level_anisotropy)
    linear = _linear(alike, space) if anisotropic else PLAIN
    if placement.position is None and placement.across is None and not placement.further_axes:
        return linear
    return TraitMetric(
        linear=linear,
        dimensions=space.dimensions,
        position=placement.position,
        further_axes=placement.further_axes,
        ellipse=placement.across,
    )


def _linear(model: Model, space: Space) -> Metric:
    return Metric.of_model(tabulate(model, space.frame), space)


def _without_level_anisotropy(factor: Structure) -> Structure:
    if factor.anisotropy is None:
        return factor
    return factor._replace(anisotropy=dataclasses.replace(factor.anisotropy, azimuth=0.0, ratio=1.0))
