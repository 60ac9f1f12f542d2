"""Weights such as population in the areal methods."""

import json

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import flags, rows, stations
from tests.reference.meshes import hexagons, with_bounds
from xgeostat.cf.values.weights import read_meaning

MODEL = xg.Exponential(1, 30)
REGIONS = [shapely.Point(40, 30).buffer(21.3), shapely.Polygon([(3, 2), (97, 11), (71, 33)])]
BOXES = xg.grid(resolution=(31, 27), bounds=(2, 1, 95, 55))


def field(resolution, seed=0, name="z", gaps=0.0, bounds=(0, 0, 100, 60), crs=None, **attrs):
    grid = xg.grid(resolution=resolution, bounds=bounds, crs=crs)
    dims = [dim for dim in grid.dims if dim != "side"]
    dims.sort(key=lambda dim: dim in ("x", "lon"))
    rng = np.random.default_rng(seed)
    values = rng.gamma(0.7, 10, [grid.sizes[dim] for dim in dims])
    return grid.assign({name: (dims, np.where(rng.random(values.shape) < gaps, np.nan, values), attrs)})


def people(resolution, **options):
    return field(resolution, 1, "people", 0.3, **{"units": "people"} | options)


def outlines(grid):
    return np.array([shapely.box(w, s, e, n) for s, n in grid.y_bounds.values for w, e in grid.x_bounds.values])


def masses(shapes, data, weights):
    """The weight (shape, cell of the data), by clipping every shape to every pair of cells."""
    own, others = outlines(data), outlines(weights)
    density = np.nan_to_num(weights.people.values.ravel()) / shapely.area(others)
    cell, other = shapely.STRtree(others).query(own)
    both = shapely.intersection(own[cell], others[other])
    return np.array(
        [np.bincount(cell, shapely.area(shapely.intersection(both, one)) * density[other]) for one in shapes]
    )


@pytest.mark.parametrize("resolution", [(10 / 3, 4), (10, 7.5), (25, 20)], ids=["finer", "same", "coarser"])
@pytest.mark.parametrize("onto", [REGIONS, BOXES], ids=["polygons", "cells"])
@pytest.mark.parametrize("budget", [2**22, 30])
def test_aggregate_equals_clipping(resolution, onto, budget, no_compute, monkeypatch):
    monkeypatch.setattr("xgeostat.inputs.gridded.VALUES_PER_CHUNK", budget)
    data, weights = field((10, 7.5), gaps=0.2), people(resolution)
    with no_compute():
        mean, total = (
            data.geostat.aggregate(onto=onto, weights=weights.people.chunk(), how=how) for how in ("mean", "sum")
        )
    shapes = onto if onto is REGIONS else outlines(onto)
    shared, values = masses(shapes, data, weights), data.z.values.ravel()
    valid, values = np.isfinite(values), np.nan_to_num(values)
    assert_allclose(mean.z.values.ravel(), shared @ values / (shared @ valid), rtol=1e-10)
    assert_allclose(mean.z_coverage.values.ravel(), shared @ valid / shared.sum(axis=1), rtol=1e-10)

    (in_cells,) = masses([shapely.box(0, 0, 100, 60)], data, weights)
    by_area = shapely.area(shapely.intersection(np.array(shapes)[:, None], outlines(data))) / 75
    shares = np.divide(shared, in_cells, out=by_area, where=in_cells > 1e-9)
    assert_allclose(total.z.values.ravel(), shares @ values, rtol=1e-9)


def test_classes_count_people():
    data, weights = field(10), people(4)
    data["z"] = (data.z > 5) * 7
    shared = masses(REGIONS, data, weights)
    expected = shared @ (data.z.values.ravel() == 7) / shared.sum(axis=1)
    assert_allclose(data.geostat.aggregate(onto=REGIONS, weights=weights, how="fraction").z[1], expected)
    crowd = weights.people.where(data.geostat.interpolate(onto=weights).z == 7, 0)
    assert_array_equal(data.geostat.aggregate(onto=REGIONS, weights=crowd, how="mode").z, [7, 7])


