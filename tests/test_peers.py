"""The conversions in docs/moving.md give what PyKrige and GSTools gave."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import pair
from tests.reference.make_peer_values import DATA, GRID, GSTOOLS, PYKRIGE

STORED = json.loads((Path(__file__).parent / "reference" / "peers.json").read_text())


@pytest.mark.parametrize("name", PYKRIGE | GSTOOLS)
def test_a_converted_model_kriges_alike(name):
    model = xg.Nugget(0.1) + (PYKRIGE | GSTOOLS)[name][1]
    assert_allclose(pair(DATA.geostat.krige("z", onto=GRID, model=model)), STORED[name], atol=1e-8)


@pytest.mark.parametrize("name", GSTOOLS)
def test_gstools_filters_its_nugget_but_keeps_it_in_the_variance(name):
    estimate, variance = pair(DATA.geostat.krige("z", onto=GRID, model=xg.MeasurementError(0.1) + GSTOOLS[name][1]))
    assert_allclose([estimate, variance + 0.1], STORED[f"{name} by default"], atol=1e-8)
