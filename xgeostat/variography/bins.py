"""The options that every empirical variogram shares."""

import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeGuard

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat._types import DaskArray, Floats
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.results.variograms import direction_coordinates, lag_coordinates
from xgeostat.errors import GeostatError, require_choice, require_count, require_flag, require_number, require_positive
from xgeostat.inputs.observed import Observed
from xgeostat.methods.variograms.binning import Rings, cone, layered_cone
from xgeostat.methods.variograms.reduction import ESTIMATORS, Pairing
from xgeostat.models.anisotropy import direction
from xgeostat.variography import pair_sums
from xgeostat.variography.pair_sums import Record


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins of a variogram and the way in which pairs are summed in them, as the user's options settle it."""

    pairing: Pairing
    edges: Floats
    angles: Floats  # (direction, 2): azimuth and dip
    unit: str | None
    pool: bool
    seed: int
    sampling: int | None  # the seed, if points may be sampled
    record: Record

    def labels(self, observed: Observed, shares: Floats | float | None) -> tuple[Labels, Record]:
        """The labels of the variogram, and the record of its options.

        `shares` says how much of the points were used, in each bin or in all.
        """
        per_bin = None
        if shares is not None and not np.all(shares == 1):
            per_bin = np.zeros(len(self.edges) - 1) + shares
        lags = lag_coordinates(self.edges, self.unit, per_bin)
        coordinates = lags.assign_coords(direction_coordinates(self.angles))

        steps = xr.Dataset()
        dims: list[Hashable] = []
        if not self.pool:
            steps = observed.steps
            dims.extend(observed.step_dims)
        if len(self.angles):
            dims.append("direction")
        labels = Labels.join(observed.values, steps, coordinates, (*dims, "lag"), observed.dataset)
        return labels, self.record | pair_sums.described(observed, per_bin, self.seed)

    def squeezed(self, table: DaskArray) -> DaskArray:
        """A table (..., direction, lag, 3) without the axis of directions, if there are none."""
        if len(self.angles):
            return table
        return table[..., 0, :, :]


class _Directions(NamedTuple):
    angles: Floats  # (direction, 2): azimuth and dip
    cones: tuple[Floats, ...]
    record: Record  # of the cones' width


def read_binning(
    observed: Observed,
    *,
    bins: int | ArrayLike = 15,
    max_lag: float | None = None,
    estimator: str = "matheron",
    directions: object = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    pool: bool = True,
    sample: bool = True,
    seed: int = 0,
    in_time: bool = False,
    gain: float = 1.0,
) -> Binning:
    """Check the options of a variogram.

    `in_time` puts the pairs of a place with itself in a first bin of their own. `gain` multiplies heights.
    """
    require_choice("estimator", estimator, ESTIMATORS)
    pool = require_flag("pool", pool)
    seed = require_count("seed", seed, 0)
    edges = _edges(bins, max_lag, stretched_diagonal(observed, gain))
    reach_is_given = max_lag is not None or _are_edges(bins)
    if reach_is_given:
        observed.space.warn_if_beyond_globe("the longest lag", edges[-1])
    if in_time and edges[0] == 0:
        edges = np.append(0.0, edges)
    angles, cones, record = _directions(observed, directions, tolerance, bandwidth, gain)
    return Binning(
        pairing=Pairing(Rings(edges, cones), estimator),
        edges=edges,
        angles=angles,
        unit=observed.space.reference.length_unit,
        pool=pool,
        seed=seed,
        sampling=seed if require_flag("sample", sample) else None,
        record={"estimator": estimator, "pool": pool, **record},
    )


def stretched_diagonal(observed: Observed, gain: float) -> float:
    """The diagonal of the data's bounding box, if their heights are multiplied by `gain`."""
    if gain == 1:
        return observed.space.diagonal
    return float(np.linalg.norm(observed.space.extent * [1, 1, gain]))


