import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.stats import lognorm, norm

import xgeostat as xg
from tests.helpers import MODEL, pair, points, rows, solve, stations


@given(
    st.integers(0, 99),
    st.sampled_from(["all", 8]),
    st.sampled_from([MODEL, xg.Power(0.1, 1.2)]),
    st.sampled_from([0, 0.1, 0.5]),
    st.sampled_from([None, 15.0]),
    st.booleans(),
    st.sampled_from([0, 0.2]),
)
def test_it_equals_kriging_without_what_is_left_out(seed, neighbors, model, missing, buffer, labelled, error):
    data, labels = stations(30, steps=3, missing=missing, seed=seed), np.arange(30) % 4 if labelled else np.arange(30)
    options = {"model": model, "neighbors": neighbors, "covariates": ["height"], "error_variance": error}
    result = data.geostat.cross_validate("z", folds=labels if labelled else "loo", buffer=buffer, **options).compute()
    sites, height = rows(data), data.height.values
    for step, site in np.argwhere(data.z.notnull().values)[::7]:
        hidden = cdist(sites[labels == labels[site]], sites).min(axis=0) <= (buffer or 0)
        z = np.where(hidden, np.nan, data.z.values[step])
        if np.isfinite(z).sum() > 2:
            expected = solve(
                sites,
                z,
                sites[[site]],
                model.variogram,
                height,
                height[[site]],
                error,
                None if neighbors == "all" else neighbors,
            )
            assert_allclose(pair(result.isel(time=step, site=site)), expected + np.array([[0], [error]]), rtol=1e-7)
    assert (result.z.isnull() >= data.z.isnull()).all()
    assert_allclose(result.z_residual, data.z - result.z)


def test_random_folds_are_seeded_and_blocks_are_harder(no_compute):
    data = stations(150)
    with no_compute():
        runs = [
            data.geostat.cross_validate("z", model=MODEL, **options)
            for options in ({}, {"folds": 150}, {"folds": 5}, {"folds": 5, "seed": 1}, {"folds": "blocks"})
        ]
    single, every, five, other, blocks = (run.geostat.scores()["rmse"] for run in runs)
    assert single == pytest.approx(every)
    assert five != other
    assert blocks > 1.1 * five
    assert data.isel(site=slice(None, None, -1)).geostat.cross_validate("z", model=MODEL, folds=5).geostat.scores()[
        "rmse"
    ] == pytest.approx(five)


def test_scores_follow_their_definitions():
    result = stations(steps=2, missing=0.2).geostat.cross_validate("z", model=MODEL, mask=stations().x > 20).compute()
    assert result.z.where(result.x <= 20).isnull().all()
    residual, variance = (array[~np.isnan(array)] for array in (result.z_residual.values, result.z_variance.values))
    crps = [
        quad(lambda t, r=r, v=v: (norm.cdf(t, 0, v**0.5) - (t >= r)) ** 2, -15, 15, points=[r])[0]
        for r, v in zip(residual, variance, strict=True)
    ]
    expected = {
        "bias": residual.mean(),
        "mae": np.abs(residual).mean(),
        "rmse": np.mean(residual**2) ** 0.5,
        "crps": np.mean(crps),
        "msdr": np.mean(residual**2 / variance),
        "coverage95": np.mean(residual**2 < 1.96**2 * variance),
    }
    assert result.geostat.scores().to_dict() == pytest.approx(expected)


def test_with_a_transform_the_scores_are_those_of_the_skewed_distribution():
    logs = stations().z
    plain, skewed = (
        logs.geostat.cross_validate(model=MODEL).compute(),
        np.exp(logs).geostat.cross_validate(model=MODEL, transform="log").compute(),
    )
    assert_allclose([skewed.z_zscore, skewed.z], [plain.z_zscore, np.exp(plain.z + plain.z_variance / 2)])
    law, value = lognorm(plain.z_variance[0].item() ** 0.5, scale=np.exp(plain.z[0].item())), np.exp(logs[0].item())
    assert skewed.z_crps[0] == pytest.approx(
        quad(lambda t: (law.cdf(t) - (t >= value)) ** 2, 0, 200, points=[value])[0], rel=0.01
    )


@pytest.mark.parametrize("neighbors", ["all", xg.Neighborhood(9, 1e3)])
def test_twins_go_out_together_and_a_lone_station_or_class_is_no_trouble(neighbors):
    data = points([0, 0, 0, 5, 9], z=[[1, 3, 2, 5, 9], [np.nan, np.nan, np.nan, 5, np.nan]], flag=[0, 0, 0, 0, 1])
    with pytest.warns(xg.GeostatWarning, match="averaged"):
        result = data.geostat.cross_validate("z", model=xg.Linear(1), neighbors=neighbors, covariates=["flag"])
    assert_allclose(result.z, [[5, 5, 5, 2, 5], [np.nan] * 5])


def test_a_grid_keeps_its_shape():
    grid = xr.DataArray(np.arange(12.0).reshape(3, 4), {"x": range(3), "y": range(4)}, name="z")
    result = grid.geostat.cross_validate(model=MODEL, trend=1, chunks={"y": 2})
    assert result.z.data.chunksize == (3, 2)
    assert_allclose(result.z, grid, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": "area"}, "a label for each"),
        ({"folds": [1] * 40}, "same label"),
        ({"buffer": -1}, "0 or more"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        stations().geostat.cross_validate("z", model=MODEL, **options)
    with pytest.raises(xg.GeostatError, match="cross_validate"):
        stations().geostat.scores()


def test_a_global_trend_is_validated_only_in_folds():
    options = {"model": MODEL, "trend": 1, "neighbors": xg.Neighborhood(6, global_trend=True)}
    with pytest.raises(xg.GeostatError, match="predict itself"):
        stations().z.geostat.cross_validate(**options)
    one, other = ((stations().z + shift * (np.arange(40) == 0)).geostat for shift in (0, 9))
    assert_allclose(*(data.cross_validate(folds=4, **options).z[0] for data in (one, other)))


def test_one_wet_gauge_does_not_ruin_the_rescaled_scores():
    shower = stations().z.copy(data=2.0 * (np.arange(40) == 4))
    assert shower.geostat.cross_validate(model=MODEL, rescale=True, folds=5).geostat.scores()["msdr"] < 5
