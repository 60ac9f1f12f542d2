"""Observations in parts give what whole steps give: under transforms and rescaling, and for blocks."""

import contextlib
import functools

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, height, lonlat, mesh, points, stations
from xgeostat.geometry.areas.balls import balls_around_shapes
from xgeostat.geometry.areas.faces import Faces
from xgeostat.geometry.areas.shapes import Boxes, Cells, Polygons, Quadrilaterals
from xgeostat.geometry.metric import PLAIN
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import Space
from xgeostat.graph import partition
from xgeostat.inputs import sites as input_sites
from xgeostat.inputs.observed import Observed
from xgeostat.methods import ranks
from xgeostat.methods.kriging.parts import predictor, scores
from xgeostat.methods.solvers import joint_errors
from xgeostat.methods.transforms import Transform, ends
from xgeostat.methods.warps import make_warp
from xgeostat.plans.kinds import partitioned

pytestmark = pytest.mark.filterwarnings("ignore:.*observations lie at the place")

SHORT = xg.Nugget(0.1) + xg.Exponential(1, 3)
STRETCHED = xg.Nugget(0.1) + xg.Exponential(1, 6, anisotropy=xg.Anisotropy(30, 0.2))
# Cells on the rim of the hole in `rain`, which are wider than their neighbourhoods.
RIM = xg.grid(resolution=3, bounds=(30, 24, 42, 30))
FINE = xr.Dataset(coords={"y": np.linspace(26, 32, 80), "x": np.linspace(31, 39, 100)})
REGIONS = [
    shapely.Point(30, 30).buffer(9).difference(shapely.Point(30, 30).buffer(7)),
    shapely.box(70, 5, 74, 8).union(shapely.box(90, 50, 93, 52)),
    shapely.Polygon([(50, 25), (66, 28), (55, 40)]),
    shapely.box(10, 50, 10.2, 50.1),
]


