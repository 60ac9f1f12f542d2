"""Reports that each have their own place and time, under a space-time model, against the textbook system."""

import tracemalloc

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import xgeostat as xg
from tests.helpers import flags, height, mesh, pair, points, rows
from tests.test_moving_sensors import fleet
from tests.test_space_time import DAY, FAMILIES, PRODUCT_SUM, START, between, dated, listed, textbook, weights_for


def reports(count=60, span=10, seed=0):
    rng = np.random.default_rng(seed)
    x, y, seconds = rng.uniform(0, 100, count), rng.uniform(0, 60, count), rng.integers(0, span * 86_400, count)
    data = points(x, y, np.sin(x / 15 + seconds / 3e5) + 0.3 * rng.normal(size=count), height=height(x, y))
    return data.assign_coords(time=("site", START + seconds.astype("m8[s]")))


def known(data):
    """Rows (x, y, day) and values of the reports that have all of them."""
    x, y, time, z = (
        one.transpose(*data.z.dims).values.ravel() for one in xr.broadcast(data.x, data.y, data.time, data.z)
    )
    table = np.column_stack([x, y, (time - START) / DAY, z])
    table = table[np.isfinite(table).all(axis=1)]
    return table[:, :3], table[:, 3]


def left_out(data, keep=lambda places, at: np.arange(len(places)) != at, **options):
    places, values = known(data)
    kept = [keep(places, at) for at in range(len(values))]
    return np.hstack([textbook(places[own], values[own], places[[at]], **options) for at, own in enumerate(kept)])


def present(result):
    found = pair(result)
    return found[:, np.isfinite(found[0])]


@pytest.mark.parametrize("count", [None, 9])
@pytest.mark.parametrize("name", FAMILIES)
def test_kriging_at_the_times_of_the_target(name, count, no_compute):
    model, covariance = FAMILIES[name]
    data, offsets = reports(), [7.7, -0.6, 2.5]
    grid = dated(mesh(4, 3), offsets)
    with no_compute():
        found = data.chunk(site=25).geostat.krige(
            "z", onto=grid, model=model, neighbors=count or "all", chunks={"time": 2}
        )
    assert found.z.dims == ("time", "y", "x")
    assert_array_equal(found.time, grid.time)
    expected = textbook(*known(data), listed(rows(grid), offsets), covariance=covariance, count=count)
    assert_allclose(pair(found), expected, rtol=1e-8, atol=1e-10)


def test_a_target_without_times_gets_those_of_the_data():
    data = reports(12)
    found = data.to_dataframe().to_xarray().geostat.krige("z", onto=mesh(2, 2), model=PRODUCT_SUM)
    assert_array_equal(found.time, np.sort(data.time))
    assert_allclose(pair(found), textbook(*known(data), listed(rows(mesh(2, 2)), np.sort(known(data)[0][:, 2]))))


@pytest.mark.parametrize("count", [None, 9])
def test_each_target_may_have_its_own_time(count):
    data, onto = reports(), reports(7, seed=1)
    options = {"model": PRODUCT_SUM, "neighbors": count or "all", "covariates": ["height"], "error_variance": 0.2}
    found = data.geostat.krige("z", onto=onto, chunks=3, **options)
    assert_array_equal(found.time, onto.time)
    solved = [
        weights_for(known(data)[0], target, count=count, drift=data.height.values, wanted=[wanted], error=0.2)
        for target, wanted in zip(known(onto)[0], onto.height.values, strict=True)
    ]
    assert_allclose(pair(found), np.transpose([(weights @ data.z.values, variance) for weights, variance in solved]))
    exact = data.geostat.krige("z", onto=data, model=PRODUCT_SUM, neighbors=count or "all")
    assert_array_equal(pair(exact), [data.z, 0 * data.z])
    onto["time"] = onto.time.where(onto.site > 0)
    assert flags(data.geostat.krige("z", onto=onto, **options))[:2] == ["invalid_position", "ok"]


@pytest.mark.parametrize("count", [None, 9])
@pytest.mark.parametrize("data", [reports(30), fleet(8).transpose()], ids=["scattered", "moving"])
def test_cross_validation_keeps_the_layout(data, count):
    options = {"model": PRODUCT_SUM, "neighbors": count or "all"}
    found = data.geostat.cross_validate("z", **options)
    assert found.z.dims == data.z.dims
    assert_array_equal(found.time, data.time)
    assert_allclose(present(found), left_out(data, count=count))
    beyond = left_out(data, lambda places, at: np.hypot(*(places - places[at]).T[:2]) > 15, count=count)
    assert_allclose(present(data.geostat.cross_validate("z", buffer=15, **options)), beyond)
    other_half = left_out(data, lambda places, at: (places[:, 0] > 50) != (places[at, 0] > 50), count=count)
    assert_allclose(present(data.geostat.cross_validate("z", folds=data.x > 50, **options)), other_half)