def test_counts_and_densities_on_the_sphere_and_across_the_date_line():
    data = xg.grid(resolution=(360, 30), bounds=(0, 0, 360, 60), crs=4326).assign(z=(("lat", "lon"), [[0.0], [1]]))
    ones = xr.ones_like(field(10, bounds=(-180, -90, 180, 90), crs=4326).z)
    by_area = (np.sin(np.pi / 3) - 0.5) / np.sin(np.pi / 3)
    for onto in [shapely.box(165, 0, 195, 60)], xg.grid(resolution=(30, 60), bounds=(165, 0, 195, 60), crs=4326):
        for units, expected in ("people", 0.5), ("people km-2", by_area):
            found = data.geostat.aggregate(onto=onto, weights=ones.assign_attrs(units=units))
            assert_allclose(found.z, expected)
    for name, taken, expected in ("population", "counts", 0.5), ("w", "a density", by_area):
        with pytest.warns(xg.GeostatWarning, match=f"taken as {taken}"):
            found = data.geostat.aggregate(onto=onto, weights=ones.rename(name))
        assert_allclose(found.z, expected)
        assert json.loads(found.attrs["geostat_options"])["weights_are"] in taken


@pytest.mark.parametrize(
    ("attrs", "are_counts"),
    [
        *(({"units": unit}, False) for unit in ["Persons per square kilometer", "km-2", "1/km^2", "people/km²", "%"]),
        *(({"units": unit}, False) for unit in ["kg m**-2 s**-1", "t ha-1", "inhabitants per sq. km", "ha^-1"]),
        *(({"units": unit}, True) for unit in ["Persons", "m2", "km^2", "people per pixel", "Number of people"]),
        ({"cell_methods": "area: sum"}, True),
        ({"long_name": "Population Density", "units": "1"}, False),
        ({"standard_name": "land_area_fraction"}, False),
        ({"long_name": "Population Count, v4"}, True),
    ],
)
def test_what_settles_the_meaning(attrs, are_counts):
    assert read_meaning(xr.DataArray([1.0], attrs=attrs)) == (are_counts, False)


@pytest.mark.parametrize("resolution", [5e3, 1e5], ids=["finer", "coarser"])
@pytest.mark.parametrize("projected", ["weights", "data"])
def test_another_crs_against_many_points(resolution, projected):
    in_degrees = {"bounds": (6, 47, 14, 53), "crs": 4326}
    in_mercator = {"bounds": (6e5, 5.9e6, 1.6e6, 7e6), "crs": 3857}
    if projected == "weights":
        data, weights = field(0.5, **in_degrees), people(resolution, **in_mercator, units="km-2")
    else:
        data, weights = field(5e4, **in_mercator), people(resolution / 1e5, **in_degrees, units="km-2")
    onto = xg.grid(resolution=(3.1, 2.7), bounds=(8.2, 48.9, 11.3, 51.6), crs=4326)
    found = data.geostat.aggregate("z", onto=onto, weights=weights).compute()

    lon, lat = np.random.default_rng(0).uniform([8.2, 48.9], [11.3, 51.6], (2 * 10**6, 2)).T
    x, y = 6378137 * np.radians(lon), 6378137 * np.arcsinh(np.tan(np.radians(lat)))

    def at_points(array):
        own = {"lat": lat, "lon": lon} if "lon" in array.dims else {"y": y, "x": x}
        steps = {dim: float(array[dim][1] - array[dim][0]) for dim in own}
        return array.values[tuple(np.rint((own[dim] - array[dim].values[0]) / steps[dim]).astype(int) for dim in own)]

    mass = np.nan_to_num(at_points(weights.people)) * np.cos(np.radians(lat))
    assert_allclose(found.z, np.average(at_points(data.z), weights=mass), rtol=4e-3)  # three standard errors
    assert found.z_coverage == 1


def test_an_even_density_is_no_weight_at_all():
    data = with_bounds(*hexagons())
    even = xr.ones_like(field(45, bounds=(-180, -90, 180, 90), crs=4326).z).assign_attrs(units="km-2")
    onto = [shapely.box(150, -50, 220, 40)]
    plain = data.geostat.aggregate("t", onto=onto).compute()
    for weights in even, "even":
        found = data.assign(even=xr.ones_like(data.t, bool)).geostat.aggregate("t", onto=onto, weights=weights)
        assert_allclose([found.t, found.t_coverage], [plain.t, plain.t_coverage])


def test_weight_beyond_the_data_lowers_the_coverage():
    data, weights = field(10, bounds=(0, 0, 50, 60)), people(5)
    found = data.geostat.aggregate(onto=[shapely.box(0, 0, 100, 60)], weights=weights)
    assert_allclose(found.z_coverage, weights.people[:, :10].sum() / weights.people.sum())


