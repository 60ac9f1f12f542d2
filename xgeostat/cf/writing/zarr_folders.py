"""A Zarr store in a folder, which is replaced by renaming and without losing anything else."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from xgeostat.cf.backends import zarr_node
from xgeostat.cf.provenance import require_no_input
from xgeostat.cf.writing.atomic import copy_permissions, destination, require_writable
from xgeostat.errors import GeostatError

#: The folder, inside an array's, that records which chunks are written.
WRITTEN = ".written"
#: How the name of such a record begins. The key of the chunk follows.
RECORD = "chunk."

_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json")
# What file browsers, GDAL, NFS and an interrupted zarr leave behind.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|pam\.aux\.xml|\.nfs[0-9a-f]+|.*\.[0-9a-f]{32}\.partial")
CHUNK = re.compile(r"c|(c\.)?\d+(\.\d+)*")


class Folders:
    """Where a store will be (`target`), and where it grows (`part`), on a file system."""

    def __init__(self, path: str | os.PathLike[str], inputs: Iterable[str]) -> None:
        self.target = destination(path, inputs)
        self.part = self.target.with_name(f"{self.target.name}.part")
        require_no_input(self.part, inputs)
        _require_only_a_store(self.target)
        _require_only_a_store(self.part)

    def begin(self) -> None:
        """Make `part` empty."""
        if self.part.exists():
            shutil.rmtree(self.part)
        self.part.mkdir()
        if self.target.exists():
            copy_permissions(self.target, self.part)  # the old store may be private

    def records(self, array: str) -> dict[str, bytes]:
        """By the key of each chunk that is there and has a record, the text of that record."""
        found = {}
        for record in (self.part / array / WRITTEN).glob(f"{RECORD}*"):
            key = record.name.removeprefix(RECORD)
            chunk = self.part / array / key
            if chunk.exists() and chunk.stat().st_size:
                found[key] = record.read_bytes()
        return found

    def drop_records(self) -> None:
        for records in list(self.part.glob(f"*/{WRITTEN}")):
            shutil.rmtree(records)

    def publish(self) -> None:
        """Give the new store the target's name, and its permissions if it exists."""
        _require_only_a_store(self.target)
        if not self.target.exists():
            self.part.rename(self.target)
            return
        _inherit_permissions(self.target, self.part)
        # A folder cannot take another's place in one move, so the old one steps aside first.
        old = self.target.with_name(f"{self.target.name}.{uuid.uuid4().hex[:8]}.old")
        self.target.rename(old)
        try:
            self.part.rename(self.target)
        except BaseException:
            old.rename(self.target)
            raise
        shutil.rmtree(old)


def _require_only_a_store(folder: Path) -> None:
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


def _strangers(group: Path) -> Iterator[Path]:
    """What a group holds besides its metadata and its arrays, such as notes or further groups."""
    for entry in group.iterdir():
        if zarr_node(entry) == "array":
            yield from _strangers_among_chunks(entry)
        elif not is_bookkeeping(entry.name):
            yield entry


def _strangers_among_chunks(array: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(array):
        if WRITTEN in folders:
            folders.remove(WRITTEN)
        for name in folders + files:
            if not CHUNK.fullmatch(name) and not is_bookkeeping(name):
                yield Path(parent, name)


def is_bookkeeping(name: str) -> bool:
    """Whether a file of this name is metadata or litter, which may go with its store."""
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
