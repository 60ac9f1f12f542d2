"""Damaged tables, workbooks and models, which must give a result or a GeostatError.

`python -m tests.fuzzing KIND SEED COUNT` runs them under a cap on memory and time, and prints those that fail.
"""

import contextlib
import io
import json
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import pandas as pd

import xgeostat as xg
from xgeostat.models.nonstationary.surfaces import Ellipses, Flow, Knots, Slope, Surface

MEMORY = 4 * 2**30
SECONDS = 20

TABLES = [
    "id,name,date,lon,lat,v\n07,Föhr,2020-01-13,8.5,54.7,1.5\n07,Föhr,2020-01-14,8.5,54.7,2\n12,Ulm,2020-01-13,10,48,4\n",
    "x;y;YR;MO;DA;HR;MI;v\n1,5;2;2020;1;2;3;4;5\n1,5;2;2020;1;2;24;0;6\n7;3;2020;1;2;3;4;7\n",
    "site\tdate\ttime\tlat\tNS\tlon (°W)\tv\na\t13/01/2020\t7:00\t3\tS\t4\t1\na\t13/01/2020\t8:00\t3\tS\t4\t2\n",
    "time,lat,lon,depth,t\nUTC,°S,deg,m,K\n2020-01-01T00Z,1,2,0,9\n2020-01-01T00Z,1,2,50,8\n2020-01-02T00Z,1,2,0,7\n",
    "x,y,when,parameter,value,unit\n1,2,20200101,a,1,m\n1,2,20200101,b,2,s\n1,2,20200102,a,3,m\n3,4,20200102,b,4,s\n",
    "x y year doy hour v\n1 2 2020 60 1 5\n1 2 2020 61 2 6\n3 4 2020 60 1 7\n",
    "Title\n3\nx\ny\nv\n1 2 3\n4 5 6\n",
    "time,x,y,v\n1,0,0,1\n2,1,0,2\n3,2,1,3\n4,3,3,4\n",
]
LISTS = [
    "id,name,lon,lat\n07,Föhr,8.5,54.7\n12,Ulm,10,48\n",
    "id;lat;lon\n07;+54:42:00;8°30'E\n12;48N;10 W\n",
    "id  lon   lat   name     h\n07  8.50  54.70 Bad Ems  4\n12  10.00 48.00 Ulm\n",
    "07  54.70  108.50 Bad Ems\n12  48.00  110.00 Ulm\n",
]
WITHOUT_PLACES = [
    "id,date,v\n7,20200113,1.5\n7,20200114,2\n12,20200113,4\n",
    "date,07,12\n2020-01-13,1,2\n2020-01-14,3,\n",
    "date,07_a,07_b,12_a\n2020-01-13,1,2,3\n2020-01-14,3,4,5\n",
    "07,20200113,A,1,\n07,20200113,B,2,x\n12,20200114,A,3,\n",
    "id,v\n07,1\n12,2\n",
    "07202001TMAX" + "   12 X " * 31 + "\n12202002PRCP" + "-9999   " * 31 + "\n",
    "date,v\n2020-01-13,1\n2020-01-14,2\n",
    "station,a,b\nlon,5,6\nlat,50,51\n2020-01-13,1,2\n2020-01-14,3,4\n",
]
WORDS = [
    *[
        '"',
        "'",
        "#",
        ",",
        ";",
        "\t",
        " ",
        "\n",
        "\r",
        "\0",
        "\ufeff",
        "",
        "-",
        ".",
        "(",
        "[",
        "\\",
        "%",
        "²",
        "٣",
        "\x85",
    ],
    *[
        "0",
        "-1",
        "24",
        "99",
        "366",
        "1e999",
        "1e308",
        "1e-999",
        "9" * 30,
        "9" * 5000,
        "nan",
        "inf",
        "NA",
        "1,234",
        "-999",
    ],
    *["24:00", "25:61", "0000-00-00", "9999-12-31", "9999-12-31 24:00", "0001-01-01", "1/2/03", "20200230", "Jan 2020"],
    *["2020-01-01T00:00+99:99", "2020-01-01 00:00:00.123456789", "1500-01-01", "12:00 PM", "S", "W", "x" * 3000],
    *[
        "time",
        "date",
        "station",
        "x",
        "y",
        "lon",
        "lat",
        "depth",
        "value",
        "unit",
        "year",
        "month",
        "day",
        "hour",
        "id",
    ],
    *["crs", "geometry", "_row", "_report", "row", "point", "parameter", "level", "z", "x (km)", "lat (rad)", "bounds"],
]
OPTIONS = [
    *[{"time": False}, {"time": "date"}, {"time": "time"}, {"time": "x"}, {"station": "x"}, {"station": "v"}],
    *[{"x": "x"}, {"x": "v", "y": "y"}, {"crs": 4326}, {"crs": 32632}, {"decimal": ","}, {"na_values": [1, "a"]}],
    *[{"parameter": name} for name in ("v", "unit", "name", "depth", "time", "parameter")],
    *[{"time_format": form} for form in ("%d/%m/%Y", "%y", "%Q", "%Y%Y", "%H")],
]
VALUES = [None, True, 0, -1, 1e308, 1e-320, 10**300, 10**400, "inf", "nan", "", "km", "product", [], {}, [[]], [1, "a"]]


