"""Kriging in space and time, against the textbook system of all observations."""

import datetime
import itertools

import dask.array as da
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, cartesian, flags, mesh, pair, points, rows, stations

SPACE, TIME = xg.Nugget(0.1) + xg.Exponential(1, 30), xg.Nugget(0.2) + xg.Exponential(0.8, 2)
START, DAY = np.datetime64("2000-01-01", "ns"), np.timedelta64(86_400, "s")


def in_space(h):
    return 0.1 * (h == 0) + np.exp(-h / 30)


def in_time(u):
    return 0.2 * (u == 0) + 0.8 * np.exp(-u / 2)


FAMILIES = {
    "separable": (xg.Separable(SPACE, TIME), lambda h, u: in_space(h) * in_time(u)),
    "product_sum": (
        xg.ProductSum(SPACE, TIME, 0.7),
        lambda h, u: in_space(h) + in_time(u) + 0.7 * in_space(h) * in_time(u),
    ),
    "metric": (xg.Metric(SPACE, 12), lambda h, u: in_space(np.hypot(h, 12 * u))),
    "sum_metric": (
        xg.SumMetric(SPACE, TIME, SPACE, 12),
        lambda h, u: in_space(h) + in_time(u) + in_space(np.hypot(h, 12 * u)),
    ),
    "gneiting": (
        xg.Gneiting(SPACE, 1.5, 0.8, exponent=1.4, decay=1.3),
        lambda h, u: in_space(h / (1 + (u / 1.5) ** 1.4) ** 0.4) / (1 + (u / 1.5) ** 1.4) ** 1.3,
    ),
}
PRODUCT_SUM = FAMILIES["product_sum"][0]


def days(data):
    return (data.time.values - START) / DAY


def dated(data, offsets):
    return data.assign_coords(time=START + np.array(offsets) * DAY)


def series(count=12, offsets=(0, 1, 2.5, 3, 7, 8)):
    return dated(stations(count, len(offsets), 0.25), offsets)


def listed(places, times):
    return np.column_stack([np.tile(places, (len(times), 1)), np.repeat(times, len(places))])


def between(one, other, covariance=FAMILIES["product_sum"][1]):
    return covariance(cdist(one[:, :-1], other[:, :-1]), cdist(one[:, -1:], other[:, -1:]))


def weights_for(known, target, covariance=FAMILIES["product_sum"][1], count=None, drift=None, wanted=(), error=0.0):
    """Of the `count` most correlated observations, with 0 for the others, and the variance."""
    cross = between(known, target[None], covariance)[:, 0]
    used = np.argsort(-cross, kind="stable")[:count]
    design = np.column_stack([np.ones(len(known)), *([] if drift is None else [drift])])[used]
    inner = between(known[used], known[used], covariance) + error * np.eye(len(used))
    right, out = np.concatenate([cross[used], [1], wanted]), np.zeros(len(known))
    solved = np.linalg.solve(np.block([[inner, design], [design.T, np.zeros((design.shape[1],) * 2)]]), right)
    out[used] = solved[: len(used)]
    return out, covariance(np.zeros(1), np.zeros(1))[0] - solved @ right


def observed(data, places=None):
    values = data.z.values.ravel()
    return listed(rows(data) if places is None else places, days(data))[~np.isnan(values)], values[~np.isnan(values)]


def textbook(known, values, targets, **options):
    found = [weights_for(known, target, **options) for target in targets]
    return np.transpose([(weights @ values, variance) for weights, variance in found])


@pytest.mark.parametrize("name", FAMILIES)
def test_families_follow_their_formulas_and_are_stored(name):
    (model, covariance), (h, u) = FAMILIES[name], np.ix_([0, 4.0, 50], [0, 0.3, 6])
    assert_allclose(model.covariance(h, u), covariance(h, u))
    assert_allclose((3 * model).variogram(h, u), 3 * (model.sill - covariance(h, u)), atol=1e-14)
    assert xg.Model.from_json(model.to_json()) == model == eval(repr(model), vars(xg))


