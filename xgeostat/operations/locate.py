"""The `locate` verb."""

from collections.abc import Hashable

import xarray as xr

from xgeostat.cf.places.locate import locate
from xgeostat.cf.variables import UNNAMED, as_dataset
from xgeostat.inputs.options import Crs, Data


def run(data: Data, *, x: Hashable | None, y: Hashable | None, z: Hashable | None, crs: Crs) -> Data:
    """The data with CF attributes that say where they lie. A DataArray stays one."""
    located = locate(as_dataset(data), x, y, z, crs)
    if isinstance(data, xr.Dataset):
        return located
    return located[data.name or UNNAMED].rename(data.name)
