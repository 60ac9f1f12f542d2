import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import xgeostat as xg
from tests.helpers import lonlat, points, rows, stations
from xgeostat.graph.variograms import variogram as graph

ESTIMATORS = {
    "matheron": lambda d: np.mean(d**2) / 2,
    "cressie": lambda d: np.mean(np.sqrt(d)) ** 4 / 2 / (0.457 + 0.494 / len(d)),
    "dowd": lambda d: 2.198 * np.median(d) ** 2 / 2,
}


def by_hand(sites, values, edges, estimator="matheron"):
    h = np.tile(pdist(sites), len(values))
    d = np.concatenate([pdist(step[:, None], "cityblock") for step in values])
    bins = [~np.isnan(d) & (h > low) & (h <= high) for low, high in itertools.pairwise(edges)]
    return np.transpose(
        [(ESTIMATORS[estimator](d[b]), b.sum(), h[b].mean()) if b.any() else (np.nan, 0, np.nan) for b in bins]
    )


def table(result):
    return [result.gamma, result["count"], result.distance]


@given(st.integers(2, 150), st.sampled_from(list(ESTIMATORS)), st.integers(1, 4), st.integers(0, 99))
def test_pooled_pairs_match_a_plain_count(count, estimator, chunk, seed):
    data, edges = stations(count, steps=4, missing=0.3, seed=seed), [0, 3, 10, 25, 70]
    result = data.chunk(time=chunk).geostat.variogram("z", bins=edges, estimator=estimator).compute()
    assert_allclose(table(result), by_hand(rows(data), data.z.values, edges, estimator), rtol=1e-11)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_step_equals_that_step_alone_however_the_work_is_cut(estimator, monkeypatch):
    data = stations(100, steps=20, missing=0.2)
    alone = [data.isel(time=step).geostat.variogram("z", estimator=estimator, trend=1) for step in (0, 19)]
    monkeypatch.setattr(graph, "_PAIRS_PER_TASK", 20_000)
    result = data.chunk(time=16).geostat.variogram("z", estimator=estimator, trend=1, pool=False).compute()
    assert result.gamma.dims == ("time", "lag")
    for step, expected in zip((0, 19), alone, strict=True):
        assert_allclose(table(result.isel(time=step)), table(expected), rtol=1e-11)


def test_empty_bins_have_no_count_and_no_gamma():
    result = points([0, 1, 10], z=[0, 1, 3]).geostat.variogram(bins=[0, 2, 4, 6])
    assert_array_equal(table(result), [[0.5, np.nan, np.nan], [1, 0, 0], [1, np.nan, np.nan]])
    assert_array_equal(result.lag_bounds, [[0, 2], [2, 4], [4, 6]])


def test_a_gap_in_a_row_loses_only_its_own_pairs():
    result = xr.DataArray([1, 2, np.nan, 4, 6], {"x": range(5)}).geostat.variogram(bins=[0, 1])
    assert (result["count"].item(), result.gamma.item()) == (2, 1.25)


def test_coincident_pairs_fall_in_the_first_bin():
    data = points([0, 0, 5], [1, 1, 1], [1, 3, 3])
    assert_array_equal(data.geostat.variogram(bins=[0, 1, 5])["count"], [1, 2])
    assert_array_equal(data.geostat.variogram(bins=[1, 5])["count"], [2])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_white_noise_levels_off_at_its_variance(estimator):
    noise = xr.DataArray(np.random.default_rng(1).normal(size=(40, 70)), {"y": range(40), "x": range(70)})
    assert_allclose(noise.geostat.variogram(estimator=estimator, bins=5).gamma, 1, atol=0.08)


def test_a_grid_equals_its_points_in_any_order():
    grid = xr.DataArray(np.random.default_rng(2).normal(size=(6, 9)), {"y": np.arange(6.0), "x": np.arange(9.0)})
    expected = by_hand(rows(grid), grid.values.reshape(1, -1), [0, 1, 2, 5])
    for form in grid, grid.T, grid[::-1], grid.stack(cell=("x", "y")):
        assert_allclose(table(form.geostat.variogram(bins=[0, 1, 2, 5])), expected)


def test_distance_crosses_the_date_line_in_km():
    result = lonlat([179.5, -179.5], [0, 0], [0, 1]).geostat.variogram(bins=[0, 200])
    assert result.distance.item() == pytest.approx(111.2, abs=0.01)
    assert result.distance.units == "km"


def test_a_trend_is_removed_step_by_step():
    data = stations(steps=3, missing=0.2)
    tilted = data.assign(z=data.z + xr.DataArray([1, -5, 9], dims="time") * (data.x + 0.1 * data.height))
    options = {"trend": 1, "covariates": ["height"]}
    assert_allclose(tilted.geostat.variogram("z", **options).gamma, data.geostat.variogram("z", **options).gamma)


def test_it_is_lazy_when_its_input_is(no_compute):
    with no_compute():
        assert stations(steps=3).chunk(time=1).geostat.variogram("z", estimator="dowd").gamma.chunks
    assert stations().geostat.variogram("z").gamma.chunks is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "bins"),
        ({"bins": [3, 1]}, "increase"),
        ({"bins": [0, 1], "max_lag": 3}, "Drop one"),
        ({"max_lag": -1}, "max_lag"),
        ({"estimator": "mean"}, "matheron"),
        ({"pool": "time"}, "True or False"),
        ({"trend": 1.5}, "whole number"),
        ({"covariates": ["depth"]}, "missing from the data"),
        ({"var": "zz"}, "height, z"),
        ({"var": None}, "Say which"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        stations().geostat.variogram(**{"var": "z", **options})
