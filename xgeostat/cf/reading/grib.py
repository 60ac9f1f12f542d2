"""GRIB files as datasets whose values stay on disk."""

import warnings
from collections.abc import Collection
from pathlib import Path

import pandas as pd
import xarray as xr

from xgeostat.errors import GeostatError, listing, require_extra, warn


def open_grib(path: Path, wanted: Collection[str] = ()) -> xr.Dataset:
    """The fields of a file, along the times at which they hold.

    A file may have fields on several grids or at other times. Then the `wanted` ones decide which are kept.
    """
    fields = _fields(path)
    in_order = sorted(fields, key=lambda name: name not in wanted)
    dataset = fields[in_order[0]]
    left_out = []
    for name in in_order[1:]:
        joined = _joined(dataset, fields[name])
        if joined is None:
            left_out.append(name)
        else:
            dataset = joined
    missed = [name for name in left_out if name in wanted]
    if missed:
        raise GeostatError(
            f"{listing(missed)} and {in_order[0]} lie on other grids or at other times in {path.name}, so they cannot "
            "be read together. Put each in a file of its own, as with grib_copy."
        )
    if left_out and in_order[0] not in wanted:
        warn(
            f"{path.name} also holds {listing(left_out)}, on other grids or at other times than "
            f"{listing(dataset.data_vars)}. To use one of those, name it."
        )
    return dataset


def _fields(path: Path) -> dict[str, xr.Dataset]:
    """Each variable with its coordinates. One that recurs on several kinds of level has those in its name."""
    arrays = _arrays(path)
    runs = [at for at, array in enumerate(arrays) if _is_run_of_forecasts(array)]
    if runs:
        along_one_time = {_identity(array): array for array in _arrays(path, time_dims=("valid_time",))}
        for at in runs:
            arrays[at] = along_one_time.get(_identity(arrays[at]), arrays[at])
    names = [array.name for array in arrays]
    fields: dict[str, xr.Dataset] = {}
    for array in arrays:
        name = str(array.name)
        if names.count(array.name) > 1:
            name = f"{name}_{array.attrs.get('GRIB_typeOfLevel')}"
        if name in fields:
            name = f"{name}_{array.attrs.get('GRIB_stepType')}"
        while name in fields:
            name += "_"
        fields[name] = _tidied(array).to_dataset(name=name)
    return fields


def _arrays(path: Path, **options: object) -> list[xr.DataArray]:
    cfgrib = require_extra("cfgrib", "Reading GRIB")
    # Without an indexpath, cfgrib leaves no index file beside the input.
    backend = {"indexpath": "", "errors": "raise", **options}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # of xarray, about cfgrib's own calls
            datasets = cfgrib.open_datasets(str(path.absolute()), backend_kwargs=backend, decode_timedelta=True)
    except Exception as error:  # the errors of ecCodes have no more specific base
        raise GeostatError(f"{path.name} cannot be read as GRIB ({error}). Copy or download it again.") from error
    return [array for dataset in datasets for array in dataset.values()]


def _identity(array: xr.DataArray) -> tuple[object, ...]:
    return array.name, *(array.attrs.get(f"GRIB_{key}") for key in ("paramId", "typeOfLevel", "stepType", "dataType"))


def _is_run_of_forecasts(array: xr.DataArray) -> bool:
    """Whether forecasts from several starts follow each other without overlap, as the sums of reanalyses do."""
    if "valid_time" not in array.coords or array["valid_time"].ndim < 2:
        return False
    return bool(pd.Index(array["valid_time"].values.ravel()).is_unique)


def _tidied(array: xr.DataArray) -> xr.DataArray:
    """The array with the time at which it holds as `time`, where that is one axis."""
    array = array.copy(deep=False)
    array.attrs = {key: value for key, value in array.attrs.items() if value is not None and str(value) != "unknown"}
    array.encoding = {}
    if "valid_time" not in array.coords or array["valid_time"].ndim > 1:
        return array
    valid = array["valid_time"].variable
    array = array.drop_vars(["time", "step", "valid_time"], errors="ignore")
    array = array.rename({dim: "time" for dim in valid.dims if dim != "time"})
    dims = ["time" for _ in valid.dims]
    return array.assign_coords(time=(dims, valid.values, {"standard_name": "time"}))


def _joined(dataset: xr.Dataset, field: xr.Dataset) -> xr.Dataset | None:
    """Both as one dataset, or None if their coordinates contradict each other."""
    shared = [name for name in field.coords if name in dataset.coords]
    differing = [name for name in shared if not field.variables[name].equals(dataset.variables[name])]
    # Fields at other heights can stand together. The height that is kept is that of the first.
    levels = [name for name in differing if name != "time" and not field[name].ndim and not dataset[name].ndim]
    sizes_differ = any(dataset.sizes.get(dim, size) != size for dim, size in field.sizes.items())
    if sizes_differ or len(levels) < len(differing):
        return None
    own_levels = [name for name, entry in field.coords.items() if not entry.ndim and name not in shared]
    return dataset.assign(field.drop_vars([*levels, *own_levels]).data_vars)
