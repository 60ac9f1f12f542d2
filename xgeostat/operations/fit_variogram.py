"""The `fit_variogram` verb."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf.results import recorded_options
from xgeostat.cf.variables import as_dataset
from xgeostat.cf.variograms import VARIABLES, read_bins
from xgeostat.errors import GeostatError, require_choice, require_flag, warn
from xgeostat.methods.least_squares import AUTOMATIC_FAMILIES, WEIGHTS, Empirical, fit_least_squares
from xgeostat.methods.parameters import Fixed, candidates
from xgeostat.models.anisotropy import direction
from xgeostat.models.base import Model, Term, nest
from xgeostat.models.curves import variogram_at
from xgeostat.models.table import require_valid


def run(
    data: xr.Dataset | xr.DataArray,
    model: Any = "auto",
    *,
    weights: str | None = "count/distance2",
    fixed: Fixed = (),
    anisotropic: bool = False,
    curve: Callable[[Term], Floats] | None = None,
    errors: float = 0.0,
) -> Model:
    """`curve` gives a term's γ in every bin, if not that of points. `errors` is the part of γ known to be noise."""
    dataset = as_dataset(data)
    weights = require_choice("weights", "none" if weights is None else weights, WEIGHTS)
    choices, options = candidates(model, AUTOMATIC_FAMILIES), recorded_options(dataset)
    for choice in choices:
        require_valid(choice.model, options.get("dimensions", 1), points=curve is None)
    turned = any(factor.anisotropy for one in choices for term in one.model.structures for factor in term._factors)
    bins = read_bins(dataset, keep_directions=require_flag("anisotropic", anisotropic) or turned)
    unit = units.length_unit(bins["distance"].attrs.get("units"))
    choices = [dataclasses.replace(choice, model=choice.model._in_unit(unit)) for choice in choices]

    gamma, count, distance = (
        np.asarray(entry, float).ravel() for entry in xr.broadcast(*(bins[name] for name in VARIABLES))
    )
    filled = (count > 0) & np.isfinite(gamma + distance)
    gamma, count, distance = gamma[filled], count[filled], distance[filled]
    if (gamma < 0).any() or (distance < 0).any():
        raise GeostatError("The variogram has a negative gamma or distance, which no data can give. Check its values.")
    # Coincident pairs differ by the nugget, so they are fitted with the limit of γ at 0.
    lengths, ways = np.maximum(distance, 1e-100), _ways(bins, filled, options)
    if (anisotropic or turned) and ways is None:
        raise GeostatError("Anisotropy needs a variogram with directions. Make one, with variogram(directions=4).")
    axes = _anisotropic_axes(ways) if anisotropic and ways is not None else 0

    def curve_of(term: Term) -> Floats:
        if curve is not None:
            return np.asarray(curve(term)[filled])
        return np.asarray(
            term.variogram(lengths) if ways is None else variogram_at(term, lengths[:, None, None] * ways).mean(axis=1)
        )

    fitted, report = fit_least_squares(
        Empirical(distance, gamma, count, curve_of, errors), choices, weights, fixed, axes
    )
    report = dataclasses.replace(
        report, **{name: options[name] for name in ("trend", "covariates", "transform") if name in options}
    )
    for message in report.warnings:
        warn(message)
    return nest(fitted._terms, unit, report)


def _ways(bins: xr.Dataset, filled: Any, options: dict[str, Any]) -> Floats | None:
    """Unit vectors (bin, sample, 3) that fan out over each bin, since a bin's γ is the mean over its angles."""
    if "direction" in bins.dims:
        azimuth, dip = bins["direction"], bins.get("dip", xr.DataArray(0.0))
    elif "lag_x" in bins.dims:
        azimuth, dip = xr.DataArray(np.degrees(np.arctan2(bins["lag_x"], bins["lag_y"]))), xr.DataArray(0.0)
    else:
        return None
    azimuths, dips, distances = (
        np.ravel(xr.DataArray(entry).broadcast_like(bins["gamma"]))[filled]
        for entry in (azimuth, dip, bins["distance"])
    )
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
