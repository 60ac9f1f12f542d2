"""`Varying` and `Deformed` in every method, against plain dense solves."""

import pickle

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import ndtr

import xgeostat as xg
from tests.helpers import cartesian, flags, pair, points, rows
from tests.nonstationary import (
    both,
    both_rows,
    flat,
    grid,
    on_the_sphere,
    paciorek,
    plane_matrices,
    sites,
    solve_with,
    sphere_matrices,
    with_fields,
)
from xgeostat.geometry.metric import Index, Metric

BASE = xg.Exponential(1.5, 30)
NUGGET = xg.Nugget(0.1)
ELLIPTIC = NUGGET + xg.Varying(BASE, sd="spread", scale="reach", azimuth="turn", ratio="narrow")
DEFORMED = NUGGET + xg.Deformed(BASE, coordinates=["u", "v"], axes={"height": 0.05})


def distances(data, onto, *names):
    columns = np.column_stack([both(data, onto, name) * (0.05 if name == "height" else 1) for name in names])
    return cdist(columns, columns)


def elliptic(data, onto):
    matrices = plane_matrices(30 * both(data, onto, "reach"), both(data, onto, "turn"), both(data, onto, "narrow"))
    return 1.5 * paciorek(both_rows(data, onto), matrices, both(data, onto, "spread")) + 0.1 * np.eye(len(matrices))


def deformed(data, onto):
    h = distances(data, onto, "u", "v", "height")
    return 1.5 * np.exp(-h / 30) + 0.1 * np.eye(len(h))


def scaled(data, onto):
    matrix = paciorek(
        both_rows(data, onto), plane_matrices(20 * both(data, onto, "reach")), 1, lambda r: (1 + r) * np.exp(-r)
    )
    return matrix + np.diag(0.2 * both(data, onto, "narrow"))


def spread_over_an_axis(data, onto):
    xy = both_rows(data, onto)
    r = np.minimum(np.hypot(cdist(xy, xy), distances(data, onto, "height")) / 70, 1)
    spread = both(data, onto, "spread")
    return np.outer(spread, spread) * (1 - 1.5 * r + 0.5 * r**3 + 0.1 * np.eye(len(r))) + 0.5 * np.exp(
        -cdist(xy, xy) / 5
    )


CASES = {
    "elliptic": (ELLIPTIC, elliptic),
    "deformed": (DEFORMED, deformed),
    "scaled": (xg.Varying(xg.Nugget(0.2) + xg.Matern(1, 20, 1.5), scale="reach", nugget="narrow"), scaled),
    "composed": (
        xg.Varying(xg.Deformed(NUGGET + xg.Spherical(1, 70), axes={"height": 0.05}), sd="spread")
        + xg.Exponential(0.5, 5),
        spread_over_an_axis,
    ),
}
every_case = pytest.mark.parametrize(("model", "covariances"), CASES.values(), ids=CASES)


@every_case
def test_all_points_with_gaps_a_covariate_and_errors(model, covariances):
    data, onto = sites(steps=4, missing=0.2), grid()
    model = model + xg.MeasurementError(0.05)
    found = data.geostat.krige("z", onto=onto, model=model, covariates=["height"], chunks={"time": 3, "x": 4})
    matrix, drift = covariances(data, onto), both(data, onto, "height")
    expected = np.hstack([solve_with(matrix, values, errors=0.05, drift=drift) for values in data.z.values])
    assert_allclose(pair(found), expected, atol=1e-9)


def own_ellipse(data, onto):
    xy = both_rows(data, onto)
    inverses = np.linalg.inv(plane_matrices(np.ones(len(xy)), both(data, onto, "turn"), both(data, onto, "narrow")))
    lags = xy[:, None] - xy
    return np.sqrt(np.einsum("abi,aij,abj->ab", lags, inverses, lags))


