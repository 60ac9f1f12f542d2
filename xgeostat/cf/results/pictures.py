"""What the pictures need to know about a dataset, in memory and under plain names."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat.cf import rules
from xgeostat.cf.names import companion
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.places.outlines import outlines_of
from xgeostat.cf.results.records import OPTIONS
from xgeostat.cf.results.validation import read_validation, validated_names
from xgeostat.cf.results.variograms import cross_bins, is_variogram, read_bins
from xgeostat.cf.variables import as_observations, choose_variable, split_dims
from xgeostat.errors import GeostatError, listing

# The picture of a variogram that has this dimension.
_VARIOGRAM_KINDS = {
    "lag_x": "variogram map",
    "time_lag": "time variogram",
    "variable": "cross-variogram",
    "pair": "cloud",
}


def subject(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    covariates: Iterable[Hashable] | None,
    selection: Mapping[str, object],
) -> xr.Dataset:
    """The numbers to draw. The attribute "kind" names the picture that fits them.

    Values in space come with the variables X and Y, and those over polygons with the coordinate "outline".
    """
    dataset = _select(as_observations(data), selection)
    if is_variogram(dataset) or {"gamma", "distance"} <= set(dataset):
        return _variogram(dataset)
    # Of a result for several variables, the first is shown unless another is asked for.
    results = [name for name, entry in dataset.items() if OPTIONS in entry.attrs]
    name = choose_variable(dataset, var or next(iter(validated_names(dataset) or results), None))
    spatial_axes = find_axes(dataset, name)
    heights = [z for z in spatial_axes.names[2:] if z in dataset.dims]
    steps = [*split_dims(dataset[name], spatial_axes), *heights]
    if name in validated_names(dataset):
        kind = "validation"
        layers = _validation_layers(dataset, name, steps)
        steps = []
    else:
        kind = "map" if covariates is None else "data"
        dataset = dataset.isel(dict.fromkeys(steps, 0))
        layers = {"value": dataset[name].variable, **_companions(dataset, name, covariates)}
    axes = {
        axis: dataset[source].variable.to_base_variable()
        for axis, source in zip("XY", spatial_axes.names, strict=False)
    }
    out = xr.Dataset({**axes, **layers}).compute()
    for key, source in zip(["value", *axes], [name, *spatial_axes.names], strict=False):
        if key in out:
            out[key].attrs = {"long_name": str(source), "short_name": str(source)} | dict(out[key].attrs)
    outlines = outlines_of(dataset)
    if outlines is not None:
        out = out.assign_coords(outline=xr.Variable([outlines.dim], outlines.shapes))
        for axis in axes:
            out[axis].attrs["long_name"] = out[axis].attrs["short_name"]
    labels = [
        f"{key} = {_span(dataset, key, name)}"
        for key, entry in dataset.coords.items()
        if key in {*steps, *selection} and not entry.ndim
    ]
    return out.assign_attrs(kind=kind, angular=spatial_axes.reference.angular, title=", ".join(labels))


def _variogram(dataset: xr.Dataset) -> xr.Dataset:
    bins = read_bins(dataset) if is_variogram(dataset) else dataset.compute()
    kind = next((kind for dim, kind in _VARIOGRAM_KINDS.items() if dim in bins.dims), "variogram")
    if kind in ("time variogram", "cross-variogram"):
        bins = read_bins(dataset, keep_directions=False)
    if kind == "cross-variogram":
        bins = cross_bins(bins)
    return bins.assign_attrs(kind=kind, unit=units.length_unit(bins["distance"].attrs.get("units")))


def _validation_layers(dataset: xr.Dataset, name: Hashable, steps: list[Hashable]) -> dict[Hashable, xr.Variable]:
    """The columns of a cross-validation, with one residual for each place."""
    found = read_validation(dataset, str(name))
    residual = found["residual"]
    long_name = "mean residual" if steps else "residual"
    found["residual"] = residual.mean(steps).assign_attrs(residual.attrs, long_name=long_name)
    layers = {key: entry.variable for key, entry in found.items()}
    layers["predicted"].attrs = layers["predicted"].attrs | {"long_name": "predicted"}
    return layers


def _companions(
    dataset: xr.Dataset, name: Hashable, covariates: Iterable[Hashable] | None
) -> dict[Hashable, xr.Variable]:
    """The covariates to draw the values against, or else their standard deviation if there is one."""
    if covariates is not None:
        names = [covariates] if isinstance(covariates, str) else list(covariates)
        return {other: dataset[choose_variable(dataset, other)].variable for other in names}
    variance = dataset.variables.get(companion(dataset, name, "variance"))
    if variance is None:
        return {}
    attrs = {key: value for key, value in dataset[name].attrs.items() if key == "units"}
    return {"deviation": xr.Variable(variance.dims, variance.data**0.5, {"long_name": "standard deviation", **attrs})}


def _select(dataset: xr.Dataset, selection: Mapping[str, object]) -> xr.Dataset:
    """Select by label, or by position if an integer is given for a dimension that has no numbers as labels."""
    for dim, label in selection.items():
        if dim not in dataset.dims:
            raise GeostatError(f"plot has no option {dim!r}, and it is none of the dimensions {listing(dataset.dims)}.")
        is_numbered = dim in dataset.coords and dataset[dim].dtype.kind in "iuf"
        is_position = isinstance(label, int) and not is_numbered
        select = dataset.isel if is_position else dataset.sel
        try:
            dataset = select({dim: label})
        except (IndexError, KeyError) as error:
            first = _short(dataset[dim][0])
            last = _short(dataset[dim][-1])
            raise GeostatError(f"There is no {dim} {label!r}. It runs from {first} to {last}.") from error
    return dataset


def _span(dataset: xr.Dataset, key: Hashable, name: Hashable) -> str:
    """A step's label, or its bounds if the values are means over them."""
    bounds = dataset.get(rules.link(dataset[key], "bounds"))
    is_mean = f"{key}: mean" in str(dataset[name].attrs.get("cell_methods"))
    if bounds is None or bounds.shape != (2,) or not is_mean:
        return _short(dataset[key])
    return f"{_short(bounds[0])} to {_short(bounds[1])}"


def _short(label: xr.DataArray) -> str:
    if label.dtype.kind == "M":
        return str(np.datetime_as_string(label.values, unit="auto"))
    return str(label.values)
