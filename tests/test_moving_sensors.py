"""Positions that differ from step to step: each step gives what it would give alone."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, flags, gamma, gaussian_field, height, mesh, pair, rows, solve, stations

JOINT = xg.Coregionalization(
    ["z", "w"], [(xg.Nugget(1), np.eye(2) / 10), (xg.Exponential(1, 30), [[1, 0.5], [0.5, 1]])]
)


def fleet(count=25, steps=4, silent=0.2, seed=0):
    """Sensors at new places at each step, with NaN for the position and value of some."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (steps, count)), rng.uniform(0, 60, (steps, count))
    z = np.vstack([gaussian_field(np.c_[x[at], y[at]], lambda h: 1.1 - gamma(h), 1, seed + at) for at in range(steps)])
    off = np.where(rng.random(z.shape) < silent, np.nan, 0.0)
    dims = ("time", "float")
    variables = {"z": z + 5, "w": z + rng.normal(size=z.shape), "height": height(x, y), "noise": x / 500}
    coords = {"x": (dims, x + off), "y": (dims, y + off), "time": xr.date_range("2000-01-01", periods=steps)}
    coords["float"] = np.arange(count)
    return xr.Dataset({name: (dims, data + off) for name, data in variables.items()}, coords)


def step(data, at):
    """One step with only the sensors that have a position."""
    one = data.isel(time=at)
    return one.isel(float=np.isfinite(one.x.values)) if "float" in one.dims else one


def assert_each_step_as_alone(call, data):
    whole = call(data).compute()
    for at in range(data.sizes["time"]):
        alone = call(step(data, at)).compute()
        own = whole.isel(time=at)
        if "float" in own.dims:
            own = own.isel(float=np.isfinite(data.x.isel(time=at).values))
        for name in alone.data_vars:
            assert_allclose(own[name].transpose(*alone[name].dims), alone[name], rtol=1e-9, atol=1e-10, err_msg=name)
    return whole


