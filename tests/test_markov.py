"""Markov fields in every method, against dense solves on the same lattice."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import norm

import xgeostat as xg
from tests.helpers import flags, height, pair, points, rows, stations
from tests.lattices import BAY, CELL, CENTERS, GRID, WET, Dense, buoys, in_bay, reading
from xgeostat.graph.tasks import serial_blas
from xgeostat.plans.kinds import markov as plan

FIELD = xg.Markov(1.5, 20, resolution=CELL, domain=BAY)
MODEL = FIELD + xg.Nugget(0.1)
DENSE = Dense(1.5, 20, 0.1)
TARGETS = np.vstack([in_bay(25, seed=5), in_bay(40)[:3]])  # the last lie on buoys
ONTO = points(*TARGETS.T, height=height(*TARGETS.T))


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-8)


def cells(side):
    return xr.Dataset(coords={"y": np.arange(side / 2, 60, side), "x": np.arange(side / 2, 100, side)})


@pytest.fixture(autouse=True)
def one_thread():
    """Threads only slow down the many small dense solves."""
    with serial_blas():
        yield


@pytest.fixture(params=["covariance", "precision"])
def form(request, monkeypatch):
    if request.param == "precision":
        monkeypatch.setattr(plan, "_MOST_DENSE", 0)
    return request.param


def test_ordinary_and_simple_kriging(form):
    data = buoys()
    close(pair(data.geostat.krige("z", onto=ONTO, model=MODEL)), DENSE.krige(rows(data), data.z.values, TARGETS))
    found = data.geostat.krige("z", onto=ONTO, model=MODEL, mean=3.5, neighbors="all")
    close(pair(found), DENSE.krige(rows(data), data.z.values, TARGETS, mean=3.5))


def test_a_stack_with_gaps_trend_covariate_and_errors(form):
    data = buoys(steps=4, missing=0.2)
    data["error"] = ("site", np.linspace(0, 0.3, 40))
    model = MODEL + xg.MeasurementError(0.05)
    found = data.geostat.krige("z", onto=ONTO, model=model, trend=1, covariates="height", error_variance="error")
    drifts = [np.column_stack([rows(part), part.height]) for part in (data, ONTO)]
    for step, values in enumerate(data.z.values):
        expected = DENSE.krige(rows(data), values, TARGETS, *drifts, errors=data.error.values + 0.05)
        close(pair(found.isel(time=step)), expected)


@pytest.mark.parametrize("neighbors", ["auto", 39])
def test_a_covariate_that_changes_in_time(form, neighbors):
    data = buoys(steps=3)
    data.z[:, 0] = np.nan
    turn = xr.DataArray([300.0, 200.0, 100.0], dims="time")
    data, onto = (part.assign(wave=np.sin(part.height / turn)) for part in (data, ONTO))
    found = data.geostat.krige("z", onto=onto, model=MODEL, covariates="wave", neighbors=neighbors).compute()
    for step, values in enumerate(data.z.values):
        drifts = [part.wave.isel(time=step).values for part in (data, onto)]
        close(pair(found.isel(time=step)), DENSE.krige(rows(data), values, TARGETS, *drifts))


def test_noisy_observations_at_one_place_share_the_nugget(form):
    data = buoys().isel(site=[*range(40), 0, 0, 1])
    data.z[40:] += [0.3, -0.2, 0.4]
    model = MODEL + xg.MeasurementError(0.05)
    sites = rows(data)
    close(
        pair(data.geostat.krige("z", onto=ONTO, model=model)), DENSE.krige(sites, data.z.values, TARGETS, errors=0.05)
    )
    expected = DENSE.krige(sites, data.z.values, sites, errors=0.05, usable=~np.eye(43, dtype=bool))
    close(pair(data.geostat.cross_validate("z", model=model)), expected + np.array([[0], [0.05]]))


def test_exact_data_are_honoured(form):
    data = buoys(20)
    found = data.geostat.krige("z", onto=ONTO, model=FIELD).compute()
    expected = Dense(1.5, 20).krige(rows(data), data.z.values, TARGETS)
    assert_array_equal(found.z[-3:], data.z[:3])
    if form == "covariance":
        close(pair(found), expected)
    else:  # which needs a trace of noise, and says so
        assert_allclose(pair(found), expected, atol=1e-5)
        assert set(flags(found)) == {"regularized"}


def test_the_longest_scale_keeps_its_accuracy(form):
    data = buoys()
    model = xg.Markov(1e4, 500 * CELL, resolution=CELL, domain=BAY) + xg.Nugget(0.1)
    dense = Dense(1e4, 500 * CELL, 0.1)
    # Ordinary kriging cannot tell a constant in the covariance, which here would drown the dense solve.
    laplacian = np.diag((cdist(CENTERS, CENTERS) == CELL).sum(axis=1)) - (cdist(CENTERS, CENTERS) == CELL)
    scales, axes = np.linalg.eigh(laplacian)
    dense.cells = 1e4 * 4 * np.pi * 500**2 * (axes[:, 1:] / (1 + 500**2 * scales[1:]) ** 2) @ axes[:, 1:].T
    found = pair(data.geostat.krige("z", onto=ONTO, model=model))
    assert_allclose(found, dense.krige(rows(data), data.z.values, TARGETS), atol=1e-4)


def test_transforms_and_exceedance(form):
    data = buoys()
    mean, variance = DENSE.krige(rows(data), np.log(data.z.values), TARGETS[:25])
    options = {"onto": ONTO.isel(site=slice(25)), "model": MODEL, "transform": "log"}
    close(data.geostat.krige("z", **options).z, np.exp(mean + variance / 2))
    found = data.geostat.exceedance("z", thresholds=[4], **options)
    close(found.z_exceedance[0], norm.sf(np.log(4), mean, np.sqrt(variance)))
    found = data.geostat.exceedance("z", thresholds=[4], onto=ONTO, model=MODEL, method="indicator")
    close(found.z_exceedance[0], DENSE.krige(rows(data), 1.0 * (data.z.values > 4), TARGETS)[0].clip(0, 1))


def test_neighbours_are_the_most_correlated():
    data = buoys(steps=2, missing=0.2)
    found = data.geostat.krige("z", onto=ONTO, model=MODEL, neighbors=6, covariates="height").compute()
    for step, values in enumerate(data.z.values):
        correlations = np.where(np.isnan(values), 0, DENSE.correlations(TARGETS, rows(data)))
        usable = correlations >= np.sort(correlations)[:, [-6]]
        expected = DENSE.krige(rows(data), values, TARGETS, data.height, ONTO.height, usable=usable)
        close(pair(found.isel(time=step)), expected)


@pytest.mark.parametrize("neighbors", [1, xg.Neighborhood(None, radius=25)])
def test_no_neighbour_is_taken_through_the_pier(neighbors):
    data = points([57, 26, 90], [3, 3, 50], [10.0, 1.0, 5.0])
    found = data.geostat.krige("z", onto=points([47], [3]), model=MODEL, neighbors=neighbors)
    close(found.z, [1.0])


def test_a_basin_without_observations_has_no_neighbours():
    model = xg.Markov(1.5, 20, resolution=CELL, domain=[BAY, shapely.box(120, 0, 140, 20)]) + xg.Nugget(0.1)
    found = buoys().geostat.krige("z", onto=points([130, 90], [10, 10]), model=model, neighbors=8)
    assert flags(found) == ["too_few_neighbors", "ok"]
    few = xg.Neighborhood(8, radius=5, min_points=4)
    assert flags(buoys().geostat.krige("z", onto=ONTO, model=model, neighbors=few))[0] == "too_few_neighbors"


@pytest.mark.parametrize("buffer", [None, 12])
@pytest.mark.parametrize("folds", ["loo", "fold"])
def test_cross_validation(form, folds, buffer):
    data = buoys(steps=2, missing=0.1).assign(fold=("site", np.arange(40) % 4))
    found = data.geostat.cross_validate("z", model=MODEL, folds=folds, buffer=buffer, covariates="height").compute()
    sites = rows(data)
    together = np.eye(40) if folds == "loo" else np.equal.outer(data.fold.values, data.fold.values)
    usable = 1.0 * together @ (cdist(sites, sites) <= (buffer or 0)) == 0
    for step, values in enumerate(data.z.values):
        expected = DENSE.krige(sites, values, sites, data.height, data.height, usable=usable)
        close(pair(found.isel(time=step)), np.where(np.isnan(values), np.nan, expected))


@pytest.mark.parametrize("buffer", [None, 12])
def test_cross_validation_in_a_neighbourhood(buffer):
    data = buoys()
    sites = rows(data)
    correlations = DENSE.correlations(sites, sites) * (cdist(sites, sites) > (buffer or 0))
    expected = DENSE.krige(sites, data.z.values, sites, usable=correlations >= np.sort(correlations)[:, [-5]])
    close(pair(data.geostat.cross_validate("z", model=MODEL, neighbors=5, buffer=buffer)), expected)


@pytest.mark.parametrize("buffer", [None, 0.001])
def test_a_site_that_alone_sets_a_coefficient_is_left_out_with_it(form, buffer):
    data = buoys().assign(lone=("site", 1.0 * (np.arange(40) == 7)))
    found = pair(data.geostat.cross_validate("z", model=MODEL, covariates="lone", buffer=buffer))
    expected = DENSE.krige(rows(data), data.z.values, rows(data)[[7]], usable=np.arange(40) != 7)
    close(found[:, [7]], expected)


def test_rescaling(form):
    data = buoys()
    sites = rows(data)
    estimate, variance = DENSE.krige(sites, data.z.values, sites, usable=~np.eye(40, dtype=bool))
    factor = np.mean((data.z.values - estimate) ** 2 / variance)
    found = data.geostat.krige("z", onto=ONTO, model=MODEL, rescale=True)
    close(found.z_variance, factor * DENSE.krige(sites, data.z.values, TARGETS)[1])


def test_blocks_are_means_over_their_wet_part(form):
    data = buoys()
    centers = np.array([[20.0, 20], [46, 40], [90, 55], [52, 10]])
    found = data.geostat.block_krige("z", onto=points(*centers.T), size=[7, 14], discretization=4, model=MODEL, trend=1)
    unit, weights = np.polynomial.legendre.leggauss(4)
    offsets = np.stack(np.meshgrid(3.5 * unit, 7 * unit), axis=-1).reshape(-1, 2)
    means = []
    middles = []
    for nodes in centers[:3, None] + offsets:
        wet = shapely.contains_xy(BAY, *nodes.T)
        shares = np.outer(weights, weights).ravel()[wet]
        means.append(np.average(reading(nodes[wet]), axis=0, weights=shares))
        middles.append(np.average(nodes[wet], axis=0, weights=shares))
    cross = means @ DENSE.cells @ reading(rows(data)).T
    own = np.diag(means @ DENSE.cells @ np.transpose(means))
    close(pair(found)[:, :3], DENSE.solve(rows(data), data.z.values, cross, own, rows(data), np.array(middles)))
    assert flags(found) == ["ok", "ok", "ok", "outside_domain"]


@pytest.mark.parametrize("neighbors", ["auto", 12])
def test_the_mean_over_a_polygon_is_that_of_the_map(neighbors):
    data = buoys()
    fine = cells(1)
    mapped = data.geostat.krige("z", onto=fine, model=MODEL).z
    found = data.geostat.block_krige("z", onto=[shapely.box(0, 0, 100, 60)], model=MODEL, neighbors=neighbors)
    assert_allclose(found.z, mapped.mean(), atol=0.003)


def test_a_polygon_with_little_water_is_found():
    found = buoys().geostat.block_krige("z", onto=[shapely.box(80, 40, 1000, 1000)], model=MODEL)
    assert_allclose(found.z, buoys().geostat.block_krige("z", onto=[shapely.box(80, 40, 100, 60)], model=MODEL).z, 0.03)


def test_blocks_with_weights():
    people = (1.0 * (cells(2).y < 20) * (cells(2).x < 20)).rename("people")
    found = buoys().geostat.block_krige("z", onto=[BAY], model=MODEL, weights=people)
    expected = buoys().geostat.block_krige("z", onto=[shapely.box(0, 0, 20, 20)], model=MODEL)
    assert_allclose(pair(found), pair(expected), rtol=0.02)


def test_a_block_with_a_strip_of_water_is_found():
    found = buoys().geostat.block_krige("z", onto=points([51.5], [10]), size=8, model=MODEL)
    assert_allclose(found.z, buoys().geostat.krige("z", onto=points([47.75], [10]), model=MODEL).z, atol=0.05)


@pytest.mark.parametrize("lazy", [False, True])
def test_gaps_in_a_grid_are_filled_and_land_stays_empty(form, lazy):
    rng = np.random.default_rng(0)
    field = (np.sin(GRID.y / 20) + np.cos(GRID.x / 25) + 0.1 * rng.normal(size=WET.shape)).rename("z")
    field = field.where(WET & (rng.random(WET.shape) < 0.3))
    found = (field.chunk(8) if lazy else field).geostat.fill_gaps(model=MODEL).compute()
    values = field.values[WET.values]
    gaps = np.isnan(values)
    expected = DENSE.krige(CENTERS[~gaps], values[~gaps], CENTERS[gaps])
    close(pair(found)[:, WET.values.ravel()][:, gaps], expected)
    assert_array_equal(np.array(flags(found)) == "outside_domain", ~WET)
    assert_array_equal(found.z.isnull(), ~WET)


@pytest.mark.parametrize("neighbors", ["auto", 7])
def test_it_is_lazy_and_the_same_whatever_the_chunks(form, neighbors, no_compute):
    data = buoys(steps=4, missing=0.1)
    options = {"onto": cells(5), "model": MODEL, "neighbors": neighbors}
    for method, more in ("krige", {}), ("simulate", {"realizations": 3, "seed": 1}):
        whole = getattr(data.geostat, method)("z", **options, **more)
        with no_compute():
            parts = getattr(data.chunk(time=3).geostat, method)("z", chunks={"x": 9, "y": 7}, **options, **more)
        xr.testing.assert_allclose(parts.compute(), whole.compute(), rtol=0, atol=1e-10)


def test_equal_calls_have_equal_graphs_and_other_domains_do_not():
    def name(domain):
        model = xg.Markov(1, 20, resolution=CELL, domain=domain)
        return buoys().geostat.krige("z", onto=ONTO, model=model).z.data.name

    assert name(BAY) == name(BAY) != name(BAY.difference(shapely.box(19.9, 0, 20, 1)))


def test_on_a_cluster(form, client):
    options = {"onto": ONTO, "model": MODEL, "chunks": {"site": 10, "time": 1}}
    found = buoys(steps=2).geostat.krige("z", **options)
    xr.testing.assert_allclose(found.compute(), found.compute(scheduler="synchronous"))


def test_unconditional_fields_have_the_covariance():
    places = np.array([[46.0, 5], [58, 5], [40, 9], [3, 3], [52, 10]])
    fields = xg.simulate(MODEL, onto=points(*places.T), realizations=4000, seed=3, mean=2).field.values
    assert np.isnan(fields[:, 4]).all()
    expected = DENSE.covariance(places[:4], places[:4])
    deviations = np.sqrt(np.diag(expected))
    assert (np.abs(np.cov(fields[:, :4].T) - expected) < 4 * np.sqrt(2 / 4000) * np.outer(deviations, deviations)).all()
    assert (np.abs(fields[:, :4].mean(axis=0) - 2) < 4 * deviations / np.sqrt(4000)).all()


def test_conditional_fields_have_the_kriged_moments(form):
    data = buoys()
    fields = data.geostat.simulate("z", onto=ONTO, model=MODEL, realizations=2000, seed=3).z.values
    mean, variance = DENSE.krige(rows(data), data.z.values, TARGETS[:25])
    assert (np.abs(fields[:, :25].mean(axis=0) - mean) < 4 * np.sqrt(variance / 2000)).all()
    assert_allclose(fields[:, :25].var(axis=0), variance, rtol=4 * np.sqrt(2 / 2000))
    assert (fields[:, 25:] == data.z.values[:3]).all()


@pytest.mark.parametrize(
    ("steps", "noise"), [(None, xg.Nugget), (None, xg.MeasurementError), (5, xg.Nugget), (None, None)]
)
def test_the_fit_is_the_maximum_of_the_dense_likelihood(steps, noise):
    sites = CENTERS[::5] + 0.5
    truth = Dense(1.5, 12, 0.1 if noise else 0.0)
    rng = np.random.default_rng(1)
    values = rng.normal(size=(steps or 1, len(sites))) @ np.linalg.cholesky(truth.covariance(sites, sites)).T
    values[rng.random(values.shape) < 0.1] = np.nan
    data = points(*sites.T, values if steps else values[0])
    fitted = data.geostat.fit_model("z", model=FIELD + noise(0.5) if noise else FIELD, method="ml")
    (field,) = fitted.structures
    assert (field.resolution, field.domain) == (CELL, FIELD.domain)
    best = np.array([field.psill, field.scale, fitted.nugget + fitted.error_variance])
    assert_allclose(fitted.report.log_likelihood, Dense(*best).log_likelihood(sites, values), rtol=0, atol=1e-8)
    for move in np.vstack([np.eye(3), -np.eye(3)]):
        assert Dense(*best * (1 + 0.02 * move)).log_likelihood(sites, values) < fitted.report.log_likelihood + 1e-8


def test_simulated_parameters_are_recovered():
    fields = xg.simulate(MODEL, onto=points(*in_bay(100).T), realizations=60, seed=0).compute()
    fitted = fields.geostat.fit_model("field", model=xg.Markov(1, 5, resolution=CELL, domain=BAY) + xg.Nugget(1))
    (field,) = fitted.structures
    assert_allclose([field.psill, field.scale, fitted.nugget], [1.5, 20, 0.1], rtol=0.2)


def test_a_fit_to_many_places_takes_a_sample_of_many_steps(monkeypatch):
    monkeypatch.setattr("xgeostat.methods.fitting.markov._MOST_DENSE", 10)
    monkeypatch.setattr("xgeostat.methods.fitting.markov._MOST_VALUES", 5 * len(CENTERS))
    data = buoys(steps=1).isel(time=[0] * 20)
    fitted = data.geostat.fit_model("z", model=MODEL, method="ml", fixed=["psill", "scale", "nugget"])
    assert fitted.report.notes == ("The fit took 5 of the 20 steps, drawn at random.",)
    close(fitted.report.log_likelihood, DENSE.log_likelihood(rows(data), data.z.values[:5]))


def test_exact_data_that_crowd_a_cell_are_warned_of():
    with pytest.warns(xg.GeostatWarning, match="share a cell"):
        points([9, 10, 11], [9, 11, 10], [1.0, 2, 0]).geostat.krige("z", onto=ONTO, model=FIELD)


def test_fixed_numbers_stay():
    fitted = buoys(80).geostat.fit_model("z", model=MODEL, fixed={"scale": None, "psill": 0.7}, covariates="height")
    assert (fitted.structures[0].psill, fitted.structures[0].scale) == (0.7, 20)
    assert set(fitted.report.coefficients) == {"mean", "height"}


def horseshoe(count, rng):
    """Ramsay's test: places in a bent channel, whose values rise along it, so that its two arms differ most."""
    along = rng.uniform(-3 - np.pi / 4, 3 + np.pi / 4, count)
    across = rng.uniform(-0.39, 0.39, count)
    angle = np.clip(along / 0.5, -np.pi / 2, np.pi / 2)
    x = np.maximum(np.abs(along) - np.pi / 4, 0) - (0.5 + across) * np.cos(angle)
    return x, (0.5 + across) * np.sin(angle), along + across**2


