"""The bins of a stored variogram, as a fit needs them."""

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Booleans, Floats
from xgeostat.cf.results.variograms import cross_bins, read_bins
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting import coregionalization
from xgeostat.methods.fitting.least_squares import require_pairs
from xgeostat.models.anisotropy import direction
from xgeostat.models.base import Term
from xgeostat.models.internal import variogram_at


@dataclasses.dataclass(frozen=True, eq=False)
class FilledBins:
    """The bins of a variogram that hold pairs, in a row."""

    dataset: xr.Dataset
    filled: Booleans
    ways: Floats | None
    axes: int  # in which anisotropy is fitted

    def __getitem__(self, name: str) -> Any:
        return _flat(self.dataset, self.dataset[name])[self.filled]

    def curve(self, term: Term) -> Floats:
        lengths = self._lengths
        if self.ways is None:
            return np.asarray(term.variogram(lengths))
        return np.asarray(variogram_at(term, lengths[:, None, None] * self.ways).mean(axis=1))

    @functools.cached_property
    def _lengths(self) -> Floats:
        """Coincident pairs differ by the nugget, so they are fitted with the limit of γ at 0."""
        return np.asarray(np.maximum(self["distance"], 1e-100))


def _flat(bins: xr.Dataset, entry: Any) -> Any:
    return np.ravel(xr.DataArray(entry).broadcast_like(bins["gamma"]).transpose(*bins["gamma"].dims))


def filled_bins(dataset: xr.Dataset, options: dict[str, Any], anisotropic: bool, turned: bool) -> FilledBins:
    bins = read_bins(dataset, keep_directions=anisotropic or turned)
    used = direct = xr.DataArray(True)
    if "variable" in bins.dims:
        bins, order = cross_bins(bins), np.arange(bins.sizes["variable"])
        bins = bins.assign(first=("variable", order), second=("other", order))
        used, direct = bins["first"] <= bins["second"], bins["first"] == bins["second"]
    used = used & (bins["count"] > 0) & np.isfinite(bins["gamma"] + bins["distance"])
    if "time_lag" in bins.dims:
        used = used & ((bins["distance"] > 0) | (bins["time_lag"] > 0))
    if (used & ((direct & (bins["gamma"] < 0)) | (bins["distance"] < 0))).any():
        raise GeostatError("The variogram has a negative gamma or distance, which no data can give. Check its values.")
    filled = _flat(bins, used)
    require_pairs(_flat(bins, bins["distance"])[filled])
    ways = _ways(bins, filled, options)
    if (anisotropic or turned) and ways is None:
        raise GeostatError("Anisotropy needs a variogram with directions. Make one, with variogram(directions=4).")
    return FilledBins(bins, filled, ways, _anisotropic_axes(ways) if anisotropic and ways is not None else 0)


def between_variables(bins: FilledBins, names: list[str]) -> coregionalization.CrossEmpirical:
    first, second, gamma, pseudo = bins["first"], bins["second"], bins["gamma"], bins["pseudo"]
    if pseudo.any():
        deviations = bins.dataset["deviation"].values
        gamma = np.where(pseudo, gamma * deviations[first] * deviations[second], gamma)
    return coregionalization.CrossEmpirical(
        names, first, second, bins["distance"], gamma, bins["count"], pseudo, bins.curve
    )


def _ways(bins: xr.Dataset, filled: Any, options: dict[str, Any]) -> Floats | None:
    """Unit vectors (bin, sample, 3) that fan out over each bin, since a bin's γ is the mean over its angles."""
    if "direction" in bins.dims:
        azimuth, dip = bins["direction"], bins.get("dip", xr.DataArray(0.0))
    elif "lag_x" in bins.dims:
        azimuth, dip = xr.DataArray(np.degrees(np.arctan2(bins["lag_x"], bins["lag_y"]))), xr.DataArray(0.0)
    else:
        return None
    azimuths, dips, distances = (_flat(bins, entry)[filled] for entry in (azimuth, dip, bins["distance"]))
    widest = np.degrees(np.arcsin(np.minimum(1, (options.get("bandwidth") or np.inf) / np.maximum(distances, 1e-100))))
    fans, ways = np.minimum(options.get("tolerance", 0.0), widest), []
    for pair, fan in zip(zip(azimuths, dips, strict=True), np.radians(fans), strict=True):
        axis, side = direction(*pair), direction(pair[0] + 90)
        around: Floats
        if options.get("axes", 2) == 2:
            angles, around = fan * np.linspace(-7 / 8, 7 / 8, 8), np.zeros(8)
        else:  # a spiral that covers the cone evenly
            angles, around = (
                np.arccos(1 - (np.arange(16) + 0.5) / 16 * (1 - np.cos(fan))),
                2.39996 * np.arange(16, dtype=np.float64),
            )
        across = np.outer(np.cos(around), side) + np.outer(np.sin(around), np.cross(axis, side))
        ways.append(np.outer(np.cos(angles), axis) + np.sin(angles)[:, None] * across)
    return np.array(ways)


def _anisotropic_axes(ways: Floats) -> int:
    """In how many dimensions the directions can tell anisotropy."""
    x, y, z = ways.mean(axis=1).T if len(ways) else np.zeros((3, 1))
    if np.linalg.matrix_rank(np.column_stack([x * x, x * y, y * y]), 1e-6) < 3:
        raise GeostatError("An ellipse needs at least three azimuths with pairs. Use variogram(directions=4).")
    return 3 if np.abs(z).max() > 0.3 else 2