def test_areas_without_weight_are_flagged():
    weights = people(2).people
    weights = weights.where(weights.x > 50)
    onto = [shapely.box(0, 0, 50, 60), shapely.box(50, 0, 100, 60), shapely.box(200, 0, 210, 9)]
    aggregated = field(10).geostat.aggregate(onto=onto, weights=weights)
    kriged = stations().geostat.block_krige("z", onto=onto, weights=weights, model=MODEL)
    for found in aggregated.compute(), kriged.compute():
        assert flags(found) == ["no_weight", "ok", "no_weight"]
        assert_array_equal(found.z.isnull(), [True, False, True])
    shared_out = field(100, bounds=(0, 0, 100, 100)).geostat.aggregate(onto=onto[:2], weights=weights, how="sum")
    assert shared_out.z[0] == 0


def dense(sources, values, targets, source_drift=None, target_drift=None):
    """Ordinary or universal kriging between supports, each given as nodes and weights."""

    def between(ones, others):
        return np.array([[u @ np.exp(-cdist(a, b) / 30) @ v for b, v in others] for a, u in ones])

    drift = np.column_stack([np.ones(len(sources)), *([] if source_drift is None else [source_drift])])
    wanted = np.column_stack([np.ones(len(targets)), *([] if target_drift is None else [target_drift])])
    matrix = np.block([[between(sources, sources), drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    right = np.vstack([between(sources, targets), wanted.T])
    solution = np.linalg.solve(matrix, right)
    within = np.array([between([one], [one])[0, 0] for one in targets])
    return values @ solution[: len(values)], within - (solution * right).sum(axis=0)


def weighted_nodes(shape, weights, spacing):
    """The pieces that a lattice cuts from a shape, with the weight in each."""
    pieces = shapely.intersection(outlines(xg.grid(resolution=spacing, bounds=(0, 0, 100, 60))), shape)
    pieces = pieces[shapely.area(pieces) > 0]
    nodes = shapely.get_coordinates(shapely.centroid(pieces))
    where = {"x": xr.DataArray(nodes[:, 0]), "y": xr.DataArray(nodes[:, 1])}
    mass = shapely.area(pieces) * weights.people.sel(where, method="nearest").fillna(0).values
    return nodes[mass > 0], mass[mass > 0] / mass.sum()


@pytest.mark.parametrize("resolution", [1, 20], ids=["fine", "coarse"])
@pytest.mark.parametrize("onto", [REGIONS, BOXES], ids=["polygons", "cells"])
def test_block_kriging_equals_a_dense_solve(resolution, onto, no_compute):
    data, weights = stations(12), people(resolution)
    weights["people"] = weights.people * np.exp(-weights.x / 15)
    terrain = field(10, name="height")
    with no_compute():
        found = data.geostat.block_krige(
            "z", onto=onto, model=MODEL, weights=weights.people.chunk(), covariates={"height": terrain}
        )
    shapes = onto if onto is REGIONS else outlines(onto)
    blocks = [weighted_nodes(shape, weights, 0.5) for shape in shapes]
    shared = masses(shapes, terrain, weights)
    heights = shared @ terrain.height.values.ravel() / shared.sum(axis=1)
    sites = [(row[None], np.ones(1)) for row in rows(data)]
    estimate, variance = dense(sites, data.z.values, blocks, data.height.values, heights)
    assert_allclose(found.z.values.ravel(), estimate, atol=2e-3)
    assert_allclose(found.z_variance.values.ravel(), variance, rtol=0.005)


def test_block_kriging_does_not_depend_on_chunks(monkeypatch):
    def kriged(**options):
        found = stations(steps=3).geostat.block_krige("z", onto=BOXES, model=MODEL, weights=people(2), **options)
        return found[["z", "z_variance"]].to_dataarray()

    whole = kriged()
    monkeypatch.setattr("xgeostat.inputs.gridded.VALUES_PER_CHUNK", 200)
    assert_allclose(kriged(chunks={"x": 2, "y": 1, "time": 2}), whole, rtol=1e-9)


def test_all_weight_in_one_cell_is_that_cell():
    weights = xr.zeros_like(people(0.5).people)
    weights[61, 83] = 5
    cell = xg.grid(resolution=0.5, bounds=(41.5, 30.5, 42, 31))
    found = stations().geostat.block_krige("z", onto=REGIONS[:1], model=MODEL, weights=weights, discretization=8)
    expected = stations().geostat.block_krige("z", onto=cell, model=MODEL, discretization=8)
    assert_allclose([found.z[0], found.z_variance[0]], [expected.z[0, 0], expected.z_variance[0, 0]])


@pytest.mark.parametrize(
    "options",
    [
        {"var": ["z", "height"], "model": xg.Coregionalization(["z", "height"], [(MODEL, [[1, 50], [50, 1e4]])])},
        {"var": "z", "model": xg.Separable(MODEL, xg.Exponential(1, 2)), "period": "2D"},
        {"var": "z", "model": MODEL, "size": 9, "neighbors": 8, "trend": 1},
        {"var": "z", "model": MODEL, "mask": BOXES.x > 30},
    ],
    ids=["cokriging", "space-time", "boxes", "mask"],
)
def test_even_weights_change_no_kind_of_block_kriging(options):
    data, even = stations(steps=4), xr.ones_like(field(100, bounds=(0, 0, 200, 200)).z)
    plain = data.geostat.block_krige(onto=BOXES, discretization=4, **options)
    found = data.geostat.block_krige(onto=BOXES, discretization=4, weights=even, **options)
    xr.testing.assert_allclose(found.compute(), plain.compute())


def test_a_line():
    data = xr.DataArray([1.0, 5], {"x": [1, 3]}, name="z")
    weights = xr.DataArray([1, 2, 3, 4], {"x": [0.5, 1.5, 2.5, 3.5]})
    found = data.geostat.aggregate(
        onto=xr.Dataset(coords={"x": [1.5, 3.5]}), weights=weights.reindex(x=np.arange(0.5, 6))
    )
    assert_allclose(found.z, [(2.5 * 1 + 1.5 * 5) / 4, 5])


def test_all_three_run_on_a_cluster(client):
    weights = people(5).chunk(x=16)
    results = [
        field(20).geostat.aggregate(onto=REGIONS, weights=weights).z,
        stations().geostat.block_krige("z", onto=REGIONS, model=MODEL, weights=weights, discretization=8).z,
        field(20).geostat.downscale(onto=people(4), model=MODEL, weights=weights).z,
    ]
    for found in results:
        assert_allclose(found.compute(), found.compute(scheduler="synchronous"))


def test_downscaling_equals_a_dense_solve():
    coarse, fine = field(20), people(5)
    found = coarse.geostat.downscale(onto=fine, model=MODEL, weights="people")
    areas = [weighted_nodes(cell, fine, 5) for cell in outlines(coarse)]
    estimate, variance = dense(areas, coarse.z.values.ravel(), [(row[None], np.ones(1)) for row in rows(fine)])
    assert_allclose(found.z.values.ravel(), estimate, atol=1e-7)
    assert_allclose(found.z_variance.values.ravel(), variance, atol=1e-9)


@pytest.mark.parametrize("resolution", [1.25, 10])
def test_downscaled_cells_aggregate_back(resolution):
    districts = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rows(stations(14)))))
    districts = list(shapely.intersection(districts, shapely.box(0, 0, 100, 60)))
    weights = people(resolution).fillna(0.1)
    rates = field(4).geostat.aggregate(onto=districts, weights=weights).compute()
    fine = rates.geostat.downscale(
        "z", onto=xg.grid(resolution=3, bounds=(0, 0, 100, 60)), model=MODEL, weights=weights, neighbors=5, chunks=16
    )
    assert_allclose(fine.z.geostat.aggregate(onto=districts, weights=weights).z, rates.z, rtol=1e-8)