METRICS = {
    "elliptic": own_ellipse,
    "deformed": lambda data, onto: distances(data, onto, "u", "v", "height"),
    "scaled": lambda data, onto: cdist(*[both_rows(data, onto)] * 2),
}


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("steps", [2, 17])
@pytest.mark.parametrize("radius", [None, 45])
def test_neighbors_are_nearest_in_the_metric_of_the_model(name, steps, radius):
    model, covariances = CASES[name]
    data, onto = sites(70, steps=steps, missing=0.1), grid(4, 3)
    found = data.geostat.krige("z", onto=onto, model=model, neighbors=xg.Neighborhood(9, radius))
    metric = METRICS[name](data, onto)

    def nearest(target, present):
        within = present[metric[target, present] <= (radius or np.inf)]
        return within[np.argsort(metric[target, within])[:9]]

    expected = np.hstack([solve_with(covariances(data, onto), values, chosen=nearest) for values in data.z.values])
    assert_allclose(pair(found), expected, atol=1e-9)


def test_a_search_in_four_axes_among_no_places_finds_none():
    _, counts = Index(np.zeros((0, 3)), Metric(np.eye(4))).nearest(np.ones((2, 3)), 4)
    assert counts.tolist() == [0, 0]


@pytest.mark.parametrize("model", [ELLIPTIC, DEFORMED])
def test_many_sites_give_nearly_the_exact_result_whatever_the_chunks(model):
    data, onto = sites(1100), grid(9, 8)
    data = data.assign(z=data.z.where(np.hypot(data.x - 50, data.y - 30) > 5))
    found = pair(data.geostat.krige("z", onto=onto, model=model))
    assert_allclose(pair(data.geostat.krige("z", onto=onto, model=model, chunks={"x": 2, "y": 3})), found, atol=1e-12)
    assert_allclose(found[1], pair(data.geostat.krige("z", onto=onto, model=model, neighbors="all"))[1], rtol=0.02)


@pytest.mark.parametrize("option", [{"smooth": True}, {"global_trend": True}])
@pytest.mark.parametrize("model", [ELLIPTIC, DEFORMED])
def test_other_neighborhoods_come_close_to_all_points(model, option):
    data, onto = sites(60), grid()
    found = pair(data.geostat.krige("z", onto=onto, model=model, neighbors=xg.Neighborhood(45, **option)))
    exact = pair(data.geostat.krige("z", onto=onto, model=model))
    assert np.abs(found[0] - exact[0]).mean() < 0.03
    assert_allclose(found[1], exact[1], rtol=0.05)


@pytest.mark.parametrize("turning", [False, True])
def test_on_the_sphere(turning):
    data, onto = on_the_sphere(sites()), on_the_sphere(grid())
    lon, lat = both_rows(data, onto, ("lon", "lat")).T
    options = {"azimuth": 90, "ratio": "narrow"} if turning else {}
    shape = (90, both(data, onto, "narrow")) if turning else ()
    model = xg.Varying(xg.Exponential(1, 3000), scale="reach", **options)
    matrix = paciorek(cartesian(lon, lat), sphere_matrices(lon, lat, 3000 * both(data, onto, "reach"), *shape), 1)
    found = data.geostat.krige("z", onto=onto, model=model)
    assert_allclose(pair(found), solve_with(matrix, data.z.values), atol=1e-9)


def test_a_further_axis_on_the_sphere_with_neighbors():
    data, onto = on_the_sphere(sites()), on_the_sphere(grid())
    places = np.column_stack([cartesian(*both_rows(data, onto, ("lon", "lat")).T), 5 * both(data, onto, "height")])
    h = cdist(places, places)
    found = data.geostat.krige(
        "z", onto=onto, model=xg.Deformed(xg.Exponential(1, 3000), axes={"height": 5}), neighbors=7
    )
    expected = solve_with(np.exp(-h / 3000), data.z.values, chosen=lambda at, used: used[np.argsort(h[at, used])[:7]])
    assert_allclose(pair(found), expected, atol=1e-9)


