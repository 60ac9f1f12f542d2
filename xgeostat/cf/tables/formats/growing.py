"""Columns that grow as a file is read piece by piece. They grow in place, so that no row is in memory twice."""

import numpy as np
import pandas as pd

from xgeostat._types import Floats
from xgeostat.cf.tables import texts
from xgeostat.cf.tables.formats import cells


class GrowingNumbers:
    def __init__(self) -> None:
        self._values = bytearray()

    def extend(self, piece: pd.Series) -> None:
        self._values += np.ascontiguousarray(piece, float).data

    def finished(self) -> Floats:
        return np.frombuffer(self._values, float)


class GrowingText:
    """Text as the different entries and a code for each row. It starts with `empty_rows` gaps."""

    def __init__(self, empty_rows: int = 0) -> None:
        self._code_of = {"": 0}
        self._codes = bytearray(np.zeros(empty_rows, np.int32).tobytes())

    def extend(self, piece: pd.Series) -> None:
        own_codes, entries = texts.codes_and_entries(piece)
        codes = [self._code_of.setdefault(str(entry), len(self._code_of)) for entry in [*entries, ""]]
        self._codes += np.array(codes, np.int32).take(own_codes).data

    def finished(self) -> pd.Categorical:
        return texts.coded(np.frombuffer(self._codes, np.int32), map(cells.tidy_entry, self._code_of))
