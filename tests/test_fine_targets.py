"""The solvers for targets that are finer than the data equal the plain ones, or step aside for them."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, cartesian, lonlat, mesh, pair, points, rows, solve, stations
from xgeostat.geometry.tiling import Tiling
from xgeostat.methods.solvers import boxes, dense, local


def plainly(data, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tiling, "of", lambda *_: None)
        return data.geostat.krige("z", **options).compute()


def assert_as_plain(data, atol=1e-9, **options):
    found, expected = data.geostat.krige("z", **options).compute(), plainly(data, **options)
    assert_allclose(pair(found), pair(expected), rtol=1e-12, atol=atol)
    assert_array_equal(found.z_status, expected.z_status)
    return found


@pytest.fixture
def plain_share(monkeypatch):
    """Gives the share of a call's values that the plain systems have kriged."""
    counts = []

    def counting(predict):
        return lambda self, targets: counts.append(len(targets) * len(self.data.values)) or predict(self, targets)

    for kind in local.LocalSystem, dense.DenseSystem:
        monkeypatch.setattr(kind, "predict", counting(kind.predict))

    def share(data, **options):
        counts.clear()
        size = data.geostat.krige("z", **options).z.compute().size
        return sum(counts) / size

    return share


def changing(count, steps, missing, seed=0):
    """Stations with errors and a covariate that change at every step, and the same for a target."""
    data = stations(count, steps=steps, missing=missing, seed=seed)
    data["error"] = data.z.copy(data=np.random.default_rng(seed).uniform(0, 0.2, data.z.shape))
    return lambda places=data: places.assign(radar=np.sin(places.x / 20 + data.time.dt.day) * places.y)


def clustered(seed):
    """Towns, a sparse countryside, and pairs of noisy gauges at one place."""
    rng = np.random.default_rng(seed)
    towns = rng.uniform(10, 55, (3, 1, 2)) + rng.normal(0, [[[0.05]], [[1]], [[4]]], (3, 600, 2))
    x, y = np.vstack([*towns, rng.uniform(0, 60, (60, 2))]).T
    x[-10:], y[-10:] = x[-20:-10], y[-20:-10]
    z = np.where(rng.random((2, len(x))) < 0.3, np.nan, rng.normal(size=(2, len(x))))
    return points(x, y, z, error=np.full(len(x), 0.05))


@settings(max_examples=15)
@given(
    st.integers(0, 99),
    st.sampled_from([0.0, 0.1, 0.5, 0.8]),
    st.sampled_from(
        [
            1,
            13,
            32,
            xg.Neighborhood(12, 9, min_points=3),
            xg.Neighborhood(15, smooth=True),
            xg.Neighborhood(9, 11, smooth=True),
        ]
    ),
    st.sampled_from(
        [{}, {"mean": 0.5}, {"trend": 1}, {"covariates": ["radar"]}, {"error_variance": "error"}, {"rescale": True}]
    ),
    st.sampled_from([MODEL, xg.Spherical(1, 25), xg.Matern(1, 6, 1.2), xg.Nugget(0.2) + xg.Gaussian(1, 20)]),
)
def test_tiles_equal_the_plain_solver_and_chunks_change_no_bit(seed, missing, neighbors, options, model):
    with_radar = changing(200, 4, missing, seed)
    options = {"onto": with_radar(mesh(45, 30)), "model": model, "neighbors": neighbors, **options}
    whole = assert_as_plain(with_radar(), **options)
    xr.testing.assert_equal(whole, with_radar().geostat.krige("z", chunks={"time": 3, "x": 13, "y": 17}, **options))


@pytest.mark.parametrize("neighbors", [16, xg.Neighborhood(16, smooth=True), xg.Neighborhood(16, 20)])
@pytest.mark.parametrize("missing", [0.0, 0.6, 0.85])
def test_tiles_serve_nearly_all_targets_whatever_changes(neighbors, missing, plain_share):
    with_radar = changing(300, 3, missing)
    options = {"model": MODEL, "neighbors": neighbors, "covariates": ["radar"], "error_variance": "error"}
    assert plain_share(with_radar(), onto=with_radar(mesh(60, 40)), **options) < 0.03


@pytest.mark.parametrize("neighbors", ["auto", 24])
def test_tiles_among_towns_and_far_outside(neighbors, plain_share):
    options = {"onto": mesh(150, 90), "model": MODEL, "neighbors": neighbors, "error_variance": "error"}
    whole = assert_as_plain(clustered(1), **options)
    xr.testing.assert_equal(whole, clustered(1).geostat.krige("z", chunks={"time": 1, "x": 41}, **options))
    assert plain_share(clustered(1), **options) < 0.9


def test_ties_on_a_grid_are_settled_as_without_tiles():
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(14) * 0.7, np.arange(11) * 0.7))
    data = points(x, y, np.random.default_rng(0).normal(size=len(x)))
    onto = xr.Dataset(coords={"y": np.arange(41) * 0.175, "x": np.arange(53) * 0.175})
    for neighbors in 6, 10, xg.Neighborhood(20, 1.4):
        assert_as_plain(data, onto=onto, model=MODEL, neighbors=neighbors)