def test_an_ellipse_with_heights_on_the_sphere_keeps_its_vertical_scale():
    rng = np.random.default_rng(0)

    def casts(count):
        lon, lat, depth = rng.uniform([0, 40, 0], [8, 48, 2], (count, 3)).T
        coords = {"lon": ("n", lon), "lat": ("n", lat), "depth": ("n", depth, {"units": "km", "positive": "down"})}
        return xr.Dataset({"z": ("n", rng.normal(size=count))}, coords).geostat.locate(x="lon", y="lat", z="depth")

    data, onto = casts(30), casts(5)
    lon, lat, depth = (both(data, onto, name) for name in ("lon", "lat", "depth"))
    matrices = np.zeros((35, 4, 4))
    matrices[:, :3, :3] = sphere_matrices(lon, lat, np.full(35, 300.0), 90, 0.5)
    matrices[:, 3, 3] = 0.6**2
    matrix = paciorek(np.column_stack([cartesian(lon, lat), depth]), matrices, 1)
    layered = xg.Exponential(1, 300, anisotropy=xg.Anisotropy(0, 1, vertical_ratio=0.002))
    found = data.geostat.krige("z", onto=onto, model=xg.Varying(layered, azimuth=90, ratio=0.5))
    assert_allclose(pair(found), solve_with(matrix, data.z.values), atol=1e-8)


@pytest.mark.parametrize("neighbors", ["all", 8])
@pytest.mark.parametrize("sphere", [False, True])
def test_constant_fields_give_the_stationary_result(neighbors, sphere):
    data, onto = (one.assign(two=2 + 0 * one.height) for one in (sites(), grid()))
    scale = 30
    if sphere:
        data, onto, scale = (
            on_the_sphere(data.assign_coords(x=data.x / 9)),
            on_the_sphere(onto.assign_coords(x=onto.x / 9)),
            900,
        )
    tilted = xg.Anisotropy(30, 0.4)
    varying = xg.Varying(NUGGET + xg.Matern(1, scale, 0.8, anisotropy=tilted), sd="two", scale="two")
    stationary = xg.Nugget(0.4) + xg.Matern(4, 2 * scale, 0.8, anisotropy=tilted)
    found, expected = (
        data.geostat.krige("z", onto=onto, model=one, neighbors=neighbors) for one in (varying, stationary)
    )
    assert_allclose(pair(found), pair(expected), atol=1e-10)


def test_a_constant_ellipse_is_an_anisotropy():
    data, onto = sites(), grid()
    found = data.geostat.krige("z", onto=onto, model=xg.Varying(BASE, azimuth=30, ratio=0.4))
    expected = data.geostat.krige("z", onto=onto, model=xg.Exponential(1.5, 30, anisotropy=xg.Anisotropy(30, 0.4)))
    assert_allclose(pair(found), pair(expected), atol=1e-10)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("family", [xg.Gaussian(1, 20), xg.Matern(1, 20, 2.5), xg.PoweredExponential(1, 20, 1.7)])
def test_random_fields_give_positive_definite_matrices(seed, family):
    from xgeostat.geometry.frame import PLANE
    from xgeostat.geometry.supports import from_points
    from xgeostat.models.covariance import bind

    rng = np.random.default_rng(seed)
    covariance = bind(xg.Varying(family, sd="a", scale="b", azimuth="c", ratio="d"), PLANE._replace(axes=2))
    where = from_points(rng.uniform(0, 60, (80, 3)) * [1, 1, 0])
    where = covariance.attach(where._replace(sources=np.exp(rng.normal(size=(80, 5)))))
    eigenvalues = np.linalg.eigvalsh(covariance.between(where, where))
    assert eigenvalues[0] > -1e-12 * eigenvalues[-1]