def test_moving_sensors_are_kriged_from_all_steps():
    data = fleet(8)
    data["z"] = (data.z * xr.DataArray([1.0, 2.0], dims="level")).transpose("level", ...)
    found = data.geostat.krige("z", onto=mesh(3, 2), model=PRODUCT_SUM, chunks={"time": 3, "level": 1})
    assert found.z.dims == ("level", "time", "y", "x")
    for level in range(2):
        expected = textbook(*known(data.isel(level=level)), listed(rows(mesh(3, 2)), range(4)))
        assert_allclose(pair(found.isel(level=level)), expected)
    xr.testing.assert_allclose(found, data.geostat.krige("z", onto=mesh(3, 2), model=PRODUCT_SUM))


def test_gaps_are_filled_at_their_own_place_and_time():
    data = fleet(8)
    gappy = data.assign(z=data.z.where(data.y > 15))
    found = gappy.geostat.fill_gaps("z", model=PRODUCT_SUM)
    is_gap = (data.y <= 15).values
    assert_allclose(pair(found)[:, is_gap.ravel()], textbook(*known(gappy), known(data.where(is_gap))[0]))
    assert_array_equal(found.z.values[~is_gap], data.z.values[~is_gap])


def test_only_reports_at_one_place_and_time_are_averaged():
    data = reports(20)
    data.x[1:3], data.y[1:3] = data.x.values[0], data.y.values[0]
    grid = dated(mesh(2, 2), [3])
    found = data.geostat.krige("z", onto=grid, model=PRODUCT_SUM, duplicates="error")
    assert_allclose(pair(found), textbook(*known(data), listed(rows(grid), [3])))
    twice = xr.concat([data.assign(z=data.z + 1), data.assign(z=data.z - 1)], "site")
    with pytest.warns(xg.GeostatWarning, match="20 observations lie at the place of another"):
        assert_allclose(pair(twice.geostat.krige("z", onto=grid, model=PRODUCT_SUM)), pair(found))


def test_reports_without_a_time_are_left_out():
    data = reports(20)
    data["time"] = data.time.where(data.site != 4)
    with pytest.warns(xg.GeostatWarning, match="1 reports have a position but no 'time'"):
        assert_allclose(present(data.geostat.cross_validate("z", model=PRODUCT_SUM)), left_out(data))


def test_a_single_track_and_a_ragged_file_are_reports():
    data = reports(20)
    expected = left_out(data)
    assert_allclose(pair(data.swap_dims(site="time").geostat.cross_validate("z", model=PRODUCT_SUM)), expected)
    ragged = data.assign(row_size=("trajectory", [12, 8], {"sample_dimension": "site"}))
    assert_allclose(pair(ragged.geostat.cross_validate("z", model=PRODUCT_SUM)), expected)


@pytest.mark.parametrize("neighbors", ["all", 24])
def test_a_mean_over_a_period_is_that_of_its_steps(neighbors):
    data, onto = fleet(8, silent=0), points([30.0], [20.0])
    found = data.geostat.block_krige("z", onto=onto, model=PRODUCT_SUM, period="4D", neighbors=neighbors)
    places, values = known(data)
    instants = listed(rows(onto), range(4))
    weights = np.mean([weights_for(places, instant)[0] for instant in instants], axis=0)
    error = between(instants, instants).mean() - 2 * weights @ between(places, instants).mean(axis=1)
    assert_allclose(pair(found).ravel(), [weights @ values, error + weights @ between(places, places) @ weights])


def test_a_wide_block_takes_neighbours_from_all_over():
    data = reports(1100, span=5)
    options = {"onto": [shapely.box(10, 10, 90, 50)], "model": PRODUCT_SUM, "period": "5D", "discretization": 4}
    exact = pair(data.geostat.block_krige("z", neighbors="all", **options))
    found = pair(data.geostat.block_krige("z", **options))
    assert exact[1] < found[1] < 1.5 * exact[1]
    assert abs(found[0] - exact[0]) < 3 * np.sqrt(found[1] - exact[1])


