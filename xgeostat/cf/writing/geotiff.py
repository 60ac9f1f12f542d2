"""Writing a map as one GeoTIFF, with a band for each variable and step, as its chunks arrive."""

import contextlib
import math
import warnings
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._types import Array, DaskArray
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.reading.geotiff import DESCRIBING_TAGS, TIME_TAG, VARIABLE_TAG, RasterFile
from xgeostat.cf.results.records import MODEL, OPTIONS, VERSION
from xgeostat.cf.results.variograms import is_variogram
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.variables import is_numeric
from xgeostat.cf.writing.atomic import replacing_from_folder
from xgeostat.cf.writing.georeference import georeference
from xgeostat.cf.writing.storage import label_texts
from xgeostat.cf.writing.summary import Summary
from xgeostat.errors import GeostatError, require_extra

_MOST_BANDS = 65_535
# Files in which GDAL keeps statistics, overviews and masks. They would describe the map that is replaced.
_SIDECARS = (".aux.xml", ".ovr", ".msk")
_BAND_TAGS = (*DESCRIBING_TAGS, "flag_meanings")


class _Layer(NamedTuple):
    """A variable with its steps first, and its rows and columns in the order of the file."""

    name: str
    values: xr.DataArray
    first_band: int

    @property
    def bands(self) -> Array:
        """The number of the band of each step."""
        steps = self.values.shape[:-2]
        return self.first_band + np.arange(math.prod(steps)).reshape(steps)


class PendingBands:
    """An open file that waits for the chunks of `sources`."""

    def __init__(self, file: RasterFile, layers: list[_Layer], summary: Summary) -> None:
        self.summary = summary
        self.sources = [_in_whole_tiles(layer.values.data, file.block_shapes[0]) for layer in layers]
        self.present = 0  # how many values have been written that are not NaN
        self._file = file
        self._layers = layers

    def write(self, index: int, region: tuple[slice, ...], values: Array) -> None:
        layer = self._layers[index]
        *steps, rows, columns = region
        bands = np.ravel(layer.bands[tuple(steps)]).tolist()
        stored = np.asarray(values, self._file.dtypes[0]).reshape(len(bands), *values.shape[-2:])
        self._file.write(stored, bands, window=((rows.start, rows.stop), (columns.start, columns.stop)))
        self.present += _count_numbers(stored)
        if layer.name in self.summary.tallies:
            self.summary.add(layer.name, self.summary.tallies[layer.name](values))


@contextlib.contextmanager
def create(dataset: xr.Dataset, target: Path, dtype: DTypeLike | None) -> Iterator[PendingBands]:
    """Write beside the target, and put the file in its place only if the block ends without an error."""
    require_extra("rioxarray", "Writing GeoTIFF")
    import rasterio

    if is_variogram(dataset):
        raise GeostatError("A variogram has no places, so it is no GeoTIFF. Write .csv or .nc.")
    # GDAL must not keep in a second file what GeoTIFF cannot hold.
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        place = georeference(dataset, find_axes(dataset))
        layers = _layers(place.arranged(dataset), place.dims)
        first = layers[0].values
        profile = {
            "driver": "GTiff",
            "height": first.shape[-2],
            "width": first.shape[-1],
            "count": sum(layer.bands.size for layer in layers),
            "dtype": np.dtype(dtype or float).name,
            "crs": place.crs,
            "transform": rasterio.Affine(*place.transform),
            "nodata": np.nan,
            "tiled": True,
            "blockysize": _tile_side(first.data.chunksize[-2]),
            "blockxsize": _tile_side(first.data.chunksize[-1]),
            "interleave": "band",
            "compress": "deflate",
            "zlevel": 1,
            "predictor": 3,
            "bigtiff": "if_safer",
            "photometric": "minisblack",
        }
        summary = Summary(xr.Dataset({layer.name: layer.values.variable for layer in layers}))
        try:
            with replacing_from_folder(target) as partial:
                with warnings.catch_warnings():
                    # rasterio doubts a grid of unit cells at the origin, which GeoTIFF holds all the same.
                    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                    file = rasterio.open(partial, "w", **profile)
                with file:
                    _describe(file, dataset, layers)
                    pending = PendingBands(file, layers, summary)
                    yield pending
                # GDAL only logs a failure to write its last tiles.
                with rasterio.open(partial) as file:
                    if _count_present(file) != pending.present:
                        raise rasterio.errors.RasterioIOError("values are missing")
        except rasterio.errors.RasterioIOError as error:
            raise OSError(f"{target} was not written ({error}). Is the disk full, or an input damaged?") from error
    for suffix in _SIDECARS:
        target.with_name(target.name + suffix).unlink(missing_ok=True)


