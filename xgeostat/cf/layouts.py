"""The CF layouts of station series, brought to one: values along (time, station)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf.elementwise import read_now
from xgeostat.cf.places.axes import SpatialAxes, find_axes
from xgeostat.cf.reports import are_dense_series, from_reports, series_or_map, spread
from xgeostat.cf.time_rules import BY_CONTENT, time_dims, time_names, time_rank, with_dated_steps
from xgeostat.errors import GeostatError


def orthogonal(dataset: xr.Dataset, *, in_time: bool = False) -> xr.Dataset:
    """Bring ragged, incomplete and point layouts to one in which values lie along time, and positions do not.

    Anything else comes back as it is. Points that mostly report once make one map or, if they are wanted `in_time`,
    stay a list of reports.
    """
    dataset = with_dated_steps(dataset)
    times = [name for name in time_names(dataset) if dataset[name].ndim]
    if in_time and times and _are_tracks(dataset, times[0]):
        return dataset
    for time in times:
        unpacked = _from_ragged(dataset, time)
        if unpacked is not None:
            return unpacked
    try:
        spatial_axes = find_axes(dataset)
    except GeostatError:
        return dataset
    steady = standing_still(dataset, spatial_axes)
    if steady is not dataset:
        return steady
    if not times or times[0] in dataset.dims or len(spatial_axes.dims) != 1:
        return dataset
    time = times[0]
    (station,) = spatial_axes.dims
    is_guessed = time_rank(time, dataset.variables[time]) == BY_CONTENT
    if dataset[time].ndim == 2 and station in dataset[time].dims and not is_guessed:
        return _from_incomplete(dataset, time, station)
    is_list_of_reports = dataset[time].dims == spatial_axes.dims and not time_dims(dataset.drop_dims([station]))
    if not is_list_of_reports:
        return dataset
    stations = _station_numbers(dataset, spatial_axes)
    if in_time:
        if not are_dense_series(stations, read_now(dataset.variables[time]).values):
            return dataset
        return from_reports(dataset, time, stations, spatial_axes.names)
    # Dates under another name may be those on which the stations opened, unless the same places recur.
    places_recur = 2 * (stations.max(initial=0) + 1) <= len(stations)
    if is_guessed and not places_recur:
        return dataset
    return series_or_map(dataset, time, spatial_axes.names)


def _are_tracks(dataset: xr.Dataset, time: Hashable) -> bool:
    """Whether this is a ragged layout in which each report has a position of its own."""
    is_ragged = any({"sample_dimension", "instance_dimension"} & set(one.attrs) for one in dataset.variables.values())
    return is_ragged and set(dataset[time].dims) == set(find_axes(dataset).dims)


def _station_numbers(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> Integers:
    """For each report the number of its place, or −1 if it has none."""
    axes = xr.broadcast(*(dataset[name].reset_coords(drop=True) for name in spatial_axes.names))
    table = pd.DataFrame({at: read_now(axis.variable).values for at, axis in enumerate(axes)})
    return np.asarray(table.groupby(list(table), sort=False).ngroup().fillna(-1), int)


def _from_ragged(dataset: xr.Dataset, time: Hashable) -> xr.Dataset | None:
    """Unpack a ragged layout. None unless a variable counts each station's reports, or names each report's station."""
    times = dataset[time]
    cure = "Select from a ragged file only after xg.open_stations has unpacked it."
    for name, entry in dataset.variables.items():
        sample = entry.attrs.get("sample_dimension")
        instance = entry.attrs.get("instance_dimension")
        if sample in times.dims:
            counts = np.nan_to_num(entry.values).astype(int)
            unused = dataset.sizes[sample] - counts.sum()
            if unused < 0:
                raise GeostatError(
                    f"{name!r} counts {counts.sum()} reports, but {sample!r} has {dataset.sizes[sample]}. {cure}"
                )
            stations = np.pad(np.repeat(np.arange(len(counts)), counts), (0, unused), constant_values=-1)
            return spread(dataset.drop_vars([name]), time, stations, entry.dims[0])
        if instance in dataset.dims and entry.dims == times.dims:
            stations = np.nan_to_num(entry.values, nan=-1).astype(int)
            if stations.max() >= dataset.sizes[instance]:
                raise GeostatError(
                    f"{name!r} points beyond the {dataset.sizes[instance]} entries of {instance!r}. {cure}"
                )
            return spread(dataset.drop_vars([name]), time, stations, instance)
    return None


def standing_still(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> xr.Dataset:
    """The dataset without the repeats of its positions at every step, which models and joined files have.

    It is the same object if there are none.
    """
    names = spatial_axes.names[:2]
    times = time_dims(dataset)
    for dim in spatial_axes.dims:
        varying = {name: dataset.variables[name] for name in names if dim in dataset[name].dims}
        # No horizontal position needs more than two dimensions.
        needed = 1 if dim in times else 2
        may_be_steps = all(entry.ndim > needed for entry in varying.values())
        if not varying or not may_be_steps or not dataset.sizes[dim]:
            continue
        lowest = {name: _extreme(np.fmin, entry, dim) for name, entry in varying.items()}
        if all(lowest[name].equals(_extreme(np.fmax, entry, dim)) for name, entry in varying.items()):
            dataset = dataset.assign_coords(lowest)
    return dataset


def _extreme(choose: np.ufunc, position: xr.Variable, dim: Hashable) -> xr.Variable:
    """The `np.fmin` or `np.fmax` along `dim`, without a warning for a station that has no position at all."""
    if position.chunks is None:
        return position.reduce(choose.reduce, [dim], keep_attrs=True)
    if choose is np.fmin:
        lazy = position.fillna(np.inf).min(dim, skipna=False)
    else:
        lazy = position.fillna(-np.inf).max(dim, skipna=False)
    extreme = read_now(lazy)
    return xr.Variable(extreme.dims, np.where(np.isfinite(extreme.values), extreme.values, np.nan), position.attrs)


def _from_incomplete(dataset: xr.Dataset, time: Hashable, station: Hashable) -> xr.Dataset:
    """Unpack the layout in which each station has a row of times of its own."""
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
    if not found:
        return dataset
    return dataset.assign(found).set_coords([name for name in found if name in dataset.coords])
