"""The part of the globe that a projection draws in one piece.

A polygon is projected by its vertices. Across the map's edge, round the point opposite its centre, or behind a
satellite's horizon, the polygon between those would be another one, or none.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from xgeostat._types import Booleans, Floats, Geometries, Geometry
from xgeostat.geometry.reference import Reference, convert_horizontal, crs_reference, parse_crs

# In degrees: enough to tell the two edges of a map apart, and too little to show in an area.
_CLEARANCE = 1e-9
# In degrees: the tiles of the globe that are tried.
_TILE = 2.0
# A tile that is drawn this many times as long as most has been torn apart.
_TORN = 60


class Domain(NamedTuple):
    """What a projection can draw of the globe, in longitude and latitude."""

    west: float  # the longitude of the map's western edge
    boxes: Geometries  # in degrees east of that; they make up what can be drawn
    rest: Geometry  # what cannot be drawn, repeated over several turns

    def meets_edge(self, geometries: Geometries) -> Booleans:
        """Which geometries touch or cross the meridian at which the map is cut open."""
        west, _, east, _ = shapely.bounds(geometries).T
        first_turn = np.floor((west - self.west - _CLEARANCE) / 360)
        last_turn = np.floor((east - self.west + _CLEARANCE) / 360)
        return np.asarray(first_turn < last_turn)

    def is_left_by(self, geometries: Geometries) -> Booleans:
        """Which geometries reach into what cannot be drawn."""
        return np.asarray(shapely.intersects(geometries, self.rest))


def applies(source: Reference, target: Reference) -> bool:
    """Whether going from `source` to `target` projects ordinary longitude and latitude."""
    is_ordinary = source.angular and source.on_earth and source.crs is None
    is_projection = not target.angular and target.crs is not None
    return is_ordinary and is_projection


@functools.lru_cache(maxsize=32)
def domain_of(crs: str) -> Domain:
    """The domain of a projection, found by projecting tiles of the globe."""
    west = _central_meridian(crs) - 180
    longitudes = np.clip(np.arange(0, 360 + _TILE, _TILE), _CLEARANCE, 360 - _CLEARANCE) + west
    latitudes = np.arange(-90, 90 + _TILE, _TILE)
    drawn = _drawn_tiles(longitudes, latitudes, crs)
    rest = [_boxes(~drawn, longitudes + 360 * turn, latitudes) for turn in range(-1, 3)]
    return Domain(west, _boxes(drawn, longitudes, latitudes), shapely.union_all(np.concatenate(rest)))


def _central_meridian(text: str) -> float:
    """The longitude of a projection's centre, in degrees from Greenwich."""
    crs = parse_crs(text)
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    if crs.is_bound and crs.source_crs:
        crs = crs.source_crs
    if not crs.coordinate_operation:
        return 0.0
    offset = 0.0
    if prime := crs.prime_meridian:
        offset = float(prime.longitude) * float(prime.unit_conversion_factor)
    for parameter in crs.coordinate_operation.params:
        if parameter.name.lower().startswith("longitude of"):
            radians = float(parameter.value) * parameter.unit_conversion_factor + offset
            return float(np.degrees(radians) + 180) % 360 - 180
    return 0.0


def _drawn_tiles(longitudes: Floats, latitudes: Floats, crs: str) -> Booleans:
    """Which tiles (row, column) have a place on the map, and are neither torn nor turned inside out."""
    longitude, latitude = np.meshgrid(longitudes, latitudes)
    x, y = convert_horizontal(longitude, latitude, Reference(2, True), crs_reference(parse_crs(crs)))
    points = x + 1j * y
    rising = points[1:, 1:] - points[:-1, :-1]
    falling = points[1:, :-1] - points[:-1, 1:]
    areas = (rising.conj() * falling).imag
    placed = np.isfinite(areas)
    if not placed.any():
        return np.ones(placed.shape, bool)
    lengths = np.maximum(np.abs(rising), np.abs(falling))
    inside_out = areas * np.median(areas[placed]) < 0
    torn = lengths > _TORN * np.median(lengths[placed])
    near_broken = ndimage.maximum_filter(inside_out | torn, 3, mode=("nearest", "wrap"))
    return np.asarray(placed & ~near_broken)


def _boxes(tiles: Booleans, longitudes: Floats, latitudes: Floats) -> Geometries:
    """The chosen tiles as a few boxes. These have no holes, which a projection could turn to the outside."""
    changes = np.flatnonzero((tiles[1:] != tiles[:-1]).any(axis=1)) + 1
    boxes = []
    for first, stop in itertools.pairwise([0, *changes, len(tiles)]):
        borders = np.flatnonzero(np.diff(tiles[first], prepend=False, append=False))
        for start, end in borders.reshape(-1, 2):
            boxes.append(shapely.box(longitudes[start], latitudes[first], longitudes[end], latitudes[stop]))
    return np.array(boxes, object)