def test_a_fitted_model_maps_the_horseshoe_without_leaking():
    rng = np.random.default_rng(0)
    x, y, z = horseshoe(300, rng)
    data = points(x, y, z + 0.3 * rng.normal(size=300))
    truth = points(*horseshoe(500, rng))
    bend = np.linspace(np.pi / 2, 3 * np.pi / 2, 40)
    channel = shapely.LineString([(3, 0.5), *(0.5 * np.column_stack([np.cos(bend), np.sin(bend)])), (3, -0.5)])
    start = xg.Markov(1, 1, resolution=0.1, domain=channel.buffer(0.4)) + xg.Nugget(0.1)
    models = data.geostat.fit_model("z", model=start), xg.Matern(10, 3, 1) + xg.Nugget(0.09)
    barrier, plain = (float((data.geostat.krige("z", onto=truth, model=one).z - truth.z).std()) for one in models)
    assert barrier < 0.094 < plain / 2


def test_maps_of_the_model():
    grid = cells(5)
    wet = shapely.contains_xy(BAY, *rows(grid).T)
    inside = rows(grid)[wet]
    sd = MODEL.parameters(grid)["sd"].values.ravel()
    close(sd[wet] ** 2, np.diag(Dense(1.5, 20).covariance(inside, inside)))
    assert np.isnan(sd[~wet]).all()
    figure = FIELD.plot(grid, around=(45, 9))
    drawn = figure.axes[0].collections[0].get_array().filled(np.nan).T.ravel()
    close(drawn[wet], DENSE.correlations(inside, np.array([[45.0, 9]]))[:, 0])
    assert np.isnan(drawn[~wet]).all()
    with pytest.raises(xg.GeostatError, match="outside the model's domain"):
        FIELD.plot(grid, around=(52, 9))
    plt.close(figure)


