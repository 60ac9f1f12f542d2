"""CF's rules for missing and packed data hold in every method, however the file was opened."""

import warnings

import dask
import netCDF4
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, mesh, pair, points, stations

TRUTH = 280 + np.random.default_rng(0).integers(0, 2000, (6, 8)) / 100
GAPS = np.random.default_rng(1).random((6, 8)) < 0.3
BOX = shapely.box(0, 0, 8, 6)
PACKED = {"scale_factor": 0.01, "add_offset": 250.0}
# The stored type, the attributes, and what stands in the gaps (None for never written).
FILES = {
    "fill value": ("f8", {"_FillValue": -1.0}, -1),
    "missing value": ("f8", {"missing_value": 0.0}, 0),
    "several missing values": ("f8", {"missing_value": [0.0, 1.0]}, 1),
    "valid range": ("f4", {"valid_range": np.float32([150, 350])}, 0),
    "valid minimum": ("f8", {"valid_min": 100.0}, 7),
    "valid maximum": ("f8", {"valid_max": 400.0}, 555),
    "unwritten float": ("f4", {}, None),
    "unwritten packed short": ("i2", PACKED, None),
    "unwritten packed int": ("i4", PACKED, None),
    "unwritten unsigned short": ("u2", PACKED, None),
    "packed fill value": ("i2", PACKED | {"_FillValue": 12}, 12),
    "packed range": ("i2", PACKED | {"valid_range": np.int16([0, 5000])}, 5001),
    "unpacked range of packed data": ("i2", PACKED | {"valid_range": np.float32([250, 300])}, 5002),
    "range with a negative scale": ("i2", {"scale_factor": -0.01, "add_offset": 300.0, "valid_min": np.int16(0)}, -1),
    "unsigned range": ("i2", {"scale_factor": 0.005, "_Unsigned": "true", "valid_range": np.int16([0, -100])}, -2),
    "codes among measurements": ("i2", PACKED | {"flag_values": np.int16([9001]), "flag_meanings": "land"}, 9001),
}
OPENINGS = {
    "loaded": xr.load_dataset,
    "on disk": xr.open_dataset,
    "lazy": lambda path: xr.open_dataset(path, chunks=3),
    "not decoded": lambda path: xr.load_dataset(path, mask_and_scale=False),
    "lazy and not decoded": lambda path: xr.open_dataset(path, chunks=3, mask_and_scale=False),
}


def clean():
    values = np.where(GAPS, np.nan, TRUTH)
    return xr.Dataset({"z": (("y", "x"), values)}, {"y": np.arange(6) + 0.5, "x": np.arange(8) + 0.5})


def write(path, kind, attrs, code):
    stored = (TRUTH - attrs.get("add_offset", 0)) / attrs.get("scale_factor", 1)
    stored = stored if kind[0] == "f" else np.round(stored).astype(int).astype(kind)
    with netCDF4.Dataset(path, "w") as file:
        for name in "yx":
            file.createDimension(name, clean().sizes[name])
            file.createVariable(name, "f8", name)[:] = clean()[name].values
        values = file.createVariable("z", kind, ("y", "x"), fill_value=attrs.get("_FillValue"))
        values.set_auto_maskandscale(False)
        values.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        for place in np.ndindex(TRUTH.shape):
            if not GAPS[place] or code is not None:
                values[place] = code if GAPS[place] else stored[place]
    return path


def opened(path, how):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        return OPENINGS[how](path)


@pytest.mark.parametrize("how", OPENINGS)
@pytest.mark.parametrize("case", FILES)
def test_what_cf_calls_missing_enters_no_mean(tmp_path, case, how):
    with opened(write(tmp_path / "a.nc", *FILES[case]), how) as data:
        mean = data.geostat.aggregate(onto=BOX).compute()
    assert_allclose([mean.z.item(), mean.z_coverage.item()], [TRUTH[~GAPS].mean(), (~GAPS).mean()], rtol=1e-6)


METHODS = {
    "krige": lambda data: data.geostat.krige(onto=mesh(), model=MODEL).z,
    "block_krige": lambda data: data.geostat.block_krige(onto=BOX, model=MODEL).z,
    "fill_gaps": lambda data: data.geostat.fill_gaps(model=MODEL).z,
    "cross_validate": lambda data: data.geostat.cross_validate(model=MODEL).z_residual,
    "variogram": lambda data: data.geostat.variogram(bins=3).gamma,
    "simulate": lambda data: data.geostat.simulate(onto=mesh(), model=MODEL, seed=0).z,
    "aggregate": lambda data: data.geostat.aggregate(onto=BOX).z,
    "covariate": lambda data: (
        points([1.5, 2.5, 6.5, 4.5, 3.5], [1.5, 4.5, 2.5, 3.5, 0.5], [1.0, 4, 2, 3, 5])
        .geostat.krige(onto=clean().coords.to_dataset(), model=MODEL, covariates={"c": data.z})
        .z
    ),
}


