import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from shapely import box

import xgeostat as xg
from tests.helpers import MODEL, cartesian, flags, gaussian_field, lonlat, mesh, pair, points, stations

CELLS = xg.grid(resolution=(25, 30), bounds=(0, 0, 100, 60))


def gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


@given(st.integers(0, 999), st.integers(1, 5), st.sampled_from([{}, {"mean": 1}, {"trend": 2}]), st.booleans())
def test_a_block_estimate_is_the_mean_of_point_estimates_over_its_nodes(seed, count, kind, sphere):
    names = {"x": "lon", "y": "lat"} if sphere else {}
    data, model = (
        stations(steps=2, missing=0.2, seed=seed).rename(names),
        xg.Nugget(0.1) + xg.Exponential(1, 3000 if sphere else 30),
    )
    cell = xg.grid(resolution=(30, 40), bounds=(10, 15, 40, 55), crs=4326 if sphere else None)
    (x, across), (y, up) = gauss(10, 40, count), gauss(15, 55, count)
    weights = np.outer(up * np.cos(np.radians(y) * sphere), across)
    nodes = data.geostat.krige(
        "z", onto=xr.Dataset(coords={"y": y, "x": x}).rename(names), model=model, **kind
    ).z.values
    block = data.geostat.block_krige("z", onto=cell, model=model, discretization=count, **kind)
    assert_allclose(block.z.values.ravel(), (nodes * weights).sum(axis=(1, 2)) / weights.sum(), rtol=1e-9)


@pytest.mark.parametrize("discretization", [1, 2, 5, "auto"])
@pytest.mark.parametrize("neighbors", ["all", xg.Neighborhood(4, 99)])
def test_a_pure_nugget_averages_out_at_any_discretisation(discretization, neighbors):
    data, options = (
        points([0, 1, 0.5, 0], [0, 0, 0.5, 1], [1, 2, 3, 6]),
        {"model": xg.Nugget(1), "neighbors": neighbors},
    )
    assert_allclose(pair(data.geostat.krige(onto=points([0.4], [0.4]), **options)), [[3], [1.25]])
    for onto, size in (points([0.5], [0.5]), 1), (box(0, 0, 1, 1), None):
        assert_allclose(
            pair(data.geostat.block_krige(onto=onto, size=size, discretization=discretization, **options)),
            [[3], [0.25]],
        )


def test_the_variance_of_a_cell_mean_along_a_line():
    result = points([1e6], z=[0]).geostat.block_krige(
        onto=xr.Dataset(coords={"x": [5, 15]}), model=xg.Exponential(1, 1), mean=0
    )
    assert_allclose(result.z_variance, 0.18, rtol=0.005)


@pytest.mark.parametrize(
    "model",
    [MODEL, xg.Exponential(1, 5), xg.Gaussian(1, 20) + xg.Nugget(0.01), xg.Power(1, 0.7), xg.Spherical(1, 90)],
    ids=str,
)
def test_automatic_discretisation_is_within_half_a_percent(model):
    data, options = stations(60), {"model": model}
    small = xg.grid(resolution=2, bounds=(40, 20, 52, 28))
    for onto, dense in (CELLS, 80), (small, 40), (shapely.Point(50, 30).buffer(25) - box(40, 20, 50, 30), 150):
        found = data.geostat.block_krige("z", onto=onto, **options).compute()
        assert_allclose(
            found.z_variance,
            data.geostat.block_krige("z", onto=onto, discretization=dense, **options).z_variance,
            rtol=0.005,
        )
        assert (found.z_status == 0).all()


def test_a_variance_that_has_not_settled_is_flagged():
    result = stations().geostat.block_krige("z", onto=CELLS, model=xg.Exponential(1, 0.05), mean=0)
    assert np.unique(flags(result)) == ["coarse_discretization"]


@pytest.mark.parametrize("neighbors", ["all", 12])
def test_cells_boxes_curvilinear_cells_and_polygons_agree(neighbors):
    data, grid = stations(steps=2, missing=0.2), xg.grid(resolution=(4, 3), bounds=(40, 20, 52, 26))
    options = {"model": xg.Exponential(1, 30, anisotropy=xg.Anisotropy(20, 0.5)), "trend": 1, "neighbors": neighbors}
    expected = pair(data.geostat.block_krige("z", onto=grid, discretization=20, **options))
    x, y = np.meshgrid(grid.x, grid.y)
    bent = xr.Dataset(coords={"x": (("j", "i"), x), "y": (("j", "i"), y)})
    for onto, size in (
        (grid.drop_vars(["x_bounds", "y_bounds"]), None),
        (bent, None),
        (points(x.ravel(), y.ravel()), (4, 3)),
    ):
        assert_allclose(
            pair(data.geostat.block_krige("z", onto=onto, size=size, discretization=20, chunks=2, **options)), expected
        )
    assert_allclose(
        pair(data.geostat.block_krige("z", onto=box(x - 2, y - 1.5, x + 2, y + 1.5).ravel(), **options)),
        expected,
        rtol=5e-3,
    )


