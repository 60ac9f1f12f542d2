"""Every solver agrees with the plain dense solve, and a new one needs only its place in the list."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, mesh, pair, points, rows, solve, stations
from xgeostat.methods.solvers import choice
from xgeostat.methods.solvers.base import Prediction, Share
from xgeostat.methods.solvers.recipe import Solver


@pytest.fixture
def claims(monkeypatch):
    """The names of the solvers that have claimed a step."""
    names = set()

    def watched(kind, claim):
        def noting(*arguments):
            for share in claim(*arguments):
                names.add(kind.__name__)
                yield share

        return noting

    for kind in choice.SOLVERS:
        monkeypatch.setattr(kind, "claim", watched(kind, kind.claim))
    return names


def on_points(neighbors, steps, count=50, cells=()):
    data, onto = stations(count, steps=steps, missing=0.1), mesh(*cells)
    found = data.geostat.krige("z", onto=onto, model=MODEL, neighbors=neighbors, covariates=["height"])
    nearest = None if neighbors == "all" else neighbors
    drift = {"drift": data.height.values, "target_drift": onto.height.values.ravel()}
    expected = [solve(rows(data), values, rows(onto), nearest=nearest, **drift) for values in data.z.values]
    return pair(found), np.hstack(expected)


def on_areas():
    """Areas so small that they are points, but for the nugget, which they average out."""
    data = stations(12)
    areas = list(shapely.buffer(shapely.points(rows(data)), 1e-7))
    onto = points([20.0, 55, 90], [10.0, 30, 50])
    model = xg.Exponential(1, 30)
    everything = xg.Neighborhood(radius=1000, max_points=12)
    found = xr.Dataset({"z": ("area", data.z.values)}).geostat.downscale(
        onto=onto, support=areas, model=model, neighbors=everything
    )
    return pair(found), solve(rows(data), data.z.values, rows(onto), lambda h: 1 - np.exp(-h / 30))


def from_many_points():
    data, onto = stations(320), mesh(80, 50)
    found = pair(data.geostat.krige("z", onto=onto, model=MODEL))
    return found[:, ::61], solve(rows(data), data.z.values, rows(onto)[::61])


CASES = {
    "FarFieldSolver": from_many_points,
    "DenseSolver": lambda: on_points("all", 3),
    "SeriesSolver": lambda: on_points(9, 16),
    "TileSolver": lambda: on_points(9, 3, cells=(24, 17)),
    "LocalSolver": lambda: on_points(9, 3),
    "ArealSolver": on_areas,
}


@pytest.mark.parametrize("name", [kind.__name__ for kind in choice.SOLVERS])
def test_each_solver_agrees_with_the_plain_solve(name, claims):
    found, expected = CASES[name]()
    assert_allclose(found, expected, atol=1e-8)
    assert name in claims


@dataclass
class MeanSystem:
    values: np.ndarray
    most_left_out = None

    def predict(self, targets):
        estimate = np.repeat(np.nanmean(self.values, axis=1, keepdims=True), len(targets), axis=1)
        return Prediction(estimate, np.ones(estimate.shape), np.zeros(estimate.shape, np.int8))


class OddStepsByTheirMean(Solver):
    @classmethod
    def offer(cls, request):
        return cls()

    def claim(self, recipe, data, steps, counts):
        odd = steps[data.steps[steps] % 2 == 1]
        if odd.size:
            yield Share(odd, np.arange(data.values.shape[1]), MeanSystem(data.values[odd]))


def test_a_new_solver_takes_the_steps_that_it_claims_and_knows_which_they_are(monkeypatch):
    data = stations(steps=7, missing=0.1)
    expected = data.geostat.krige("z", onto=mesh(), model=MODEL).z.compute()
    expected[1::2] = data.z[1::2].mean("site")
    monkeypatch.setattr(choice, "SOLVERS", [OddStepsByTheirMean, *choice.SOLVERS])
    assert_allclose(data.geostat.krige("z", onto=mesh(), model=MODEL, chunks={"time": 3}).z, expected)
