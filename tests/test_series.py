"""What an adaptive model learns from a series, and how gaps and maps gain by it."""

import functools
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import lonlat, mesh, points
from xgeostat.graph import records as graph
from xgeostat.inputs.options import DataOptions
from xgeostat.inputs.reader import Purpose, read_observed
from xgeostat.models.adaptive.adaptive import Learnt, fitted
from xgeostat.plans.kinds import partitioned
from xgeostat.variography.fits import fit_record

SPATIAL = xg.Nugget(2) + xg.Exponential(4, 40)


def fit(data, spatial=SPATIAL, transform=None):
    """An adaptive model whose spatial part is given, its record, and the account of that."""
    observed = read_observed(data, "z", DataOptions(transform=transform), Purpose())
    record, notes = fit_record.fit_record(observed, spatial, rescale=False, inflation=1.0)
    return fitted(xg.Adaptive(spatial, transform=transform), Learnt(), None, record), record, " ".join(notes)


def weather(where, steps, rng, lasting=0.0):
    """Fields (step, place) with a local part that may last."""
    shared = np.linalg.cholesky(4 * np.exp(-cdist(where, where) / 60) + 1e-9 * np.eye(len(where)))
    local = rng.normal(0, 0.5, (steps, len(where)))
    for step in range(1, steps):
        local[step] = lasting * local[step - 1] + np.sqrt(1 - lasting**2) * local[step]
    return rng.normal(size=local.shape) @ shared.T + local


def network(count=40, steps=120, offsets=1.5, seasons=0.0, lasting=0.0, freq="MS", seed=0, **calendar):
    rng = np.random.default_rng(seed)
    where = rng.uniform(0, [100, 60], (count, 2))
    season = np.cos(2 * np.pi * np.arange(steps) / (12 if freq == "MS" else 24))[:, None]
    z = weather(where, steps, rng, lasting) + rng.normal(0, offsets, count) + season * rng.normal(0, seasons, count)
    return points(*where.T, 10 + z).assign_coords(
        time=xr.date_range("2000-01-01", periods=steps, freq=freq, **calendar)
    )


def with_outages(truth, seed=1):
    rng = np.random.default_rng(seed)
    z = truth.z.values.copy()
    for _ in range(z.size // 25):
        start = rng.integers(len(z))
        z[start : start + rng.integers(1, 6), rng.integers(z.shape[1])] = np.nan
    return truth.assign(z=truth.z.copy(data=z))


def scores(filled, truth, data):
    """The RMSE in the gaps, and the coverage of 95% intervals."""
    gaps = data.z.isnull().values
    errors = (filled.z - truth.z).values[gaps]
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * np.sqrt(filled.z_variance.values[gaps]))


@functools.cache
def monthly():
    truth = network(steps=180, seasons=1.5, lasting=0.8)
    data = with_outages(truth)
    return truth, data, *fit(data)


def test_gaps_are_filled_far_better_and_with_honest_variances():
    truth, data, model, record, notes = monthly()
    filled = data.geostat.fill_gaps("z", model=model, quantiles=[0.5]).compute()
    error, coverage = scores(filled, truth, data)
    assert error < 0.5 * scores(data.geostat.fill_gaps("z", model=SPATIAL), truth, data)[0]
    assert 0.92 < coverage < 0.98
    assert_allclose(filled.z.where(data.z.notnull()), data.z)
    assert_allclose(filled.z_quantile.squeeze(), filled.z)
    assert not filled.z_status.any()
    assert record.cycles == (("yearly", 3),)
    assert "Also learnt: each place's own yearly cycle" in notes
    assert "Also learnt: persistence in time" in notes


def test_one_word_learns_the_record_and_the_stored_model_gives_the_same():
    truth = network(30, 60)
    truth["z"] = np.exp(truth.z / 3)
    data = with_outages(truth)
    filled = data.geostat.fill_gaps("z", model="adaptive").compute()
    model = xg.Model.from_json(filled.z.attrs["geostat_model"])
    assert model.transform == "log"
    assert len(model.record.places) == 30
    assert "own means" in repr(model)
    assert any("own record is used" in note for note in model.report.notes)
    assert pickle.loads(pickle.dumps(model)) == model
    xr.testing.assert_equal(data.geostat.fill_gaps("z", model=model).compute(), filled)
    spatial = xg.Adaptive(model.model, transform="log", rescale=model.rescale, trend=model.trend)
    assert scores(filled, truth, data)[0] < 0.7 * scores(data.geostat.fill_gaps("z", model=spatial), truth, data)[0]