def damaged_text(text, rng, words=WORDS, pattern=r"([,;\t \n])"):
    pieces = re.split(pattern, text)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at = rng.randrange(len(pieces))
        old = pieces[at]
        new = rng.choice([rng.choice(words), rng.choice(words), rng.choice(pieces), old + rng.choice(words), old * 2])
        if rng.random() < 0.2:
            pieces = [new if piece == old else piece for piece in pieces]
        pieces[at] = new
    return "".join(pieces)


def damaged_bytes(content, rng):
    at = rng.randrange(len(content) + 1)
    return rng.choice([content[:at], content[:at] + rng.randbytes(2) + content[at + 2 :]])


def table(rng, path):
    content = damaged_text(rng.choice(TABLES), rng).encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), "replace")
    if rng.random() < 0.1:
        content = damaged_bytes(content, rng)
    path.write_bytes(content)
    options = rng.choice(OPTIONS) if rng.random() < 0.25 else {}
    return (content, options), lambda: xg.open_stations(path, **options)


def archive(rng, path):
    listed = rng.choice(LISTS)
    texts = [listed, *[rng.choice(WITHOUT_PLACES)] * 2]
    at = rng.randrange(len(texts))
    texts[at] = damaged_text(texts[at], rng)
    names = rng.choice([("a_07.csv", "a_12.csv"), ("2020-01-01.csv", "2020-01-02.csv"), ("low.csv", "high.csv")])
    paths = [path.with_name(name) for name in ("list.txt", *names)]
    for own, text in zip(paths, texts, strict=True):
        own.write_text(text, encoding="utf-8")
    options = rng.choice(OPTIONS) if rng.random() < 0.25 else {}
    stations = paths[0] if rng.random() < 0.85 else None
    return (texts, names, stations, options), lambda: xg.open_stations(paths[1:], stations=stations, **options)


def frame(rng, _):
    text = damaged_text(rng.choice([text for text in TABLES if text.count(",") > 9]), rng, WORDS[21:], r"([,\n])")
    rows = pd.Series(text.splitlines()).str.split(",", expand=True)
    rows = rows[1:].set_axis(rows.iloc[0], axis=1).iloc[int("UTC" in text) :]
    for at in range(rows.shape[1]):
        with contextlib.suppress(ValueError, TypeError):
            rows.isetitem(at, rows.iloc[:, at].astype(float))
    options = rng.choice(OPTIONS) if rng.random() < 0.25 else {}
    return (text, options), lambda: xg.open_stations(rows, **options)


