import weakref

import dask
import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations


@pytest.fixture
def maps():
    data = stations(steps=3, missing=0.1)
    data = data.assign_coords(y=data.y + 4e5).geostat.locate(crs="EPSG:28992")
    data.z.attrs |= {"units": "m s-1", "standard_name": "wind_speed", "valid_range": [0, 99]}
    data.z.encoding = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 5, "_FillValue": -99}
    data = data.assign_coords(time_bounds=(("time", "end"), np.add.outer(data.time.values, np.array([0, 1], "m8[D]"))))
    data.time.attrs["bounds"], data.time.encoding["units"] = "time_bounds", "days since 2000-01-01"
    return data.geostat.krige(
        "z", onto=xg.grid(data, resolution=10), model=MODEL, neighbors=9, chunks={"x": 4, "time": 2}
    )


def assert_holds(path, result):
    with xr.open_dataset(path, decode_coords="all") as back:
        xr.testing.assert_equal(back, result.compute(scheduler="synchronous"))
        assert back.geostat.model == result.geostat.model


def test_the_file_is_cf_compressed_and_not_packed(maps, tmp_path, capsys):
    maps.geostat.to_netcdf(tmp_path / "maps.nc")
    assert "100%" in capsys.readouterr().err
    assert_holds(tmp_path / "maps.nc", maps)
    with netCDF4.Dataset(tmp_path / "maps.nc") as file:
        z = file["z"]
        assert (file.Conventions, z.units, file["z_variance"].units) == ("CF-1.11", "m s-1", "(m s-1)^2")
        assert (z.ancillary_variables, z.dtype, z.filters()["zlib"]) == ("z_variance z_status", np.float64, True)
        assert not {"scale_factor", "add_offset", "valid_range"} & set(z.ncattrs())
        assert "standard_name" not in file["z_variance"].ncattrs()
        assert len(file["z_status"].flag_values) == len(file["z_status"].flag_meanings.split())
        assert "Amersfoort" in file[z.grid_mapping].crs_wkt
        assert (file["x"].bounds, file["time"].bounds) == ("x_bounds", "time_bounds")
        assert not any("_FillValue" in file[name].ncattrs() for name in ("x", "y", "x_bounds", "time", "time_bounds"))
        assert "krige" in file.history
        assert '"max_points": 9' in file.geostat_options
    assert [path.name for path in tmp_path.iterdir()] == ["maps.nc"]


def test_xarray_can_write_it_too(maps, tmp_path):
    maps.to_netcdf(tmp_path / "plain.nc")
    assert_holds(tmp_path / "plain.nc", maps)


def test_single_precision_and_single_arrays(maps, tmp_path):
    maps.geostat.to_netcdf(tmp_path / "small.nc", dtype="float32")
    maps.z.geostat.to_netcdf(tmp_path / "one.nc")
    small, one = xr.load_dataset(tmp_path / "small.nc"), xr.load_dataset(tmp_path / "one.nc")
    assert (small.z.dtype, small.z_status.dtype, small.x.dtype) == (np.float32, np.int8, np.float64)
    np.testing.assert_allclose(small.z, one.z, rtol=1e-6)
    assert "ancillary_variables" not in one.z.attrs


@pytest.mark.parametrize("scheduler", ["synchronous", "processes"])
def test_local_schedulers(maps, tmp_path, scheduler):
    with dask.config.set(scheduler=scheduler):
        maps.geostat.to_netcdf(tmp_path / "maps.nc")
    assert_holds(tmp_path / "maps.nc", maps)


def test_a_cluster(maps, tmp_path, client):
    maps.geostat.to_netcdf(tmp_path / "maps.nc")
    assert_holds(tmp_path / "maps.nc", maps)


def test_chunks_are_written_as_they_come(tmp_path):
    made, most = [], []

    def make(block):
        chunk = np.array(block)
        made.append(weakref.ref(chunk))
        most.append(sum(earlier() is not None for earlier in made))
        return chunk

    xr.Dataset({"a": ("x", da.zeros(400, chunks=2).map_blocks(make, meta=np.empty(0)))}).geostat.to_netcdf(
        tmp_path / "a.nc"
    )
    assert len(most) == 200
    assert max(most) < 10 + 2 * dask.system.CPU_COUNT


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(maps, tmp_path, fault):
    def fail(block, block_id=None):
        if block_id == (1, 0, 1):
            raise fault
        return block

    (tmp_path / "maps.nc").write_bytes(b"old")
    with pytest.raises(fault):
        maps.assign(z=maps.z.copy(data=maps.z.data.map_blocks(fail, dtype=float))).geostat.to_netcdf(
            tmp_path / "maps.nc"
        )
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("maps.nc", b"old")]


def test_the_input_file_is_not_replaced(tmp_path):
    stations().to_netcdf(tmp_path / "input.nc")
    with xr.open_dataset(tmp_path / "input.nc") as data, pytest.raises(xg.GeostatError, match="is an input"):
        data.geostat.krige("z", onto=mesh(), model=MODEL).isel(x=[0]).geostat.to_netcdf(tmp_path / "input.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "input.nc"), stations())


def test_stacked_targets_and_variograms_can_be_written(tmp_path):
    stations().geostat.krige("z", onto=mesh().stack(cell=("y", "x")), model=MODEL).geostat.to_netcdf(
        tmp_path / "cells.nc"
    )
    assert xr.load_dataset(tmp_path / "cells.nc").x.dims == ("cell",)
    bins = stations(90).geostat.variogram("z")
    bins.geostat.to_netcdf(tmp_path / "bins.nc")
    assert xr.load_dataset(tmp_path / "bins.nc").geostat.fit_variogram("gaussian") == bins.geostat.fit_variogram(
        "gaussian"
    )


def test_bad_requests_are_refused(maps, tmp_path):
    for path, dtype, message in (
        (tmp_path / "no" / "a.nc", None, "does not exist"),
        (tmp_path, None, "not a file"),
        (tmp_path / "a.nc", "int16", "float32"),
    ):
        with pytest.raises(xg.GeostatError, match=message):
            maps.geostat.to_netcdf(path, dtype=dtype)
    with pytest.raises(xg.GeostatError, match="No model is recorded"):
        _ = stations().geostat.model


def test_times_with_a_zone_are_written_as_utc(tmp_path):
    data = stations(steps=2)
    data = data.assign_coords(time=data.indexes["time"].tz_localize("Europe/Berlin"))
    data.geostat.krige("z", onto=mesh(), model=MODEL).geostat.to_netcdf(tmp_path / "maps.nc")
    assert xr.load_dataset(tmp_path / "maps.nc").time[0] == np.datetime64("1999-12-31T23:00")
