"""`model="adaptive"` chooses what the data call for, and an `Adaptive` carries those choices."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.stats import norm

import xgeostat as xg
from tests.helpers import MODEL, gaussian_field, mesh, pair, points, rows, stations
from xgeostat.methods.warps import Floor

SMOOTH = xg.Nugget(0.02) + xg.Matern(1, 10, 1.5)


def fields(count, steps, model=SMOOTH, seed=0):
    data = stations(count, seed=seed)
    return data, gaussian_field(rows(data), model.covariance, steps, seed)


@pytest.fixture(scope="module")
def rain():
    data, field = fields(200, 4)
    data = points(data.x, data.y, np.round(5 * np.maximum(field + np.where(data.x < 35, -4, 0.6), 0) ** 2, 1))
    return data, data.geostat.fit_model("z", model="adaptive")


def test_rain_is_never_negative_and_a_dry_region_has_a_median_of_zero(rain):
    data, model = rain
    assert model.transform == "sqrt"
    found = data.geostat.krige("z", onto=mesh(20, 10), model=model, quantiles=[0.001, 0.5]).compute()
    assert found.z.min() >= 0
    assert found.z_quantile.min() >= 0
    assert (found.z_quantile.sel(quantile=0.5, x=slice(20)) == 0).all()
    wet = data.geostat.exceedance("z", onto=mesh(20, 10), model=model, thresholds=[0]).z_exceedance[0]
    assert ((wet > 0.5) == (found.z_quantile.sel(quantile=0.5) > 0)).all()


def test_the_data_are_honored_zeros_too(rain):
    data, model = rain
    assert_allclose(pair(data.geostat.krige("z", onto=data, model=model))[0], data.z.values.ravel(), atol=1e-9)
    assert_allclose(data.geostat.simulate("z", onto=data, model=model, realizations=1).z[0], data.z, atol=1e-9)


def test_the_mean_of_a_block_agrees_with_an_ensemble(rain):
    data, model = rain
    data = data.isel(time=0)
    fine = xg.grid(resolution=1, bounds=(60, 20, 76, 36))
    means = data.geostat.simulate("z", onto=fine, model=model, realizations=1500, seed=0).z.mean(["x", "y"]).values
    mean, variance = pair(data.geostat.block_krige("z", onto=points([68.0], [28.0]), size=16, model=model))[:, 0]
    assert_allclose(mean, means.mean(), rtol=0.03)
    assert_allclose(variance, means.var(), rtol=0.25)


def test_the_report_says_what_was_chosen_and_what_it_gained(rain):
    notes = " ".join(rain[1].report.notes)
    for words in "square root of the values, which gains", "rescal", "a linear trend", "95% intervals cover":
        assert words in notes
    assert rain[1].report.candidates["transform='sqrt'"] < rain[1].report.candidates["transform=None"]


def test_it_is_deterministic_and_reproduces_its_map_without_reading_data(rain):
    data, _ = rain
    first = data.geostat.krige("z", onto=mesh(), model="adaptive")
    model = xg.Model.from_json(first.geostat.model.to_json())
    assert model == data.chunk(time=1).geostat.krige("z", onto=mesh(), model="adaptive").geostat.model

    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        again = data.assign(z=data.z.chunk(time=1)).geostat.krige("z", onto=mesh(), model=model, chunks={"x": 2})
    assert_allclose(pair(again), pair(first), atol=1e-10)


def test_plain_data_get_the_plain_model():
    data, field = fields(250, 1, MODEL)
    model = points(data.x, data.y, field[0]).geostat.fit_model("z", model="adaptive")
    assert (model.transform, model.rescale, model.trend) == (None, False, 0)
    assert not isinstance(model.model, xg.Varying | xg.Deformed)


def test_calm_and_rough_regions_get_a_variance_of_their_own():
    data, field = fields(300, 1, MODEL)
    model = points(data.x, data.y, field[0] * np.where(data.x < 50, 0.4, 2)).geostat.fit_model("z", model="adaptive")
    assert model.rescale == "local"
    assert "errors nearby" in model.report.notes[1]


def test_stormy_days_get_a_variance_of_their_own():
    data, field = fields(120, 6)
    model = points(data.x, data.y, field * np.geomspace(0.2, 5, 6)[:, None]).geostat.fit_model("z", model="adaptive")
    assert model.rescale is True


def test_a_covariate_becomes_an_axis_and_is_carried():
    data = stations(150)
    places = np.column_stack([rows(data), 0.1 * data.height])
    field = np.random.default_rng(0).normal(size=(5, 150)) @ np.linalg.cholesky(np.exp(-cdist(places, places) / 60)).T
    data = data.assign(z=(("time", "site"), field))
    first = data.geostat.krige("z", onto=mesh(), model="adaptive", covariates=["height"])
    model = first.geostat.model
    assert 0.06 < model.model.axes["height"] < 0.16
    assert_allclose(pair(data.geostat.krige("z", onto=mesh(), model=model)), pair(first), atol=1e-10)


def test_a_steep_slope_under_little_else_becomes_a_trend():
    data = stations(60)
    z = 0.3 * data.x.values + np.random.default_rng(0).normal(size=(8, 60))
    assert points(data.x, data.y, z - 15).geostat.fit_model("z", model="adaptive").trend == 1


@pytest.mark.parametrize("steps", [3, 150])
def test_a_gross_outlier_is_named_and_kept(steps):
    data, field = fields(80, steps)
    field[-2, 17] = 87.6
    data = points(data.x, data.y, field).assign_coords(
        time=xr.date_range("2001", periods=steps), site=[f"S{at}" for at in range(80)]
    )
    with pytest.warns(xg.GeostatWarning, match=f"87.6 at time {str(data.time.values[-2])[:10]}, site S17, x") as caught:
        found = data.geostat.krige("z", onto=data, model="adaptive")
    assert ";" not in str(caught[0].message).partition(". They")[0]
    assert found.z[-2, 17] == pytest.approx(87.6)


def test_a_tiny_value_among_tiny_ones_is_no_outlier():
    data, _ = fields(300, 3)
    logs = data.x.values / 10 - 10 + np.random.default_rng(0).normal(0, 0.05, (3, 300))
    logs[1, np.argmin(data.x.values)] -= 2
    model = points(data.x, data.y, np.exp(logs)).geostat.fit_model("z", model="adaptive", transform="log")
    assert not model.report.warnings


def test_degrees_celsius_may_fall_below_zero():
    data, field = fields(100, 2)
    data = points(data.x, data.y, field - field.min())
    lowest = {}
    for unit in "degC", "m s-1":
        data.z.attrs["units"] = unit
        model = data.geostat.fit_model("z", model="adaptive")
        lowest[unit] = float(data.geostat.krige("z", onto=mesh(), model=model, quantiles=[1e-9]).z_quantile.min())
    assert lowest["degC"] < 0 <= lowest["m s-1"]
    with pytest.raises(xg.GeostatError, match="negative"):
        (data - 1).geostat.krige("z", onto=mesh(), model=model).compute()


@pytest.mark.parametrize("mean", [-3, -0.2, 0.4, 50])
def test_the_moments_above_a_floor(mean):
    first, second = (
        quad(lambda u, k=k: max(mean + 2 * u, 0) ** k * norm.pdf(u), max(-mean / 2, -12), 12)[0] for k in (1, 2)
    )
    found = Floor(np.array([np.nan]), 0.1).moments(np.array([[mean]]), np.array([[4.0]]))
    assert_allclose(np.ravel(found), [first, second - first**2], rtol=1e-7)


def test_auto_points_to_it_for_skewed_values_only(rain):
    assert 'model="adaptive"' in " ".join(rain[0].geostat.fit_model("z").report.notes)
    assert "adaptive" not in " ".join(stations().geostat.fit_model("z").report.notes)


def test_what_the_user_sets_is_kept():
    data, field = fields(80, 2)
    data = points(data.x, data.y, np.exp(field))
    model = data.geostat.krige(
        "z", onto=mesh(), model="adaptive", transform="sqrt", trend=1, rescale=True
    ).geostat.model
    assert (model.transform, model.trend, model.rescale) == ("sqrt", 1, True)


@pytest.mark.parametrize("values", [[1.0, 2, 4, 3], [2.0] * 4, [0.0] * 4])
def test_too_few_values_still_give_a_map(values):
    with pytest.warns(xg.GeostatWarning):
        found = points([1.0, 20, 50, 70], [3.0, 40, 9, 30], values).geostat.krige("z", onto=mesh(), model="adaptive")
    assert min(values) - 1e-9 <= found.z.min() <= found.z.max() <= max(values) + 1e-9


def test_it_serves_validation_gaps_directions_and_groups():
    data = stations(60, steps=6, missing=0.1)
    assert 0.85 < data.geostat.cross_validate("z", model="adaptive").geostat.scores()["coverage95"] <= 1
    assert data.geostat.fill_gaps("z", model="adaptive").z.notnull().all()
    wind = data.assign(z=((20 * data.z) % 360).assign_attrs(standard_name="wind_from_direction", units="degree"))
    mapped = wind.geostat.krige("z", onto=mesh(), model="adaptive").z
    assert ((mapped < 90) | (mapped > 270)).all()
    data = data.assign_coords(half=("time", [0, 0, 0, 1, 1, 1]))
    grouped = data.geostat.fit_model("z", model="adaptive", by="half", covariates=["height"])
    alone = data.isel(time=[4]).geostat.krige("z", onto=mesh(), model=grouped[1])
    assert_allclose(pair(data.geostat.krige("z", onto=mesh(), model=grouped).isel(time=[4])), pair(alone), atol=1e-10)


GIVEN = xg.Adaptive(MODEL, trend=1)
REFUSALS = {
    "differ from the trend": lambda data: data.krige("z", onto=mesh(), model=GIVEN, trend=2),
    "differ from the covariates": lambda data: data.krige("z", onto=mesh(), model=GIVEN, covariates=["height"]),
    "differ from the rescale": lambda data: data.krige("z", onto=mesh(), model=GIVEN, rescale=True),
    "the mean is not known": lambda data: data.krige("z", onto=mesh(), model="adaptive", mean=0),
    "normal scores": lambda data: data.krige("z", onto=mesh(), model="adaptive", transform="normal_score"),
    "several variables": lambda data: data.krige(["z", "height"], onto=mesh(), model="adaptive"),
    "indicators": lambda data: data.exceedance("z", onto=mesh(), model="adaptive", thresholds=0, method="indicator"),
    "makes its own choices": lambda data: data.fit_model("z", model="adaptive", method="ml"),
    "no start for a fit": lambda data: data.fit_model("z", model=GIVEN),
    "attribute `model`": lambda data: GIVEN + MODEL,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xg.GeostatError, match=message):
        REFUSALS[message](stations().geostat)
