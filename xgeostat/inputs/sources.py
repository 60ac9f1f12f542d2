"""Reading the variables that a model depends on. They are found as covariates are, and do not become drift."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf.values.directions import Circle
from xgeostat.cf.variables import as_dataset, conform
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry import supports
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space
from xgeostat.inputs.arrays import coordinate_arrays
from xgeostat.inputs.covariates import Covariate, read_covariate
from xgeostat.inputs.places import Places
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import split_sources
from xgeostat.models.placement import Source


def read_source(
    source: Source, given: xr.Dataset | xr.DataArray | None, places: Places, values: xr.DataArray, onto: object
) -> Covariate:
    """A source at the places of the observed `values`. The other arguments are those of `read_covariate`."""
    if places.shapes is not None:
        raise GeostatError("A model that depends on other variables needs observations at points, not over areas.")
    is_in_onto = isinstance(onto, xr.Dataset | xr.DataArray) and source.name in as_dataset(onto).variables
    if given is None and not is_in_onto and source.name not in places.dataset.variables:
        raise GeostatError(
            f"The model needs the variable {source.name!r}, which is missing from the data; they have: "
            f"{listing(places.dataset.variables)}. Add it, with grid.geostat.interpolate({source.name!r}, onto=data)."
        )
    find_circle = _half_circle if source.role == "azimuth" else _no_circle
    covariate = read_covariate(source.name, given, places, values, onto, find_circle)
    if covariate.classes is not None:
        raise GeostatError(
            f"The model needs numbers in {source.name!r}, which holds classes. Give each class a number."
        )
    if not covariate.units:  # it is taken to be in the model's unit, to which a target's is then converted
        return dataclasses.replace(covariate, units=source.units)
    factor = _unit_factor(source, covariate.units)
    if factor == 1:
        return covariate
    columns = [column.to_base_variable() * factor for column in covariate.columns]
    return dataclasses.replace(covariate, columns=columns, factor=factor)


def require_one_unit(sources: Sequence[Source], found: Sequence[Covariate]) -> None:
    """Refuse coordinates of a deformation in several units of length, unless the model says which it wants."""
    lengths = {
        source.name: units.length_unit(read.units)
        for source, read in zip(sources, found, strict=True)
        if source.role == "position" and not source.units and units.length_unit(read.units)
    }
    if len(set(lengths.values())) > 1:
        raise GeostatError(
            f"The model measures distance in {listing(lengths)}, which are in different units: "
            f"{listing(lengths.values())}. Give them all in the unit of the model's scale."
        )


def require_in_target(name: str, places: Places) -> None:
    """Refuse a target that lacks a source. Listing it in `covariates` is no cure, since that makes it drift."""
    if name in places.dataset.variables:
        return
    method = "interpolate" if places.shapes is None else "aggregate"
    raise GeostatError(
        f"The model needs the variable {name!r}, and onto has only: {listing(places.dataset.variables)}. "
        f"Add it, or take it from a grid, as in onto=grid.geostat.{method}({name!r}, onto=target)."
    )


def sources_of_places(sources: Sequence[Source], places: Places) -> list[xr.Variable]:
    """The columns of the sources, from the variables that the places themselves have."""
    dataset = places.dataset
    dims = places.spatial_axes.dims
    placeholder = xr.DataArray(np.broadcast_to(np.nan, tuple(places.sizes.values())), dims=dims)
    found = []
    for source in sources:
        require_in_target(source.name, places)
        conform(dataset[source.name], dataset, dims, f"{source.name!r}, which the model needs,")
        found.append(read_source(source, None, places, placeholder, None))
    require_one_unit(sources, found)
    return [column for covariate in found for column in covariate.columns]


def loaded_points(places: Places, space: Space, columns: Sequence[xr.Variable]) -> Supports:
    """All the places as points in memory, with these columns of sources."""
    points = space.embed(coordinate_arrays(places.dataset, places.spatial_axes), places.spatial_axes.reference)
    rows = [_flattened(column, places.sizes) for column in columns]
    _, sources = split_sources(rows, len(rows))
    return supports.from_points(points)._replace(sources=sources)


def _flattened(column: xr.Variable, sizes: Mapping[Hashable, int]) -> Floats:
    """A column's values (step or 1, place)."""
    spread = column.to_base_variable().set_dims({**column.sizes, **sizes}).transpose(..., *sizes)
    return np.asarray(spread.values, float).reshape(-1, math.prod(sizes.values()))


def without_differing_repeats(sites: Sites, sources: Sequence[Covariate], sizes: Mapping[Hashable, int]) -> Sites:
    """Sites at one place are the same only if their sources are, which those at several depths of a profile are not."""
    if not len(sites.repeats) or not sources:
        return sites
    return sites.told_apart(np.vstack([_flattened(column, sizes) for source in sources for column in source.columns]))


def _no_circle(array: xr.DataArray, what: str) -> None:
    """A number stays one, whatever it is called."""


def _half_circle(array: xr.DataArray, what: str) -> Circle:
    """An ellipse comes back to itself after half a turn."""
    unit = array.attrs.get("units")
    if units.is_radians(unit):
        return Circle(np.pi)
    if not (units.is_degrees(unit) or units.is_blank(unit)):
        raise GeostatError(f"{what} is to be an azimuth, but is in {unit!r}. Give degrees clockwise from north.")
    return Circle(180.0)


def _unit_factor(source: Source, found: str) -> float:
    """What converts a variable to the unit that the model expects."""
    if not source.units or source.units == found:
        return 1.0
    if units.length_unit(source.units) and units.length_unit(found):
        return units.length_factor(units.length_unit(found), units.length_unit(source.units))
    warn(f"The model expects {source.name!r} in {source.units!r}, but it is in {found!r}. It is not converted.")
    return 1.0
