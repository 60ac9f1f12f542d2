import dask.array as da
import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from shapely import box

import xgeostat as xg
from tests.helpers import MODEL, flags, gaussian_field, pair, points, rows, stations
from xgeostat.graph.areas import remap
from xgeostat.plans import coherence

FINE = xg.grid(resolution=1, bounds=(0, 0, 48, 36))


def fields(steps, scale=8.0):
    values = gaussian_field(rows(FINE), lambda h: np.exp(-h / scale), steps).reshape(steps, 36, 48)
    return FINE.assign(z=(("time", "y", "x"), values))


def coarse(width=6, steps=2):
    return fields(steps).z.coarsen(x=width, y=width).mean()


def test_it_equals_area_to_point_kriging_by_hand():
    data = coarse(steps=1)
    mean = np.kron(np.kron(np.eye(6), np.ones(6)), np.kron(np.eye(8), np.ones(6))) / 36
    between = mean @ np.exp(-cdist(rows(FINE), rows(FINE)) / 8)
    right = np.vstack([between, np.ones(36 * 48)])
    weights = np.linalg.solve(np.block([[between @ mean.T, np.ones((48, 1))], [np.ones(48), 0]]), right)
    result = data.geostat.downscale(onto=FINE, model=xg.Nugget(0.2) + xg.Exponential(1, 8))
    assert_allclose(pair(result), [data.values.ravel() @ weights[:48], 1.2 - (weights * right).sum(axis=0)], atol=1e-9)


@pytest.mark.filterwarnings("ignore:z_variance is left out")
@pytest.mark.parametrize("sphere", [False, True])
@pytest.mark.parametrize(
    ("width", "resolution", "options"),
    [
        (6, 1, {"model": xg.DeWijs(1)}),
        (2, 1, {}),
        (2, 1.3, {"chunks": 11}),
        (12, 0.7, {"trend": 1}),
        (6, 0.9, {"neighbors": 9}),
    ],
)
def test_the_fine_cells_average_back(width, resolution, options, sphere, no_compute):
    data = coarse(width).rename({"x": "lon", "y": "lat"} if sphere else {}) + 280
    data[1, 1, 2] = np.nan
    fine = xg.grid(resolution=resolution, bounds=(0, 0, 48, 36), crs=4326 if sphere else None)
    with no_compute():
        result = data.geostat.downscale(onto=fine, **{"model": xg.Exponential(1, 900 if sphere else 8), **options})
    result = result.compute()
    assert (result.z_status == 0).all()
    assert_allclose(result.geostat.aggregate(onto=data).z.where(data.notnull()), data, rtol=0, atol=1e-6)


def test_a_moving_neighborhood_is_close_to_all_and_chunks_change_nothing():
    data, model = coarse(4), xg.Exponential(1, 8)
    every, local, cut = (
        pair(data.geostat.downscale(onto=FINE, model=model, **options))
        for options in ({}, {"neighbors": 32}, {"neighbors": 32, "chunks": 17})
    )
    assert_allclose(local[1], every[1], rtol=0.02)
    assert (np.abs(local[0] - every[0]) < 0.2 * np.sqrt(every[1])).all()
    assert_allclose(cut, local, atol=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
def test_kriging_twice_gives_what_holding_the_step_gives(weighted, monkeypatch, no_compute):
    fine = xg.grid(resolution=2.6, bounds=(0, 0, 48, 36))
    fine = fine.assign(height=np.sin(fine.y / 5) * np.cos(fine.x / 3) + 2)
    fine["height"] = fine.height.chunk(7)
    data = coarse(12)
    data[1, 1, 2] = np.nan
    options = {
        "onto": fine,
        "model": MODEL,
        "covariates": {"height": fine.height},
        "chunks": {"time": 1, "x": 10, "y": 7},
    }
    if weighted:
        options["weights"] = fine.height.rename("population")
    held = data.geostat.downscale(**options).compute()
    monkeypatch.setattr(coherence, "MOST_CELLS_HELD", 100)
    monkeypatch.setattr(remap, "MOST_WEIGHTS_HELD", 100)
    with no_compute():
        twice = data.geostat.downscale(**options)
    xr.testing.assert_identical(twice.compute(), held)


def test_a_large_step_and_its_covariate_are_never_in_memory_at_once(monkeypatch):
    fine = xg.grid(resolution=0.1, bounds=(0, 0, 48, 36))
    fine["height"] = ("y", "x"), da.random.default_rng(0).random((360, 480), chunks=60)
    monkeypatch.setattr(coherence, "MOST_CELLS_HELD", 100)
    monkeypatch.setattr(remap, "MOST_WEIGHTS_HELD", 100)
    result = coarse(12).geostat.downscale(onto=fine, model=MODEL, covariates=["height"], chunks={"time": 1})
    held = []

    def measure(key, value, graph, state, worker):
        held.append(sum(sizeof(one) > 8 * 60**2 or "weights" in str(name) for name, one in state["cache"].items()))

    with Callback(posttask=measure):
        (result.z + result.z_variance).sum().compute(scheduler="synchronous")
    assert max(held) < result.z.data.npartitions / 2 / 4


def test_a_fine_covariate_gives_the_detail():
    terrain = FINE.assign(height=1000 + 500 * fields(1).z[0])
    truth = 20 - 0.0065 * terrain.height
    result = (
        truth.coarsen(x=6, y=6).mean().rename("z").geostat.downscale(onto=terrain, model=MODEL, covariates=["height"])
    )
    assert_allclose(result.z, truth)


@pytest.mark.filterwarnings("ignore:z_variance is left out")
@pytest.mark.parametrize("neighbors", ["auto", 8])
def test_polygon_means_are_matched_by_label_and_average_back(neighbors):
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(0, 1, (25, 2)) * [48, 36])
    regions = geopandas.GeoSeries(
        shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=box(0, 0, 48, 36)))
    ).intersection(box(0, 0, 48, 36))
    means = fields(2).geostat.aggregate(onto=regions).compute()
    result = means.isel(region=slice(None, None, -1)).geostat.downscale(
        onto=FINE, support=regions, model=MODEL, neighbors=neighbors
    )
    assert_allclose(result.geostat.aggregate(onto=regions).z, means.z, atol=1e-6)
    assert np.corrcoef(result.z.values.ravel(), fields(2).z.values.ravel())[0, 1] > 0.7


