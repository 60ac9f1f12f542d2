"""Reading several variables that are analysed together."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.variables import as_observations
from xgeostat.errors import GeostatError, listing
from xgeostat.inputs.arrays import as_dask
from xgeostat.inputs.observed import Observed, read_observed
from xgeostat.inputs.timeline import is_space_time


def one_or_several(var: Any) -> tuple[Any, list[str]]:
    """The one variable, or else the names of several."""
    if not isinstance(var, list | tuple):
        return var, []
    if not var or not all(isinstance(name, str) for name in var) or len(set(var)) < len(var):
        raise GeostatError(f"var is {var!r}. Give a name, or a list of different names.")
    return (var[0], []) if len(var) == 1 else (None, list(var))


def reading_for(model: Any, mean: Any) -> dict[str, Any]:
    """The arguments of `read_observed` that follow from the model and the known mean."""
    return {"in_time": is_space_time(model), "linear": None if mean is None else "a known mean"}


def per_variable(option: str, given: Any, names: Sequence[str]) -> list[Any]:
    """An option's value for each variable, from one for all, a list, or a dictionary that may leave some out."""
    if isinstance(given, Mapping) and set(given) <= set(names):
        return [given.get(name) for name in names]
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, Mapping | list | tuple):
        return [given] * len(names)
    if isinstance(given, Mapping) or len(given) != len(names):
        raise GeostatError(f"{option} is {given!r}. Give one for each of {listing(names)}, as a list or a dictionary.")
    return list(given)


def read_multivariate(
    data: Any, names: Sequence[str], *, error_variance: Any = None, **arguments: Any
) -> list[Observed]:
    """In one space, and each with the steps of all. They may lie at different places."""
    dataset, fields = as_observations(data), list[Observed]()
    for name, errors in zip(names, per_variable("error_variance", error_variance, names), strict=True):
        first = next(iter(fields), None)
        linear = "a list of variables"
        fields.append(read_observed(dataset, name, error_variance=errors, beside=first, linear=linear, **arguments))
    for observed in fields:
        if observed.transform and in_memory(observed.values.variable):
            observed.transform.require_possible(observed.values.values, alone=False)
    if fields[0].transform and fields[0].transform.undetermined:
        raise GeostatError('Each variable would get its own λ. Give one for all, as in transform=("boxcox", 0.3).')
    if any(
        [one.classes for one in observed.covariates] != [one.classes for one in fields[0].covariates]
        for observed in fields
    ):
        raise GeostatError("A covariate has other classes for one variable than for another. Give it flag_values.")
    sizes = {dim: size for observed in fields for dim, size in observed.step_sizes.items()}
    if spatial := [dim for observed in fields for dim in observed.spatial_axes.dims if dim in sizes]:
        raise GeostatError(
            f"{spatial[0]!r} is spatial for only some of {listing(names)}. Give all of them coordinates."
        )
    return [dataclasses.replace(_repeated(observed, sizes), step_dims=tuple(sizes)) for observed in fields]


def _repeated(observed: Observed, sizes: Mapping[Any, int]) -> Observed:
    """A variable that does not change, such as elevation, is the same at every step."""
    lacking = {dim: size for dim, size in sizes.items() if dim not in observed.step_dims}
    if not lacking:
        return observed
    values = observed.values
    plain = as_dask(values.variable, "auto").data if observed.is_lazy else values.values
    spread = (da if observed.is_lazy else np).broadcast_to(plain, (*lacking.values(), *values.shape))
    return dataclasses.replace(
        observed, values=xr.DataArray(spread, dims=(*lacking, *values.dims), name=values.name, attrs=values.attrs)
    )
