"""The same field, stored in another way, gives the same result."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import lonlat

MODEL = xg.Nugget(0.1) + xg.Exponential(1, 300)
TIMES = pd.date_range("2020-01-01", periods=2)
ONTO = lonlat([-3.3, 0.0, 2.1], [41.2, 43.0, 44.4])
REGION = shapely.Polygon([(-3.2, 40.7), (2.6, 41.3), (0.4, 45.2)])


def values(rng, shape):
    """In hundredths, which packing keeps exactly, and with gaps."""
    return np.where(rng.random(shape) < 0.15, np.nan, rng.integers(-500, 500, shape) / 100)


def grid(seed):
    coords = {"time": TIMES, "lat": np.arange(40.5, 46), "lon": np.arange(-4.5, 4)}
    return xr.Dataset({"z": (("time", "lat", "lon"), values(np.random.default_rng(seed), (2, 6, 9)))}, coords)


def network(seed):
    rng = np.random.default_rng(seed)
    return lonlat(rng.uniform(-5, 4, 25), rng.uniform(40, 46, 25), values(rng, (2, 25))).assign_coords(time=TIMES)


def through_a_file(data, encoding=None, **opening):
    with tempfile.TemporaryDirectory() as folder:
        data.drop_encoding().to_netcdf(Path(folder) / "data.nc", encoding=encoding)
        return xr.load_dataset(Path(folder) / "data.nc", **opening)


def packed(data, **opening):
    encoding = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -32768}
    return through_a_file(data, {"z": encoding}, **opening)


def in_radians(data):
    angles = {name: (data[name].dims, np.radians(data[name].values), {"units": "radian"}) for name in ("lon", "lat")}
    return data.assign_coords(angles)


def with_positions_for_each_cell(data):
    lon, lat = (axis.transpose("lat", "lon").values for axis in xr.broadcast(data.lon, data.lat))
    plain = data.drop_vars(["lon", "lat"]).rename(lon="i", lat="j")
    return plain.assign_coords(lon=(("j", "i"), lon), lat=(("j", "i"), lat))


def as_table(data):
    return xg.open_stations(data.to_dataframe().reset_index().drop(columns="site").sample(frac=1, random_state=0))


def as_csv(data):
    with tempfile.TemporaryDirectory() as folder:
        data.to_dataframe().reset_index().to_csv(Path(folder) / "data.csv", index=False)
        return xg.open_stations(Path(folder) / "data.csv")


# In the order in which they can be applied.
GRID_LAYOUTS = {
    "north to south": lambda data: data.isel(lat=slice(None, None, -1)),
    "east to west": lambda data: data.isel(lon=slice(None, None, -1)),
    "from 0 to 360": lambda data: data.assign_coords(lon=data.lon % 360),
    "sorted by longitude": lambda data: data.sortby("lon"),
    "2-D positions": with_positions_for_each_cell,
}
NETWORK_LAYOUTS = {
    "shuffled": lambda data: data.isel(site=np.random.default_rng(0).permutation(25)),
    "from 0 to 360": lambda data: data.assign_coords(lon=data.lon % 360),
    "positions at every step": lambda data: data.assign_coords(lon=data.lon.expand_dims(time=data.time)),
}
STORAGE = {
    "transposed": lambda data: data.transpose(*reversed(data.z.dims)),
    "radians": in_radians,
    "other names": lambda data: data.rename(lon="Longitude", lat="LATITUDE"),
    "file": through_a_file,
    "packed": packed,
    "not decoded": lambda data: packed(data, mask_and_scale=False),
    "lazy": lambda data: data.chunk(2),
    "DataArray": lambda data: data.z,
}


def stored(data, ways, chosen):
    for name, way in ways.items():
        data = way(data) if name in chosen else data
    return data


def numbers(data, methods):
    calls = {
        "krige": lambda: data.geostat.krige("z", onto=ONTO, model=MODEL),
        "nearest": lambda: data.geostat.krige(
            "z", onto=ONTO.assign_coords(lon=ONTO.lon + 0.013), model=MODEL, neighbors=7
        ),
        "block_krige": lambda: data.geostat.block_krige("z", onto=REGION, model=MODEL, discretization=3),
        "variogram": lambda: data.geostat.variogram("z", bins=[0, 130, 270, 410]),
        "aggregate": lambda: data.geostat.aggregate("z", onto=REGION),
    }
    results = {method: calls[method]().compute() for method in methods}
    return {(method, name): entry.values for method, result in results.items() for name, entry in result.items()}


def assert_same(found, expected, tolerance=1e-8):
    for key, numbers in expected.items():
        assert_allclose(found[key], numbers, atol=tolerance, rtol=tolerance, err_msg=str(key))


def subsets(ways):
    return st.sets(st.sampled_from(list(ways)))


@given(st.integers(0, 100), subsets(GRID_LAYOUTS), subsets(STORAGE))
def test_a_grid(seed, layouts, storage):
    if "2-D positions" in layouts:
        layouts -= {"sorted by longitude"}  # cells that are neighbours in the array must be so on the ground
    data, methods = grid(seed), ["krige", "block_krige", "variogram"]
    other = stored(data, GRID_LAYOUTS, layouts)
    assert_same(numbers(stored(other, STORAGE, storage), methods), numbers(data, methods))
    # Corners that are inferred on the sphere lie a little off those halfway along the axes.
    tolerance = 0.01 if "2-D positions" in layouts else 1e-8
    assert_same(numbers(stored(other, STORAGE, storage), ["aggregate"]), numbers(data, ["aggregate"]), tolerance)


@given(st.integers(0, 100), subsets(NETWORK_LAYOUTS), subsets(STORAGE))
def test_stations(seed, layouts, storage):
    data, methods = network(seed), ["krige", "nearest", "block_krige", "variogram"]
    other = stored(stored(data, NETWORK_LAYOUTS, layouts), STORAGE, storage)
    assert_same(numbers(other, methods), numbers(data, methods))


@settings(max_examples=6)
@given(st.integers(0, 100), st.sampled_from([as_table, as_csv]))
def test_a_table_and_a_dataset(seed, convert):
    methods = ["krige", "nearest", "variogram"]
    assert_same(numbers(convert(network(seed)), methods), numbers(network(seed), methods))


@settings(max_examples=10)
@given(st.integers(0, 100), st.sampled_from([("km", 1e3), ("ft", 0.3048), ("100 m", 100), ("1000 m", 1e3)]))
def test_units_of_length(seed, unit):
    def projected(name, metres):
        data = grid(seed).rename(lon="x", lat="y")
        axes = {"x": 5e5 + 1e4 * data.x.values, "y": 4.3e6 + 1e4 * data.y.values}
        return data.assign_coords({key: (key, axes[key] / metres, {"units": name}) for key in axes}).geostat.locate(
            crs=32631
        )

    in_metres = projected("m", 1)
    model = xg.Model.from_json(json.dumps(json.loads(xg.Exponential(1, 3e4).to_json()) | {"length_unit": "m"}))
    onto = xg.grid(in_metres, resolution=25_000)
    for call in (
        lambda data: data.geostat.krige("z", onto=onto, model=model),
        lambda data: data.geostat.aggregate("z", onto=onto),
    ):
        xr.testing.assert_allclose(call(projected(*unit)).compute(), call(in_metres).compute(), atol=1e-8)