def _layers(dataset: xr.Dataset, dims: tuple[Hashable, Hashable]) -> list[_Layer]:
    layers = []
    count = 0
    for name, array in dataset.items():
        if not set(dims) <= set(array.dims):
            continue
        if not is_numeric(array):
            raise GeostatError(f"{name!r} does not hold numbers, and GeoTIFF holds nothing else. Write NetCDF or Zarr.")
        layers.append(_Layer(str(name), array.transpose(..., *dims), count + 1))
        count += layers[-1].bands.size
    if not 0 < count <= _MOST_BANDS:
        raise GeostatError(
            f"The result would have {count:,} bands, one for each variable and step, and GeoTIFF holds from 1 to "
            f"{_MOST_BANDS:,}. Write NetCDF or Zarr."
        )
    return layers


def _tile_side(chunk: int) -> int:
    """GeoTIFF wants a multiple of 16."""
    return int(np.clip(chunk // 16 * 16, 16, 256))


def _in_whole_tiles(array: DaskArray, tile: tuple[int, int]) -> DaskArray:
    """Rechunk so that no tile is compressed twice, which would leave its first version in the file."""
    sizes = {}
    for axis in -2, -1:
        if array.numblocks[axis] > 1:
            sizes[array.ndim + axis] = tile[axis] * max(1, round(array.chunksize[axis] / tile[axis]))
    return array.rechunk(sizes, method="tasks")


def _describe(file: RasterFile, dataset: xr.Dataset, layers: list[_Layer]) -> None:
    """Name each band after its variable and its step, and record how the result was made."""
    recorded = ("title", "source", "history", "license", "references", MODEL, OPTIONS, VERSION)
    file.update_tags(**{key: dataset.attrs[key] for key in recorded if key in dataset.attrs})
    for layer in layers:
        array = layer.values
        shared = {key: array.attrs[key] for key in _BAND_TAGS if key in array.attrs} | {VARIABLE_TAG: layer.name}
        for key in {"flag_values", "flag_masks"} & set(array.attrs):
            shared[key] = " ".join(map(str, np.ravel(array.attrs[key])))
        dates = [name for name, entry in array.coords.items() if not entry.ndim and is_time(entry.variable)]
        texts = {dim: label_texts(array[dim].variable) for dim in array.dims[:-2]}
        for step, band in np.ndenumerate(layer.bands):
            labels = {name: label_texts(array[name].variable)[0] for name in dates[:1]}
            labels |= {dim: texts[dim][at] for dim, at in zip(texts, step, strict=True)}
            tags = dict(shared)
            words = [layer.name]
            for name, text in labels.items():
                is_date = is_time(array[name].variable)
                tags[TIME_TAG if is_date else f"step_{name}"] = text
                words.append(text if is_date else f"{name}={text}")
            file.set_band_description(int(band), " ".join(words))
            file.set_band_unit(int(band), str(array.attrs.get("units", "")))
            file.update_tags(int(band), **tags)


def _count_present(file: RasterFile) -> int:
    """How many values of a file are not NaN, read a few million at a time."""
    rows = file.block_shapes[0][0] * max(1, 2**22 // (file.width * file.block_shapes[0][0]))
    bands = max(1, 2**22 // (file.width * min(rows, file.height)))
    count = 0
    for band in range(0, file.count, bands):
        for row in range(0, file.height, rows):
            window = (row, min(row + rows, file.height)), (0, file.width)
            count += _count_numbers(file.read(file.indexes[band : band + bands], window=window))
    return count


def _count_numbers(values: Array) -> int:
    return int(np.count_nonzero(~np.isnan(values)))
