"""Putting a file in its place only when it is whole, with the permissions of the one that it replaces."""

import contextlib
import os
import stat
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from xgeostat.cf.provenance import require_no_input
from xgeostat.errors import GeostatError

_ACCESS_LISTS = ("system.posix_acl_access", "system.posix_acl_default", "system.nfs4_acl")
# In bytes. Most file systems allow 255, and the hidden name adds some.
_LONGEST_STEM = 200


def destination(path: str | os.PathLike[str], inputs: Iterable[str]) -> Path:
    """Where a path leads, if writing there harms none of the inputs."""
    if not isinstance(path, str | os.PathLike):
        raise GeostatError(f"path is {path!r}, but must be the name of a file, such as 'maps.nc'.")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise GeostatError(f"The folder {target.parent} does not exist. Create it, or write somewhere else.")
    require_no_input(target, inputs)
    return target


def require_writable(path: Path) -> None:
    """A rename would replace a write-protected file without asking."""
    if path.exists() and not os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids):
        raise GeostatError(
            f"{path} is write-protected, so it is not replaced. Make it writable, or choose another name."
        )


def require_replaceable(target: Path) -> None:
    """Refuse a folder, a device or a write-protected file."""
    if target.exists() and not target.is_file():
        raise GeostatError(f"{target} is not a file. Give a file's name, such as 'maps.nc'.")
    require_writable(target)


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode of `old` and, as far as this user may, its owner, group and access lists."""
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in (-1, status.st_gid), (status.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    if hasattr(os, "getxattr"):
        for name in _ACCESS_LISTS:
            with contextlib.suppress(OSError):
                os.setxattr(new, name, os.getxattr(old, name))
    if new.stat().st_mode != status.st_mode:
        new.chmod(stat.S_IMODE(status.st_mode))


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A hidden path beside the target, which takes the target's place if the block ends without an error."""
    target = target.resolve()
    require_replaceable(target)
    stem = os.fsencode(target.name)[:_LONGEST_STEM].decode(errors="ignore")
    partial = target.with_name(f".{stem}.{uuid.uuid4().hex[:8]}.part")
    try:
        if target.exists():
            partial.touch(mode=0o600)  # the old file may be private
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        require_replaceable(target)
        if target.exists():
            copy_permissions(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing_from_folder(target: Path) -> Iterator[Path]:
    """As `replacing`, for libraries that go by the suffix, create the file themselves, or put others beside it."""
    with (
        replacing(target) as partial,
        tempfile.TemporaryDirectory(".part", ".", partial.parent) as folder,  # only its owner can look into it
    ):
        inside = Path(folder, f"new{target.suffix}")
        yield inside
        if partial.exists():
            copy_permissions(partial, inside)
        inside.replace(partial)
