import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import xgeostat as xg
from tests.helpers import MODEL, mesh, pair, stations


def test_gaussian_probabilities_follow_from_estimate_and_variance(no_compute):
    data = stations(steps=2, missing=0.2)
    with no_compute():
        found = data.geostat.exceedance("z", onto=mesh(), model=MODEL, thresholds=[1, -0.5], trend=1).z_exceedance
    mean, variance = pair(data.geostat.krige("z", onto=mesh(), model=MODEL, trend=1))
    assert found.dims == ("threshold", "time", "y", "x")
    assert_allclose(found.values.reshape(2, -1), norm.sf([[1], [-0.5]], mean, variance**0.5))


@pytest.mark.parametrize("transform", ["sqrt", ("boxcox", 0.3), "normal_score"], ids=str)
def test_probabilities_through_a_transform_are_those_of_the_ensemble(transform):
    rain = np.maximum(stations(steps=2).z, 0).round(1)
    rain[1], thresholds = 0, [-1, 0, 0.3, 1.05, 99]
    options = {"onto": mesh(3, 2), "model": MODEL, "transform": transform}
    fields = rain.geostat.simulate(realizations=3000, seed=1, **options).z.compute()
    found = rain.geostat.exceedance(thresholds=thresholds, **options).z_exceedance
    assert_allclose(found, (found.threshold < fields).mean("realization"), atol=4.5 * 0.5 / 3000**0.5)
    at_data = rain.geostat.exceedance(thresholds=thresholds, **options | {"onto": rain}).z_exceedance
    assert_array_equal(at_data, at_data.threshold < rain)


def test_indicators_are_kriged_and_then_put_in_order():
    data, thresholds, model = (
        stations(steps=2, missing=0.2).z,
        [0.5, -1, 0, 0.4],
        xg.Nugget(0.01) + xg.Gaussian(0.2, 20),
    )
    found = data.geostat.exceedance(
        onto=mesh(20, 12), model=model, thresholds=thresholds, method="indicator"
    ).z_exceedance.compute()
    raw = (
        (found.threshold < data)
        .where(data.notnull())
        .rename("z")
        .geostat.krige(onto=mesh(20, 12), model=model)
        .z.sortby("threshold")
        .compute()
    )
    fine = (raw.diff("threshold") <= 0).all("threshold") & (raw >= 0).all("threshold") & (raw <= 1).all("threshold")
    assert 0 < fine.mean() < 1
    assert_allclose(found.sortby("threshold").where(fine), raw.where(fine), atol=1e-12)
    assert (found.min(), found.max(), found.sortby("threshold").diff("threshold").max()) == (0, 1, 0)


def test_an_indicator_model_is_fitted_to_the_indicators():
    found = xg.datasets.meuse().geostat.exceedance(
        "zinc", onto=xg.datasets.meuse_grid(), thresholds=[300, 500], method="indicator"
    )
    assert 0.05 < found.geostat.model.variogram(500) < 0.4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": []}, "one or more"),
        ({"thresholds": [1, np.nan]}, "finite"),
        ({"method": "disjunctive"}, "indicator"),
        ({"method": "indicator", "transform": "log"}, "cannot apply"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        stations().geostat.exceedance("z", **{"onto": mesh(), "model": MODEL, "thresholds": 1, **options})