def test_downscaling_leaves_out_areas_without_weight():
    coarse, fine = field(20), people(5)
    weights = fine.people.where((fine.x > 20) | (fine.y > 20))
    with pytest.warns(xg.GeostatWarning, match="1 of the data's areas have no weight"):
        found = coarse.geostat.downscale(onto=fine, model=MODEL, weights=weights)
    coarse.z[0, 0] = np.nan
    assert_allclose(found.z, coarse.geostat.downscale(onto=fine, model=MODEL, weights=weights).z)
    assert found.z.notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -people(5).people}, "negative"),
        ({"weights": people(5).people.expand_dims(year=[2000, 2010])}, "must be one map"),
        ({"weights": np.ones((6, 10))}, "must be a grid"),
        ({"weights": people(5).y}, "no cosine of latitude"),
        ({"weights": "nobody"}, "no such variable"),
        ({"weights": stations().height.to_dataset()}, "points without cells"),
        ({"weights": people(5), "model": MODEL}, "use block_krige"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        field(10).geostat.aggregate(onto=REGIONS, **options)


def test_doubtful_weights():
    with pytest.warns(xg.GeostatWarning, match="only in part"):
        field(10).geostat.aggregate(onto=REGIONS, weights=people(5, bounds=(0, 0, 50, 60)))
    with pytest.warns(xg.GeostatWarning, match="none of the areas"):
        field(10).geostat.aggregate(onto=REGIONS, weights=people(5, bounds=(500, 0, 550, 60)))
    with pytest.raises(xg.GeostatError, match="DeWijs"):
        field(20).geostat.downscale(onto=people(5), model=xg.DeWijs(1), weights="people")
