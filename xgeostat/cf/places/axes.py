"""Finding where a dataset's values lie."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat.cf import rules
from xgeostat.cf.places.candidates import Pair, disagreement, find_candidates, true_degrees
from xgeostat.cf.places.grid_mapping import axis_attributes, find_mapping, read_mapping
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.reference import Reference, crs_reference, crs_unit, scan_unit


@dataclass(frozen=True)
class SpatialAxes:
    """The variables that place a dataset's values, and what their numbers mean."""

    names: tuple[Hashable, ...]  # of x, y and z, as far as there are any
    reference: Reference
    dims: tuple[Hashable, ...]  # the spatial dimensions, in the order of the data
    mapping: Hashable | None  # the name of the grid mapping variable
    other_dims: tuple[Hashable, ...] = ()  # of the variable that was asked about
    odd_units: tuple[str | None, ...] = ()  # for each axis, a unit that is stated but is no known length
    downward: bool | None = None  # whether z is a depth, if its attributes or its name say
    single_precision: bool = False
    doubts: tuple[str, ...] = ()  # what was guessed in choosing these

    def within(self, dataset: xr.Dataset) -> "SpatialAxes":
        """The same positions in a dataset where they have lost some dimensions."""
        kept = {dim for name in self.names for dim in dataset[name].dims}
        return replace(self, dims=tuple(dim for dim in self.dims if dim in kept))

    def announced(self) -> "SpatialAxes":
        """Warn of the doubts. Only the reader that goes on to use the positions calls this."""
        for doubt in self.doubts:
            warn(doubt)
        return replace(self, doubts=())


def find_axes(dataset: xr.Dataset, variable: Hashable | None = None, *, of: str = "the data") -> SpatialAxes:
    """The most trustworthy way to place the values of a variable, or of the whole dataset."""
    found = next(all_readings(dataset, variable, of), None)
    if found is None:
        raise GeostatError(
            f"No spatial coordinates were found in {of}, which has: {listing(dataset.variables)}. "
            'Name them with .geostat.locate(x="...", y="...", crs=...).'
        )
    return found


def all_readings(dataset: xr.Dataset, variable: Hashable | None, of: str) -> Iterator[SpatialAxes]:
    """Every way to place the values, the most trustworthy first."""
    marked = {entry.attrs[rules.MARK]: name for name, entry in dataset.variables.items() if rules.MARK in entry.attrs}
    readings: Iterable[SpatialAxes]
    if "x" in marked:
        names = tuple(marked[axis] for axis in "xy" if axis in marked)
        degrees = rules.strength("longitude", names[0], dataset[names[0]].attrs) is not None
        readings = [named_axes(dataset, variable, names, degrees=degrees)]
    else:
        readings = _readings_by_rules(dataset, variable, of)
    for reading in readings:
        if "z" in marked:
            yield with_height(dataset, variable, reading, marked["z"])
        else:
            yield reading


def _readings_by_rules(dataset: xr.Dataset, variable: Hashable | None, of: str) -> Iterator[SpatialAxes]:
    """The horizontal coordinates that attributes and names point to, the most trustworthy first."""
    degrees = find_candidates(dataset, variable, "longitude", "latitude")
    plane = find_candidates(dataset, variable, "x", "y")
    if not degrees.has_both:
        is_line = plane.xs and not (degrees.xs or degrees.ys)
        if plane.has_both or is_line:
            yield named_axes(dataset, variable, plane.only(of), degrees=False)
        return

    degrees, doubts = true_degrees(dataset, variable, degrees)
    has_plane = plane.has_both
    if has_plane and (contradiction := _contradiction(dataset, variable, degrees.first, plane.first)):
        doubts.append(contradiction)
        has_plane = False
    if has_plane and _is_declared(dataset, plane.xs[0]) and find_mapping(dataset, variable) is not None:
        native = named_axes(dataset, variable, plane.only(of), degrees=False)
        if native.reference.crs and (native.reference.angular or native.reference.unit):
            yield native
    yield replace(named_axes(dataset, variable, degrees.only(of), degrees=True), doubts=tuple(doubts))
    if has_plane:
        yield named_axes(dataset, variable, plane.only(of), degrees=False)


def _is_declared(dataset: xr.Dataset, x: Hashable) -> bool:
    """Whether a variable is x by its CF attributes, and not only by its name."""
    return (rules.strength("x", x, dataset[x].attrs) or 0) < rules.ATTRIBUTE_RULES


def _contradiction(
    dataset: xr.Dataset, variable: Hashable | None, degrees: tuple[Hashable, ...], axes: tuple[Hashable, ...]
) -> str | None:
    """A warning if the grid mapping puts the values elsewhere than their longitude and latitude do.

    Methods take whichever pair suits the other side, so the two must not both stay in use.
    """
    try:
        stated = named_axes(dataset, variable, degrees, degrees=True)
        mapped = named_axes(dataset, variable, axes, degrees=False)
    except GeostatError:
        return None
    if not mapped.reference.crs or set(stated.dims) != set(mapped.dims):
        return None
    gap = disagreement(dataset, stated.dims, Pair(degrees, stated.reference), Pair(axes, mapped.reference))
    if gap is None:
        return None
    return (
        f"{listing(axes)} and their grid mapping put the values about {gap:.3g} km from where {listing(degrees)} do. "
        f"The latter are used. To choose, use .geostat.locate(x={degrees[0]!r}, y={degrees[1]!r}) or "
        f"locate(x={axes[0]!r}, y={axes[1]!r})."
    )