@pytest.mark.parametrize("name", FAMILIES)
def test_among_many_reports_the_search_does_as_well_as_the_most_correlated(name):
    model, covariance = FAMILIES[name]
    data, onto = reports(4000, span=100), reports(30, span=100, seed=1)
    found = pair(data.geostat.krige("z", onto=onto, model=model))
    expected = textbook(*known(data), known(onto)[0], covariance=covariance, count=32)
    assert (found[1] < 1.02 * expected[1]).all()
    assert (abs(found[0] - expected[0]) < 0.2 * np.sqrt(expected[1])).all()


def test_among_many_reports_a_radius_and_a_buffer_hold():
    data, onto = reports(2500), reports(5, seed=1)
    places, values = known(data)
    found = pair(data.geostat.krige("z", onto=onto, model=PRODUCT_SUM, neighbors=xg.Neighborhood(32, radius=3)))
    for at, target in enumerate(known(onto)[0]):
        near = np.hypot(*(places - target).T[:2]) <= 3
        assert_allclose(found[:, [at]], textbook(places[near], values[near], [target]))
    # The reports within the buffer cannot matter.
    options = {"model": PRODUCT_SUM, "buffer": 20, "neighbors": 4}
    spoiled = data.assign(z=data.z + 100 * (np.hypot(data.x - data.x[0], data.y - data.y[0]) <= 20))
    assert spoiled.geostat.cross_validate("z", **options).z[0] == data.geostat.cross_validate("z", **options).z[0]


def test_no_array_of_places_by_times_is_made():
    data = reports(20_000, span=300)
    data.isel(site=slice(2100)).geostat.krige("z", onto=dated(mesh(), [5]), model=PRODUCT_SUM).compute()
    tracemalloc.start()
    found = data.geostat.krige("z", onto=dated(mesh(), [5]), model=PRODUCT_SUM).compute()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found.z.notnull().all()
    assert peak < 1000 * data.sizes["site"]


@pytest.mark.parametrize("estimator", ["matheron", "dowd"])
@pytest.mark.parametrize("data", [reports(700), fleet(40, steps=9)], ids=["scattered", "moving"])
def test_a_pair_goes_to_the_time_lag_that_it_is_near(data, estimator):
    edges = [0, 10, 25, 40]
    found = data.geostat.variogram("z", bins=edges, time_lags=[0, 1, 3], estimator=estimator).isel(lag=slice(1, None))
    places, values = known(data)
    distances, days, differences = pdist(places[:, :2]), pdist(places[:, 2:]), pdist(values[:, None])
    days = days.round(9)  # some pairs lie right on the edge of a window
    for row, lag in enumerate([0, 1, 3]):
        in_window = (days > lag - 0.5) & (days <= lag + 0.5)
        assert_allclose(found.time_distance[row], days[in_window].mean())
        for column in range(3):
            own = differences[in_window & (distances > edges[column]) & (distances <= edges[column + 1])]
            assert found["count"][row, column] == len(own)
            expected = np.mean(own**2) / 2 if estimator == "matheron" else 1.099 * np.median(own) ** 2
            assert_allclose(found.gamma[row, column], expected)


def test_a_count_of_lags_is_of_steps_if_there_are_any():
    assert_allclose(fleet().geostat.variogram("z", time_lags=2).time_lag, [0, 1, 2])
    assert_allclose(reports(500, span=12).geostat.variogram("z", time_lags=2).time_lag, [0, 2, 4], rtol=0.01)


def test_a_fit_predicts_nearly_as_well_as_the_true_model():
    data = reports(1500, span=60)
    model, covariance = FAMILIES["metric"]
    places, _ = known(data)
    data["z"] = (
        "site",
        np.linalg.cholesky(between(places, places, covariance)) @ np.random.default_rng(1).normal(size=1500),
    )
    fitted = data.geostat.fit_model("z", model="metric")
    assert_allclose(fitted.speed, 12, rtol=0.3)
    best, found = (data.geostat.cross_validate("z", model=one).geostat.scores() for one in (model, fitted))
    assert found["rmse"] < 1.02 * best["rmse"]
    assert 0.92 < found["coverage95"] < 0.98


def test_what_works_step_by_step_is_refused():
    data, grid = reports(), dated(mesh(), [1])
    with pytest.raises(xg.GeostatError, match="model of space alone"):
        data.geostat.simulate("z", onto=grid, model=PRODUCT_SUM)
    with pytest.raises(xg.GeostatError, match="rescale cannot apply"):
        data.geostat.krige("z", onto=grid, model=PRODUCT_SUM, rescale=True)
    with pytest.raises(xg.GeostatError, match="period makes others"):
        data.geostat.block_krige("z", onto=data, size=5, model=PRODUCT_SUM, period="2D")
