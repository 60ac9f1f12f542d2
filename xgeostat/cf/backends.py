"""Finding the files behind lazy values.

xarray records only the first of many files, none for a variable of a Zarr store, and forgets them in arithmetic.
The objects that will do the reading still know.
"""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

# zarr is optional, and its arrays, groups and stores differ between versions.
_ZarrObject: TypeAlias = Any

# The attributes by which the wrappers of xarray, rioxarray and `cf.elementwise` hold what they wrap.
_WRAPPED = ("array", "datastore", "zarr_group", "_array", "_manager", "manager", "stored")
_WRAPPING_PACKAGES = ("xarray", "rioxarray", "xgeostat")


def unread_files(dataset: xr.Dataset) -> set[Path]:
    """The files, and the folders of Zarr arrays, from which values will be read when they are computed."""
    return {source for source in unread_sources(dataset) if isinstance(source, Path)}


def unread_sources(dataset: xr.Dataset) -> set[Path | str]:
    """The `unread_files`, and the URLs of the Zarr groups in object stores from which values will be read."""
    layers = {}
    readers: list[object] = []
    for variable in dataset.variables.values():
        if hasattr(variable._data, "dask"):
            layers.update(variable._data.dask.layers)
        elif not isinstance(variable, xr.IndexVariable):
            readers.append(variable._data)
    for layer in layers.values():
        readers.extend(_constants(layer))
    return {path for reader in readers for path in _files_behind(reader)}


def opened_sources(data: xr.Dataset | xr.DataArray) -> set[Path | str]:
    """The files and URLs that `data.close()` would close, which are known even after the values were loaded."""
    # open_mfdataset binds a list of the single files' methods to one function.
    bound = getattr(data._close, "args", None)
    closers = [data._close]
    if bound and isinstance(bound[0], list):
        closers = bound[0]
    return {path for closer in closers for path in _files_behind(getattr(closer, "__self__", None))}


def local_path(name: object) -> Path | None:
    """The absolute path that a name stands for, or None for a URL or an object that is no name."""
    if not isinstance(name, str | os.PathLike):
        return None
    text = os.fsdecode(name).removeprefix("file://")
    if not text or "://" in text:
        return None
    return Path(os.path.abspath(os.path.expanduser(text)))


def zarr_node(folder: Path) -> str | None:
    """Whether a folder is a Zarr "group" or "array", of either format, or else None."""
    for kind in "group", "array":
        if (folder / f".z{kind}").is_file():
            return kind
    try:
        return str(json.loads((folder / "zarr.json").read_bytes())["node_type"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _constants(layer: object) -> list[object]:
    """What a layer of a dask graph holds besides tasks."""
    from dask.task_spec import DataNode

    if hasattr(layer, "indices"):
        held = [argument for argument, index in layer.indices if index is None]
    elif hasattr(layer, "mapping"):
        # Blocks have tuples as keys, and what they are cut from has a plain name.
        held = [value for key, value in layer.mapping.items() if isinstance(key, str)]
    else:
        held = []
    return [one.value if isinstance(one, DataNode) else one for one in held]


def _files_behind(reader: object) -> Iterator[Path | str]:
    """Follow the wrappers round lazy values down to what they read."""
    path: Path | str | None
    package = type(reader).__module__.partition(".")[0]
    if isinstance(reader, xr.Variable):
        yield from _files_behind(reader._data)
        return
    if isinstance(reader, xr.DataArray | xr.Dataset):
        return
    if isinstance(reader, xr.backends.FileManager):
        path = local_path(next(iter(getattr(reader, "_args", ())), None))
    elif package == "zarr":
        path = _zarr_path(reader)
    elif package == "netCDF4" and hasattr(reader, "group"):
        path = local_path(reader.group().filepath())
    elif package == "numpy":
        path = local_path(getattr(reader, "filename", None))
    else:
        if package in _WRAPPING_PACKAGES:
            for attribute in _WRAPPED:
                yield from _files_behind(getattr(reader, attribute, None))
        return
    if path is not None:
        yield path


def _zarr_path(node: _ZarrObject) -> Path | str | None:
    """The folder or archive of a Zarr array or group or, in an object store, the URL of the group."""
    store: _ZarrObject = getattr(node, "store", None)
    is_remote = hasattr(store, "fs") and "file" not in store.fs.protocol
    if is_remote:
        group = str(node.path)
        is_array = hasattr(node, "shape")
        if is_array:
            group = group.rpartition("/")[0]
        return str(store.fs.unstrip_protocol(f"{store.path}/{group}".rstrip("/")))
    root = local_path(getattr(store, "root", None) or getattr(store, "path", None))
    if root is None:
        return None
    if root.is_file():  # a zip archive
        return root
    return root / str(node.path)
