"""What a table's header and its row of units say about the columns."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.reading.hints import Hints, placed
from xgeostat.cf.tables import angles, columns, hemispheres, texts
from xgeostat.cf.tables.formats.cells import only_rows
from xgeostat.cf.tables.table import Attributes, Table, end_to_end
from xgeostat.cf.variables import as_dataset, plain_dataset
from xgeostat.errors import GeostatError, listing


@dataclass(frozen=True, eq=False)
class Described:
    """A table that has only rows of data, and what is known of its columns."""

    table: Table
    attrs: Attributes
    #: The coordinates, of which there are none if the positions stand elsewhere.
    names: tuple[Hashable, ...]
    #: The columns whose degrees count south or west.
    backward: frozenset[Hashable]


def describe(table: Table, hints: Hints, has_positions: bool = True) -> Described:
    cells = table.cells
    for option, name in ("x", hints.x), ("y", hints.y):
        if name is not None:
            columns.require_column(option, name, cells.columns)
    taken = [name for name in columns.INTERNAL_NAMES if name in cells]
    if taken:
        raise GeostatError(f"The name {taken[0]!r} is kept for the reader's own use. Rename that column.")
    if hints.x is None:
        cells = angles.with_parts_joined(cells)
    attrs = columns.attributes(list(cells))
    backward = hemispheres.take_from_headers(attrs, hints)
    names: tuple[Hashable, ...] = ()
    if has_positions:
        names = _coordinate_names(cells, attrs, hints, table.is_text)
    if table.is_text and len(cells):
        if _starts_with_units(cells, names):
            _take_units(cells.iloc[0], attrs)
            cells = cells.iloc[1:]
            backward |= hemispheres.take_from_headers({name: attrs[name] for name in attrs.keys() - backward}, hints)
        cells = _without_remarks(cells, names)
    return Described(replace(table, cells=cells), attrs, names, frozenset(backward))


def alike_joined(parts: Sequence[Described]) -> list[Described]:
    """The parts, with those that are written alike made into one, so that what one shows of dates holds for all."""
    alike: dict[object, list[Described]] = {}
    for at, part in enumerate(parts):
        kinds = tuple(dtype.kind for dtype in part.table.cells.dtypes)
        style = (repr(part.attrs), kinds, part.backward, part.table.separator) if part.table.is_text else at
        alike.setdefault(style, []).append(part)
    return [replace(same[0], table=end_to_end([part.table for part in same])) for same in alike.values()]


def _coordinate_names(cells: pd.DataFrame, attrs: Attributes, hints: Hints, is_text: bool) -> tuple[Hashable, ...]:
    is_named = columns.names_coordinates(list(cells), hints.x, hints.y)
    if not is_text and not _needs_reading(cells, attrs, hints):
        first_rows = plain_dataset(cells.iloc[:20])
        has_axis = any(
            rules.strength(role, name, {}) is not None for name in first_rows.variables for role in rules.RULES
        )
        if not has_axis and not is_named:
            raise _no_coordinates(cells)
        return find_axes(placed(first_rows, hints)).names
    if not is_named:
        raise _no_coordinates(cells)
    # These may be named like the coordinates that they go with. The first row may hold units.
    letters = {found.column for found in hemispheres.find_columns(cells.iloc[1:], attrs, hints, quiet=True).values()}
    outline = xr.Dataset({name: ("row", np.zeros(0), attrs[name]) for name in cells if name not in letters})
    return find_axes(placed(as_dataset(outline), hints)).names


def _needs_reading(cells: pd.DataFrame, attrs: Attributes, hints: Hints) -> bool:
    """Whether the coordinates of a table with types have foreign names, or are angles written as text."""
    if hasattr(cells, "crs"):
        return False
    if any("standard_name" in own for own in attrs.values()):
        return True
    candidates = [name for name in (*hemispheres.angles(attrs, hints), hints.x, hints.y) if name in cells]
    return any(any(map(angles.is_angle, texts.sample(cells[name]))) for name in candidates)


def _no_coordinates(cells: pd.DataFrame) -> GeostatError:
    return GeostatError(
        f'No coordinates were found among the columns {listing(cells)}. Name them: x="...", y="...". If the positions '
        "are in another file, pass that as stations=."
    )


def _starts_with_units(cells: pd.DataFrame, names: tuple[Hashable, ...]) -> bool:
    first = {name: "" if pd.isna(cell) else str(cell) for name, cell in cells.iloc[0].items()}
    if names:
        is_located = any(re.search(r"\d", first[name]) for name in names)
        return not is_located and not any(re.fullmatch(r"[-+\d.,/: ]*\d", cell) for cell in first.values())
    # Without positions or times, a row whose only value is missing has no digits either.
    has_numbers = any(re.search(r"^[-+−.]?\d|\d{4}", cell) for cell in first.values())
    return not has_numbers and columns.names_time(cells)


def _take_units(row: pd.Series, attrs: Attributes) -> None:
    for name, unit in row.items():
        if isinstance(unit, str) and unit.strip("-"):
            attrs[name]["units"] = unit.strip("()[]")


def _without_remarks(cells: pd.DataFrame, names: tuple[Hashable, ...]) -> pd.DataFrame:
    """The table without rows of a single cell, unless that is a coordinate or, where there are none, a date."""
    filled = np.zeros(len(cells), np.int16)
    for _, column in cells.items():
        filled += texts.is_filled(column)
    is_remark = filled <= 1
    lone = cells[is_remark]
    pattern = r".*\d.*" if names else r"\d[-\d/.:T ]*"
    is_data = np.any([_matches(lone[name], pattern) for name in names or lone.columns[:1]], axis=0)
    is_remark[is_remark] = ~is_data
    return only_rows(cells, ~is_remark)


def _matches(column: pd.Series, pattern: str) -> np.ndarray:
    return np.array([bool(re.fullmatch(pattern, str(cell), re.DOTALL)) for cell in column], bool)
