"""Unpacking gzip, bzip2, xz, zip and tar files, within a limit on what they may unpack to."""

import bz2
import fnmatch
import gzip
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, cast

from xgeostat.cf.reading import files, sizes
from xgeostat.cf.reading.files import Kind
from xgeostat.errors import GeostatError, listing

PACKED = (Kind.COMPRESSED, Kind.ZIP, Kind.TAR)
_CHUNK = 2**20
# As in a tar file that is compressed, and holds compressed files.
_DEEPEST = 3
_MOST_MEMBERS = 200_000
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_NO_DATA = re.compile(
    r"(.*/)?(__macosx/.*|\.[^/]*|(read_?me|licen[cs]e|citation)[^/]*)|.*\.(html?|pdf|md|xml|png|jpe?g|docx?|qmd|sb[nx]|qix)"
)
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


class Unpacked(NamedTuple):
    paths: list[Path]
    #: Whether the choice of a member was applied, so that it is not the name of a sheet or a layer too.
    is_chosen: bool


def unpack(path: Path, folder: Path, chosen: str | None) -> Unpacked:
    """Unpack the files of data into a folder. `chosen` is the name of a member, or a pattern for several."""
    unpacker = _Unpacker(path, folder, chosen)
    try:
        paths = unpacker.unpack(path, _DEEPEST)
    except GeostatError:
        raise
    except _DAMAGE as error:
        raise GeostatError(
            f"{path.name} cannot be unpacked ({error}). If it is damaged, copy or download it again."
        ) from error
    if not paths:
        raise GeostatError(f"{path.name} holds no file of data. Check it.")
    return Unpacked(paths, unpacker.is_chosen)


class _Unpacker:
    """Counts the bytes and the members of one file, and of the files packed inside it."""

    def __init__(self, source: Path, folder: Path, chosen: str | None) -> None:
        self.source = source
        self.folder = folder
        self.chosen = chosen
        self.is_chosen = False
        self.members = 0
        self.written = dict.fromkeys(range(_DEEPEST + 1), 0)

    def unpack(self, path: Path, levels_left: int) -> list[Path]:
        kind = files.kind_of(path)
        if kind is Kind.WORKBOOK:
            self._count(levels_left, _unpacked_size(path))
        if kind not in PACKED:
            return [path]
        if not levels_left:
            raise GeostatError(f"{self.source.name} is packed more than {_DEEPEST} times over. Unpack it first.")
        folders: dict[PurePosixPath, Path] = {}
        written = []
        for name, stream in self._members(path, kind):
            # Only the last part of a name is used, so that nothing is written outside the folder.
            member = PurePosixPath(name.replace("\\", "/"))
            if member.parent not in folders:
                folders[member.parent] = Path(tempfile.mkdtemp(dir=self.folder))
            target = folders[member.parent] / member.name.replace(":", "_")
            with stream, target.open("xb") as file:
                while chunk := stream.read(_CHUNK):
                    self._count(levels_left, len(chunk))
                    file.write(chunk)
            if target.suffix.lower() not in _SHAPEFILE_PARTS:
                written.append(target)
        return [inner for member in written for inner in self.unpack(member, levels_left - 1)]

    def _count(self, level: int, size: int) -> None:
        self.written[level] += size
        sizes.require_unpackable(self.written[level], self.source, is_partial=True)

    def _members(self, path: Path, kind: Kind) -> Iterator[tuple[str, IO[bytes]]]:
        if kind is Kind.ZIP:
            with zipfile.ZipFile(path) as archive:
                for name in self._wanted([entry.filename for entry in archive.infolist() if not entry.is_dir()]):
                    yield name, archive.open(name)
        elif kind is Kind.TAR:
            with tarfile.open(path, "r:") as bundle:
                entries = {entry.name: entry for entry in bundle if entry.isfile()}
                for name in self._wanted(list(entries)):
                    stream = bundle.extractfile(entries[name])
                    assert stream is not None
                    yield name, stream
        else:
            name = re.sub(r"(?i)(?<=.)\.(gz|gzip|bz2|xz)$", "", path.name)
            yield name, _decompressed(path)

    def _wanted(self, names: list[str]) -> list[str]:
        self.members += len(names)
        if self.members > _MOST_MEMBERS:
            raise GeostatError(f"{self.source.name} has over {_MOST_MEMBERS:,} members. Unpack those that you need.")
        names = sorted({name for name in names if not _NO_DATA.fullmatch(name.lower())})
        if self.chosen is None or self.is_chosen:
            return names
        matches = [name for name in names if _is_match(name, self.chosen)]
        if not matches and len(names) == 1:
            return names  # the choice may be that of a sheet in it
        if not matches:
            raise GeostatError(f"{self.source.name} has no member {self.chosen!r}. Choose from: {listing(names[:20])}.")
        self.is_chosen = True
        return matches + [name for name in names if name.lower().endswith(_SHAPEFILE_PARTS) and name not in matches]


def _is_match(name: str, chosen: str) -> bool:
    return any(form == chosen or fnmatch.fnmatchcase(form, chosen) for form in (name, PurePosixPath(name).name))


def _unpacked_size(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return sum(entry.file_size for entry in archive.infolist())


def _decompressed(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        first_byte = file.read(1)
    if first_byte == b"B":
        return bz2.BZ2File(path)
    if first_byte == b"\xfd":
        return lzma.LZMAFile(path)
    return cast(IO[bytes], gzip.GzipFile(path))
