import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import xgeostat as xg
from tests.helpers import gaussian_field, lonlat, mesh, pair, points, rows, stations
from xgeostat.geometry import supports
from xgeostat.kernels.neighbors.ordering import max_min_order
from xgeostat.methods.fitting import likelihood, maximum_likelihood
from xgeostat.methods.observations import Observations
from xgeostat.models.covariance import bind

TRUTH = xg.Nugget(0.2) + xg.Exponential(1, 15)


def simulated(count=60, steps=3, model=TRUTH, missing=0.2, seed=0):
    data = stations(count, steps=steps, missing=missing, seed=seed)
    return data.assign(
        z=data.z.copy(data=gaussian_field(rows(data), model.covariance, steps, seed) + 0 * data.z.values)
    )


def log_likelihood(data, model, restricted, errors=0.0):
    """By the definition: the density of each step about its best trend, or that of its contrasts."""
    total = 0.0
    for z in data.z.values:
        seen = ~np.isnan(z)
        drift, z = np.column_stack([np.ones(len(z)), data.height])[seen], z[seen]
        matrix = model.covariance(cdist(rows(data)[seen], rows(data)[seen])) + errors * np.eye(len(z))
        if restricted:
            contrasts = null_space(drift.T)
            total += multivariate_normal(cov=contrasts.T @ matrix @ contrasts).logpdf(z @ contrasts)
        else:
            weighted = np.linalg.solve(matrix, drift)
            total += multivariate_normal(drift @ np.linalg.solve(drift.T @ weighted, z @ weighted), matrix).logpdf(z)
    return total


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("errors", [0, 0.05])
def test_the_fit_is_the_maximum_of_the_plain_likelihood(method, errors):
    data = simulated(100, 3, TRUTH + xg.Nugget(0.2))
    model = data.geostat.fit_model(
        "z", model="exponential", method=method, covariates=["height"], error_variance=errors
    )

    def plain(x):
        return -log_likelihood(data, xg.Nugget(np.exp(x[0])) + xg.Exponential(*np.exp(x[1:])), method == "reml", errors)

    best = minimize(plain, np.log([0.2, 1, 15]))
    found = [model.nugget, model.structures[0].psill, model.structures[0].scale]
    assert_allclose(found, np.exp(best.x), rtol=2e-3)
    assert (model.report.log_likelihood, model.report.aic) == pytest.approx(
        (-best.fun, 2 * best.fun + 2 * (3 + 6)), abs=1e-4
    )
    step = 1e-3 * np.eye(3)
    curvature = [
        [sum(a * b * plain(best.x + a * i + b * j) for a in (1, -1) for b in (1, -1)) / 4e-6 for i in step]
        for j in step
    ]
    assert_allclose(
        list(model.report.standard_errors.values()), np.sqrt(np.diag(np.linalg.inv(curvature))) * found, rtol=0.02
    )


@pytest.mark.parametrize("sphere", [False, True])
def test_trend_coefficients_are_those_of_the_coordinates_themselves(sphere):
    data = simulated(steps=5, missing=0)
    data["z"] = 1e-3 * data.z + 7 + 2 * data.x - 3 * data.y + 0.5 * data.x * data.y + 0.01 * data.height
    x, y = ("lon", "lat") if sphere else "xy"
    found = (
        data.rename(x=x, y=y)
        .geostat.fit_model("z", model="exponential", trend=2, covariates=["height"], anisotropic=False)
        .report.coefficients
    )
    assert found == pytest.approx(
        {"mean": 7, x: 2, y: -3, f"{x}*{x}": 0, f"{x}*{y}": 0.5, f"{y}*{y}": 0, "height": 0.01}, abs=5e-3
    )


def test_smoothness_nested_structures_and_fixed_parameters():
    smooth = simulated(120, 30, xg.Matern(1, 6, 1.5) + xg.Nugget(0.01), missing=0).geostat.fit_model(
        "z", model="matern", method="reml"
    )
    assert smooth.structures[0].smoothness == pytest.approx(1.5, abs=3 * smooth.report.standard_errors["smoothness[0]"])
    data = simulated(150, 40, xg.Exponential(1, 2) + xg.Gaussian(2, 30), missing=0)
    nested = data.geostat.fit_model(
        "z", model=["exponential", "exponential+gaussian"], method="ml", mean=0, fixed={"nugget": 0}
    )
    assert nested.nugget == 0
    assert [(part.psill, part.scale) for part in nested.structures] == [
        pytest.approx((1, 2), rel=0.15),
        pytest.approx((2, 30), rel=0.15),
    ]


def test_anisotropy_is_found_where_it_is_and_only_there():
    data = stations(150, steps=8)
    turned = rows(data) @ np.array([[0.5, 0.75**0.5 * 3], [0.75**0.5, -0.5 * 3]])
    data["z"] = data.z.copy(data=gaussian_field(turned, lambda h: np.exp(-h / 25), 8))
    for families in "exponential", "auto":
        (found,) = data.geostat.fit_model("z", model=families).structures
        assert (found.anisotropy.azimuth, found.anisotropy.ratio) == pytest.approx((30, 1 / 3), rel=0.15)
        assert simulated(100).geostat.fit_model("z", model=families).structures[0].anisotropy is None


