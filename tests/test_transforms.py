import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import xgeostat as xg
from tests.helpers import MODEL, gaussian_field, mesh, pair, points, rows, stations
from xgeostat.methods.transforms import Transform
from xgeostat.methods.warps import make_warp

U = np.linspace(-12, 14, 400_001)


def test_the_lognormal_has_its_mean_median_and_variance():
    result = points([0], z=[3]).geostat.krige(
        onto=points([99]), model=xg.Spherical(1, 1), mean=0, transform="log", quantiles=[0.5, 0.975]
    )
    assert_allclose(pair(result)[:, 0], [1.649, 4.671], atol=1e-3)
    assert_allclose(result.z_quantile[:, 0], [1, np.exp(1.959964)])
    assert result.z_quantile.dims == ("quantile", "site")


@pytest.mark.parametrize("transform", ["sqrt", ("boxcox", 0), ("boxcox", 0.3), ("boxcox", 1), "normal_score"], ids=str)
def test_moments_are_those_of_the_gaussian_taken_back(transform):
    data = np.exp(stations().z)
    if transform == "normal_score":
        scores = norm.ppf((np.arange(40) + 0.5) / 40)
        there, back = lambda z: np.interp(z, np.sort(data), scores), lambda y: np.interp(y, scores, np.sort(data))
    elif transform == "sqrt":
        there, back = np.sqrt, lambda y: np.maximum(y, 0) ** 2
    elif power := transform[1]:
        there, back = lambda z: (z**power - 1) / power, lambda y: np.maximum(1 + power * y, 0) ** (1 / power)
    else:
        there, back = np.log, np.exp
    means, variances = pair(data.copy(data=there(data.values)).geostat.krige(onto=mesh(3, 2), model=MODEL))
    values, weights = back(means[:, None] + np.sqrt(variances)[:, None] * U), norm.pdf(U) * (U[1] - U[0])
    expected = values @ weights
    assert_allclose(
        pair(data.geostat.krige(onto=mesh(3, 2), model=MODEL, transform=transform)),
        [expected, values**2 @ weights - expected**2],
        rtol=1e-6,
    )
    assert_allclose(pair(data.geostat.krige(onto=data, model=MODEL, transform=transform)), [data, 0 * data], rtol=1e-12)


def test_box_cox_finds_its_power_and_the_model_remembers_it(no_compute):
    data = stations(150, steps=10).z
    data = data.copy(data=(3 + 0.4 * gaussian_field(rows(data), MODEL.covariance, 10)) ** (1 / 0.4))
    model = data.geostat.fit_model(model="exponential", transform="boxcox", anisotropic=False)
    assert model.report.transform == ("boxcox", pytest.approx(0.4, abs=0.15))
    with no_compute():
        result = data.chunk().geostat.krige(onto=mesh(), model=xg.Model.from_json(model.to_json()), transform="boxcox")
    assert_array_equal(
        pair(result), pair(data.geostat.krige(onto=mesh(), model=model, transform=model.report.transform))
    )


@pytest.mark.parametrize("transform", ["sqrt", "boxcox", "normal_score"])
def test_rain_with_many_zeros_stays_non_negative(transform):
    rain = np.maximum(stations(80, steps=3).z - 0.5, 0) * 20
    result = rain.geostat.krige(onto=mesh(30, 20), transform=transform, quantiles=[0.01]).compute()
    assert result.z.min() >= 0 == result.z_quantile.min()
    assert result.z.mean() == pytest.approx(rain.mean().item(), rel=0.35)


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log"},
        {"transform": "sqrt"},
        {"transform": "boxcox"},
        {"transform": "normal_score"},
        {"rescale": True},
    ],
    ids=str,
)
def test_a_dry_day_is_dry_everywhere_and_leaves_the_others_alone(options):
    wet = np.exp(stations(steps=3).z)
    mixed = wet.where(wet.time != wet.time[1], 0)
    result = mixed.geostat.krige(onto=mesh(), **options)
    assert_array_equal(pair(result.isel(time=1)), 0)
    assert_allclose(pair(result.isel(time=[0, 2])), pair(wet[[0, 2]].geostat.krige(onto=mesh(), **options)))


@pytest.mark.parametrize("neighbors", ["all", 16])
def test_rescaling_gives_calm_and_stormy_days_their_own_variance(neighbors):
    data = stations(300, steps=3, missing=0.1).z
    data = data.copy(data=gaussian_field(rows(data), MODEL.covariance, 3) * [[0.1], [1], [5]] + 0 * data.values)
    plain, scaled = (
        data.geostat.krige(onto=mesh(), model=MODEL, neighbors=neighbors, rescale=flag).compute()
        for flag in (False, True)
    )
    assert_array_equal(scaled.z, plain.z)
    assert_allclose((scaled.z_variance / plain.z_variance).mean(["x", "y"]), [0.01, 1, 25], rtol=0.25)
    assert_allclose(
        (data.geostat.cross_validate(model=MODEL, neighbors=neighbors, rescale=True).z_zscore ** 2).mean("site"), 1
    )


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([-1, 2], {"transform": "sqrt"}, "negative"),
        ([0, 2], {"transform": "log"}, "sqrt"),
        ([1, 2], {"transform": "logit"}, "normal_score"),
        ([1, 2], {"transform": ("boxcox", -1)}, "no mean"),
        ([1, 2], {"quantiles": [5, 95]}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        points([0, 1], z=values).geostat.krige(onto=points([2]), model=MODEL, **options)


def test_means_over_areas_are_refused_as_data():
    with pytest.raises(xg.GeostatError, match="does not pass through a transform"):
        np.exp(mesh().height / 500).geostat.downscale(onto=mesh(14, 10), model=MODEL, transform="log")


def test_quantiles_of_data_that_have_that_dimension_are_refused():
    with pytest.raises(xg.GeostatError, match="dimension 'quantile'"):
        stations().z.expand_dims(quantile=[0.1]).geostat.krige(onto=mesh(), model=MODEL, quantiles=[0.5])


def test_normal_scores_of_very_many_tied_values_keep_their_digits():
    """Between two runs of ties the way back rises over a millionth of a deviation."""
    counts = np.array([600_000, 900_000, 500_000])
    warp = make_warp(Transform("normal_score"), np.repeat([0.0, 1.0, 5.0], counts)[None])
    means = np.linspace(-2, 2, 9)[None]
    shares = np.diff(norm.cdf(norm.ppf([0, 0.3, 0.75, 1])[:, None], means, 0.7), axis=0)
    estimate, variance = warp.moments(means, np.full(means.shape, 0.49))
    np.testing.assert_allclose(estimate[0], [0, 1, 5] @ shares, atol=1e-9)
    # The steps are ramps of that width, which takes a little from the variance.
    ramps = norm.pdf(norm.ppf([0.3, 0.75])[:, None], means, 0.7) / norm.pdf(norm.ppf([0.3, 0.75]))[:, None] / 2e6
    expected = [0, 1, 25] @ shares - [1 / 6, 16 / 6] @ ramps - estimate[0] ** 2
    np.testing.assert_allclose(variance[0], expected, atol=1e-9)
