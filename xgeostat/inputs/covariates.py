"""Covariates: where each one comes from, and the drift columns that it makes at the data and at the target."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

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
from xgeostat.graph.areas.interpolation import ENOUGH_WEIGHT
from xgeostat.inputs.arrays import as_dask, unread
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.places import Places
from xgeostat.status import is_present

_MOST_CLASSES = 50

#: What marks a class: a text, or the number of a flag.
Label: TypeAlias = str | bytes | float
#: Gives the circle on which a variable lies, or None for plain numbers. The text names the variable.
CircleFinder: TypeAlias = Callable[[xr.DataArray, str], directions.Circle | None]


@dataclass(frozen=True, eq=False)
class Covariate:
    """One covariate as it was read for the data, with all that is needed to read it alike for a target."""

    name: str
    columns: list[xr.Variable]  # at the data: the values, or one indicator for each class
    grid: Gridded | None  # where the user said that the target's values come from
    classes: list[Label] | None
    units: str | None
    circle: directions.Circle | None = None  # of a direction, whose columns are its sine and cosine
    on_grid: list[xr.DataArray] | None = None  # the same columns on `grid`, if they have been made
    find_circle: CircleFinder | None = None  # says whether it is a direction, if not its name and attributes do
    factor: float = 1.0  # what the columns were multiplied by, after they were read in `units`

    @property
    def column_names(self) -> list[str]:
        if self.circle is not None:
            return [f"sin({self.name})", f"cos({self.name})"]
        if self.classes is not None:
            return [f"{self.name}={label!s}" for label in self.classes]
        return [self.name]


def requested(covariates: object) -> dict[str, xr.Dataset | xr.DataArray | None]:
    """The covariates by name, each with the data that the user gave for it, or None."""
    entries = []
    for name, data in _entries(covariates):
        if not isinstance(name, str) or not isinstance(data, xr.Dataset | xr.DataArray | None):
            raise GeostatError(
                'covariates must be a list of names, such as ["elevation"], or of named DataArrays, '
                'or a dictionary such as {"elevation": dem}.'
            )
        entries.append((name, data))
    by_name = dict(entries)
    if len(by_name) < len(entries):
        raise GeostatError(
            f"covariates names one twice: {listing(name for name, _ in entries)}. Give each its own name."
        )
    return by_name


def _entries(covariates: object) -> list[tuple[object, object]]:
    """Every form that the argument may take as pairs of name and data, which are not yet checked."""
    if covariates is None:
        return []
    if isinstance(covariates, Mapping) and not isinstance(covariates, xr.Dataset):
        return list(covariates.items())
    if isinstance(covariates, list | tuple):
        return [_entry(covariate) for covariate in covariates]
    return [_entry(covariates)]


def _entry(covariate: object) -> tuple[object, object]:
    if isinstance(covariate, xr.DataArray):
        return covariate.name, covariate
    return covariate, None


def read_covariate(
    name: str,
    given: xr.Dataset | xr.DataArray | None,
    places: Places,
    values: xr.DataArray,
    onto: object,
    find_circle: CircleFinder | None = None,
) -> Covariate:
    """A covariate at the places of the observed `values`.

    The data's own variable of this name comes first. Without one, the `given` grid is interpolated, or else `onto`.
    """
    dataset = places.dataset
    what = f"covariate {name!r}"
    own = None
    grid = None
    if name in dataset.variables and name != values.name:
        own = dataset[name]
    if isinstance(given, xr.DataArray) and _lies_on(given, dataset, places.spatial_axes):
        own = given
    elif given is not None:
        grid = _given_grid(name, given, places.spatial_axes, what)

    if own is not None:
        classes = _classes(own, what)
        circle = (find_circle or _circle)(own, what)
        columns = [conform(column, dataset, values.dims, what) for column in _columns(own, classes, circle, what)]
        if in_memory(own.variable) and in_memory(values.variable):
            _warn_if_missing(columns[0], values.variable, what)
        return Covariate(name, columns, grid, classes, own.attrs.get("units"), circle, find_circle=find_circle)
    if grid is not None:
        return _read_from_grid(name, grid, places, values, find_circle)

    if isinstance(onto, xr.Dataset | xr.DataArray):
        target = as_dataset(onto)
        if name in target.variables:
            covariate = _read_from_grid(
                name, _gridded(target, name, places.spatial_axes, what), places, values, find_circle
            )
            # The target has its own values, so it needs no grid to take them from.
            return replace(covariate, grid=None, on_grid=None)
    reason = "cannot be the variable itself" if name == values.name else "is missing from the data"
    raise GeostatError(
        f"{what} {reason}; the data have: {listing(dataset.variables)}. Add it, or give a grid to sample it "
        f"from, as in covariates={{{name!r}: grid}}."
    )


def _read_from_grid(
    name: str, grid: Gridded, places: Places, values: xr.DataArray, find_circle: CircleFinder | None
) -> Covariate:
    classes = _classes(grid.values, grid.what)
    circle = (find_circle or _circle)(grid.values, grid.what)
    on_grid = _columns(grid.values, classes, circle, grid.what)
    at_places = [grid.at(column, places, categorical=classes is not None) for column in on_grid]
    columns = [conform(column, places.dataset, values.dims, grid.what) for column in at_places]
    if places.shapes is not None and grid.centers.is_grid:
        _warn_if_partly_covered(grid, places.shapes)
    return Covariate(name, columns, grid, classes, grid.values.attrs.get("units"), circle, on_grid, find_circle)


def _given_grid(name: str, given: xr.Dataset | xr.DataArray, beside: SpatialAxes, what: str) -> Gridded:
    if isinstance(given, xr.DataArray):
        given = given.rename(name)
    dataset = as_dataset(given)
    if name in dataset.variables:
        return _gridded(dataset, name, beside, what)
    return _gridded(dataset, choose_variable(dataset, None), beside, what)


def _gridded(dataset: xr.Dataset, name: Hashable, beside: SpatialAxes, what: str) -> Gridded:
    dataset = orthogonal(dataset)
    return Gridded(dataset, name, read_axes(dataset, name, beside, what), what)


def _warn_if_missing(column: xr.Variable, values: xr.Variable, what: str) -> None:
    measured = values.isel({directions.COMPONENT: 0}, missing_dims="ignore")
    lost = ~is_present(column) & is_present(measured)
    if lost.any():
        warn(f"{what} is missing at {int(lost.sum())} of the observations, which are left out.")


def _warn_if_partly_covered(grid: Gridded, areas: Shapes) -> None:
    """Warn if the grid covers many areas only in part: the mean over that part then stands for the whole area."""
    shares = grid.covered_shares(areas.some(20_000))
    is_used = shares >= ENOUGH_WEIGHT
    used = int(is_used.sum())
    partly = int((is_used & (shares < 0.9)).sum())
    if 4 * partly > used:
        warn(
            f"{grid.what} reaches about {used} of the data's areas, and {partly} of those only in part, so its "
            f"effect is poorly estimated. Give it on a wider grid, as in covariates={{{grid.name!r}: grid}}, or add "
            "its means over the areas to the data."
        )


def target_columns(covariate: Covariate, places: Places) -> list[xr.DataArray]:
    """The drift columns of a covariate at the target, to match those that it has at the data."""
    grid = covariate.grid
    if grid is None:
        array = _target_variable(covariate.name, places.dataset)
        return _matching_columns(covariate, array, f"the target's covariate {covariate.name!r}")
    on_grid = columns_on_grid(covariate, grid)
    return [grid.at(column, places, categorical=covariate.classes is not None) for column in on_grid]


def columns_on_grid(covariate: Covariate, grid: Gridded) -> list[xr.DataArray]:
    """The drift columns of a covariate on its grid, to match those that it has at the data."""
    return _matching_columns(covariate, grid.values, grid.what)


def _target_variable(name: str, target: xr.Dataset) -> xr.DataArray:
    if name in target.variables:
        return target[name]
    others = [other for other, entry in target.data_vars.items() if entry.ndim]
    cure = f"Rename it, for example onto=target.rename({others[0]}={name!r}), or give" if others else "Give"
    raise GeostatError(
        f"covariate {name!r} is missing from the target, which has: {listing(others[:12])}. "
        f"{cure} a grid to sample it from, as in covariates={{{name!r}: grid}}."
    )


def _matching_columns(covariate: Covariate, array: xr.DataArray, what: str) -> list[xr.DataArray]:
    """The columns of `array` with the classes that the covariate has in the data, and in its unit there."""
    circle = None
    if covariate.circle is not None:
        circle = (covariate.find_circle or _circle)(array, what) or covariate.circle
    columns = covariate.on_grid or _columns(array, covariate.classes, circle, what)

    if covariate.factor != 1:
        columns = [_chunked(column).astype(float) * covariate.factor for column in columns]

    in_target = array.attrs.get("units")
    in_data = covariate.units
    if units.length_unit(in_target) and units.length_unit(in_data):
        factor = units.length_factor(units.length_unit(in_target), units.length_unit(in_data))
        if factor != 1:
            return [_chunked(column).astype(float) * factor for column in columns]
    elif in_target and in_data and in_target != in_data and circle is None:
        warn(
            f"covariate {covariate.name!r} is in {in_data!r} in the data but in {in_target!r} in the target. "
            "It is not converted."
        )
    return columns


def _chunked(array: xr.DataArray) -> xr.DataArray:
    return array.copy(data=as_dask(array.variable, "auto").data)


def _lies_on(array: xr.DataArray, dataset: xr.Dataset, spatial_axes: SpatialAxes) -> bool:
    """Whether the array has the dataset's spatial dimensions, and no coordinates that put it elsewhere."""
    if not set(spatial_axes.dims) <= set(array.dims):
        return False
    shared = [name for name in spatial_axes.names if name in array.coords]
    return all(array[name].variable.equals(dataset[name].variable) for name in shared)


