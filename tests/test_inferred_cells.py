"""Cells that are inferred from centres: repeats, gaps, seams and placeholders."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from shapely import box

import xgeostat as xg
from tests.helpers import lonlat, pair
from xgeostat.geometry.areas.mesh import Mesh
from xgeostat.inputs import gridded

MODEL = xg.Exponential(1, 1500)
GLOBE = box(-180, -90, 180, 90)


def wave(lon, lat):
    return 3 + np.sin(np.radians(2 * lon)) + np.cos(np.radians(lon)) * lat / 40


def regular(lon, lat):
    lon, lat = np.asarray(lon), np.asarray(lat)
    return xr.DataArray(wave(lon.astype(float), lat[:, None]), {"lat": lat, "lon": lon}, ("lat", "lon"), "z")


def curved(lon, lat, values=None):
    coordinates = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    return xr.DataArray(wave(lon, lat) if values is None else values, coordinates, ("j", "i"), "z")


def sheared(lon, lat):
    """A grid that no pair of axes describes."""
    lon, lat = np.meshgrid(np.asarray(lon, float), np.asarray(lat, float))
    return curved(lon + 0.1 * lat, lat)


def aggregated(field, onto, how="mean"):
    result = field.geostat.aggregate(onto=onto, how=how).compute()
    return np.array([result.z.values.ravel(), result.z_coverage.values.ravel()])


def sampled(field, lon, lat):
    """The field as a covariate at these places, read from a kriging in which it explains everything."""
    known = np.arange(5.0)
    data = lonlat(known, known**2, known, c=known)
    result = data.geostat.krige("z", onto=lonlat(lon, lat), model=MODEL, covariates={"c": field.rename("c")})
    return result.z.values


def with_columns(field, columns):
    return field.isel({field.dims[-1]: np.asarray(columns)})


@pytest.mark.parametrize("make", [regular, sheared])
@pytest.mark.parametrize("columns", [np.r_[35, :36, 0], np.r_[:36, 0], np.r_[33:36, :36, :3], np.r_[9:36, 0, 1, :9]])
@pytest.mark.parametrize("how", ["mean", "sum"])
def test_copied_columns_count_once(make, columns, how):
    field = make(np.arange(5.0, 360, 10), np.arange(-25.0, 30, 10))
    shapes = [box(-22, -12, 31, 17), box(100, 0, 140, 20), GLOBE]
    assert_allclose(aggregated(with_columns(field, columns), shapes, how), aggregated(field, shapes, how), rtol=1e-9)


@pytest.mark.parametrize("make", [regular, sheared])
def test_a_blanked_halo_yields_to_the_inner_cells(make, monkeypatch):
    monkeypatch.setattr(gridded, "VALUES_PER_CHUNK", 60)
    field = make(np.arange(5.0, 360, 10), np.arange(-25.0, 30, 10))
    padded = make(np.arange(-5.0, 370, 10), np.arange(-25.0, 30, 10))
    padded[:, [0, -1]] = 0
    assert_allclose(aggregated(padded, GLOBE, "sum")[0], field.sum())
    assert_allclose(sampled(padded, [-4, 0, 6], [0, 0, 0]), wave(np.array([-4, 0, 6]), 0), atol=0.02)


def test_the_halo_of_a_large_grid_is_found():
    ones = xr.ones_like(sheared(np.arange(-0.5, 361), np.arange(-50.0, 51, 0.5)))
    x, y = ones.lon.values, ones.lat.values
    assert_array_equal(np.unique(np.nonzero(Mesh.of(x, y, True).repeats)[1]), [0, 361])
    assert Mesh.of(x[:, 1:-1], y[:, 1:-1], True).repeats is None


def test_a_cyclic_point_in_single_precision_and_another_convention():
    field = regular(np.linspace(0, 360, 51).astype("float32"), [-5.0, 5])
    turned = field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon")
    for form in field, turned:
        assert_allclose(aggregated(form, GLOBE, "sum")[0], field[:, :-1].sum(), rtol=1e-5)


def test_two_halves_of_a_cell_at_the_seam_both_count():
    field = regular([0.0, 120, 240, 360], [-5.0, 5]).to_dataset()
    field["b"] = ("lon", "side"), [[0, 60], [60, 180], [180, 300], [300, 360]]
    field.lon.attrs["bounds"] = "b"
    assert_allclose(aggregated(field, box(-180, -10, 180, 10), "sum"), [[field.z.sum()], [1]])


def test_a_cyclic_point_in_the_target_gets_the_value_of_its_twin():
    onto = regular(np.arange(0.0, 361, 30), [-15.0, 15]).drop_attrs().coords.to_dataset()
    means = regular(np.arange(2.5, 360, 5), np.arange(-27.5, 30, 5)).geostat.aggregate(onto=onto).z
    stations = lonlat([10, 350, 100, 200], [0, 10, -10, 5], [1.0, 2, 3, 4])
    kriged = stations.geostat.block_krige("z", onto=onto, model=MODEL).z
    for result in means, kriged:
        assert np.isfinite(result).all()
        assert_allclose(result[:, -1], result[:, 0])


def polar_cap(rows):
    """Rings round a line across the pole, along which the grid folds onto itself. Row 0 lies on that line."""
    angle, ring = np.meshgrid(np.radians(np.arange(5.0, 360, 10)), 0.1 * np.asarray(rows))
    plane = 10 * np.cosh(ring + 1j * angle)
    return curved(np.degrees(np.angle(plane)), 90 - np.abs(plane))


@pytest.mark.parametrize(
    ("rows", "distinct"), [(np.arange(8.5, -1, -1), 9 * 36), (np.arange(8.0, -2, -1), 8 * 36 + 18)]
)
def test_the_folded_row_of_a_tripolar_grid_counts_once(rows, distinct):
    ones = xr.ones_like(polar_cap(rows))
    assert_allclose(aggregated(ones, box(-180, 60, 180, 90), "sum")[0], distinct, rtol=1e-6)
    assert_allclose(aggregated(ones, box(-170, 85, -20, 89))[1], 1, atol=1e-3)


@pytest.mark.parametrize("make", [regular, sheared])
@pytest.mark.parametrize(
    "kept", [np.r_[:6, 20:30], np.r_[:9, 10:30], np.r_[:8, 15, 24:30], np.r_[0, 7:30], np.r_[:5, 6:9, 11, 13:30]]
)
def test_dropped_columns_are_gaps(make, kept):
    field = make(np.arange(0.5, 30), np.arange(10.5, 18))
    masked = field.copy(data=np.where(np.isin(np.arange(30), kept), field, np.nan))
    shapes = [box(0, 10, 9.2, 18), box(8, 11, 26.5, 15), box(-5, 0, 40, 30)]
    for how in "mean", "sum":
        # A lone column of a curved grid can only borrow its width from another.
        tolerance = 1e-2 if make is sheared else 1e-12
        found = aggregated(with_columns(field, kept), shapes, how)
        assert_allclose(found, aggregated(masked, shapes, how), rtol=tolerance)


def test_rows_dropped_from_a_gaussian_grid_are_gaps_and_the_whole_grid_has_none():
    field = regular([0.0, 10], np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0])))
    shapes = [box(-5, -90, 15, 90), box(-5, -15, 15, 15)]
    assert_allclose(aggregated(field, box(-5, -88, 15, 88))[1], 1)
    extratropics = abs(field.lat) > 23
    dropped = aggregated(field.where(extratropics, drop=True), shapes)
    assert_allclose(dropped, aggregated(field.where(extratropics), shapes), rtol=1e-4)


@pytest.mark.parametrize(
    "steps",
    [
        1.2 ** np.arange(15),
        2.0 ** np.arange(6),
        [1, 1, 1, 1, 1, 1, 2, 4, 8],
        [3, 3, 3, 1, 1, 1, 1, 1, 1, 3, 3, 3],
        [1, 1, 1, 1, 1.5, 2.2, 3.3, 2.2, 1.5, 1, 1, 1, 1],
        np.random.default_rng(0).uniform(0.2, 2, 40),
    ],
)
def test_stretched_and_uneven_grids_have_no_gaps(steps):
    x = np.append(0, np.cumsum(steps))
    field = xr.DataArray(np.tile(x, (2, 1)), {"y": [0, 1], "x": x}, name="z")
    assert_allclose(aggregated(field, box(0, 0, x[-1], 1)), [[x[-1] / 2], [1]])


def test_a_jump_that_could_be_either_is_questioned():
    field = xr.DataArray(np.ones((2, 8)), {"y": [0, 1], "x": [0, 1, 2, 3, 5.4, 6.4, 7.4, 8.4]}, name="z")
    with pytest.warns(xg.GeostatWarning, match="taken for gaps"):
        assert_allclose(aggregated(field, box(0, 0, 8, 1))[1], 6.6 / 8)


@pytest.mark.parametrize("make", [regular, sheared])
@pytest.mark.parametrize("half", [10, 120])
def test_a_region_that_straddles_the_seam_after_sorting_keeps_its_extent(make, half):
    field = make(np.arange(1.0 - half, half, 2), np.arange(-3.0, 4, 2))
    stored = with_columns(field.assign_coords(lon=field.lon % 360), np.roll(np.arange(half), half // 2))
    shapes = [box(-4, -2, 4, 2), box(170, -2, 190, 2), box(half - 3, -2, half + 9, 2)]
    assert_allclose(aggregated(stored, shapes), aggregated(field, shapes), rtol=1e-3)
    assert_allclose(sampled(stored, [0, 5, 180], [0, 0, 0]), [3, wave(5, 0), np.nan], atol=0.04)
    assert xg.grid(stored, resolution=2).sizes["lon"] <= half + 2


def test_two_columns_beside_the_date_line():
    assert_allclose(aggregated(regular([179.5, -179.5], [0.5, 1.5]), box(178, 0, 182, 2))[1], 0.5)


@pytest.mark.parametrize("make", [regular, sheared])
def test_nothing_is_sampled_in_a_gap(make):
    field = with_columns(make(np.arange(0.5, 30), np.arange(-3.0, 4)), np.r_[:6, 20:30])
    assert_allclose(sampled(field, [5.9, 6.2, 13, 20.1], [0] * 4), wave(np.array([5.5, np.nan, np.nan, 20.5]), 0))


def with_land(field, land, placeholder):
    lon, lat = (np.where(land, placeholder, field[name]) for name in ("lon", "lat"))
    return curved(lon, lat, np.where(land, np.nan, field))


@pytest.mark.parametrize("placeholder", [0, -1, -999, 1e20, 9.969209968386869e36, np.nan])
@pytest.mark.parametrize("west", [-6, 40])
def test_land_without_a_position_leaves_the_coast_as_it_is(placeholder, west, monkeypatch):
    monkeypatch.setattr(gridded, "VALUES_PER_CHUNK", 80)
    field = sheared(west + np.arange(16.0), np.arange(-4.0, 8))
    land = np.zeros(field.shape, bool)
    land[7:, :4] = land[7:, 5:9] = land[2, 12] = True
    ocean, masked = with_land(field, land, placeholder), field.where(~land)
    shapes = [box(west - 3, -9, west + 20, 12), box(west + 2, 1, west + 7, 6), box(-2, -2, 2, 2)]
    for how in "mean", "sum":
        assert_allclose(aggregated(ocean, shapes, how), aggregated(masked, shapes, how), rtol=1e-3)
    found = sampled(ocean, [west + 1.2, west + 1.5], [2.3, 5])
    assert_allclose(found, [field[6, 1], np.nan])
    assert_array_equal(xg.grid(ocean, resolution=1).lon, xg.grid(field, resolution=1).lon)


def test_a_target_cell_without_a_position_gets_no_value():
    fine = sheared(np.arange(41.0, 49), np.arange(21.0, 27))
    land = np.zeros(fine.shape, bool)
    land[:2, :3] = True
    onto = with_land(fine, land, 0).coords.to_dataset()
    coarse = regular(np.arange(38.0, 60, 4), np.arange(18.0, 32, 4))
    stations = lonlat([42, 45, 50], [22, 26, 23], [1.0, 2, 3])
    methods = [
        lambda target: coarse.geostat.aggregate(onto=target),
        lambda target: coarse.geostat.downscale(onto=target, model=MODEL),
        lambda target: stations.geostat.block_krige("z", onto=target, model=MODEL),
    ]
    for method in methods:
        assert_allclose(method(onto).z, method(fine.coords.to_dataset()).z.where(~land), rtol=1e-3)


def test_two_dimensional_coordinates_of_a_regular_grid_change_nothing():
    field = regular(np.arange(0.0, 360, 20), np.arange(-90.0, 91, 15))
    spelled = curved(*np.meshgrid(field.lon, field.lat))
    shapes = [GLOBE, box(-30, 70, 50, 90)]
    assert_allclose(aggregated(spelled.T, shapes), aggregated(field, shapes))
    assert_allclose(sampled(spelled, [350, 7], [88, 3]), sampled(field, [350, 7], [88, 3]))


def test_a_row_at_the_pole_does_not_reach_over_it():
    field = sheared(np.arange(0.0, 360, 10), np.arange(60.0, 91, 5))
    assert_allclose(aggregated(field, box(-180, 80, 180, 90))[1], 1)
    assert_allclose(aggregated(field.where(field.lat == 90), box(-180, 89, 180, 90))[1], 1)
    assert_allclose(aggregated(field, GLOBE, "sum")[0], field.sum(), rtol=1e-6)


def test_corners_listed_row_by_row_are_put_in_order():
    field = sheared(np.arange(5.0), np.arange(4.0)).to_dataset()
    for name, offsets in ("lon", [-0.55, 0.45, -0.45, 0.55]), ("lat", [-0.5, -0.5, 0.5, 0.5]):
        field[f"{name}_bounds"] = field[name].variable + xr.Variable("corner", offsets)
        field[name].attrs["bounds"] = f"{name}_bounds"
    assert_allclose(aggregated(field, box(0.5, 0, 3, 3))[1], 1)


@pytest.mark.parametrize("make", [regular, sheared])
def test_downscaling_counts_copies_once_in_the_data_and_in_the_target(make):
    coarse = make(np.arange(15.0, 360, 30), [-20.0, 0, 20])
    fine = regular(np.arange(0.0, 360, 8), np.arange(-36.0, 37, 8)).coords.to_dataset()
    expected = pair(coarse.geostat.downscale(onto=fine, model=MODEL))
    haloed = with_columns(coarse, np.r_[11, :12, 0]).geostat.downscale(onto=fine, model=MODEL)
    assert_allclose(pair(haloed), expected, rtol=1e-8)
    assert not haloed.z_status.any()
    cyclic = coarse.geostat.downscale(onto=fine.reindex(lon=np.arange(0.0, 361, 8)), model=MODEL).z
    assert_allclose(cyclic[:, :-1].values.ravel(), expected[0])
    assert_allclose(cyclic[:, -1], cyclic[:, 0])


def test_downscaling_leaves_out_cells_without_a_position():
    coarse = sheared(np.arange(40.0, 60, 4), np.arange(20.0, 36, 4))
    land = np.zeros(coarse.shape, bool)
    land[:2, :2] = True
    fine = xg.grid(resolution=1, bounds=(50, 22, 58, 30), crs=4326)
    with pytest.warns(xg.GeostatWarning, match="4 of 20 positions"):
        result = with_land(coarse, land, 0).fillna(0).geostat.downscale(onto=fine, model=MODEL)
    assert_allclose(result.z, coarse.where(~land).geostat.downscale(onto=fine, model=MODEL).z, rtol=1e-3)