def named_axes(
    dataset: xr.Dataset, variable: Hashable | None, names: tuple[Hashable, ...], *, degrees: bool
) -> SpatialAxes:
    """Read these variables as x and any y. `degrees` says that they are ordinary longitude and latitude."""
    attrs = dataset[names[0]].attrs
    unit = _common_unit(dataset, names)
    mapping = find_mapping(dataset, variable)
    crs = None
    if mapping is not None:
        crs = read_mapping(dataset, mapping, unit)
    if degrees and crs is not None and (not crs.is_geographic or crs.is_derived):
        # It describes the other pair of coordinates.
        crs = None
        mapping = None
    rotated = rules.is_rotated(names[0], attrs)
    angular = degrees or rotated or rules.in_degrees(attrs)
    if crs is not None:
        angular = crs.is_geographic

    stated = str(attrs.get("units", ""))
    in_radians = units.is_radians(stated)
    has_wrong_unit = bool(unit) if angular else rules.in_degrees(attrs)
    if crs is not None and in_radians and scan_unit(crs):
        unit = scan_unit(crs)
        crs = read_mapping(dataset, mapping, unit)
    elif has_wrong_unit or in_radians:
        unsuited = crs.name if crs else "a spatial coordinate"
        raise GeostatError(
            f"{names[0]!r} is in {stated}, which does not suit {unsuited}. "
            "Correct its units, or set the right CRS with .geostat.locate(crs=...)."
        )
    if angular and len(names) == 1:
        raise GeostatError(f"{names[0]!r} is in degrees, but has no latitude beside it. Name both in .geostat.locate.")

    odd_units: tuple[str | None, ...] = (None,) * len(names)
    if not angular:
        odd_units = _odd_units(dataset, names, has_known_unit=crs is not None or unit is not None)
    reference = Reference(len(names), angular, unit=unit, detached=rotated)
    if crs is not None:
        is_detached = rotated and not crs.is_derived
        reference = replace(reference, crs=crs_reference(crs).crs, unit=unit or crs_unit(crs), detached=is_detached)
    dims = _spatial_dims(dataset, variable, names)
    other_dims: tuple[Hashable, ...] = ()
    if variable is not None:
        other_dims = tuple(dim for dim in dataset[variable].dims if dim not in dims)
    single_precision = any(dataset[name].dtype == np.float32 for name in names)
    return SpatialAxes(names, reference, dims, mapping, other_dims, odd_units, single_precision=single_precision)


def _common_unit(dataset: xr.Dataset, names: tuple[Hashable, ...]) -> str | None:
    """The unit of length that x or y states."""
    stated = [units.length_unit(dataset[name].attrs.get("units")) for name in names]
    if len(set(filter(None, stated))) > 1:
        raise GeostatError(f"{listing(names)} have different units ({listing(stated)}). Convert one of them.")
    return stated[0] or stated[-1]


def _odd_units(dataset: xr.Dataset, names: tuple[Hashable, ...], has_known_unit: bool) -> tuple[str | None, ...]:
    """The units of x and y that are no known lengths. Such a unit is accepted only if no other is in play."""
    odd_units = tuple(_odd_unit(dataset[name]) for name in names)
    for name, odd in zip(names, odd_units, strict=True):
        if odd and (has_known_unit or any(other not in (None, odd) for other in odd_units)):
            raise GeostatError(
                f"{name!r} is in {odd!r}, which is not understood as a unit of length, or is not that of the other "
                'axis. Convert it, and give it a units attribute such as "m", "km" or "100 km".'
            )
    return odd_units


def _odd_unit(axis: xr.DataArray) -> str | None:
    stated = axis.attrs.get("units")
    understood = units.is_blank(stated) or units.length_unit(stated) or units.is_radians(stated)
    if understood:
        return None
    return str(stated).strip()


def with_height(dataset: xr.Dataset, variable: Hashable | None, flat: SpatialAxes, name: Hashable) -> SpatialAxes:
    """Horizontal axes with the variable `name` added as z."""
    if flat.reference.axes == 1:
        raise GeostatError(f"{name!r} is the z axis, but there is no y axis. For a section, locate it as y.")
    attrs = dataset[name].attrs
    names = (*flat.names, name)
    reference = replace(
        flat.reference,
        axes=3,
        vertical_unit=units.length_unit(attrs.get("units")),
        depth=str(attrs.get("positive")).lower() == "down",
    )
    return replace(
        flat,
        names=names,
        reference=reference,
        dims=_spatial_dims(dataset, variable, names),
        other_dims=tuple(dim for dim in flat.other_dims if dim not in dataset[name].dims),
        odd_units=(*flat.odd_units, _odd_unit(dataset[name])),
        downward=rules.points_down(name, attrs),
        single_precision=flat.single_precision or dataset[name].dtype == np.float32,
    )


def _spatial_dims(dataset: xr.Dataset, variable: Hashable | None, names: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """The dimensions of these coordinates, in the order in which the values have them."""
    dims = list(dict.fromkeys(dim for name in reversed(names) for dim in dataset[name].dims))
    examples = list(dataset.data_vars) if variable is None else [variable]
    order = next((dataset[name].dims for name in examples if set(dims) <= set(dataset[name].dims)), dims)
    return tuple(dim for dim in order if dim in dims)


def describe_axes(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> None:
    """Give the coordinates, in place, the CF attributes that say what they were found to be."""
    reference = spatial_axes.reference
    if reference.on_earth:
        attributes = axis_attributes(reference.parsed_crs, reference.angular, reference.unit)
        for name, attrs in zip(spatial_axes.names, attributes, strict=False):
            dataset[name].attrs.update(attrs)
    for name, axis in zip(spatial_axes.names, "XYZ", strict=False):
        if name in dataset.dims and "units" in dataset[name].attrs:
            dataset[name].attrs.setdefault("axis", axis)
