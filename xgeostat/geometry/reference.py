"""What raw coordinates mean, and how they pass from one reference system to another."""

import functools
from dataclasses import dataclass, field

import numpy as np
import pyproj

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.errors import GeostatError

LONGITUDE_LIMITS = (-360.0, 720.0)


@dataclass(frozen=True)
class Reference:
    """The meaning of x, y and z."""

    axes: int  # 1 for x, 2 for x and y, 3 with z
    angular: bool  # x and y are degrees on a sphere
    crs: str | None = None  # as WKT; None for ordinary longitude and latitude, or for a plane of unknown place
    unit: str | None = None  # of x and y on a plane
    vertical_unit: str | None = None
    depth: bool = False  # z grows downwards
    detached: bool = False  # rotated degrees whose pole is not known
    # These positions, or those that they are matched to, were rounded to single precision.
    rounded: bool = field(default=False, compare=False)

    @property
    def on_earth(self) -> bool:
        """Whether it is known where on the Earth the positions lie."""
        return self.crs is not None or (self.angular and not self.detached)

    @property
    def length_unit(self) -> str | None:
        return "km" if self.angular else self.unit

    @property
    def parsed_crs(self) -> pyproj.CRS | None:
        return parse_crs(self.crs) if self.crs else None

    def describe(self) -> str:
        """The kind of coordinates, in words for a message."""
        if self.angular and self.detached:
            return "rotated degrees without a pole"
        if self.angular:
            return "longitude and latitude"
        if self.crs:
            return "projected coordinates"
        return "plane coordinates without a CRS"

    def reaches(self, other: "Reference") -> bool:
        """Whether positions can be taken from here to there without guessing between degrees and lengths."""
        if self.on_earth and other.on_earth:
            return True
        return self.angular == other.angular and self.detached == other.detached

    def working(self) -> "Reference":
        """The reference in which such data are analysed: north is north, and z is up and in the length unit."""
        if self.axes == 3 and self.angular and self.vertical_unit is None:
            raise GeostatError(
                "The vertical coordinate has no unit of length, so it cannot be combined with distances in km. "
                'Give it one, for example ds["height"].attrs["units"] = "m".'
            )
        if self.angular:
            return Reference(self.axes, angular=True, unit=self.unit, vertical_unit="km", detached=self.detached)
        in_scan_angles = self.crs is not None and self.unit is not None and self.unit == scan_unit(parse_crs(self.crs))
        unit = "m" if in_scan_angles else self.unit
        return Reference(self.axes, angular=False, crs=self.crs, unit=unit, vertical_unit=unit, detached=self.detached)


@functools.lru_cache(maxsize=32)
def parse_crs(text: str | None) -> pyproj.CRS:
    """The CRS of a `Reference`, where None stands for ordinary longitude and latitude."""
    return pyproj.CRS.from_user_input(text or "EPSG:4326")


def crs_unit(crs: pyproj.CRS) -> str | None:
    """The unit of length of a CRS's axes, or None if they are angles."""
    if crs.is_geographic or not crs.axis_info:
        return None
    axis = crs.axis_info[0]
    return units.length_unit(axis.unit_name) or units.unit_of_metres(axis.unit_conversion_factor)


def scan_unit(crs: pyproj.CRS) -> str | None:
    """A geostationary satellite's scan angle of one radian as a unit of length, or None in other projections."""
    operation = crs.coordinate_operation
    if not operation:
        return None
    for parameter in operation.params:
        if parameter.name.lower() == "satellite height":
            return units.unit_of_metres(float(parameter.value) * parameter.unit_conversion_factor)
    return None


def crs_reference(crs: pyproj.CRS) -> Reference:
    """The reference of x and y in a CRS.

    All datums of longitude and latitude count as one, since they differ less than the sphere does from them.
    """
    meridian = crs.prime_meridian
    plain = crs.is_geographic and not crs.is_derived and (meridian is None or meridian.longitude == 0)
    if plain:
        return Reference(2, angular=True)
    return Reference(2, crs.is_geographic, crs.to_wkt(), crs_unit(crs))


@functools.lru_cache(maxsize=32)
def _transformer(source: str | None, target: str | None) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise GeostatError(
            f"There is no transformation from {parse_crs(source).name!r} to {parse_crs(target).name!r}. "
            "Give both the data and the target a CRS on the Earth, with geostat.locate(crs=...)."
        ) from error


def convert_horizontal(x: Floats, y: Floats, source: Reference, target: Reference) -> tuple[Floats, Floats]:
    """Positions in the target's terms. Those that are impossible, here or there, are NaN."""
    if source.angular:
        possible = (np.abs(y) <= 90 + 1e-4) & (x >= LONGITUDE_LIMITS[0]) & (x <= LONGITUDE_LIMITS[1])
        x = np.where(possible, x, np.nan)
        y = np.where(possible, np.clip(y, -90, 90), np.nan)
    if source.on_earth and target.on_earth and source.crs != target.crs:
        x, y = _reprojected(x, y, source, target)
    elif (factor := units.length_factor(source.unit, target.unit)) != 1:
        x = x * factor
        y = y * factor
    finite = np.isfinite(x) & np.isfinite(y)
    if finite.all():
        return x, y
    return np.where(finite, x, np.nan), np.where(finite, y, np.nan)


def _reprojected(x: Floats, y: Floats, source: Reference, target: Reference) -> tuple[Floats, Floats]:
    """Positions in another CRS. On either side, their unit need not be the CRS's own."""
    into_crs = 1.0
    if not source.angular:
        into_crs = units.length_factor(source.unit, crs_unit(parse_crs(source.crs)))
    out_of_crs = 1.0
    if not target.angular:
        out_of_crs = units.length_factor(crs_unit(parse_crs(target.crs)), target.unit)

    def flat(axis: Floats) -> Floats | list[float]:
        # pyproj takes an array of one element for a scalar, which numpy deprecates.
        if axis.size == 1:
            return [axis.item() * into_crs]
        return (axis * into_crs).ravel()

    new_x, new_y = _transformer(source.crs, target.crs).transform(flat(x), flat(y))
    return np.reshape(new_x, np.shape(x)) * out_of_crs, np.reshape(new_y, np.shape(x)) * out_of_crs


def convert(coordinates: list[Floats], source: Reference, target: Reference) -> Floats:
    """Coordinates that broadcast against each other, as rows (x, y, z) in the target's terms."""
    arrays = np.broadcast_arrays(*(np.asarray(axis, float) for axis in coordinates))
    out = np.zeros((arrays[0].size, 3))
    for axis, values in enumerate(arrays):
        out[:, axis] = values.ravel()
    out[:, 0], out[:, 1] = convert_horizontal(out[:, 0], out[:, 1], source, target)
    if source.axes == 3:
        factor = units.length_factor(source.vertical_unit or source.unit, target.vertical_unit)
        if source.depth != target.depth:
            factor = -factor
        out[:, 2] *= factor
    return out
