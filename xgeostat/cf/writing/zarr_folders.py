"""Replacing the folder of a Zarr store without losing anything else."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from xgeostat.cf.backends import zarr_node
from xgeostat.cf.writing.atomic import copy_permissions, require_writable
from xgeostat.errors import GeostatError

#: The folder, inside an array's, that records which chunks are written.
WRITTEN = ".written"

_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json")
# What file browsers, GDAL, NFS and an interrupted zarr leave behind.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|pam\.aux\.xml|\.nfs[0-9a-f]+|.*\.[0-9a-f]{32}\.partial")
_CHUNK = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def require_only_a_store(folder: Path) -> None:
    """Refuse a path at which there is anything but an empty folder, or one writable group of arrays."""
    if not os.path.lexists(folder):
        return
    is_folder = folder.is_dir() and not folder.is_symlink()
    if not is_folder or (any(folder.iterdir()) and zarr_node(folder) != "group"):
        raise GeostatError(f"{folder} exists and is not a Zarr store, so it is not replaced. Choose another name.")
    stranger = next(_strangers(folder), None)
    if stranger is not None:
        raise GeostatError(
            f"{folder} holds {stranger.relative_to(folder)}, which is none of its arrays and would be deleted with it. "
            "Move that away, or choose another name."
        )
    for path in folder, *folder.glob("*"), *folder.glob("*/.zarray"), *folder.glob("*/zarr.json"):
        require_writable(path)


def replace(target: Path, new: Path) -> None:
    """Give the new store the target's name, and its permissions if it exists."""
    require_only_a_store(target)
    if not target.exists():
        new.rename(target)
        return
    _inherit_permissions(target, new)
    # A folder cannot take another's place in one move, so the old one steps aside first.
    old = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.old")
    target.rename(old)
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    shutil.rmtree(old)


def _strangers(group: Path) -> Iterator[Path]:
    """What a group holds besides its metadata and its arrays, such as notes or further groups."""
    for entry in group.iterdir():
        if zarr_node(entry) == "array":
            yield from _strangers_among_chunks(entry)
        elif not _is_bookkeeping(entry.name):
            yield entry


def _strangers_among_chunks(array: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(array):
        if WRITTEN in folders:
            folders.remove(WRITTEN)
        for name in folders + files:
            if not _CHUNK.fullmatch(name) and not _is_bookkeeping(name):
                yield Path(parent, name)


def _is_bookkeeping(name: str) -> bool:
    return name in _METADATA or _LITTER.fullmatch(name) is not None


def _inherit_permissions(old: Path, new: Path) -> None:
    """Folders get those of the old store's folder, and files those of its metadata."""
    old_file = next((old / name for name in _METADATA if (old / name).is_file()), None)
    files_differ = old_file is not None and _permissions(old_file) != _permissions(new / ".zgroup")
    for parent, _, files in os.walk(new, topdown=False):
        if old_file is not None and files_differ:
            for name in files:
                copy_permissions(old_file, Path(parent, name))
        copy_permissions(old, Path(parent))


def _permissions(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_mode, status.st_uid, status.st_gid