def test_max_min_order_is_greedy():
    places = np.random.default_rng(0).integers(0, 30, (300, 3)).astype(float)
    order = max_min_order(places)
    distances = cdist(places[order], places[order])
    assert sorted(order) == list(range(300))
    assert all(distances[rank, :rank].min() == distances[rank:, :rank].min(axis=1).max() for rank in range(1, 300))


def test_vecchia_is_close_to_the_exact_likelihood(monkeypatch):
    data = simulated(700, 2)
    exact = data.geostat.fit_model("z", model="exponential", method="reml", covariates=["height"])
    monkeypatch.setattr(
        maximum_likelihood,
        "Likelihood",
        lambda data, restricted, *_, mapper=map: likelihood.Likelihood(data, restricted, 100),
    )
    near = data.geostat.fit_model("z", model="exponential", method="reml", covariates=["height"])
    assert "Vecchia" in str(near.report)
    assert near.report.log_likelihood == pytest.approx(exact.report.log_likelihood, abs=1.5)
    assert (near.nugget, near.sill, near.practical_range) == pytest.approx(
        (exact.nugget, exact.sill, exact.practical_range), rel=0.05
    )


def test_a_model_used_otherwise_than_it_was_fitted_is_warned_of():
    data = simulated()
    model = xg.Model.from_json(data.geostat.fit_model("z", model="exponential", trend=1).to_json())
    for options, message in (
        ({}, "trend=1"),
        ({"trend": 1, "transform": "normal_score"}, "transform=None"),
        ({"trend": 1, "covariates": ["height"]}, "covariates"),
    ):
        with pytest.warns(xg.GeostatWarning, match=f"fitted with {message}"):
            data.geostat.krige("z", onto=mesh(), model=model, **options)


@pytest.mark.parametrize(("name", "variable", "rmse"), [("meuse", "zinc", 0.3918), ("colorado", "tmax", None)])
def test_the_automatic_model_is_accurate_and_calibrated(name, variable, rmse):
    data = getattr(xg.datasets, name)()[variable]
    result = (np.log(data) if rmse else data).geostat.cross_validate()
    scores = result.geostat.scores()
    assert 0.93 <= scores["coverage95"] <= 0.97
    # gstat's leave-one-out error with its fitted spherical model
    assert rmse is None or scores["rmse"] < 1.01 * rmse
    assert {"exponential", "spherical", "nugget"} <= set(result.geostat.model.report.candidates)


def test_the_automatic_model_does_not_depend_on_chunks_row_order_or_dry_days():
    data = simulated(steps=20).z
    model = data.geostat.fit_model()
    for other in data.chunk(time=16), data.isel(site=slice(None, None, -1)), xr.concat([data, 0 * data[:3]], "time"):
        assert other.geostat.fit_model() == model


def test_a_far_station_does_not_spoil_the_automatic_model():
    data = simulated(80, 1, missing=0).z[0]
    far = xr.concat([data, data[:1].assign_coords(x=("site", [1e5]))], "site")
    assert_allclose(*(pair(one.geostat.krige(onto=mesh()))[0] for one in (data, far)), atol=0.2)


@pytest.mark.parametrize(
    ("data", "message", "flat"),
    [
        (points([0, 9, 4], [0, 1, 8], [1.0, 2, 6]), "too few", False),
        (points([3], [3], [2.0]), "too few", True),
        (stations().z * 0 + 2, "do not vary", True),
        (points(*np.random.default_rng(0).uniform(0, 60, (3, 50))), "all nugget", True),
    ],
    ids=["three", "one", "constant", "noise"],
)
def test_poor_data_give_a_sensible_map_and_a_warning(data, message, flat):
    with pytest.warns(xg.GeostatWarning, match=message):
        estimate, variance = pair(data.geostat.krige(onto=mesh(4, 3)))
    values = data.z if isinstance(data, xr.Dataset) else data
    assert values.min() - 1e-9 <= estimate.min() <= estimate.max() <= values.max() + 1e-9
    assert (np.ptp(estimate) < 1e-9, np.isfinite(variance).all()) == (flat, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "reml"),
        ({"model": "linear", "method": "ml"}, "with a sill"),
        ({"anisotropic": "yes"}, "True or False"),
        ({"mean": 1, "trend": 1}, "Drop one"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        lonlat([0, 1, 2], [0, 2, 1], [1, 2, 3]).geostat.fit_model(**options)


def test_few_points_do_not_get_an_anisotropy_by_chance():
    model = xg.datasets.meuse().isel(sample=slice(None, None, 3)).geostat.fit_model("zinc", transform="log")
    assert model.structures[0].anisotropy is None


def test_a_likelihood_that_predicts_only_some_sites_finds_the_same_variance():
    rng = np.random.default_rng(0)
    points = np.column_stack([np.sort(rng.uniform(0, 100, 2000)), rng.uniform(0, 100, 2000), np.zeros(2000)])
    values = rng.normal(0, 2, (1, 2000))
    data = Observations(supports.from_points(points), values, np.zeros((1, 2000)), np.ones((1, 2000, 1)))
    noise = bind(xg.Nugget(0.99) + xg.Exponential(0.01, 1), None)
    fit = likelihood.Likelihood(data, True, 100, 800).evaluate(noise, 0.0).fit
    assert fit.best_factor == pytest.approx(4, rel=0.15)