@every_case
@pytest.mark.parametrize("neighbors", ["all", xg.Neighborhood(None, 1e3)])
def test_cross_validation_and_filled_gaps(model, covariances, neighbors):
    data = sites(15)
    matrix = covariances(data, data.isel(site=[4]))
    matrix[-1, -1] = matrix[4, 4]
    values = np.where(np.arange(15) == 4, np.nan, data.z)
    expected = solve_with(matrix, values)[:, 0]
    assert_allclose(pair(data.geostat.cross_validate("z", model=model, neighbors=neighbors))[:, 4], expected, atol=1e-9)
    filled = data.assign(z=("site", values)).geostat.fill_gaps("z", model=model, neighbors=neighbors)
    assert_allclose(pair(filled)[:, 4], expected, atol=1e-9)


@every_case
def test_the_data_are_honored(model, covariances):
    data = sites()
    assert_allclose(
        pair(data.geostat.krige("z", onto=data, model=model, neighbors=9)), [data.z, 0 * data.z], atol=1e-12
    )


def test_exceedance():
    data, onto = sites(), grid()
    mean, variance = solve_with(elliptic(data, onto), data.z.values)
    found = data.geostat.exceedance("z", onto=onto, thresholds=[0.5], model=ELLIPTIC)
    assert_allclose(flat(found, "z_exceedance"), ndtr((mean - 0.5) / np.sqrt(variance)), atol=1e-9)


def test_blocks_have_one_ellipse_each():
    data, block = sites(), with_fields(points([40.0], [30.0], height=[500.0]))
    nodes = block.isel(site=[0] * 9).assign_coords(x=("site", np.repeat([36, 40, 44], 3)), y=("site", [26, 30, 34] * 3))
    matrix = elliptic(data, nodes)
    matrix[40:, 40:] -= 0.1 * np.eye(9)
    mixing = np.block([[np.eye(40), np.zeros((40, 9))], [np.zeros((1, 40)), np.full((1, 9), 1 / 9)]])
    stationary = xg.Varying(BASE, sd=float(block.spread[0])) + NUGGET
    found = data.geostat.block_krige("z", onto=block, size=12, discretization=40, model=ELLIPTIC)
    assert_allclose(pair(found)[0], solve_with(mixing @ matrix @ mixing.T, data.z.values)[0], atol=0.02)
    plain = data.geostat.block_krige("z", onto=block, size=12, model=BASE * float(block.spread[0]) ** 2 + NUGGET)
    assert_allclose(pair(data.geostat.block_krige("z", onto=block, size=12, model=stationary)), pair(plain), atol=1e-10)


@pytest.mark.parametrize("neighbors", ["auto", 10])
def test_a_block_keeps_its_size_in_deformed_coordinates(neighbors):
    data, onto = (one.assign(u=2 * one.x + 0 * one.height, v=2 * one.y + 0 * one.height) for one in (sites(), grid()))
    model = xg.Deformed(xg.Exponential(1, 60), coordinates=["u", "v"])
    found, expected = (
        data.geostat.block_krige("z", onto=onto, model=one, neighbors=neighbors)
        for one in (model, xg.Exponential(1, 30))
    )
    assert_allclose(pair(found), pair(expected), atol=1e-9)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_polygon_reads_a_further_axis_from_its_grid(transform):
    data, fine = sites(), grid(97, 59)
    data = data.assign(z=np.exp(data.z / 3))
    options = {"model": xg.Deformed(xg.Exponential(0.1, 30), axes={"height": 0.1}), "transform": transform}
    options["covariates"] = {"height": fine.height}
    found = data.geostat.block_krige("z", onto={"a": shapely.box(20.5, 10.5, 60.5, 40.5)}, **options)
    inside = fine.sel(x=slice(20.5, 60.5), y=slice(10.5, 40.5))
    xy = both_rows(data, inside)
    matrix = 0.1 * np.exp(-np.hypot(cdist(xy, xy), 2 * distances(data, inside, "height")) / 30)
    drift = np.column_stack([np.ones(len(xy)), both(data, inside, "height")])
    system = np.block([[matrix[:40, :40], drift[:40]], [drift[:40].T, np.zeros((2, 2))]])
    right = np.vstack([matrix[:40, 40:], drift[40:].T])
    weights = np.linalg.solve(system, right)
    errors = matrix[40:, 40:] - right.T @ weights
    expected = [np.mean(data.z.values @ weights[:40]), errors.mean()]
    if transform:
        means = np.exp(np.log(data.z.values) @ weights[:40] + np.diag(errors) / 2)
        expected = [means.mean(), np.mean(np.outer(means, means) * np.expm1(errors))]
    assert_allclose(pair(found)[0], expected[0], rtol=3e-3)
    assert_allclose(pair(found)[1], expected[1], rtol=0.05)


