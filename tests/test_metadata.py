"""What the data say about themselves reaches the result, and its file."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations

DAILY_MAXIMA = "time: maximum (interval: 1 hour comment: a sample)"


def described(data, name="z", **attrs):
    data[name].attrs |= attrs
    return data


def krige(data, **options):
    return data.geostat.krige("z", onto=mesh(), model=MODEL, **options)


def test_every_method_keeps_cell_methods():
    data = described(stations(steps=2), cell_methods=DAILY_MAXIMA)
    kept = [
        krige(data).z,
        krige(data, quantiles=[0.1]).z_quantile,
        data.geostat.simulate("z", onto=mesh(), model=MODEL).z,
        data.geostat.fill_gaps("z", model=MODEL).z,
        data.geostat.cross_validate("z", model=MODEL).z_observed,
    ]
    assert {entry.attrs["cell_methods"] for entry in kept} == {DAILY_MAXIMA}
    assert data.geostat.block_krige("z", onto=mesh(), model=MODEL).z.cell_methods == f"{DAILY_MAXIMA} area: mean"


@pytest.mark.parametrize(
    ("given", "averaged", "downscaled"),
    [
        ("area: time: mean", "area: time: mean", "time: mean"),
        ("area: mean where land time: sum", "area: mean where land time: sum", "time: sum"),
        ("area: mean time: maximum", "area: mean time: maximum area: mean", "time: maximum"),
        ("area: point time:mean", "time: mean area: mean", "time: mean"),
        ("y: x: mean", "y: x: mean area: mean", None),
    ],
)
def test_a_change_of_support_changes_only_the_methods_over_areas(given, averaged, downscaled):
    cells = described(mesh(), "height", cell_methods=given)
    assert cells.geostat.aggregate(onto=mesh(3, 2)).height.cell_methods == averaged
    assert cells.geostat.downscale(onto=mesh(9, 9), model=MODEL).height.attrs.get("cell_methods") == downscaled


def test_methods_along_a_dimension_that_is_gone_are_dropped():
    assert krige(described(stations(steps=2), cell_methods="site: point time: sum")).z.cell_methods == "time: sum"


@pytest.mark.parametrize("attribute", ["bounds", "climatology"])
@pytest.mark.parametrize("decode_coords", [None, True, "all"])
def test_the_limits_of_times_reach_the_file_in_their_units(attribute, decode_coords, tmp_path):
    data = stations(steps=2)
    span = np.array([["1971-01-01", "2001-01-01T12"], ["1971-01-02", "2001-01-02T12"]], "M8[ns]")
    data = described(data.assign(span=(("time", "side"), span)), "time", **{attribute: "span"})
    if decode_coords is not None:
        data.geostat.to_netcdf(tmp_path / "data.nc")
        data = xr.load_dataset(tmp_path / "data.nc", decode_coords=decode_coords)
    krige(data).geostat.to_netcdf(tmp_path / "maps.nc")
    with netCDF4.Dataset(tmp_path / "maps.nc") as file:
        limits = file[file["time"].getncattr(attribute)]
        dates = netCDF4.num2date(limits[:], file["time"].units, only_use_cftime_datetimes=False)
        assert "_FillValue" not in limits.ncattrs()
    np.testing.assert_array_equal(np.array(dates, "M8[ns]"), span)
    assert attribute not in krige(data.drop_vars("span")).time.attrs


def test_formula_terms_are_kept_whole_or_not_at_all():
    data = stations().expand_dims(level=[0.9, 0.5]).assign(a=("level", [1.0, 2]), p0=1000.0)
    kept = krige(described(data, "level", formula_terms="p0: p0 lev: a"))
    assert (kept.level.formula_terms, kept.a.values.tolist(), kept.p0) == ("p0: p0 lev: a", [1, 2], 1000)
    assert "formula_terms" not in krige(described(data, "level", formula_terms="a: a ps: height")).level.attrs


def test_the_direction_of_a_flux_and_the_licence_are_kept():
    maps = krige(described(stations(), positive="down").assign_attrs(license="CC-BY-4.0"))
    assert (maps.z.positive, maps.license) == ("down", "CC-BY-4.0")


@pytest.mark.parametrize(
    ("name", "stored"), [("air temp", "air temp"), ("mm/day", "mm per day"), ("% wet ", "_% wet"), ("a\tb", "a_b")]
)
def test_any_name_keeps_its_links_in_a_file(name, stored, tmp_path):
    data = stations()[["z"]].rename(z=name)
    onto = mesh().assign_coords({"row name": ("y", np.arange(5))})
    maps = data.geostat.krige(onto=onto, model=MODEL, quantiles=[0.5])
    maps.geostat.to_netcdf(tmp_path / "maps.nc")
    back = xr.load_dataset(tmp_path / "maps.nc")
    assert back[stored].long_name == name
    assert "row_name" in back.coords
    for linked, part in zip(back[stored].ancillary_variables.split(), ["variance", "status", "quantile"], strict=True):
        np.testing.assert_array_equal(back[linked], maps[f"{name}_{part}"])


def test_names_that_would_collide_stay_apart(tmp_path):
    data = stations()[["z"]]
    one = data.rename(z="a b").geostat.cross_validate(model=MODEL)
    other = (data * 2).rename(z="a_b").geostat.cross_validate(model=MODEL)
    both = one.assign(other.data_vars)
    both.geostat.to_zarr(tmp_path / "both.zarr")
    scores = xr.open_zarr(tmp_path / "both.zarr").geostat.scores()
    np.testing.assert_allclose(scores.sort_index(), both.geostat.scores().sort_index())


@pytest.mark.parametrize("unit", ["dBZ", "dB", "dBm", "BZ", "dB_SPL", "lg(re 1 mW)", "0.1 lg(re 1e-18 m3)", "dB km-1"])
def test_a_logarithmic_unit_is_not_raised_to_a_power(unit):
    data = described(stations(), units=unit)
    for variance in krige(data).z_variance, data.geostat.variogram("z").gamma:
        assert (variance.units, variance.comment) == ("1", f"in units of {unit} times {unit}")


@pytest.mark.parametrize(("unit", "square"), [("dbar", "dbar^2"), (" m ", "m^2"), ("%", "(%)^2"), ("unitless", "1")])
def test_other_units_are_squared(unit, square):
    assert krige(described(stations(), units=unit)).z_variance.units == square


def test_the_covariance_with_a_logarithmic_variable():
    data = described(described(stations(), units="dBZ"), "height", units="m")
    model = xg.Coregionalization(["z", "height"], [(MODEL, [[1, 0.5], [0.5, 1]])])
    covariance = data.geostat.krige(["z", "height"], onto=mesh(), model=model).z_height_covariance
    assert (covariance.units, covariance.comment) == ("(m)", "in units of dBZ times m")


def test_the_residual_of_a_temperature_is_a_difference():
    result = described(stations(), units="degC").geostat.cross_validate("z", model=MODEL)
    assert result.z_residual.units_metadata == "temperature: difference"
