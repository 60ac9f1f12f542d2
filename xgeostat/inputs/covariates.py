"""Covariates: where each one comes from, and the drift columns that it makes at the data and at the target."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat.cf.description import read_axes
from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.layouts import orthogonal
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.values import directions, flags
from xgeostat.cf.values.missing import decoded_array
from xgeostat.cf.variables import as_dataset, choose_variable, conform, is_numeric, read_numbers
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.graph.interpolation import ENOUGH_WEIGHT
from xgeostat.inputs.arrays import as_dask, unread
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.places import Places
from xgeostat.status import is_present

_MOST_CLASSES = 50


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    columns: list[xr.Variable]  # at the data: the values, or one indicator for each class
    grid: Gridded | None  # where the user said that the target's values come from
    classes: list[Any] | None
    units: str | None
    circle: directions.Circle | None = None  # of a direction, whose columns are its sine and cosine
    on_grid: list[xr.DataArray] | None = None  # the same columns on `grid`, if they have been made

    @property
    def column_names(self) -> list[str]:
        if self.circle is not None:
            return [f"sin({self.name})", f"cos({self.name})"]
        return [self.name] if self.classes is None else [f"{self.name}={label}" for label in self.classes]


def requested(covariates: Any) -> dict[str, Any]:
    """The covariates by name, each with the data that the user gave for it, or None."""
    if isinstance(covariates, Mapping) and not isinstance(covariates, xr.Dataset):
        entries = list(covariates.items())
    else:
        listed = covariates if isinstance(covariates, list | tuple) else [covariates] * (covariates is not None)
        entries = [(entry.name, entry) if isinstance(entry, xr.DataArray) else (entry, None) for entry in listed]
    if not all(isinstance(name, str) and isinstance(data, xr.Dataset | xr.DataArray | None) for name, data in entries):
        raise GeostatError(
            'covariates must be a list of names, such as ["elevation"], or of named DataArrays, '
            'or a dictionary such as {"elevation": dem}.'
        )
    if len(dict(entries)) < len(entries):
        raise GeostatError(
            f"covariates names one twice: {listing(name for name, _ in entries)}. Give each its own name."
        )
    return dict(entries)


def read_covariate(name: str, given: Any, places: Places, values: xr.DataArray, onto: Any) -> Covariate:
    """The data's own values if they have them; else those of the given grid or the target, sampled."""
    dataset, spatial_axes, what, grid = places.dataset, places.spatial_axes, f"covariate {name!r}", None
    own = dataset[name] if name in dataset.variables and name != values.name else None
    if isinstance(given, xr.DataArray) and _lies_on(given, dataset, spatial_axes):
        own = given
    elif given is not None:
        other = as_dataset(given.rename(name) if isinstance(given, xr.DataArray) else given)
        variable = name if name in other.variables else choose_variable(other, None)
        grid = _source(other, variable, spatial_axes, what)
    if own is not None:
        classes, circle = _classes(own, what), _circle(own, what)
        columns = [conform(column, dataset, values.dims, what) for column in _columns(own, classes, circle, what)]
        if in_memory(own.variable) and in_memory(values.variable):
            measured = values.variable.isel({directions.COMPONENT: 0}, missing_dims="ignore")
            lost = ~is_present(columns[0]) & is_present(measured)
            if lost.any():
                warn(f"{what} is missing at {int(lost.sum())} of the observations, which are left out.")
        return Covariate(name, columns, grid, classes, own.attrs.get("units"), circle)

    source = grid
    if source is None and isinstance(onto, xr.Dataset | xr.DataArray) and name in (other := as_dataset(onto)).variables:
        source = _source(other, name, spatial_axes, what)
    if source is None:
        reason = "cannot be the variable itself" if name == values.name else "is missing from the data"
        raise GeostatError(
            f"{what} {reason}; the data have: {listing(dataset.variables)}. Add it, or give a grid to sample it "
            f"from, as in covariates={{{name!r}: grid}}."
        )
    classes, circle = _classes(source.values, what), _circle(source.values, what)
    on_grid = _columns(source.values, classes, circle, what)
    sampled = [source.at(column, places, categorical=classes is not None) for column in on_grid]
    columns = [conform(column, dataset, values.dims, what) for column in sampled]
    if places.shapes is not None and source.centers.is_grid:
        _warn_if_partly_covered(source, places.shapes)
    return Covariate(name, columns, grid, classes, source.values.attrs.get("units"), circle, on_grid if grid else None)


def _source(dataset: xr.Dataset, name: Hashable, beside: SpatialAxes, what: str) -> Gridded:
    dataset = orthogonal(dataset)
    return Gridded(dataset, name, read_axes(dataset, name, beside, what), what)


