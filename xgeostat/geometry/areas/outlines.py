"""Polygons across reference systems, the date line and the poles."""

import numpy as np
import shapely

from xgeostat._types import Floats, Geometries, Geometry, Integers
from xgeostat.geometry.areas import domain
from xgeostat.geometry.areas.bands import read_wide_polygon
from xgeostat.geometry.reference import Reference, convert_horizontal

#: An edge that a user draws over more degrees of longitude than this, but not all round, crosses the date line,
#: unless it belongs to a band round the globe.
LONGEST_EDGE = 270.0
_FULL_TURN = 359.9
# In degrees: the longest edge of a polygon that is cut to fit a projection, where those bend sharply.
_FINE_EDGE = 0.25


def longitude_steps(geometries: Geometries) -> tuple[Floats, Integers]:
    """How many degrees each edge spans, and its geometry."""
    parts, owners = shapely.get_parts(geometries, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    edges = np.diff(ring) == 0
    return np.abs(np.diff(points[:, 0]))[edges], owners[part[ring[1:][edges]]]


def without_collections(geometries: Geometries) -> Geometries:
    """Each collection as a multipolygon of the polygons in it, however deep. They may still be invalid."""
    out = np.array(geometries, object)
    for at in np.flatnonzero(shapely.get_type_id(out) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = out[at : at + 1]
        while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
            parts = shapely.get_parts(parts)
        out[at] = shapely.MultiPolygon(list(parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]))
    return out


def mended(geometries: Geometries, longest_edge: float | None) -> Geometries:
    """The geometries as valid polygons. With `longest_edge` they are in degrees, and longitude is made continuous."""
    out = without_collections(geometries)
    if longest_edge is not None:
        steps, owners = longitude_steps(out)
        for at in np.unique(owners[steps > longest_edge]):
            out[at] = shapely.union_all([_continuous(part, longest_edge) for part in shapely.get_parts(out[at])])
    broken = ~shapely.is_valid(out) & ~shapely.is_missing(out)
    out[broken] = _valid(out[broken])
    if longest_edge is not None:
        # What reaches round the globe and onto itself must not count twice.
        west, _, east, _ = shapely.bounds(out).T
        for at in np.flatnonzero(east - west > 360 + 1e-9):
            out[at] = shapely.union_all(_within_one_turn(out[at], west[at]))
    return out


def _within_one_turn(geometry: Geometry, west: float) -> Geometries:
    """The polygons into which a geometry falls, if it is cut at this meridian and laid on the turn east of it."""
    parts, _ = parts_over([geometry], west, west + 360, True)
    pieces = shapely.get_parts(shapely.intersection(parts, shapely.box(west, -91, west + 360, 91)))
    return pieces[shapely.area(pieces) > 0]


def wide_parts(geometry: Geometry) -> list[Geometry]:
    """The single polygons that have an edge which may cross the date line."""
    return [part for part in shapely.get_parts(geometry) if _is_wide(part)]


def _is_wide(polygon: Geometry) -> bool:
    steps = np.abs(np.diff(shapely.get_coordinates(shapely.get_exterior_ring(polygon))[:, 0]))
    return bool(((steps > LONGEST_EDGE) & (steps < _FULL_TURN)).any())


def _valid(geometries: Geometries) -> Geometries:
    return shapely.make_valid(geometries, method="structure", keep_collapsed=False)


def _continuous(polygon: Geometry, longest_edge: float) -> Geometry:
    """A single polygon whose longitudes run on across the date line, where it has edges longer than this."""
    drawn_by_user = longest_edge == LONGEST_EDGE
    is_band = drawn_by_user and not polygon.is_empty and _is_wide(polygon) and read_wide_polygon(polygon).as_drawn
    if polygon.is_empty or is_band:
        return _valid(polygon)
    shell, *holes = (_filled_ring(shapely.get_coordinates(ring), longest_edge) for ring in shapely.get_rings(polygon))
    # A hole may have ended up on another turn than its shell.
    on_all_turns = [_turned(hole, turns) for hole in holes for turns in (-1, 0, 1)]
    return shapely.difference(shell, shapely.union_all(on_all_turns))


def _turned(geometries: Geometries, turns: int) -> Geometries:
    """The geometries moved east by whole turns."""
    shift = np.array([360.0 * turns, 0.0])
    return shapely.transform(geometries, lambda points: points + shift)


def _filled_ring(points: Floats, longest_edge: float) -> Geometry:
    """The polygon inside a ring of longitudes and latitudes, which may cross the date line or surround a pole."""
    steps = np.diff(points[:, 0])
    # Transformed outlines have only short edges, so there a full turn is a jump too.
    is_transformed = longest_edge <= 180
    jumps = (np.abs(steps) > longest_edge) & ((np.abs(steps) < _FULL_TURN) | is_transformed)
    points[1:, 0] -= 360 * np.cumsum(np.where(jumps, np.round(steps / 360), 0))
    surrounds_pole = abs(points[-1, 0] - points[0, 0]) > 180
    if surrounds_pole:
        pole = np.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    return _valid(shapely.Polygon(points))


def moved(geometries: Geometries, source: Reference, target: Reference, pieces: int = 64) -> Geometries:
    """The polygons in another reference, with edges cut to follow their curves. One that has no place there is None."""
    reprojected = source.on_earth and target.on_earth and source.crs != target.crs
    rescaled = not source.angular and source.unit != target.unit
    if not reprojected and not rescaled:
        return geometries
    if reprojected:
        if domain.applies(source, target):
            geometries = _drawable(geometries, domain.domain_of(target.crs))
        lengths = np.nan_to_num(shapely.length(geometries))
        geometries = shapely.segmentize(geometries, np.where(lengths > 0, lengths / pieces, 1.0))
    points, owners = shapely.get_coordinates(geometries, return_index=True)
    points = np.column_stack(convert_horizontal(points[:, 0], points[:, 1], source, target))
    out = shapely.set_coordinates(np.array(geometries, object), np.nan_to_num(points))
    out[owners[np.isnan(points[:, 0])]] = None
    return mended(out, 180.0 if target.angular else None)


def _drawable(geometries: Geometries, within: domain.Domain) -> Geometries:
    """The polygons in pieces that a projection draws faithfully, without what it cannot draw."""
    out = np.array(geometries, object)
    for at in np.flatnonzero(within.meets_edge(out) | within.is_left_by(out)):
        parts = _within_one_turn(out[at], within.west)
        part, box = np.nonzero(shapely.intersects(parts[:, None], within.boxes))
        pieces = shapely.get_parts(shapely.intersection(parts[part], within.boxes[box]))
        out[at] = shapely.MultiPolygon(list(shapely.segmentize(pieces[shapely.area(pieces) > 0], _FINE_EDGE)))
    return out


def parts_over(geometries: Geometries, west: float, east: float, angular: bool) -> tuple[Geometries, Integers]:
    """The single polygons that make up the geometries, and the geometry that each belongs to.

    In degrees, a polygon comes once for every whole turn that brings it over the longitudes from west to east.
    """
    parts, owners = shapely.get_parts(geometries, return_index=True)
    solid = shapely.area(parts) > 0
    parts = parts[solid]
    owners = owners[solid]
    if not angular or not len(parts):
        return parts, owners
    part_west, _, part_east, _ = shapely.bounds(parts).T
    copies = []
    indices = []
    for turns in range(-3, 4):
        over = (part_west + 360.0 * turns < east) & (part_east + 360.0 * turns > west)
        copies.append(_turned(parts[over], turns))
        indices.append(owners[over])
    return np.concatenate(copies), np.concatenate(indices)
