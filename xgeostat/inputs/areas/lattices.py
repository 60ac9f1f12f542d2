"""The lattice of a Markov model, laid out at the call over the data and the target, so that no chunk can change it."""

import math

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, warn
from xgeostat.geometry.areas.shapes import Boxes
from xgeostat.geometry.barriers.lattice import Lattice
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import Space
from xgeostat.inputs.arrays import coordinate_arrays
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.places import Places
from xgeostat.methods.solvers.markov.field import LatticeField
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.markov import Markov

# The edge of a lattice acts as a mirror. At this many scales, the image's correlation is 0.0002.
_PADDING = 5
_MOST_SAMPLED = 2**20


def require_suited(observed: Observed) -> None:
    """Refuse observations that a Markov model cannot take."""
    if observed.places.shapes is not None:
        raise GeostatError("A Markov model takes observations at points, not means over areas. Use xg.Matern.")
    if observed.moves:
        raise GeostatError(
            "A Markov model takes sensors that stay in place. Select one step at a time, or use xg.Matern."
        )
    require_level(observed.space)


def require_level(space: Space) -> None:
    if space.reference.axes != 2:
        raise GeostatError(
            f"A Markov model lives on a map of x and y, and these places have {space.reference.axes} axes. "
            "Select one level, or use xg.Matern."
        )


def in_space(model: Model, space: Space) -> Model:
    """The model in the space's unit of length."""
    unit = space.reference.length_unit
    if model.length_unit and not unit:
        warn(
            f"The model's lengths are in {model.length_unit}, and the data's coordinates, which state no unit, "
            "are taken to be so too."
        )
    return internal.in_unit(model, unit)


def field_over(term: Markov, points: Floats, space: Space, given_in: Reference) -> LatticeField:
    """The model's field on a lattice that `lay_lattice` makes."""
    require_level(space)
    if term.scale < term.resolution:
        warn(
            f"scale={term.scale:g} is less than resolution={term.resolution:g}, so the lattice cannot show the "
            "field, and its variances are far off. Use a resolution of a third of the scale or less."
        )
    return LatticeField(lay_lattice(term, points, space, given_in, term.scale), term.scale)


def lay_lattice(term: Markov, points: Floats, space: Space, given_in: Reference, longest_scale: float) -> Lattice:
    """The lattice over these points. A domain without a CRS is taken to be in the reference `given_in`."""
    region = None
    if term.domain is not None:
        region = term.domain.assuming(given_in).region(space.reference)
    return Lattice(points, region, term.resolution, _PADDING * longest_scale, angular=space.reference.angular)


def extent_of(places: Places, space: Space) -> Floats:
    """Points that reach as far as these places do. Of a large grid they are a sample, with its ends."""
    if places.shapes is None:
        coordinates = coordinate_arrays(places.dataset, places.unrolled().spatial_axes)
        reference = places.spatial_axes.reference
    else:
        coordinates = places.shapes.samples()
        reference = places.shapes.reference
        if isinstance(places.shapes, Boxes):  # their samples are in the terms of their sides
            reference = places.shapes.frame
    shape = np.broadcast_shapes(*map(np.shape, coordinates))
    if math.prod(shape) > _MOST_SAMPLED and len(shape) > 1:
        for dim, size in enumerate(shape):
            chosen = np.linspace(0, size - 1, min(size, math.isqrt(_MOST_SAMPLED))).round().astype(int)
            coordinates = [axis.take(chosen, dim) if axis.shape[dim] > 1 else axis for axis in coordinates]
    points = space.embed(coordinates, reference)
    return np.asarray(points[np.isfinite(points).all(axis=1)])
