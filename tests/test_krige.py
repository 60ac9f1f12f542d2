"""Kriging against a plain solve, and the invariants that hold for any data."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

import xgeostat as xg
from tests.helpers import MODEL, cartesian, flags, lonlat, mesh, pair, points, rows, solve, stations

seeds = st.integers(0, 999)
neighbors = st.sampled_from(["all", 7, 12])
models = st.sampled_from([MODEL, xg.Power(0.1, 1.2), xg.Matern(1, 9, 1.2) + xg.Linear(0.01), xg.Wave(1, 9) * MODEL])


@given(seeds, neighbors, models, st.sampled_from([0, 0.1, 0.5]), st.booleans(), st.sampled_from([None, "site", "step"]))
def test_every_step_matches_a_plain_solve(seed, neighbors, model, missing, drift, errors):
    data, grid = stations(30, steps=4, missing=missing, seed=seed), mesh(4, 3)
    noise = np.random.default_rng(seed).uniform(0, 0.3, (4, 30)) * (errors is not None)
    data["noise"] = ("site", noise[0]) if errors == "site" else (("time", "site"), noise)
    result = data.geostat.krige(
        "z",
        onto=grid,
        model=model,
        neighbors=neighbors,
        covariates=["height"] * drift,
        error_variance=errors and "noise",
    ).compute()
    columns = {"drift": data.height.values, "target_drift": grid.height.values.ravel()} if drift else {}
    for step in range(4):
        day = data.isel(time=step)
        nearest = None if neighbors == "all" else neighbors
        expected = solve(
            rows(data), day.z.values, rows(grid), model.variogram, errors=day.noise.values, nearest=nearest, **columns
        )
        assert_allclose(pair(result.isel(time=step)), expected, rtol=1e-8, atol=1e-10)


@given(seeds, neighbors, st.integers(1, 5), st.integers(1, 7), st.integers(1, 5))
def test_chunks_and_row_order_change_nothing(seed, neighbors, time, x, y):
    data, options = (stations(steps=5, missing=0.2, seed=seed), {"model": MODEL, "neighbors": neighbors, "trend": 1})
    whole = data.geostat.krige("z", onto=mesh(), chunks=-1, **options)
    shuffled = data.isel(site=np.random.default_rng(seed).permutation(40)).chunk(site=9)
    cut = shuffled.geostat.krige("z", onto=mesh(), chunks={"time": time, "x": x, "y": y}, **options)
    assert cut.z.data.chunksize == (time, y, x)
    assert_allclose(pair(cut), pair(whole), rtol=0, atol=1e-12 if neighbors == "all" else 0)


@given(seeds, neighbors, st.floats(0, 360), st.floats(1e-3, 1e3))
def test_shift_rotation_and_scale_change_nothing(seed, neighbors, angle, factor):
    def moved(data):
        place = (data.x + 1j * data.y) * np.exp(1j * np.radians(angle)) * factor + factor * (700 - 300j)
        return data.assign_coords(x=place.real, y=place.imag)

    data, targets = stations(seed=seed), stations(6, seed=seed + 1)
    plain = data.geostat.krige("z", onto=targets, model=MODEL, neighbors=neighbors, trend=1)
    model = 9 * (xg.Nugget(0.1) + xg.Exponential(1, 30 * factor))
    other = moved(3 * data + 5).geostat.krige("z", onto=moved(targets), model=model, neighbors=neighbors, trend=1)
    assert_allclose(pair(other), pair(plain) * [[3], [9]] + [[5], [0]], rtol=1e-9)


@given(seeds, neighbors, models, st.booleans())
def test_the_data_come_back_exactly(seed, neighbors, model, sphere):
    data = stations(steps=3, missing=0.2, seed=seed)
    data = data.rename(x="lon", y="lat") if sphere else data
    result = data.geostat.krige("z", onto=data, model=model, neighbors=neighbors, covariates=["height"]).compute()
    assert_array_equal(result.z.where(data.z.notnull()), data.z)
    assert_array_equal(result.z_variance == 0, data.z.notnull())


@given(seeds, neighbors, models)
def test_weights_sum_to_one_and_a_trend_is_reproduced(seed, neighbors, model):
    data, grid = stations(seed=seed), mesh()
    constant = data.assign(z=0 * data.z + 7.3).geostat.krige("z", onto=grid, model=model, neighbors=neighbors)
    assert_array_equal(constant.z, 7.3)
    bowl = data.assign(z=data.x * data.y - data.y**2).geostat.krige(
        "z", onto=grid, model=model, neighbors=neighbors, trend=2
    )
    assert_allclose(bowl.z, grid.y * grid.x - grid.y**2, atol=1e-6)


@given(seeds, st.integers(1, 70), st.sampled_from([None, 4.0, 30.0]), st.sampled_from([None, 2, 3, 8]))
def test_neighbors_are_those_of_a_full_search(seed, count, radius, sectors):
    rng = np.random.default_rng(seed)
    sites = np.concatenate([rng.normal(20, 2, (300, 2)), rng.uniform(0, 100, (60, 2))])
    data, targets, count = (
        points(*sites.T, rng.normal(size=360)),
        rng.uniform(-20, 120, (12, 2)),
        max(count, sectors or 1),
    )
    result = data.geostat.krige(
        onto=points(*targets.T), model=MODEL, neighbors=xg.Neighborhood(count, radius, sectors=sectors)
    )
    for target, found in zip(targets, pair(result).T, strict=True):
        distance, parts = np.hypot(*(sites - target).T), sectors or 1
        sector = np.arctan2(*(sites - target).T) % (2 * np.pi) // (2 * np.pi / parts)
        order = [at for at in np.argsort(distance) if distance[at] <= (radius or np.inf)]
        allowed = {
            at for part in range(parts) for at in [at for at in order if sector[at] == part][: -(-count // parts)]
        }
        used = [at for at in order if at in allowed][:count]
        assert_allclose(
            found, solve(sites[used], data.z.values[used], target[None])[:, 0] if used else np.nan, rtol=1e-8
        )


def test_ties_go_by_coordinates_and_the_radius_is_inclusive():
    data = points([3, -3, 0, 0], [4, 4, 5, -5], [1, 2, 3, 4])
    for order in [0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]:
        result = data.isel(site=order).geostat.krige(
            onto=points([0], [0]), model=MODEL, neighbors=xg.Neighborhood(1, 5)
        )
        assert result.z.values == [2]


def test_a_radius_alone_takes_every_point_in_it():
    data = stations(300)
    within, every = (
        data.geostat.krige("z", onto=mesh(3, 2), model=MODEL, neighbors=rule)
        for rule in (xg.Neighborhood(None, 500), "all")
    )
    assert_allclose(pair(within), pair(every))


@pytest.mark.parametrize("neighbors", ["all", 9])
def test_the_sphere_is_the_chord_even_at_the_pole(neighbors):
    rng = np.random.default_rng(0)
    data = lonlat(rng.uniform(-180, 180, 40), rng.uniform(80, 90, 40), rng.normal(size=40))
    targets, model = lonlat([0, 77, 180, 359], [90, 90, 85, 82]), xg.Exponential(1, 500)
    nearest = None if neighbors == "all" else neighbors
    expected = solve(
        cartesian(data.lon, data.lat),
        data.z.values,
        cartesian(targets.lon, targets.lat),
        model.variogram,
        nearest=nearest,
    )
    assert_allclose(pair(data.geostat.krige(onto=targets, model=model, neighbors=neighbors)), expected)
    tilted = data.assign(z=("site", cartesian(data.lon, data.lat) @ [1, 2, 3]))
    result = tilted.geostat.krige(onto=targets, model=model, neighbors=neighbors, trend=1)
    assert_allclose(result.z, cartesian(targets.lon, targets.lat) @ [1, 2, 3])


def test_any_other_dimensions_come_first_and_keep_their_labels():
    data = stations(steps=6, missing=0.2).z
    stack = xr.concat([data, 2 * data.roll(site=1)], xr.Variable("member", ["a", "b"])).transpose(
        "time", "site", "member"
    )
    result = stack.geostat.krige(onto=mesh(), model=MODEL, chunks={"time": 4, "member": 1})
    assert result.z.dims == ("time", "member", "y", "x")
    alone = stack.isel(time=5, member=1).geostat.krige(onto=mesh(), model=MODEL)
    xr.testing.assert_allclose(result.isel(time=5, member=1).compute(), alone.compute())


def test_grids_curvilinear_grids_and_points_agree():
    data, grid = stations(), mesh()
    expected = pair(data.geostat.krige("z", onto=grid, model=MODEL))
    x, y = rows(grid).T
    curvilinear = xr.Dataset(coords={"x": (("j", "i"), x.reshape(5, 7)), "y": (("j", "i"), y.reshape(5, 7))})
    for onto, dims in (
        (curvilinear.chunk(i=3), ("j", "i")),
        (points(x, y), ("site",)),
        (grid.stack(cell=("y", "x")), ("cell",)),
    ):
        result = data.geostat.krige("z", onto=onto, model=MODEL)
        assert result.z.dims == dims
        assert_allclose(pair(result), expected)
    assert_allclose(pair(data.geostat.krige("z", onto=grid.isel(x=0, y=0), model=MODEL)), expected[:, :1])


def test_a_mask_and_a_missing_covariate_give_nan_with_the_reason():
    grid, options = mesh(3, 1), {"model": MODEL, "covariates": ["height"]}
    plain = stations().geostat.krige("z", onto=grid, **options)
    grid["height"][0, 1] = np.nan
    result = stations().geostat.krige("z", onto=grid, mask=(grid.x < 90)[::-1], **options)
    assert flags(result) == [["ok", "missing_covariate", "masked"]]
    assert_allclose(pair(result), pair(plain) * [1, np.nan, np.nan])


def test_measurement_error_is_filtered_and_a_nugget_is_not():
    data, structure = stations(), xg.Exponential(1, 30)
    noisy = data.geostat.krige("z", onto=data, model=structure + xg.MeasurementError(0.1))
    assert_allclose(pair(noisy), pair(data.geostat.krige("z", onto=data, model=structure, error_variance=0.1)))
    assert (noisy.z_variance > 0).all()
    away = [
        pair(data.geostat.krige("z", onto=mesh(), model=structure + part(0.1)))
        for part in (xg.Nugget, xg.MeasurementError)
    ]
    assert_allclose(away[0] - away[1], np.broadcast_to([[0], [0.1]], (2, 35)), atol=1e-12)


def test_nothing_is_computed_at_the_call_and_a_corner_costs_a_corner(no_compute):
    data = stations(steps=4).chunk(time=2)
    huge = xr.Dataset(coords={"y": np.linspace(0, 60, 20_000), "x": np.linspace(0, 100, 50_000)})
    with no_compute():
        data.geostat.krige("z", onto=mesh().chunk(), model=MODEL, covariates=["height"])
        result = data.geostat.krige("z", onto=huge, model=MODEL, chunks=200)
    corner = result.isel(x=slice(2), y=slice(3))
    assert_allclose(pair(corner), pair(data.geostat.krige("z", onto=huge.isel(x=slice(2), y=slice(3)), model=MODEL)))


def test_two_models_in_one_compute_stay_apart_and_blas_is_left_alone():
    before = threadpool_info()
    one, other = dask.compute(
        *(stations().geostat.krige("z", onto=mesh(), model=xg.Exponential(1, scale)) for scale in (5, 5.000001))
    )
    assert not np.array_equal(one.z, other.z)
    assert threadpool_info()[: len(before)] == before


def test_an_automatic_model_is_fitted_and_recorded():
    data = stations(80, steps=4, missing=0.1)
    result = data.geostat.krige("z", onto=mesh(), model="spherical")
    assert result.geostat.model == result.z.geostat.model == data.geostat.fit_model("z", model="spherical")
    assert_allclose(pair(result), pair(data.geostat.krige("z", onto=mesh(), model=result.geostat.model)))
