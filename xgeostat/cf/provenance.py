"""Which files data came from, so that writing never harms one."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import xarray as xr

from xgeostat.cf.backends import local_path, opened_sources, unread_sources, zarr_node
from xgeostat.errors import GeostatError

#: The encoding key under which a result remembers the files of its inputs.
INPUT_FILES = "geostat_input_files"

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


def source_files(*inputs: object) -> tuple[str, ...]:
    """The files and Zarr groups that these came from: datasets, arrays, results, paths, and lists or dicts of them."""
    found: set[str] = set()
    for one in inputs:
        if isinstance(one, xr.Dataset | xr.DataArray):
            found |= _files_of_data(one)
        elif isinstance(one, Mapping):
            found.update(source_files(*one.values()))
        elif isinstance(one, list | tuple):
            found.update(source_files(*one))
        elif isinstance(one, os.PathLike):
            found |= _files_at(Path(one))
    return tuple(sorted(found))


def with_sources(data: Data, files: Iterable[str]) -> Data:
    """The same data, which remember these files too.

    Every variable does so, because selecting one drops the dataset's encoding, and arithmetic keeps only that of
    the coordinates.
    """
    files = tuple(sorted(files))
    if not files:
        return data
    out = data.copy(deep=False)
    variables = list(out.coords.variables.values())
    if isinstance(out, xr.DataArray):
        variables.append(out.variable)
    else:
        variables.extend(out.data_vars.variables.values())
    for variable in variables:
        earlier = set(variable.encoding.get(INPUT_FILES, ())).difference(files)
        variable.encoding[INPUT_FILES] = files + tuple(sorted(earlier))
    return out


def require_no_input(target: Path, files: Iterable[str]) -> None:
    """Refuse a target that is one of these files under any name, that holds one, or that lies inside one."""
    own = _identity(target)
    around = {_identity(folder) for folder in target.resolve().parents}
    for name in files:
        source = Path(name)
        identity = _identity(source)
        if identity is None:
            continue
        if identity == own:
            raise GeostatError(
                f"{target} is an input of these data, and writing would replace it. Choose another name."
            )
        if identity in around:
            raise GeostatError(f"{target} lies inside {source}, which is an input of these data. Write beside it.")
        if target.is_dir() and own in map(_identity, {*source.parents, *source.resolve().parents}):
            raise GeostatError(
                f"{target} holds {source}, which is an input of these data, and writing would delete it. "
                "Choose another name."
            )


def loaded_array(name: str, chunks: Iterable[int]) -> str:
    """What stands among the source files for a loaded Zarr array, of which xarray keeps no path."""
    return f"zarr://{name}/{list(chunks)}"


def _identity(path: Path) -> tuple[int, int] | None:
    """The device and inode of a file, which all its names share. None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _files_at(path: Path) -> set[str]:
    paths = [path]
    if path.suffix.lower() == ".shp":
        paths += [path.with_suffix(suffix) for suffix in _SHAPEFILE_PARTS]
    return {str(local_path(one)) for one in paths}


def _files_of_data(data: xr.Dataset | xr.DataArray) -> set[str]:
    dataset = data._to_temp_dataset() if isinstance(data, xr.DataArray) else data
    encodings = [dataset.encoding, *(variable.encoding for variable in dataset.variables.values())]
    remembered = {name for encoding in encodings for name in encoding.get(INPUT_FILES, ())}
    named = [local_path(encoding.get("source")) for encoding in encodings]
    stated = {path for path in named if path is not None}
    sources = unread_sources(dataset) | opened_sources(data)
    behind = {source for source in sources if isinstance(source, Path)}
    urls = {source for source in sources if isinstance(source, str)}
    groups = {_group_of(path) for path in behind if path.is_dir()}
    # xarray names the whole store where only one group was opened. Its other groups are no input.
    stated -= {folder for group in groups for folder in group.parents}
    files = {path for path in behind if not path.is_dir()}
    found = remembered | urls | {str(path) for path in stated | groups | files}
    has_no_path = not (stated or groups or urls)
    if isinstance(data, xr.DataArray) and "compressors" in data.encoding and has_no_path:
        found.add(loaded_array(str(data.name), data.encoding.get("chunks") or ()))
    return found


def _group_of(folder: Path) -> Path:
    """For a Zarr array the group around it, whose coordinates were read too."""
    if zarr_node(folder) == "array" and zarr_node(folder.parent) == "group":
        return folder.parent
    return folder