def test_a_polygon_has_one_value_and_says_so():
    geopandas = pytest.importorskip("geopandas")
    regions = geopandas.GeoDataFrame({"spread": [1.0]}, geometry=[shapely.box(10, 10, 60, 40)])
    data = sites().assign(spread=("site", np.ones(40)))
    with pytest.warns(xg.GeostatWarning, match="each polygon has only its one value"):
        found = data.geostat.block_krige("z", onto=regions, model=xg.Varying(BASE, sd="spread"), neighbors=8)
    assert_allclose(pair(found), pair(data.geostat.block_krige("z", onto=regions, model=BASE, neighbors=8)), atol=1e-10)


@every_case
def test_simulated_fields_have_the_covariance(model, covariances):
    onto = sites(6)
    onto = onto.assign_coords(x=onto.x / 3, y=onto.y / 3)
    fields = xg.simulate(model, onto=onto, realizations=400, seed=1, method="spectral").field.values
    exact = covariances(onto, onto.isel(site=slice(0)))
    scales = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert np.abs((fields.T @ fields / 400 - exact) / scales).max() < 4 * np.sqrt(2 / 400)
    assert abs(np.mean(np.einsum("ri,ij,rj->r", fields, np.linalg.inv(exact), fields)) / 6 - 1) < 4 * np.sqrt(2 / 2400)


@pytest.mark.parametrize("family", [xg.Gaussian(1, 4), xg.Matern(1, 3, 0.7), xg.PoweredExponential(1, 4, 1.3)])
def test_waves_of_every_family_whiten_under_the_exact_factor(family):
    onto = sites(250)
    model = xg.Varying(family, scale="reach", azimuth="turn", ratio="narrow") + xg.Nugget(0.01)
    matrices = plane_matrices(family.scale * flat(onto, "reach"), flat(onto, "turn"), flat(onto, "narrow"))
    exact = paciorek(rows(onto), matrices, 1, lambda r: family.covariance(r * family.scale)) + 0.01 * np.eye(250)
    for method in "spectral", "cholesky":
        fields = xg.simulate(model, onto=onto, realizations=30, seed=2, method=method).field.values
        assert abs(np.linalg.solve(np.linalg.cholesky(exact), fields.T).var() - 1) < 0.06


@pytest.mark.parametrize("model", [ELLIPTIC, DEFORMED])
def test_conditional_fields_scatter_as_kriging_says_whatever_the_chunks(model):
    data, onto = sites(20), grid(4, 3)
    fields = data.geostat.simulate("z", onto=onto, model=model, realizations=200, seed=0).z.values.reshape(200, -1)
    mean, variance = pair(data.geostat.krige("z", onto=onto, model=model))
    assert abs(np.mean((fields - mean) ** 2 / variance) - 1) < 0.12
    in_pieces = data.geostat.simulate("z", onto=onto, model=model, realizations=2, seed=0, chunks={"x": 1})
    assert_allclose(in_pieces.z.values.reshape(2, -1), fields[:2], atol=1e-10)
    assert_allclose(data.geostat.simulate("z", onto=data, model=model, realizations=1).z[0], data.z, atol=1e-9)