@pytest.mark.parametrize("anisotropy", [None, xg.Anisotropy(30, 0.4)])
def test_uneven_cells_on_the_sphere_equal_each_cell_alone(anisotropy):
    data, model = stations().rename(x="lon", y="lat"), xg.Exponential(1, 900, anisotropy=anisotropy)
    edges = {"lon": [10, 12, 14, 19, 24], "lat": [30, 33, 36]}
    grid = xr.Dataset(
        {f"{axis}_bnds": ((axis, "side"), np.column_stack([at[:-1], at[1:]])) for axis, at in edges.items()}
    )
    grid = grid.assign_coords(
        {axis: (axis, np.array(at[1:]) - 0.5, {"bounds": f"{axis}_bnds"}) for axis, at in edges.items()}
    )
    together = data.geostat.block_krige("z", onto=grid, model=model)
    assert_allclose(pair(together), pair(data.geostat.block_krige("z", onto=grid, model=model, chunks=1)), rtol=1e-9)
    assert_allclose(
        pair(together)[:, 2],
        pair(data.geostat.block_krige("z", onto=box(14, 30, 19, 33), model=model))[:, 0],
        rtol=5e-3,
    )


def test_the_date_line_another_crs_and_boxes_in_km():
    data = stations().rename(x="lon", y="lat") / 10
    data, model = data.assign_coords(lon=data.lon / 10 - 5, lat=data.lat / 10 - 3), xg.Exponential(1, 200)
    expected = pair(
        data.geostat.block_krige("z", onto=xg.grid(resolution=2, bounds=(-1, -1, 1, 1), crs=4326), model=model)
    )
    far = data.assign_coords(lon=(data.lon + 360) % 360 - 180)
    mercator = geopandas.GeoSeries([box(179, -1, 181, 1)], crs=4326).to_crs(3832)
    for onto, size in (
        (box(179, -1, -179, 1), None),
        (mercator, None),
        (
            xg.grid(
                resolution=mercator.total_bounds[2:] - mercator.total_bounds[:2], bounds=mercator.total_bounds, crs=3832
            ),
            None,
        ),
        (lonlat([180], [0]), 222.4),
    ):
        assert_allclose(pair(far.geostat.block_krige("z", onto=onto, size=size, model=model)), expected, rtol=5e-3)


def test_the_parts_of_a_multipolygon_and_a_sliver_all_count():
    data = stations()
    data["z"] = data.x + 2 * data.y
    shapes = [
        box(0, 0, 10, 10) | box(80, 40, 80.5, 41),
        shapely.Polygon([(0, 0), (90, 50), (90, 50.0001)]),
        shapely.Polygon(),
    ]
    result = data.geostat.block_krige("z", onto=shapes, model=MODEL, trend=1)
    assert_allclose(result.z[:2], [shape.centroid.x + 2 * shape.centroid.y for shape in shapes[:2]], rtol=1e-6)
    assert flags(result) == ["ok", "ok", "invalid_position"]


def test_covariates_are_averaged_over_the_block(no_compute):
    data, fine = stations(), xg.grid(resolution=1, bounds=(0, 0, 100, 60))
    fine["height"] = fine.y**2 + fine.x
    data["z"] = 20 - 0.0065 * data.height
    expected = 20 - 0.0065 * fine.height.coarsen(x=25, y=30).mean().values.ravel()
    table = geopandas.GeoDataFrame({"height": [1000]}, geometry=[box(0, 0, 9, 9)])
    with no_compute():
        cells = data.geostat.block_krige("z", onto=CELLS, model=MODEL, covariates={"height": fine})
        region = data.geostat.block_krige("z", onto=box(0, 0, 25, 30), model=MODEL, covariates=[fine.height])
        boxes = data.geostat.block_krige(
            "z", onto=points([12.5], [15]), size=(25, 30), model=MODEL, covariates=[fine.height]
        )
    assert_allclose(cells.z.values.ravel(), expected)
    assert_allclose([region.z, boxes.z], expected[0])
    assert_allclose(data.geostat.block_krige("z", onto=table, model=MODEL, covariates=["height"]).z, 13.5)


def test_a_large_polygon_gets_neighbors_from_all_over():
    data, shape = stations(400, steps=2, missing=0.1), box(5, 5, 95, 55) - box(20, 15, 80, 45)
    local, every = (
        pair(data.geostat.block_krige("z", onto=shape, model=MODEL, neighbors=count)) for count in (16, "all")
    )
    assert_allclose(local[1], every[1], rtol=0.02)
    assert (np.abs(local[0] - every[0]) < 0.2 * np.sqrt(every[1])).all()


