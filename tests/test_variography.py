"""Directions, maps, clouds, envelopes, and the fast and sampled ways to a variogram."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import xgeostat as xg
from tests.helpers import gaussian_field, lonlat, mesh, points, rows, stations
from tests.test_variogram import table
from xgeostat.graph.variograms.grid_variogram import RegularGrid
from xgeostat.variography import pair_sums


def gappy(shape, seed=0, names=("y", "x"), steps=(-0.7, 1.1)):
    rng = np.random.default_rng(seed)
    values = 1000 + rng.normal(size=(2, *shape)).cumsum(axis=-1)
    values[rng.random(values.shape) < 0.3] = np.nan
    coords = {name: 40 + step * np.arange(size) for name, step, size in zip(names, steps, shape, strict=True)}
    return xr.Dataset({"z": (("time", *names), values), "height": (names, rng.normal(size=shape))}, coords)


def as_points(grid, names=("y", "x")):
    return grid.stack(site=names).reset_index("site")


@given(
    st.sampled_from(
        [
            {},
            {"directions": 4},
            {"directions": [20], "bandwidth": 3},
            {"pool": False},
            {"trend": 2, "covariates": ["height"]},
        ]
    ),
    st.sampled_from([(40, 50), (13, 50), (17, 9)]),
    st.floats(3, 70),
)
def test_ffts_equal_the_pair_sums_tile_by_tile(options, tile, max_lag):
    grid = gappy((31, 37))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RegularGrid, "tile_lengths", lambda *_: tile)
        patch.setattr(pair_sums, "_by_pairs", None)
        found = (
            grid.transpose("x", "time", "y").chunk(time=1).geostat.variogram("z", max_lag=max_lag, **options).compute()
        )
    assert_allclose(table(found), table(as_points(grid).geostat.variogram("z", max_lag=max_lag, **options)), rtol=1e-9)


@pytest.mark.parametrize(
    ("names", "steps", "shape"), [(("x",), (0.1,), (1200,)), (("h", "y", "x"), (3, 2, 1), (7, 11, 14))]
)
def test_ffts_in_one_and_three_dimensions(names, steps, shape):
    grid = gappy(shape, names=names, steps=steps)
    grid = grid.geostat.locate(z="h") if "h" in names else grid
    scattered = (
        grid.rename_dims(x="site").drop_indexes("x").isel(site=np.random.default_rng(0).permutation(1200))
        if len(names) == 1
        else as_points(grid, names)
    )
    assert_allclose(
        table(grid.geostat.variogram("z", max_lag=3)), table(scattered.geostat.variogram("z", max_lag=3)), rtol=1e-9
    )


@pytest.mark.parametrize("pool", [True, False])
@pytest.mark.parametrize("band", [8, 40])
def test_the_fast_path_on_the_globe(pool, band, monkeypatch):
    grid = gappy((25, 48), names=("lat", "lon"), steps=(1, 7.5)).assign_coords(
        lat=90 * np.sin(np.linspace(1.5, -1.2, 25))
    )
    expected = as_points(grid, ("lat", "lon")).geostat.variogram("z", max_lag=9000, pool=pool)
    monkeypatch.setattr(RegularGrid, "tile_lengths", lambda *_: (band, 48))
    monkeypatch.setattr(pair_sums, "_by_pairs", None)
    assert_allclose(table(grid.geostat.variogram("z", max_lag=9000, pool=pool)), table(expected), rtol=1e-9)


@pytest.mark.parametrize("estimator", ["matheron", "dowd"])
def test_a_direction_takes_the_pairs_in_its_cone_and_band(estimator):
    rng = np.random.default_rng(0)
    sites, z = rng.uniform(0, 10, (90, 3)), rng.normal(size=90)
    data = points(*sites.T[:2], z).assign_coords(h=("site", sites[:, 2])).geostat.locate(z="h")
    found = data.geostat.variogram(bins=[0, 9], directions=[(30, 40)], tolerance=35, bandwidth=3, estimator=estimator)
    one, other = np.triu_indices(90, 1)
    h, along = (
        pdist(sites),
        np.abs(
            (sites[one] - sites[other])
            @ [0.5 * np.cos(np.radians(40)), 0.75**0.5 * np.cos(np.radians(40)), np.sin(np.radians(40))]
        ),
    )
    d = np.abs(z[one] - z[other])[(h <= 9) & (along >= h * np.cos(np.radians(35))) & (h**2 - along**2 <= 9)]
    assert (found["count"].item(), found.gamma.item()) == pytest.approx(
        (len(d), np.mean(d**2) / 2 if estimator == "matheron" else 1.099 * np.median(d) ** 2)
    )


@pytest.fixture(scope="module")
def stretched():
    """An exponential field with a scale of 9 to the north-east, and of 3 across."""
    grid = xr.Dataset(coords={"y": np.arange(28.0), "x": np.arange(40.0)})
    turned = rows(grid) @ np.array([[1, 3], [1, -3]]) / 2**0.5
    return grid.assign(z=(("time", "y", "x"), gaussian_field(turned, lambda h: np.exp(-h / 9), 60).reshape(60, 28, 40)))


def test_the_azimuth_is_the_same_for_every_layout_and_way_of_fitting(stretched):
    sphere = stretched.assign_coords(x=stretched.x / 111.2 / 0.5, y=60 + stretched.y / 111.2).rename(x="lon", y="lat")
    for data in stretched, stretched.isel(y=slice(None, None, -1)), as_points(stretched), sphere:
        for bins in data.geostat.variogram(directions=6, max_lag=12), data.geostat.variogram_map(max_lag=8, bins=8):
            (found,) = bins.geostat.fit_variogram("exponential", anisotropic=True, weights="count").structures
            assert found.anisotropy.azimuth == pytest.approx(45, abs=3)
            assert (found.anisotropy.ratio, found.scale) == pytest.approx((1 / 3, 9), rel=0.15)


def test_anisotropy_in_three_dimensions_is_recovered_from_exact_bins():
    truth, h = xg.Spherical(1, 50, anisotropy=xg.Anisotropy(110, 0.6, vertical_ratio=0.1)), np.geomspace(1, 60, 12)
    ways = [(0, 0), (60, 0), (120, 0), (0, 90)]
    bins = xr.Dataset(
        {
            "gamma": (("direction", "lag"), [truth.variogram(h, azimuth=a, dip=d) for a, d in ways]),
            "count": ("lag", [100] * 12),
            "distance": ("lag", h),
        },
        {"direction": [a for a, _ in ways], "dip": ("direction", [d for _, d in ways])},
    )
    (found,) = bins.geostat.fit_variogram("spherical", anisotropic=True).structures
    assert (
        found.scale,
        found.anisotropy.azimuth,
        found.anisotropy.ratio,
        found.anisotropy.vertical_ratio,
    ) == pytest.approx((50, 110, 0.6, 0.1), rel=1e-4)


def test_a_map_holds_each_pair_at_its_lag_and_the_opposite_one():
    found = points([0, 2, 2], [0, 1, -1], [0, 1, 3]).geostat.variogram_map(bins=2, max_lag=2)
    for x, y, gamma in (2, 1, 0.5), (2, -1, 4.5), (0, 2, 2):
        assert found.gamma.sel(lag_x=x, lag_y=y) == found.gamma.sel(lag_x=-x, lag_y=-y) == gamma
    assert found["count"].sum() == 6
    grid = gappy((31, 37))
    assert_allclose(
        table(grid.geostat.variogram_map("z", trend=1)),
        table(as_points(grid).geostat.variogram_map("z", trend=1)),
        rtol=1e-9,
    )


def test_a_cloud_averages_to_the_variogram_and_a_huge_one_is_refused():
    data = stations(steps=2, missing=0.2)
    cloud, bins = data.geostat.variogram_cloud("z", max_lag=30), data.geostat.variogram("z", bins=[0, 30])
    assert_allclose([cloud.gamma.mean(), cloud.sizes["pair"], cloud.distance.mean()], np.ravel(table(bins)))
    assert_allclose(
        cloud.gamma, (data.z.values[cloud.step, cloud["first"]] - data.z.values[cloud.step, cloud["second"]]) ** 2 / 2
    )
    with pytest.raises(xg.GeostatError, match="max_lag"):
        stations(50_000).geostat.variogram_cloud("z")


def test_an_envelope_holds_noise_and_not_structure():
    data = stations(80)
    noise = data.assign(z=("site", np.random.default_rng(1).normal(size=80))).geostat.variogram("z", envelope=99)
    assert ((noise.gamma_lower < noise.gamma) & (noise.gamma < noise.gamma_upper)).mean() > 0.8
    smooth = data.geostat.variogram("z", envelope=99)
    assert (smooth.gamma < smooth.gamma_lower)[1:4].all()
    assert_allclose(
        smooth.gamma_upper, data.isel(site=slice(None, None, -1)).geostat.variogram("z", envelope=99).gamma_upper
    )


def test_many_points_are_sampled_with_the_short_lags_kept_full(monkeypatch):
    monkeypatch.setattr(pair_sums, "MOST_POINTS", 1000)
    monkeypatch.setattr(pair_sums, "_PAIRS_PER_SAMPLE", 2e5)
    data = stations(4000)
    full, some, again, other = (
        data.geostat.variogram("z", **options) for options in ({"sample": False}, {}, {}, {"seed": 1})
    )
    assert ('"sampled": true' in some.geostat_options, "sampled_share" in full) == (True, False)
    assert some.sampled_share[0] == 1 > some.sampled_share[-1]
    assert some["count"][0] == full["count"][0]
    assert_allclose(some.gamma, full.gamma, rtol=0.15)
    assert_array_equal(some.gamma, again.gamma)
    assert some.gamma[-1] != other.gamma[-1]


def test_directions_on_the_sphere_follow_the_compass():
    found = lonlat([179.9, -179.9, 179.9], [-40, -40, -40.1], [0, 1, 3]).geostat.variogram(
        bins=[0, 50], directions=[0, 90], tolerance=10
    )
    assert_array_equal(found.gamma, [[4.5], [0.5]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda z: z.geostat.variogram(tolerance=10), "belong to directions"),
        (lambda z: z.geostat.variogram(directions=[(0, 30)]), "In 2-D"),
        (lambda z: z.geostat.variogram(directions=2, tolerance=120), "half-angle"),
        (lambda z: z.geostat.variogram(envelope=5), "at least 19"),
        (lambda z: z.geostat.variogram().geostat.fit_variogram(anisotropic=True), "directions=4"),
        (lambda z: z.geostat.variogram(directions=2).geostat.fit_variogram(anisotropic=True), "three azimuths"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(xg.GeostatError, match=message):
        call(stations().z)


def test_a_grid_leaves_out_cells_whose_covariate_was_never_written():
    grid = mesh(120, 100)
    grid["z"] = 0.01 * grid.height + np.random.default_rng(0).normal(size=grid.height.shape)
    missing, unwritten = (grid.assign(height=grid.height.where(grid.x > 10, blank)) for blank in (np.nan, 9.96921e36))
    expected = missing.chunk(50).geostat.variogram("z", covariates=["height"])
    xr.testing.assert_allclose(unwritten.chunk(50).geostat.variogram("z", covariates=["height"]), expected)
    with pytest.warns(xg.GeostatWarning, match="missing at 1000 of the observations"):
        xr.testing.assert_allclose(unwritten.geostat.variogram("z", covariates=["height"]), expected)