def test_a_wind_that_changes_at_each_step():
    data, onto = (
        one.assign(turn=one.turn + xr.DataArray([0, 50, 100], dims="time")) for one in (sites(steps=3), grid())
    )
    found = data.geostat.krige("z", onto=onto, model=ELLIPTIC)
    for step in range(3):
        now = data.isel(time=step)
        expected = solve_with(elliptic(now, onto.isel(time=step)), now.z.values)
        assert_allclose(pair(found.isel(time=step)), expected, atol=1e-9)
    with pytest.raises(xg.GeostatError, match="each chunk holds one step"):
        data.geostat.krige("z", onto=onto, model=ELLIPTIC, chunks={"time": 3})


@pytest.mark.parametrize(("unit", "full"), [("degree", 360), ("radian", 2 * np.pi)])
def test_an_azimuth_is_interpolated_the_short_way_round(unit, full):
    data, onto = sites().drop_vars("turn"), grid(8, 6).assign_coords(x=np.linspace(0, 100, 8), y=np.linspace(0, 60, 6))
    turns = np.resize([0.1, 0.6, 1.1], (6, 8)) * full
    model = xg.Varying(BASE, azimuth="turn", ratio=0.3)
    found = data.geostat.krige("z", onto=onto.assign(turn=(("y", "x"), turns, {"units": unit})), model=model)
    expected = data.geostat.krige("z", onto=onto, model=xg.Varying(BASE, azimuth=36, ratio=0.3))
    assert_allclose(pair(found), pair(expected), atol=1e-9)


@pytest.mark.parametrize("neighbors", ["all", 6])
@pytest.mark.parametrize("model", [ELLIPTIC, DEFORMED])
def test_a_missing_variable_drops_the_site_and_flags_the_target(model, neighbors):
    data, onto = sites(steps=17, missing=0.05), grid()
    for name in "reach", "u":
        data[name][3] = np.nan
        onto[name][0, 0] = np.nan
    with pytest.warns(xg.GeostatWarning, match="is missing at"):
        found = data.geostat.krige("z", onto=onto, model=model, neighbors=neighbors).compute()
    expected = data.drop_isel(site=3).geostat.krige("z", onto=onto, model=model, neighbors=neighbors)
    assert_allclose(pair(found), pair(expected), atol=1e-10)
    assert flags(found.isel(time=0, y=0))[:2] == ["missing_covariate", "ok"]


@pytest.mark.parametrize("neighbors", ["all", xg.Neighborhood(None, 1e4)])
def test_the_depths_of_one_profile_are_not_duplicates(neighbors):
    data = sites(12).assign_coords(x=("site", np.repeat([10.0, 40, 70], 4)), y=("site", np.full(12, 5.0)))
    onto = data.isel(site=[0, 5]).assign(height=("site", [111.0, 222.0]))
    h = np.hypot(cdist(*[both_rows(data, onto)] * 2), distances(data, onto, "height"))
    found = data.geostat.krige(
        "z", onto=onto, model=NUGGET + xg.Deformed(BASE, axes={"height": 0.05}), neighbors=neighbors
    )
    assert_allclose(pair(found), solve_with(1.5 * np.exp(-h / 30) + 0.1 * np.eye(14), data.z.values), atol=1e-9)


def test_profiles_that_move_keep_their_depths_apart_and_merge_true_repeats():
    model = NUGGET + xg.Deformed(BASE, axes={"height": 0.05})
    first = sites(12).assign_coords(x=("site", np.repeat([10.0, 40, 70], 4)), y=("site", np.full(12, 5.0)))
    second = first.assign_coords(x=first.x + 7)
    floats = xr.concat([first, second], "time", coords="all")
    expected = second.geostat.krige("z", onto=grid(), model=model)
    found = floats.geostat.krige("z", onto=grid(), model=model, duplicates="error")
    assert_allclose(pair(found.isel(time=1)), pair(expected), atol=1e-10)

    twice = [*range(12), 0]
    for data in second, floats:
        with pytest.warns(xg.GeostatWarning, match="observations lie at the place of another"):
            found = data.isel(site=twice).geostat.krige("z", onto=grid(), model=model)
        assert_allclose(pair(found.isel(time=1, missing_dims="ignore")), pair(expected), atol=1e-10)