def _classes(array: xr.DataArray, what: str) -> list[Label] | None:
    """The classes of a covariate that holds text, pandas categories or CF flags. None for plain numbers."""
    if "flag_values" in array.attrs and not flags.are_codes(array.variable):
        stated = flags.stated_values(array.variable) if is_numeric(array) else np.empty(0)
        classes: list[Label] = list(stated.tolist() or np.ravel(array.attrs["flag_values"]).tolist())
    elif is_numeric(array) or array.dtype.kind in "Mm":
        return None
    else:
        classes = _distinct_labels(array)
    if not 0 < len(classes) <= _MOST_CLASSES:
        raise GeostatError(
            f"{what} has {len(classes)} classes, and 1 to {_MOST_CLASSES} can be estimated. "
            "Merge classes, or if these are numbers, convert them with .astype(float)."
        )
    return classes


def _distinct_labels(array: xr.DataArray) -> list[Label]:
    if array.dtype == object:
        array = array.where(array.notnull(), "")
    distinct = dict.fromkeys(np.asarray(array).ravel().tolist())
    # Only NaN differs from itself.
    present = [label for label in distinct if label == label and label not in ("", b"")]
    return sorted(present, key=str)


def _circle(array: xr.DataArray, what: str) -> directions.Circle | None:
    """The circle on which the values lie, if the covariate is a direction."""
    if not is_numeric(array) or "flag_values" in array.attrs:
        return None
    return directions.find_circle(array, what)


def _columns(
    array: xr.DataArray, classes: list[Label] | None, circle: directions.Circle | None, what: str
) -> list[xr.DataArray]:
    """The drift columns of a covariate: its values, the sine and cosine of a direction, or indicators of classes."""
    if classes is not None:
        return _indicators(array, classes, what)
    array = read_numbers(array, what)
    if circle is None:
        return [array]
    angles = unread(directions.watched(array.variable, what))
    vectors = circle.components(angles) / circle.radius
    return [array.copy(data=vectors[at].data) for at in range(2)]


def _indicators(array: xr.DataArray, classes: list[Label], what: str) -> list[xr.DataArray]:
    """A column for every class, so that a class unknown to the data shows as a trend that cannot be met."""
    if is_numeric(array):
        array = decoded_array(array, what)
    if not isinstance(array.dtype, np.dtype):
        array = array.copy(data=np.asarray(array))
    if isinstance(classes[0], str | bytes) and is_numeric(array):
        raise GeostatError(f"{what} holds numbers, but the data's classes are {listing(classes)}. Use the same labels.")
    if not in_memory(array.variable):
        array = _chunked(array)
    present = array.notnull()
    if not is_numeric(array):
        present = present & (array != "")
    return [(array == label).where(present) for label in classes]
