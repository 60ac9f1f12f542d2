"""Areas in projections that distort them, stated areas, and outlines that need care."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from shapely import box

import xgeostat as xg
from tests.helpers import points
from xgeostat.inputs import gridded


def projected(crs, bounds, resolution):
    """A grid that holds the sine of latitude, whose mean over a zone is that of its two ends."""
    grid = xg.grid(resolution=resolution, bounds=bounds, crs=crs)
    _, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(grid.x, grid.y))
    return grid.assign(z=(("y", "x"), np.sin(np.radians(np.where(np.isfinite(lat), lat, np.nan)))))


def sine(latitude):
    return np.sin(np.radians(latitude))


def northing(latitude):
    return 6378137 * np.arctanh(sine(latitude))


def degrees(*shapes):
    return geopandas.GeoSeries(shapes, crs=4326)


def aggregated(field, onto, **options):
    result = field.geostat.aggregate("z", onto=onto, **options).compute()
    return np.array([result.z.values.ravel(), result.z_coverage.values.ravel()])


@pytest.mark.parametrize("block", [2**22, 900])
def test_means_and_coverage_on_a_mercator_grid(block, monkeypatch):
    monkeypatch.setattr(gridded, "VALUES_PER_CHUNK", block)
    field = projected(3857, (0, 0, 2e6, northing(75)), (2e5, northing(75) / 300))
    zones = [(10, 70), (30, 85), (0, 90)]
    means, coverage = aggregated(field, degrees(*(box(1, south, 9, north) for south, north in zones)))
    assert_allclose(means, [(sine(south) + sine(min(north, 75))) / 2 for south, north in zones], rtol=1e-4)
    assert coverage[0] == 1
    assert_allclose(coverage[1:], [(sine(75) - 0.5) / (sine(85) - 0.5), sine(75)], rtol=1e-4)
    southern = field.assign(z=field.z.where(field.y < northing(75) / 2))
    reach = np.tanh(northing(75) / 2 / 6378137)
    for onto in box(0, 0, 2e6, northing(75)), xg.grid(resolution=(2e6, northing(75)), bounds=(0, 0, 2e6, 1), crs=3857):
        assert_allclose(aggregated(southern, onto).ravel(), [reach / 2, reach / sine(75)], rtol=1e-4)


def test_a_polar_stereographic_grid_weighs_by_true_area_and_keeps_sums():
    field = projected(3413, (-7e6, -7e6, 7e6, 7e6), 1e5)
    cap = degrees(box(-180, 40, 180, 90))
    assert_allclose(aggregated(field, cap).ravel(), [(1 + sine(40)) / 2, 1], rtol=2e-4)
    sums = aggregated(field, xg.grid(resolution=3.3e6, bounds=(-8e6, -8e6, 8e6, 8e6), crs=3413), how="sum")[0]
    assert_allclose(np.nansum(sums), field.z.sum())
    assert_allclose(aggregated(field, degrees(box(-180, -90, 180, 90)), how="sum")[0], field.z.sum())


def test_a_distorted_grid_in_two_dimensional_coordinates_and_with_a_repeatable_graph():
    field = projected(3857, (0, 0, 2e6, 9e6), 5e5)
    x, y = np.meshgrid(field.x, field.y)
    slanted = xr.Dataset({"z": (("j", "i"), field.z.values)}, {"x": (("j", "i"), x + y / 50), "y": (("j", "i"), y)})
    slanted = slanted.geostat.locate(crs=3857)
    onto = box(5e5, 0, 1.5e6, 9e6)
    assert_allclose(aggregated(slanted, onto), aggregated(field, onto), rtol=1e-6)
    assert len({field.geostat.aggregate("z", onto=onto).z.data.name for _ in range(2)}) == 1


def test_the_variance_is_zero_at_full_coverage_in_a_distorted_plane():
    field = projected(3857, (0, 0, 2e6, 9e6), 5e5)
    shapes = degrees(box(1, 10, 9, 50), box(1, 10, 9, 70))
    variance = field.geostat.aggregate("z", onto=shapes, model=xg.Exponential(1, 1e6)).z_variance.values
    assert variance[0] == 0
    assert variance[1] > 0


def test_a_box_across_the_edge_of_a_world_map():
    edge = np.pi * 6378137
    field = projected(3857, (-edge, -2e6, edge, 2e6), (edge / 18, 5e5))
    field["z"] = abs(field.x) / edge * 180 + 0 * field.y
    assert_allclose(aggregated(field, degrees(box(160, 0, 200, 10), box(0, 0, 360, 10))), [[170, 90], [1, 1]])


@pytest.mark.parametrize(
    ("crs", "bounds"), [(3035, (4e6, 3e6, 5e6, 4e6)), (32633, (4e5, 5e6, 6e5, 6e6)), (3034, (4e6, 2e6, 5e6, 3e6))]
)
def test_shapes_on_the_far_side_of_the_globe_do_not_meet_the_grid(crs, bounds):
    field = projected(crs, bounds, 1e5)
    shapes = degrees(box(-175, -60, -160, -45), box(-178, -10, -150, 10), box(-180, -90, 180, 90))
    assert_allclose(aggregated(field, shapes, how="sum")[0], [np.nan, np.nan, field.z.sum()], rtol=1e-6)
    onto = xg.grid(resolution=20, bounds=(-180, -90, 180, 90), crs=4326)
    assert_allclose(np.nansum(aggregated(field, onto, how="sum")[0]), field.z.sum(), rtol=1e-4)


def test_a_satellite_disc():
    crs = "+proj=geos +h=35785831 +lon_0=0 +ellps=WGS84"
    field = projected(crs, (-5.6e6, -5.6e6, 5.6e6, 5.6e6), 5e4)
    assert_allclose(aggregated(field, degrees(box(-20, 0, 20, 60))).ravel(), [sine(60) / 2, 1], rtol=2e-3)
    means, coverage = aggregated(field, degrees(box(-180, 0, 180, 30)))
    assert_allclose([means[0], coverage[0]], [0.25, 160 / 360], rtol=0.05)


def test_block_kriging_averages_over_true_area():
    # With a nugget alone the estimate is the trend, whose mean over a block is its value at the centre of area.
    y = np.array([0, 3e6, 6e6, 9e6, 12e6])
    data = points([0, 1e6, 0, 1e6, 5e5], y, y).geostat.locate(crs=3857)
    top = northing(70)
    heights = (np.arange(10_000) + 0.5) * top / 10_000
    expected = np.average(heights, weights=np.cosh(heights / 6378137) ** -2)
    cell = xg.grid(resolution=(1e6, top), bounds=(0, 0, 1e6, top), crs=3857)
    for onto in box(0, 0, 1e6, top), degrees(box(0, 0, 9, 70)), cell:
        result = data.geostat.block_krige("z", onto=onto, model=xg.Nugget(1), trend=1, discretization=32)
        assert_allclose(result.z.values.ravel(), expected, rtol=0.01)


def test_a_downscaled_mercator_grid_averages_back():
    coarse = projected(3857, (0, 4e6, 4e6, 12e6), 2e6)
    fine = xg.grid(resolution=3e5, bounds=(0, 4e6, 4e6, 12e6), crs=3857)
    result = coarse.geostat.downscale("z", onto=fine, model=xg.Exponential(1, 3e6))
    assert_allclose(result[["z"]].geostat.aggregate("z", onto=coarse).z, coarse.z, rtol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_stated_areas_weigh_the_mean(lazy, no_compute):
    rng = np.random.default_rng(0)
    field = xg.grid(resolution=10, bounds=(0, 30, 40, 60), crs=4326)
    field["z"] = ("time", "lat", "lon"), rng.normal(size=(2, 3, 4)), {"cell_measures": "area: wet volume: absent"}
    field["wet"] = ("lon", "lat"), rng.uniform(1e9, 1e12, (4, 3))
    field.z[1, 0, 0] = np.nan
    expected = field.z.weighted(field.wet * xr.DataArray([1, 1, 1, 0.5], dims="lon")).mean(["lat", "lon"])
    data = field.assign(z=field.z.chunk(time=1), wet=field.wet.chunk()) if lazy else field
    with no_compute():
        result = data.geostat.aggregate("z", onto=box(0, 30, 35, 60))
    assert_allclose(result.z[:, 0], expected)
    assert result.z_coverage[0, 0] == 1
    assert_allclose(aggregated(data, box(0, 30, 40, 60), how="sum")[0], field.z.sum(["lat", "lon"]))


def world():
    field = xg.grid(resolution=1, bounds=(0, -90, 360, 90), crs=4326)
    return field.assign(z=xr.ones_like(field.lat * field.lon))


@pytest.mark.parametrize(
    ("shape", "cells"),
    [
        (box(0, -20, 359, 20), 359 * 40),
        (box(-179.5, 0, 179.5, 1), 359),
        (box(-177.5, -30, 177.5, 30), 355 * 60),
        (box(-180, 0, 170, 10), 3500),
        (box(-179, -20, 179, 20) - box(0, 0, 10, 10), 358 * 40 - 100),
        (box(-5, 0, 365, 10), 3600),
        (box(179, -10, -179, 10), 40),
        (box(350, 0, 10, 10), 200),
        (shapely.Polygon([(178, 0), (-178, 0), (-177, 2), (179, 2)]), 8),
        (shapely.GeometryCollection([box(170, 0, -170, 10), shapely.Point(0, 0)]), 200),
    ],
)
def test_wide_boxes_are_read_as_they_were_meant(shape, cells):
    assert_allclose(aggregated(world(), shape, how="sum")[0], cells, rtol=1e-4)


@pytest.mark.parametrize(
    ("shape", "way", "cells"), [(box(-170, 0, 170, 10), "short", 200), (box(0, 0, 300, 10), "long", 3000)]
)
def test_a_box_that_could_go_either_way_is_questioned(shape, way, cells):
    with pytest.warns(xg.GeostatWarning, match=f"taken to go the {way} way"):
        assert_allclose(aggregated(world(), shape, how="sum")[0], cells)


def test_polygons_are_mended_however_deep_they_lie():
    crossed = shapely.Polygon([(0, 0), (6, 2), (6, 0), (0, 2)])
    line = shapely.LineString([(0, 0), (9, 9)])
    inner = shapely.GeometryCollection([shapely.MultiPolygon([crossed, box(7, 0, 9, 2)]), line, shapely.Polygon()])
    nested = shapely.GeometryCollection([inner, box(8, 0, 10, 2)])
    ones = xr.Dataset({"z": (("y", "x"), np.ones((3, 12)))}, {"y": np.arange(0.5, 3), "x": np.arange(0.5, 12)})
    assert_allclose(aggregated(ones, [nested, shapely.GeometryCollection([line])], how="sum")[0], [12, np.nan])
    model = xg.Exponential(1, 3)
    plain = shapely.make_valid(crossed) | box(7, 0, 10, 2)
    assert model.effective_samples(nested) == pytest.approx(model.effective_samples(plain))
