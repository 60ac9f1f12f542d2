"""Sample data that ship with the package, under the GPL (version 2 or later). Each carries its credit."""

from pathlib import Path

import pandas as pd
import xarray as xr

__all__ = ["colorado", "colorado_elevation", "meuse", "meuse_grid"]

_FOLDER = Path(__file__).parent
_LICENSE = {"license": "GPL-2.0-or-later"}
_MEUSE_CREDIT = {"source": "Collected by van Rijn and Rikken; from the R package sp (Pebesma, Bivand)", **_LICENSE}
_MEUSE_VARIABLES = {
    **{metal: (f"topsoil {metal}", "mg kg-1") for metal in ("cadmium", "copper", "lead", "zinc")},
    "elev": ("height above the river bed", "m"),
    "dist": ("distance to the river, scaled to 0..1", "1"),
    "dist_m": ("distance to the river", "m"),
    "om": ("organic matter", "percent"),
    "ffreq": ("flooding frequency class", None),
    "soil": ("soil type", None),
    "lime": ("lime class", None),
    "landuse": ("land use class", None),
}


def colorado() -> xr.Dataset:
    """Monthly `tmax` and `tmin` at 343 stations, 1968–1997, with a third missing, and their `elevation`.

    US station records, compiled by D. Nychka and others in the R package fields.

    Examples
    --------
    >>> xg.datasets.colorado().tmax.shape
    (360, 343)
    """
    return xr.load_dataset(_FOLDER / "colorado.nc").assign_attrs(_LICENSE)


def colorado_elevation() -> xr.Dataset:
    """`elevation` on a 4 km longitude-latitude grid over Colorado, from the R package fields.

    Examples
    --------
    >>> xg.datasets.colorado_elevation().elevation.shape
    (119, 205)
    """
    return xr.load_dataset(_FOLDER / "colorado_elevation.nc").assign_attrs(_LICENSE)


def meuse() -> xr.Dataset:
    """Heavy metals in 155 topsoil samples from the Meuse flood plain, in EPSG:28992.

    Collected by van Rijn and Rikken; from the R package sp (Pebesma, Bivand).

    Examples
    --------
    >>> xg.datasets.meuse().zinc.max().item()
    1839
    """
    table = pd.read_csv(_FOLDER / "meuse.csv").rename(columns={"dist.m": "dist_m"}).fillna({"landuse": ""})
    columns = {name: ("sample", column.to_numpy(str if name == "landuse" else None)) for name, column in table.items()}
    return _describe(xr.Dataset(columns), "Meuse topsoil samples")


def meuse_grid() -> xr.Dataset:
    """`dist`, `soil` and `ffreq` on a 40 m grid: 3,103 cells of flood plain, and NaN around them.

    From the R package sp (Pebesma, Bivand).

    Examples
    --------
    >>> xg.datasets.meuse_grid().dist.count().item()
    3103
    """
    cells = pd.read_csv(_FOLDER / "meuse_grid.csv").astype(float).set_index(["y", "x"]).to_xarray()
    return _describe(cells, "Meuse flood plain")


def _describe(dataset: xr.Dataset, title: str) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        long_name, unit = _MEUSE_VARIABLES.get(str(name), (None, None))
        variable.attrs = {key: value for key, value in (("long_name", long_name), ("units", unit)) if value}
    located: xr.Dataset = dataset.geostat.locate(x="x", y="y", crs="EPSG:28992")
    return located.assign_attrs(title=title, **_MEUSE_CREDIT)
