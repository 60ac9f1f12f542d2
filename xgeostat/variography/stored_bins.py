"""The bins of a stored variogram, as a fit needs them."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import xarray as xr

from xgeostat._types import Array, Booleans, Floats
from xgeostat.cf.results.variograms import cross_bins, read_bins
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting import coregionalization, space_time
from xgeostat.methods.fitting.least_squares import Empirical, require_pairs
from xgeostat.models.anisotropy import direction
from xgeostat.models.base import Term
from xgeostat.models.internal import variogram_at
from xgeostat.variography.pair_sums import Record

_GOLDEN_ANGLE = 2.39996


@dataclasses.dataclass(frozen=True, eq=False)
class FilledBins:
    """The bins of a variogram that hold pairs, in a row."""

    dataset: xr.Dataset
    filled: Booleans
    ways: Floats | None  # unit vectors (bin, sample, 3) that fan out over each bin, if the bins have directions
    axes: int  # in which anisotropy is fitted

    def __getitem__(self, name: str) -> Array:
        return _flat(self.dataset, self.dataset[name])[self.filled]

    def curve(self, term: Term) -> Floats:
        """The γ of a model's term in each bin."""
        lengths = self._lengths
        if self.ways is None:
            return np.asarray(term.variogram(lengths))
        return np.asarray(variogram_at(term, lengths[:, None, None] * self.ways).mean(axis=1))

    @functools.cached_property
    def _lengths(self) -> Floats:
        """The bins' distances, kept above 0: coincident pairs differ by the nugget, which is the limit of γ there."""
        return np.asarray(np.maximum(self["distance"], 1e-100))


def _flat(bins: xr.Dataset, entry: xr.DataArray) -> Array:
    """A variable or a coordinate of the variogram, with one value for each bin."""
    gamma = bins["gamma"]
    return np.ravel(xr.DataArray(entry).broadcast_like(gamma).transpose(*gamma.dims))


def filled_bins(dataset: xr.Dataset, options: Record, anisotropic: bool, turned: bool) -> FilledBins:
    """Check a variogram and pick its usable bins. `turned` says that the fit starts from an anisotropic model."""
    needs_directions = anisotropic or turned
    bins = read_bins(dataset, keep_directions=needs_directions)
    used = xr.DataArray(True)
    is_direct = xr.DataArray(True)
    if "variable" in bins.dims:
        order = np.arange(bins.sizes["variable"])
        bins = cross_bins(bins).assign(first=("variable", order), second=("other", order))
        used = bins["first"] <= bins["second"]
        is_direct = bins["first"] == bins["second"]
    used = used & (bins["count"] > 0) & np.isfinite(bins["gamma"] + bins["distance"])
    if "time_lag" in bins.dims:
        used = used & ((bins["distance"] > 0) | (bins["time_lag"] > 0))
    is_impossible = (is_direct & (bins["gamma"] < 0)) | (bins["distance"] < 0)
    if (used & is_impossible).any():
        raise GeostatError("The variogram has a negative gamma or distance, which no data can give. Check its values.")

    filled = _flat(bins, used)
    require_pairs(_flat(bins, bins["distance"])[filled])
    ways = _ways(bins, filled, options)
    if needs_directions and ways is None:
        raise GeostatError("Anisotropy needs a variogram with directions. Make one, with variogram(directions=4).")
    axes = 0
    if anisotropic and ways is not None:
        axes = _anisotropic_axes(ways)
    return FilledBins(bins, filled, ways, axes)


def of_one_variable(bins: FilledBins, curve: Callable[[Term], Floats] | None, errors: float) -> Empirical:
    """The bins for a fit by least squares. `curve` gives a term's γ in all bins, if not that of points."""

    def in_filled_bins(term: Term) -> Floats:
        if curve is None:
            return bins.curve(term)
        return np.asarray(curve(term)[bins.filled])

    return Empirical(bins["distance"], bins["gamma"], bins["count"], in_filled_bins, errors)


def between_times(bins: FilledBins, dimensions: int) -> space_time.TimeEmpirical:
    """The bins for a space-time fit, each at the mean time between its pairs if that is stored."""
    days = bins["time_distance" if "time_distance" in bins.dataset.coords else "time_lag"]
    return space_time.TimeEmpirical(bins["distance"], days, bins["gamma"], bins["count"], bins.ways, dimensions)


def between_variables(bins: FilledBins, names: list[str]) -> coregionalization.CrossEmpirical:
    """The bins for the fit of a coregionalization. Pseudo-variograms are scaled back to the variables' units."""
    first = bins["first"]
    second = bins["second"]
    gamma = bins["gamma"]
    pseudo = bins["pseudo"]
    if pseudo.any():
        deviations = bins.dataset["deviation"].values
        gamma = np.where(pseudo, gamma * deviations[first] * deviations[second], gamma)
    return coregionalization.CrossEmpirical(
        names, first, second, bins["distance"], gamma, bins["count"], pseudo, bins.curve
    )


def _ways(bins: xr.Dataset, filled: Booleans, options: Record) -> Floats | None:
    """Unit vectors (bin, sample, 3) that fan out over each bin, since a bin's γ is the mean over its angles."""
    dip = xr.DataArray(0.0)
    if "direction" in bins.dims:
        azimuth = bins["direction"]
        dip = bins.get("dip", dip)
    elif "lag_x" in bins.dims:
        azimuth = xr.DataArray(np.degrees(np.arctan2(bins["lag_x"], bins["lag_y"])))
    else:
        return None
    azimuths, dips, distances = (_flat(bins, entry)[filled] for entry in (azimuth, dip, bins["distance"]))
    bandwidth = options.get("bandwidth") or np.inf
    within_band = np.degrees(np.arcsin(np.minimum(1, bandwidth / np.maximum(distances, 1e-100))))
    half_angles = np.radians(np.minimum(options.get("tolerance", 0.0), within_band))
    is_level = options.get("axes", 2) == 2
    return np.array([_fan(azimuths[at], dips[at], angle, is_level) for at, angle in enumerate(half_angles)])


def _fan(azimuth: float, dip: float, half_angle: float, is_level: bool) -> Floats:
    """Unit vectors that cover a cone evenly: a flat fan on a surface, and a spiral where there are heights."""
    around: Floats
    if is_level:
        off_axis = half_angle * np.linspace(-7 / 8, 7 / 8, 8)
        around = np.zeros(8)
    else:
        off_axis = np.arccos(1 - (np.arange(16) + 0.5) / 16 * (1 - np.cos(half_angle)))
        around = _GOLDEN_ANGLE * np.arange(16, dtype=np.float64)
    axis = direction(azimuth, dip)
    side = direction(azimuth + 90)
    across = np.outer(np.cos(around), side) + np.outer(np.sin(around), np.cross(axis, side))
    return np.asarray(np.outer(np.cos(off_axis), axis) + np.sin(off_axis)[:, None] * across)


def _anisotropic_axes(ways: Floats) -> int:
    """In how many dimensions the directions can tell anisotropy."""
    x, y, z = ways.mean(axis=1).T if len(ways) else np.zeros((3, 1))
    if np.linalg.matrix_rank(np.column_stack([x * x, x * y, y * y]), 1e-6) < 3:
        raise GeostatError("An ellipse needs at least three azimuths with pairs. Use variogram(directions=4).")
    return 3 if np.abs(z).max() > 0.3 else 2
