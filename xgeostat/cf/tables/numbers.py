"""From columns of text to numbers, without guessing what a comma means."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from xgeostat.errors import GeostatError, warn

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "---",
    "–",
    "—",
    ".",
    "?",
}
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_PATTERNS = {
    point: rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}"
    for point, group in (".,", ",.")
}


def _tidy(column: pd.Series) -> pd.Series:
    return column.str.normalize("NFKC").str.replace("[−–]", "-", regex=True).str.replace("’", "'")


def _read(text: pd.Series, point: str) -> pd.Series:
    """NaN where the text is not a number with this decimal point."""
    plain = text.where(text.str.fullmatch(_PATTERNS[point])).str.replace(
        rf"[{'.' if point == ',' else ','} ']", "", regex=True
    )
    return plain.str.replace(",", ".").str.replace("[dD]", "e", regex=True).astype(float)


def convert(
    cells: pd.DataFrame, na_values: Iterable[object], decimal: str | None, required: Collection[Hashable]
) -> pd.DataFrame:
    """Columns of numbers become floats, and the others stay text. `required` ones must be numbers."""
    declared = [str(value).strip() for value in na_values]
    codes = _read(pd.Series(declared, dtype=str).str.replace(",", "."), ".").dropna()
    # Archives repeat few distinct values many times, within a column and across them.
    entries = {name: column.unique() for name, column in cells.items()}
    distinct = pd.Series(list({entry for found in entries.values() for entry in found.tolist()}), dtype=str)
    distinct = distinct[~distinct.str.lower().isin(MISSING) & ~distinct.isin(declared)]
    tidy = _tidy(distinct)
    known = pd.DataFrame({point: _read(tidy, point) for point in ".,"}).set_axis(distinct)
    readings = {}
    for name, found in entries.items():
        at = known.index.get_indexer(found)
        readings[name] = known.take(at[at >= 0])
    shown = {point for both in readings.values() if both.notna().any(axis=1).all() for point in _points_shown(both)}

    out = {}
    for name, both in readings.items():
        numbers = both[decimal or _decimal_point(both, shown, cells[name])]
        if (words := numbers.index[numbers.isna()]).empty:
            out[name] = cells[name].map(numbers.mask(numbers.isin(codes))).astype(float)
            continue
        line = cells.index[cells[name] == words[0]][0]
        problem = f"Column {name!r} holds {words[0]!r} on line {line}, which is not a number"
        cure = f"Correct it or, if it means missing, pass na_values={words[:3].tolist()}."
        if name in required:
            raise GeostatError(f"{problem}. {cure}")
        if 2 * cells[name].isin(numbers.dropna().index).sum() > cells[name].isin(words).sum():
            warn(f"{problem}, so the column stays text. {cure}")
        # Among words, Na is sodium.
        is_sodium = (cells[name] == "Na") & ("Na" not in declared)
        out[name] = cells[name].where(cells[name].isin(both.index) | is_sodium, "")
    return pd.DataFrame(out, cells.index)


def _points_shown(both: pd.DataFrame) -> set[str]:
    """The decimal points without which some value cannot be read."""
    fails_point, fails_comma = np.isnan(both.to_numpy(float)).T
    needed = {".": fails_comma & ~fails_point, ",": fails_point & ~fails_comma}
    return {point for point, values in needed.items() if values.any()}


def _decimal_point(both: pd.DataFrame, in_file: set[str], column: pd.Series) -> str:
    if own := _points_shown(both):
        return max(own, key=lambda point: (both[point].notna().sum(), point))
    with_point, with_comma = both.to_numpy(float).T
    twofold = both.index[~np.isnan(with_point) & (with_point != with_comma)]
    if twofold.empty:
        return "."
    marks = {mark for mark in ".," if twofold.str.contains(mark, regex=False).any()}
    if marks <= (in_file or {"."}) and len(marks) < 2:
        return next(iter(marks), ".")
    if both.isna().all(axis=1).any():  # text, so it does not matter
        return "."
    raise GeostatError(
        f"{twofold[0]!r} in column {column.name!r}, line {column.index[column == twofold[0]][0]}, may be "
        f"{both.loc[twofold[0], '.']:g} or {both.loc[twofold[0], ',']:g}. Say which is the decimal point: "
        'decimal="." or decimal=",".'
    )


def whole_where_possible(column: pd.Series) -> pd.Series:
    return column.astype(np.int64) if column.notna().all() and (column % 1 == 0).all() else column
