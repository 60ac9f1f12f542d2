"""The most common class, and the share of each, over areas."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg

CLASSES = [10, 20, 50, 80]
FLAGS = {"flag_values": np.array(CLASSES, np.int16), "flag_meanings": "crop grass town ice"}
REGIONS = [shapely.Point(8, 6).buffer(4.3), shapely.box(0.5, 0.2, 3.1, 9), shapely.box(50, 50, 60, 60)]
COARSE = xg.grid(resolution=4, bounds=(0, 0, 16, 12))


def cover():
    values = np.random.default_rng(0).choice([10, 20, 50, np.nan], (2, 12, 16))
    coords = {"y": np.arange(12) + 0.5, "x": np.arange(16) + 0.5}
    return xr.DataArray(values, coords, ("year", "y", "x"), "z", FLAGS)


def areas_by_clipping(data, shapes):
    """(class, year, shape)"""
    x, y = np.meshgrid(data.x, data.y)
    overlaps = shapely.area(
        shapely.intersection(np.array(shapes)[:, None, None], shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5))
    )
    return np.array([np.einsum("tyx,syx->ts", data.values == one, overlaps) for one in CLASSES])


@pytest.mark.parametrize("chunks", [{}, {"year": 1, "x": 16}])
def test_both_agree_with_clipping_and_are_lazy(chunks, no_compute, monkeypatch):
    if chunks:
        monkeypatch.setattr("xgeostat.inputs.gridded.VALUES_PER_CHUNK", 40)
    with no_compute():
        mode, shares = (cover().chunk(chunks).geostat.aggregate(onto=REGIONS, how=how) for how in ("mode", "fraction"))
    areas = areas_by_clipping(cover(), REGIONS[:2])
    assert shares.z.dims == ("category", "year", "region")
    assert_allclose(shares.z[..., :2], areas / areas.sum(axis=0), atol=1e-12)
    assert_array_equal(mode.z[:, :2], np.take(CLASSES, areas.argmax(axis=0)))
    for result in mode, shares:
        assert result.z[..., 2].isnull().all()
        assert_allclose(result.z_coverage[:, :2], areas.sum(axis=0) / shapely.area(REGIONS[:2]))


@pytest.mark.parametrize("budget", [7, 40, 1000])
def test_a_tie_goes_to_the_lowest_class_whatever_the_chunks(budget, monkeypatch):
    monkeypatch.setattr("xgeostat.inputs.gridded.VALUES_PER_CHUNK", budget)
    data = cover()
    counts = np.array([(data == one).coarsen(x=4, y=4).sum() for one in CLASSES])
    assert ((counts == counts.max(axis=0)).sum(axis=0) > 1).any()
    tenth = data.assign_coords(x=data.x / 10, y=data.y / 10)
    mode = tenth.geostat.aggregate(onto=xg.grid(resolution=0.4, bounds=(0, 0, 1.6, 1.2)), how="mode")
    assert_array_equal(mode.z, np.take(CLASSES, counts.argmax(axis=0)))


def test_flags_are_kept_through_files(tmp_path):
    cover().to_netcdf(tmp_path / "cover.nc", encoding={"z": {"dtype": "int16", "_FillValue": -1}})
    with xr.open_dataset(tmp_path / "cover.nc") as data:
        for how in "mode", "fraction":
            data.geostat.aggregate("z", onto=COARSE, how=how).geostat.to_netcdf(tmp_path / f"{how}.nc")
    mode, shares = (xr.load_dataset(tmp_path / f"{how}.nc") for how in ("mode", "fraction"))
    for flagged in mode.z, shares.category:
        assert_array_equal(flagged.flag_values, CLASSES)
        assert flagged.flag_meanings == FLAGS["flag_meanings"]
    assert mode.z.cell_methods == "area: mode"
    assert shares.category_name.values.tolist() == ["crop", "grass", "town", "ice"]
    assert "flag_values" not in shares.z.attrs
    assert_allclose(shares.z.sum("category"), 1)


def test_true_areas_and_stated_ones_decide():
    # The northern class has more cells, and less area.
    grid = xg.grid(resolution=(360, 10), bounds=(0, 0, 360, 90), crs=4326)
    grid["z"] = xr.DataArray([[1]] * 4 + [[2]] * 5, dims=("lat", "lon"))
    north = [shapely.box(0, 0, 90, 90)]
    assert grid.geostat.aggregate("z", onto=north, how="mode").z.values == [1]
    assert_allclose(grid.geostat.aggregate("z", onto=north, how="fraction").z[0], np.sin(np.radians(40)))
    stated = grid.assign(z=grid.z.assign_attrs(cell_measures="area: size"), size=xr.ones_like(grid.z, float))
    assert stated.geostat.aggregate("z", onto=north, how="mode").z.values == [2]
    assert_allclose(stated.geostat.aggregate("z", onto=north, how="fraction").z[0], 4 / 9)


def test_classes_without_flags(no_compute):
    flagged = {how: cover().geostat.aggregate(onto=COARSE, how=how).z for how in ("mode", "fraction")}
    bare = cover().drop_attrs().chunk(x=5)
    with no_compute():
        mode = bare.geostat.aggregate(onto=COARSE, how="mode")
    assert_array_equal(mode.z, flagged["mode"])
    shares = bare.geostat.aggregate(onto=COARSE, how="fraction").z
    assert shares.category.values.tolist() == [10, 20, 50]
    assert_allclose(shares, flagged["fraction"][:3])

    def spelled(numbers):
        return np.select([numbers == 10, numbers == 20, numbers == 50], ["crop", "grass", "town"], "")

    text = bare.copy(data=spelled(bare.values))
    assert_array_equal(text.geostat.aggregate(onto=COARSE, how="mode").z, spelled(mode.z.values))
    assert_allclose(text.geostat.aggregate(onto=COARSE, how="fraction").z.sel(category="town"), shares[2])
    towns = (bare == 50).geostat.aggregate(onto=COARSE, how="fraction").z.sel(category=1)
    assert_allclose(towns, (bare == 50).coarsen(x=4, y=4).mean())


def test_poor_coverage_and_unlisted_values_give_gaps():
    with pytest.warns(xg.GeostatWarning, match="not among its flag_values"):
        found = cover().fillna(0).geostat.aggregate(onto=COARSE, how="mode", min_coverage=0.75).compute()
    expected = cover().geostat.aggregate(onto=COARSE, how="mode").compute()
    assert found.z.isnull().any()
    assert_array_equal(found.z, expected.z.where(expected.z_coverage >= 0.75))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (cover() / 3, {"how": "mode"}, "amounts and not classes"),
        (cover().assign_attrs(flag_masks=[1, 2]), {"how": "fraction"}, "flag_masks"),
        (cover(), {"how": "mode", "model": xg.Linear(1)}, 'how="mean"'),
        (cover(), {}, 'how="mode"'),
        (cover().rename(year="category"), {"how": "fraction"}, "Rename"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        data.geostat.aggregate(onto=COARSE, **options)
