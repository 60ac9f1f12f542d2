"""No small or damaged input costs without bound, or ends in anything but a result or a GeostatError."""

import json
import os
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest

import xgeostat as xg
from tests.helpers import lonlat

ROOT = Path(__file__).parents[1]


@pytest.fixture
def frugal():
    """Fails a test that ever holds more than 100 MB."""
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
@pytest.mark.parametrize(
    ("kind", "count"), [("table", 120), ("archive", 40), ("frame", 40), ("workbook", 30), ("model", 1000)]
)
def test_damaged_input_gives_a_result_or_a_refusal(kind, count):
    command = [sys.executable, "-m", "tests.fuzzing", kind, "0", str(count)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, ""), done.stdout + done.stderr


def workbook(path, cells=(), edit=lambda xml: xml):
    book = openpyxl.Workbook()
    for row in ["x", "y", "v"], [0, 1, 2.5], [3, 4, 5.5]:
        book.active.append(row)
    for row, column in cells:
        book.active.cell(row, column, "note")
    book.save(path / "plain.xlsx")
    with (
        zipfile.ZipFile(path / "plain.xlsx") as source,
        zipfile.ZipFile(path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(name, edit(source.read(name)) if "sheet1" in name else source.read(name))
    return path / "book.xlsx"


def test_a_stray_cell_in_a_workbook_costs_nothing(tmp_path, frugal):
    assert xg.open_stations(workbook(tmp_path, [(100_000, 16_000)])).v.values.tolist() == [2.5, 5.5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": [(row, 16_000) for row in range(5, 400)]}, "far more cells"),
        ({"edit": lambda xml: xml.replace(b'<row r="3"', b'<row r="99999999999"')}, "1,048,576 rows"),
        ({"edit": lambda xml: xml + b" " * 21_000_000}, "unpacks to 21 MB"),
        ({"edit": lambda xml: xml[:-200]}, "damaged"),
    ],
)
def test_workbooks_that_ask_for_too_much(tmp_path, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.open_stations(workbook(tmp_path, **options))


@pytest.mark.parametrize(
    ("tail", "message"),
    [("," * 20_000, "the limit is 16,384"), ("," * 10_000 + "\n" * 10_000, "far more cells")],
    ids=["columns", "cells"],
)
def test_text_that_spans_too_much(tmp_path, frugal, tail, message):
    (tmp_path / "wide.csv").write_text("x,y,v\n1,2,3\n4,5,6" + tail)
    with pytest.raises(xg.GeostatError, match=message):
        xg.open_stations(tmp_path / "wide.csv")


def test_one_long_remark_does_not_widen_every_row(frugal):
    remarks = ["w" * 100_000] + ["fine"] * 1999
    data = xg.open_stations(
        pd.DataFrame({"x": np.arange(2000.0), "y": 0.0, "remark": remarks, "id": remarks}), time=False
    )
    assert data.remark.values.tolist() == data.station.values.tolist() == remarks


@pytest.mark.parametrize("kind", ["times", "depths", "quantities"])
def test_rows_that_would_spread_over_gaps(kind, frugal):
    count = np.arange(8000)
    table = pd.DataFrame({"x": count // 2, "y": 0.0, "time": count // 2, "value": 1.0 * count})
    table = table.assign(**{f"v{at}": 1.0 * count for at in range(20)})
    if kind == "times":
        table["time"] = (count + 1) // 2
    elif kind == "depths":
        table["depth"] = count / 7
    else:
        table = table[["x", "y", "time", "value"]].assign(parameter=[f"p{at}" for at in count], note="n" * 30 + "a")
        table["note"] += count.astype(str).astype(object)
    with pytest.raises(xg.GeostatError, match="mostly gaps"):
        xg.open_stations(table)


@pytest.mark.parametrize("labeled", [False, True])
def test_netcdf_that_declares_more_than_it_holds(tmp_path, frugal, labeled):
    with netCDF4.Dataset(tmp_path / "hollow.nc", "w") as file:
        file.createDimension("station", 10**10)
        for name in ["lon", "lat", "station" if labeled else "v"]:
            file.createVariable(name, "f4", ["station"], chunksizes=[1000])
    with pytest.raises(xg.GeostatError, match="declares 240,000 MB"):
        xg.open_stations(tmp_path / "hollow.nc")


def test_classic_netcdf_that_was_cut_short(tmp_path):
    path = tmp_path / "cut.nc"
    lonlat(*np.ones((3, 500))).to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(xg.GeostatError, match="cut short"):
        xg.open_stations(path)


def sum_of(count, psill=1):
    terms = [{"family": "exponential", "psill": psill, "scale": 1 + at} for at in range(count)]
    return json.dumps({"format_version": 1, "terms": terms})


def test_a_model_may_have_many_terms():
    assert xg.Model.from_json(sum_of(10_000)).sill == 10_000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sum_of(10_001), "the limit is 10,000"),
        (lambda: sum_of(1) + " " * 10**7, "may have 10,000,000"),
        (lambda: sum_of(1, 10**400), "401 digits"),
        (lambda: sum_of(1).replace('"psill": 1', '"psill": 1e999'), "finite"),
        (lambda: "[" * 40 + "]" * 40, "nested"),
        (lambda: "[" * 10**6, "not a model's JSON"),
    ],
)
def test_models_that_are_too_large(make, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.Model.from_json(make())


DAMAGE = """
import pathlib, sys
from xgeostat.kernels.machine.jit import kernel

def start():
    def twice(x):
        return 2 * x
    made = kernel(twice)
    assert (made(3), made(1.25)) == (6, 2.5)
    return sum(made.stats.cache_misses.values())

def flip(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]

def files(pattern):
    return sorted(pathlib.Path(sys.argv[1]).rglob(pattern))

def fresh():
    for path in files("*.nb?"):
        path.unlink()
    assert (start(), start()) == (2, 0)

for pattern in "*.nbi", "*.nbc":
    for damage in lambda old: b"", lambda old: old[: len(old) // 2], lambda old: bytes(len(old)), flip:
        fresh()
        for path in files(pattern):
            path.write_bytes(damage(path.read_bytes()))
        misses = start()
        assert misses == 2 or (damage is flip and pattern == "*.nbi"), (pattern, misses)
        assert start() == 0
fresh()
paths = files("*.nbc")
for path, content in zip(paths, [path.read_bytes() for path in paths[1:] + paths[:1]]):
    path.write_bytes(content)
assert (start(), start()) == (2, 0)
for path in files("*.nbi"):
    path.unlink()
    path.mkdir()
assert start() == 2
"""


def test_a_damaged_cache_is_compiled_again(tmp_path):
    (tmp_path / "damage.py").write_text(DAMAGE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, tmp_path / "damage.py", tmp_path / "cache"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
