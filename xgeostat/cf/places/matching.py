"""Choosing the positions of a target or a covariate so that they can be compared with those of the data."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from xgeostat import units
from xgeostat.cf.places.axes import SpatialAxes, all_readings, find_axes, named_axes, with_height
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.reference import Reference


def find_matching_axes(
    dataset: xr.Dataset, other: SpatialAxes, variable: Hashable | None = None, *, of: str = "the target"
) -> SpatialAxes:
    """Positions that can be brought into the reference of `other`, with as many axes."""
    wanted = other.reference
    readings = list(all_readings(dataset, variable, of))
    if not readings and all(name in dataset.variables for name in other.names[:2]):
        readings = [named_axes(dataset, variable, other.names[:2], degrees=wanted.angular)]
    # Coordinates of the same kind need no transformation, and two known places beat an assumed one.
    readings.sort(key=lambda one: (one.reference.on_earth != wanted.on_earth, one.reference.crs != wanted.crs))
    usable = [reading for reading in readings if reading.reference.reaches(wanted)]
    if not usable:
        found = find_axes(dataset, variable, of=of)
        raise GeostatError(
            f"The data have {wanted.describe()} ({listing(other.names)}) and {of} has "
            f"{found.reference.describe()} ({listing(found.names)}), so they cannot be compared. If you passed a "
            "DataArray, pass its whole Dataset, which may hold the CRS. Else say what the unplaced ones are, with "
            '.geostat.locate(crs="EPSG:..."), or choose others with locate(x=..., y=...).'
        )
    found = usable[0]
    if wanted.axes == 3 and found.reference.axes == 2 and other.names[2] in dataset.variables:
        found = with_height(dataset, variable, found, other.names[2])
    if found.reference.axes != wanted.axes:
        raise GeostatError(
            f"The data lie along {listing(other.names)}, but {of} along {listing(found.names)}. "
            "Give both the same axes, with .geostat.locate(x=..., y=..., z=...)."
        )
    _require_comparable_units(found, other, of)
    reference = replace(found.reference, rounded=found.single_precision or other.single_precision)
    if wanted.axes == 3:
        reference = _with_matching_height(reference, found, other)
    return replace(found, reference=reference)


def _require_comparable_units(found: SpatialAxes, other: SpatialAxes, of: str) -> None:
    """Refuse units that cannot be converted. One that is not understood is matched only by itself, or by none."""
    for axis, name in enumerate(found.names):
        here = _stated_unit(found, axis)
        there = _stated_unit(other, axis)
        are_lengths = units.length_unit(here) and units.length_unit(there)
        if here and there and here != there and not are_lengths:
            raise GeostatError(
                f"{name!r} is in {here!r} in {of}, and {other.names[axis]!r} in {there!r} in the data, and one cannot "
                "be converted to the other. Give both the same unit."
            )


def _stated_unit(spatial_axes: SpatialAxes, axis: int) -> str | None:
    if axis < len(spatial_axes.odd_units) and spatial_axes.odd_units[axis]:
        return spatial_axes.odd_units[axis]
    if axis == 2:
        return spatial_axes.reference.vertical_unit
    return spatial_axes.reference.unit


def _with_matching_height(reference: Reference, found: SpatialAxes, other: SpatialAxes) -> Reference:
    """Take from the data's vertical coordinate whatever the one found does not say of its unit and direction."""
    wanted = other.reference
    same_name = found.names[2] == other.names[2]
    if same_name and None in (found.downward, other.downward):
        opposite = False
    else:
        opposite = bool(found.downward) != bool(other.downward)
    unit = reference.vertical_unit or wanted.vertical_unit
    if same_name and not unit:
        unit = wanted.unit
    return replace(reference, vertical_unit=unit, depth=wanted.depth != opposite)