def _warn_if_partly_covered(source: Gridded, areas: Shapes) -> None:
    """The mean over a part stands for the whole area, which bends the trend of all."""
    shares = source.covered_shares(areas.some(20_000))
    used, partly = int((shares >= ENOUGH_WEIGHT).sum()), int(((shares >= ENOUGH_WEIGHT) & (shares < 0.9)).sum())
    if 4 * partly > used:
        warn(
            f"{source.what} reaches about {used} of the data's areas, and {partly} of those only in part, so its "
            f"effect is poorly estimated. Give it on a wider grid, as in covariates={{{source.name!r}: grid}}, or add "
            "its means over the areas to the data."
        )


def target_columns(covariate: Covariate, places: Places) -> list[xr.DataArray]:
    """The same columns at the target."""
    name, grid, target = covariate.name, covariate.grid, places.dataset
    if grid is None and name not in target.variables:
        others = [other for other, entry in target.data_vars.items() if entry.ndim]
        cure = f"Rename it, for example onto=target.rename({others[0]}={name!r}), or give" if others else "Give"
        raise GeostatError(
            f"covariate {name!r} is missing from the target, which has: {listing(others[:12])}. "
            f"{cure} a grid to sample it from, as in covariates={{{name!r}: grid}}."
        )
    array = target[name] if grid is None else grid.values
    what = f"the target's covariate {name!r}" if grid is None else grid.what
    here, there = array.attrs.get("units"), covariate.units
    circle = covariate.circle and (_circle(array, what) or covariate.circle)
    columns = covariate.on_grid or _columns(array, covariate.classes, circle, what)
    if units.length_unit(here) and units.length_unit(there):
        if (factor := units.length_factor(units.length_unit(here), units.length_unit(there))) != 1:
            columns = [
                column.copy(data=as_dask(column.variable, "auto").data).astype(float) * factor for column in columns
            ]
    elif here and there and here != there and circle is None:
        warn(f"covariate {name!r} is in {there!r} in the data but in {here!r} in the target. It is not converted.")
    return (
        columns
        if grid is None
        else [grid.at(column, places, categorical=covariate.classes is not None) for column in columns]
    )


def _lies_on(array: xr.DataArray, dataset: xr.Dataset, spatial_axes: SpatialAxes) -> bool:
    def alike(name: Hashable) -> bool:
        return name not in array.coords or array[name].variable.equals(dataset[name].variable)

    return set(spatial_axes.dims) <= set(array.dims) and all(map(alike, spatial_axes.names))


def _classes(array: xr.DataArray, what: str) -> list[Any] | None:
    """Text, pandas categories and CF flags are classes; plain numbers are not."""
    if "flag_values" in array.attrs and not flags.are_codes(array.variable):
        classes: list[Any] = np.ravel(array.attrs["flag_values"]).tolist()
    elif is_numeric(array) or array.dtype.kind in "Mm":
        return None
    else:
        labels = np.asarray(array.where(array.notnull(), "") if array.dtype == object else array).ravel()
        classes = [label for label in dict.fromkeys(labels.tolist()) if label == label and label not in ("", b"")]
        classes.sort(key=str)
    if not 0 < len(classes) <= _MOST_CLASSES:
        raise GeostatError(
            f"{what} has {len(classes)} classes, and 1 to {_MOST_CLASSES} can be estimated. "
            "Merge classes, or if these are numbers, convert them with .astype(float)."
        )
    return classes


def _circle(array: xr.DataArray, what: str) -> directions.Circle | None:
    return directions.find_circle(array, what) if is_numeric(array) and "flag_values" not in array.attrs else None


def _columns(
    array: xr.DataArray, classes: list[Any] | None, circle: directions.Circle | None, what: str
) -> list[xr.DataArray]:
    """Every class gets a column, so that a class unknown to the data shows as a trend that cannot be met."""
    if classes is None:
        array = read_numbers(array, what)
        if circle is None:
            return [array]
        vectors = circle.components(unread(directions.watched(array.variable, what))) / circle.radius
        return [array.copy(data=vectors[at].data) for at in range(2)]
    if is_numeric(array):
        array = decoded_array(array, what)
    if not isinstance(array.dtype, np.dtype):
        array = array.copy(data=np.asarray(array))
    if isinstance(classes[0], str | bytes) and is_numeric(array):
        raise GeostatError(f"{what} holds numbers, but the data's classes are {listing(classes)}. Use the same labels.")
    array = array if in_memory(array.variable) else array.copy(data=as_dask(array.variable, "auto").data)
    present = array.notnull() if is_numeric(array) else array.notnull() & (array != "")
    return [(array == label).where(present) for label in classes]
