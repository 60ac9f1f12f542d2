"""The one metric: every position becomes a point in three dimensions, and distance is the straight line."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import cosdg, sindg

from xgeostat._types import Floats
from xgeostat.errors import warn
from xgeostat.geometry.frame import Frame
from xgeostat.geometry.reference import Reference, convert
from xgeostat.kernels import layers

EARTH_RADIUS = layers.EARTH_RADIUS
# In km. People write such lengths to mean "no limit".
_AS_GOOD_AS_INFINITE = 1e6


def embed(positions: Floats, angular: bool) -> Floats:
    """Rows (x, y, z) or (longitude, latitude, height in km) as points. Equal places give equal points."""
    if not angular:
        return positions + 0.0  # no negative zero
    # Rounding makes −100.1° and 259.9° the same number; it moves a point by less than a micrometre.
    longitude = np.round(positions[:, 0] % 360, 12) % 360
    latitude = np.round(positions[:, 1], 12)
    radius = EARTH_RADIUS + positions[:, 2]
    parallel = radius * cosdg(latitude)
    points = np.column_stack([parallel * cosdg(longitude), parallel * sindg(longitude), radius * sindg(latitude)])
    return np.asarray(points + 0.0)


def to_degrees(points: Floats) -> Floats:
    """The longitude and latitude (..., 2) above which points (..., 3) lie."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.asarray(np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1)))


def chords_and_heights(points: Floats) -> Floats:
    """Points (n, 3) around the sphere as rows (n, 4): the place at sea level, and the height above it."""
    radius = np.linalg.norm(points, axis=1, keepdims=True)
    return np.hstack([points * (EARTH_RADIUS / radius), radius - EARTH_RADIUS])


def compass(points: Floats) -> Floats:
    """The unit vectors east, north and up (point, 3, 3) at points on the sphere."""
    up = points / np.linalg.norm(points, axis=1, keepdims=True)
    longitude = np.arctan2(points[:, 1], points[:, 0])
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(points))])
    return np.stack([east, np.cross(up, east), up], axis=1)