@pytest.mark.parametrize("count", [None, 9])
@pytest.mark.parametrize("name", FAMILIES)
def test_kriging_between_uneven_times(name, count, no_compute):
    (model, covariance), data, grid = FAMILIES[name], series(), dated(mesh(4, 3), [7.7, -0.6, 2.5, 4.1])
    with no_compute():
        result = data.chunk(time=2).geostat.krige(
            "z", onto=grid, model=model, neighbors=count or "all", chunks={"time": 3}
        )
    assert result.z.dims == ("time", "y", "x")
    assert_array_equal(result.time, grid.time)
    expected = textbook(*observed(data), listed(rows(grid), days(grid)), covariance=covariance, count=count)
    assert_allclose(pair(result), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("count", [None, 10])
def test_a_covariate_that_changes_and_errors_on_the_sphere(count):
    data, grid = series(), dated(mesh(3, 2), [0, 1, 2.5, 3, 7, 8])
    data, grid = (
        one.assign(height=np.sin(one.time.dt.day + one.height).transpose("time", ...))
        .assign_coords(x=179.5 + one.x / 100, y=one.y / 100)
        .rename(x="lon", y="lat")
        for one in (data, grid)
    )
    result = data.geostat.krige(
        "z", onto=grid, model=PRODUCT_SUM, neighbors=count or "all", covariates=["height"], error_variance=0.3
    )
    known, values = observed(data, cartesian(data.lon, data.lat))
    targets, drift = listed(cartesian(*rows(grid, ("lon", "lat")).T), days(grid)), data.height.values[data.z.notnull()]
    found = [
        weights_for(known, target, count=count, drift=drift, wanted=[height], error=0.3)
        for target, height in zip(targets, grid.height.values.ravel(), strict=True)
    ]
    assert_allclose(
        pair(result), np.transpose([(weights @ values, variance) for weights, variance in found]), rtol=1e-7
    )


@pytest.mark.parametrize("neighbors", ["all", 8])
def test_calendars_order_and_other_dimensions_change_nothing(neighbors):
    data, options = series(offsets=range(6)), {"onto": mesh(), "model": PRODUCT_SUM, "neighbors": neighbors}
    expected = data.geostat.krige("z", **options).z.values
    other = data.assign_coords(time=xr.date_range("2001-02-27", periods=6, calendar="360_day", use_cftime=True))
    order = [3, 0, 5, 1, 2, 4]
    members = (
        (other.z.isel(time=order) * xr.DataArray([1, 2], dims="member")).rename("z").transpose("time", "site", "member")
    )
    result = members.geostat.krige(**options).z
    assert result.dims == ("time", "member", "y", "x")
    assert_allclose(result, np.stack([expected[order], 2 * expected[order]], axis=1), atol=1e-12)


@pytest.mark.parametrize("count", [None, 9])
def test_a_day_on_which_no_station_reported_is_filled(count):
    data = series()
    data["z"][2] = np.nan
    filled, gaps = (
        data.geostat.fill_gaps("z", model=PRODUCT_SUM, neighbors=count or "all"),
        data.z.isnull().values.ravel(),
    )
    assert_allclose(pair(filled)[:, gaps], textbook(*observed(data), listed(rows(data), days(data))[gaps], count=count))
    assert_array_equal(pair(filled)[:, ~gaps], [data.z.values.ravel()[~gaps], np.zeros((~gaps).sum())])


def test_a_chunk_reads_only_its_window_and_chunks_change_nothing():
    data, read = stations(15, 3000, 0.2), []

    def watch(block, block_id=None):
        read.append(block_id[0])
        return block

    lazy = data.assign(
        z=data.z.copy(data=da.from_array(data.z.values, (50, -1)).map_blocks(watch, meta=np.empty((0, 0))))
    )
    options = {"onto": mesh(3, 2), "model": PRODUCT_SUM, "neighbors": 12}
    found = lazy.geostat.krige("z", **options).isel(time=slice(1500, 1510)).compute()
    assert set(read) <= set(range(26, 35))
    part = data.isel(time=slice(1450, 1560)).geostat.krige("z", chunks={"time": 7, "x": 2}, **options)
    assert_array_equal(pair(found), pair(part.isel(time=slice(50, 60))))


def test_a_radius_a_minimum_and_a_mask():
    data = series()
    target = points([data.x[0] + 0.1, 900, 50], [data.y[0], 900, 30]).assign(wanted=("site", [True, True, False]))
    rule = xg.Neighborhood(8, radius=20, min_points=2)
    result = data.geostat.krige("z", onto=target, model=PRODUCT_SUM, neighbors=rule, mask="wanted").compute()
    assert flags(result.isel(time=0)) == ["ok", "too_few_neighbors", "masked"]


@pytest.mark.parametrize("count", [None, 7])
def test_the_mean_over_a_period_and_its_variance(count):
    data, target = series(8, [*range(26, 33), 34, 35]), points([33.0, 70], [21.0, 44])
    weeks = data.geostat.block_krige(
        "z", onto=target, model=PRODUCT_SUM, neighbors=count or "all", period="5D"
    ).compute()
    assert weeks.z.attrs["cell_methods"] == "time: mean"
    assert_array_equal((weeks.time_bounds.values - START) / DAY, [[26, 31], [31, 36]])
    known, values = observed(data)
    for week, site in itertools.product(range(2), range(2)):
        instants = listed(rows(target)[[site]], 26 + 5 * week + np.arange(5))
        weights = np.mean([weights_for(known, instant, count=count)[0] for instant in instants], axis=0)
        variance = between(instants, instants).mean() + weights @ (
            between(known, known) @ weights - 2 * between(known, instants).mean(1)
        )
        assert_allclose(pair(weeks.isel(time=week, site=site))[:, 0], [weights @ values, variance])


@pytest.mark.parametrize("neighbors", ["all", 150])
def test_a_month_over_an_area_is_the_mean_of_its_days_and_points(neighbors):
    data, model = series(5, range(31, 60)), xg.Separable(xg.Exponential(1, 30), TIME)
    month = data.geostat.block_krige(
        "z", onto=shapely.box(30, 20, 42, 28), model=model, neighbors=neighbors, period="MS"
    ).compute()
    nodes = listed(rows(xg.grid(resolution=1, bounds=(30, 20, 42, 28))), np.arange(31, 60))
    (known, values), covariance = observed(data), lambda h, u: np.exp(-h / 30) * in_time(u)
    inner, cross = between(known, known, covariance), between(known, nodes, covariance).mean(axis=1)
    ones = np.ones((len(known), 1))
    solved = np.linalg.solve(np.block([[inner, ones], [ones.T, 0]]), np.append(cross, 1))
    expected = [solved[:-1] @ values, between(nodes, nodes, covariance).mean() - solved @ np.append(cross, 1)]
    assert_allclose(pair(month)[:, 0], expected, rtol=5e-3)
    assert month.z.attrs["cell_methods"] == "area: mean time: mean"
    bounded = xg.grid(resolution=(12, 8), bounds=(30, 20, 42, 28)).assign_coords(
        time=month.time, time_bounds=month.time_bounds
    )
    assert_allclose(
        pair(data.geostat.block_krige("z", onto=bounded, model=model, neighbors=neighbors))[:, 0], expected, rtol=5e-3
    )


@pytest.mark.parametrize("count", [None, 9])
@pytest.mark.parametrize("options", [{}, {"buffer": 20}, {"folds": np.arange(12) % 3}], ids=str)
def test_cross_validation(options, count):
    data = series()
    result = data.geostat.cross_validate(
        "z", model=PRODUCT_SUM, neighbors=count or "all", chunks={"time": 4}, **options
    )
    (known, values), expected = observed(data), []
    folds = np.tile(options.get("folds", np.arange(12)), 6)[data.z.notnull().values.ravel()]
    for at, target in enumerate(known):
        kept = folds != folds[at] if "folds" in options else np.arange(len(known)) != at
        kept &= cdist(known[:, :2], target[None, :2])[:, 0] > options.get("buffer", -1)
        expected.append(textbook(known[kept], values[kept], [target], count=count)[:, 0])
    assert_allclose(pair(result)[:, data.z.notnull().values.ravel()], np.transpose(expected))


def test_a_transform_and_exceedance():
    data, options = series(), {"onto": dated(mesh(), [0.5]), "model": PRODUCT_SUM, "neighbors": 9}
    logs = data.geostat.krige("z", **options).compute()
    assert_allclose(np.exp(data.z).geostat.krige(transform="log", **options).z, np.exp(logs.z + logs.z_variance / 2))
    assert (
        data.geostat.exceedance("z", thresholds=logs.z[0, 2, 3].item(), **options).z_exceedance.values[0, 0, 2, 3]
        == 0.5
    )


@pytest.mark.parametrize("trend", [0, 1])
def test_the_variogram_in_uneven_time_by_hand(trend):
    data, edges = series(offsets=[0, 1, 2.1, 3, 6.8, 8]), [0, 0, 25, 60]
    result = (
        data.chunk(time=2).geostat.variogram("z", bins=edges[1:], time_lags=["0h", "1D", "2D"], trend=trend).compute()
    )
    known, values = observed(data)
    design = np.column_stack([np.ones(len(known)), known[:, :2]])
    values = values - trend * design @ np.linalg.lstsq(design, values)[0]
    first, second = np.triu_indices(len(known), 1)
    h, u = cdist(known[:, :2], known[:, :2])[first, second], np.round(known[second, 2] - known[first, 2])
    for lag, at in itertools.product(range(3), range(3)):
        squares = (values[first] - values[second])[
            (u == lag) & ((h > edges[at]) | (at == 0)) & (h <= edges[at + 1])
        ] ** 2
        assert result["count"][lag, at] == len(squares)
        assert_allclose(result.gamma[lag, at], squares.mean() / 2 if len(squares) else np.nan)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_fit_finds_the_model_of_an_exact_variogram(name, tmp_path):
    model = xg.Gneiting(SPACE, 1.5, 0.8, exponent=1.4) if name == "gneiting" else FAMILIES[name][0]
    stations(30, 8).geostat.variogram("z", time_lags=5, bins=8, max_lag=80).geostat.to_netcdf(tmp_path / "bins.nc")
    bins = xr.load_dataset(tmp_path / "bins.nc")
    bins["gamma"] = bins.gamma.copy(data=model.variogram(bins.distance.values, bins.time_lag.values[:, None]))
    fitted, (h, u) = bins.geostat.fit_variogram(name), np.ix_([0, 10, 50], [0, 1, 4])
    assert type(fitted) is type(model)
    assert_allclose(fitted.variogram(h, u), model.variogram(h, u), rtol=2e-3, atol=1e-12)


def test_a_name_is_fitted_at_the_call_and_a_fit_keeps_what_is_fixed():
    anomalies = xg.datasets.colorado().tmax.isel(time=slice(48), station=slice(None, None, 6))
    anomalies = (anomalies.groupby("time.month") - anomalies.groupby("time.month").mean()).rename("z")
    model = anomalies.geostat.fit_model(model="separable", fixed={"time.nugget": 0})
    assert (model.time.nugget, model.length_unit) == (0, "km")
    assert isinstance(anomalies.geostat.fill_gaps(model="metric").geostat.model, xg.Metric)


def test_lengths_convert_and_time_does_not():
    data = series()
    data.x.attrs["units"] = data.y.attrs["units"] = "km"
    model = data.geostat.variogram("z", time_lags=2).geostat.fit_variogram(
        FAMILIES["sum_metric"][0], fixed=["psill", "scale", "nugget", "speed"]
    )
    metres = data.assign_coords({axis: (data[axis] * 1000).assign_attrs(units="m") for axis in "xy"})
    assert_allclose(*(pair(one.geostat.fill_gaps("z", model=model)) for one in (data, metres)))


def krige(data=None, onto=None, **options):
    return (series() if data is None else data).geostat.krige(
        "z", onto=onto or mesh(), **{"model": PRODUCT_SUM} | options
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: krige(stations()), "dimension of dates"),
        (lambda: krige(series(offsets=[0, 1, 1])), "more than once"),
        (
            lambda: krige(onto=mesh().assign_coords(time=xr.date_range("2000", periods=2, use_cftime=True))),
            "convert_calendar",
        ),
        (lambda: krige(rescale=True), "rescale cannot apply"),
        (lambda: krige(neighbors=xg.Neighborhood(8, sectors=4)), "sectors cannot apply"),
        (
            lambda: krige(
                series().rename(x="lon", y="lat"),
                mesh().rename(x="lon", y="lat"),
                model=xg.Metric(xg.Spherical(1, 9), 1),
            ),
            "with time",
        ),
        (lambda: series().geostat.simulate("z", onto=mesh(), model=PRODUCT_SUM), "space alone"),
        (lambda: series().geostat.block_krige("z", onto=mesh(), model=MODEL, period="MS"), "space-time model"),
        (
            lambda: series().geostat.block_krige("z", onto=mesh(), model=PRODUCT_SUM, period="ME"),
            "start of each period",
        ),
        (lambda: series().geostat.variogram("z").geostat.fit_variogram("separable"), "time_lags"),
        (lambda: series().geostat.variogram("z", time_lags=2).geostat.fit_variogram("spherical"), "space-time model"),
        (lambda: xg.Separable(xg.Linear(1), TIME), "needs a sill"),
        (lambda: xg.Gneiting(xg.Spherical(1, 1), 1, 0.5), "not valid"),
        (lambda: xg.simulate(PRODUCT_SUM, onto=mesh()), "one variable in space"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xg.GeostatError, match=message):
        call()


@pytest.mark.parametrize(("time_lags", "months"), [([0, 365], 12), (36, 36)])
def test_time_lags_count_whole_months(time_lags, months):
    data = stations(5, steps=60).assign_coords(time=xr.date_range("2000-01-01", periods=60, freq="MS"))
    found = data.geostat.variogram("z", time_lags=time_lags).gamma.isel(time_lag=-1, lag=0)
    assert_allclose(found, ((data.z - data.z.shift(time=months)) ** 2).mean() / 2)


@pytest.mark.parametrize("hours", [4, 11])
def test_a_late_reading_leaves_other_periods_alone(hours):
    data = stations(5, steps=20)
    data = data.assign_coords(time=data.time.values + (np.arange(20) == 15) * np.timedelta64(hours, "h"))
    found = data.geostat.block_krige("z", onto=data[["x", "y"]], model=PRODUCT_SUM, period="10D")
    assert_allclose(found.z[0], data.z[:10].mean("time"))
    assert '"period": "10D"' in found.attrs["geostat_options"]


def test_times_of_the_target_are_never_dropped_in_silence():
    data, day = stations(5, steps=4).geostat, START + 9 * DAY
    assert data.krige("z", onto=mesh().assign_coords(valid_time=day), model=PRODUCT_SUM).time == day
    with pytest.raises(xg.GeostatError, match="their own date"):
        data.krige("z", onto=points([1], [2], date=[day]), model=PRODUCT_SUM)
    periods = data.block_krige("z", onto=mesh(), model=PRODUCT_SUM, period="2D")
    with pytest.warns(xg.GeostatWarning, match="times are instants"):
        data.block_krige("z", onto=periods.z, model=PRODUCT_SUM)
    with pytest.raises(xg.GeostatError, match="holds no dates"):
        data.block_krige("z", onto=periods.assign_coords(time_bounds=periods.time_bounds.dt.day), model=PRODUCT_SUM)


def test_bad_times_and_lags_are_refused():
    data = stations(20, steps=4)
    with pytest.raises(xg.GeostatError, match="tz_convert"):
        data.assign_coords(time=data.indexes["time"].tz_localize("UTC")).geostat.fill_gaps("z", model=PRODUCT_SUM)
    with pytest.raises(xg.GeostatError, match="period is '0D'"):
        data.geostat.block_krige("z", onto=mesh(), model=PRODUCT_SUM, period="0D")
    with pytest.raises(xg.GeostatError, match="broadcast"):
        PRODUCT_SUM.covariance([1, 2, 3], [1, 2])
    with pytest.raises(xg.GeostatError, match="Raise decay"):
        data.geostat.fit_model("z", model="gneiting", fixed={"decay": 0.2, "interaction": 1})
    assert PRODUCT_SUM.covariance(10, datetime.timedelta(hours=12)) == PRODUCT_SUM.covariance(10, 0.5)