CALLS = {
    "krige": lambda data: data.geostat.krige("z", onto=mesh(), model=MODEL, quantiles=[0.1]),
    "neighbors": lambda data: data.geostat.krige("z", onto=mesh(), model=MODEL, neighbors=6, trend=1, rescale=True),
    "covariates": lambda data: data.geostat.krige(
        "z", onto=mesh(), model=MODEL, covariates=["height"], error_variance="noise"
    ),
    "deformed": lambda data: data.geostat.krige(
        "z", onto=mesh(), model=xg.Deformed(MODEL, axes={"height": 0.1}), neighbors=6
    ),
    "scores": lambda data: data.geostat.krige("z", onto=mesh(), model=MODEL, transform="normal_score"),
    "cokriging": lambda data: data.geostat.krige(["z", "w"], onto=mesh(), model=JOINT),
    "blocks": lambda data: data.geostat.block_krige("z", onto=mesh(3, 2), model=MODEL, neighbors=8),
    "gaussian": lambda data: data.geostat.exceedance("z", onto=mesh(), thresholds=[5, 6], model=MODEL),
    "indicator": lambda data: data.geostat.exceedance(
        "z", onto=mesh(), thresholds=[5, 6], model=MODEL, method="indicator"
    ),
    "loo": lambda data: data.geostat.cross_validate("z", model=MODEL, buffer=5),
    "folds": lambda data: data.geostat.cross_validate("z", model=MODEL, folds=3),
    "regions": lambda data: data.geostat.cross_validate(["z", "w"], model=JOINT, folds="blocks"),
    "labels": lambda data: data.geostat.cross_validate("z", model=MODEL, folds=data["float"] % 3),
    "gaps": lambda data: data.assign(z=data.z.where(data.y > 15)).geostat.fill_gaps("z", model=MODEL),
    "variogram": lambda data: data.geostat.variogram("z", max_lag=50, bins=4, trend=1, pool=False),
    "median": lambda data: data.geostat.variogram("z", max_lag=50, bins=4, estimator="dowd", pool=False),
    "crossed": lambda data: data.geostat.variogram(["z", "w"], max_lag=50, bins=4, pool=False),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_step_is_as_it_would_be_alone_however_it_is_stored(call):
    data = fleet()
    whole = assert_each_step_as_alone(call, data)

    def refuse(*args, **kwargs):
        raise AssertionError("computed at the call")

    with dask.config.set(scheduler=refuse):
        lazy = call(data.transpose("float", "time").chunk(time=3, float=7))
    xr.testing.assert_allclose(lazy.compute().transpose(*whole.dims), whole.transpose(*whole.dims))


def test_kriging_agrees_with_the_plain_solve():
    data = fleet()
    found = data.geostat.krige("z", onto=mesh(), model=MODEL, chunks={"time": 3, "x": 4})
    assert found.z.dims == ("time", "y", "x")
    for at in range(4):
        one = step(data, at)
        assert_allclose(pair(found.isel(time=at)), solve(rows(one), one.z.values, rows(mesh())))


def test_the_matrices_of_the_steps_are_not_all_held_at_once():
    data = fleet(200, steps=100, silent=0)
    data.isel(time=[0, 1]).geostat.krige("z", onto=mesh(), model=MODEL).compute()
    tracemalloc.start()
    data.geostat.krige("z", onto=mesh(), model=MODEL).compute(scheduler="synchronous")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 * 8 * 200**2 / 4


def test_anisotropy_and_trend_on_the_sphere_are_those_of_each_step():
    data = fleet(silent=0)
    data = data.assign_coords(y=data.y / 2, x=data.x / 4 + 15 * xr.DataArray(np.arange(4), dims="time"))
    model = xg.Nugget(0.1) + xg.Exponential(1, 3000, anisotropy=xg.Anisotropy(azimuth=30, ratio=0.4))
    assert_each_step_as_alone(
        lambda data: data.rename(x="lon", y="lat").geostat.cross_validate("z", model=model, trend=1), data
    )


def test_only_the_depth_may_vary():
    data = fleet(silent=0)
    data = data.assign_coords(depth=data.x / 5, x=data.x[0].drop_vars(["x", "y", "time"]), y=data.y[0].variable)
    data = data.geostat.locate(z="depth")
    onto = mesh().expand_dims(depth=[2.0, 9.0])
    assert_each_step_as_alone(lambda data: data.geostat.krige("z", onto=onto, model=MODEL), data)


def test_levels_and_directions_are_further_steps():
    data = fleet()
    data["z"] = data.z * xr.DataArray([1.0, 2.0, 3.0], dims="level")
    data["wind"] = (data.w * 40 % 360).assign_attrs(standard_name="wind_from_direction", units="degree")
    for name in "z", "wind":
        found = assert_each_step_as_alone(lambda data, name=name: data.geostat.cross_validate(name, model=MODEL), data)
        assert found[name].dims == data[name].dims


@pytest.mark.parametrize("dims", [("time", "float"), ("float", "time")])
def test_results_at_the_observations_keep_their_layout(dims):
    data = fleet().transpose(*dims)
    for found in data.geostat.cross_validate("z", model=MODEL), data.geostat.fill_gaps("z", model=MODEL):
        assert found.z.dims == dims
        assert_allclose(found.x, data.x)
        assert (found.z.isnull() == data.x.isnull()).all()
    assert np.isfinite(data.geostat.cross_validate("z", model=MODEL).geostat.scores()["rmse"])


def test_a_step_without_any_position_has_no_result():
    data = fleet()
    data.x[1] = np.nan
    with pytest.warns(xg.GeostatWarning, match="positions in x, y are missing"):
        found = data.geostat.krige("z", onto=mesh(), model=MODEL).compute()
    assert set(np.ravel(flags(found.isel(time=1)))) == {"too_few_neighbors"}
    data = data.where(data.x.notnull())
    assert data.geostat.cross_validate("z", model=MODEL, folds=3).z.notnull().equals(data.z.notnull())
    assert data.geostat.simulate("z", onto=mesh(), model=MODEL).z.isnull().sum() == 35
    assert data.geostat.variogram("z", pool=False)["count"][1].sum() == 0
    assert data.geostat.fit_model("z").sill > 0


def test_only_sensors_that_meet_at_one_step_are_duplicates():
    data = fleet(silent=0)
    data.x[:, 0], data.y[:, 0] = 7.0, 8.0
    assert data.geostat.krige("z", onto=mesh(), model=MODEL, duplicates="error").z.notnull().all()
    data.x[2, 5], data.y[2, 5] = 7.0, 8.0
    with pytest.raises(xg.GeostatError, match="1 observations lie at the place of another"):
        data.geostat.krige("z", onto=mesh(), model=MODEL, duplicates="error")
    with pytest.warns(xg.GeostatWarning, match="averaged"):
        assert_each_step_as_alone(CALLS["loo"], data)


def test_a_covariate_that_changes_is_read_at_each_steps_own_places():
    data = fleet()
    grid = xr.Dataset(coords={"time": data.time[::-1], "y": [-1.0, 61.0], "x": [-1.0, 101.0]})
    grid["c"] = (grid.time.dt.day * grid.x + 2 * grid.y).transpose("time", "y", "x")
    found = data.geostat.cross_validate("z", model=MODEL, covariates={"c": grid.c})
    known = data.assign(c=data.time.dt.day * data.x + 2 * data.y)
    assert_allclose(found.z, known.geostat.cross_validate("z", model=MODEL, covariates=["c"]).z)


@pytest.mark.parametrize("data", [fleet(), stations(steps=4, missing=0.1)], ids=["moving", "still"])
def test_the_target_may_move_too(data):
    onto = fleet(5, seed=9).rename(float="ship")
    found = data.geostat.krige("z", onto=onto, model=MODEL, covariates=["height"]).compute()
    assert_allclose(found.x, onto.x)
    for at in range(4):
        alone = step(data, at).geostat.krige("z", onto=onto.isel(time=at), model=MODEL, covariates=["height"])
        assert_allclose(pair(found.isel(time=at)), pair(alone))
    track = data.geostat.krige("z", onto=onto.isel(ship=0), model=MODEL, covariates=["height"])
    assert_allclose(track.z, found.z.isel(ship=0))
    fields = data.geostat.simulate("z", onto=onto, model=MODEL, realizations=2, seed=0)
    assert (fields.z.isnull() == onto.x.isnull()).all()
    with pytest.raises(xg.GeostatError, match="not those of the data"):
        data.geostat.krige("z", onto=onto.isel(time=[0, 1]), model=MODEL)


@pytest.mark.parametrize("onto", [mesh(), mesh(50, 41)], ids=["cholesky", "spectral"])
def test_simulations_follow_each_steps_own_sensors(onto):
    data = fleet(steps=2)
    options = {"onto": onto, "model": MODEL, "realizations": 3, "seed": 1}
    found = data.geostat.simulate("z", **options).z
    assert_allclose(found.isel(time=0), step(data, 0).geostat.simulate("z", **options).z)
    assert_allclose(found, data.geostat.simulate("z", chunks={"time": 1, "realization": 2, "x": 30}, **options).z)


def test_simulations_have_the_mean_and_variance_of_kriging():
    data = fleet(steps=3)
    fields = data.geostat.simulate("z", onto=mesh(3, 2), model=MODEL, realizations=1000, seed=1).z.compute()
    kriged = data.geostat.krige("z", onto=mesh(3, 2), model=MODEL).compute()
    assert (abs(fields.mean("realization") - kriged.z) < 4 * np.sqrt(kriged.z_variance / 1000)).all()
    assert_allclose(fields.var("realization"), kriged.z_variance, rtol=4 * np.sqrt(2 / 1000))


def test_pairs_lie_within_a_step():
    data = fleet()
    cloud = data.geostat.variogram_cloud("z", max_lag=40)
    steps, first, second = (cloud[name].values for name in ("step", "first", "second"))
    assert_allclose(cloud.gamma, (data.z.values[steps, first] - data.z.values[steps, second]) ** 2 / 2)
    near = sum((np.triu(cdist(*[rows(step(data, at))] * 2) <= 40, 1)).sum() for at in range(4))
    bins = data.geostat.variogram("z", max_lag=40, bins=1, envelope=19)
    assert cloud.sizes["pair"] == bins["count"].item() == near
    assert_allclose(bins.gamma, cloud.gamma.mean())
    assert_allclose(
        data.geostat.variogram("z", max_lag=40, bins=1, estimator="dowd").gamma, 2.198 * cloud.gamma.median(), 1e-3
    )
    assert data.geostat.variogram_map("z", max_lag=200, bins=3)["count"].sum() == sum(
        count * (count - 1) for count in data.z.count("float").values
    )


def test_the_likelihood_is_that_of_all_steps_at_their_own_places():
    data = fleet(8, steps=230)
    model = data.geostat.fit_model("z", model="exponential", method="ml", mean=5, fixed={"scale": 30})
    expected = 0.0
    for at in range(230):
        one = step(data, at)
        matrix = model.sill - model.variogram(cdist(rows(one), rows(one)))
        values = one.z.values - 5
        expected -= (np.linalg.slogdet(2 * np.pi * matrix)[1] + values @ np.linalg.solve(matrix, values)) / 2
    assert_allclose(model.report.log_likelihood, expected)
    assert_allclose(model.variogram(np.array([10.0, 30.0])), gamma(np.array([10.0, 30.0])), rtol=0.15)


@pytest.mark.parametrize("options", [{}, {"method": "wls"}])
def test_a_fit_finds_the_model(options):
    data = fleet(60, steps=20)
    model = data.geostat.fit_model("z", **options)
    assert_allclose(model.variogram(np.array([10.0, 30.0])), gamma(np.array([10.0, 30.0])), rtol=0.2)
    shuffled = data.isel(float=np.random.default_rng(0).permutation(60)).chunk(time=17)
    assert_allclose(shuffled.geostat.fit_model("z", **options).sill, model.sill, rtol=1e-4)


def test_several_variables_are_fitted_together():
    model = fleet(40, steps=8).geostat.fit_model(["z", "w"])
    assert model.sill[0, 1] > 0.3


def test_methods_of_areas_refuse():
    data = fleet(silent=0)
    with pytest.raises(xg.GeostatError, match="stand still"):
        data.geostat.aggregate("z", onto=mesh())
    with pytest.raises(xg.GeostatError, match="stand still"):
        data.geostat.downscale("z", onto=mesh(), model=MODEL)


def test_downscaling_takes_moving_points():
    data = fleet(steps=2)
    coarse = mesh(4, 3).expand_dims(time=data.time)
    coarse = coarse.assign(z=coarse.height / 100)[["z"]]
    found = coarse.geostat.downscale("z", onto=mesh(), model=MODEL, points=data)
    alone = coarse.isel(time=1).geostat.downscale("z", onto=mesh(), model=MODEL, points=step(data, 1))
    assert_allclose(pair(found.isel(time=1)), pair(alone))
