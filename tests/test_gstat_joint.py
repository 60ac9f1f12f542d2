"""Agreement with R's gstat in cokriging and in space and time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import pair
from tests.reference import joint_cases as cases
from tests.test_gstat import stored

UPPER = np.triu_indices(3)


@pytest.mark.parametrize("name", cases.COKRIGING)
def test_cokriging(name):
    source, options, _ = cases.COKRIGING[name]
    observations, targets = cases.DATA[source]()
    method = observations.geostat.block_krige if "size" in options else observations.geostat.krige
    result, expected = (
        method(cases.NAMES, onto=targets, model=cases.METALS, **options).compute(),
        stored("COKRIGING", name),
    )
    assert len(expected) == 9
    for key, values in expected.items():
        words = key.split(".")
        ours = (
            f"{words[1]}_{words[2]}_covariance" if words[0] == "cov" else words[0] + "_variance" * (words[1] == "var")
        )
        assert_allclose(result[ours], values, rtol=1e-5 if "size" in options else 1e-6, err_msg=key)


@pytest.mark.parametrize("name", cases.CROSS_VARIOGRAMS)
def test_cross_variogram(name):
    source, options, _ = cases.CROSS_VARIOGRAMS[name]
    result, expected = (
        cases.DATA[source]()[0].geostat.variogram(cases.NAMES, **options),
        stored("CROSS_VARIOGRAMS", name),
    )
    twice = np.where(np.eye(3), 1, 2)[..., None]  # as gstat counts the pairs between two variables
    assert_array_equal((result["count"].values * twice)[UPPER].ravel(), expected["count"])
    for key in "gamma", "distance":
        assert_allclose(result[key].values[UPPER].ravel(), expected[key], rtol=1e-6)


@pytest.mark.parametrize("name", cases.CROSS_FITS)
def test_coregionalization_fits_at_least_as_well(name):
    source, options, _ = cases.CROSS_FITS[name]
    bins = cases.DATA[source]()[0].geostat.variogram(cases.NAMES)
    model, (gamma, count, distance) = (
        bins.geostat.fit_variogram(**options),
        (bins[key].values for key in ("gamma", "count", "distance")),
    )
    levels = np.diag(np.average(gamma, 2, count))
    weights = (count / distance**2 * np.where(np.eye(3), 1, 2)[..., None])[UPPER]

    def objective(curve, units=1.0):
        return np.sum(weights * (gamma[UPPER] - curve.reshape(6, -1)) ** 2 / units)

    ours, theirs = np.moveaxis(model.variogram(distance[0, 0]), 0, -1)[UPPER], stored("CROSS_FITS", name)["curve"]
    units = np.outer(levels, levels)[UPPER][:, None]
    assert model.report.converged
    assert model.report.objective == pytest.approx(objective(ours, units), rel=1e-9)
    assert model.report.objective <= objective(theirs, units)
    # gstat keeps the scale and weighs in the variables' own units. Given that scale, its own objective is met too.
    held = bins.geostat.fit_variogram(fixed={"scale": cases.CROSS_SCALES[name]}, **options)
    assert objective(np.moveaxis(held.variogram(distance[0, 0]), 0, -1)[UPPER]) <= objective(theirs) * (1 + 1e-9)


@pytest.mark.parametrize("name", cases.TIME_KRIGING)
def test_space_time_kriging(name):
    source, options, _ = cases.TIME_KRIGING[name]
    (observations, targets), expected = cases.DATA[source](), stored("TIME_KRIGING", name)
    result = observations.geostat.krige("v", onto=targets, **options)
    assert_allclose(pair(result, "v"), [expected["estimate"], expected["variance"]], rtol=1e-6)


def test_space_time_variogram():
    result, expected = (
        cases.DATA["days"]()[0].geostat.variogram("v", **cases.TIME_BINS),
        stored("TIME_VARIOGRAMS", "plain"),
    )
    assert_array_equal(result["count"].values.ravel(), expected["count"])
    for key in "gamma", "distance":
        assert_allclose(result[key].values.ravel(), expected[key], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*at a bound")
@pytest.mark.parametrize("name", cases.TIME_FITS)
def test_space_time_model_fits_at_least_as_well(name):
    bins = cases.DATA["days"]()[0].geostat.variogram("v", **cases.TIME_BINS)
    model, filled = bins.geostat.fit_variogram(**cases.TIME_FITS[name][1], weights="count"), bins["count"].values > 0

    def objective(curve):
        return np.sum(bins["count"].values[filled] * (bins.gamma.values[filled] - curve) ** 2)

    ours = model.variogram(bins.distance.values, bins.time_lag.values[:, None])[filled]
    assert model.report.converged
    assert model.report.objective == pytest.approx(objective(ours), rel=1e-9)
    assert model.report.objective <= objective(stored("TIME_FITS", name)["curve"]) * (1 + 1e-9)
