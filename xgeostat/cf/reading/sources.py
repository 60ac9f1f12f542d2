"""The tables in a DataFrame, in files, or in the members of archives."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from xgeostat.cf.reading import archives, files
from xgeostat.cf.reading.files import Kind
from xgeostat.cf.tables import columns
from xgeostat.cf.tables.formats import headerless, text, typed, workbooks
from xgeostat.cf.tables.formats.headers import Expected
from xgeostat.cf.tables.table import Table, naming_file
from xgeostat.errors import GeostatError, listing

_SHOWN = 20


class Source(NamedTuple):
    """A file that the user named, and the files that it stands for: itself, or its unpacked members."""

    path: Path
    members: list[Path]
    #: Whether `sheet` chose these members, and so is spent.
    is_chosen: bool = False


def unpacked(paths: Sequence[Path], folder: Path, chosen: str | None) -> list[Source]:
    """The sources of these paths. Archives are unpacked into the folder."""
    return [
        Source(path, *archives.unpack(path, folder, chosen))
        if files.kind_of(path) in archives.PACKED
        else Source(path, [path])
        for path in paths
    ]


def are_netcdf(sources: Sequence[Source]) -> bool:
    """Whether all files are NetCDF. They cannot be mixed with tables."""
    by_kind = {files.is_netcdf(member): member.name for source in sources for member in source.members}
    if len(by_kind) > 1:
        raise GeostatError(f"{by_kind[True]} is NetCDF, but {by_kind[False]} is not. Open each kind by itself.")
    return True in by_kind


def read_tables(sources: Sequence[Source], expected: Expected, option: str | None = "sheet") -> list[Table]:
    """The tables of all sources. `option` is the one that chooses among an archive's members, if there is one."""
    is_one_of_many = sum(len(source.members) for source in sources) > 1
    tables = []
    for source in sources:
        own = expected
        if source.is_chosen:
            own = replace(expected, hints=replace(expected.hints, sheet=None))
        if len(source.members) == 1 or source.is_chosen:
            for member in source.members:
                with naming_file(member.name, is_one_of_many):
                    tables.append(_read(member, own))
        else:
            tables.extend(_tables_of_archive(source, own, option))
    return tables


def _tables_of_archive(source: Source, expected: Expected, option: str | None) -> list[Table]:
    """The tables of an archive's members, if all have the same columns. Of a list, only those with positions count."""
    tables = []
    problems = []
    for member in source.members:
        try:
            tables.append(_read(member, expected))
        except GeostatError as error:
            problems.append(f" In {member.name}: {error}")
    if option is None:
        hints = expected.hints
        tables = [table for table in tables if columns.has_positions(table.cells, hints.x, hints.y)]
    is_complete = option is None or not problems
    if is_complete and len({frozenset(table.cells) for table in tables}) == 1:
        return tables
    names = [member.name for member in source.members]
    cure = "Unpack it, and pass the list itself."
    if option is not None:
        largest = max(source.members, key=lambda member: member.stat().st_size).name
        example = re.sub(r"\d[\d_-]*", "*", largest)
        cure = f"Choose by a name or a pattern, as in {option}={example!r}."
    raise GeostatError(
        f"{source.path.name} holds {len(names)} files that are not tables with the same columns: "
        f"{listing(names[:_SHOWN])}. {cure}{''.join(problems[:1])}"
    )


def _read(path: Path, expected: Expected) -> Table:
    kind = files.kind_of(path)
    sheet = expected.hints.sheet
    if kind is Kind.WORKBOOK:
        return workbooks.read(path, expected)
    if kind is Kind.VECTOR:
        return typed.read_vector(path, sheet)
    if sheet is not None:
        raise GeostatError(f"sheet={sheet!r} is given, but {path.name} is not an xlsx workbook. Leave it out.")
    if kind is Kind.PARQUET:
        return typed.read_parquet(path)
    table = text.read(path, expected)
    return table if table.has_header else headerless.with_names(table, expected)
