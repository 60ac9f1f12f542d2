"""How much of the Earth a unit of area in a map projection stands for."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.geometry.reference import Reference, convert_horizontal, crs_unit, parse_crs
from xgeostat.geometry.space import EARTH_RADIUS
from xgeostat.kernels.covariance import Supports

if TYPE_CHECKING:
    from scipy.interpolate import RectBivariateSpline

DEGREES = Reference(2, True)
# A plane whose scale of area varies by less than this share over a grid, or over one support, is taken as it is.
_EVEN_OVER_GRID = 1e-3
_EVEN_OVER_SUPPORT = 5e-3
# In km. No usual projection moves the centroid of a narrower support by more than some thousandths of its width.
_NARROW = 50.0
# In km: short against any change of scale, and long against the round-off of a transformation.
_STEP = 0.1
_TABLE_LINES = 65


def is_projected(reference: Reference) -> bool:
    """Whether this is a map of the Earth, and not a plane of unknown place or another planet."""
    if reference.crs is None or reference.angular or reference.axes < 2:
        return False
    crs = parse_crs(reference.crs)
    if not crs.is_projected or crs.ellipsoid is None:
        return False
    return abs(crs.ellipsoid.semi_major_metre / 1000 / EARTH_RADIUS - 1) < 0.01


def _km_per_unit(reference: Reference) -> float:
    return units.length_factor(reference.unit or crs_unit(parse_crs(reference.crs)), "km")


def area_scale(x: Floats, y: Floats, reference: Reference, *, on_ellipsoid: bool = False) -> Floats:
    """The km² on the sphere for each square unit of the plane. NaN where the plane shows no part of the Earth.

    `on_ellipsoid` takes that of the CRS, up to a constant factor: only there does an equal-area map keep areas.
    """
    x, y = np.broadcast_arrays(x, y)
    step = _STEP / _km_per_unit(reference)
    here = _on_unit_sphere(x, y, reference)
    east = _on_unit_sphere(x + step, y, reference)
    north = _on_unit_sphere(x, y + step, reference)
    scale = np.linalg.norm(np.cross(east - here, north - here), axis=-1) * (EARTH_RADIUS / step) ** 2
    if on_ellipsoid and (ellipsoid := parse_crs(reference.crs).ellipsoid):
        eccentricity_squared = 1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2
        scale /= (1 - eccentricity_squared * here[..., 2] ** 2) ** 2
    return np.asarray(scale)


def _on_unit_sphere(x: Floats, y: Floats, reference: Reference) -> Floats:
    longitude, latitude = np.radians(convert_horizontal(x, y, replace(reference, axes=2), DEGREES))
    parallel = np.cos(latitude)
    return np.stack([parallel * np.cos(longitude), parallel * np.sin(longitude), np.sin(latitude)], axis=-1)


@dataclass(frozen=True, eq=False)
class Distortion:
    """The scale of area over a grid whose projection does not keep it."""

    reference: Reference
    x: Floats
    y: Floats
    typical_scale: float
    spline: "RectBivariateSpline | None"  # of its logarithm; None if that changes abruptly, as at a satellite's limb

    @classmethod
    def over(cls, x: Floats, y: Floats, reference: Reference) -> "Distortion | None":
        """The distortion as far as these coordinates reach, or None if areas there are in proportion to true ones."""
        if not is_projected(reference) or not np.isfinite(x).any():
            return None
        x, y = (np.linspace(np.nanmin(axis), np.nanmax(axis), _TABLE_LINES) for axis in (x, y))
        rough = area_scale(x[::8, None], y[::8], reference, on_ellipsoid=True)
        rough = rough[rough > 0]
        if not len(rough) or rough.max() < (1 + _EVEN_OVER_GRID) * rough.min():
            return None
        scale = area_scale(x[:, None], y, reference)
        logarithms = np.log(np.where(scale > 0, scale, np.nan))
        smooth = all(np.abs(np.diff(logarithms, 4, axis)).max() < 1e-3 for axis in range(2))
        from scipy.interpolate import RectBivariateSpline  # slow to import, and needed only here

        spline = RectBivariateSpline(x, y, logarithms) if smooth else None
        return cls(reference, x, y, float(np.nanmedian(scale)), spline)

    def at(self, x: Floats, y: Floats) -> Floats:
        """The `area_scale` at these places, with 0 off the Earth. Within the table it is read from the spline."""
        if self.spline is None:
            return np.nan_to_num(area_scale(x, y, self.reference))
        held_x = (x >= self.x[0]) & (x <= self.x[-1])
        held_y = (y >= self.y[0]) & (y <= self.y[-1])
        is_rectilinear = x.size * y.size == np.broadcast(x, y).size
        if is_rectilinear and held_x.all() and held_y.all():
            columns, column = np.unique(x, return_inverse=True)
            rows, row = np.unique(y, return_inverse=True)
            table = np.exp(self.spline(columns, rows))
            return np.asarray(table.take(column.reshape(x.shape) * len(rows) + row.reshape(y.shape)))
        held = held_x & held_y
        x, y = np.broadcast_arrays(x, y)
        scale = np.empty(held.shape)
        scale[held] = np.exp(self.spline.ev(x[held], y[held]))
        scale[~held] = np.nan_to_num(area_scale(x[~held], y[~held], self.reference))
        return scale


def by_true_area(supports: Supports, reference: Reference) -> Supports:
    """Weigh the nodes of supports by area on the Earth, where they are weighted by area in a projection's plane."""
    if not is_projected(reference) or not len(supports.weights):
        return supports
    first = supports.starts[:-1]
    counts = np.diff(supports.starts)

    def extremes(values: Floats) -> tuple[Floats, Floats]:
        return np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)

    x, y, _ = supports.nodes.T
    west, east = extremes(x)
    south, north = extremes(y)
    wide = np.maximum(east - west, north - south) * _km_per_unit(reference) > _NARROW
    if not wide.any():
        return supports
    chosen = np.repeat(wide, counts)
    scale = np.ones(len(x))
    scale[chosen] = area_scale(x[chosen], y[chosen], reference, on_ellipsoid=True)
    least, most = extremes(scale)
    uneven = np.repeat((most > (1 + _EVEN_OVER_SUPPORT) * least) & (least > 0), counts)
    weights = supports.weights * scale
    totals = np.repeat(np.add.reduceat(weights, first), counts)
    return supports._replace(weights=np.divide(weights, totals, out=supports.weights.copy(), where=uneven))