@pytest.mark.parametrize("scale", [3, 8, 15, 40])
def test_tiles_leave_nearly_singular_systems_to_the_plain_solver(scale):
    assert_as_plain(stations(150), onto=mesh(45, 30), model=xg.Gaussian(1, scale), neighbors=24, atol=1e-8)


def test_tiles_give_a_constant_field_back_exactly():
    data = stations(100, steps=3, missing=0.2)
    found = data.assign(z=data.z * 0 + 273.15).geostat.krige("z", onto=mesh(45, 30), model=MODEL, neighbors=8)
    assert (found.z == 273.15).all()


@pytest.mark.parametrize(
    "model",
    [
        xg.Deformed(xg.Exponential(1, 30), axes={"height": 0.02}),
        xg.Varying(xg.Exponential(1, 30), sd="spread", scale="spread", azimuth="turn", ratio=0.4),
    ],
)
@pytest.mark.parametrize("smooth", [False, True])
def test_tiles_under_models_that_change_from_place_to_place(model, smooth, plain_share):
    data, onto = (
        one.assign(spread=one.height / 500, turn=one.height / 9) for one in (stations(200, 3, 0.2), mesh(50, 30))
    )
    options = {"onto": onto, "model": xg.Nugget(0.1) + model, "neighbors": xg.Neighborhood(12, smooth=smooth)}
    xr.testing.assert_equal(assert_as_plain(data, **options), data.geostat.krige("z", chunks={"x": 11}, **options))
    assert plain_share(data, **options) < 0.3


@pytest.mark.parametrize(("neighbors", "count"), [(12, 150), ("all", 400)])
@pytest.mark.parametrize(("lon", "lat"), [((150, 210), (-20, 15)), ((-180, 177), (90, 60))])
def test_across_the_date_line_and_around_a_pole(neighbors, count, lon, lat):
    rng = np.random.default_rng(0)
    data = lonlat(rng.uniform(*lon, count), rng.uniform(*sorted(lat), count), rng.normal(size=count))
    onto = xr.Dataset(coords={"lat": np.linspace(*lat, 70), "lon": np.linspace(*lon, 120)})
    found = pair(data.geostat.krige("z", onto=onto, model=xg.Nugget(0.1) + xg.Exponential(1, 900), neighbors=neighbors))
    sites, targets = cartesian(data.lon, data.lat), cartesian(*rows(onto, ("lon", "lat")).T)[::97]
    nearest = None if neighbors == "all" else neighbors
    expected = solve(sites, data.z.values, targets, lambda h: (h > 0) * (1.1 - np.exp(-h / 900)), nearest=nearest)
    assert_allclose(found[:, ::97], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        xg.Exponential(1, 30),
        xg.Nugget(0.1) + xg.Spherical(1, 35),
        xg.Nugget(0.1) + xg.Spherical(0.5, 0.3) + xg.Exponential(0.5, 20),
        xg.Nugget(0.05) + xg.Matern(1, 8, 1.3, anisotropy=xg.Anisotropy(azimuth=30, ratio=0.4)),
    ],
)
def test_boxes_equal_the_plain_product_and_serve_most_targets(model, plain_share):
    options = {"onto": mesh(160, 100), "model": model, "neighbors": "all"}
    assert_as_plain(stations(400), atol=1e-8, **options)
    assert plain_share(stations(400), **options) < 0.3


def test_boxes_serve_steps_with_matrices_of_their_own_in_any_chunks(plain_share):
    with_radar = changing(700, 4, 0.5)
    options = {"onto": with_radar(mesh(130, 80)), "model": MODEL, "covariates": ["radar"], "error_variance": "error"}
    whole = assert_as_plain(with_radar(), atol=1e-8, rescale=True, **options)
    cut = with_radar().geostat.krige("z", chunks={"time": 3, "x": 47}, rescale=True, **options)
    assert_allclose(pair(cut), pair(whole), rtol=0, atol=1e-12)
    assert plain_share(with_radar(), **options) < 0.1


@pytest.mark.parametrize("model", [xg.Gaussian(1, 30), xg.Nugget(1e-5) + xg.Gaussian(1, 10), xg.Matern(1, 20, 2.5)])
def test_boxes_step_aside_where_the_matrix_is_ill_conditioned(model):
    assert_as_plain(stations(400), onto=mesh(120, 70), model=model, neighbors="all", atol=1e-8)


def test_boxes_that_are_too_coarse_are_found_out(monkeypatch, plain_share):
    monkeypatch.setattr(boxes, "_TOLERANCE", 1e-4)
    options = {"onto": mesh(160, 100), "model": MODEL, "neighbors": "all"}
    assert_as_plain(stations(400), atol=1e-8, **options)
    assert plain_share(stations(400), **options) > 0.9
