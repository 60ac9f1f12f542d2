"""A name for values that are still on disk, which is the same in every process."""

import hashlib
import io
import os
import pickle
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends.locks import CombinedLock, SerializableLock


class _Describer(pickle.Pickler):
    """Puts a file's path, size and time in the place of its handle and locks, which are new at every opening."""

    def persistent_id(self, obj: Any) -> Any:
        if (
            isinstance(obj, xr.backends.CachingFileManager)
            and isinstance(path := obj._args[0], str)
            and os.path.isfile(path)
        ):
            return path, os.stat(path).st_size, os.stat(path).st_mtime_ns
        return "lock" if isinstance(obj, CombinedLock | SerializableLock) else None


def stored_identity(variable: xr.Variable) -> str | None:
    """None if the variable cannot be described."""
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
