"""Anisotropy with heights on the sphere, and neighbours in the model's metric, against a plain dense solve."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist, pdist

import xgeostat as xg
from tests.helpers import cartesian, pair, solve
from xgeostat.graph import partition
from xgeostat.plans.kinds import partitioned

DOWN = {"units": "m", "positive": "down"}
FLATNESS = 0.001
LAYERS = xg.Anisotropy(0, 1, vertical_ratio=FLATNESS)
OCEAN = xg.Nugget(0.1) + xg.Exponential(1, 800, anisotropy=LAYERS)
REGIONS = {
    "basin": ((-60, -10), (10, 55)),
    "globe": ((-180, 180), (-85, 85)),
    "pole": ((0, 360), (75, 90)),
    "date line": ((170, 190), (-10, 10)),
}


def gamma(h):
    return np.where(h > 0, 1.1 - np.exp(-h / 800), 0.0)


def samples(count, region="basin", seed=0, steps=None):
    rng = np.random.default_rng(seed)
    lon, lat = (rng.uniform(*limits, count) for limits in REGIONS[region])
    coords = {"lon": ("site", lon), "lat": ("site", lat), "depth": ("site", rng.uniform(0, 4000, count), DOWN)}
    if steps is None:
        return xr.Dataset({"z": ("site", rng.normal(size=count))}, coords).geostat.locate(z="depth")
    coords["time"] = xr.date_range("2000-01-01", periods=steps)
    return xr.Dataset({"z": (("time", "site"), rng.normal(size=(steps, count)))}, coords).geostat.locate(z="depth")


def places(count, region="basin"):
    return samples(count, region, seed=1).drop_vars("z")


def stretched(data):
    """The chord at sea level, and the scaled depth as a fourth coordinate."""
    return np.column_stack([cartesian(data.lon.values, data.lat.values), data.depth.values / 1000 / FLATNESS])


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("neighbors", ["all", xg.Neighborhood(None, radius=2e4)])
def test_up_belongs_to_each_place(region, neighbors):
    data, onto = samples(60, region), places(11, region)
    found = pair(data.geostat.krige("z", onto=onto, model=OCEAN, neighbors=neighbors))
    np.testing.assert_allclose(found, solve(stretched(data), data.z.values, stretched(onto), gamma), atol=1e-8)


def test_a_vertical_ratio_does_nothing_to_data_at_one_level():
    data, onto = (one.drop_vars("depth").drop_attrs() for one in (samples(50), places(9)))
    sites, targets = (cartesian(one.lon.values, one.lat.values) for one in (data, onto))
    found = pair(data.geostat.krige("z", onto=onto, model=OCEAN))
    np.testing.assert_allclose(found, solve(sites, data.z.values, targets, gamma), atol=1e-8)


def test_a_vertical_major_axis_is_the_same_model():
    data, onto = samples(50, "globe"), places(9, "globe")
    upright = xg.Anisotropy(0, 1 / FLATNESS, dip=90, vertical_ratio=1 / FLATNESS)
    model = xg.Nugget(0.1) + xg.Exponential(1, 800 * FLATNESS, anisotropy=upright)
    found = pair(data.geostat.krige("z", onto=onto, model=model))
    np.testing.assert_allclose(found, solve(stretched(data), data.z.values, stretched(onto), gamma), atol=1e-8)


@pytest.mark.parametrize("buffer", [None, 300.0])
def test_cross_validation(buffer):
    data = samples(40)
    found = pair(data.geostat.cross_validate("z", model=OCEAN, buffer=buffer))
    sites = stretched(data)
    near = cdist(sites[:, :3], sites[:, :3]) <= (buffer or 0)
    expected = [solve(sites, np.where(near[at], np.nan, data.z), sites[[at]], gamma)[:, 0] for at in range(40)]
    np.testing.assert_allclose(found, np.transpose(expected), atol=1e-8)


def test_a_block_is_the_mean_of_its_points():
    data = samples(60)
    centers = {"lon": [-55.0, -54], "lat": [50.0, 51], "depth": ("depth", [500.0, 700], DOWN)}
    blocks = data.geostat.block_krige("z", onto=xr.Dataset(coords=centers), model=OCEAN, discretization=6)
    offsets = (np.arange(12) + 0.5) / 12 - 0.5
    lon, lat, depth = (axis.ravel() for axis in np.meshgrid(offsets - 55, offsets + 50, 500 + 200 * offsets))
    nodes = np.column_stack([cartesian(lon, lat), depth / 1000 / FLATNESS])
    expected = np.average(solve(stretched(data), data.z.values, nodes, gamma)[0], weights=np.cos(np.radians(lat)))
    assert float(blocks.z.isel(lon=0, lat=0, depth=0)) == pytest.approx(expected, abs=1e-4)


def test_a_long_series_with_gaps():
    data, onto = samples(50, steps=20), places(5)
    data["z"] = data.z.where(np.random.default_rng(2).random(data.z.shape) > 0.1)
    found = data.geostat.krige("z", onto=onto, model=OCEAN, neighbors=xg.Neighborhood(12)).compute()
    sites, targets = stretched(data), stretched(onto)
    for at, target in enumerate(targets):
        present = np.flatnonzero(data.z[3].notnull())
        used = present[np.argsort(cdist([target[:3]], sites[present, :3])[0])[:12]]
        expected = solve(sites[used], data.z.values[3, used], [target], gamma)[0, 0]
        assert float(found.z[3, at]) == pytest.approx(expected, abs=1e-8)


def test_cokriging_of_proportional_variables_is_kriging():
    data, onto = samples(40, "globe"), places(6, "globe")
    data["other"] = data.z.roll(site=1)
    model = xg.Coregionalization(["z", "other"], [(OCEAN, [[1, 0.6], [0.6, 2]])])
    found = pair(data.geostat.krige(["z", "other"], onto=onto, model=model))
    np.testing.assert_allclose(found, solve(stretched(data), data.z.values, stretched(onto), gamma), atol=1e-8)


@pytest.mark.parametrize("neighbors", ["all", 90])
def test_space_and_time(neighbors):
    data, onto = samples(30, "globe", steps=4), places(5, "globe")
    days = np.array([0, 1, 3, 7])  # uneven, so that no two neighbours tie
    data["time"] = data.time.values[0] + days.astype("m8[D]")
    found = data.geostat.krige("z", onto=onto, model=xg.Metric(OCEAN, speed=300), neighbors=neighbors).isel(time=1)
    sites = np.vstack([np.column_stack([stretched(data), np.full(30, 300.0 * day)]) for day in days])
    targets = np.column_stack([stretched(onto), np.full(5, 300.0)])
    expected = solve(sites, data.z.values.ravel(), targets, gamma, nearest=None if neighbors == "all" else neighbors)
    np.testing.assert_allclose(pair(found), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("structure", "region"),
    [
        (xg.Exponential(1, 3000, anisotropy=LAYERS), "globe"),
        (xg.Gaussian(1, 3000, anisotropy=LAYERS), "globe"),
        (xg.Pentaspherical(1, 9000, anisotropy=LAYERS), "globe"),
        (xg.Power(0.01, 0.7, anisotropy=LAYERS), "globe"),
        (xg.Spherical(1, 3000, anisotropy=LAYERS), "date line"),
    ],
)
def test_waves_have_the_models_variogram(structure, region):
    onto = places(14, region)
    fields = xg.simulate(structure, onto=onto, realizations=1500, seed=0, method="spectral").field.values
    ratios = pdist(fields.T, "sqeuclidean") / 2 / len(fields) / structure.variogram(pdist(stretched(onto)))
    assert ratios.mean() == pytest.approx(1, abs=0.04)
    np.testing.assert_allclose(ratios, 1, atol=0.16)


def test_conditional_fields_scatter_as_kriging_says():
    data, onto = samples(40), places(6)
    fields = data.geostat.simulate("z", onto=onto, model=OCEAN, realizations=3000, seed=0).z.values
    mean, variance = solve(stretched(data), data.z.values, stretched(onto), gamma)
    np.testing.assert_allclose(fields.mean(axis=0), mean, atol=0.07)
    np.testing.assert_allclose(fields.var(axis=0), variance, rtol=0.1)


def test_a_family_of_three_dimensions_serves_a_region_only():
    model = xg.Nugget(0.1) + xg.Spherical(1, 2000, anisotropy=LAYERS)
    data, onto = samples(60, "date line"), places(9, "date line")
    expected = solve(stretched(data), data.z.values, stretched(onto), model.variogram)
    np.testing.assert_allclose(pair(data.geostat.krige("z", onto=onto, model=model)), expected, atol=0.02)
    for wide, targets in (samples(60, "globe"), onto), (data, places(9, "globe")):
        with pytest.raises(xg.GeostatError, match="count as 4 dimensions"):
            wide.geostat.krige("z", onto=targets, model=model)


def test_gneiting_needs_the_decay_of_four_dimensions():
    data = samples(20, "globe", steps=3)
    with pytest.raises(xg.GeostatError, match="count as 4 dimensions"):
        data.geostat.cross_validate("z", model=xg.Gneiting(OCEAN, 1, 1, decay=1.5))
    assert (data.geostat.cross_validate("z", model=xg.Gneiting(OCEAN, 1, 1, decay=2)).z_variance > 0).all()


def test_an_azimuth_warns_beyond_a_region():
    model = xg.Exponential(1, 800, anisotropy=xg.Anisotropy(90, 0.5, vertical_ratio=FLATNESS))
    samples(20).geostat.cross_validate("z", model=model)
    for region in "globe", "pole":
        with pytest.warns(xg.GeostatWarning, match="azimuth and dip hold at the centre"):
            samples(20, region).geostat.cross_validate("z", model=model)


def test_level_and_vertical_directions_of_a_variogram():
    depth = np.array([0.0, 100, 300])
    casts = samples(25, "globe").drop_vars(["z", "depth"]).drop_attrs().assign_coords(depth=("depth", depth, DOWN))
    casts = casts.assign(z=xr.ones_like(casts.lon) * casts.depth).geostat.locate(z="depth")
    upward = casts.geostat.variogram("z", bins=[0, 0.15, 0.25, 0.35], directions=[(0, 90)], tolerance=1)
    np.testing.assert_array_equal(upward["count"].values.ravel(), 25)
    np.testing.assert_allclose(upward.gamma.values.ravel(), np.array([100, 200, 300]) ** 2 / 2)
    level = casts.geostat.variogram("z", bins=[1, 13000], directions=[0], tolerance=90)
    assert level["count"].item() == 9 * 25 * 24 / 2


def nearest_or_better(found, sites, values, targets, gamma):
    """Most targets take exactly the nearest 32. The others take more, which cannot raise their variance."""
    expected = solve(sites, values, targets, gamma, nearest=32)
    assert np.isclose(found, expected, atol=1e-8, rtol=0).all(axis=0).mean() > 0.2
    assert (found[1] <= expected[1] + 1e-8).all()


def test_automatic_neighbors_on_the_sphere():
    data, onto = samples(1500, "date line"), places(60, "date line")
    found = pair(data.geostat.krige("z", onto=onto, model=OCEAN))
    nearest_or_better(found, stretched(data), data.z.values, stretched(onto), gamma)


@pytest.mark.parametrize("axes", [2, 3])
def test_automatic_neighbors_on_the_plane(axes):
    rng = np.random.default_rng(0)
    sites, targets = (rng.uniform(0, 1, (count, 3)) * [3000, 3000, 60] for count in (1400, 60))
    names = ["x", "y", "h"][:axes]
    data, onto = (
        xr.Dataset(coords={name: ("site", axis) for name, axis in zip(names, rows.T, strict=False)})
        for rows in (sites, targets)
    )
    data["z"] = "site", rng.normal(size=len(sites))
    data = data.geostat.locate(z="h") if axes == 3 else data
    model = xg.Nugget(0.1) + xg.Exponential(1, 800, anisotropy=xg.Anisotropy(90, 0.25, vertical_ratio=0.01))
    gains = np.array([1, 4, 100 * (axes == 3)])
    found = pair(data.geostat.krige("z", onto=onto, model=model))
    nearest_or_better(found, sites * gains, data.z.values, targets * gains, gamma)


def test_a_buffer_stays_a_plain_distance_under_automatic_neighbors():
    data = samples(1100, "date line")
    found = pair(data.geostat.cross_validate("z", model=OCEAN, buffer=400))[:, :40]
    sites = stretched(data)
    # The buffer is a chord at the points' own depth.
    points = sites[:, :3] * (1 - data.depth.values[:, None] / 6371008.8)
    for at in range(40):
        values = np.where(cdist(points[[at]], points)[0] <= 400, np.nan, data.z)
        nearest, best = (solve(sites, values, sites[[at]], gamma, nearest=count)[1, 0] for count in (32, 400))
        assert best - 1e-3 <= found[1, at] <= nearest + 1e-8


def test_automatic_neighbors_in_a_series_and_in_time():
    data, onto = samples(1200, "date line", steps=16), places(30, "date line")
    data["z"] = data.z.where(np.random.default_rng(2).random(data.z.shape) > 0.05)
    found = pair(data.geostat.krige("z", onto=onto, model=OCEAN).isel(time=5))
    nearest_or_better(found, stretched(data), data.z.values[5], stretched(onto), gamma)
    found = pair(data.geostat.krige("z", onto=onto, model=xg.Metric(OCEAN, speed=1e5)).isel(time=5))
    expected = solve(stretched(data), data.z.values[5], stretched(onto), gamma, nearest=32)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_automatic_neighbors_in_cokriging():
    data, onto = samples(700, "date line"), places(12, "date line")
    data["other"] = data.z.roll(site=1)
    model = xg.Coregionalization(["z", "other"], [(OCEAN, [[1, 0.6], [0.6, 2]])])
    expected = solve(stretched(data), data.z.values, stretched(onto), gamma, nearest=32)
    np.testing.assert_allclose(pair(data.geostat.krige(["z", "other"], onto=onto, model=model)), expected, atol=1e-8)


@pytest.mark.parametrize("as_grid", [False, True])
def test_observations_in_parts_give_the_same_map(as_grid, monkeypatch):
    data = samples(20_000)
    onto = places(200)
    if as_grid:
        axes = {"lon": np.arange(-60.0, -10, 5), "lat": np.arange(10.0, 55, 5)}
        onto = xr.Dataset(coords=axes | {"depth": ("depth", [0.0, 900, 3000], DOWN)})
    whole = pair(data.geostat.krige("z", onto=onto, model=OCEAN))
    monkeypatch.setattr(partitioned, "MOST_UNPARTITIONED", 1000)
    monkeypatch.setattr(partition, "PLACES_PER_PART", 1000)
    np.testing.assert_array_equal(pair(data.geostat.krige("z", onto=onto, model=OCEAN, chunks=50)), whole)
