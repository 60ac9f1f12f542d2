"""Axes of very unlike scale must fit, and a flat, striped or bounded fit must warn."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.helpers import cartesian, gaussian_field, points, stations

DOWN = {"units": "m", "positive": "down"}
DEPTHS = np.array([5.0, 60, 150, 300, 500, 800])


def casts(count=40, width=8.0, steps=1, seed=0):
    """An exponential field whose scale is 60 km for each degree of width, and 300 m."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(-width / 2, width / 2, (2, count))
    sites = np.column_stack([np.repeat(cartesian(lon, lat), 6, axis=0) / (60 * width), np.tile(DEPTHS, count) / 300])
    values = gaussian_field(sites, lambda h: np.exp(-h), steps, seed).reshape(steps, count, 6)
    coords = {"lon": ("cast", lon), "lat": ("cast", lat), "depth": ("depth", DEPTHS, DOWN)}
    coords["time"] = xr.date_range("2000-01-01", periods=steps)
    return xr.Dataset({"z": (("time", "cast", "depth"), values)}, coords).geostat.locate(z="depth")


def vertical_ratio(model):
    return model.structures[0].anisotropy.vertical_ratio


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"anisotropic": True},
        {"model": "exponential"},
        {"model": "exponential", "method": "ml", "anisotropic": True},
        {"model": "exponential", "method": "wls", "anisotropic": True},
    ],
)
@pytest.mark.parametrize("width", [8, 120])
def test_the_vertical_ratio_is_found(options, width):
    model = casts(width=width, steps=6).geostat.fit_model("z", **options)
    assert vertical_ratio(model) == pytest.approx(0.3 / (60 * width), rel=0.35)


@pytest.mark.parametrize(("count", "levels"), [(8, 6), (30, 40)])
@pytest.mark.parametrize(("width", "height"), [(1e6, 100), (1, 1e4)])
def test_a_profile_that_holds_everywhere_comes_back(count, levels, width, height):
    rng = np.random.default_rng(0)
    share = np.linspace(0, 1, levels)
    x, y = rng.uniform(0, width, (2, count))
    values = 10 * np.cos(4 * share) + 0.05 * rng.normal(size=(count, levels))
    data = xr.Dataset({"z": (("hole", "h"), values)}, {"x": ("hole", x), "y": ("hole", y), "h": share * height})
    onto = xr.Dataset(coords={"x": [width / 2], "y": [width / 3], "h": share * height})
    found = data.geostat.locate(z="h").geostat.krige("z", onto=onto)
    np.testing.assert_allclose(found.z.values.ravel(), 10 * np.cos(4 * share), atol=0.2)


def test_several_variables():
    data = casts(steps=6)
    data["other"] = data.z + data.z.roll(time=1).values
    model = data.geostat.fit_model(["z", "other"])
    assert vertical_ratio(model["z"]) == pytest.approx(0.3 / 480, rel=0.35)
    assert float(data.geostat.cross_validate("z", model=model).geostat.scores()["rmse"]) < 0.6


def test_space_and_time():
    data = casts(count=25, steps=30)
    data["z"] = data.z + data.z.roll(time=1).values
    model = data.geostat.fit_model("z", model="separable")
    assert vertical_ratio(model.space) == pytest.approx(0.3 / 480, rel=0.35)


@pytest.mark.parametrize("options", [{"method": "reml"}, {"method": "wls"}, {"anisotropic": False}])
def test_an_isotropic_fit_to_layers_warns(options):
    with pytest.warns(xg.GeostatWarning) as caught:
        model = casts(steps=3).geostat.fit_model("z", **options)
    assert any("same in all directions" in message for message in model.report.warnings)
    assert [str(warning.message) for warning in caught] == list(model.report.warnings)


def test_a_single_profile_says_nothing_of_places_beside_it():
    share = np.linspace(0, 1, 30)
    coords = {"x": ("hole", [0.0]), "y": ("hole", [0.0]), "h": 100 * share}
    data = xr.Dataset({"z": (("hole", "h"), [np.cos(4 * share)])}, coords).geostat.locate(z="h")
    with pytest.warns(xg.GeostatWarning, match="flat"):
        data.geostat.krige("z", onto=xr.Dataset(coords={"x": [5e4], "y": [0.0], "h": [10.0, 90]}))


@pytest.mark.parametrize("method", ["auto", "reml"])
def test_twin_stations_in_noise_give_a_flat_map_and_a_warning(method):
    rng = np.random.default_rng(0)
    x, y = np.repeat(rng.uniform(0, 100, (2, 80)), 2, axis=1) + rng.normal(0, 0.02, (2, 160))
    data = points(x, y, np.repeat(rng.normal(size=(10, 80)), 2, axis=1) + 0.2 * rng.normal(size=(10, 160)))
    with pytest.warns(xg.GeostatWarning, match="flat"):
        data.geostat.fit_model("z", method=method)


@pytest.mark.parametrize("options", [{"var": ["z", "other"]}, {"var": "z", "model": "separable"}])
def test_joint_fits_to_noise_warn(options):
    data = stations(60, steps=30)
    noise = np.random.default_rng(1).normal(size=(2, 30, 60))
    data = data.assign(z=data.z.copy(data=noise[0]), other=data.z.copy(data=noise[1]))
    with pytest.warns(xg.GeostatWarning) as caught:
        data.geostat.fit_model(**options)
    assert any("flat" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("model", ["auto", "exponential"])
def test_two_outliers_make_no_stripe(model):
    data = stations(150, seed=1)
    data.x.values[:2] = 40, 43
    data.y.values[:2] = 30, 30
    data.z.values[:2] = 60, 58
    found = data.geostat.fit_model("z", model=model)
    assert found.structures[0].anisotropy is None


@pytest.mark.parametrize("options", [{}, {"method": "reml", "anisotropic": True}])
def test_true_stripes_are_fitted_with_a_warning(options):
    data = stations(200)
    data["z"] = np.sin(data.y / 1.5) + 0.02 * data.z
    with pytest.warns(xg.GeostatWarning) as caught:
        shape = data.geostat.fit_model("z", **options).structures[0].anisotropy
    assert any("striped" in str(warning.message) for warning in caught)
    assert shape.azimuth == pytest.approx(90, abs=1)
