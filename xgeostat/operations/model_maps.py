"""A model's parameters and correlations over labelled places: `Model.parameters`, and what `Model.plot` draws."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf.description import read_axes
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, require_number
from xgeostat.geometry import supports
from xgeostat.geometry.space import EARTH_RADIUS, Space, to_degrees
from xgeostat.inputs.areas import lattices
from xgeostat.inputs.options import Data
from xgeostat.inputs.places import Places
from xgeostat.inputs.sites import space_around
from xgeostat.inputs.sources import loaded_points, sources_of_places
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.solvers.markov import maps as lattice_maps
from xgeostat.methods.solvers.markov.field import LatticeField
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.covariance import bind
from xgeostat.models.joint import require_spatial
from xgeostat.models.markov import Markov, markov_term
from xgeostat.models.nonstationary.parts import LocalParameters, local_parameters
from xgeostat.models.nonstationary.wrapper import require_same_space
from xgeostat.models.placement import split_columns
from xgeostat.models.table import require_valid


class _Placed(NamedTuple):
    """A model in the unit of some places, and those places as points with the model's sources."""

    model: Model
    places: Places
    space: Space
    points: Supports

    def variable(self, values: Floats, long_name: str, unit: str | None = None) -> xr.Variable:
        attrs = {"long_name": long_name} | ({"units": unit} if unit else {})
        return xr.Variable(tuple(self.places.sizes), values.reshape(tuple(self.places.sizes.values())), attrs)

    def local(self) -> LocalParameters:
        columns = split_columns(internal.sources(self.model), self.points.sources)
        with np.errstate(invalid="ignore"):  # a place without a position or a source gets NaN
            local = local_parameters(self.model, self.space.frame, self.points.nodes, columns)
        term = markov_term(self.model)
        if term is None:
            return local
        shares = lattice_maps.variances(self.field(term, self.points.nodes), self.points.nodes)
        return local._replace(sd=local.sd * np.sqrt(shares), scale=np.where(np.isnan(shares), np.nan, local.scale))

    def field(self, term: Markov, points: Floats) -> LatticeField:
        """The field of a Markov model over these points."""
        placed = points[np.isfinite(points).all(axis=1)]
        return lattices.field_over(term, placed, self.space, self.places.spatial_axes.reference)


def parameters(model: Model, onto: Data) -> xr.Dataset:
    """The model's parameters at the places of `onto`."""
    return _parameters(_placed(model, onto))


def subject(model: Model, onto: Data, around: Sequence[float] | None) -> xr.Dataset:
    """The numbers to draw, as `cf.results.pictures.subject` gives them."""
    placed = _placed(model, onto)
    places = placed.places
    if places.spatial_axes.reference.axes != 2:
        raise GeostatError("A model is drawn over a map. Give onto two coordinates, and no heights.")
    if around is None:
        kind = "model"
        layers = _parameters(placed).reset_coords(drop=True)
        layers = layers.drop_vars(list(layers.coords))
    else:
        kind = "correlation"
        layers = _correlation(placed, around)
    for axis, name, coordinate in zip("XY", places.spatial_axes.names, places.coordinates, strict=True):
        layers[axis] = coordinate.to_base_variable().compute()
        layers[axis].attrs = {"long_name": str(name)} | dict(coordinate.attrs)
    angular = places.spatial_axes.reference.angular
    lengths_in_axes = _lengths_in_axes(placed)
    return layers.assign_attrs(kind=kind, angular=angular, lengths_in_axes=lengths_in_axes)


def _placed(model: Model, onto: Data) -> _Placed:
    model = require_spatial("model", model)
    dataset = as_dataset(onto)
    places = Places(dataset, read_axes(dataset, None, None, "onto"))
    space = space_around(places)
    model = internal.in_unit(model, space.reference.length_unit)
    if markov_term(model) is None:
        require_valid(model, space.dimensions, points=False)
    require_same_space(model, space.reference)
    points = loaded_points(places, space, sources_of_places(internal.sources(model), places))
    return _Placed(model, places, space, points)


def _parameters(placed: _Placed) -> xr.Dataset:
    local = placed.local()
    unit = placed.space.reference.length_unit
    variables = {
        "sd": placed.variable(local.sd, "standard deviation"),
        "scale": placed.variable(local.scale, "scale along the azimuth", unit),
        "azimuth": placed.variable(local.azimuth, "azimuth", "degree"),
        "ratio": placed.variable(local.ratio, "scale across the azimuth over that along it", "1"),
        "nugget": placed.variable(local.nugget, "nugget"),
    }
    if local.position is not None:
        named = sum(source.role == "position" for source in internal.sources(placed.model))
        position = local.position[:, : named or placed.space.reference.axes]
        if named:
            unit = None
        elif placed.space.reference.angular:
            position = to_degrees(local.position)
            unit = "degree"
        for axis, values in zip("xyz", position.T, strict=False):
            variables[f"deformed_{axis}"] = placed.variable(values, f"deformed {axis}", unit)
    for index, values in enumerate(local.further_axes.T):
        length_unit = placed.space.reference.length_unit
        variables[f"axis_{index}"] = placed.variable(values, f"position along further axis {index}", length_unit)
    spatial_axes = placed.places.spatial_axes
    return place_coordinates(placed.places.dataset, spatial_axes, spatial_axes.reference).assign(variables)


def _correlation(placed: _Placed, around: Sequence[float]) -> xr.Dataset:
    """The field's correlation with one place, which takes the sources of the nearest place of the map."""
    if np.shape(around) != (2,):
        raise GeostatError(f"around is {around!r}. Give a place as (x, y), or as (longitude, latitude).")
    if not internal.is_bounded(placed.model):
        raise GeostatError("This model has no sill, so it has no correlation. Leave around out.")
    x, y = (require_number("each of around", value) for value in around)
    point = placed.space.embed([np.array([x]), np.array([y])], placed.places.spatial_axes.reference)
    term = markov_term(placed.model)
    if term is not None:
        nodes = placed.points.nodes
        field = placed.field(term, np.vstack([nodes, point]))
        values = lattice_maps.correlations(field, term.psill, placed.model.nugget, nodes, point)
        return xr.Dataset({"value": placed.variable(values, "correlation")}, attrs={"around": (x, y)})
    distances = np.linalg.norm(placed.points.nodes - point, axis=1)
    if len(placed.points.sources):
        distances[np.isnan(placed.points.sources).any(axis=1)] = np.nan
    if np.isnan(distances).all():
        raise GeostatError(f"around is {around!r}, near which onto has no place with all that the model needs.")
    center = supports.take(placed.points, np.array([np.nanargmin(distances)]))._replace(nodes=point)

    covariance = bind(placed.model, placed.space.frame)
    points = covariance.attach(placed.points)
    center = covariance.attach(center)
    with np.errstate(invalid="ignore", divide="ignore"):
        variances = covariance.point_variances(points) * covariance.point_variances(center)
        values = covariance.between(center, points)[0] / np.sqrt(variances)
    if len(points.traits):
        values[np.isnan(points.traits).any(axis=1)] = np.nan
    return xr.Dataset({"value": placed.variable(values, "correlation")}, attrs={"around": (x, y)})


def _lengths_in_axes(placed: _Placed) -> float:
    """How many units of the map's y one of the model's lengths is."""
    reference = placed.space.reference
    if reference.angular:
        return 180 / (math.pi * EARTH_RADIUS)
    own = placed.places.spatial_axes.reference
    return units.length_factor(reference.unit, own.unit)
