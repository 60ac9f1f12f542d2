"""Preparing a dataset for NetCDF, Zarr or another file."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._version import __version__
from xgeostat.cf import rules
from xgeostat.cf.names import LIMITS, with_storable_names
from xgeostat.cf.places.frames import geometries_of, geometry_name
from xgeostat.cf.places.stored_outlines import container_name, with_stored_outlines
from xgeostat.cf.results.labels import CONVENTIONS
from xgeostat.cf.time_rules import is_time
from xgeostat.errors import GeostatError

#: The attributes by which a Zarr store tells its own state. They say nothing about a copy.
COMPLETE = "geostat_complete"
FINGERPRINT = "geostat_fingerprint"
COUNTS = "geostat_counts"

#: The encodings that name other variables.
LINKS = (*LIMITS, "grid_mapping", "cell_measures", "formula_terms")


def for_storage(dataset: xr.Dataset, dtype: DTypeLike | None, legal_name: Callable[[str], str]) -> xr.Dataset:
    """A copy with the names, attributes and encodings that CF asks for."""
    if dtype is not None and dtype not in ("float32", "float64", "f4", "f8", np.float32, np.float64, float):
        raise GeostatError(f'dtype={dtype!r} cannot hold estimates and NaN. Use "float32" or "float64".')
    out = with_stored_outlines(with_storable_names(_with_plain_types(dataset), legal_name))
    limits = rules.bounds_names(out)
    for entry in out.variables.values():
        for attribute in LIMITS:
            linked = entry.encoding.get(attribute)
            if linked in out.variables:
                limits.add(linked)
                _share_time_units(entry, out.variables[linked])
    for name, entry in out.variables.items():
        if name in out.coords or name in limits:
            if "dtype" not in entry.encoding or name in out.dims or name in limits:
                entry.encoding["_FillValue"] = None
        elif dtype is not None and entry.dtype.kind == "f":
            entry.encoding = {"dtype": np.dtype(dtype), **links_of(entry)}
    stamp = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    lines = [out.attrs.get("history"), f"{stamp}: written by xgeostat {__version__}"]
    out.attrs = {key: value for key, value in out.attrs.items() if key not in (COMPLETE, FINGERPRINT, COUNTS)}
    out.attrs |= {"Conventions": CONVENTIONS, "history": "\n".join(str(line) for line in lines if line)}
    if container_name(out) is not None:
        # GDAL 3.6 takes 1.11 for a version before 1.8, which brought geometries. It reads only the first entry.
        out.attrs["Conventions"] = f"CF-1.9 {CONVENTIONS}"
    return out


def links_of(entry: xr.Variable) -> dict[str, object]:
    """The part of an encoding that still holds when the values are stored in another way."""
    return {key: value for key, value in entry.encoding.items() if key in LINKS}


def label_texts(labels: xr.Variable) -> list[str]:
    """Labels as a flat list of text. Dates are in ISO 8601, without the time of day if all are at midnight."""
    values = np.ravel(labels.values)
    missing = pd.isna(values)
    if values.dtype.kind == "M":
        known = values[~missing]
        unit = next((unit for unit in ("D", "s") if (known == known.astype(f"M8[{unit}]")).all()), None)
        texts = np.datetime_as_string(values, unit).tolist()  # type: ignore[arg-type]
    elif is_time(labels) and values.dtype.kind == "O":
        texts = [date.isoformat() for date in values]
    else:
        texts = [str(value) for value in values]
    return ["" if is_missing else text for text, is_missing in zip(texts, missing, strict=True)]


def _with_plain_types(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset without stacked indexes, geometries, time zones and StringDType, which files may not hold."""
    out = dataset.reset_index([dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)])
    geometry = geometry_name(out)
    if geometry is not None:
        text = shapely.to_wkt(geometries_of(out, geometry)[0], -1).astype(str)
        variable = xr.Variable(out[geometry].dims, text, {"long_name": "WKT"})
        out = out.drop_vars([geometry]).assign_coords({geometry: variable})
    for name, entry in list(out.variables.items()):
        if getattr(entry.dtype, "tz", None) is not None:  # CF times without an offset are UTC
            plain = xr.Variable(entry.dims, pd.DatetimeIndex(entry.data).tz_convert(None), entry.attrs)
        elif "T" in (entry.dtype.kind, getattr(entry.encoding.get("dtype"), "kind", None)):
            # zarr 3.0 reads text as numpy's StringDType, but cannot write that in format 2.
            plain = xr.Variable(entry.dims, entry.values.astype(object), entry.attrs, links_of(entry))
        else:
            continue
        out = out.assign_coords({name: plain}) if name in out.coords else out.assign({name: plain})
    return out


def _share_time_units(times: xr.Variable, limits: xr.Variable) -> None:
    """CF wants times and their limits in the same units, which xarray would choose for each on its own."""
    if not is_time(times) or not is_time(limits):
        return
    limits.load()
    if "units" not in times.encoding:
        dates = np.concatenate([np.ravel(times.values), np.ravel(limits.values)])
        chosen = xr.coders.CFDatetimeCoder().encode(xr.Variable("date", dates))
        times.encoding |= {"units": chosen.attrs["units"], "calendar": chosen.attrs["calendar"], "dtype": chosen.dtype}
    if limits.encoding.get("units") != times.encoding["units"]:
        limits.encoding["dtype"] = np.dtype(float)
    limits.encoding |= {key: times.encoding[key] for key in ("units", "calendar") if key in times.encoding}
