"""A Zarr store in an object store, which is replaced by copying, since nothing can be renamed there.

The old store is first copied into the new one's `.part`, and put back if the exchange fails. Whenever the target is
between the two, it lacks the metadata of a group, so that no reader takes it for whole.
"""

import contextlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from xgeostat.cf.writing.storage import COMPLETE, FINGERPRINT
from xgeostat.cf.writing.zarr_folders import CHUNK, RECORD, WRITTEN, is_bookkeeping
from xgeostat.errors import GeostatError, require_extra

FileSystem: TypeAlias = Any  # of fsspec, which publishes no types

# A reader opens a group by these, so they come last and go first.
_ENTRANCES = (".zmetadata", ".zgroup", "zarr.json")
# Inside `part`: the copy of the old store, and an object that exists while the target is being exchanged.
_BACKUP = ".old"
_EXCHANGING = ".exchanging"


@dataclass(frozen=True, eq=False)
class ObjectPath:
    """A URL with the options to reach it, and the few methods of a `Path` that the writer uses."""

    url: str
    options: Mapping[str, object] = field(repr=False)  # they may hold keys

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "ObjectPath":
        return ObjectPath(f"{self.url}/{name}", self.options)

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def files(self) -> FileSystem:
        """The file system, without its memory of listings, which other processes outdate."""
        fsspec = require_extra("fsspec", "Writing to an object store")
        files, _ = fsspec.url_to_fs(self.url, **self.options)
        files.invalidate_cache()
        return files

    @property
    def key(self) -> str:
        """The path as the file system spells it."""
        return str(self.files._strip_protocol(self.url))

    def exists(self) -> bool:
        return bool(self.files.exists(self.url))

    def write_text(self, text: str) -> None:
        self.files.pipe_file(self.key, text.encode())

    def contents(self) -> dict[str, int]:
        """The size of each object below this path, by its name from here."""
        prefix = f"{self.key}/"
        found = self.files.find(self.key, detail=True)
        # Some tools stand in for a folder with an empty object whose name ends in a slash.
        names = [name for name in found if name.startswith(prefix) and not name.endswith("/")]
        return {name.removeprefix(prefix): found[name]["size"] for name in names}


class Objects:
    """Where a store will be (`target`), and where it grows (`part`), in an object store."""

    def __init__(self, url: str, options: Mapping[str, object], inputs: Iterable[str]) -> None:
        self.target = object_path(url, options)
        self.part = ObjectPath(f"{self.target}.part", self.target.options)
        for path in self.target, self.part:
            require_no_input(path, inputs)
        if (self.part / _EXCHANGING).exists():
            self._restore()
        _require_only_a_store(self.target)
        # An interrupted layout or removal leaves a part whose arrays lack their metadata.
        if not _is_abandoned(self.part):
            _require_only_a_store(self.part)

    def begin(self) -> None:
        """Make `part` empty."""
        contents = self.part.contents()
        if not contents:
            return
        # What a failure leaves of it must still be known as ours, and never be resumed.
        (self.part / ".zattrs").write_text(json.dumps({COMPLETE: 0}))
        _delete(self.part, contents.keys() - {".zattrs", ".zgroup"})
        _delete(self.part, [".zattrs"])
        _delete(self.part, contents.keys() & {".zgroup"})

    def records(self, array: str) -> dict[str, bytes]:
        """By the key of each chunk that is there and has a record, the text of that record."""
        contents = (self.part / array).contents()
        folder = (self.part / array).key
        keys = {
            f"{folder}/{WRITTEN}/{RECORD}{key}": key
            for key, size in contents.items()
            if size and f"{WRITTEN}/{RECORD}{key}" in contents
        }
        if not keys:
            return {}
        texts = self.part.files.cat_ranges(list(keys), None, None, on_error="raise")
        return dict(zip(keys.values(), texts, strict=True))

    def drop_records(self) -> None:
        """Delete the records of the chunks, and any copy of the old store from an exchange that failed."""
        contents = self.part.contents()
        _delete(self.part, [name for name in contents if _is_private(name)])

    def publish(self) -> None:
        """Put the new store in the target's place."""
        _require_only_a_store(self.target)
        new = list(self.part.contents())
        _copy(self.target, self.part / _BACKUP, list(self.target.contents()))
        (self.part / _EXCHANGING).write_text("1")
        try:
            _exchange(self.part, self.target, new)
        except BaseException:
            # If this fails too, the next call to this URL does it.
            with contextlib.suppress(Exception):
                self._restore()
            raise
        _delete(self.part, [_EXCHANGING])
        self.begin()

    def _restore(self) -> None:
        """Put the target back as it was before an exchange."""
        backup = self.part / _BACKUP
        _exchange(backup, self.target, list(backup.contents()))
        _delete(self.part, [_EXCHANGING])