def test_the_choice_is_the_same_for_any_order_and_chunks():
    _, data, _, record, _ = monthly()
    assert fit(data.isel(time=slice(None, None, -1), site=slice(None, None, -1)).chunk(time=17))[1] == record


def test_nothing_is_learnt_where_the_steps_have_nothing_in_common():
    rng = np.random.default_rng(0)
    where = rng.uniform(0, 100, (40, 2))
    data = with_outages(points(*where.T, weather(where, 60, rng)))
    _, record, notes = fit(data, xg.Nugget(0.25) + xg.Exponential(4, 60))
    assert record is None
    assert "not used" in notes


def test_parts_that_the_data_lack_are_left_out():
    _, record, notes = fit(with_outages(network(steps=180)))
    assert not record.cycles
    assert not record.persistence
    assert "Not used, since it did not help: each place's own yearly cycle" in notes


@pytest.mark.parametrize(
    ("options", "cycle"), [({"freq": "h"}, "daily"), ({"calendar": "360_day", "use_cftime": True}, "yearly")]
)
def test_cycles_follow_the_calendar(options, cycle):
    _, record, _ = fit(with_outages(network(seasons=2, **options)))
    assert record.cycles == ((cycle, 3),)


@pytest.mark.parametrize("steps", [1, 2, 3, 6])
def test_a_short_record_does_no_harm(steps):
    truth = network(80, steps)
    data = with_outages(truth)
    model, record, _ = fit(data)
    assert (record is None) == (steps < 3)
    error, _ = scores(data.geostat.fill_gaps("z", model=model), truth, data)
    assert error <= scores(data.geostat.fill_gaps("z", model=SPATIAL), truth, data)[0]


def test_steps_need_no_dates():
    truth = network().drop_vars("time").rename(time="survey")
    data = with_outages(truth)
    assert scores(data.geostat.fill_gaps("z", model=fit(data)[0]), truth, data)[0] < 1


def test_the_record_serves_other_times_and_other_sets_of_stations(no_compute):
    truth, data, *_ = monthly()
    model, *_ = fit(data.isel(time=slice(120), site=slice(35)))
    for sites in slice(None, None, -1), slice(10, 30):
        later = {"time": slice(120, None), "site": sites}
        with no_compute():
            filled = data.isel(later).chunk(time=7).geostat.fill_gaps("z", model=model)
        filled = filled.compute()
        assert filled.z.notnull().all()
        is_known = xr.DataArray(np.arange(40) < 35, dims="site").isel(site=sites)
        known = [one.isel(later).isel(site=is_known) for one in (truth, data)]
        error, coverage = scores(filled.isel(site=is_known), *known)
        plain = data.isel(later).geostat.fill_gaps("z", model=SPATIAL)
        assert error < 0.6 * scores(plain.isel(site=is_known), *known)[0]
        assert coverage > 0.9
    month = {"time": 150, "site": slice(35)}
    one_month = data.isel(month)
    assert scores(one_month.geostat.fill_gaps("z", model=model), truth.isel(month), one_month)[0] < 1.2


def test_positions_match_in_single_precision():
    truth = network()
    data = with_outages(lonlat(truth.x / 20, 40 + truth.y / 20, truth.z))
    model, *_ = fit(data)
    rounded = data.assign_coords(lon=data.lon.astype("f4"), lat=data.lat.astype("f4"))
    assert_allclose(
        rounded.geostat.fill_gaps("z", model=model).z, data.geostat.fill_gaps("z", model=model).z, atol=1e-3
    )


def test_places_and_steps_without_any_value():
    truth, data, *_ = monthly()
    data = data.copy(deep=True)
    data.z[:, 3] = np.nan
    data.z[50] = np.nan
    data.x[5], data.y[5] = data.x[6], data.y[6]
    model, record, _ = fit(data, SPATIAL + xg.MeasurementError(0.1))
    assert len(record.places) == 37
    filled = data.geostat.fill_gaps("z", model=model).compute()
    assert filled.z.drop_isel(time=50).notnull().all()
    assert filled.z_variance[:, 3].min() > SPATIAL.nugget > filled.z_variance.where(data.z.isnull())[:, 7:].median()
    zscores = (filled.z - truth.z)[50] / np.sqrt(filled.z_variance[50])
    assert zscores.count() == 37
    assert np.abs(zscores).max() < 4


