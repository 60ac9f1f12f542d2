"""Finding where a dataset's values lie."""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf import rules
from xgeostat.cf.elementwise import read_now
from xgeostat.cf.places.grid_mapping import axis_attributes, find_mapping, read_mapping
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.reference import Reference, convert, crs_reference, crs_unit, parse_crs, scan_unit
from xgeostat.geometry.space import embed

# In km. Coordinates on another datum differ by up to this much.
_DATUM_SHIFT = 0.5
# In km. Degrees in single precision, or to four decimals, differ by less.
_ROUNDED_DEGREES = 0.02


@dataclass(frozen=True)
class SpatialAxes:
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
    found = next(_readings(dataset, variable, of), None)
    if found is None:
        raise GeostatError(
            f"No spatial coordinates were found in {of}, which has: {listing(dataset.variables)}. "
            'Name them with .geostat.locate(x="...", y="...", crs=...).'
        )
    return found


def find_matching_axes(
    dataset: xr.Dataset, other: SpatialAxes, variable: Hashable | None = None, *, of: str = "the target"
) -> SpatialAxes:
    """Positions that can be brought into the reference of `other`, with as many axes."""
    wanted = other.reference
    readings = list(_readings(dataset, variable, of))
    if not readings and all(name in dataset.variables for name in other.names[:2]):
        readings = [_read(dataset, variable, other.names[:2], wanted.angular)]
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
        found = _with_height(dataset, variable, found, other.names[2])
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
    """A unit that is not understood can only be matched by itself, or by none."""

    def stated(spatial_axes: SpatialAxes, axis: int) -> str | None:
        known = spatial_axes.reference.vertical_unit if axis == 2 else spatial_axes.reference.unit
        odd = spatial_axes.odd_units[axis] if axis < len(spatial_axes.odd_units) else None
        return odd or known

    for axis, name in enumerate(found.names):
        here, there = stated(found, axis), stated(other, axis)
        if here and there and here != there and not (units.length_unit(here) and units.length_unit(there)):
            raise GeostatError(
                f"{name!r} is in {here!r} in {of}, and {other.names[axis]!r} in {there!r} in the data, and one cannot "
                "be converted to the other. Give both the same unit."
            )


def _with_matching_height(reference: Reference, found: SpatialAxes, other: SpatialAxes) -> Reference:
    """What a vertical coordinate does not say about its unit and direction, it takes from the data's."""
    wanted = other.reference
    same_name = found.names[2] == other.names[2]
    if same_name and None in (found.downward, other.downward):
        opposite = False
    else:
        opposite = bool(found.downward) != bool(other.downward)
    unit = reference.vertical_unit or wanted.vertical_unit or (wanted.unit if same_name else None)
    return replace(reference, vertical_unit=unit, depth=wanted.depth != opposite)


def _readings(dataset: xr.Dataset, variable: Hashable | None, of: str) -> Iterator[SpatialAxes]:
    """Every way to place the values, the most trustworthy first."""
    marked = {entry.attrs[rules.MARK]: name for name, entry in dataset.variables.items() if rules.MARK in entry.attrs}
    for reading in _horizontal_readings(dataset, variable, marked, of):
        yield _with_height(dataset, variable, reading, marked["z"]) if "z" in marked else reading


def _horizontal_readings(
    dataset: xr.Dataset, variable: Hashable | None, marked: dict[str, Hashable], of: str
) -> Iterator[SpatialAxes]:
    if "x" in marked:
        names = tuple(marked[axis] for axis in "xy" if axis in marked)
        yield _read(
            dataset, variable, names, rules.strength("longitude", names[0], dataset[names[0]].attrs) is not None
        )
        return
    longitude, latitude, x, y = (_best(dataset, variable, role) for role in rules.RULES)
    has_degrees = bool(longitude and latitude)
    doubts: list[str] = []
    if has_degrees:
        longitude, latitude, doubts = _true_degrees(dataset, variable, longitude, latitude)
    if has_degrees and x and y:
        contradiction = _contradiction(dataset, variable, (longitude[0], latitude[0]), (x[0], y[0]))
        if contradiction:
            doubts.append(contradiction)
            x = y = []
    declared = x and y and (rules.strength("x", x[0], dataset[x[0]].attrs) or 0) < rules.ATTRIBUTE_RULES
    if declared and has_degrees and find_mapping(dataset, variable) is not None:
        native = _read(dataset, variable, _only(x, y, of), False)
        if native.reference.crs and (native.reference.angular or native.reference.unit):
            yield native
    if has_degrees:
        yield replace(_read(dataset, variable, _only(longitude, latitude, of), True), doubts=tuple(doubts))
    if x and y:
        yield _read(dataset, variable, _only(x, y, of), False)
    elif x and not (longitude or latitude):
        yield _read(dataset, variable, _only(x, x, of)[:1], False)