@pytest.mark.parametrize("neighbors", ["auto", 12])
def test_points_and_areas_are_used_together(neighbors):
    data, options = (
        coarse(steps=2).assign_coords(time=[0, 1]),
        {"onto": FINE, "model": xg.Exponential(1, 8), "neighbors": neighbors},
    )
    gauges = points([10.5, 30.5], [20.5, 4.5], [[5.0, -5.0]]).assign_coords(time=[1])
    result = data.geostat.downscale(points=gauges, **options).compute()
    at_gauges = result.sel(time=1, x=gauges.x, y=gauges.y)
    assert_allclose(pair(at_gauges), [[5, -5], [0, 0]], atol=1e-8)
    assert_allclose(result.z.coarsen(x=6, y=6).mean(), data, atol=1e-6)
    assert_allclose(pair(result.sel(time=0)), pair(data.sel(time=0).geostat.downscale(**options)), atol=1e-9)


def test_points_may_stand_among_the_polygons():
    data = xr.DataArray([1.0, 4.0], dims="region", name="z")
    result = data.geostat.downscale(
        onto=points([2.0, 3.0], [2.0, 3.0]), support=[box(0, 0, 9, 9), shapely.Point(2, 2)], model=MODEL
    )
    assert_allclose(pair(result)[:, 0], [4, 0], atol=1e-12)
    assert flags(result) == ["ok", "ok"]


@pytest.mark.parametrize("support", ["cell", "polygons"])
def test_deconvolution_recovers_the_point_model(support):
    data, offsets = coarse(4, steps=1), (np.mgrid[:12, :12].reshape(2, -1).T - 5.5) / 3
    lags, which = np.unique(np.abs(rows(data)[:, None] - rows(data)).reshape(-1, 2), axis=0, return_inverse=True)
    covariance = np.array([np.exp(-cdist(offsets, offsets + lag) / 8).mean() for lag in lags])[which].reshape(108, 108)
    # As steps, the columns of a Cholesky factor have exactly that covariance, free of sampling error.
    data = xr.DataArray(108**0.5 * np.linalg.cholesky(covariance).T.reshape(108, 9, 12), data.coords, data.dims)
    naive = data.geostat.fit_model(model="exponential", method="wls")
    if support == "polygons":
        x, y = rows(data).T
        data, support = (
            xr.DataArray(data.values.reshape(108, -1), dims=("time", "region")),
            box(x - 2, y - 2, x + 2, y + 2),
        )
    model = data.geostat.fit_model(model="exponential", support=support)
    assert (model.sill, model.structures[0].scale) == pytest.approx((1, 8), rel=0.01)
    assert naive.structures[0].scale > 10


