"""Empirical variograms as datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf.results import Labels
from xgeostat.errors import GeostatError, listing

VARIABLES = ("gamma", "count", "distance")
_NO_FILL = {"_FillValue": None}


def _in(unit: str | None) -> dict[str, str]:
    return {"units": unit} if unit else {}


def lag_coordinates(edges: Floats, unit: str | None, shares: Floats | None) -> xr.Dataset:
    attrs = {"long_name": "middle of the distance bin", "bounds": "lag_bounds", **_in(unit)}
    coordinates = {
        "lag": xr.Variable("lag", (edges[:-1] + edges[1:]) / 2, attrs, _NO_FILL),
        "lag_bounds": xr.Variable(("lag", "lag_side"), np.column_stack([edges[:-1], edges[1:]]), {}, _NO_FILL),
    }
    if shares is not None:
        coordinates["sampled_share"] = xr.Variable(
            "lag", shares, {"long_name": "share of the points that were sampled", "units": "1"}
        )
    return xr.Dataset(coords=coordinates)


def direction_coordinates(angles: Floats) -> dict[str, xr.Variable]:
    names = {"direction": "azimuth, clockwise from north", "dip": "dip, upwards"}
    return {
        name: xr.Variable("direction", values, {"long_name": long_name, "units": "degree"}, _NO_FILL)
        for (name, long_name), values in zip(names.items(), angles.T, strict=True)
        if len(values) and (name == "direction" or values.any())
    }


def map_coordinates(lags: Floats, unit: str | None) -> xr.Dataset:
    names = {"lag_y": "lag to the north", "lag_x": "lag to the east"}
    return xr.Dataset(
        coords={name: (name, lags, {"long_name": text, **_in(unit)}, _NO_FILL) for name, text in names.items()}
    )


def _gamma_attributes(labels: Labels, options: Mapping[str, Any]) -> dict[str, Any]:
    if options.get("transform"):
        return {"long_name": f"semivariance of transformed {labels.subject}"}
    return labels.variance_attributes(f"semivariance of {labels.subject}")


def label_variogram(
    labels: Labels, table: Any, unit: str | None, method: str, options: Mapping[str, Any]
) -> xr.Dataset:
    """`table` has γ, count, mean distance and any envelope along its last axis."""
    attrs = _gamma_attributes(labels, options)
    variables = {
        "gamma": (table[..., 0], attrs),
        "count": (table[..., 1].astype(np.int64), {"long_name": "number of pairs", "units": "1"}),
        "distance": (table[..., 2], {"long_name": "mean distance of the pairs", **_in(unit)}),
    }
    for at, side in enumerate(["lower", "upper"][: table.shape[-1] - 3], 3):
        variables[f"gamma_{side}"] = (
            table[..., at],
            attrs | {"long_name": f"{side} end of the 95% range of shuffled data"},
        )
    return labels.dataset(variables, method, options, None)


def cloud_variables(
    labels: Labels,
    gamma: Floats,
    distance: Floats,
    indices: Mapping[str, Integers],
    unit: str | None,
    options: Mapping[str, Any],
) -> dict[str, tuple[Any, dict[str, Any]]]:
    meanings = {"first": "one place of the pair", "second": "the other place of the pair", "step": "the step"}
    return {
        "gamma": (gamma, _gamma_attributes(labels, options)),
        "distance": (distance, {"long_name": "distance", **_in(unit)}),
        **{name: (values, {"long_name": f"flat index of {meanings[name]}"}) for name, values in indices.items()},
    }


def is_variogram(dataset: xr.Dataset) -> bool:
    return all(name in dataset.variables for name in VARIABLES)


def read_bins(dataset: xr.Dataset, *, keep_directions: bool = True) -> xr.Dataset:
    """γ, count and distance in memory, with any steps pooled."""
    if not is_variogram(dataset):
        raise GeostatError(
            f"This is not a variogram, which has {listing(VARIABLES)}; it has {listing(dataset.data_vars)}. "
            "Make one first, with .geostat.variogram(...)."
        )
    bins = dataset[[name for name in (*VARIABLES, "gamma_lower", "gamma_upper") if name in dataset]].compute()
    if "direction" in bins.coords and not bins["direction"].ndim:
        bins = bins.expand_dims("direction")
    others = [dim for dim in bins["gamma"].dims if dim != "lag" and not (dim == "direction" and keep_directions)]
    if "lag" in bins.dims and others:
        weights = bins["count"].where(bins["gamma"].notnull(), 0)
        pooled = bins[["gamma", "distance"]].weighted(weights).mean(others, keep_attrs=True)
        bins = pooled.assign(count=weights.sum(others))
    return bins
