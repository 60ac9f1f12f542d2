"""Empirical variograms as datasets."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.cf.results.labels import Attributes, Labels, Variables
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


def name_axis(dim: str, names: Sequence[str]) -> xr.Variable:
    return xr.Variable(dim, list(names), {"long_name": "variable"})


def with_time_lags(labels: Labels, lags: Floats, means: Floats) -> Labels:
    # With "days", xarray would turn them into time differences on reading.
    labels = labels.with_leading(xr.Variable("time_lag", lags, {"long_name": "time lag", "units": "day"}))
    actual = xr.Variable("time_lag", means, {"long_name": "mean time lag of the pairs of steps", "units": "day"})
    return dataclasses.replace(labels, coordinates=labels.coordinates.assign_coords(time_distance=actual))


def _gamma_attributes(labels: Labels, options: Mapping[str, object]) -> Attributes:
    if options.get("transform"):
        return {"long_name": f"semivariance of transformed {labels.subject}"}
    return labels.variance_attributes(f"semivariance of {labels.subject}")


def label_variogram(
    labels: Labels, table: DaskArray, unit: str | None, method: str, options: Mapping[str, object]
) -> xr.Dataset:
    """A variogram as a dataset. `table` has γ, count, mean distance and any envelope along its last axis."""
    attrs = _gamma_attributes(labels, options)
    variables = {
        "gamma": (table[..., 0], attrs),
        "count": (table[..., 1].astype(np.int64), {"long_name": "number of pairs", "units": "1"}),
        "distance": (table[..., 2], {"long_name": "mean distance of the pairs", **_in(unit)}),
    }
    has_envelope = table.shape[-1] > len(VARIABLES)
    if has_envelope:
        for at, side in enumerate(["lower", "upper"], len(VARIABLES)):
            long_name = f"{side} end of the 95% range of shuffled data"
            variables[f"gamma_{side}"] = table[..., at], attrs | {"long_name": long_name}
    return labels.dataset(variables, method, options, None)


def label_cross_variogram(
    labels: Labels,
    table: DaskArray,
    pseudo: DaskArray,
    deviations: DaskArray,
    unit: str | None,
    options: Mapping[str, object],
) -> xr.Dataset:
    """Cross- and pseudo-variograms as a dataset. The variables may have different units, so none is stated."""
    names = labels.coordinates["variable"].values.tolist()
    labels = dataclasses.replace(labels, source=xr.DataArray(0.0, name=listing(names)))
    out, other = (label_variogram(labels, one, unit, "variogram", options) for one in (table, pseudo))
    for name in VARIABLES:
        attrs = {key: value for key, value in other[name].attrs.items() if key == "units"}
        long_name = f"{other[name].attrs['long_name']}, between standardised variables"
        out[f"pseudo_{name}"] = labels.dims, other[name].data, {"long_name": long_name, **attrs}
    dims = [dim for dim in labels.dims if dim not in ("other", "direction", "lag")]
    return out.assign(deviation=(dims, deviations, {"long_name": "standard deviation"}))


def cloud_variables(
    labels: Labels,
    gamma: Floats,
    distance: Floats,
    indices: Mapping[str, Integers],
    unit: str | None,
    options: Mapping[str, object],
) -> Variables:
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
    extras = "gamma_lower", "gamma_upper", "pseudo_gamma", "pseudo_count", "pseudo_distance", "deviation"
    bins = dataset[[name for name in (*VARIABLES, *extras) if name in dataset]].compute()
    if "direction" in bins.coords and not bins["direction"].ndim:
        bins = bins.expand_dims("direction")
    kept = ["lag", "time_lag", "variable", "other"]
    if keep_directions:
        kept.append("direction")
    others = [dim for dim in bins["gamma"].dims if dim not in kept]
    if "lag" not in bins.dims or not others:
        return bins
    out = xr.Dataset()
    for prefix in "", "pseudo_":
        gamma, count, distance = (prefix + name for name in VARIABLES)
        if gamma not in bins:
            continue
        weights = bins[count].where(bins[gamma].notnull(), 0)
        means = bins[[gamma, distance]].weighted(weights).mean(others, keep_attrs=True)
        out.update(means.assign({count: weights.sum(others)}))
    if "deviation" in bins:
        out["deviation"] = (bins["deviation"] ** 2).mean(set(others) & set(bins["deviation"].dims)) ** 0.5
    return out


def cross_bins(bins: xr.Dataset) -> xr.Dataset:
    """The bins for each pair of variables: the pseudo-variogram, marked by `pseudo`, if they share few places."""
    if list(bins["variable"].values) != list(bins["other"].values):
        raise GeostatError("variable and other must have the same labels. Select the same ones along both.")
    totals = bins["count"].sum([dim for dim in bins["count"].dims if dim not in ("variable", "other")])
    direct = np.diag(totals.values)
    pseudo = (totals < np.minimum.outer(direct, direct) / 10) & ("pseudo_gamma" in bins)
    if pseudo.any():
        bins = bins.assign({name: bins[name].where(~pseudo, bins[f"pseudo_{name}"]) for name in VARIABLES})
    return bins.assign(pseudo=pseudo)