def test_a_mask_leaves_gaps_open():
    _, data, model, *_ = monthly()
    filled = data.geostat.fill_gaps("z", model=model, mask=data.x < 50)
    assert (filled.z.isnull() == (data.z.isnull() & (data.x >= 50))).all()


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        (lambda data: data.assign_coords(x=data.x + 1), {}, "none of the places"),
        (lambda data: data.rename(z="other"), {}, "it is of 'z'"),
        (lambda data: data.drop_vars("time"), {}, "no dates"),
        (lambda data: data, {"error_variance": 0.1}, "error_variance"),
        (lambda data: data, {"neighbors": xg.Neighborhood(radius=50)}, "radius"),
    ],
)
def test_a_record_that_does_not_fit_the_data_is_set_aside(change, options, reason):
    _, data, model, *_ = monthly()
    data = change(data)
    with pytest.warns(xg.GeostatWarning, match=reason):
        filled = data.geostat.fill_gaps(model=model, **options)
    xr.testing.assert_allclose(filled, data.geostat.fill_gaps(model=SPATIAL, **options))


def test_rain_is_never_negative_and_dry_days_stay_dry():
    truth = network(steps=150, freq="D")
    truth["z"] = np.maximum(truth.z - 9, 0) ** 2
    truth.z[::5] = 0
    data = with_outages(truth)
    model, *_ = fit(data, transform="sqrt")
    filled = data.geostat.fill_gaps("z", model=model, quantiles=[0.025, 0.975]).compute()
    plain = data.geostat.fill_gaps("z", model=SPATIAL, transform="sqrt")
    assert scores(filled, truth, data)[0] < 0.7 * scores(plain, truth, data)[0]
    assert filled.z_quantile.min() == 0
    assert not filled.z[::5].any()
    is_covered = (filled.z_quantile[0] <= truth.z) & (truth.z <= filled.z_quantile[1])
    assert 0.92 < is_covered.values[data.z.isnull()].mean() < 0.99


def test_long_series_are_filled_in_spans_whatever_the_chunks(monkeypatch):
    truth, data, model, *_ = monthly()
    whole = data.geostat.fill_gaps("z", model=model).compute()
    monkeypatch.setattr(graph, "_LONGEST_SPAN", 64)
    in_spans = data.geostat.fill_gaps("z", model=model).compute()
    assert scores(in_spans, truth, data)[0] < 1.02 * scores(whole, truth, data)[0]
    shuffled = data.isel(time=np.random.default_rng(0).permutation(180)).transpose().chunk(time=11, site=9)
    found = shuffled.geostat.fill_gaps("z", model=model, chunks={"time": 50, "site": 7})
    xr.testing.assert_allclose(found.sortby("time").compute(), in_spans)


def test_each_of_several_series_is_learnt_from_alone():
    truth = xr.concat([network(steps=60), network(steps=60)], "member")
    truth.z[1] += np.random.default_rng(5).normal(0, 2, 40)
    data = truth.where(with_outages(network(steps=60)).z.notnull())
    model, record, _ = fit(data)
    assert record.places is None
    filled = data.geostat.fill_gaps("z", model=model).compute()
    assert scores(filled, truth, data)[0] < 1
    xr.testing.assert_allclose(filled.isel(member=1), data.isel(member=1).geostat.fill_gaps("z", model=model))


def test_a_stack_of_grids_is_learnt_from_in_the_graph(monkeypatch, no_compute):
    monkeypatch.setattr(fit_record, "MOST_STORED", 100)
    monkeypatch.setattr(graph, "PLACES_PER_GROUP", 400)
    rng = np.random.default_rng(0)
    grid = mesh(30, 24)
    x, y = (axis.transpose("y", "x").values for axis in xr.broadcast(grid.x, grid.y))
    z = weather(np.column_stack([x.ravel(), y.ravel()]), 24, rng).reshape(24, *x.shape) + rng.normal(0, 2, x.shape)
    truth = xr.Dataset({"z": (("time", "y", "x"), z)}, grid.coords)
    centers = rng.uniform(0, [100, 60], (24, 2))[..., None, None]
    data = truth.where(truth.z.copy(data=np.hypot(x - centers[:, 0], y - centers[:, 1])) > 18)
    data.z[:, :2, :2] = np.nan
    model, record, notes = fit(data)
    assert record.places is None
    assert "anew" in notes
    with no_compute():
        filled = data.chunk(time=5, x=11).geostat.fill_gaps("z", model=model, chunks={"time": 7, "y": 10})
    filled = filled.compute()
    plain = data.geostat.fill_gaps("z", model=SPATIAL)
    error, coverage = scores(filled, truth, data)
    assert error < 0.65 * scores(plain, truth, data)[0]
    assert 0.92 < coverage < 0.98
    xr.testing.assert_allclose(filled, data.geostat.fill_gaps("z", model=model).compute())
    monkeypatch.setattr(partitioned, "MOST_UNPARTITIONED", 100)
    assert_allclose(data.geostat.fill_gaps("z", model=model).z[:, 2:], filled.z[:, 2:])