def test_automatic_intervals_cover_the_fine_truth():
    truth = fields(40).z
    estimate, variance = pair(truth.coarsen(x=4, y=4).mean().geostat.downscale(onto=FINE))
    assert 0.93 < np.mean(np.abs(estimate - truth.values.ravel()) < 1.96 * np.sqrt(variance)) < 0.97


def test_bad_input_is_refused():
    for data, options, message in [
        (stations().z, {}, "give those as support"),
        (fields(1).z, {"onto": coarse()}, "use aggregate"),
        (xr.DataArray([1, 2], dims="a"), {"support": [box(0, 0, 1, 1)]}, "one polygon for each"),
        (coarse(), {"points": stations().z}, "same steps"),
    ]:
        with pytest.raises(xg.GeostatError, match=message):
            data.geostat.downscale(**{"onto": FINE, "model": MODEL, **options})


def test_a_covariate_that_reaches_only_part_of_the_areas_gets_a_warning():
    terrain = FINE.assign(height=np.sin(FINE.x / 5) + np.cos(FINE.y / 4))
    coarse().geostat.downscale(onto=terrain.sel(x=slice(6, 18), y=slice(6, 18)), model=MODEL, covariates=["height"])
    with pytest.warns(xg.GeostatWarning, match="reaches about 6 of the data's areas, and 4 of those only in part"):
        coarse().geostat.downscale(onto=terrain.sel(x=slice(3, 15), y=slice(6, 18)), model=MODEL, covariates=["height"])


def test_values_find_their_polygons_by_name_or_index():
    named = geopandas.GeoDataFrame(
        {"name": list("abc")}, geometry=[box(16 * at, 0, 16 * at + 16, 36) for at in range(3)]
    )
    data = xr.DataArray([9.0, 1, 2], {"region": list("cab")}, name="z")

    def back(data, support):
        fine = data.geostat.downscale(onto=xg.grid(resolution=4, bounds=(0, 0, 48, 36)), support=support, model=MODEL)
        return fine.z.geostat.aggregate(onto=named).z

    means = back(data, named)
    for found in means, back(data, named.set_index("name")), back(means, named[::-1].reset_index(drop=True)):
        assert_allclose(found, [1, 2, 9])
    with pytest.raises(xg.GeostatError, match="no polygon for C"):
        back(data.assign_coords(region=list("Cab")), named)
    with pytest.warns(xg.GeostatWarning, match="paired in their order"):
        assert_allclose(back(data.assign_coords(region=list("xyz")), named), [9, 1, 2])


def test_errors_go_to_the_observations_that_they_belong_to():
    cells, gauges = coarse(12, 1).isel(time=0), points([5.5, 30.5], [5.5, 20.5], [1, 2], noise=[0.5, 0.5])
    for errors, exact_cells in (0.5, False), ("noise", True), (gauges.noise, True):
        fine = cells.geostat.downscale(onto=FINE, points=gauges, model=MODEL, error_variance=errors).compute()
        assert 0.1 < fine.z_variance.sel(x=5.5, y=5.5) < 0.5
        assert np.allclose(fine.z.coarsen(x=12, y=12).mean(), cells) == exact_cells


def test_points_that_do_not_suit_the_areas_are_pointed_out():
    days, options = xr.date_range("2000-01-01", periods=2), {"onto": FINE, "model": MODEL}
    cells, gauges = coarse(12).assign_coords(time=days), points([5], [5], [[1], [2]]).assign_coords(time=days).z
    with pytest.warns(xg.GeostatWarning, match="not converted"):
        cells.assign_attrs(units="K").geostat.downscale(points=gauges.assign_attrs(units="degC"), **options)
    with pytest.warns(xg.GeostatWarning, match="points is for time"):
        cells[0].geostat.downscale(points=gauges[1], **options)
    with pytest.raises(xg.GeostatError, match="more than once"):
        cells.geostat.downscale(points=gauges[[0, 0, 1]], **options)


def test_what_netcdf_left_unwritten_is_missing_in_grids_and_covariates():
    cells = coarse(12, 1).isel(time=0)
    results = []
    for blank in np.nan, 9.969209968386869e36:
        data = cells.where(cells.y > 10, blank)
        options = {"onto": cells.rename("c").where(cells.x > 10, blank), "model": MODEL, "covariates": ["c"]}
        results.append(
            [
                data.geostat.aggregate(onto=box(0, 0, 30, 30), model=MODEL),
                data.geostat.downscale(onto=FINE, model=MODEL),
                points([5, 20, 30, 40, 25], [5, 9, 30, 12, 20], [1, 2, 4, 3, 0]).geostat.krige(**options),
            ]
        )
    for found, expected in zip(*results, strict=True):
        xr.testing.assert_allclose(found, expected)
