"""The one reading of a dataset's layout that every method works from."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import xarray as xr

from xgeostat.cf.layouts import orthogonal
from xgeostat.cf.places.axes import SpatialAxes, find_axes
from xgeostat.cf.places.matching import find_matching_axes
from xgeostat.cf.values import flags
from xgeostat.cf.variables import as_dataset, choose_variable, read_numbers, split_dims


@dataclass(frozen=True, eq=False)
class Description:
    """A variable, where it lies, and which of its dimensions are steps.

    In `dataset`, series lie along time and station, positions have no dimension that they do not need, and the
    variable is unpacked, with NaN for all that CF calls missing.
    """

    dataset: xr.Dataset
    name: Hashable
    spatial_axes: SpatialAxes

    @property
    def values(self) -> xr.DataArray:
        return self.dataset[self.name]

    @property
    def step_dims(self) -> tuple[Hashable, ...]:
        return split_dims(self.values, self.spatial_axes)


def describe(
    data: object, var: Hashable | None, *, beside: SpatialAxes | None = None, of: str = "the data"
) -> Description:
    """Read the variable `var` of these data. With `beside`, its positions are those that suit these others."""
    dataset, name = read_variable(data, var)
    return Description(dataset, name, read_axes(dataset, name, beside, of))


def read_variable(
    data: object, var: Hashable | None, others: Iterable[Hashable] = (), *, in_time: bool = False, classes: bool = False
) -> tuple[xr.Dataset, Hashable]:
    """The dataset and name of a `Description`, for data that may be placed by something other than coordinates.

    `others` are variables with another role. `in_time` says that scattered points are wanted at their own times,
    not as one map, and `classes` that the values will not be averaged.
    """
    dataset = orthogonal(as_dataset(data, "the data"), in_time=in_time)
    name = choose_variable(dataset, var, others)
    values = read_numbers(dataset[name], repr(name)).variable
    if not classes:
        values = flags.refusing_classes(values, repr(name))
    if name not in dataset.dims:
        dataset = dataset.assign({name: values})
    flags.warn_of_quality_flags(dataset, name)
    return dataset, name


def read_axes(dataset: xr.Dataset, name: Hashable | None, beside: SpatialAxes | None, of: str) -> SpatialAxes:
    """The positions that a method will use, with a warning for each doubt about them."""
    if beside is None:
        return find_axes(dataset, name, of=of).announced()
    return find_matching_axes(dataset, beside, name, of=of).announced()