@functools.cache
def with_a_summit():
    """Station 0 is 8 degrees colder than the land around it. It opens after five years, and closes five years on."""
    truth = network(steps=180, offsets=0.7)
    truth.z[:, 0] -= 8
    data = truth.copy(deep=True)
    data.z[:60, 0] = np.nan
    data.z[120:, 0] = np.nan
    spatial = xg.Nugget(0.3) + xg.Exponential(8, 40)
    return truth, data, spatial, fit(data, spatial)[0], points(truth.x[:1] + 1, truth.y[:1] + 1, dim="place")


@pytest.mark.parametrize("method", ["krige", "block_krige"])
def test_a_map_does_not_jump_when_a_high_station_opens_or_closes(method):
    truth, data, spatial, model, nearby = with_a_summit()
    options = {"size": 4} if method == "block_krige" else {}

    def jump(model):
        """How far the map lies from that of the whole network, in the years without the station."""
        maps = [getattr(one.geostat, method)("z", onto=nearby, model=model, **options).z for one in (data, truth)]
        before, during, after = np.abs((maps[0] - maps[1]).values.reshape(3, 60).mean(axis=1))
        assert during < 1e-9
        return min(before, after), max(before, after)

    assert jump(spatial)[0] > 4
    assert jump(model)[1] < 0.25


def test_the_variance_of_a_map_includes_the_error_of_the_filled_values():
    truth, data, spatial, model, nearby = with_a_summit()
    found = data.geostat.krige("z", onto=nearby, model=model, chunks={"time": 25}).compute()
    whole = truth.geostat.krige("z", onto=nearby, model=spatial).compute()
    closed = data.z[:, 0].isnull().values
    added = (found.z_variance - whole.z_variance).values[closed]
    assert added.mean() == pytest.approx(((found.z - whole.z).values[closed] ** 2).mean(), rel=0.4)
    xr.testing.assert_allclose(found, data.geostat.krige("z", onto=nearby, model=model).compute())


@pytest.mark.parametrize("rescale", [False, "local"])
def test_realisations_and_exceedance_agree_with_the_map(rescale):
    _, data, spatial, model, nearby = with_a_summit()
    model = fitted(xg.Adaptive(spatial, rescale=rescale), Learnt(), None, model.record)
    data = data.isel(time=slice(117, 123))
    kriged = data.geostat.krige("z", onto=nearby, model=model).compute()
    fields = data.geostat.simulate("z", onto=nearby, model=model, realizations=2000, seed=0).z.compute()
    assert_allclose(fields.mean("realization"), kriged.z, atol=0.1 * np.sqrt(kriged.z_variance.values.max()))
    assert_allclose(fields.var("realization"), kriged.z_variance, rtol=0.1)
    chances = data.geostat.exceedance("z", onto=nearby, model=model, thresholds=[4]).z_exceedance[0]
    assert_allclose(chances, (fields > 4).mean("realization"), atol=0.03)


def test_cross_validation_judges_places_without_a_record():
    _, data, spatial, model, _ = with_a_summit()
    found = data.geostat.cross_validate("z", model=model)
    xr.testing.assert_allclose(found, data.geostat.cross_validate("z", model=spatial))


def test_a_cluster_gives_the_same(client):
    _, data, model, *_ = monthly()
    found = data.chunk(time=50).geostat.fill_gaps("z", model=model)
    xr.testing.assert_allclose(found.compute(), found.compute(scheduler="synchronous"))


@pytest.mark.parametrize("offsets", [0, 2])
def test_the_automatic_model_points_to_a_record_that_would_help(offsets):
    model = with_outages(network(30, 30, offsets)).geostat.fit_model("z")
    assert any("would fill its gaps better" in note for note in model.report.notes) == bool(offsets)