def test_a_deformed_model_needs_no_sill():
    data, onto = sites(), grid()
    found = data.geostat.krige("z", onto=onto, model=xg.Deformed(xg.Linear(0.1), coordinates=["u", "v"]), neighbors=8)
    moved = (points(flat(one, "u"), flat(one, "v")) for one in (data, onto))
    expected = (
        next(moved).assign(z=data.z.variable).geostat.krige("z", onto=next(moved), model=xg.Linear(0.1), neighbors=8)
    )
    assert_allclose(pair(found), pair(expected), atol=1e-9)


def test_sensors_that_move_take_their_variables_along():
    steps = [sites(25, seed=seed).reset_coords() for seed in range(3)]
    data = xr.concat(steps, "time").set_coords(["x", "y"]).assign_coords(time=xr.date_range("2000", periods=3))
    found = data.geostat.krige("z", onto=grid(), model=DEFORMED)
    for step, own in enumerate(steps):
        expected = solve_with(deformed(own, grid()), own.z.values)
        assert_allclose(pair(found.isel(time=step)), expected, atol=1e-9)


def test_lazy_data_are_not_read_at_the_call():
    import dask

    def refuse(*_, **__):
        raise AssertionError("computed")

    data, onto = sites(steps=4), grid()
    lazy = data.assign({name: data[name].chunk() for name in data.data_vars})
    with dask.config.set(scheduler=refuse):
        found = lazy.geostat.krige("z", onto=onto.chunk(), model=ELLIPTIC)
    assert_allclose(pair(found), pair(data.geostat.krige("z", onto=onto, model=ELLIPTIC)), atol=1e-12)


@every_case
def test_a_model_is_a_value(model, covariances):
    for twin in xg.Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model)), eval(repr(model), vars(xg)):
        assert twin == model
        assert hash(twin) == hash(model)
    data = sites()
    doubled, plain = (pair(data.geostat.krige("z", onto=grid(), model=one)) for one in (2 * model, model))
    assert_allclose(doubled, plain * [[1], [2]], atol=1e-10)


def test_sill_and_nugget_count_the_multipliers_that_are_numbers():
    model = xg.Varying(NUGGET + BASE + xg.MeasurementError(0.2), sd=2, scale=3) + NUGGET
    assert (model.nugget, model.error_variance) == (0.5, 0.2)
    assert_allclose([model.sill, model.practical_range], [6.7, 3 * BASE.practical_range])


def test_parameters():
    onto = grid()
    found = ELLIPTIC.parameters(onto)
    expected = {
        "sd": 1.5**0.5 * onto.spread,
        "scale": 30 * onto.reach,
        "azimuth": onto.turn % 180,
        "ratio": onto.narrow,
    }
    for name, values in expected.items():
        xr.testing.assert_allclose(found[name], values)
    assert (found.nugget == 0.1).all()
    xr.testing.assert_allclose(DEFORMED.parameters(onto).deformed_y, onto.v)
    assert (BASE.parameters(onto).scale == 30).all()


def test_pictures():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    onto = grid(30, 20)
    assert [ax.get_title().split("\n")[0][:5] for ax in ELLIPTIC.plot(onto).axes] == ["stand", "scale", "scale"]
    assert len(DEFORMED.plot(onto).axes[-1].lines) == 50
    x, y = float(onto.x[9]), float(onto.y[5])
    drawn = ELLIPTIC.plot(onto, around=(x, y)).axes[0].collections[0].get_array().reshape(30, 20).T
    matrix = elliptic(onto.isel(x=[9], y=[5]), onto)
    matrix[0, 1 + 5 * 30 + 9] += 0.1
    assert_allclose(drawn.ravel(), matrix[0, 1:] / np.sqrt(matrix[0, 0] * np.diag(matrix)[1:]), atol=1e-10)
    pyplot.close("all")