def workbook(rng, path):
    import openpyxl

    book = openpyxl.Workbook()
    for line in rng.choice([text for text in TABLES if text.count(",") > 9]).splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    saved = io.BytesIO()
    book.save(saved)
    words = [
        *WORDS[:4],
        "XFD1048576",
        "A99999999999",
        "99999999999",
        "A1:XFD1048576",
        "1e999",
        "-1",
        "b",
        "d",
        "e",
        "s",
    ]
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        chosen = rng.choice(["xl/worksheets/sheet1.xml"] * 20 + source.namelist())
        damaged = damaged_text(source.read(chosen).decode(), rng, words, r'((?<==")[^"]*|(?<=>)[^<]+)')
        for name in source.namelist():
            target.writestr(name, damaged if name == chosen else source.read(name))
    if rng.random() < 0.1:
        path.write_bytes(damaged_bytes(path.read_bytes(), rng))
    return damaged, lambda: xg.open_stations(path)


def model(rng, _):
    part = xg.Exponential(1, 2, anisotropy=xg.Anisotropy(30, 0.5))
    models = [
        xg.Nugget(1) + xg.Matern(1, 2, smoothness=1.5) + xg.Power(1, exponent=1.5) + xg.MeasurementError(1),
        part * xg.Gaussian(1, 3),
        xg.Coregionalization(["a", "b"], [(part, [[2, 1], [1, 2]])]),
        xg.Metric(xg.Spherical(1, 2), speed=3),
        xg.Separable(part, xg.Exponential(1, 2)),
        *_nonstationary_models(part),
    ]
    document = json.loads(rng.choice(models).to_json())
    document["report"] = {"method": "ml", "objective": 1.0, "converged": True, "candidates": {"a": 1}, "notes": ["b"]}
    for _ in range(rng.choice([1, 1, 2, 3])):
        slots = list(_slots(document))
        holder, key = rng.choice(slots)
        other, other_key = rng.choice(slots)
        holder[key] = json.loads(json.dumps(rng.choice([rng.choice(VALUES), other[other_key]])))
        if rng.random() < 0.1:
            del holder[key]
    text = json.dumps(document)
    if rng.random() < 0.15:
        text = rng.choice([damaged_text(text, rng), damaged_bytes(text.encode(), rng)])

    def read():
        found = xg.Model.from_json(text)
        return repr(found), repr(found.report), hash(found), found.to_json()

    return text, read


def _nonstationary_models(part):
    knots = Knots(((0.0, 0.0, 0.0), (5.0, 5.0, 0.0)), 3.0, False, "EPSG:32632")
    surface = Surface((Slope("h", "m", 0.1, 1.0, 0.0, 2.0),), knots, (0.1, -0.1), 0.0, -1.0, 1.0)
    return [
        xg.Nugget(1) + xg.Varying(part, sd="s", scale=2, azimuth="a", ratio=0.5),
        xg.Varying(xg.Deformed(part, coordinates=["u", "v"], axes={"h": 0.1}), sd=2),
        xg.Varying(xg.Nugget(1) + part, sd=surface, nugget=surface, azimuth=Ellipses(surface, surface)),
        xg.Deformed(part, coordinates=Flow(knots, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)))),
    ]


def _slots(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _slots(holder[key])


class TooSlow(BaseException):
    pass


def _give_up(*_):
    raise TooSlow


def failures(kind, seed, count):
    """The inputs that end otherwise than in a result or a GeostatError, or warn in another way than ours."""
    make = {"table": table, "archive": archive, "frame": frame, "workbook": workbook, "model": model}[kind]
    signal.signal(signal.SIGPROF, _give_up)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", xg.GeostatWarning)
        warnings.filterwarnings("ignore", module="openpyxl")
        for case in range(count):
            shown, read = make(random.Random(f"{seed} {case}"), Path(folder) / "input")
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                read()
            except xg.GeostatError:
                pass
            except (Exception, TooSlow):
                yield f"case {case}: {shown!r:.700}\n{traceback.format_exc()}"
            signal.setitimer(signal.ITIMER_PROF, 0)


def cap_memory():
    # The data segment, since address space also counts what threads merely reserve.
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))


if __name__ == "__main__":
    cap_memory()
    for failure in failures(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])):
        print(failure, flush=True)