REFUSED = {
    "varying": ("krige", {"model": xg.Varying(FIELD, sd="height")}, "Markov model serves"),
    "deformed": ("krige", {"model": xg.Deformed(FIELD, axes={"height": 1})}, "Markov model serves"),
    "varying fit": ("fit_model", {"varying": {"sd": "space"}}, "same parameters everywhere"),
    "sectors": ("krige", {"neighbors": xg.Neighborhood(8, sectors=4)}, "cannot use sectors"),
    "smooth": ("krige", {"neighbors": xg.Neighborhood(8, smooth=True)}, "cannot use smooth"),
    "global trend": ("krige", {"neighbors": xg.Neighborhood(8, global_trend=True)}, "cannot use global_trend"),
    "sum": ("krige", {"model": FIELD + xg.Exponential(1, 5)}, "nothing added but"),
    "product": ("krige", {"model": FIELD * xg.Exponential(1, 5)}, "nothing added but"),
    "time": ("krige", {"model": xg.Separable(FIELD, xg.Exponential(1, 5))}, "Markov model serves"),
    "no data inside": ("krige", {"model": xg.Markov(1, 9, resolution=1, domain=shapely.box(200, 0, 220, 9))}, "No obs"),
    "no cell": ("krige", {"model": xg.Markov(1, 90, resolution=80, domain=shapely.box(0, 0, 9, 9))}, "no cell"),
    "many cells": ("krige", {"model": xg.Markov(1, 9, resolution=0.06)}, "limit is 1,200,000"),
    "large box": ("krige", {"model": xg.Markov(1, 0.1, resolution=0.001)}, "limit is 8,000,000"),
    "variogram": ("fit_model", {"method": "wls"}, "knows nothing of barriers"),
    "anisotropy": ("fit_model", {"anisotropic": True}, "all directions"),
    "name": ("fit_model", {"model": "markov"}, "needs its resolution"),
    "rivals": ("fit_model", {"model": [MODEL, "exponential"]}, "Markov model serves"),
}


