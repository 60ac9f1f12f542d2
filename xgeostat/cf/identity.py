"""A name for values that are still on disk, which is the same in every process."""

import hashlib
import io
import os
import pickle
from collections.abc import Iterable
from pathlib import Path

import xarray as xr
from xarray.backends.locks import CombinedLock, SerializableLock


class _Describer(pickle.Pickler):
    """Puts a file's path, size and time in the place of its handle and locks, which are new at every opening."""

    def persistent_id(self, obj: object) -> tuple[str, int, int] | str | None:
        if isinstance(obj, CombinedLock | SerializableLock):
            return "lock"
        if isinstance(obj, xr.backends.CachingFileManager):
            path = obj._args[0]
            if isinstance(path, str) and os.path.isfile(path):
                status = os.stat(path)
                return path, status.st_size, status.st_mtime_ns
        return None


def stored_identity(variable: xr.Variable) -> str | None:
    """A hash of how the values will be read, and from which state of which files. None if that cannot be told."""
    buffer = io.BytesIO()
    describer = _Describer(buffer)
    describer.fast = True  # no memo, whose entries depend on which strings happen to be shared
    try:
        describer.dump(variable._data)
    except (AttributeError, IndexError, pickle.PicklingError, RecursionError, TypeError, ValueError):
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()[:32]


def file_states(paths: Iterable[Path]) -> str:
    """A hash that changes when one of these files does, or any file in one of these folders."""
    digest = hashlib.sha256()
    for path in sorted(paths):
        inside = [Path(parent, name) for parent, _, names in os.walk(path) for name in names]
        for file in sorted(inside) or [path]:
            if file.exists():
                status = file.stat()
                digest.update(ascii((str(file), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
