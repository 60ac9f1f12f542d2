"""A large table is read by a sample and in pieces, and must give what a small one does: values, warnings and errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgeostat as xg
from xgeostat.cf.tables.formats import blocks, delimited

RNG = np.random.default_rng(0)
LINES = ["id,name,date,lon,lat,t,count"] + [
    f"00{at % 3},N {at % 3},2020-{at // 60 + 1:02}-{at // 3 % 20 + 1:02},{at % 3}.25,5{at % 3}.5,{RNG.normal()!r},{at}"
    for at in range(240)
]
LATE = 200


def with_cell(column, entry):
    cells = LINES[LATE].split(",")
    cells[column] = entry
    return ",".join(cells)


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = xg.open_stations(path, **options)
        except xg.GeostatError as error:
            result = str(error)
    return result, [str(warning.message) for warning in caught]


LATE_LINES = {
    "plain": LINES[LATE],
    **{f"t is {entry}": with_cell(5, entry) for entry in ["T", " NA", "-999", "inf", "True", "1d2", "−1", '"1,5"', ""]},
    **{f"count is {entry}": with_cell(6, entry) for entry in ["1.234", "1e3", "007", "9" * 25]},
    "an angle": with_cell(4, "51°30'N"),
    "a word as position": with_cell(4, "north"),
    "no date": with_cell(2, "2020-02-30"),
    "padded quotes": with_cell(1, ' "N, 1"'),
    "two lines in a cell": with_cell(1, '"N\n1"'),
    "another encoding": with_cell(1, "Köln"),
    "short": LINES[LATE].rpartition(",")[0],
    "long": LINES[LATE] + ",1",
    "empty cells beyond": LINES[LATE] + ",,",
    "comment": "# a remark, really",
    "remark": "End of the first part",
    "header": LINES[0],
    "blank": "",
}
FORMS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces": lambda text: text.replace("N ", "N").replace(",", "  "),
    "padded": lambda text: text.replace(",", " , "),
    "Windows": lambda text: text.replace("\n", "\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "units": lambda text: text.replace("\n", "\n,,,deg,deg,K,-\n", 1),
}


def test_a_wide_table_with_late_gaps(tmp_path, monkeypatch):
    values = RNG.normal(size=(60, 70)).round(2)
    cells = values.astype(object)
    for at, word in enumerate(["", "NA", "null", "--"]):
        cells[50, at] = word
        values[50, at] = np.nan
    pd.DataFrame(cells, pd.date_range("2020", periods=60)).to_csv(tmp_path / "wide.csv", index_label="date")
    places = pd.DataFrame({"id": range(70), "x": np.arange(70.0), "y": 0.0})
    monkeypatch.setattr(blocks, "_FIRST_BLOCK", 4_000)
    np.testing.assert_array_equal(xg.open_stations(tmp_path / "wide.csv", stations=places)["value"], values)


@pytest.mark.parametrize("case", [*LATE_LINES, *FORMS])
def test_the_size_of_a_file_changes_nothing(case, tmp_path, monkeypatch):
    text = "\n".join([*LINES[:LATE], LATE_LINES.get(case, LINES[LATE]), *LINES[LATE + 1 :]]) + "\n"
    path = tmp_path / "table.csv"
    path.write_bytes(FORMS.get(case, str)(text).encode("utf-8" if "−" in text else "cp1252"))
    small, small_warnings = outcome(path)
    monkeypatch.setattr(blocks, "_FIRST_BLOCK", 2_000)
    monkeypatch.setattr(blocks, "_BLOCK", 1_000)
    monkeypatch.setattr(delimited, "_BLOCKS_IN_PIECE", 3)
    large, large_warnings = outcome(path)
    assert large_warnings == small_warnings
    if isinstance(small, str):
        assert case not in FORMS
        assert large == small
    else:
        xr.testing.assert_identical(large, small)
        assert large.station.values[:3].tolist() == ["000", "001", "002"]
