"""What the pictures need to know about a dataset, in memory and under plain names."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat.cf.positions import find_positions
from xgeostat.cf.variables import as_observations, choose_variable, split_dims
from xgeostat.cf.variograms import is_variogram, read_bins
from xgeostat.errors import GeostatError, listing


def subject(data: xr.Dataset | xr.DataArray, var: Hashable | None, selection: Mapping[str, Any]) -> xr.Dataset:
    """The numbers to draw. The attribute "kind" names the picture that fits them."""
    dataset = _select(as_observations(data), selection)
    if is_variogram(dataset):
        bins = read_bins(dataset)
        return bins.assign_attrs(kind="variogram", unit=units.length_unit(bins["distance"].attrs.get("units")))
    name = choose_variable(dataset, var)
    positions = find_positions(dataset, name)
    others = [*split_dims(dataset[name], positions), *(z for z in positions.names[2:] if z in dataset.dims)]
    dataset = dataset.isel(dict.fromkeys(others, 0))
    layers = {"value": dataset[name].variable}
    if (variance := dataset.variables.get(f"{name}_variance")) is not None:
        attrs = {key: value for key, value in dataset[name].attrs.items() if key == "units"}
        layers["deviation"] = xr.Variable(
            variance.dims, variance.data**0.5, {"long_name": "standard deviation", **attrs}
        )
    axes = {
        axis: dataset[source].variable.to_base_variable() for axis, source in zip("XY", positions.names, strict=False)
    }
    out = xr.Dataset(layers | axes).compute()
    for key, source in zip(["value", *axes], [name, *positions.names], strict=False):
        out[key].attrs = {"long_name": str(source)} | dict(out[key].attrs)
    labels = [
        f"{key} = {_short(entry)}"
        for key, entry in dataset.coords.items()
        if key in {*others, *selection} and not entry.ndim
    ]
    return out.assign_attrs(kind="map", angular=positions.reference.angular, title=", ".join(labels))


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


def _short(label: xr.DataArray) -> str:
    return str(np.datetime_as_string(label.values, unit="auto") if label.dtype.kind == "M" else label.values)
