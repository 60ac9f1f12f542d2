import json
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from shapely import box

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations
from tests.reference import make_cdo_values as cdo
from xgeostat.inputs import gridded


def world(west=-180, step=1.0, dtype=float):
    lon, lat = (np.arange(low + step / 2, low + span, step).astype(dtype) for low, span in ((west, 360), (-90, 180)))
    return xr.DataArray(np.ones((len(lat), len(lon))), {"lat": lat, "lon": lon}, name="z")


def noise(nx=12, ny=9, steps=None, seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(steps or 1, ny, nx))
    values[rng.random(values.shape) < missing] = np.nan
    field = xr.DataArray(values, {"y": np.arange(ny) + 0.5, "x": np.arange(nx) + 0.5}, ("time", "y", "x"), "z")
    return field if steps else field[0]


def both(result):
    result = result.compute()
    return np.array([result.z.values.ravel(), result.z_coverage.values.ravel()])


def curvilinear(field):
    x, y = (axis.transpose("y", "x").values for axis in xr.broadcast(field.x, field.y))
    return xr.DataArray(field.values, {"x": (("j", "i"), x), "y": (("j", "i"), y)}, ("j", "i"), "z")


@pytest.mark.parametrize("name", cdo.TARGETS)
def test_means_equal_cdo_remapcon(name):
    expected = json.loads(Path(cdo.__file__).with_name("cdo.json").read_text())[name]
    assert_allclose(cdo.source().geostat.aggregate(onto=cdo.TARGETS[name]).t, expected, rtol=1e-12)


@given(st.integers(0, 999), st.booleans(), st.sampled_from([2**22, 20]))
def test_polygon_means_equal_clipping_cell_by_cell(seed, curved, block):
    rng, field = np.random.default_rng(seed), noise(missing=0.2, seed=seed)
    tangle = shapely.make_valid(shapely.Polygon(rng.uniform(-2, 13, (8, 2))), method="structure")
    shapes = [tangle, shapely.Point(6, 4).buffer(3.7) - box(5, 3, 6.5, 5), box(2, 2, 5, 4) | box(10.2, 7.7, 20, 20)]
    x, y = np.meshgrid(np.arange(12), np.arange(9))
    areas = (
        np.array([shapely.area(shapely.intersection(shape, box(x, y, x + 1, y + 1))) for shape in shapes])
        * field.notnull().values
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gridded, "VALUES_PER_CHUNK", block)
        result = (curvilinear(field) if curved else field.T[::-1]).geostat.aggregate(onto=shapes)
    covered = areas.sum(axis=(1, 2))
    assert_allclose(
        both(result),
        [(areas * field.fillna(0).values).sum(axis=(1, 2)) / covered, covered / shapely.area(shapes)],
        atol=1e-11,
    )


@given(st.floats(0.4, 7), st.floats(-3, 0), st.sampled_from([2**22, 20]))
def test_sums_are_conserved_on_any_grid(resolution, shift, block):
    field = noise(steps=2, missing=0.1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gridded, "VALUES_PER_CHUNK", block)
        result = field.geostat.aggregate(onto=xg.grid(resolution=resolution, bounds=(shift, shift, 12, 9)), how="sum")
    assert_allclose(result.z.sum(["x", "y"]), field.sum(["x", "y"]))


def test_a_column_at_the_date_line_stays_there():
    field = world().assign_coords(lon=np.arange(-180.0, 180))
    field[:, 0] = 1000
    assert field.geostat.aggregate(onto=box(10, 0, 12, 2)).z.values == [1]


def test_every_longitude_convention_and_every_way_to_cross_the_date_line_agree():
    crossing = [
        box(170, 0, 190, 10),
        box(-190, 0, -170, 10),
        box(170, 0, -170, 10),
        box(170, 0, 180, 10) | box(-180, 0, -170, 10),
    ]
    for west in 0, -180, -300:
        field = world(west) * (world(west).lon % 360)
        assert_allclose(both(field.rename("z").geostat.aggregate(onto=crossing)), [[180] * 4, [1] * 4])
        grid = xg.grid(resolution=(20, 10), bounds=(170, 0, -170, 10), crs=4326)
        assert_allclose(both(field.rename("z").geostat.aggregate(onto=grid)), [[180], [1]])


