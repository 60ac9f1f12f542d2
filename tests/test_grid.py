import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, lonlat, mesh, pair, points, stations


def test_a_grid_covers_the_data_with_edges_on_round_numbers():
    grid = xg.grid(points([12, 47], [3, 19]), resolution=(10, 5))
    assert_array_equal(grid.x, [15, 25, 35, 45])
    assert_array_equal(grid.y_bounds, [[0, 5], [5, 10], [10, 15], [15, 20]])


def test_a_grid_takes_the_short_way_over_the_date_line():
    assert_array_equal(xg.grid(lonlat([178.5, -178.5], [0, 0.5]), resolution=1).lon, [178.5, 179.5, 180.5, 181.5])
    assert_array_equal(xg.grid(resolution=10, bounds=(170, 0, -170, 10), crs=4326).lon, [175, 185])


def test_a_grid_in_another_crs_covers_the_data():
    grid = xg.grid(xg.datasets.meuse(), resolution=0.01, crs="EPSG:4326")
    assert_allclose([grid.lon_bounds.min(), grid.lat_bounds.max()], [5.72, 51.0])
    assert "UTM zone 13N" in xg.grid(xg.datasets.colorado_elevation(), resolution=5e4, crs=32613).crs.crs_wkt


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no extent"),
        ({"bounds": (0, 5, 5, 0)}, "west, south, east, north"),
        ({"bounds": (0, 0, 5e5, 5e5), "crs": 4326}, "in degrees"),
        ({"bounds": (0, 0, 5, 5), "resolution": 0}, "greater than 0"),
        ({"bounds": (0, 0, 5e5, 5e5), "resolution": 0.01}, "coarser"),
        ({"bounds": (0, 0, 5, 5), "crs": "nowhere"}, "not understood"),
        ({"like": stations(), "crs": 4326}, "no CRS"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.grid(**{"resolution": 1, **options})


def test_locate_names_coordinates_and_leaves_its_input_alone():
    data = stations().rename(x="a", y="b").reset_coords()
    before = data.copy(deep=True)
    result = data.geostat.locate(x="a", y="b").geostat.krige("z", onto=mesh(), model=MODEL)
    assert_array_equal(pair(result), pair(stations().geostat.krige("z", onto=mesh(), model=MODEL)))
    xr.testing.assert_identical(data, before)


def test_a_vertical_axis_is_spatial_only_when_located():
    cube = xr.DataArray(np.arange(24.0).reshape(2, 3, 4), {"level": [0, 1], "y": range(3), "x": range(4)}, name="z")
    assert cube.geostat.variogram(bins=[0, 1])["count"] == 34
    assert cube.geostat.locate(z="level").geostat.variogram(bins=[0, 1])["count"] == 46


def test_heights_in_metres_join_distances_in_km():
    mast = lonlat([5, 5], [50, 50], [1, 2]).assign_coords(height=("site", [0, 300], {"units": "m"}))
    assert mast.geostat.locate(z="height").geostat.variogram(bins=[0, 1]).distance.item() == pytest.approx(0.3)
    with pytest.raises(xg.GeostatError, match="no unit"):
        mast.drop_attrs().geostat.locate(z="height").geostat.variogram()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"x": "east"}, "Choose from"), ({"y": "y"}, "without x"), ({"x": "x", "y": "x"}, "two axes")],
)
def test_bad_locations_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        stations().geostat.locate(**options)


def test_sample_data_carry_their_credit():
    for name in xg.datasets.__all__:
        assert "R package" in getattr(xg.datasets, name)().source