@pytest.mark.parametrize(("method", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals(method, options, message):
    onto = {"onto": ONTO} if method == "krige" else {}
    with pytest.raises(xg.GeostatError, match=message):
        getattr(stations(steps=2).geostat, method)("z", **{"model": MODEL, **onto, **options})


def test_other_kinds_of_data_are_refused(monkeypatch):
    data = buoys()
    grid = (GRID.y + GRID.x).rename("z")
    line = points(data.x, None, data.z)
    moving = buoys(steps=2).assign_coords(x=data.x + xr.DataArray([0, 0.1], dims="time"))
    joint = xg.Coregionalization(["z", "height"], [(FIELD, np.eye(2))])
    monkeypatch.setattr(plan, "MOST_ENTRIES", 1000)
    calls = {
        "1 axes": lambda: line.geostat.krige("z", onto=line, model=MODEL),
        "not means over areas": lambda: grid.geostat.downscale(onto=cells(2), model=MODEL),
        "stay in place": lambda: moving.geostat.krige("z", onto=ONTO, model=MODEL),
        "one variable": lambda: data.geostat.krige(["z", "height"], onto=ONTO, model=joint),
        "Markov model serves": lambda: data.geostat.variogram("z").geostat.fit_variogram(MODEL),
        "use xg.Matern": lambda: grid.geostat.aggregate(onto=[BAY], model=MODEL),
        "drawn on its lattice": lambda: xg.simulate(MODEL, onto=GRID, method="spectral"),
        'neighbors="auto"': lambda: data.geostat.krige("z", onto=ONTO, model=MODEL, neighbors=5),
    }
    for message, call in calls.items():
        with pytest.raises(xg.GeostatError, match=message):
            call()