def test_polygons_take_their_variables_from_an_aggregate():
    model = NUGGET + xg.Varying(BASE, sd="spread")
    box = shapely.box(40, 40, 50, 50)
    with pytest.raises(xg.GeostatError, match=r"onto=grid.geostat.aggregate\('spread'"):
        sites().geostat.block_krige("z", onto=box, model=model)
    doubled = grid().assign(spread=lambda fields: 0 * fields.spread + 2)
    onto = doubled.geostat.aggregate("spread", onto=box)
    with pytest.warns(xg.GeostatWarning, match="only its one value"):
        found = sites().assign(spread=2.0).geostat.block_krige("z", onto=onto, model=model)
    expected = sites().geostat.block_krige("z", onto=box, model=NUGGET + 4 * BASE)
    assert_allclose(found.z, expected.z, rtol=1e-8)
    assert_allclose(found.z_variance, expected.z_variance, rtol=1e-8)


def krige_with(model, data=None, **options):
    data = sites() if data is None else data
    return data.geostat.krige("z", onto=data, model=model, **options).compute()


REFUSALS = {
    "valid in every dimension": lambda: xg.Varying(xg.Spherical(1, 30), scale="reach"),
    "Wave is not valid": lambda: xg.Varying(xg.Wave(1, 30), azimuth=0, ratio=0.5),
    "needs a model with a sill": lambda: xg.Varying(xg.Linear(1), sd="spread"),
    "azimuth has no effect": lambda: xg.Varying(BASE, azimuth="turn"),
    "which has none": lambda: xg.Varying(BASE, nugget="narrow"),
    "greater than 0": lambda: xg.Varying(BASE, scale=0),
    "or axes such as": lambda: xg.Deformed(BASE),
    "with its weight": lambda: xg.Deformed(BASE, axes=["height"]),
    "one to three": lambda: xg.Deformed(BASE, coordinates=["u", "u"]),
    "Put a Varying around it": lambda: xg.Deformed(ELLIPTIC, axes={"height": 1}),
    "A product of models": lambda: ELLIPTIC * BASE,
    "A curve over distance": lambda: ELLIPTIC.variogram(10),
    "of space and time": lambda: xg.Separable(space=ELLIPTIC, time=BASE),
    "this one has 4": lambda: krige_with(xg.Deformed(xg.Spherical(1, 900), axes={"height": 1}), on_the_sphere(sites())),
    "goes down to": lambda: krige_with(xg.Varying(BASE, scale="turn")),
    "is missing from the data": lambda: krige_with(xg.Varying(BASE, sd="absent")),
    "holds classes": lambda: krige_with(xg.Varying(BASE, sd="soil"), sites().assign(soil=("site", ["a", "b"] * 20))),
    "sectors have no meaning": lambda: krige_with(DEFORMED, neighbors=xg.Neighborhood(8, sectors=4)),
    "circulant": lambda: xg.simulate(ELLIPTIC, onto=grid(), method="circulant"),
    "onto has only": lambda: ELLIPTIC.parameters(grid().drop_vars("reach")),
    "aggregate needs a model": lambda: grid().geostat.aggregate("height", onto=grid(3, 3), model=ELLIPTIC),
    "onto=grid.geostat.interpolate": lambda: sites().geostat.krige("z", onto=grid().drop_vars("u"), model=DEFORMED),
    "different units": lambda: krige_with(
        DEFORMED, sites().assign(u=sites().u.assign_attrs(units="m"), v=sites().v.assign_attrs(units="km"))
    ),
    "at points": lambda: grid().geostat.downscale("height", onto=grid(9, 9), model=xg.Varying(BASE, sd=2)),
    "has no one variogram": lambda: sites().geostat.variogram("z").geostat.fit_variogram(ELLIPTIC),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xg.GeostatError, match=message):
        REFUSALS[message]()