@dataclass(frozen=True, eq=False)
class Space:
    """The metric of one data set, with its orientation and extent."""

    reference: Reference
    center: Floats
    frame: Frame
    diagonal: float  # of the data's bounding box in that frame
    spacing: float  # between the data, if they filled that box evenly
    encircling: bool  # the data surround a pole or span half the globe, so longitude would have a seam
    trend_box: Floats  # the lowest and highest trend coordinates of the data
    extent: Floats  # the sides of the bounding box; on the sphere the last is the range of heights
    lowest_cosine: float  # of the angle between the centre and the data, on the sphere

    @classmethod
    def around(cls, points: Floats, reference: Reference, count: int | None = None) -> "Space":
        """The space of these points. `count` is the number of places, if the points are only an outline of them."""
        center = points.mean(axis=0)
        frame = np.eye(3)
        encircling = False
        if reference.angular:
            # Data that cover the globe evenly have no centre but round-off.
            has_center = np.linalg.norm(center) > 1e-6 * EARTH_RADIUS
            origin = center if has_center else np.array([1.0, 0.0, 0.0])
            frame = compass(origin[None])[0]
            encircling = bool(np.ptp(_longitude_from(frame, points)) >= math.pi)
        # Reductions run far faster along rows than across three columns.
        turned = frame @ points.T
        extent = np.ptp(turned, axis=1)
        diagonal = float(np.linalg.norm(extent))
        coordinates = _trend_coordinates(points, reference, frame, encircling)
        box = np.array([coordinates.min(axis=1), coordinates.max(axis=1)])
        spacing = diagonal / math.sqrt(reference.axes) / (count or len(points)) ** (1 / reference.axes)
        layered = reference.angular and reference.axes == 3
        lowest_cosine = 1.0
        if reference.angular:
            extent[2] = 0.0
            lowest_cosine = float(turned[2].min()) / EARTH_RADIUS
        if layered:
            extent[2] = (box[1, -1] - box[0, -1]) * EARTH_RADIUS
        oriented = Frame(frame, reference.angular, layered, axes=reference.axes)
        return cls(reference, center, oriented, diagonal, spacing or 1.0, encircling, box, extent, lowest_cosine)

    @property
    def dimensions(self) -> int:
        """The number of dimensions in which a model must be valid."""
        return 3 if self.reference.angular else self.reference.axes

    def warn_if_beyond_globe(self, name: str, length: float | None) -> None:
        """Warn of a length on the sphere that exceeds its circumference, and so was most likely meant in metres."""
        if self.reference.angular and length is not None and 2 * math.pi * EARTH_RADIUS < length < _AS_GOOD_AS_INFINITE:
            warn(f"{name} is {length:g}, which on the sphere is in km, and so more than the globe. Give it in km.")

    def embed(self, coordinates: list[Floats], source: Reference) -> Floats:
        """The points (n, 3) in this space of coordinates that are given in `source`."""
        return embed(convert(coordinates, source, self.reference), self.reference.angular)

    def compasses(self, points: Floats) -> Floats:
        """East and north at each point, or once if they are the same everywhere."""
        directions = compass(points) if self.reference.angular else self.frame.compass[None]
        return np.ascontiguousarray(directions[:, :2])

    def _terms(self, degree: int) -> list[list[int]]:
        """For each term of a polynomial trend, the axes whose coordinates it multiplies."""
        return [
            list(axes)
            for power in range(degree + 1)
            for axes in itertools.combinations_with_replacement(range(self.trend_box.shape[1]), power)
            # On the sphere, up² = R² − east² − north².
            if not (self.encircling and axes.count(2) > 1)
        ]

    @property
    def _trend_sizes(self) -> Floats:
        extent = self.trend_box[1] - self.trend_box[0]
        return np.asarray(np.maximum(extent, 1e-3 * extent.max() or 1.0))

    def monomials(self, points: Floats, degree: int) -> Floats:
        """A basis (point, term) of the polynomials up to this degree, the constant first."""
        coordinates = _trend_coordinates(points, self.reference, self.frame.compass, self.encircling)
        # Near 1, large northings keep their digits and round-off has a known size.
        scaled = (coordinates.T - self.trend_box[0]) / self._trend_sizes + 1
        return np.column_stack([scaled[:, axes].prod(axis=1) for axes in self._terms(degree)])

    def polynomial_coefficients(self, coefficients: Floats, degree: int) -> dict[str, float]:
        """Turn the coefficients of `monomials` into those of the unscaled coordinates, named as in "x*y"."""
        names = ["x", "y", "z"]
        slopes = 1 / self._trend_sizes
        offsets = 1 - self.trend_box[0] * slopes
        if self.encircling:
            names = ["east", "north", "up", "radius"]
        elif self.reference.angular:
            names = ["lon", "lat", "radius"]
            slopes = slopes * np.array([math.pi / 180, math.pi / 180, 1])[: len(slopes)]
            east = self.frame.compass[0]
            central_longitude = math.degrees(math.atan2(-east[0], east[1]))
            offsets[0] -= slopes[0] * central_longitude
        # Each term is a product of (slope * coordinate + offset), which is multiplied out.
        out: dict[str, float] = {}
        for coefficient, axes in zip(coefficients, self._terms(degree), strict=True):
            for kept in itertools.product([False, True], repeat=len(axes)):
                name = "*".join(names[axis] for axis in itertools.compress(axes, kept)) or "mean"
                out[name] = out.get(name, 0.0) + float(coefficient * np.where(kept, slopes[axes], offsets[axes]).prod())
        return out


def _longitude_from(frame: Floats, points: Floats) -> Floats:
    """The longitudes of points, in radians east of the frame's centre."""
    x, y, _ = points.T
    east = frame[0]
    return np.asarray(np.arctan2(x * east[0] + y * east[1], x * east[1] - y * east[0]))


def _trend_coordinates(points: Floats, reference: Reference, frame: Floats, encircling: bool) -> Floats:
    """The coordinates (axis, point) in which a trend is a polynomial."""
    if not reference.angular:
        return np.ascontiguousarray(points.T[: reference.axes])
    x, y, z = points.T
    if encircling:
        rows = [(x * axis[0] + y * axis[1] + z * axis[2]) / np.sqrt(x * x + y * y + z * z) for axis in frame]
    else:
        rows = [_longitude_from(frame, points), np.arctan2(z, np.hypot(x, y))]
    if reference.axes == 3:
        rows.append(np.sqrt(x * x + y * y + z * z) / EARTH_RADIUS)
    return np.array(rows)
