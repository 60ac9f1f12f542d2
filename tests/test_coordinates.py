"""Each quirk of real files, rebuilt from a few values, gives the result of the plain form."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
import xvec  # noqa: F401
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import lonlat, pair, points

LON, LAT, Z = np.array([5.1, 5.9, 6.4, 4.8]), np.array([52.0, 52.6, 51.7, 51.4]), np.array([1.0, 4, 2, 3])
TARGET = lonlat([5.5, 6.0], [52.0, 51.9])
MODEL = xg.Exponential(1, 80)
EXPECTED = pair(lonlat(LON, LAT, Z).geostat.krige(onto=TARGET, model=MODEL))
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [50.0, 54.0],
    "latitude_of_projection_origin": 52.0,
    "longitude_of_central_meridian": 5.0,
    "false_easting": 0.0,
    "false_northing": 0.0,
}
STEREOGRAPHIC = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": 14.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 60.0,
    "false_easting": 0.0,
    "false_northing": 0.0,
}


def projected(lon, lat, mapping, unit, pointed=True, offset=0.0):
    x, y = pyproj.Transformer.from_crs(4326, pyproj.CRS.from_cf(mapping), always_xy=True).transform(lon, lat)
    kinds = (
        ("grid_longitude", "grid_latitude")
        if unit == "degrees"
        else ("projection_x_coordinate", "projection_y_coordinate")
    )
    x, y = (axis / (1000 if unit == "km" else 1) for axis in (x, y))
    data = points(x + offset, y, Z[: len(x)], names="ab").assign(
        mapping=((), 0, mapping | {"false_easting": offset} if offset else mapping)
    )
    for name, kind in zip("ab", kinds, strict=True):
        data[name].attrs = {"standard_name": kind, "units": unit}
    data.z.attrs = {"grid_mapping": "mapping"} if pointed else {}
    return data


@pytest.mark.parametrize(
    "names",
    [
        ("Longitude", "Latitude"),
        ("LON", "LAT"),
        ("nav_lon", "nav_lat"),
        ("long", "lat"),
        ("station_longitude_deg", "station_latitude_deg"),
        ("XLONG", "XLAT"),
    ],
)
def test_usual_names_are_found_even_as_data_variables(names):
    data = points(LON, LAT, Z, names=names).reset_coords()
    assert_allclose(pair(data.geostat.krige(onto=TARGET, model=MODEL)), EXPECTED)


def test_attributes_beat_names_and_a_scalar_yields():
    data = points(LON, LAT, Z, names=("p", "q"), lon=LON + 9, lat=LAT + 9).assign_coords(longitude=3.0, latitude=4.0)
    data.p.attrs, data.q.attrs = {"units": "degrees_E"}, {"standard_name": "latitude"}
    assert_allclose(pair(data.geostat.krige("z", onto=TARGET, model=MODEL)), EXPECTED)


@pytest.mark.parametrize(
    "form",
    [(ROTATED, "degrees"), (LAMBERT, "km"), (LAMBERT, "km", True, 400.0), (STEREOGRAPHIC, "m", False)],
    ids=["rotated", "km", "false easting", "unpointed"],
)
def test_a_target_in_another_crs(form):
    target = projected(TARGET.lon.values, TARGET.lat.values, *form)
    result = lonlat(LON, LAT, Z).geostat.krige(onto=target, model=MODEL)
    assert_allclose(pair(result), EXPECTED)
    assert result.z.grid_mapping == "mapping"


def test_data_in_another_crs():
    assert_allclose(
        pair(projected(LON, LAT, ROTATED, "degrees").geostat.krige("z", onto=TARGET, model=MODEL)), EXPECTED
    )
    assert_allclose(
        pair(projected(LON, LAT, LAMBERT, "km").geostat.krige("z", onto=TARGET, model=MODEL)), EXPECTED, rtol=5e-3
    )


def test_tables_and_geometries_as_data_and_as_target():
    def forms(lon, lat, z):
        table = pd.DataFrame({"Lon": lon, "Lat": lat, "z": z})
        frame = geopandas.GeoDataFrame(table[["z"]], geometry=shapely.points(lon, lat), crs=4326)
        cube = xr.Dataset({"z": ("geometry", z)}, {"geometry": shapely.points(lon, lat)}).xvec.set_geom_indexes(
            "geometry", crs=4326
        )
        return table, frame, cube, frame.to_xarray(), points(lon, lat, z).rio.write_crs(4326)

    for data, target in zip(forms(LON, LAT, Z), forms(TARGET.lon.values, TARGET.lat.values, Z[:2]), strict=True):
        data = xg.open_stations(data) if isinstance(data, pd.DataFrame) else data
        assert_allclose(pair(data.geostat.krige("z", onto=target, model=MODEL)), EXPECTED)


def test_xvec_polygons_are_regions():
    shapes, data = [shapely.box(5, 51, 6, 52), shapely.box(6, 51, 7, 52)], lonlat(LON, LAT, Z)
    cube = xr.Dataset(coords={"geometry": shapes}).xvec.set_geom_indexes("geometry", crs=4326)
    assert_allclose(*(pair(data.geostat.block_krige(onto=onto, model=MODEL)) for onto in (cube, shapes)))
    with pytest.raises(xg.GeostatError, match="block_krige"):
        data.geostat.krige(onto=cube, model=MODEL)


def test_index_axes_yield_to_two_dimensional_degrees():
    grid = xr.Dataset(
        {"nav_lon": (("y", "x"), [[5.5, 6.0]]), "nav_lat": (("y", "x"), [[52.0, 51.9]])},
        {"y": [0], "x": ("x", [0, 1], {"axis": "X"})},
    )
    assert_allclose(pair(lonlat(LON, LAT, Z).geostat.krige(onto=grid, model=MODEL)), EXPECTED)


def test_a_model_calendar_dangling_bounds_and_repeated_positions(tmp_path):
    days = xr.date_range("2001-02-28", periods=2, calendar="noleap", use_cftime=True)
    data = xr.concat([lonlat(LON, LAT, Z).reset_coords()] * 2, "time", data_vars="all").assign_coords(time=days)
    target = TARGET.assign_coords(lon=TARGET.lon.assign_attrs(bounds="absent"))
    data.geostat.krige("z", onto=target, model=MODEL).geostat.to_netcdf(tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    assert_allclose(pair(back.isel(time=1)), EXPECTED)
    assert (back.time.values[1], "bounds" in back.lon.attrs) == (days[1], False)


@pytest.mark.parametrize(
    ("data", "onto", "message"),
    [
        (points(LON, LAT, Z), TARGET, r"locate\(crs="),
        (lonlat(LON, LAT, Z), points([5.5], [52]), r"locate\(crs="),
        (lonlat(LON * 1e5, LAT * 1e5, Z), TARGET, "swapped, or projected"),
        (lonlat(LON, LAT, Z), lonlat([5e5], [5e6]), "swapped, or projected"),
        (
            points(LON * 1e3 + 1e5, LAT * 1e3 + 4e5, Z).geostat.locate(crs=28992),
            points([5.5], [52]),
            "far from the data",
        ),
        (points(LON, LAT, Z, names=("rlon", "rlat")), TARGET, "without a pole"),
        (
            points(LON, LAT, Z, names=("lon_u", "lat_u"), lon_v=LON, lat_v=LAT).reset_coords(),
            TARGET,
            r"locate\(x='lon_",
        ),
        (lonlat(LON, LAT, Z).assign(z=("site", Z, {"scale_factor": 0.1})), TARGET, "decode_cf"),
    ],
)
def test_what_is_ambiguous_gets_the_line_to_type(data, onto, message):
    with pytest.raises(xg.GeostatError, match=message):
        data.geostat.krige("z", onto=onto, model=MODEL)


def test_degrees_declared_as_metres_and_undeclared_codes_are_questioned():
    with pytest.warns(xg.GeostatWarning, match="could all be degrees"):
        points(LON, LAT, Z).geostat.locate(crs=28992).geostat.variogram()
    with pytest.warns(xg.GeostatWarning, match="-999 in 1 places"):
        lonlat(LON, LAT, [1, 2, 3, -999]).geostat.variogram()
    with pytest.raises(xg.GeostatError, match="look like longitude"):
        lonlat(LON, LAT, Z).geostat.locate(crs=28992)


def test_what_cannot_fit_is_refused():
    huge = xr.Dataset(coords={"lat": np.linspace(0, 60, 40_000), "lon": np.linspace(0, 90, 50_000)})
    for chunks, message in (-1, "cannot fit in memory"), (10, "too many to plan"):
        with pytest.raises(xg.GeostatError, match=message):
            lonlat(LON, LAT, Z).geostat.krige(onto=huge, model=MODEL, chunks=chunks)


def test_a_station_named_in_another_crs_comes_back_exactly():
    data = points(*pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform(LON, LAT), Z)
    data, model = data.assign_coords(x=data.x + 1e-6).geostat.locate(crs=32631), xg.Nugget(1) + xg.Exponential(1, 8e4)
    assert_allclose(pair(data.geostat.krige(onto=lonlat(LON, LAT), model=model)), [Z, 0 * Z])
    assert_allclose(data.geostat.simulate(onto=lonlat(LON, LAT), model=model, seed=1).z[0], Z)


def test_degrees_win_in_every_method_over_axes_that_contradict_them():
    grid = xg.grid(resolution=1e4, bounds=(6e5, 57e5, 7e5, 58e5), crs=32631)
    lon, lat = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(*np.meshgrid(grid.x, grid.y))
    right = grid.assign(lon=(("y", "x"), lon), lat=(("y", "x"), lat), z=(("y", "x"), lat))
    flipped = right.assign({name: right[name].variable[::-1] for name in ("lon", "lat", "z")})
    north = geopandas.GeoSeries([shapely.box(4.8, 52.0, 5.5, 52.2)], crs=4326)
    expected = right.geostat.aggregate("z", onto=north).z
    with pytest.warns(xg.GeostatWarning, match="km from where lon, lat do"):
        assert_allclose(flipped.geostat.aggregate("z", onto=north).z, expected, atol=1e-4)
    with pytest.warns(xg.GeostatWarning, match="km from where lon, lat do"):
        assert "grid_mapping" not in lonlat(LON, LAT, Z).geostat.krige(onto=flipped, model=MODEL).z.attrs
    assert flipped.geostat.locate(x="x", y="y").geostat.aggregate("z", onto=north).z < expected - 0.3


def test_variables_are_suggested():
    data = lonlat(LON, LAT, NO2=Z, **{"Unnamed: 0": range(4)})
    assert "NO2" in data.geostat.krige(onto=TARGET, model=MODEL)
    with pytest.raises(xg.GeostatError, match="Did you mean 'NO2'"):
        data.geostat.variogram("no2")


def test_stations_are_found_again_across_a_change_of_datum():
    meuse = xg.datasets.meuse()
    onto = lonlat(*pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(meuse.x.values, meuse.y.values))
    assert_allclose(
        meuse.geostat.krige("zinc", onto=onto, model=xg.Nugget(1) + xg.Exponential(1, 300)).zinc, meuse.zinc
    )


def test_a_few_stations_with_contradictory_positions_get_the_warning_too():
    x, y = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform(LON, LAT)
    data = lonlat(LON, LAT, Z).assign(
        x=("site", x + 2e4), y=("site", y), crs=xg.grid(resolution=1, bounds=(0, 0, 1, 1), crs=32631).crs.variable
    )
    with pytest.warns(xg.GeostatWarning, match="about 19.9 km"):
        assert_allclose(pair(data.geostat.krige("z", onto=TARGET, model=MODEL)), EXPECTED)
