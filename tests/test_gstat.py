"""Agreement with R's gstat, from the values that tests/reference/make_gstat_values.py stored."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import pair
from tests.reference import cases

VALUES = json.loads((Path(__file__).parent / "reference" / "gstat.json").read_text())


@functools.cache
def data(name):
    return cases.DATA[name]()


def stored(group, name):
    return {key: np.array(value, float) for key, value in VALUES[f"{group}: {name}"].items()}


@pytest.mark.parametrize("name", cases.KRIGING)
def test_kriging(name):
    source, options, _ = cases.KRIGING[name]
    (observations, targets), expected = data(source), stored("KRIGING", name)
    result = observations.geostat.krige("v", onto=targets, **options)
    assert_allclose(pair(result, "v"), [expected["estimate"], expected["variance"]], rtol=1e-6)


@pytest.mark.parametrize("name", cases.VARIOGRAMS)
def test_variogram(name):
    source, options, _ = cases.VARIOGRAMS[name]
    result, expected = data(source)[0].geostat.variogram("v", **options), stored("VARIOGRAMS", name)
    filled = result["count"].values > 0
    assert_array_equal(result["count"].values[filled], expected["count"])
    assert_allclose(
        [result.gamma.values[filled], result.distance.values[filled]],
        [expected["gamma"], expected["distance"]],
        rtol=1e-6,
    )


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize("name", cases.FITS)
def test_fit_is_at_least_as_good(name):
    source, options, _ = cases.FITS[name]
    bins = data(source)[0].geostat.variogram("v")
    model = bins.geostat.fit_variogram(**options)

    def objective(curve):
        count = bins["count"]
        weights = {"count/distance2": count / bins.distance**2, "count": count, "cressie": count / curve**2, "none": 1}
        return float((weights[options["weights"]] * (bins.gamma - curve) ** 2).sum())

    assert model.report.converged
    assert model.report.objective == pytest.approx(objective(model.variogram(bins.distance)), rel=1e-9)
    assert model.report.objective <= objective(stored("FITS", name)["curve"]) * (1 + 1e-9)


@pytest.mark.parametrize("name", cases.BLOCKS)
def test_block_kriging(name):
    source, options, _ = cases.BLOCKS[name]
    (observations, targets), expected = data(source), stored("BLOCKS", name)
    result = observations.geostat.block_krige("v", onto=targets, discretization=4, **options)
    assert_allclose(pair(result, "v"), [expected["estimate"], expected["variance"]], rtol=1e-5)


@pytest.mark.parametrize("name", cases.POLYGONS)
def test_polygon_kriging_given_dense_nodes(name):
    source, options, _ = cases.POLYGONS[name]
    estimate, variance = pair(data(source)[0].geostat.block_krige("v", onto=cases.TRIANGLE, **options), "v")
    assert estimate == pytest.approx(stored("POLYGONS", name)["estimate"], rel=1e-4)
    assert variance == pytest.approx(stored("POLYGONS", name)["variance"], rel=5e-3)


@pytest.mark.parametrize("name", cases.VALIDATIONS)
def test_leave_one_out(name):
    source, options, _ = cases.VALIDATIONS[name]
    result, expected = (
        data(source)[0].geostat.cross_validate("v", **options).isel(sample=slice(None, None, 10)),
        stored("VALIDATIONS", name),
    )
    assert_allclose([*pair(result, "v"), result.v_zscore], list(expected.values()), rtol=1e-6)
