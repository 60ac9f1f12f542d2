"""Block kriging under a transform, against the lognormal's closed form and against ensembles."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, flags, gamma, height, pair, rows, stations

REGIONS = [
    shapely.Point(40, 30).buffer(21.3),
    shapely.Polygon([(3, 2), (97, 11), (71, 33)]),
    shapely.box(80, 45, 86, 52),
]
CELLS = xg.grid(resolution=(25, 30), bounds=(0, 0, 100, 60))
FINE = xg.grid(resolution=2.5, bounds=(0, 0, 100, 60))


def skewed(count=40, steps=3, missing=0.2):
    data = stations(count, steps, missing)
    return data.assign(z=np.exp(data.z))


def rain(steps=2):
    data = stations(40, steps, 0.2)
    return data.assign(z=(data.z + 0.5).clip(min=0) ** 2)


def lattice(shape, count=900):
    """About `count` evenly spaced points in a shape, which fill its bounding box."""
    west, south, east, north = shape.bounds
    side = np.sqrt(shape.area / count)
    edges = [np.linspace(low, high, round((high - low) / side) + 1) for low, high in [(west, east), (south, north)]]
    x, y = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
    inside = shapely.contains_xy(shape, x, y)
    return np.column_stack([x[inside], y[inside]])


def boxes(grid):
    return [shapely.box(w, s, e, n) for s, n in grid.y_bounds.values for w, e in grid.x_bounds.values]


def lognormal(data, nodes, weights=None, gamma=gamma, nugget=0.1, drift=None):
    """(mean or variance, step) of the weighted mean of exp(field), from the bordered variogram system."""
    weights = np.full(len(nodes), 1 / len(nodes)) if weights is None else weights / weights.sum()
    out = []
    for values in np.log(np.atleast_2d(data.z.values)):
        sites = rows(data)[~np.isnan(values)]
        terms, wanted = (
            np.column_stack([np.ones(len(at)), *([drift(*at.T)] if drift else [])]) for at in (sites, nodes)
        )
        matrix = np.block([[gamma(cdist(sites, sites)), terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
        right = np.vstack([gamma(cdist(sites, nodes) + 1e-12), wanted.T])
        solved = np.linalg.solve(matrix, right)
        shared = right.T @ solved - gamma(cdist(nodes, nodes) + 1e-12)
        means = weights * np.exp(values[~np.isnan(values)] @ solved[: len(sites)] + (np.diag(shared) + nugget) / 2)
        out.append([means.sum(), means @ np.expm1(shared) @ means])
    return np.transpose(out)


def moments(result):
    """(mean or variance, step, block)"""
    return pair(result).reshape(2, result.sizes["time"], -1)


def assert_close(found, expected, mean=0.05, variance=0.03):
    """The mean is judged by its standard error."""
    assert np.max(np.abs(found[0] - expected[0]) / np.sqrt(expected[1])) < mean
    assert_allclose(found[1], expected[1], rtol=variance)


@pytest.mark.parametrize("shapes", ["regions", "cells"])
@pytest.mark.parametrize(
    ("model", "curve", "nugget"),
    [
        (MODEL, gamma, 0.1),
        (xg.Exponential(1.5, 4), lambda h: 1.5 - 1.5 * np.exp(-h / 4), 0.0),
        (xg.Nugget(0.3) + xg.Linear(0.02), lambda h: (0.3 + 0.02 * h) * (h > 0), 0.3),
    ],
)
def test_lognormal_closed_form(shapes, model, curve, nugget):
    data = skewed(steps=2)
    onto, outlines = (REGIONS, REGIONS) if shapes == "regions" else (CELLS, boxes(CELLS))
    found = data.geostat.block_krige("z", onto=onto, model=model, transform="log")
    expected = np.stack([lognormal(data, lattice(one), gamma=curve, nugget=nugget) for one in outlines[:3]], axis=2)
    assert_close(moments(found)[..., :3], expected)
    assert (found.z_status == 0).all()


def test_given_nodes_give_their_closed_form():
    data = skewed()
    onto = xr.Dataset(coords={"x": ("box", [30.0]), "y": ("box", [25.0])})
    found = data.geostat.block_krige("z", onto=onto, size=20, discretization=3, model=MODEL, transform="log")
    offsets, weights = np.polynomial.legendre.leggauss(3)
    nodes = np.array([(30 + 10 * x, 25 + 10 * y) for x in offsets for y in offsets])
    assert_allclose(moments(found)[..., 0], lognormal(data, nodes, np.outer(weights, weights).ravel()), rtol=1e-7)


def test_the_nugget_raises_the_mean_and_adds_no_variance():
    data = skewed(steps=1, missing=0)
    found = data.geostat.block_krige("z", onto=REGIONS, model=xg.Nugget(0.8), mean=1.0, transform="log")
    assert_allclose(found.z, np.exp(1 + 0.8 / 2))
    assert_allclose(found.z_variance, 0, atol=1e-12)


@pytest.mark.parametrize("neighbors", ["all", 12, xg.Neighborhood(12, global_trend=True)])
def test_a_straight_transform_changes_nothing(neighbors):
    data = stations(40, 2, 0.2)
    data["z"] += 50
    options = {"onto": CELLS, "model": MODEL, "neighbors": neighbors, "rescale": True}
    found = data.geostat.block_krige("z", transform=("boxcox", 1), **options)
    assert_allclose(pair(found), pair(data.geostat.block_krige("z", **options)), rtol=1e-6)


@pytest.mark.parametrize(
    ("transform", "options"),
    [
        ("sqrt", {"rescale": True}),
        (("boxcox", 0.3), {"trend": 1}),
        ("normal_score", {"mean": 0.0}),
        ("sqrt", {"neighbors": 20, "rescale": "local"}),
        ("sqrt", {"model": xg.Varying(xg.Exponential(0.5, 30), sd=1.3)}),
    ],
)
def test_against_ensembles(transform, options):
    data = rain()
    options = {"model": xg.Nugget(0.05) + xg.Exponential(0.5, 30), "transform": transform} | options
    ensemble = data.geostat.simulate("z", onto=FINE, realizations=2000, seed=1, **options).compute()
    means = ensemble.geostat.aggregate("z", onto=CELLS).z.compute()
    expected = np.array([means.mean("realization"), means.var("realization")]).reshape(2, 2, -1)
    found = moments(data.geostat.block_krige("z", onto=CELLS, **options))
    # Four standard errors of the ensemble's mean, and of its variance.
    excess = ((means - means.mean("realization")) ** 2).std("realization").values.reshape(2, -1)
    assert (np.abs(found[0] - expected[0]) < 4 * np.sqrt(expected[1] / 2000)).all()
    assert (np.abs(found[1] - expected[1]) < 4 * excess / np.sqrt(2000)).all()
    assert np.mean(found[1] / expected[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("steps", [2, 16])
def test_a_neighbourhood_is_close_to_all_points(steps):
    data = skewed(80, steps, 0.1)
    options = {"onto": REGIONS, "model": MODEL, "transform": "log"}
    found = moments(data.geostat.block_krige("z", neighbors=40, **options))
    assert_close(found, moments(data.geostat.block_krige("z", **options)), mean=0.15, variance=0.05)


def test_weights():
    data = skewed(steps=2)
    grid = xg.grid(resolution=10, bounds=(0, 0, 100, 60))
    people = grid.assign(people=(("y", "x"), np.random.default_rng(0).gamma(0.7, 10, (6, 10)), {"units": "people"}))
    region = shapely.box(10, 10, 50, 40)
    found = data.geostat.block_krige("z", onto=[region], weights=people, model=MODEL, transform="log")
    nodes = lattice(region, 1200)
    weights = people.people.values[(nodes[:, 1] // 10).astype(int), (nodes[:, 0] // 10).astype(int)]
    assert_close(moments(found)[..., 0], lognormal(data, nodes, weights))


def test_a_covariate_that_varies_within_a_block_raises_its_mean():
    data = skewed(steps=2)
    data["z"] *= np.exp(data.height / 200)
    terrain = xg.grid(resolution=1, bounds=(0, 0, 100, 60))
    terrain["height"] = height(terrain.x, terrain.y).transpose("y", "x")
    options = {"onto": REGIONS[:2], "model": MODEL, "transform": "log"}
    found = moments(data.geostat.block_krige("z", covariates={"height": terrain}, **options))
    expected = np.stack([lognormal(data, lattice(one), drift=height) for one in REGIONS[:2]], axis=2)
    assert_close(found, expected, mean=0.05, variance=0.03)


def test_classes_and_covariates_that_change_in_time(no_compute):
    data = skewed(steps=2)
    terrain = xg.grid(resolution=1, bounds=(0, 0, 100, 60))
    east = (terrain.x + 0 * terrain.y).transpose("y", "x") > 44
    terrain["side"] = east.astype(int).assign_attrs(flag_values=[0, 1], flag_meanings="west east")
    terrain["radar"] = (height(terrain.x, terrain.y) * xr.DataArray([1, 2], {"time": data.time})).T
    data["side"] = (data.x > 44).astype(int).assign_attrs(terrain.side.attrs)
    data["radar"] = data.height * xr.DataArray([1, 2], {"time": data.time})
    data["z"] *= np.exp(data.height / 400 + data.side)
    covariates = {"side": terrain.side.chunk(x=40), "radar": terrain.radar.chunk(time=1, y=25)}
    region = shapely.box(24, 10, 72, 50)  # the border between the classes is an edge of its lattice
    with no_compute():
        found = data.geostat.block_krige("z", onto=[region], model=MODEL, transform="log", covariates=covariates)
    expected = lognormal(data, lattice(region, 1080), drift=lambda x, y: np.column_stack([height(x, y), x > 44]))
    assert_close(moments(found)[..., 0], expected)


def test_chunks_change_nothing_and_the_call_reads_nothing(no_compute):
    data = rain(5)
    options = {"onto": [*REGIONS, *boxes(CELLS)[:2]], "model": MODEL, "transform": "normal_score", "rescale": True}
    for neighbors in "all", 10:
        with no_compute():
            chunked = data.assign(z=data.z.chunk(time=2)).geostat.block_krige(
                "z", neighbors=neighbors, chunks={"time": 2, "region": 2}, **options
            )
        assert_allclose(pair(chunked), pair(data.geostat.block_krige("z", neighbors=neighbors, **options)), rtol=1e-8)


def test_dry_days_and_empty_days():
    data = rain(3)
    data.z[0] = 0.0
    data.z[1] = np.nan
    options = {"model": MODEL, "transform": "sqrt"}
    found = data.geostat.block_krige("z", onto=REGIONS[:2], **options).compute()
    assert_array_equal(moments(found)[:, 0], 0)
    assert flags(found)[1] == ["too_few_neighbors"] * 2
    assert (moments(found)[:, 2] > 0).all()


def test_a_tiny_block_is_a_point():
    options = {"onto": xr.Dataset(coords={"x": [20.0], "y": [20.0]}), "model": xg.Exponential(1, 30)}
    for transform in "sqrt", "normal_score":
        found = rain().geostat.block_krige("z", size=1e-6, transform=transform, **options)
        assert_allclose(pair(found), pair(rain().geostat.krige("z", transform=transform, **options)), rtol=1e-5)


def test_a_block_that_reaches_beyond_the_radius_is_flagged():
    options = {"model": MODEL, "transform": "log", "neighbors": xg.Neighborhood(8, radius=30)}
    found = skewed(steps=1).geostat.block_krige("z", onto=[shapely.box(20, 20, 200, 40), REGIONS[0]], **options)
    assert flags(found) == [["too_few_neighbors", "ok"]]


def test_a_polygon_of_very_many_parts():
    islands = shapely.MultiPolygon([shapely.box(x, y, x + 0.2, y + 0.2) for x in range(20, 70) for y in range(10, 50)])
    data = skewed(steps=1)
    found = data.geostat.block_krige("z", onto=[islands], model=MODEL, transform="log", discretization=8)
    assert_close(moments(found)[..., 0], lognormal(data, shapely.get_coordinates(shapely.centroid(islands.geoms))))


def test_models_of_time_or_of_several_variables_are_refused():
    data = skewed().assign(w=lambda data: data.z * 2)
    with pytest.raises(xg.GeostatError, match="does not pass through a transform"):
        data.geostat.block_krige(["z", "w"], onto=CELLS, transform="log")
    with pytest.raises(xg.GeostatError, match="does not pass through a transform"):
        data.geostat.block_krige("z", onto=CELLS, model=xg.Separable(MODEL, xg.Exponential(1, 2)), transform="log")