def test_a_repeated_cyclic_column_counts_once():
    field = xr.DataArray(np.ones((2, 37)), {"lat": [-5, 5], "lon": np.arange(0, 361, 10)}, name="z")
    assert_allclose(
        field.geostat.aggregate(onto=box(-180, -20, 180, 20)).z_coverage,
        np.sin(np.radians(10)) / np.sin(np.radians(20)),
    )


def test_a_small_square_in_a_corner_takes_its_cell():
    field = world()
    field.loc[50.5, 10.5] = 7
    assert_allclose(
        both(field.geostat.aggregate(onto=[box(10, 50, 10.1, 50.1), box(10.2, 50.2, 10.200001, 50.200001)])),
        [[7, 7], [1, 1]],
    )


def test_coverage_along_a_line():
    line = xr.DataArray(np.full(10, 280), {"x": np.arange(0.5, 10)}, name="z")
    cells = xr.Dataset({"b": (("x", "side"), [[5, 15], [20, 30]])}, {"x": ("x", [10, 25], {"bounds": "b"})})
    assert_allclose(both(line.geostat.aggregate(onto=cells)), [[280, np.nan], [0.5, 0]])
    assert_allclose(both(line.geostat.aggregate(onto=cells, min_coverage=0.6)), [[np.nan, np.nan], [0.5, 0]])


def test_a_gap_that_moves_from_day_to_day(no_compute):
    field = noise(2, 2, steps=2).copy(data=[[[1, 2], [3, np.nan]], [[np.nan, 1], [2, 3]]]).chunk(time=1)
    with no_compute():
        result = field.geostat.aggregate(onto=xg.grid(resolution=2, bounds=(0, 0, 2, 2)), model=MODEL)
    assert_array_equal(both(result), [[2, 2], [0.75, 0.75]])


def test_flipped_bounds_and_single_precision_change_nothing():
    field = xg.grid(resolution=0.1, bounds=(10, 50, 11, 50.7), crs=4326)
    field["z"] = np.sin(7 * field.lat) * field.lon
    onto = xg.grid(resolution=0.3, bounds=(10.1, 50.1, 11.3, 51), crs=4326)
    expected, flipped = both(field.geostat.aggregate(onto=onto)), field.isel(lat=slice(None, None, -1))
    single = field.drop_vars(["lon_bounds", "lat_bounds"]).assign_coords(
        {name: field[name].astype("float32") for name in ("lon", "lat")}
    )
    for form in flipped, flipped.assign_coords(lat_bounds=field.lat_bounds.variable), single:
        assert_allclose(both(form.geostat.aggregate(onto=onto)), expected, rtol=1e-9)


def test_areas_on_the_sphere():
    field = world(step=7.5)
    inside = field.where((field.lon > 0) & (field.lon < 120) & (field.lat > 0) & (field.lat < 60), 0)
    assert inside.geostat.aggregate(onto=box(-180, -90, 180, 90)).z.values == pytest.approx(0.14434, abs=1e-5)
    # ∫ (1 − lat / 90°) cos(lat) over the northern hemisphere, for a quarter of the longitudes
    cell_areas = field * np.cos(np.radians(field.lat))
    triangle = (
        (cell_areas / cell_areas.sum())
        .rename("z")
        .geostat.aggregate(onto=shapely.Polygon([(0, 0), (90, 0), (0, 90)]), how="sum")
    )
    assert triangle.z.values == pytest.approx(2 / np.pi / 8)


def test_a_projected_disc_around_the_pole():
    field = (world() * np.sin(np.radians(world().lat))).rename("z")
    radius = np.hypot(*pyproj.Transformer.from_crs(4326, 3413, always_xy=True).transform(0, 70))
    disc = geopandas.GeoSeries([shapely.Point(0, 0).buffer(radius, quad_segs=90)], crs=3413)
    assert_allclose(both(field.geostat.aggregate(onto=disc)), [[(1 + np.sin(np.radians(70))) / 2], [1]], rtol=1e-4)


def test_grids_in_another_crs_or_curvilinear_conserve_the_sum():
    field = xg.grid(resolution=0.25, bounds=(4, 50, 8, 53), crs=4326)
    field["z"] = field.lat * field.lon
    onto = xg.grid(resolution=90e3, bounds=(-9e4, 1e5, 4e5, 7e5), crs=28992)
    lon, lat = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(*np.meshgrid(onto.x, onto.y))
    bent = xr.Dataset(coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})
    sums = [field.geostat.aggregate(onto=target, how="sum").z.compute() for target in (onto, bent)]
    assert_allclose([total.sum() for total in sums], field.z.sum(), rtol=1e-9)
    back = sums[1].geostat.aggregate(onto=xg.grid(resolution=5, bounds=(-5, 45, 15, 60), crs=4326), how="sum")
    assert_allclose(back.z.sum(), field.z.sum(), rtol=1e-9)