def _true_degrees(
    dataset: xr.Dataset, variable: Hashable | None, longitude: list[Hashable], latitude: list[Hashable]
) -> tuple[list[Hashable], list[Hashable], list[str]]:
    """Longitude and latitude for each cell, in the place of axes that they show to be only nominal; and any doubt."""
    axes = longitude[0], latitude[0]
    dims = {dim for name in axes for dim in dataset[name].dims}
    if len(dims) != 2 or any(dataset[name].ndim != 1 or not dataset[name].size for name in axes):
        return longitude, latitude, []
    others = dataset.drop_vars(
        [name for name, entry in dataset.variables.items() if set(entry.dims) != dims and name != variable]
    )
    per_cell = [_best(others, variable, role) for role in ("longitude", "latitude")]
    if not all(per_cell):
        return longitude, latitude, []
    rivals = per_cell[0][0], per_cell[1][0]
    spread = {dim: np.unique(np.linspace(0, dataset.sizes[dim] - 1, 16).astype(int)) for dim in sorted(dims, key=str)}
    nominal, true = (_points(dataset, names, Reference(2, True), spread) for names in (axes, rivals))
    gaps = np.linalg.norm(nominal - true, axis=1)
    if not (gaps > _ROUNDED_DEGREES).any():
        return longitude, latitude, []
    if all(_is_meant_as_position(dataset, variable, name) for name in rivals):
        return per_cell[0], per_cell[1], []
    doubt = (
        f"The axes {listing(axes)} are used, but {listing(rivals)} put the cells up to {np.nanmax(gaps):.3g} km from "
        f"there. If those are the true positions, use .geostat.locate(x={rivals[0]!r}, y={rivals[1]!r})."
    )
    return longitude, latitude, [doubt]


def _is_meant_as_position(dataset: xr.Dataset, variable: Hashable | None, name: Hashable) -> bool:
    """A field of longitudes may also be data, such as where the air in each cell came from."""
    listed = [] if variable is None else (rules.link(dataset[variable], "coordinates") or "").split()
    usual = re.fullmatch(r"(geo|nav_|[xt])?(lon|long|lat|longitude|latitude)", str(name).lower())
    return name in dataset.coords or name in listed or usual is not None