@contextlib.contextmanager
def in_parts(places_per_part=2000):
    """A context in which data are partitioned, and no task may get whole steps."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitioned, "MOST_UNPARTITIONED", 1000)
        patch.setattr(partition, "PLACES_PER_PART", places_per_part)
        patch.setattr(input_sites, "_LARGE_GRID", 1000)
        patch.setattr(Observed, "observations", lambda *_, **__: pytest.fail("whole steps were read"))
        yield patch


def assert_same_in_parts(call, places_per_part=2000, **options):
    whole = call().compute()
    with in_parts(places_per_part):
        cut = call(**options).compute()
    assert any(np.isfinite(array).any() for array in whole.values() if array.dtype.kind == "f")
    for name, array in whole.items():
        assert_allclose(cut[name], array, rtol=0, atol=1e-8, err_msg=name)
    return cut


def rain(count=9000, steps=("wet",), seed=0, zeros=True):
    """Skewed values with ties, at even, clustered and twin sites. Each step is awkward in the way that it names."""
    rng = np.random.default_rng(seed)
    x, y = np.concatenate([rng.uniform(0, [100, 60], (count - 500, 2)), rng.normal(20, 0.5, (500, 2))]).T
    x[:40], y[:40] = x[40:80], y[40:80]
    z = np.exp(np.sin(x / 9) + np.cos(y / 7) + (0.1 + x / 200) * rng.normal(size=(len(steps), count)))
    z = np.where(z < 0.4, 0.0 if zeros else 0.4, z.round(3))
    z[:, 0] = 90  # the highest value is averaged with its twin
    gaps = {
        "wet": rng.random(count) < 0.05,
        "hole": np.hypot(x - 60, y - 30) < 24,
        "thin": rng.random(count) < 0.8,
        "few": np.arange(count) >= 300,
        "one": np.arange(count) != 99,
        "none": True,
        "dry": False,
    }
    for row, kind in zip(z, steps, strict=True):
        row *= kind != "dry"
        row[gaps[kind]] = np.nan
    return points(x, y, z, height=height(x, y), noise=0.2 * (rng.random(count) < 0.5))


@pytest.mark.parametrize(
    "options", [{"transform": "normal_score", "rescale": True}, {"transform": "sqrt", "rescale": "local"}]
)
def test_maps_with_quantiles(options):
    data = rain(5000, ("hole", "dry")).chunk(site=1700)
    call = functools.partial(data.geostat.krige, "z", onto=mesh(12, 9), model=SHORT, neighbors=8, quantiles=[0.9])
    assert_same_in_parts(functools.partial(call, **options))


def test_blocks_under_a_transform():
    options = {"model": SHORT, "neighbors": 6, "transform": "sqrt", "size": 2, "discretization": 2}
    assert_same_in_parts(functools.partial(rain(5000).geostat.block_krige, "z", onto=mesh(3, 2), **options))


@pytest.mark.parametrize(
    ("transform", "low", "message"), [("sqrt", -2, "negative values, such as -2"), ("log", 0, "the zeros")]
)
def test_an_impossible_value_is_refused_however_far_away(transform, low, message):
    data = stations(3000)
    data["z"] = xr.where(data.x == data.x.max(), low, np.exp(data.z))
    with in_parts(), pytest.raises(xg.GeostatError, match=message):
        data.chunk(site=500).geostat.krige("z", onto=points([1.0], [1.0]), model=MODEL, transform=transform).compute()


@pytest.mark.parametrize("distinct", [1, 2, 99, 100, 101, 150, 5000, 10**9])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_normal_scores_from_parts_are_those_of_the_whole(distinct, is_sorted):
    rng = np.random.default_rng(distinct)
    values = np.where(rng.random(40_000) < 0.4, 0.0, rng.integers(0, distinct, 40_000)) ** 1.5
    values[::17] = np.nan
    parts = np.split(np.sort(values) if is_sorted else values, [0, 3, 9000, 30_000])
    cuts = ranks.joined_cuts([scores.cuts_of(part) for part in parts])
    bins = scores.find_bins(cuts, sum(scores.counts_of(part, cuts) for part in parts))
    tally = scores.whole_tally([scores.around_knots(part, bins) for part in parts], bins)
    transform = Transform("normal_score")
    (found,) = make_warp(transform, ends(values[None]), [tally]).tables
    (expected,) = make_warp(transform, values[None]).tables
    for ours, theirs in zip(found, expected, strict=True):
        assert_array_equal(ours, theirs)
    assert len(tally.values) < values.size / 4


def test_blocks_get_as_many_sites_as_their_joint_errors_seek():
    assert partition.SITES_PER_NODE >= joint_errors._SOUGHT_SITES


@pytest.mark.parametrize("count", [12, 1100])
@pytest.mark.parametrize("angular", [False, True])
def test_balls_hold_every_node_of_their_shapes(angular, count):
    rng = np.random.default_rng(0)
    reference = Reference(2, angular)
    x, y = rng.uniform(-50, 50, (2, count))
    width, depth = rng.uniform(0, 35, (2, count))
    space = Space.around(Space.around(np.eye(3), reference).embed([x, y], reference), reference)
    edges = np.linspace(-80, 80, 41)
    corners = (x, x + width, x + width, x + 0.9 * width, y, y, y + depth, y + depth)
    kinds = [
        Cells(reference, (edges[None, :-1], edges[None, 1:], edges[:-1, None], edges[1:, None])),
        Cells(reference, (x, x + width, y, y + depth)),
        Boxes(reference, (x, y), (30.0, 900.0), frame=reference),
        Quadrilaterals(reference, corners),
        Faces(reference, corners),
        Polygons(reference, (shapely.polygons(np.array(corners).reshape(2, 4, -1).T),)),
    ]
    for shapes in kinds:
        centers, radii = balls_around_shapes(shapes, space, PLAIN)
        some = shapes.some(6)
        nodes = np.vstack([some.supports(space, 16).nodes, some.centers(space)])
        assert (np.linalg.norm(nodes[:, None] - centers, axis=2) <= radii).any(axis=1).all(), type(shapes)


AWKWARD = ("wet", "hole", "thin", "few", "one", "none", "dry")


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log"},
        {"transform": "boxcox", "rescale": True, "trend": 1},
        {"transform": "normal_score", "rescale": "local"},
        {"rescale": True, "neighbors": 5, "error_variance": "noise"},
        {"rescale": "local", "neighbors": 3, "mean": 2.0},
        {"rescale": "local", "model": STRETCHED, "covariates": ["height"], "transform": "sqrt"},
        {"rescale": "local", "neighbors": xg.Neighborhood(9, smooth=True)},
        {"rescale": "local", "neighbors": xg.Neighborhood(None, 0.9, min_points=4)},
        {"rescale": True, "neighbors": xg.Neighborhood(8, 2, sectors=4)},
    ],
    ids=str,
)
def test_slowly_awkward_steps_in_any_chunks(options):
    data = rain(30_000, AWKWARD, zeros=options.get("transform") != "log").chunk(site=7000)
    options = {"onto": mesh(30, 20), "model": SHORT, "quantiles": [0.1], **options}
    call = functools.partial(data.geostat.krige, "z", **options)
    one = assert_same_in_parts(call, 4000)
    with in_parts(4000):
        other = call(chunks={"time": 2, "x": 7, "y": 20}).compute()
    moving = [0, 1, 2]
    xr.testing.assert_equal(one.isel(time=moving), other.isel(time=moving))


@pytest.mark.parametrize("steps", [9, 18])
def test_slowly_a_steps_factor_is_the_same_for_any_target(steps):
    """A long series draws the sites to leave out among absent ones too, and a fine target has other solvers."""
    data = stations(4500, steps=steps)
    shares = np.array([0, 1e-3, 0.1, 0.15, 0.3, 0.4199, 0.42, 0.4203, 0.6] * 2)[:steps]
    data["z"] = data.z.where(np.random.default_rng(0).permutation(4500) >= (shares[:, None] * 4500).round())
    call = functools.partial(data.geostat.krige, "z", model=MODEL, rescale=True)
    fine = assert_same_in_parts(functools.partial(call, onto=FINE))
    coarse = assert_same_in_parts(functools.partial(call, onto=FINE.isel(x=[0, -1], y=[0, -1])))
    assert_allclose(coarse.z_variance, fine.z_variance.sel(x=coarse.x, y=coarse.y), rtol=0, atol=1e-8)


@pytest.mark.parametrize("options", [{"rescale": True}, {"rescale": "local", "transform": "sqrt"}])
def test_slowly_a_target_that_is_finer_than_the_data(options):
    data = rain(20_000, AWKWARD)
    call = functools.partial(data.geostat.krige, "z", onto=FINE, model=SHORT, **options)
    one = assert_same_in_parts(call, 4000)
    with in_parts(4000):
        other = call(chunks={"time": 2, "x": 37, "y": 50}).compute()
    xr.testing.assert_equal(one.isel(time=[0, 1, 2]), other.isel(time=[0, 1, 2]))


@pytest.mark.parametrize("rescale", [True, "local"])
def test_slowly_a_global_grid_whose_chunks_share_places(rescale):
    coords = {"lat": np.linspace(-90, 90, 91), "lon": np.linspace(0, 360, 181)}
    values = np.random.default_rng(0).gamma(2, size=(91, 181))
    values[30:50, 40:90] = np.nan
    data = xr.DataArray(values, coords, name="z")
    onto = xr.Dataset(coords={"lat": np.linspace(-90, 90, 24), "lon": np.linspace(-180, 170, 36)})
    options = {"model": xg.Nugget(0.2) + xg.Exponential(1, 900), "transform": "normal_score", "neighbors": 12}
    call = functools.partial(data.geostat.krige, onto=onto, rescale=rescale, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(input_sites, "_LARGE_GRID", 1000)
        assert_same_in_parts(call)


def test_slowly_a_curvilinear_grid_with_placeholders():
    y, x = np.mgrid[1:61:90j, 1:101:120j]
    is_land = np.hypot(x - 20, y - 15) < 12
    x, y = (np.where(is_land, 0.0, axis) for axis in (x + 0.1 * y, y))
    values = np.random.default_rng(0).gamma(2, size=x.shape)
    data = xr.DataArray(values, {"x": (("j", "i"), x), "y": (("j", "i"), y)}, ("j", "i"), "z")
    with pytest.warns(xg.GeostatWarning, match="are left out"):
        assert_same_in_parts(
            functools.partial(data.geostat.krige, onto=mesh(), model=SHORT, transform="normal_score", rescale=True)
        )


def test_slowly_exceedance_and_gaps():
    data = rain(20_000, ("hole", "dry", "few"))
    options = {"model": SHORT, "transform": "normal_score", "rescale": "local"}
    assert_same_in_parts(functools.partial(data.geostat.exceedance, "z", onto=mesh(), thresholds=[0, 2], **options))
    assert_same_in_parts(functools.partial(data.isel(time=[0]).geostat.fill_gaps, "z", **options), 5000)


@pytest.mark.parametrize(
    "options",
    [
        {"onto": RIM},
        {"onto": mesh(40, 30), "neighbors": 8, "rescale": True, "chunks": 13},
        {"onto": RIM, "model": STRETCHED, "transform": "sqrt", "rescale": "local"},
        {"onto": mesh(8, 6), "transform": "normal_score", "neighbors": xg.Neighborhood(4, 3)},
        {"onto": RIM, "neighbors": 8, "transform": "sqrt", "covariates": {"height": mesh(100, 60).height}},
        {"onto": stations(30).drop_vars("z"), "size": (6, 1), "transform": "sqrt", "neighbors": 4},
        {"onto": REGIONS, "chunks": 1},
        {"onto": REGIONS, "transform": "sqrt", "rescale": "local", "neighbors": 5},
        {"onto": REGIONS, "weights": (mesh(50, 30).height > 550).rename("population") * 1.0, "neighbors": 8},
    ],
)
@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_slowly_blocks(options):
    data = rain(30_000, ("hole", "few", "dry"))
    assert_same_in_parts(functools.partial(data.geostat.block_krige, "z", **{"model": SHORT, **options}), 4000)


def test_slowly_blocks_on_the_sphere_from_another_projection():
    data = rain(30_000)
    data = lonlat(data.x / 5, 40 + data.y / 5, data.z)
    onto = xg.grid(resolution=150_000, bounds=(3.6e6, 2e6, 4.8e6, 3.05e6), crs="EPSG:3035")
    model = xg.Nugget(0.1) + xg.Exponential(1, 60)
    assert_same_in_parts(functools.partial(data.geostat.block_krige, "z", onto=onto, model=model, neighbors=8))


def test_slowly_an_adaptive_model():
    data = rain(12_000).isel(time=0).chunk(site=5000)
    with pytest.warns(xg.GeostatWarning, match="gross outliers.* at site number 0, x 75.77"):
        model = data.geostat.fit_model("z", model="adaptive")
    assert model.transform
    assert model.rescale
    assert_same_in_parts(functools.partial(data.geostat.krige, "z", onto=mesh(20, 15), model=model))


@pytest.mark.parametrize("verb", ["krige", "block_krige"])
def test_slowly_no_task_gets_most_of_the_observations(verb, no_compute):
    data = rain(200_000, ("wet", "few"))
    sizes = []
    assemble = predictor.assemble
    with in_parts(8000) as patch:
        patch.setattr(
            predictor,
            "assemble",
            lambda pieces: sizes.append(sum(piece.values.shape[1] for piece in pieces)) or assemble(pieces),
        )
        options = {"model": SHORT, "neighbors": 6, "transform": "normal_score", "rescale": "local"}
        if verb == "block_krige":
            options["discretization"] = 2
        with no_compute():
            result = getattr(data.geostat, verb)("z", onto=mesh(25, 15), **options)
        result.compute()
    assert max(sizes) < 0.4 * 200_000


def test_slowly_errors_and_covariates_that_change_along_two_step_dimensions():
    data = rain(12_000, ("wet", "hole", "few", "wet"))
    rng = np.random.default_rng(1)
    data["noise"] = data.z * 0 + 0.1 * (rng.random(data.z.shape) < 0.5)
    data["height"] = data.z * 0 + data.height + rng.normal(0, 30, data.z.shape)
    data = data.coarsen(time=2).construct(time=("member", "level"))
    options = {"model": SHORT, "covariates": ["height"], "error_variance": "noise", "transform": "normal_score"}
    for rescale in True, "local":
        assert_same_in_parts(functools.partial(data.geostat.krige, "z", onto=mesh(), rescale=rescale, **options))


@pytest.mark.parametrize("rescale", [True, "local"])
def test_slowly_points_and_boxes_in_the_ocean(rescale):
    data = rain(20_000)
    depths = np.random.default_rng(1).uniform(0, 3000, 20_000)
    down = {"units": "m", "positive": "down"}
    data = lonlat(data.x / 2, data.y / 2, data.z).assign_coords(depth=("site", depths, down))
    data = data.geostat.locate(z="depth")
    onto = data.isel(site=slice(100, 130), time=0).drop_vars("z")
    onto = onto.assign_coords(lon=onto.lon + 0.1)
    model = xg.Nugget(0.1) + xg.Exponential(1, 300, anisotropy=xg.Anisotropy(0, 1, vertical_ratio=0.001))
    options = {"onto": onto, "model": model, "transform": "sqrt", "rescale": rescale}
    assert_same_in_parts(functools.partial(data.geostat.krige, "z", **options))
    boxes = {"size": (40, 40, 0.05), "discretization": 2}
    assert_same_in_parts(functools.partial(data.geostat.block_krige, "z", **boxes, **options))


def test_slowly_a_line():
    data = rain(20_000, ("wet", "hole")).drop_vars("y")
    options = {"model": xg.Nugget(0.1) + xg.Exponential(1, 0.1), "transform": "sqrt", "neighbors": 8}
    onto = xr.Dataset(coords={"x": np.linspace(30, 31, 40)})
    assert_same_in_parts(functools.partial(data.geostat.krige, "z", onto=onto, rescale=True, **options))
    assert_same_in_parts(functools.partial(data.geostat.block_krige, "z", onto=onto, rescale="local", **options))
