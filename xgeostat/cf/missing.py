"""CF's rules for missing and packed data."""

import xarray as xr

from xgeostat.status import UNWRITTEN


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its numbers unpacked, and NaN wherever the file's own rules say that there is no value."""
    dataset = dataset.copy()
    for name, entry in dataset.data_vars.items():
        if entry.dtype.kind == "f" and (entry >= UNWRITTEN).any():
            dataset[name] = entry.where(entry < UNWRITTEN)
    return dataset