@pytest.mark.parametrize("how", ["on disk", "lazy and not decoded"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_the_rules(tmp_path, method, how, no_compute):
    with opened(write(tmp_path / "a.nc", *FILES["packed range"]), how) as data:
        with no_compute() if "lazy" in how else dask.config.set({}):
            found = METHODS[method](data)
        assert_allclose(found, METHODS[method](clean()), atol=1e-7)


def test_unwritten_integers_of_a_station_file_are_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("s", 3)
        for name in "xy":
            file.createVariable(name, "f8", "s")[:] = [0, 1, 2]
        file.createVariable("count", "i4", "s")[:2] = [4, 5]
    assert_allclose(xg.open_stations(tmp_path / "a.nc")["count"], [4, 5, np.nan])


def test_a_range_that_arithmetic_has_outdated_removes_nothing(tmp_path):
    data = xr.load_dataset(write(tmp_path / "a.nc", "f8", {"valid_range": [150.0, 350], "_FillValue": -1.0}, -1)).z
    celsius = (data - 273.15).assign_attrs(data.attrs)
    for version in celsius, celsius.chunk():
        assert_allclose(version.geostat.aggregate(onto=BOX).z, TRUTH[~GAPS].mean() - 273.15)
    with pytest.warns(xg.GeostatWarning, match="They are kept"):
        mean = (data + 60).assign_attrs(data.attrs).geostat.aggregate(onto=BOX).z
    assert_allclose(mean, TRUTH[~GAPS].mean() + 60)
    with pytest.warns(xg.GeostatWarning, match="that range is ignored"):
        mean = clean().z.assign_attrs(valid_max=50.0).geostat.aggregate(onto=BOX).z
    assert_allclose(mean, TRUTH[~GAPS].mean())


@pytest.mark.parametrize("method", METHODS)
def test_an_undeclared_code_gets_one_warning_in_every_method_lazy_or_not(method):
    coded = clean().fillna(-9999)
    for data in coded, coded.chunk(2):
        with pytest.warns(xg.GeostatWarning, match="-9999") as said:
            METHODS[method](data).compute()
        assert len(said) == 1


def test_the_warning_of_a_task_comes_back_from_a_cluster(client):
    mean = clean().fillna(-9999).chunk(3).geostat.aggregate(onto=BOX)
    with pytest.warns(xg.GeostatWarning, match="-9999"):
        mean.compute()


@pytest.mark.parametrize(
    "codes", [[-999, -998], [-9999, -999], [-997, -999, -888], [9999, 9998], [-32767], [-99.9, -99]]
)
def test_a_code_is_seen_beside_other_codes(codes):
    data = stations(12)
    data.z[: len(codes)] = codes
    with pytest.warns(xg.GeostatWarning, match=f"{codes[0]:g}.*looks like a code"):
        data.geostat.krige("z", onto=mesh(), model=MODEL)


@pytest.mark.parametrize(
    "values", [[97.1, 98.5, 99.7, 99.8, 99.9], [999, 1003, 1010, 1001, 1022], [-999, -940, -20, -410, -5]]
)
def test_values_that_only_resemble_a_code_get_no_warning(values):
    data = points(range(5), range(5), values)
    assert_allclose(data.geostat.krige(onto=data, model=MODEL).z, values)


@pytest.mark.parametrize("lazy", [False, True])
def test_declared_quality_flags_get_a_warning_until_they_are_applied(lazy):
    data = stations(10)
    attrs = {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}
    data["check"] = "site", np.where(np.arange(10) == 3, 4, 1), attrs
    data.z.attrs["ancillary_variables"] = "check"
    with pytest.warns(xg.GeostatWarning, match=r"quality flags in 'check'.*== 1"):
        (data.chunk() if lazy else data).geostat.krige("z", onto=mesh(), model=MODEL)
    kept = data.assign(z=data.z.where(data.check == 1)).geostat.krige("z", onto=mesh(), model=MODEL)
    assert_allclose(pair(kept), pair(stations(10).drop_isel(site=3).geostat.krige("z", onto=mesh(), model=MODEL)))


def test_classes_are_never_averaged_but_their_shares_are(tmp_path):
    cover = clean().z.copy(data=np.where(GAPS, 3, 7)).assign_attrs(flag_values=[3, 7], flag_meanings="forest water")
    cover.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", chunks={}) as stored:
        for data in cover, cover.chunk(), stored:
            for method in "aggregate", "krige", "variogram":
                with pytest.raises(xg.GeostatError, match="holds classes"):
                    METHODS[method](data).compute()
    forest = (cover == 3).astype(float).assign_attrs(cover.attrs)
    assert_allclose(forest.geostat.aggregate(onto=BOX).z, GAPS.mean())
