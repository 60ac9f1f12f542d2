"""The options that every empirical variogram shares."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.results.variograms import direction_coordinates, lag_coordinates
from xgeostat.errors import GeostatError, require_choice, require_count, require_flag, require_number, require_positive
from xgeostat.inputs.observed import Observed
from xgeostat.methods.variograms.binning import Rings, cone, layered_cone
from xgeostat.methods.variograms.reduction import ESTIMATORS, Pairing
from xgeostat.models.anisotropy import direction
from xgeostat.variography import pair_sums


@dataclass(frozen=True, eq=False)
class Binning:
    pairing: Pairing
    edges: Floats
    angles: Floats  # (direction, 2): azimuth and dip
    unit: str | None
    pool: bool
    seed: int
    sampling: int | None  # the seed, if points may be sampled
    record: dict[str, Any]

    def labels(self, observed: Observed, shares: Floats | float | None) -> tuple[Labels, dict[str, Any]]:
        """And the record of the options. `shares` of the points were used, in each bin or in all."""
        shares = None if shares is None or np.all(shares == 1) else np.zeros(len(self.edges) - 1) + shares
        steps, dims = (xr.Dataset(), ()) if self.pool else (observed.steps, observed.step_dims)
        coordinates = lag_coordinates(self.edges, self.unit, shares).assign_coords(direction_coordinates(self.angles))
        dims = (*dims, *["direction"] * bool(len(self.angles)), "lag")
        record = self.record | pair_sums.described(observed, shares, self.seed)
        return Labels.join(observed.values, steps, coordinates, dims, observed.dataset), record

    def squeezed(self, table: Any) -> Any:
        """Without the axis of directions, if there are none."""
        return table if len(self.angles) else table[..., 0, :, :]


def read_binning(
    observed: Observed,
    *,
    bins: Any = 15,
    max_lag: float | None = None,
    estimator: str = "matheron",
    directions: Any = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    pool: bool = True,
    sample: bool = True,
    seed: int = 0,
    in_time: bool = False,
    gain: float = 1.0,
) -> Binning:
    """`in_time` puts the pairs of a place with itself in a first bin of their own. `gain` multiplies heights."""
    require_choice("estimator", estimator, ESTIMATORS)
    pool, seed = require_flag("pool", pool), require_count("seed", seed, 0)
    edges = _edges(bins, max_lag, stretched_diagonal(observed, gain))
    if max_lag is not None or np.ndim(bins):
        observed.space.warn_if_beyond_globe("the longest lag", edges[-1])
    edges = np.append(0.0, edges) if in_time and edges[0] == 0 else edges
    angles, cones, record = _directions(observed, directions, tolerance, bandwidth, gain)
    return Binning(
        Pairing(Rings(edges, cones), estimator),
        edges,
        angles,
        observed.space.reference.length_unit,
        pool,
        seed,
        seed if require_flag("sample", sample) else None,
        {"estimator": estimator, "pool": pool, **record},
    )


def stretched_diagonal(observed: Observed, gain: float) -> float:
    """That of the data's bounding box, if their heights are multiplied by `gain`."""
    return observed.space.diagonal if gain == 1 else float(np.linalg.norm(observed.space.extent * [1, 1, gain]))


def default_reach(max_lag: float | None, diagonal: float) -> float:
    if max_lag is None and diagonal == 0:
        raise GeostatError("All observations lie at one place, and a variogram needs at least two. Add stations.")
    return diagonal / 3 if max_lag is None else require_positive("max_lag", max_lag)


def _edges(bins: Any, max_lag: float | None, diagonal: float) -> Floats:
    if np.ndim(bins) == 0:
        return np.linspace(0.0, default_reach(max_lag, diagonal), require_count("bins", bins) + 1)
    if max_lag is not None:
        raise GeostatError("bins gives the edges, which leaves nothing for max_lag to set. Drop one of them.")
    edges = np.array([require_positive("each edge in bins", edge, zero=True) for edge in bins])
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise GeostatError(f"bins must be a count, or at least two edges that increase, but is {edges.tolist()}.")
    return edges


def _directions(
    observed: Observed, directions: Any, tolerance: float | None, bandwidth: float | None, gain: float
) -> tuple[Floats, tuple[Floats, ...], dict[str, Any]]:
    """Azimuth and dip (direction, 2), the cones, and the record of their width."""
    axes = observed.space.reference.axes
    if directions is None:
        if tolerance is not None or bandwidth is not None:
            raise GeostatError(
                "tolerance and bandwidth belong to directions. Give those too, such as directions=[0, 90]."
            )
        everywhere = layered_cone(direction(0), observed.space.frame, 90, math.inf, gain)
        return np.empty((0, 2)), () if gain == 1 else (everywhere,), {}
    if isinstance(directions, numbers.Integral):
        directions = np.arange(require_count("directions", directions)) * 180 / int(directions)
    entries = [np.ravel(entry) for entry in directions] if np.iterable(directions) else []
    if axes == 1 or not entries or any(not 0 < len(entry) < axes for entry in entries):
        raise GeostatError(
            f"directions is {directions!r} for data with {axes} axes. In 2-D give a count or azimuths, "
            "such as [0, 90]; "
            "in 3-D also pairs (azimuth, dip)."
        )
    angles = np.array(
        [[require_number("each angle in directions", angle) for angle in [*entry, 0][:2]] for entry in entries]
    )
    tolerance = 90 / len(angles) if tolerance is None else require_positive("tolerance", tolerance)
    if tolerance > 90:
        raise GeostatError(f"tolerance={tolerance:g} is a half-angle in degrees. Give 90 or less.")
    width = math.inf if bandwidth is None else require_positive("bandwidth", bandwidth)
    frame = observed.space.frame
    if frame.layered or gain != 1:
        cones = tuple(layered_cone(direction(*pair), frame, tolerance, width, gain) for pair in angles)
    else:
        ignored = frame.compass[2] * (axes == 2)
        cones = tuple(cone(direction(*pair) @ frame.compass, ignored, tolerance, width) for pair in angles)
    return angles, cones, {"tolerance": tolerance, "bandwidth": None if bandwidth is None else width}


def directions_for_anisotropy(observed: Observed) -> list[Any]:
    return [0, 45, 90, 135] if observed.space.reference.axes == 2 else [(0, 0), (45, 0), (90, 0), (135, 0), (0, 90)]
