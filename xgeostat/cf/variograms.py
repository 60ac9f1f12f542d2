"""Empirical variograms as datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.results import Labels
from xgeostat.errors import GeostatError, listing

VARIABLES = ("gamma", "count", "distance")


def lag_coordinates(edges: Floats, unit: str | None) -> xr.Dataset:
    attrs = {"long_name": "middle of the distance bin", "bounds": "lag_bounds", **({"units": unit} if unit else {})}
    no_fill = {"_FillValue": None}
    return xr.Dataset(
        coords={
            "lag": ("lag", (edges[:-1] + edges[1:]) / 2, attrs, no_fill),
            "lag_bounds": (("lag", "lag_side"), np.column_stack([edges[:-1], edges[1:]]), {}, no_fill),
        }
    )


def label_variogram(labels: Labels, table: Any, unit: str | None, options: Mapping[str, Any]) -> xr.Dataset:
    """`table` has γ, count and mean distance along its last axis."""
    variables = {
        "gamma": (table[..., 0], labels.variance_attributes(f"semivariance of {labels.subject}")),
        "count": (table[..., 1].astype(np.int64), {"long_name": "number of pairs", "units": "1"}),
        "distance": (table[..., 2], {"long_name": "mean distance of the pairs", **({"units": unit} if unit else {})}),
    }
    return labels.dataset(variables, "variogram", options, None)


def is_variogram(dataset: xr.Dataset) -> bool:
    return all(name in dataset.variables for name in VARIABLES)


def read_bins(dataset: xr.Dataset) -> xr.Dataset:
    """γ, count and distance in memory, with any other dimensions pooled."""
    if not is_variogram(dataset):
        raise GeostatError(
            f"This is not a variogram, which has {listing(VARIABLES)}; it has {listing(dataset.data_vars)}. "
            "Make one first, with .geostat.variogram(...)."
        )
    bins = dataset[list(VARIABLES)].compute()
    others = [dim for dim in bins["gamma"].dims if dim != "lag"]
    if "lag" in bins.dims and others:
        weights = bins["count"].where(bins["gamma"].notnull(), 0)
        pooled = bins[["gamma", "distance"]].weighted(weights).mean(others, keep_attrs=True)
        bins = pooled.assign(count=weights.sum(others))
    return bins
