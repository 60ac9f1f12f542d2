"""Several variables, against the textbook system of all of them."""

import itertools

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, cartesian, flags, mesh, pair, points, rows, stations

NUGGETS, SILLS = np.array([[0.1, 0.2], [0.2, 3.0]]), np.array([[1.0, -3.0], [-3.0, 16.0]])
BOTH = xg.Coregionalization(["a", "b"], [(xg.Nugget(1), NUGGETS), (xg.Exponential(1, 30), SILLS)])
NAMES = ["a", "b"]


def two(count=30, steps=None, missing=0.3):
    data = stations(count, steps, missing).rename(z="a")
    other = stations(count, steps, 0).z.values[..., ::-1] - 3 * np.nan_to_num(data.a.values)
    return data.assign(b=(data.a.dims, np.where(np.random.default_rng(5).random(other.shape) < missing, np.nan, other)))


def cokrige(sites, values, targets, nearest=None, drift=None, target_drift=None, errors=(0, 0), means=None):
    """Both estimates, both variances and the covariance, from lists with an entry for each variable."""

    def covariance(one, other, first, second):
        h = cdist(one, other)
        return NUGGETS[np.ix_(first, second)] * (h == 0) + SILLS[np.ix_(first, second)] * np.exp(-h / 30)

    out = []
    for at, target in enumerate(targets):
        valid = [np.flatnonzero(~np.isnan(own)) for own in values]
        used = [
            own[np.argsort(cdist([target], places[own])[0])[:nearest]] for own, places in zip(valid, sites, strict=True)
        ]
        where, z = (np.concatenate([one[own] for one, own in zip(both, used, strict=True)]) for both in (sites, values))
        kind, level = np.repeat([0, 1], list(map(len, used))), np.array(means or [0, 0])
        design, wanted = np.eye(2)[kind], np.eye(2)
        if drift is not None:
            design = np.hstack([design, design * drift[np.concatenate(used), None]])
            wanted = np.vstack([wanted, wanted * target_drift[at]])
        design, wanted = (design[:, :0], wanted[:0]) if means else (design, wanted)
        inner = covariance(where, where, kind, kind) + np.diag(np.array(errors, float)[kind])
        right = np.vstack([covariance(where, [target] * 2, kind, [0, 1]), wanted])
        weights = np.linalg.solve(np.block([[inner, design], [design.T, np.zeros((len(wanted),) * 2)]]), right)
        error = NUGGETS + SILLS - weights.T @ right
        out.append([*(level + (z - level[kind]) @ weights[: len(z)]), error[0, 0], error[1, 1], error[0, 1]])
    return np.transpose(out)


def five(result):
    result = result.compute()
    return np.array([result[name].values.ravel() for name in ("a", "b", "a_variance", "b_variance", "a_b_covariance")])


