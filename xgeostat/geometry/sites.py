"""The places of the observations, in an order that does not depend on the order of the input."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import EARTH_RADIUS, Space
from xgeostat.units import length_factor

# As a share of the size of the coordinates.
_ROUND_OFF = 1e-12
# In metres. A change of datum and back misses by a millimetre or so.
_DATUM_ROUND_TRIP = 0.01
_SINGLE_PRECISION = 2.0**-24


@dataclass(frozen=True, eq=False)
class Sites:
    """Points sorted by x, then y, then z, so that an index settles ties by coordinates."""

    points: Floats
    rows: Integers  # where each site stands in the flattened input
    repeats: Integers  # the sites that lie on the one before

    @classmethod
    def sort(cls, points: Floats) -> "Sites":
        """Make sites of the points that are finite."""
        rows = np.flatnonzero(np.isfinite(points[:, 0] + points[:, 1] + points[:, 2]))
        rows = rows[np.argsort(points[rows, 0])]
        tied = np.flatnonzero(np.diff(points[rows, 0]) == 0)
        if tied.size:
            # The full sort is several times slower, so only the ties get it.
            places = np.zeros(len(rows), bool)
            places[tied] = True
            places[tied + 1] = True
            members = np.sort(rows[places])
            rows[places] = members[np.lexsort(points[members].T[::-1])]
        ordered = points.take(rows, axis=0)
        coincide = (ordered[tied] == ordered[tied + 1]).all(axis=1)
        return cls(ordered, rows, tied[coincide] + 1)

    def told_apart(self, keys: Floats) -> "Sites":
        """The sites, where those at one place are repeats only if their keys (key, input row) agree too."""
        if not len(self.repeats):
            return self
        members = np.union1d(self.repeats - 1, self.repeats)
        place = np.cumsum(~np.isin(members, self.repeats))
        own = np.vstack([keys[:, self.rows[members]], place])
        order = np.lexsort(own)
        rows = self.rows.copy()
        rows[members] = self.rows[members[order]]
        is_alike = (own[:, order[1:]] == own[:, order[:-1]]).all(axis=0)
        return Sites(self.points, rows, members[1:][is_alike])

    def __len__(self) -> int:
        return len(self.rows)


def snapped(points: Floats, source: Reference, sites: Floats, space: Space) -> Floats:
    """Points put exactly on the sites that they miss only by the round-off of a conversion or of single precision.

    The nugget would otherwise treat the two as different places.
    """
    is_converted = (source.crs, source.unit) != (space.reference.crs, space.reference.unit)
    if not is_converted and not source.rounded:
        return points
    reach = _ROUND_OFF * (float(np.linalg.norm(space.center)) + space.diagonal)
    if source.on_earth and source.crs != space.reference.crs:
        reach += _DATUM_ROUND_TRIP * length_factor("m", space.reference.length_unit)
    if source.rounded:
        reach += _single_precision(source, space)
    # Sorting out the sites that no point comes near in x keeps the tree small.
    xs = np.sort(points[:, 0])
    near = sites[np.searchsorted(xs, sites[:, 0] - reach) < np.searchsorted(xs, sites[:, 0] + reach, "right")]
    if not len(near):
        return points
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    _, nearest = KDTree(near).query(points[finite], distance_upper_bound=reach)
    has_site = nearest < len(near)
    moved = finite[has_site]
    destinations = near[nearest[has_site]]
    if space.reference.axes == 3:
        is_level = _at_same_height(points[moved], destinations, space)
        moved = moved[is_level]
        destinations = destinations[is_level]
    out = points.copy()
    out[moved] = destinations
    return out


def _at_same_height(points: Floats, sites: Floats, space: Space) -> Booleans:
    """Which points are level with their site. Heights are small numbers, which lose far less to round-off."""
    heights = _heights(sites, space)
    tolerance = _SINGLE_PRECISION * 2 * np.abs(heights) + _ROUND_OFF * np.abs(sites).max(initial=0)
    return np.asarray(np.abs(_heights(points, space) - heights) <= tolerance)


def _heights(points: Floats, space: Space) -> Floats:
    if space.reference.angular:
        return np.asarray(np.linalg.norm(points, axis=1) - EARTH_RADIUS)
    return points[:, 2]


def _single_precision(source: Reference, space: Space) -> float:
    """How far two positions that were the same may lie apart once they are rounded."""
    if source.angular or space.reference.angular:
        return _SINGLE_PRECISION * 2 * np.pi * EARTH_RADIUS * length_factor("km", space.reference.length_unit)
    return _SINGLE_PRECISION * 2 * (float(np.linalg.norm(space.center)) + space.diagonal)
