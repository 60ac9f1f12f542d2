"""Filling gaps, and the neighbourhoods that help with it."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, flags, gaussian_field, mesh, pair, points, rows, solve, stations


def clouded(steps=2):
    grid = xr.Dataset(coords={"y": np.arange(40.0), "x": np.arange(50.0)})
    truth = grid.assign(
        z=(("time", "y", "x"), gaussian_field(rows(grid), MODEL.covariance, steps).reshape(steps, 40, 50))
    ).z
    return truth, truth.where(np.hypot(grid.x - 30, grid.y - 18) > 11)


@pytest.mark.parametrize("neighbors", ["all", 9])
def test_gaps_in_series_are_kriged_and_values_stay(neighbors, no_compute):
    data = stations(steps=4, missing=0.3)
    options = {"model": MODEL + xg.MeasurementError(0.05), "neighbors": neighbors, "covariates": ["height"]}
    with no_compute():
        filled = data.chunk().geostat.fill_gaps("z", quantiles=[0.5], **options)
    filled, kriged, gaps = filled.compute(), data.geostat.krige("z", onto=data, **options).compute(), data.z.isnull()
    assert_allclose(
        pair(filled),
        pair(kriged.assign(z=kriged.z.where(gaps, data.z), z_variance=kriged.z_variance.where(gaps, 0.05))),
    )
    assert_allclose(filled.z_quantile[0], filled.z)
    assert (filled.z_status == 0).all()


def test_a_mask_keeps_the_sea_empty():
    line = xr.DataArray([1, np.nan, 3, np.nan], {"x": range(4)}, name="z")
    filled = line.geostat.fill_gaps(model=xg.Linear(1), mask=line.x < 2)
    assert_array_equal(filled.z, [1, 2, 3, np.nan])
    assert flags(filled) == ["ok", "ok", "ok", "masked"]


def test_the_automatic_neighborhood_widens_in_a_hole_whatever_the_chunks():
    _, data = clouded()
    auto, cut, near, every = (
        data.geostat.fill_gaps(model=MODEL, **options).compute()
        for options in ({}, {"chunks": 13}, {"neighbors": 32}, {"neighbors": "all"})
    )
    xr.testing.assert_equal(auto, cut)
    assert (auto.z_variance - every.z_variance).max() < 0.3 * (near.z_variance - every.z_variance).max()


def test_automatic_intervals_cover_the_truth_under_a_cloud():
    truth, data = clouded(40)
    filled = data.geostat.fill_gaps().compute()
    assert 0.93 < (abs(filled.z - truth) < 1.96 * filled.z_variance**0.5).where(data.isnull()).mean() < 0.97


@pytest.mark.parametrize("model", [MODEL, xg.Linear(0.05)], ids=str)
@pytest.mark.parametrize("size", [{"max_points": 8}, {"max_points": None, "radius": 25}], ids=str)
def test_a_smooth_neighborhood_has_no_seams_and_the_variance_of_its_weights(model, size):
    data, line = stations(60), points(np.linspace(20, 80, 30_001), np.full(30_001, 30.0))
    rough, smooth = (
        pair(data.geostat.krige("z", onto=line, model=model, neighbors=xg.Neighborhood(**size, smooth=flag)))
        for flag in (False, True)
    )
    assert np.abs(np.diff(smooth[0])).max() < 0.1 * np.abs(np.diff(rough[0])).max()
    # Kriging unit vectors gives the weights.
    some = line.isel(site=slice(None, None, 5000))
    unit = data.assign(z=(("time", "site"), np.eye(60))).geostat.krige(
        "z", onto=some, model=model, neighbors=xg.Neighborhood(**size, smooth=True)
    )
    weights, inner, outer = (
        unit.z.values,
        model.variogram(cdist(rows(data), rows(data))),
        model.variogram(cdist(rows(data), rows(some))),
    )
    assert_allclose(
        smooth[1, ::5000], 2 * (weights * outer).sum(axis=0) - (weights * (inner @ weights)).sum(axis=0), rtol=1e-6
    )


def test_a_global_trend_is_that_of_all_the_data():
    data, grid = stations(steps=2, missing=0.2), mesh()
    options = {"onto": grid, "model": MODEL, "covariates": ["height"]}
    every = pair(data.geostat.krige("z", neighbors="all", **options))
    assert_allclose(
        pair(data.geostat.krige("z", neighbors=xg.Neighborhood(40, 1e3, global_trend=True), **options)), every
    )
    local, shared = (
        pair(data.geostat.krige("z", neighbors=xg.Neighborhood(5, global_trend=flag), **options))
        for flag in (False, True)
    )
    assert (np.abs(shared - every).mean(axis=1) < 0.5 * np.abs(local - every).mean(axis=1)).all()


def test_a_global_trend_of_many_points():
    data = stations(1500)
    far = points([900], [900], height=[1000])
    expected = solve(rows(data), data.z.values, rows(far), drift=data.height.values, target_drift=[1000])
    found = data.geostat.krige(
        "z", onto=far, model=MODEL, covariates=["height"], neighbors=xg.Neighborhood(8, global_trend=True)
    )
    # Far from the data, what exceeds the sill is the variance of the trend, which Vecchia's method approximates.
    assert abs(pair(found)[0] - expected[0]) < 0.1 * np.sqrt(expected[1] - 1.1)
    assert_allclose(pair(found)[1] - 1.1, expected[1] - 1.1, rtol=0.1)
