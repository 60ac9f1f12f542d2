"""What the user says about a file, and the data with that applied."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf.places.axes import describe_axes, find_axes
from xgeostat.cf.places.locate import locate
from xgeostat.errors import GeostatError, listing


@dataclass(frozen=True)
class Hints:
    """What the user says about a file."""

    x: str | None = None
    y: str | None = None
    time: str | bool | None = None
    station: str | None = None
    crs: object = None
    na_values: object = None
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    @property
    def missing(self) -> list[object]:
        """The declared codes and words, however many were given."""
        if self.na_values is None:
            return []
        return list(np.ravel(np.array(self.na_values, object)))

    def refuse(self, kind: str, *names: str) -> None:
        """Refuse those of the named options that were given, since they mean nothing for this kind of input."""
        given = [name for name in names if getattr(self, name) is not None]
        if given:
            raise GeostatError(f"{listing(given)} cannot apply to {kind}. Leave it out.")


def placed(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """The dataset with its coordinates found, or named by the hints, and described."""
    if hints.x is not None or hints.y is not None or hints.crs is not None:
        return locate(dataset, hints.x, hints.y, None, hints.crs)
    spatial_axes = find_axes(dataset)
    dataset = dataset.set_coords(list(spatial_axes.names)).copy()
    describe_axes(dataset, spatial_axes)
    return dataset


def masked(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """The dataset with NaN in the place of the declared codes."""
    codes = pd.to_numeric(pd.Series(hints.missing, dtype=object), errors="coerce").dropna().to_numpy(float)
    found = {}
    for name, entry in dataset.variables.items():
        if len(codes) and entry.dtype.kind in "if" and entry.ndim and name not in dataset.dims:
            array = dataset[name] if entry._in_memory else dataset[name].chunk()
            stored = codes.astype(entry.dtype) if entry.dtype.kind == "f" else codes
            found[name] = entry.copy(data=array.where(~array.isin(stored)).data)
    return dataset.assign(found).set_coords([name for name in found if name in dataset.coords])