def default_reach(max_lag: float | None, diagonal: float) -> float:
    """The longest lag: `max_lag` if it is given, and otherwise a third of the data's diagonal."""
    if max_lag is not None:
        return require_positive("max_lag", max_lag)
    if diagonal == 0:
        raise GeostatError("All observations lie at one place, and a variogram needs at least two. Add stations.")
    return diagonal / 3


def _are_edges(bins: object) -> TypeGuard[Iterable[float]]:
    return np.asarray(bins).ndim > 0


def _edges(bins: object, max_lag: float | None, diagonal: float) -> Floats:
    if not _are_edges(bins):
        return np.linspace(0.0, default_reach(max_lag, diagonal), require_count("bins", bins) + 1)
    if max_lag is not None:
        raise GeostatError("bins gives the edges, which leaves nothing for max_lag to set. Drop one of them.")
    edges = np.array([require_positive("each edge in bins", edge, zero=True) for edge in bins])
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise GeostatError(f"bins must be a count, or at least two edges that increase, but is {edges.tolist()}.")
    return edges


def _directions(
    observed: Observed, directions: object, tolerance: float | None, bandwidth: float | None, gain: float
) -> _Directions:
    """Check the options that make a variogram directional, and turn them into cones."""
    axes = observed.space.reference.axes
    frame = observed.space.frame
    if directions is None:
        if tolerance is not None or bandwidth is not None:
            raise GeostatError(
                "tolerance and bandwidth belong to directions. Give those too, such as directions=[0, 90]."
            )
        if gain == 1:
            return _Directions(np.empty((0, 2)), (), {})
        # Only a cone can stretch heights, so there is one that takes in every lag.
        everywhere = layered_cone(direction(0), frame, 90, math.inf, gain)
        return _Directions(np.empty((0, 2)), (everywhere,), {})

    angles = _angles(directions, axes)
    tolerance = 90 / len(angles) if tolerance is None else require_positive("tolerance", tolerance)
    if tolerance > 90:
        raise GeostatError(f"tolerance={tolerance:g} is a half-angle in degrees. Give 90 or less.")
    width = math.inf
    if bandwidth is not None:
        bandwidth = require_positive("bandwidth", bandwidth)
        width = bandwidth
    if frame.layered or gain != 1:
        cones = tuple(layered_cone(direction(*pair), frame, tolerance, width, gain) for pair in angles)
    else:
        ignored = frame.compass[2] if axes == 2 else np.zeros(3)
        cones = tuple(cone(direction(*pair) @ frame.compass, ignored, tolerance, width) for pair in angles)
    return _Directions(angles, cones, {"tolerance": tolerance, "bandwidth": bandwidth})


def _angles(directions: object, axes: int) -> Floats:
    """Azimuth and dip (direction, 2), from a count of directions or from a list of azimuths or of pairs."""
    if isinstance(directions, numbers.Integral):
        directions = np.arange(require_count("directions", directions)) * 180 / int(directions)
    entries = []
    if np.iterable(directions):
        entries = [np.ravel(entry) for entry in directions]
    if axes == 1 or not entries or any(not 0 < len(entry) < axes for entry in entries):
        raise GeostatError(
            f"directions is {directions!r} for data with {axes} axes. In 2-D give a count or azimuths, "
            "such as [0, 90]; in 3-D also pairs (azimuth, dip)."
        )
    angles = np.zeros((len(entries), 2))
    for row, entry in zip(angles, entries, strict=True):
        row[: len(entry)] = [require_number("each angle in directions", angle) for angle in entry]
    return angles


def directions_for_anisotropy(observed: Observed) -> list[int] | list[tuple[int, int]]:
    """Enough directions to fit an ellipse, or with heights an ellipsoid."""
    if observed.space.reference.axes == 2:
        return [0, 45, 90, 135]
    return [(0, 0), (45, 0), (90, 0), (135, 0), (0, 90)]
