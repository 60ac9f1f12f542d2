"""Results over polygons keep their outlines: in memory, in files, as a target and in pictures."""

import pickle

import cf_xarray.geometry
import geopandas
import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations

RING = shapely.box(5, 5, 45, 45).difference(shapely.box(15, 15, 35, 35))
ISLANDS = shapely.MultiPolygon([shapely.box(50, 5, 60, 15), shapely.box(70, 5, 90, 15)])
# The last two have the same point inside.
SHAPES = {"ring": RING, "islands": ISLANDS, "town": shapely.box(65, 35, 75, 45), "county": shapely.box(55, 25, 85, 55)}
GRID = mesh(25, 15)
both_formats = pytest.mark.parametrize("name", ["out.nc", "out.zarr"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def means():
    return stations(steps=2).geostat.block_krige("z", onto=SHAPES, model=MODEL).compute()


def written(result, name="out.nc", **options):
    if name.endswith(".zarr"):
        result.geostat.to_zarr(name)
        return xr.open_zarr(name, **options)
    result.geostat.to_netcdf(name, dtype="float32")
    return xr.load_dataset(name, **options)


def heights(onto):
    return GRID.geostat.aggregate(onto=onto).height.values


def test_a_result_has_no_more_variables_than_a_table_needs(means):
    assert list(means.to_dataframe()) == ["x", "y", "z", "z_variance", "z_status"]
    means.to_netcdf("plain.nc")
    xr.testing.assert_identical(xr.load_dataset("plain.nc"), means)
    assert xr.concat([xr.load_dataset("plain.nc"), means], "time").sizes["time"] == 4


@both_formats
def test_another_library_reads_the_geometries(means, name):
    file = written(means, name)
    assert file.z.geometry == "outline"
    assert shapely.equals(
        cf_xarray.geometry.cf_to_shapely(file.reset_coords(), container="outline").values, list(SHAPES.values())
    ).all()


def test_outer_rings_run_anticlockwise_and_holes_clockwise(means):
    written(means)
    with netCDF4.Dataset("out.nc") as file:
        nodes = np.column_stack([file[name][:] for name in file["outline"].node_coordinates.split()])
        rings = np.split(nodes, np.cumsum(file["outline_part_node_count"][:])[:-1])
        holes = file["outline_interior_ring"][:].tolist()
    assert holes == [0, 1, 0, 0, 0, 0]
    assert [shapely.LinearRing(ring).is_ccw for ring in rings] == [not hole for hole in holes]


CHANGES = {
    "none": lambda result: result,
    "sorted": lambda result: result.sortby("region"),
    "selected": lambda result: result.sel(region=["county", "islands"]),
    "arithmetic": lambda result: (2 * result - 1).mean("time"),
    "joined in time": lambda result: xr.concat([result, result], "time", data_vars="minimal"),
    "joined again": lambda result: xr.concat([result.isel(region=[3]), result.isel(region=[0, 2])], "region"),
    "pickled": lambda result: pickle.loads(pickle.dumps(result.copy(deep=True))),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("source", ["memory", "out.nc", "out.zarr", "all decoded"])
def test_outlines_follow_their_regions(means, source, change):
    if source == "all decoded":
        means = written(means, decode_coords="all")
    elif source != "memory":
        means = written(means, source)
    result = CHANGES[change](means)
    expected = heights([SHAPES[label] for label in result.region.values])
    assert_allclose(heights(result), expected)
    assert_allclose(heights(written(result, "again.nc")), expected)


def test_new_labels_keep_the_outlines_that_their_points_settle(means):
    assert_allclose(heights(means.z.isel(region=[1, 0]).assign_coords(region=[7, 8])), heights([ISLANDS, RING]))
    with pytest.raises(xg.GeostatError, match="lost the outlines of 2 regions"):
        heights(means.assign_coords(region=[1, 2, 3, 4]))


def test_regions_of_two_calls_are_never_given_the_wrong_outline():
    parts = [GRID.geostat.aggregate(onto={at: shapely.box(at, 5, at + 9, 20)}) for at in (10, 50)]
    joined = xr.concat(parts, "region")
    with pytest.warns(xg.GeostatWarning, match="outlines of 1 regions were lost"):
        assert "outline" not in written(joined)
    assert len(joined.geostat.plot().axes[0].collections) == 2
    files = [written(part, f"{at}.nc") for at, part in enumerate(parts)]
    careless = xr.concat(files, "region", coords="minimal", compat="override")
    with pytest.raises(xg.GeostatError, match="grid"):
        heights(careless)


@both_formats
def test_a_result_is_its_own_support(name):
    coarse = GRID.geostat.aggregate(onto=SHAPES).compute()
    expected = coarse.geostat.downscale("height", onto=mesh(), model=MODEL, support=SHAPES).height
    for data, support in (coarse, None), (written(coarse, name), None), (coarse.drop_encoding(), name):
        assert_allclose(
            data.geostat.downscale("height", onto=mesh(), model=MODEL, support=support).height, expected, 1e-6
        )


def test_krige_still_takes_a_result_as_points(means):
    at_points = stations().geostat.krige("z", onto=written(means), model=MODEL)
    xr.testing.assert_equal(at_points, stations().geostat.krige("z", onto=means.drop_encoding(), model=MODEL))
    assert "outline" not in written(at_points, "points.nc")


def test_names_the_crs_and_gaps_come_back():
    table = geopandas.GeoDataFrame({"name": ["a", "b", "c"]}, geometry=[RING, None, ISLANDS], crs=32632)
    grid = GRID.geostat.locate(crs=32632)
    first = grid.geostat.aggregate(onto=table.to_crs(3035)).compute()
    again = grid.geostat.aggregate(onto=written(first)).compute()
    assert again.region_name.values.tolist() == ["a", "b", "c"]
    assert again.crs.crs_wkt == first.crs.crs_wkt
    assert_allclose(again.height, first.height)


def test_cf_geometries_of_other_programs_serve_as_polygons():
    file = cf_xarray.geometry.shapely_to_cf(xr.DataArray([RING, ISLANDS], dims="basin"))
    assert_allclose(heights(file), heights([RING, ISLANDS]))
    with pytest.raises(xg.GeostatError, match="do not fit"):
        heights(file.isel(basin=[1]))


def test_the_plot_fills_the_polygons_and_leaves_their_holes(means):
    figure = written(means).geostat.plot()
    figure.canvas.draw()
    ax = figure.axes[0]
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]

    def color(x, y):
        column, row = ax.transData.transform((x, y)).astype(int)
        return pixels[row, column] / 255

    values = means.z.isel(time=0)
    for region, place in {"ring": (10, 40), "islands": (55, 10), "town": (72, 42), "county": (60, 50)}.items():
        share = (values.sel(region=region) - values.min()) / (values.max() - values.min())
        assert_allclose(color(*place), plt.get_cmap("viridis")(float(share)), atol=0.02)
    assert_allclose(color(25, 25), 1)


def test_a_region_across_the_date_line_is_drawn_in_one_piece():
    globe = xg.grid(resolution=10, bounds=(-180, -90, 180, 90), crs=4326)
    split = shapely.MultiPolygon([shapely.box(170, 0, 180, 10), shapely.box(-180, 0, -170, 10)])
    result = globe.assign(z=globe.lat + 0 * globe.lon).geostat.aggregate("z", onto=split)
    assert_allclose(result.geostat.plot().axes[0].get_xlim(), (170, 190), atol=1.5)