@pytest.mark.parametrize("nearest", [None, 6])
@pytest.mark.parametrize("kind", ["ordinary", "simple", "drift", "errors"])
def test_a_stack_with_gaps_equals_the_textbook(kind, nearest, no_compute):
    data, grid = two(steps=3), mesh(5, 3)
    ours, theirs = {
        "ordinary": ({}, {}),
        "simple": ({"mean": {"b": -1, "a": 0.5}}, {"means": [0.5, -1]}),
        "drift": (
            {"covariates": ["height"]},
            {"drift": data.height.values, "target_drift": grid.height.values.ravel()},
        ),
        "errors": ({"error_variance": {"b": 2.0}}, {"errors": (0, 2.0)}),
    }[kind]
    with no_compute():
        result = data.chunk(time=2).geostat.krige(
            NAMES, onto=grid, model=BOTH, neighbors=nearest or "all", chunks=2, **ours
        )
    result = result.compute()
    for step in range(3):
        expected = cokrige([rows(data)] * 2, [data.a.values[step], data.b.values[step]], rows(grid), nearest, **theirs)
        assert_allclose(five(result.isel(time=step)), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("neighbors", ["all", 5])
def test_variables_from_networks_of_their_own_on_the_sphere(neighbors):
    one, other = stations(20), stations(25, seed=1)
    data = xr.Dataset(
        {"a": ("site", one.z.values), "b": ("mast", 4 * other.z.values)},
        {
            "lon": ("site", 179.5 + one.x.values / 100),
            "lat": ("site", one.y.values / 100),
            "mast_lon": ("mast", 179.5 + other.x.values / 100),
            "mast_lat": ("mast", other.y.values / 100),
        },
    )
    grid = xr.Dataset(coords={"lat": [0.1, 0.4], "lon": [179.8, -179.9, -179.7]})
    sites = [cartesian(data.lon, data.lat), cartesian(data.mast_lon, data.mast_lat)]
    expected = cokrige(
        sites, [data.a.values, data.b.values], cartesian(*rows(grid, ("lon", "lat")).T), 5 if neighbors == 5 else None
    )
    assert_allclose(five(data.geostat.krige(NAMES, onto=grid, model=BOTH, neighbors=neighbors)), expected, rtol=1e-7)


@pytest.mark.parametrize("neighbors", ["all", 8])
def test_the_error_of_a_difference(neighbors):
    """Under the proportional model with the same places, it is that of kriging the difference itself."""
    data, matrix = two(missing=0), np.array([[2.0, 1.5], [1.5, 3.0]])
    options = {"onto": mesh(), "neighbors": neighbors}
    both = data.geostat.krige(NAMES, model=xg.Coregionalization(NAMES, [(MODEL, matrix)]), **options).compute()
    alone = (data.a - data.b).rename("z").geostat.krige(model=2 * MODEL, **options).compute()
    assert_allclose(both.a - both.b, alone.z, atol=1e-10)
    assert_allclose(both.a_variance + both.b_variance - 2 * both.a_b_covariance, alone.z_variance)


@pytest.mark.parametrize("neighbors", ["all", 6])
def test_data_are_honoured_and_a_variable_that_is_absent_fails_alone(neighbors):
    data = two(steps=2)
    data["b"][1] = np.nan
    result = data.geostat.krige(NAMES, onto=data, model=BOTH, neighbors=neighbors).compute()
    for name in NAMES:
        known = data[name].notnull().values
        assert_array_equal(result[name].values[known], data[name].values[known])
        assert_array_equal(result[f"{name}_variance"].values[known], 0)
    assert set(flags(result.isel(time=1), "b")) == {"too_few_neighbors"}
    alone = data.isel(time=1).geostat.krige("a", onto=data.isel(time=1), model=BOTH, neighbors=neighbors)
    assert_allclose(pair(result.isel(time=1), "a"), pair(alone, "a"), atol=1e-10)


def test_units_and_the_order_of_variables_do_not_matter():
    data, scale = two(), np.outer([1e-6, 1e7], [1e-6, 1e7])
    model = xg.Coregionalization(NAMES, [(part, matrix * scale) for part, matrix in BOTH.components])
    plain = data.geostat.krige(NAMES, onto=mesh(), model=BOTH, neighbors=7)
    scaled = data.assign(a=data.a * 1e-6, b=data.b * 1e7).geostat.krige(
        NAMES[::-1], onto=mesh(), model=model, neighbors=7
    )
    assert_allclose(
        five(scaled.rename(b_a_covariance="a_b_covariance")), five(plain) * np.c_[[1e-6, 1e7, 1e-12, 1e14, 10]]
    )


def test_collocated_cokriging_is_one_more_observation_at_the_target():
    data, grid = two(), mesh(4, 3)
    grid["b"] = grid.height / 100 - 5
    result = five(data.geostat.krige(NAMES, onto=grid, model=BOTH, collocated="b"))
    for at, (target, value) in enumerate(zip(rows(grid), grid.b.values.ravel(), strict=True)):
        expected = cokrige(
            [rows(data), np.vstack([rows(data), target])], [data.a.values, np.append(data.b, value)], [target]
        )
        assert_allclose(result[:, at], expected[:, 0], atol=1e-9)


def test_a_collocated_variable_is_sampled_where_the_data_lack_it():
    data, grid = two(), xr.Dataset(coords={"y": np.linspace(-5, 65, 4), "x": np.linspace(-5, 105, 6)})
    grid["b"] = grid.y / 9 - grid.x / 20
    sampled, given = (
        five(one.geostat.krige(NAMES, onto=grid, model=BOTH, collocated=["b"], neighbors=8))
        for one in (data.drop_vars("b"), data.assign(b=data.y / 9 - data.x / 20))
    )
    assert_allclose(sampled, given, atol=1e-10)


@pytest.mark.parametrize("neighbors", ["all", 40])
def test_a_block_is_the_mean_of_its_points(neighbors):
    data, fine = two(), xg.grid(resolution=0.5, bounds=(20, 10, 50, 30))
    mean = data.geostat.block_krige(NAMES, onto=shapely.box(20, 10, 50, 30), model=BOTH, neighbors=neighbors).compute()
    assert_allclose(
        five(mean)[:2, 0], five(data.geostat.krige(NAMES, onto=fine, model=BOTH))[:2].mean(axis=1), rtol=3e-3
    )
    assert mean.a.attrs["cell_methods"] == "area: mean"
    assert -1 < mean.a_b_covariance / np.sqrt(mean.a_variance * mean.b_variance) < 0


@pytest.mark.parametrize("nearest", [None, 6])
@pytest.mark.parametrize("folds", ["loo", "fold"])
def test_validation_keeps_the_other_variable(folds, nearest):
    data = two(20).assign(fold=("site", np.arange(20) % (20 if folds == "loo" else 3)))
    result = data.geostat.cross_validate(NAMES, model=BOTH, neighbors=nearest or "all", folds=folds).compute()
    for (at, name), site in itertools.product(enumerate(NAMES), range(20)):
        if data[name][site].notnull():
            rest = data.assign({name: data[name].where(data.fold != data.fold[site])})
            expected = cokrige([rows(data)] * 2, [rest.a.values, rest.b.values], rows(data)[[site]], nearest)
            assert_allclose(pair(result.isel(site=site), name), expected[[at, 2 + at]], rtol=1e-8)
    assert list(result.geostat.scores().index) == NAMES


@pytest.mark.parametrize("neighbors", ["all", 6])
def test_a_buffer_hides_both_variables(neighbors):
    data = two(20, missing=0)
    result = data.geostat.cross_validate(NAMES, model=BOTH, buffer=15, neighbors=neighbors).compute()
    rest = data.where(np.hypot(data.x - data.x[3], data.y - data.y[3]) > 15)
    expected = cokrige([rows(data)] * 2, [rest.a.values, rest.b.values], rows(data)[[3]], 6 if neighbors == 6 else None)
    assert_allclose([result.a[3], result.b[3], result.a_variance[3], result.b_variance[3]], expected[:4, 0])


def test_a_transform_is_taken_back_for_each_variable():
    data = two()
    logs = data.geostat.krige(NAMES, onto=mesh(), model=BOTH).compute()
    back = np.exp(data[NAMES]).geostat.krige(NAMES, onto=mesh(), model=BOTH, transform="log", quantiles=[0.5]).compute()
    assert_allclose(back.b, np.exp(logs.b + logs.b_variance / 2))
    assert_allclose(back.a_quantile[0], np.exp(logs.a))
    assert "a_b_covariance" not in back


def test_rescaling_follows_the_size_of_each_step():
    data = two()[NAMES] * xr.DataArray([1, 3], dims="time")
    result = data.geostat.krige(NAMES, onto=mesh(), model=BOTH, rescale=True).compute()
    assert_allclose(five(result.isel(time=1)), five(result.isel(time=0)) * np.c_[[3, 3, 9, 9, 9]])


def test_lead_improves_sparse_zinc():
    meuse = np.log(xg.datasets.meuse()[["zinc", "lead"]])
    sparse = meuse.assign(zinc=meuse.zinc.where(xr.DataArray(np.arange(155) % 3 == 0, dims="sample")))
    together, alone = (sparse.geostat.cross_validate(var).geostat.scores() for var in (["zinc", "lead"], "zinc"))
    assert together.loc["zinc", "rmse"] < 0.6 * alone["rmse"]
    assert 0.5 < together.loc["zinc", "msdr"] < 2
    with pytest.warns(xg.GeostatWarning, match="perfectly correlated"):
        sparse.geostat.variogram(["zinc", "lead"]).geostat.fit_variogram()


def test_a_known_error_stays_out_of_the_fit():
    data = simulated(100)
    plain, known = (
        data.geostat.fit_model(NAMES, model="exponential", method="wls", error_variance=e) for e in (None, [0, 1])
    )
    assert_allclose(plain.nugget - known.nugget, [[0, 0], [0, 1]], atol=0.05)


def test_the_cross_variogram_and_the_pseudo_variogram_by_hand():
    data, edges = two(25, steps=2), [0, 20, 45]
    result = data.chunk(time=1).geostat.variogram(NAMES, bins=edges).compute()
    h, (a, b) = cdist(rows(data), rows(data)), (data[name].values for name in NAMES)
    u, v = ((z - np.nanmean(z, 1, keepdims=True)) / np.nanstd(z, 1, ddof=1, keepdims=True) for z in (a, b))
    for at, (low, high) in enumerate(itertools.pairwise(edges)):
        inside = ((h > low) | (at == 0)) & (h <= high)
        products = ((a[:, None] - a[..., None]) * (b[:, None] - b[..., None]))[:, np.triu(inside, 1)]
        squares, found = ((u[:, None] - v[..., None]) ** 2)[:, inside], result.isel(variable=1, other=0, lag=at)
        assert (found["count"], found.pseudo_count) == (np.isfinite(products).sum(), np.isfinite(squares).sum())
        assert_allclose([found.gamma, found.pseudo_gamma], [np.nanmean(products) / 2, np.nanmean(squares) / 2])
    assert_allclose(result.gamma.sel(variable="b", other="b"), data.geostat.variogram("b", bins=edges).gamma)
    steps = data.geostat.variogram(NAMES, bins=edges, pool=False, directions=2)
    alone = data.isel(time=1).geostat.variogram(NAMES, bins=edges, directions=2)
    xr.testing.assert_allclose(steps.isel(time=1, drop=True), alone.drop_vars("time", errors="ignore"))


def simulated(steps=300, count=60):
    sites = rows(stations(count))
    h = cdist(sites, sites)
    root = np.linalg.cholesky(np.kron(NUGGETS, h == 0) + np.kron(SILLS, np.exp(-h / 30)))
    a, b = np.split(np.random.default_rng(1).normal(size=(steps, 2 * count)) @ root.T, 2, axis=1)
    return points(*sites.T, a=a, b=b)


@pytest.mark.parametrize("apart", [False, True])
def test_the_fit_recovers_the_model(apart):
    data, even = simulated(), xr.DataArray(np.arange(60) % 2 == 0, dims="site")
    data = data.assign(a=data.a.where(even), b=data.b.where(~even)) if apart else data
    model = data.geostat.variogram(NAMES, max_lag=60).geostat.fit_variogram("exponential")
    rise = [np.diff(one.variogram([5, 40]), axis=0) for one in (model, BOTH)]
    assert_allclose(*rise, rtol=0.25 if apart else 0.1)
    assert bool(model.report.notes) == apart


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize("family", ["spherical", "spherical+gaussian"])
def test_every_matrix_is_valid_whatever_the_units(family):
    metals, units = xg.datasets.meuse()[["zinc", "lead", "elev"]], np.array([1e-9, 1, 1e6])
    plain, scaled = (
        one.geostat.variogram(list(metals)).geostat.fit_variogram(family)
        for one in (metals, metals * xr.Dataset(dict(zip(metals, units, strict=True))))
    )
    deviations = np.sqrt(np.diag(plain.sill))
    assert (
        min(np.linalg.eigvalsh(matrix / np.outer(deviations, deviations))[0] for _, matrix in plain.components) > -1e-12
    )
    assert_allclose(scaled.variogram([100, 700]) / np.outer(units, units), plain.variogram([100, 700]), rtol=1e-3)


def test_a_fit_keeps_what_is_fixed():
    bins = simulated(40).geostat.variogram(NAMES)
    model = bins.geostat.fit_variogram(BOTH, fixed=["nugget", "scale"])
    assert_allclose(model.nugget, NUGGETS)
    assert model.structures[0].scale == 30
    assert not bins.geostat.fit_variogram("exponential", fixed={"nugget": 0}).nugget.any()


def test_the_model_and_the_result_are_stored_whole(tmp_path):
    data = two()
    data.a.attrs["units"], data.b.attrs["units"] = "K", "m s-1"
    data.geostat.krige(NAMES, onto=mesh(), model=BOTH).geostat.to_netcdf(tmp_path / "maps.nc")
    stored = xr.load_dataset(tmp_path / "maps.nc")
    assert stored.geostat.model == BOTH == eval(repr(BOTH), vars(xg))
    assert stored.a_b_covariance.attrs["units"] == "(K) (m s-1)"
    bins = simulated(20).geostat.variogram(NAMES)
    bins.geostat.to_netcdf(tmp_path / "bins.nc")
    assert xr.load_dataset(tmp_path / "bins.nc").geostat.fit_variogram(BOTH) == bins.geostat.fit_variogram(BOTH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xg.Coregionalization(NAMES, [(MODEL, [[1, 2], [2, 1]])]), "semi-definite"),
        (lambda: xg.Coregionalization(NAMES, [(MODEL, [[1]])]), "2 × 2"),
        (lambda: xg.Coregionalization(NAMES, [(xg.Linear(1), SILLS)]), "no sill"),
        (lambda: two().geostat.krige(NAMES, onto=mesh(), model=MODEL), "needs an xg.Coregionalization"),
        (lambda: two().geostat.krige(["a", "height"], onto=mesh(), model=BOTH), "no variable 'height'"),
        (lambda: two().geostat.krige(NAMES, onto=mesh(), model=BOTH, mean={"a": 1}), "mean of each"),
        (lambda: two().geostat.krige(NAMES, onto=mesh(), model=BOTH, collocated="b"), "missing from onto"),
        (lambda: two().geostat.krige("a", onto=mesh(), model=MODEL, collocated="b"), "list of variables"),
        (lambda: two().geostat.fill_gaps(NAMES, model=BOTH), "one variable"),
        (lambda: two().geostat.variogram(NAMES, estimator="dowd"), "matheron"),
        (lambda: two().geostat.variogram(NAMES).geostat.fit_variogram(weights="cressie"), "may be 0"),
        (lambda: xg.simulate(BOTH, onto=mesh()), "one variable"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xg.GeostatError, match=message):
        call()


def test_a_variable_that_reads_the_same_everywhere_is_transformed_like_any_other():
    data, options = two()[NAMES].assign(b=("site", np.full(30, 4.0))), {"onto": mesh(), "model": BOTH, "mean": [0, 3]}
    mean, variance = pair(data.geostat.krige(NAMES, **options), "a")
    assert_allclose(
        pair(np.exp(data).geostat.krige(NAMES, transform="log", **options), "a")[0], np.exp(mean + variance / 2)
    )
    with pytest.raises(xg.GeostatError, match="zeros"):
        np.exp(data).assign(b=0 * data.b).geostat.krige(NAMES, transform="log", **options)


@pytest.mark.parametrize("options", [{"transform": "sqrt"}, {"rescale": True}])
def test_collocated_values_count_on_a_day_with_dry_gauges(options):
    radar = points([20, 50], [30, 30], b=[5.0, 20])
    result = (0 * two()[NAMES]).geostat.krige(NAMES, onto=radar, model=BOTH, collocated="b", **options)
    assert_allclose(result.b, radar.b)
    assert (result.a_variance > 0).all()


def test_impossible_and_undated_collocated_values():
    data, radar = np.exp(two(steps=2)[NAMES]), points([20, 50], [30, 30], b=[0.0, 20])
    with pytest.raises(xg.GeostatError, match="zeros"):
        data.geostat.krige(NAMES, onto=radar, model=BOTH, collocated="b", transform="log").compute()
    with pytest.warns(xg.GeostatWarning, match="has one time, and is used at all 2"):
        data.geostat.krige(NAMES, onto=radar.assign_coords(time=data.time[0]), model=BOTH, collocated="b")


@pytest.mark.parametrize("neighbors", ["all", 8])
def test_each_variable_is_rescaled_by_its_own_errors(neighbors):
    unrelated = xg.Coregionalization(NAMES, [(MODEL, np.eye(2))])
    data, options = two(steps=3), {"model": unrelated, "rescale": True, "neighbors": neighbors}
    for call, more in ("krige", {"onto": mesh()}), ("cross_validate", {}), ("cross_validate", {"folds": 3}):
        run = getattr(data.geostat, call)
        for name in NAMES if "folds" not in more else ["a"]:
            assert_allclose(pair(run(NAMES, **options, **more), name), pair(run(name, **options, **more), name))


def test_networks_in_other_units_share_their_places():
    data = two()

    def apart(factor, unit):
        coords = {
            f"{axis}{at}": (
                f"site{at}",
                data[axis].values * scale,
                {"standard_name": f"projection_{axis}_coordinate", "units": name},
            )
            for axis in "xy"
            for at, (scale, name) in enumerate([(1, "km"), (factor, unit)])
        }
        return xr.Dataset({"a": ("site0", data.a.values), "b": ("site1", data.b.values)}, coords).geostat.variogram(
            NAMES
        )

    assert_array_equal(apart(1000, "m")["count"], apart(1, "km")["count"])


def test_an_error_covariance_is_not_aggregated():
    with pytest.raises(xg.GeostatError, match="block_krige"):
        two().geostat.krige(NAMES, onto=mesh(), model=BOTH).geostat.aggregate("a_b_covariance", onto=mesh(3, 2))


def test_each_variable_is_flagged_where_its_trend_is_taken_too_far():
    result = two().geostat.krige(NAMES, onto=points([50, 900], [30, 30]), model=BOTH, trend=1)
    assert flags(result, "a") == flags(result, "b") == ["ok", "extrapolated"]