def _contradiction(
    dataset: xr.Dataset, variable: Hashable | None, degrees: tuple[Hashable, ...], axes: tuple[Hashable, ...]
) -> str | None:
    """A warning if the grid mapping puts the values elsewhere than their longitude and latitude do.

    Methods take whichever pair suits the other side, so the two must not both stay in use.
    """
    try:
        pairs = _read(dataset, variable, degrees, True), _read(dataset, variable, axes, False)
    except GeostatError:
        return None
    sizes = {dim: dataset.sizes[dim] for dim in pairs[0].dims}
    if not pairs[1].reference.crs or set(sizes) != set(pairs[1].dims) or not all(sizes.values()):
        return None
    some = {dim: slice(None, None, -(-size // 8)) for dim, size in sizes.items()}
    stated, mapped = (_points(dataset, pair.names, pair.reference, some) for pair in pairs)
    if not (both := np.isfinite(stated + mapped).all(axis=1)).any():
        return None
    gap = float(np.median(np.linalg.norm((stated - mapped)[both], axis=1)))
    # About a cell of a grid; for stations, what rounding their degrees may do.
    share = 1 / np.sqrt(np.prod(list(sizes.values()))) if len(sizes) > 1 else 0.01
    if gap <= max(share * np.linalg.norm(np.ptp(stated[both], axis=0)), _DATUM_SHIFT):
        return None
    return (
        f"{listing(axes)} and their grid mapping put the values about {gap:.3g} km from where {listing(degrees)} do. "
        f"The latter are used. To choose, use .geostat.locate(x={degrees[0]!r}, y={degrees[1]!r}) or "
        f"locate(x={axes[0]!r}, y={axes[1]!r})."
    )


def _points(
    dataset: xr.Dataset, names: tuple[Hashable, ...], reference: Reference, some: Mapping[Hashable, Any]
) -> Floats:
    """The places that `some` selects, as points on the sphere."""
    picked = (dataset.variables[name].to_base_variable().isel(some, missing_dims="ignore") for name in names)
    coordinates = [np.asarray(read_now(axis).set_dims(list(some)).values, float) for axis in picked]
    return embed(convert(coordinates, reference, Reference(2, True)), True)


def _best(dataset: xr.Dataset, variable: Hashable | None, role: str) -> list[Hashable]:
    """The variables that have the best claim to a role."""
    spanned = set(dataset.dims if variable is None else dataset[variable].dims)
    listed = [] if variable is None else (rules.link(dataset[variable], "coordinates") or "").split()
    skipped, claims = rules.bounds_names(dataset) | {variable}, {}
    for name, entry in dataset.variables.items():
        rank = rules.strength(role, name, entry.attrs)
        if rank is not None and name not in skipped and entry.dtype.kind in "iuf" and set(entry.dims) <= spanned:
            # A scalar, such as a radar's own longitude, yields to coordinates that vary.
            claims[name] = (
                entry.ndim == 0,
                rank,
                name not in listed,
                name not in dataset.coords,
                name not in dataset.dims,
            )
    return [name for name, claim in claims.items() if claim == min(claims.values())]


def _only(xs: list[Hashable], ys: list[Hashable], of: str) -> tuple[Hashable, ...]:
    if len(xs) > 1 or len(ys) > 1:
        raise GeostatError(
            f"Several variables of {of} could be its coordinates: {listing(dict.fromkeys(xs + ys))}. "
            f"Choose with .geostat.locate(x={xs[0]!r}, y={ys[0]!r})."
        )
    return xs[0], ys[0]


def _read(dataset: xr.Dataset, variable: Hashable | None, names: tuple[Hashable, ...], degrees: bool) -> SpatialAxes:
    attrs = dataset[names[0]].attrs
    axis_units = [units.length_unit(dataset[name].attrs.get("units")) for name in names]
    if len(set(filter(None, axis_units))) > 1:
        raise GeostatError(f"{listing(names)} have different units ({listing(axis_units)}). Convert one of them.")
    unit, mapping = axis_units[0] or axis_units[-1], find_mapping(dataset, variable)
    crs = None if mapping is None else read_mapping(dataset, mapping, unit)
    rotated = rules.is_rotated(names[0], attrs)
    if degrees and crs is not None and (not crs.is_geographic or crs.is_derived):
        crs, mapping = None, None  # it describes the other pair of coordinates
    angular = crs.is_geographic if crs is not None else degrees or rotated or rules.in_degrees(attrs)
    stated = str(attrs.get("units", ""))
    if crs is not None and units.is_radians(stated) and (unit := scan_unit(crs)):
        crs = read_mapping(dataset, mapping, unit)
    elif (angular and unit) or (not angular and rules.in_degrees(attrs)) or units.is_radians(stated):
        raise GeostatError(
            f"{names[0]!r} is in {stated}, which does not suit {crs.name if crs else 'a spatial coordinate'}. "
            "Correct its units, or set the right CRS with .geostat.locate(crs=...)."
        )
    if angular and len(names) == 1:
        raise GeostatError(f"{names[0]!r} is in degrees, but has no latitude beside it. Name both in .geostat.locate.")
    odd_units = tuple(None if angular else _odd_unit(dataset[name]) for name in names)
    is_known_elsewhere = crs is not None or unit is not None
    for name, odd in zip(names, odd_units, strict=True):
        if odd and (is_known_elsewhere or any(other not in (None, odd) for other in odd_units)):
            raise GeostatError(
                f"{name!r} is in {odd!r}, which is not understood as a unit of length, or is not that of the other "
                'axis. Convert it, and give it a units attribute such as "m", "km" or "100 km".'
            )
    reference = Reference(
        axes=len(names),
        angular=angular,
        crs=None if crs is None else crs_reference(crs).crs,
        unit=None if angular else unit or (crs_unit(crs) if crs else None),
        detached=rotated and (crs is None or not crs.is_derived),
    )
    dims = _spatial_dims(dataset, variable, names)
    return SpatialAxes(
        names,
        reference,
        dims,
        mapping,
        other_dims=() if variable is None else tuple(dim for dim in dataset[variable].dims if dim not in dims),
        odd_units=odd_units,
        single_precision=any(dataset[name].dtype == np.float32 for name in names),
    )


def _odd_unit(axis: xr.DataArray) -> str | None:
    stated = axis.attrs.get("units")
    understood = units.is_blank(stated) or units.length_unit(stated) or units.is_radians(stated)
    return None if understood else str(stated).strip()


def _with_height(dataset: xr.Dataset, variable: Hashable | None, flat: SpatialAxes, name: Hashable) -> SpatialAxes:
    if flat.reference.axes == 1:
        raise GeostatError(f"{name!r} is the z axis, but there is no y axis. For a section, locate it as y.")
    attrs, names = dataset[name].attrs, (*flat.names, name)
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
    dims = list(dict.fromkeys(dim for name in reversed(names) for dim in dataset[name].dims))
    examples = list(dataset.data_vars) if variable is None else [variable]
    order = next((dataset[name].dims for name in examples if set(dims) <= set(dataset[name].dims)), dims)
    return tuple(dim for dim in order if dim in dims)


def describe_axes(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> None:
    """Give the coordinates, in place, the CF attributes that say what they were found to be."""
    reference = spatial_axes.reference
    if reference.on_earth:
        crs = parse_crs(reference.crs) if reference.crs else None
        for name, attrs in zip(
            spatial_axes.names, axis_attributes(crs, reference.angular, reference.unit), strict=False
        ):
            dataset[name].attrs.update(attrs)
    for name, axis in zip(spatial_axes.names, "XYZ", strict=False):
        if name in dataset.dims and "units" in dataset[name].attrs:
            dataset[name].attrs.setdefault("axis", axis)
