"""Tables for standard output, whose names come from the user's files."""

import pandas as pd

from xgeostat.text import table_cell


def as_csv(table: pd.DataFrame) -> str:
    cells = table.reset_index().map(_shown).rename(columns=_shown)
    return str(cells.to_csv(index=False, float_format="%.7g"))


def as_text(table: pd.DataFrame | pd.Series) -> str:
    return str(table.rename(index=_shown).to_string())


def _shown(cell: object) -> object:
    return table_cell(cell) if isinstance(cell, str) else cell
