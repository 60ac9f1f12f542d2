"""The places of the observations, in an order that does not depend on the order of the input."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import EARTH_RADIUS, Space
from xgeostat.units import length_factor

# As a share of the size of the coordinates, and in metres: a change of datum and back misses by a millimetre or so.
_ROUND_OFF, _DATUM_ROUND_TRIP = 1e-12, 0.01
_SINGLE_PRECISION = 2.0**-24


@dataclass(frozen=True, eq=False)
class Sites:
    """Points sorted by x, then y, then z, so that an index settles ties by coordinates."""

    points: Floats
    rows: Integers  # where each site stands in the flattened input
    repeats: Integers  # the sites that lie on the one before

    @classmethod
    def sort(cls, points: Floats) -> "Sites":
        """Leaves out the points that are not finite."""
        rows = np.flatnonzero(np.isfinite(points[:, 0] + points[:, 1] + points[:, 2]))
        rows = rows[np.argsort(points[rows, 0])]
        if (tied := np.flatnonzero(np.diff(points[rows, 0]) == 0)).size:
            # The full sort is several times slower, so only the ties get it.
            places = np.union1d(tied, tied + 1)
            members = np.sort(rows[places])
            rows[places] = members[np.lexsort(points[members].T[::-1])]
        ordered = points.take(rows, axis=0)
        return cls(ordered, rows, tied[(ordered[tied] == ordered[tied + 1]).all(axis=1)] + 1)

    def __len__(self) -> int:
        return len(self.rows)


def snapped(points: Floats, source: Reference, sites: Floats, space: Space) -> Floats:
    """Points put exactly on the sites that they miss only by the round-off of a conversion or of single precision.

    The nugget would otherwise treat the two as different places.
    """
    if (source.crs, source.unit) == (space.reference.crs, space.reference.unit) and not source.rounded:
        return points
    reach = _ROUND_OFF * (float(np.linalg.norm(space.center)) + space.diagonal)
    if source.on_earth and source.crs != space.reference.crs:
        reach += _DATUM_ROUND_TRIP * length_factor("m", space.reference.length_unit)
    if source.rounded:
        reach += _single_precision(source, space)
    xs = np.sort(points[:, 0])
    near = sites[np.searchsorted(xs, sites[:, 0] - reach) < np.searchsorted(xs, sites[:, 0] + reach, "right")]
    if not len(near):
        return points
    placed, out = np.flatnonzero(np.isfinite(points).all(axis=1)), points.copy()
    nearest = KDTree(near).query(points[placed], distance_upper_bound=reach)[1]
    placed, nearest = placed[nearest < len(near)], near[nearest[nearest < len(near)]]
    if space.reference.axes == 3:
        # Heights are small numbers, which lose far less to round-off.
        own, others = _heights(points[placed], space), _heights(nearest, space)
        level = np.abs(own - others) <= _SINGLE_PRECISION * 2 * np.abs(others) + _ROUND_OFF * np.abs(nearest).max(
            initial=0
        )
        placed, nearest = placed[level], nearest[level]
    out[placed] = nearest
    return out


def _heights(points: Floats, space: Space) -> Floats:
    return np.linalg.norm(points, axis=1) - EARTH_RADIUS if space.reference.angular else points[:, 2]


def _single_precision(source: Reference, space: Space) -> float:
    """How far two positions that were the same may lie apart once they are rounded."""
    if source.angular or space.reference.angular:
        return _SINGLE_PRECISION * 2 * np.pi * EARTH_RADIUS * length_factor("km", space.reference.length_unit)
    return _SINGLE_PRECISION * 2 * (float(np.linalg.norm(space.center)) + space.diagonal)