def is_url(path: object) -> bool:
    """Whether this names something that is not on a file system of this machine."""
    return isinstance(path, str) and "://" in path and not path.startswith("file://")


def object_path(url: str, options: Mapping[str, object]) -> ObjectPath:
    """The path of a store, once it is clear that its bucket can be reached."""
    fsspec = require_extra("fsspec", "Writing to an object store")
    protocol, _, rest = url.rstrip("/").partition("://")
    if protocol not in fsspec.available_protocols() or "::" in rest or any(sign in rest for sign in "*?["):
        raise GeostatError(f"{url} is not the plain URL of an object store. Give one such as s3://bucket/maps.zarr.")
    if "/" not in rest:
        raise GeostatError(f"{url} is a whole bucket. Name a store in it, as in {protocol}://{rest}/maps.zarr.")
    path = ObjectPath(f"{protocol}://{rest}", dict(options))
    _require_driver(protocol)
    try:
        path.contents()
    except Exception as error:  # each service has errors of its own
        raise GeostatError(
            f"{path} cannot be reached ({type(error).__name__}: {error}). Check that the bucket exists, and the "
            "endpoint and the keys in storage_options."
        ) from error
    return path


def _require_driver(protocol: str) -> None:
    from fsspec.registry import known_implementations

    if protocol in known_implementations:
        package = known_implementations[protocol]["class"].partition(".")[0]
        require_extra(package, f"Writing to {protocol}://")


def require_no_input(path: ObjectPath, inputs: Iterable[str]) -> None:
    """Refuse a path that is, holds or lies inside one of these URLs."""
    own = f"{path.files.unstrip_protocol(path.key)}/"
    for source in inputs:
        if own.startswith(f"{source}/") or f"{source}/".startswith(own):
            raise GeostatError(
                f"{path} is, holds or lies inside {source}, which is an input of these data. Choose another name."
            )


def _require_only_a_store(path: ObjectPath) -> None:
    """Refuse a path at which there is anything but one group of arrays."""
    names = [name for name in path.contents() if not _is_private(name)]
    is_group = ".zgroup" in names or _node_type(path, names) == "group"
    if path.files.isfile(path.key) or (names and not is_group):
        raise GeostatError(f"{path} exists and is not a Zarr store, so it is not replaced. Choose another name.")
    folders = {name.partition("/")[0] for name in names if "/" in name}
    present = set(names)
    arrays = {
        folder
        for folder in folders
        if f"{folder}/.zarray" in present
        or (f"{folder}/zarr.json" in present and _node_type(path / folder, ["zarr.json"]) == "array")
    }
    for name in names:
        first, *inner = name.split("/")
        if inner:
            is_own = first in arrays and all(CHUNK.fullmatch(part) or is_bookkeeping(part) for part in inner)
        else:
            is_own = is_bookkeeping(first)
        if not is_own:
            raise GeostatError(
                f"{path} holds {name}, which is none of its arrays and would be deleted with it. "
                "Move that away, or choose another name."
            )


def _is_abandoned(part: ObjectPath) -> bool:
    """Whether a run began to lay out or to remove this, and did not get to the end."""
    try:
        attrs = json.loads(part.files.cat_file((part / ".zattrs").key))
    except (FileNotFoundError, ValueError):
        return False
    return isinstance(attrs, dict) and attrs.get(COMPLETE) == 0 and FINGERPRINT not in attrs


def _node_type(path: ObjectPath, names: list[str]) -> str | None:
    """Whether this is a "group" or an "array" of format 3, or else None."""
    if "zarr.json" not in names:
        return None
    try:
        return str(json.loads(path.files.cat_file((path / "zarr.json").key))["node_type"])
    except (ValueError, KeyError, TypeError):
        return None


def _is_private(name: str) -> bool:
    """Whether an object only serves the writer while the store grows."""
    parts = name.split("/")
    return parts[0] in (_BACKUP, _EXCHANGING) or parts[1:2] == [WRITTEN]


def _exchange(source: ObjectPath, target: ObjectPath, names: list[str]) -> None:
    """Make the target hold these objects of the source, and nothing else."""
    old = target.contents().keys()
    _delete(target, old & set(_ENTRANCES))
    _delete(target, old - {*names, *_ENTRANCES})
    _copy(source, target, [name for name in names if name not in _ENTRANCES])
    for entrance in _ENTRANCES:
        if entrance in names:
            _copy(source, target, [entrance])


def _copy(source: ObjectPath, target: ObjectPath, names: list[str]) -> None:
    """Copy within the service, many objects at a time."""
    if names:
        origin = source.key
        goal = target.key
        source.files.copy([f"{origin}/{name}" for name in names], [f"{goal}/{name}" for name in names])


def _delete(path: ObjectPath, names: Iterable[str]) -> None:
    folder = path.key
    keys = [f"{folder}/{name}" for name in names]
    if keys:
        path.files.rm(keys)
