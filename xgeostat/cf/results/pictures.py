"""What the pictures need to know about a dataset, in memory and under plain names."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat.cf import rules
from xgeostat.cf.names import companion
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.results.records import OPTIONS
from xgeostat.cf.results.validation import read_validation, validated_names
from xgeostat.cf.results.variograms import cross_bins, is_variogram, read_bins
from xgeostat.cf.variables import as_observations, choose_variable, split_dims
from xgeostat.errors import GeostatError, listing


def subject(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, covariates: Any, selection: Mapping[str, Any]
) -> xr.Dataset:
    """The numbers to draw. The attribute "kind" names the picture that fits them."""
    dataset = _select(as_observations(data), selection)
    if is_variogram(dataset) or {"gamma", "distance"} <= set(dataset):
        bins = read_bins(dataset) if is_variogram(dataset) else dataset.compute()
        kinds = {"lag_x": "variogram map", "time_lag": "time variogram", "variable": "cross-variogram", "pair": "cloud"}
        kind = next((kind for dim, kind in kinds.items() if dim in bins.dims), "variogram")
        if kind in ("time variogram", "cross-variogram"):
            bins = read_bins(dataset, keep_directions=False)
            bins = cross_bins(bins) if kind == "cross-variogram" else bins
        return bins.assign_attrs(kind=kind, unit=units.length_unit(bins["distance"].attrs.get("units")))
    # Of a result for several variables, the first is shown unless another is asked for.
    results = [name for name, entry in dataset.items() if OPTIONS in entry.attrs]
    name = choose_variable(dataset, var or next(iter(validated_names(dataset) or results), None))
    validated = name in validated_names(dataset)
    spatial_axes = find_axes(dataset, name)
    steps = [*split_dims(dataset[name], spatial_axes), *(z for z in spatial_axes.names[2:] if z in dataset.dims)]
    if validated:
        found = read_validation(dataset, str(name))
        found["residual"] = (
            found["residual"]
            .mean(steps)
            .assign_attrs(found["residual"].attrs, long_name="mean residual" if steps else "residual")
        )
        kind, steps, layers = "validation", [], {key: entry.variable for key, entry in found.items()}
        layers["predicted"].attrs = layers["predicted"].attrs | {"long_name": "predicted"}
    else:
        dataset = dataset.isel(dict.fromkeys(steps, 0))
        kind, layers = (
            "map" if covariates is None else "data",
            {"value": dataset[name].variable, **_companions(dataset, name, covariates)},
        )
    axes = {
        axis: dataset[source].variable.to_base_variable()
        for axis, source in zip("XY", spatial_axes.names, strict=False)
    }
    out = xr.Dataset({**axes, **layers}).compute()
    for key, source in zip(["value", *axes], [name, *spatial_axes.names], strict=False):
        if key in out:
            out[key].attrs = {"long_name": str(source), "short_name": str(source)} | dict(out[key].attrs)
    labels = [
        f"{key} = {_span(dataset, key, name)}"
        for key, entry in dataset.coords.items()
        if key in {*steps, *selection} and not entry.ndim
    ]
    return out.assign_attrs(kind=kind, angular=spatial_axes.reference.angular, title=", ".join(labels))


def _companions(dataset: xr.Dataset, name: Hashable, covariates: Any) -> dict[Hashable, xr.Variable]:
    """The covariates to draw the values against, or else their standard deviation if there is one."""
    if covariates is not None:
        names = [covariates] if isinstance(covariates, str) else list(covariates)
        return {other: dataset[choose_variable(dataset, other)].variable for other in names}
    if (variance := dataset.variables.get(companion(dataset, name, "variance"))) is None:
        return {}
    attrs = {key: value for key, value in dataset[name].attrs.items() if key == "units"}
    return {"deviation": xr.Variable(variance.dims, variance.data**0.5, {"long_name": "standard deviation", **attrs})}


def _select(dataset: xr.Dataset, selection: Mapping[str, Any]) -> xr.Dataset:
    for dim, label in selection.items():
        if dim not in dataset.dims:
            raise GeostatError(f"plot has no option {dim!r}, and it is none of the dimensions {listing(dataset.dims)}.")
        by_position = isinstance(label, int) and (dim not in dataset.coords or dataset[dim].dtype.kind not in "iuf")
        try:
            dataset = dataset.isel({dim: label}) if by_position else dataset.sel({dim: label})
        except (IndexError, KeyError) as error:
            ends = dataset[dim][0], dataset[dim][-1]
            raise GeostatError(
                f"There is no {dim} {label!r}. It runs from {_short(ends[0])} to {_short(ends[1])}."
            ) from error
    return dataset


def _span(dataset: xr.Dataset, key: Hashable, name: Hashable) -> str:
    """A step's label, or its bounds if the values are means over them."""
    bounds = dataset.get(rules.link(dataset[key], "bounds"))
    if bounds is None or bounds.shape != (2,) or f"{key}: mean" not in str(dataset[name].attrs.get("cell_methods")):
        return _short(dataset[key])
    return f"{_short(bounds[0])} to {_short(bounds[1])}"


def _short(label: xr.DataArray) -> str:
    return str(np.datetime_as_string(label.values, unit="auto") if label.dtype.kind == "M" else label.values)