def test_regions_keep_their_labels_and_come_from_files(tmp_path):
    table = geopandas.GeoDataFrame(
        {"NAME": ["a", "b", "c"]}, geometry=[box(0, 0, 2, 2), None, box(5, 5, 9, 9)], index=[7, 8, 9], crs=4326
    )
    result = world().geostat.aggregate(onto=table)
    assert (result.region.values.tolist(), result.region_name.values.tolist()) == ([7, 8, 9], ["a", "b", "c"])
    table.to_file(tmp_path / "regions.geojson", index=False)
    for onto in table, tmp_path / "regions.geojson", dict(zip("abc", table.geometry, strict=True)):
        assert_allclose(both(world().geostat.aggregate(onto=onto)), [[1, np.nan, 1], [1, 0, 1]])


@pytest.mark.parametrize(("cells", "scale"), [(2, 3.0), (6, 2.0), (48, 10.0), (48, 2.0)])
@pytest.mark.parametrize("polygon", [False, True])
def test_the_variance_is_that_of_the_observed_part_against_the_whole(cells, scale, polygon):
    field = noise(cells, cells, steps=2)
    field[1, : cells // 2, : cells // 2] = np.nan
    # The shape reaches half as far again beyond the grid, where nothing is observed.
    whole = xg.grid(resolution=(1.5 * cells, cells), bounds=(0, 0, 1.5 * cells, cells))
    model = xg.Nugget(1) + xg.Exponential(1, scale)
    found = field.geostat.aggregate(
        onto=box(0, 0, 1.5 * cells, cells) if polygon else whole, model=model
    ).z_variance.values.ravel()
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(0.5, 72) * cells / 48, np.arange(0.5, 48) * cells / 48))
    covariance = np.exp(-cdist(np.column_stack([x, y]), np.column_stack([x, y])) / scale)
    for variance, seen in zip(found, [x < cells, (x < cells) & (np.maximum(x, y) > cells / 2)], strict=True):
        difference = seen / seen.sum() - 1 / len(x)
        assert variance == pytest.approx(difference @ covariance @ difference, rel=0.04)


def test_the_variance_is_zero_at_full_coverage_and_missing_at_none():
    result = noise().geostat.aggregate(onto=[box(1.3, 1, 7, 8.2), box(50, 50, 51, 51)], model=xg.DeWijs(1))
    assert_array_equal(result.z_variance, [0, np.nan])


def test_a_kriging_variance_is_not_averaged():
    maps = stations().geostat.krige("z", onto=mesh(), model=MODEL)
    with pytest.warns(xg.GeostatWarning, match="block_krige"):
        assert list(maps.geostat.aggregate(onto=box(0, 0, 50, 50))) == ["z", "z_coverage"]
    with pytest.raises(xg.GeostatError, match="block_krige"):
        maps.z_variance.geostat.aggregate(onto=box(0, 0, 50, 50))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (stations().z, {}, "block_krige"),
        (noise(), {"onto": stations()}, "points without cells"),
        (noise(), {"onto": mesh(1, 3)}, "no width"),
        (noise(), {"onto": shapely.LineString([(0, 0), (1, 1)])}, "buffer"),
        (noise(), {"onto": "nowhere.shp"}, "does not exist"),
        (noise(), {"onto": [1, 2]}, "without geometries"),
        (noise(), {"onto": geopandas.GeoSeries([box(0, 0, 1, 1)], crs=4326)}, "cannot be compared"),
        (world(), {"onto": box(0, 0, 5e5, 5e5)}, "impossible as degrees"),
        (noise(), {"how": "max"}, "'mean', 'sum'"),
        (noise(), {"min_coverage": 50}, "0 to 1"),
        (noise(), {"how": "sum", "model": MODEL}, "error of a mean"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        data.geostat.aggregate(**{"onto": box(0, 0, 1, 1), **options})


def test_an_edge_that_could_go_either_way_is_questioned():
    with pytest.warns(xg.GeostatWarning, match="taken as drawn"):
        world().geostat.aggregate(onto=box(-100, 0, 100, 10))
