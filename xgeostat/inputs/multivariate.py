"""Reading one variable or a list of them, as `var` says."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import cast

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.variables import as_observations
from xgeostat.errors import GeostatError, listing
from xgeostat.inputs.arrays import as_dask
from xgeostat.inputs.covariates import read_covariate
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions, Errors, PerVariable, Value, Variables
from xgeostat.inputs.reader import Purpose, read_observed


def listed_names(var: Variables) -> list[str]:
    """The names in `var` if it is a list, and none if it is one variable or left out."""
    if not isinstance(var, list | tuple):
        return []
    if not var or not all(isinstance(name, str) for name in var) or len(set(var)) < len(var):
        raise GeostatError(f"var is {var!r}. Give a name, or a list of different names.")
    return list(var)


def is_multivariate(var: Variables) -> bool:
    return len(listed_names(var)) > 1


def per_variable(option: str, given: Value | PerVariable[Value] | None, names: Sequence[str]) -> list[Value | None]:
    """An option's value for each variable, from one for all, a list, or a dictionary that may leave some out."""
    if isinstance(given, Mapping) and set(given) <= set(names):
        return [given.get(name) for name in names]
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, Mapping | list | tuple):
        return [cast(Value, given) for _ in names]
    if isinstance(given, Mapping) or len(given) != len(names):
        raise GeostatError(f"{option} is {given!r}. Give one for each of {listing(names)}, as a list or a dictionary.")
    return list(given)


def read_variables(
    data: Data, var: Variables, options: DataOptions, purpose: Purpose, *, onto: GivenOnto | None = None
) -> list[Observed]:
    """The observations of each variable in `var`.

    Several lie in one space and each has the steps of all, though they may be measured at different places.
    `purpose` is that of a single one.
    """
    names = listed_names(var)
    if len(names) > 1:
        return _read_several(as_observations(data), names, options, onto)
    name = names[0] if names else cast(Hashable, var)
    return [read_observed(data, name, options, purpose, onto=onto)]


def _read_several(
    dataset: xr.Dataset, names: Sequence[str], options: DataOptions, onto: GivenOnto | None
) -> list[Observed]:
    purpose = Purpose(linear_use="a list of variables")
    variables: list[Observed] = []
    all_errors = cast(list[Errors], per_variable("error_variance", options.error_variance, names))
    for name, errors in zip(names, all_errors, strict=True):
        own_options = dataclasses.replace(options, error_variance=errors)
        first = next(iter(variables), None)
        variables.append(read_observed(dataset, name, own_options, purpose, onto=onto, beside=first))
    _require_alike(variables)

    sizes = {dim: size for observed in variables for dim, size in observed.step_sizes.items()}
    mixed = [dim for observed in variables for dim in observed.spatial_axes.dims if dim in sizes]
    if mixed:
        raise GeostatError(f"{mixed[0]!r} is spatial for only some of {listing(names)}. Give all of them coordinates.")
    return [dataclasses.replace(_repeated(observed, sizes), step_dims=tuple(sizes)) for observed in variables]


def _require_alike(variables: Sequence[Observed]) -> None:
    """Refuse a transform or covariates that would not mean the same for every variable."""
    first = variables[0]
    for observed in variables:
        if observed.transform and in_memory(observed.values.variable):
            observed.transform.require_possible(observed.values.values, alone=False)
    if first.transform and first.transform.undetermined:
        raise GeostatError('Each variable would get its own λ. Give one for all, as in transform=("boxcox", 0.3).')
    if any(observed.covariate_classes != first.covariate_classes for observed in variables):
        raise GeostatError("A covariate has other classes for one variable than for another. Give it flag_values.")


def _repeated(observed: Observed, sizes: Mapping[Hashable, int]) -> Observed:
    """Repeat a variable that does not change, such as elevation, at the steps that it lacks."""
    lacking = {dim: size for dim, size in sizes.items() if dim not in observed.step_dims}
    if not lacking:
        return observed
    values = observed.values
    shape = (*lacking.values(), *values.shape)
    if observed.is_lazy:
        spread = da.broadcast_to(as_dask(values.variable, "auto").data, shape)
    else:
        spread = np.broadcast_to(values.values, shape)
    repeated = xr.DataArray(spread, dims=(*lacking, *values.dims), name=values.name, attrs=values.attrs)
    return dataclasses.replace(observed, values=repeated)


def read_collocated(collocated: str | Sequence[str], var: Variables) -> tuple[str, ...]:
    """The names of the variables whose value at each target is known."""
    names = listed_names(var)
    chosen = list(dict.fromkeys(collocated)) if isinstance(collocated, list | tuple) else [collocated]
    are_names = all(isinstance(name, str) for name in chosen)
    if chosen and not (are_names and set(chosen) < set(names)):
        raise GeostatError(
            f"collocated is {collocated!r}, but must name some, not all, of a list of variables, as in "
            'krige(["rain", "radar"], onto=grid, collocated="radar").'
        )
    return tuple(map(str, chosen))


def with_collocated(data: Data, var: Variables, collocated: Sequence[str], onto: GivenOnto) -> Data:
    """The data with the collocated variables that they lack, read from `onto` at the places of the first other one."""
    if not is_multivariate(var):
        return data
    names = listed_names(var)
    dataset = as_observations(data)
    target = onto.dataset
    for name in names:
        if name in collocated and name not in target.variables:
            raise GeostatError(f"The collocated {name!r} is missing from onto, which has: {listing(target.data_vars)}.")
        if name not in collocated and name not in dataset.variables and name in target.variables:
            raise GeostatError(
                f"{name!r} is in onto, but not in the data. To use it from there, add collocated={name!r}."
            )
    main_name = next(name for name in names if name not in collocated)
    for name in collocated:
        if name in dataset.variables:
            continue
        main = read_observed(dataset, main_name, DataOptions(), Purpose())
        (column,) = read_covariate(name, None, main.places, main.values, onto.contents).columns
        attrs = {key: value for key, value in target[name].attrs.items() if key in ("units", "long_name")}
        dataset = dataset.assign({name: (column.dims, column.data, attrs)})
    return dataset
