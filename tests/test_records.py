"""The parts that learn from a series, each against a plain dense solve."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from xgeostat.methods.records import filling, persistence, trial
from xgeostat.methods.records.clock import Clock
from xgeostat.methods.records.conditional import Conditional
from xgeostat.methods.records.learning import Learner, precision_of
from xgeostat.methods.records.tiles import Tile
from xgeostat.models.adaptive.record import AnomalyModel, SeriesRecord

ANOMALIES = AnomalyModel(0.5, 30.0, 0.1, 1.0)


def table(steps=12, places=9, seed=0):
    """Values with gaps, their points, and the covariance that ANOMALIES stands for."""
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.uniform(0, 100, (places, 2)), np.zeros(places)])
    covariance = np.exp(-cdist(points, points) / 30) + 1 + 0.1 * np.eye(places)
    values = rng.multivariate_normal(np.zeros(places), covariance, steps)
    values[rng.random(values.shape) < 0.3] = np.nan
    return values, points, covariance


def conditioned(values, covariance):
    """The mean and variance of the gaps, given a covariance of all entries of the table."""
    flat = values.ravel()
    gap = np.isnan(flat)
    weights = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap][:, gap])
    return flat[~gap] @ weights, np.diag(covariance[gap][:, gap] - covariance[gap][:, ~gap] @ weights)


def test_each_step_is_filled_by_simple_kriging():
    values, _, covariance = table()
    values[3] = np.nan
    values[5] = values[4]
    gaps = Conditional(np.linalg.inv(covariance), np.isnan(values))
    mean, variance = conditioned(values, np.kron(np.eye(len(values)), covariance))
    np.testing.assert_allclose(gaps.filled(values)[gaps.missing], mean, atol=1e-10)
    np.testing.assert_allclose(gaps.variances()[gaps.missing], variance)


def test_persistence_is_kriging_in_space_and_time(monkeypatch):
    monkeypatch.setattr(persistence, "_TOLERANCE", 1e-10)
    values, _, covariance = table()
    ticks = np.cumsum(np.random.default_rng(1).integers(1, 3, len(values))).astype(float)
    in_time = 0.8 * np.exp(-np.abs(ticks - ticks[:, None]) / 3) + 0.2 * np.eye(len(ticks))
    precision = persistence.precision_in_time(((0.8, 3.0),), ticks)
    gaps = Conditional(np.linalg.inv(covariance), np.isnan(values))
    mean, _ = conditioned(values, np.kron(in_time, covariance))
    found = persistence.filled_in_time(gaps, gaps.filled(values), precision)
    np.testing.assert_allclose(found[gaps.missing], mean, atol=1e-7)

    # The variance is exact if the same places are out at the same steps.
    values = np.nan_to_num(values)
    values[4:8, :3] = np.nan
    gaps = Conditional(np.linalg.inv(covariance), np.isnan(values))
    variances = gaps.variances() * persistence.remaining_shares(gaps.missing, precision)
    np.testing.assert_allclose(variances[gaps.missing], conditioned(values, np.kron(in_time, covariance))[1])


def test_regressions_on_all_earlier_places_are_the_whole_covariance():
    values, points, covariance = table()
    learner = Learner(values, points, ANOMALIES)
    learner.learn_means(np.ones((len(values), 1)))
    places = learner.places()
    precision = precision_of(places.parents, places.weights, places.variances)
    np.testing.assert_allclose(np.linalg.inv(precision), covariance * learner.spreads.mean())


def test_a_warm_decade_does_not_pass_for_a_warm_station():
    values, points, _ = table(200, 20)
    offsets = np.random.default_rng(2).normal(0, 3, 20)
    values += offsets
    values[100:] += 4
    values[:100, 0] = np.nan
    places = filling.learn(SeriesRecord(ANOMALIES), values, points, Clock(np.arange(200.0), None))
    errors = places.coefficients[:, 0] - offsets - 2
    assert np.nanmean(values[:, 0]) - offsets[0] - 2 > 1.5
    assert np.abs(errors).max() < 0.5


def test_tiles_share_out_the_places_and_reach_far():
    x, y = np.meshgrid(np.arange(70.0), np.arange(50.0))
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    tiles = list(Tile.of_all(points).split(256))
    assert sorted(np.concatenate([tile.indices[: tile.own] for tile in tiles])) == list(range(len(points)))
    for tile in tiles:
        assert len(set(tile.indices)) == len(tile.indices) < 600
        apart = cdist(points, tile.points[: tile.own]).min(axis=1)
        assert set(np.flatnonzero(apart <= 1)) <= set(tile.indices)
        assert apart[tile.indices].max() > 15


def test_hidden_values_have_the_shape_of_the_gaps():
    missing = np.zeros((400, 100), bool)
    for place, start in enumerate(np.random.default_rng(0).integers(0, 370, 100)):
        missing[start : start + 30, place] = True
    hidden = trial.hide_like_gaps(missing)
    assert not (hidden & missing).any()
    assert (hidden.sum(axis=0) == 30).all()
    assert 0.05 < trial.hide_like_gaps(np.zeros((50, 40), bool)).mean() < 0.15


def stored_record():
    values, points, _ = table()
    places = filling.learn(SeriesRecord(ANOMALIES), values, points, Clock(np.arange(12.0), None))
    return SeriesRecord(ANOMALIES, persistence=((0.5, 2.0),), places=places).to_entry()


def test_a_stored_record_is_an_immutable_value():
    record = SeriesRecord.from_entry(json.loads(json.dumps(stored_record())))
    again = SeriesRecord.from_entry(record.to_entry())
    assert again == record
    assert hash(again) == hash(record)
    with pytest.raises(ValueError, match="read-only"):
        record.places.coefficients[0] = 0


@pytest.mark.parametrize(
    "change", [{"inflation": -1}, {"persistence": [[1.5, 2]]}, {"cycles": [["lunar", 1]]}, {"cycles": [["yearly", 1]]}]
)
def test_a_damaged_record_is_refused(change):
    with pytest.raises(ValueError, match="its record"):
        SeriesRecord.from_entry(stored_record() | change)
