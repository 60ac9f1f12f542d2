"""The CF layouts of station series, brought to one: values along (time, station)."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgeostat.cf.positions import find_positions
from xgeostat.cf.reports import series_or_map, spread
from xgeostat.cf.time_rules import is_time
from xgeostat.errors import GeostatError


def orthogonal(dataset: xr.Dataset) -> xr.Dataset:
    """Ragged, incomplete and point layouts with time as a dimension. Anything else comes back as it is."""
    time = _time_name(dataset)
    if time is None or not dataset[time].ndim:
        return dataset
    times = dataset[time]
    for name, entry in dataset.variables.items():
        if (sample := entry.attrs.get("sample_dimension")) in times.dims:
            counts = np.nan_to_num(entry.values).astype(int)
            if counts.sum() > dataset.sizes[sample]:
                raise GeostatError(
                    f"{name!r} counts {counts.sum()} reports, but {sample!r} has {dataset.sizes[sample]}. "
                    "Select from a ragged file only after xg.open_stations has unpacked it."
                )
            stations = np.pad(
                np.repeat(np.arange(len(counts)), counts), (0, dataset.sizes[sample] - counts.sum()), constant_values=-1
            )
            return spread(dataset.drop_vars([name]), time, stations, entry.dims[0])
        if (instance := entry.attrs.get("instance_dimension")) in dataset.dims and entry.dims == times.dims:
            stations = np.nan_to_num(entry.values, nan=-1).astype(int)
            if stations.max() >= dataset.sizes[instance]:
                raise GeostatError(
                    f"{name!r} points beyond the {dataset.sizes[instance]} entries of {instance!r}. "
                    "Select from a ragged file only after xg.open_stations has unpacked it."
                )
            return spread(dataset.drop_vars([name]), time, stations, instance)
    try:
        positions = find_positions(dataset)
    except GeostatError:
        return dataset
    if time in dataset.dims:
        return _standing_still(dataset, time, positions.names)
    if len(positions.dims) == 1 and times.ndim == 2 and positions.dims[0] in times.dims:
        return _from_incomplete(dataset, time, positions.dims[0])
    if len(positions.dims) == 1 and times.dims == positions.dims:
        return series_or_map(dataset, time, positions.names)
    return dataset


def _time_name(dataset: xr.Dataset) -> Hashable | None:
    for name, entry in dataset.variables.items():
        said = entry.attrs.get("standard_name") == "time" or entry.attrs.get("axis") == "T"
        if (said or str(name).lower() in ("time", "date", "datetime")) and (entry.dtype.kind in "if" or is_time(entry)):
            return name
    return None


def _standing_still(dataset: xr.Dataset, time: Hashable, names: tuple[Hashable, ...]) -> xr.Dataset:
    """Joining files along time repeats the positions at every step."""
    for name in names:
        if time in dataset[name].dims and dataset[name].ndim > 1:
            low, high = dataset[name].min([time], keep_attrs=True), dataset[name].max([time])
            if low.variable.equals(high.variable):
                dataset = dataset.assign_coords({name: low.variable})
    return dataset


def _from_incomplete(dataset: xr.Dataset, time: Hashable, station: Hashable) -> xr.Dataset:
    (sample,) = (dim for dim in dataset[time].dims if dim != station)
    reports = {
        name: entry.to_base_variable().stack(_report=(station, sample))
        for name, entry in dataset.variables.items()
        if {station, sample} <= set(entry.dims)
    }
    flat = dataset.drop_dims([sample]).assign(reports)
    return spread(flat, time, np.repeat(np.arange(dataset.sizes[station]), dataset.sizes[sample]), station)


def with_text_labels(dataset: xr.Dataset) -> xr.Dataset:
    """Character arrays as strings without their padding."""

    def text(entry: xr.Variable) -> xr.Variable:
        return xr.Variable(entry.dims, np.char.strip(np.char.decode(entry.values, "utf-8", "replace")), entry.attrs)

    found = {
        name: text(entry)
        for name, entry in dataset.variables.items()
        if entry.dtype.kind == "S" and entry.ndim == 1 and not entry.chunks
    }
    return dataset.assign(found).set_coords([name for name in found if name in dataset.coords]) if found else dataset
