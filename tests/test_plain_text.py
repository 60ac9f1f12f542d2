"""Words from a file stay words: in tables, in terminals and in pictures."""

import io
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations
from xgeostat.cli import main

matplotlib.use("Agg")
PRICE = r"A$ as % of US$ \x"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(*arguments):
    # With colour, click passes escape sequences on as it does to a terminal.
    return CliRunner().invoke(main, arguments, catch_exceptions=False, color=True)


def write_table(name):
    data = stations(60)
    data.assign(height=data.z * -2 + data.height / 500).rename(z=name).to_dataframe().to_csv("in.csv", index=False)


@pytest.mark.parametrize("name", ["=2*3", "+2", "-A1", "@SUM(A1)"])
def test_names_are_no_formulas_and_numbers_keep_their_sign(name):
    write_table(name)
    table = pd.read_csv(io.StringIO(run("variogram", "in.csv", f"--var={name},height").stdout))
    assert set(table.variable) == set(table.other) == {f"'{name}", "height"}
    assert table.gamma.dtype == float
    assert table.gamma.min() < 0


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize(
    "line",
    [
        ["variogram", "in.csv"],
        ["variogram", "in.csv", "{},height"],
        ["fit", "in.csv", "{},height", "--model", "gaussian"],
        ["validate", "in.csv", "{},height", "--model", "gaussian"],
        ["krige", "in.csv", "{}", "--model", "gaussian", "--resolution", "20", "-o", "\x1b[2J.nc"],
    ],
)
def test_control_characters_do_not_reach_the_terminal(line):
    name = "z\x1b[2J\x07\x9b\u202ez"
    write_table(name)
    output = run(*(word.format(name) for word in line)).output
    assert not set(output) & set("\x1b\x07\x9b\u202e")
    assert r"[2J" in output


def drawn_words(figure):
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return [element.text for element in ElementTree.fromstring(file.getvalue()).findall(".//{*}text") if element.text]


def priced(steps=None):
    data = stations(60, steps)
    data.z.attrs = {"long_name": PRICE, "units": "$/$\x1b"}
    data.x.attrs["long_name"] = "$x_$"
    return data


PICTURES = {
    "map": (lambda: priced().geostat.krige("z", onto=mesh(), model=MODEL).geostat.plot(), PRICE),
    "colour bar": (lambda: priced().z.geostat.plot(), r"$/$\x1b"),
    "axis": (lambda: priced().z.geostat.plot(), "$x_$"),
    "step": (lambda: priced().z.expand_dims(case=[PRICE]).geostat.plot(), PRICE),
    "transect": (lambda: priced().z.drop_vars("y").geostat.plot(), PRICE),
    "classes": (
        lambda: priced().assign(kind=("site", np.tile([PRICE, "b\x07"], 30))).geostat.plot(var="z", covariates="kind"),
        PRICE,
    ),
    "validation": (lambda: priced().geostat.cross_validate("z", model=MODEL).geostat.plot(), "$/$"),
    "variogram": (lambda: priced().geostat.variogram("z").geostat.plot(), "$/$"),
    "variogram map": (lambda: priced().geostat.variogram_map("z").geostat.plot(), "$/$"),
    "in time": (lambda: priced(4).geostat.variogram("z", time_lags=2).geostat.plot(), "$/$"),
    "cross": (lambda: priced().rename(z=PRICE).geostat.variogram([PRICE, "height"]).geostat.plot(), PRICE),
}


@pytest.mark.parametrize("picture", PICTURES)
def test_pictures_show_words_as_they_are(picture):
    draw, words = PICTURES[picture]
    assert any(words in drawn for drawn in drawn_words(draw()))


def test_the_user_may_still_add_a_formula():
    figure = stations().geostat.variogram("z").geostat.plot(xg.Nugget(1))
    figure.axes[0].set_ylabel(r"$\gamma$")
    assert r"$\gamma$" not in drawn_words(figure)