def test_one_polygon_over_a_million_cells():
    axis = np.arange(1000) + 0.5
    field = xr.DataArray(np.add.outer(axis, axis), {"y": axis, "x": axis}, name="z")
    disc = shapely.Point(500, 400).buffer(390)
    assert field.geostat.aggregate(onto=disc).z.values == pytest.approx(900)
    assert field.geostat.block_krige(onto=disc, model=xg.Linear(1), discretization=32).z.values == pytest.approx(
        900, rel=1e-3
    )


@pytest.mark.parametrize("sphere", [False, True])
def test_intervals_of_regional_means_cover_95_percent(sphere):
    data, steps = stations(30), 4000
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(20.5, 60), np.arange(10.5, 45)))
    shape = box(20, 10, 60, 45) - box(30, 20, 60, 30)
    inside = shapely.contains_xy(shape, x, y)
    x, y, scale = np.append(data.x, x[inside]), np.append(data.y, y[inside]), 3000 if sphere else 30
    field = gaussian_field(cartesian(x, y) if sphere else np.column_stack([x, y]), lambda h: np.exp(-h / scale), steps)
    truth = np.average(field[:, 30:], axis=1, weights=np.cos(np.radians(y[30:]) * sphere))
    rng = np.random.default_rng(1)
    seen = np.where(rng.random((steps, 30)) < 0.2, np.nan, field[:, :30] + rng.normal(0, 0.1**0.5, (steps, 30)))
    observed = (lonlat if sphere else points)(data.x, data.y, seen)
    estimate, variance = pair(observed.geostat.block_krige(onto=shape, model=xg.Nugget(0.1) + xg.Exponential(1, scale)))
    assert 0.93 < np.mean(np.abs(estimate - truth) < 1.96 * np.sqrt(variance)) < 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onto": stations()}, "size="),
        ({"size": (1, 2, 3)}, "2 axes"),
        ({"size": 0}, "greater than 0"),
        ({"onto": box(0, 0, 1, 1), "size": 3}, "Leave size out"),
        ({"discretization": 0}, "discretization"),
        ({"discretization": 999}, "Use fewer"),
        ({"model": xg.DeWijs(1)}, "infinite variance"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        stations().geostat.block_krige("z", **{"onto": mesh(), "model": MODEL, **options})


def test_regularised_variograms_follow_closed_forms():
    h = np.array([0, 10, 25])
    within, between = 2 * (9 + np.exp(-10)) / 100, np.exp(-h[1:]) * 2 * (np.cosh(10) - 1) / 100
    assert_allclose(
        (xg.Nugget(3) + xg.Exponential(1, 1)).variogram(h, support=[10]), [0, *(within - between)], atol=1e-12
    )
    # The mean distance within a square is 0.5214 of its side, and within a cube 0.6617.
    assert xg.Linear(1).dispersion_variance(None, 10) == pytest.approx(5.214054, rel=1e-6)
    assert xg.Linear(1).dispersion_variance(None, (1, 1, 1)) == pytest.approx(0.661707, rel=1e-5)
    assert xg.DeWijs(1).variogram(1e3, support=1) == pytest.approx(np.log(1e3 / 0.447049), rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [MODEL, xg.Exponential(1, 0.2), xg.DeWijs(1), xg.Spherical(1, 50, anisotropy=xg.Anisotropy(30, 0.3))],
    ids=str,
)
def test_dispersion_variances_add_up_and_polygons_equal_boxes(model):
    parts = model.dispersion_variance(2, (10, 5)) + model.dispersion_variance((10, 5), (100, 60))
    assert parts == pytest.approx(model.dispersion_variance(2, (100, 60)))
    assert model.dispersion_variance(2, box(0, 0, 100, 60)) == pytest.approx(parts, rel=1e-3)


def test_effective_samples():
    assert xg.Exponential(1, 1).effective_samples([10]) == pytest.approx(1 / 0.18, rel=1e-4)
    assert xg.Gaussian(1, 1e6).effective_samples(1) == pytest.approx(1)
    # On the whole sphere, the mean of exp(−chord² / s²) is s² / 4R².
    globe = geopandas.GeoSeries([box(-180, -90, 180, 90)], crs=4326)
    assert xg.Gaussian(1, 2000).effective_samples(globe) == pytest.approx(4 * 6371.0088**2 / 2000**2, rel=5e-3)
    with pytest.raises(xg.GeostatError, match="no sill"):
        xg.Linear(1).effective_samples(5)
    with pytest.raises(xg.GeostatError, match="Swap"):
        MODEL.dispersion_variance(50, 5)
