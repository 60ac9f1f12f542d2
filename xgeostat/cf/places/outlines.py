"""The outlines that a result over polygons remembers.

They ride in the encoding of the x coordinate, so that a result has no variable that tables, arithmetic or xarray's
writers would have to cope with. xarray does not select from an encoding, so each outline is looked up by the label
and the point of its region.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Booleans, Geometries, Integers
from xgeostat.cf.rules import MARK

#: The encoding key under which the x coordinate holds them.
OUTLINES = "geostat_outlines"


@dataclass(frozen=True, eq=False, repr=False)
class _Remembered:
    regions: pd.MultiIndex  # the x, y and label of each
    shapes: Geometries

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes, and xarray copies encodings often

    def __repr__(self) -> str:
        return f"<{len(self.shapes)} outlines>"


class Outlines(NamedTuple):
    """A polygon, or None, for each entry along a dimension."""

    dim: Hashable
    shapes: Geometries
    unknown: Booleans  # where a region has a point, but its outline was lost


def point_names(dataset: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """The x and y that place each region, if the dataset has such a pair along one dimension."""
    marked = {entry.attrs.get(MARK): name for name, entry in dataset.variables.items() if entry.ndim == 1}
    if "x" not in marked or "y" not in marked:
        return None
    if dataset.variables[marked["x"]].dims != dataset.variables[marked["y"]].dims:
        return None
    return marked["x"], marked["y"]


def with_outlines(dataset: xr.Dataset, shapes: Geometries) -> xr.Dataset:
    """A copy that remembers one shape for each of its points."""
    names = point_names(dataset)
    assert names is not None
    out = dataset.copy()
    out.variables[names[0]].encoding[OUTLINES] = _Remembered(_regions(dataset, names), shapes)
    return out


def without_outlines(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset as mere points."""
    holders = [name for name, entry in dataset.variables.items() if OUTLINES in entry.encoding]
    if not holders:
        return dataset
    out = dataset.copy()
    for name in holders:
        del out.variables[name].encoding[OUTLINES]
    return out


def outlines_of(dataset: xr.Dataset) -> Outlines | None:
    """The outlines of the regions that the dataset has now, in their present order, if it remembers any."""
    names = point_names(dataset)
    if names is None:
        return None
    x = dataset.variables[names[0]]
    remembered = x.encoding.get(OUTLINES)
    if remembered is None:
        return None
    regions = _regions(dataset, names)
    if regions.equals(remembered.regions):
        return Outlines(x.dims[0], remembered.shapes, np.zeros(x.size, bool))
    positions = _positions(regions, remembered.regions)
    relabelled = positions < 0
    positions[relabelled] = _positions(regions.droplevel(2), remembered.regions.droplevel(2))[relabelled]
    shapes = np.where(positions >= 0, remembered.shapes[positions], np.array(None))
    return Outlines(x.dims[0], shapes, (positions < 0) & np.isfinite(x.values))


def _regions(dataset: xr.Dataset, names: tuple[Hashable, Hashable]) -> pd.MultiIndex:
    x, y = (dataset.variables[name] for name in names)
    labels = dataset.indexes.get(x.dims[0], pd.Index(np.zeros(x.size)))
    return pd.MultiIndex.from_arrays([x.values, y.values, [str(label) for label in labels]])


def _positions(wanted: pd.MultiIndex, known: pd.MultiIndex) -> Integers:
    """Where each entry stands among the known ones, or −1 if it is absent or ambiguous."""
    single = np.flatnonzero(~known.duplicated(keep=False))
    return np.asarray(np.append(single, -1)[known[single].get_indexer(wanted)])
