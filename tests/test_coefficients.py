"""The trend of each step, against generalised least squares by a plain dense solve."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, cartesian, gamma, mesh, rows, stations

GRID = mesh(3, 2)


def least_squares(sites, values, columns, covariance=lambda h: 1.1 - gamma(h)):
    """(coefficient or variance, term, step)"""
    out = []
    for step in np.atleast_2d(values):
        used = ~np.isnan(step)
        drift = np.column_stack([np.ones(len(sites)), *columns])[used]
        weighted = np.linalg.solve(covariance(cdist(sites[used], sites[used])), drift)
        spread = np.linalg.inv(drift.T @ weighted)
        out.append([spread @ weighted.T @ step[used], np.diag(spread)])
    return np.moveaxis(out, 0, -1)


def trend_of(data, **options):
    found = data.geostat.krige("z", **{"onto": GRID, "model": MODEL, "coefficients": True} | options)
    return np.array([found.z_coefficient, found.z_coefficient_variance]), found


@pytest.mark.parametrize("neighbors", ["auto", 8, xg.Neighborhood(8, global_trend=True)])
def test_against_a_dense_solve(neighbors, no_compute):
    data = stations(40, 18, 0.1)
    data.z[3, 12:] = np.nan
    data.z.attrs["units"] = "K"
    data.height.attrs["units"] = "m"
    options = {"covariates": ["height"], "trend": 1, "neighbors": neighbors}
    with no_compute():
        data.assign(z=data.z.chunk(time=7)).geostat.krige("z", onto=GRID, model=MODEL, coefficients=True, **options)
    found, result = trend_of(data, chunks={"time": 7}, **options)
    assert result.z_coefficient.dims == ("term", "time")
    assert result.term.values.tolist() == ["mean", "x", "y", "height"]
    assert result.term_units.sel(term="height") == "m"
    assert_allclose(found, least_squares(rows(data), data.z, [data.x, data.y, data.height]), rtol=1e-7)


def test_on_the_sphere_a_trend_is_for_each_degree():
    data = stations(30, 2).rename(x="lon", y="lat")
    data = data.assign_coords(lon=data.lon / 100 + 10, lat=data.lat / 100 + 45)
    found, result = trend_of(data, onto=data, trend=1)
    assert result.term.values.tolist() == ["mean", "lon", "lat"]
    assert_allclose(found, least_squares(cartesian(data.lon, data.lat), data.z, [data.lon, data.lat]), rtol=1e-6)


def test_one_step_under_a_transform_and_rescaled():
    data = stations()
    found, _ = trend_of(data.assign(z=np.exp(data.z)), covariates=["height"], transform="log", rescale=True)
    factor = data.geostat.cross_validate("z", model=MODEL, covariates=["height"]).geostat.scores().msdr
    assert_allclose(found, least_squares(rows(data), data.z, [data.height])[..., 0] * [[1], [factor]])


@pytest.mark.parametrize("neighbors", ["auto", 8])
def test_classes_are_measured_from_the_first_and_what_is_unknown_is_nan(neighbors):
    data = stations(30, 3).assign(soil=("site", np.tile(["a", "b", "c"], 10)))
    data.z[1, 2::3] = np.nan
    data.z[2] = np.nan
    found, result = trend_of(data, onto=data, covariates=["soil", "height"], neighbors=neighbors)
    assert result.term.values.tolist() == ["mean", "soil=a", "soil=b", "soil=c", "height"]
    columns = [data.soil == "b", data.soil == "c", data.height]
    assert_allclose(found[:, [0, 2, 3, 4], :1], least_squares(rows(data), data.z[0], columns))
    assert_allclose(found[:, [0, 2, 4], 1:2], least_squares(rows(data), data.z[1], columns[::2]))
    assert (found[:, 1, :2] == 0).all()
    assert np.isnan(found[:, 3, 1]).all()
    assert np.isnan(found[..., 2]).all()


def test_a_model_without_a_sill_has_slopes_and_no_mean():
    data = stations(30, 2)
    found, _ = trend_of(data, model=xg.Linear(0.1), covariates=["height"])
    assert np.isnan(found[:, 0]).all()
    assert_allclose(found[:, 1], least_squares(rows(data), data.z, [data.height], lambda h: 99 - 0.1 * h)[:, 1])


def test_many_sites_and_sensors_that_move():
    data = stations(1100)
    found, _ = trend_of(data, covariates=["height"])
    estimate, variance = least_squares(rows(data), data.z, [data.height])[..., 0]
    assert (np.abs(found[0] - estimate) < 0.2 * np.sqrt(variance)).all()
    assert_allclose(found[1], variance, rtol=0.1)

    data = stations(20, 2)
    data = data.assign_coords(x=data.x * xr.DataArray([1, 0.5], dims="time"), y=data.y.broadcast_like(data.z))
    found, _ = trend_of(data, trend=1)
    for step in 0, 1:
        one = data.isel(time=step)
        assert_allclose(found[..., step], least_squares(rows(one), one.z, [one.x, one.y])[..., 0])


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_they_are_written_and_do_not_hinder_what_follows(suffix, tmp_path):
    _, result = trend_of(stations(20, 3), covariates=["height"])
    path = tmp_path / f"maps.{suffix}"
    result.geostat.to_netcdf(path) if suffix == "nc" else result.geostat.to_zarr(path)
    with xr.open_dataset(path) as written:
        assert_allclose(written.z_coefficient.sel(term="height"), result.z_coefficient.sel(term="height"))
        assert written.geostat.interpolate("z", onto=mesh(2, 2)).z.shape == (3, 2, 2)
        assert written.geostat.plot().axes


def test_refusals():
    with pytest.raises(xg.GeostatError, match="no coefficients to estimate"):
        trend_of(stations(), mean=0.0)
    with pytest.raises(xg.GeostatError, match="True or False"):
        trend_of(stations(), coefficients="yes")
    with pytest.raises(xg.GeostatError, match="need the name term"):
        trend_of(stations(steps=2).rename(time="term"))
    with pytest.raises(xg.GeostatError, match="need a model with a sill"):
        trend_of(stations(1100), model=xg.Linear(1))
