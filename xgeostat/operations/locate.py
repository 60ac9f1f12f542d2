"""The `locate` verb."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xgeostat.cf.places.locate import locate
from xgeostat.cf.variables import UNNAMED, as_dataset


def run(data: xr.Dataset | xr.DataArray, x: Hashable | None, y: Hashable | None, z: Hashable | None, crs: Any) -> Any:
    located = locate(as_dataset(data), x, y, z, crs)
    return located if isinstance(data, xr.Dataset) else located[data.name or UNNAMED].rename(data.name)
