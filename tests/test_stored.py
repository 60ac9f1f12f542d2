"""What was stored with any release opens whole."""

import json
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.stored import MODELS, PLAIN, fitted, results
from xgeostat.cf.results import records
from xgeostat.models import storage

STORED = Path(__file__).parent / "stored"
RESULTS = results()


@pytest.fixture(params=sorted(STORED.glob("v*")), ids=lambda path: path.name)
def folder(request):
    return request.param


def test_the_present_format_is_stored():
    present = STORED / f"v{records.FORMAT_VERSION}"
    assert json.loads((present / "fitted.json").read_text())["format_version"] == storage.FORMAT_VERSION


def test_models(folder):
    assert list(map(xg.Model.from_json, (folder / "models.jsonl").read_text().splitlines())) == MODELS


def test_a_fitted_model_keeps_its_unit_and_report(folder):
    model, today = xg.Model.from_json((folder / "fitted.json").read_text()), fitted()
    assert (model.length_unit, model.report.transform, model.report.trend) == ("km", ("boxcox", 0.5), 1)
    assert_allclose([model.sill, model.report.aic], [today.sill, today.report.aic], rtol=1e-3)
    assert model.report.standard_errors.keys() == today.report.standard_errors.keys()


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_serves_as_a_new_one_does(folder, name, tmp_path):
    stored, (today, model) = xr.load_dataset(folder / f"{name}.nc", decode_coords="all"), RESULTS[name]
    for variable in stored.data_vars:
        assert_allclose(stored[variable], today[variable], rtol=1e-6)
    if model is not None:
        assert stored.geostat.model == model
    else:
        family = "metric" if name == "time_variogram" else "gaussian"
        assert_allclose(stored.geostat.fit_variogram(family).sill, today.geostat.fit_variogram(family).sill, rtol=1e-4)
    if name == "validation":
        assert_allclose(stored.geostat.scores(), today.geostat.scores())
    plt.close(stored.geostat.plot())
    stored.geostat.to_netcdf(tmp_path / "again.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "again.nc", decode_coords="all"), stored)


def test_a_zarr_store(folder, tmp_path):
    shutil.unpack_archive(folder / "map.zarr.zip", tmp_path)
    stored = xr.load_dataset(tmp_path, engine="zarr")
    assert stored.geostat.model == PLAIN
    assert_allclose(stored.rain, RESULTS["map"][0].rain)
