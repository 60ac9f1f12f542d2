"""Tolerances are 4.5 standard errors of the ensemble's own sampling error."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import j0
from scipy.stats import kstest

import xgeostat as xg
from tests.helpers import MODEL, cartesian, lonlat, mesh, pair, points, rows, stations
from xgeostat.models.internal import spectrum, variogram_at
from xgeostat.plans import simulation

TURNED = xg.Anisotropy(30, 0.4)
FAMILIES = [
    xg.Exponential(2, 3),
    xg.Gaussian(2, 3),
    xg.Spherical(2, 6),
    xg.Circular(2, 6),
    xg.Pentaspherical(2, 6),
    xg.Cubic(2, 6),
    xg.Matern(2, 3, 0.3),
    xg.Matern(2, 1, 2.7),
    xg.PoweredExponential(2, 3, 0.6),
    xg.PoweredExponential(2, 3, 1.8),
    xg.Wave(2, 1),
    xg.Linear(0.5),
    xg.Power(0.5, 0.3),
    xg.Power(0.5, 1.9),
]
COMPOSITES = [
    xg.Nugget(1),
    xg.Nugget(0.5) + xg.Spherical(1, 3) + xg.Exponential(1, 4, anisotropy=TURNED),
    xg.Circular(1, 8, anisotropy=TURNED),
    xg.Wave(2, 1) * xg.Exponential(1, 3),
    xg.Exponential(1, 3, anisotropy=xg.Anisotropy(90, np.inf)) + xg.Linear(0.2, anisotropy=TURNED),
]


@pytest.fixture
def few_waves(monkeypatch):
    """Moments over realisations do not depend on the number of waves, and drawing them is most of the time."""
    monkeypatch.setattr("xgeostat.methods.simulation.generators.WAVES", 256)


def assert_variogram(fields, places, model):
    """Half the squared difference between two Gaussian values has the relative variance 2."""
    fields = np.reshape(fields, (len(fields), -1))
    lags = np.pad(places[1:] - places[0], ((0, 0), (0, 3 - places.shape[1])))
    found = np.mean((fields[:, 1:] - fields[:, :1]) ** 2, axis=0) / 2
    assert_allclose(found, variogram_at(model, lags), rtol=4.5 * np.sqrt(2 / len(fields)), atol=1e-4)
    if np.isfinite(model.sill):
        assert_allclose(np.mean(fields**2, axis=0), model.sill, rtol=4.5 * np.sqrt(2 / len(fields)))


@pytest.mark.parametrize("model", FAMILIES, ids=str)
def test_a_spectrum_gives_back_its_variogram(model):
    bands, h = spectrum(model, 100.0), np.array([0.01, 0.3, 1, 4, 20])
    phase = np.outer(h / model._length, (bands.edges[1:] + bands.edges[:-1]) / 2)
    gamma = (
        (1 - (j0(phase) if bands.flat else np.sinc(phase / np.pi))) @ bands.masses
        + bands.above
        + bands.gradient * h**2 / 2
    )
    assert_allclose(model._amplitude * gamma, model.variogram(h), rtol=3e-3)


@pytest.mark.parametrize("method", ["cholesky", "circulant", "spectral"])
@pytest.mark.parametrize("model", FAMILIES + COMPOSITES, ids=str)
@pytest.mark.usefixtures("few_waves")
def test_the_ensemble_has_the_models_covariance(model, method):
    grid = xr.Dataset(coords={"y": [6.0, 3.0, 0.0], "x": np.arange(4.0)})
    if method == "circulant" and (np.isinf(model.sill) or isinstance(model, xg.Wave)):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(xg.GeostatError, match='Use.*"(auto|spectral)"'):
            patch.setattr(simulation, "_LARGEST_EMBEDDING", 2**16) or xg.simulate(model, onto=grid, method=method)
        return
    assert_variogram(
        xg.simulate(model, onto=grid, realizations=800, seed=1, method=method).field.values, rows(grid), model
    )


@pytest.mark.parametrize("method", ["cholesky", "circulant", "spectral"])
@pytest.mark.usefixtures("few_waves")
def test_one_and_three_dimensions(method):
    line, model = (
        xr.Dataset(coords={"x": np.arange(6.0)}),
        xg.Exponential(1, 3, anisotropy=xg.Anisotropy(40, 0.5, 20, 30, 0.3)),
    )
    cube = xr.Dataset(coords={"h": [0.0, 0.5], "y": [0.0, 2], "x": [0.0, 1, 2]}).geostat.locate(z="h")
    for onto, names in (line, ("x",)), (cube, ("x", "y", "h")):
        assert_variogram(
            xg.simulate(model, onto=onto, realizations=800, seed=2, method=method).field.values,
            rows(onto, names),
            model,
        )


@pytest.mark.parametrize("method", ["cholesky", "spectral"])
def test_the_sphere_and_a_place_met_twice(method):
    onto, model = (
        lonlat([180, -179, 170, 0, 0, 77, -180], [0, 0, 9, 0, 90, 90, 0]),
        xg.Nugget(0.1) + xg.Exponential(1, 2000),
    )
    fields = xg.simulate(model, onto=onto, realizations=1500, seed=3, mean=5, method=method).field.values - 5
    assert_array_equal(fields[:, [0, 4]], fields[:, [6, 5]])
    assert_variogram(fields[:, :5], cartesian(onto.lon, onto.lat)[:5], model)
    assert kstest(fields[:, 0] / 1.1**0.5, "norm").pvalue > 1e-3


def test_a_singular_covariance_is_no_trouble():
    onto, model = points(np.linspace(0, 3, 200)), xg.Gaussian(1, 2)
    assert_variogram(
        xg.simulate(model, onto=onto, realizations=800, seed=1).field.values[:, ::20], rows(onto, ("x",))[::20], model
    )


@pytest.mark.parametrize("method", ["cholesky", "circulant", "spectral"])
def test_a_value_depends_on_neither_chunks_nor_the_number_of_realisations(method, no_compute):
    grid, model = xr.Dataset(coords={"y": np.arange(22.0), "x": np.arange(71.0)}), xg.Nugget(0.2) + xg.Exponential(1, 5)
    with no_compute():
        one, five, other = (
            xg.simulate(model, onto=grid, method=method, **options).field
            for options in ({"seed": 1, "chunks": 7}, {"seed": 1, "chunks": 64, "realizations": 5}, {"seed": 2})
        )
    assert_array_equal(one[0], five[0])
    assert abs(np.corrcoef(np.diff(five[0]).ravel(), np.diff(five[1]).ravel())[0, 1]) < 0.15
    assert not np.allclose(one, other)


def test_a_grid_and_its_points_get_the_same_waves_and_a_seed_is_recorded():
    grid = mesh(31, 9).transpose("x", "y")
    drawn = xg.simulate(MODEL, onto=grid, method="spectral").field
    again = xg.simulate(MODEL, onto=grid.stack(cell=("x", "y")), method="spectral", seed=int(drawn.seed)).field
    assert_allclose(drawn.values.ravel(), again.values.ravel(), atol=1e-9)


@pytest.mark.parametrize("scale", [5, 500])
@pytest.mark.parametrize("method", ["auto", "spectral"])
def test_each_realisation_is_right_at_short_lags_in_every_direction(scale, method):
    model = xg.Exponential(1, scale)
    fields = xg.simulate(
        model, onto=xg.grid(resolution=1, bounds=(0, 0, 512, 64)), realizations=6, seed=1, method=method
    ).field
    bins = fields.compute().geostat.variogram(bins=[0, 1.5, 3], directions=4, tolerance=5, pool=False)
    assert_allclose(bins.gamma, model.variogram(bins.distance), rtol=0.15)


@pytest.mark.parametrize("generator", ["cholesky", "spectral"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mean": 0.3},
        {"trend": 1, "covariates": ["height"]},
        {"error_variance": 0.3},
        {"model": xg.Linear(0.05)},
        {"neighbors": xg.Neighborhood(20, 1e3)},
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_waves")
def test_conditional_fields_have_the_exact_gaussian_moments(options, generator, monkeypatch):
    monkeypatch.setattr(simulation, "_FEW_PLACES", 2000 * (generator == "cholesky"))
    data, count, options = stations(14, steps=2, missing=0.2), 1200, {"model": MODEL, **options}
    targets = points([40, 44, 60, 95], [30, 31, 20, 58], height=[400, 450, 600, 300])
    fields = data.geostat.simulate("z", onto=targets, realizations=count, seed=1, **options).z.values
    for step in range(2):
        # Kriging unit vectors gives the weights, and with them the covariance of the errors.
        day = data.isel(time=step).dropna("site")
        unit = day.assign(z=(("unit", "site"), np.eye(day.sizes["site"]) + options.get("mean", 0)))
        weights = unit.geostat.krige("z", onto=targets, **options).z.values - options.get("mean", 0)
        places, mixing = np.vstack([rows(day), rows(targets)]), np.vstack([-weights, np.eye(4)])
        level = options["model"].sill if "mean" in options else 0
        expected = (
            mixing.T @ (level - options["model"].variogram(cdist(places, places))) @ mixing
            + options.get("error_variance", 0) * weights.T @ weights
        )
        mean, variance = pair(day.geostat.krige("z", onto=targets, **options))
        assert_allclose(np.diag(expected), variance)
        assert (np.abs(fields[:, step].mean(axis=0) - mean) < 4.5 * np.sqrt(variance / count)).all()
        assert (
            np.abs(np.cov(fields[:, step].T) - expected)
            < 4.5 * np.sqrt((np.outer(variance, variance) + expected**2) / count)
        ).all()
    assert abs(np.corrcoef(fields[:, 0, 0], fields[:, 1, 0])[0, 1]) < 4.5 / count**0.5


@pytest.mark.parametrize("transform", [None, "log", "normal_score"])
def test_the_data_are_honoured_and_chunks_change_nothing(transform, no_compute):
    grid = mesh(60, 40)
    data = np.exp(stations(steps=3, missing=0.2).z).assign_coords(
        x=("site", grid.x.values[:40]), y=("site", grid.y.values[np.arange(40) * 7 % 40])
    )
    options = {"onto": grid, "model": MODEL, "neighbors": 12, "seed": 4, "transform": transform}
    with no_compute():
        two, five = (
            data.geostat.simulate(realizations=2, chunks={"x": 7, "time": 2, "realization": 1}, **options).z,
            data.geostat.simulate(realizations=5, **options).z,
        )
    assert five.dims == ("realization", "time", "y", "x")
    assert_array_equal(two, five[:2])
    at_data = five.compute().sel(x=data.x, y=data.y).where(data.notnull())
    assert_allclose(at_data, data.broadcast_like(at_data), rtol=1e-14 * bool(transform))


def test_transforms_and_rescaling_carry_over():
    data, options = (
        np.exp(stations(steps=2).z * xr.DataArray([0.2, 1], dims="time")).rename("z"),
        {"onto": mesh(3, 2), "model": MODEL, "transform": "log", "rescale": True},
    )
    fields, kriged = (
        data.geostat.simulate(realizations=2000, seed=1, **options).z,
        data.geostat.krige(quantiles=[0.1, 0.9], **options),
    )
    assert_allclose(
        (fields < kriged.z_quantile).mean("realization").mean(["x", "y"]), [[0.1, 0.9]] * 2, atol=4.5 * 0.3 / 2000**0.5
    )


def test_the_spread_of_block_means_is_that_of_block_kriging():
    data, model, count = stations(), xg.Exponential(1, 30), 600
    regions = [shapely.box(10, 10, 50, 40), shapely.Point(75, 30).buffer(20)]
    fields = data.geostat.simulate(
        "z", onto=xg.grid(resolution=1, bounds=(0, 0, 100, 60)), model=model, realizations=count, seed=1
    )
    means, (estimate, variance) = (
        fields.geostat.aggregate(onto=regions).z.values,
        pair(data.geostat.block_krige("z", onto=regions, model=model)),
    )
    assert (np.abs(means.mean(axis=0) - estimate) < 4.5 * np.sqrt(variance / count)).all()
    assert_allclose(means.var(axis=0), variance, rtol=4.5 * np.sqrt(2 / count))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "exponential"}, "must be a Model"),
        ({"model": xg.DeWijs(1)}, "infinite variance"),
        ({"realizations": 0}, "realizations"),
        ({"seed": -1}, "seed"),
        ({"method": "fft"}, "circulant"),
        ({"method": "cholesky", "onto": mesh(200, 100)}, "up to 15,000"),
        ({"method": "circulant", "onto": stations()}, "regular grid"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.simulate(**{"model": MODEL, "onto": mesh(), **options})
