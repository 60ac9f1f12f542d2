"""A new kind of kriging is one class and its registration, and every call is wrapped alike."""

import dataclasses
import math
import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations
from xgeostat.errors import warn
from xgeostat.operations import grid, simulate
from xgeostat.plans import choose
from xgeostat.plans.base import Refusal
from xgeostat.plans.kinds.independent import IndependentPlan

SEASONS = [(np.arange(3), xg.Exponential(1, 10)), (np.arange(3, 5), xg.Spherical(4, 60) + xg.Nugget(1))]


class SeasonalPlan(IndependentPlan):
    """Kriges each run of times with a model of its own."""

    def refuses(self):
        return [
            *super().refuses(),
            Refusal("rescale", self.options.rescale, "Seasons take no {options}."),
            Refusal("mean", self.mean is not None, "Seasons take no {options}."),
        ]

    def krige(self, job, onto, most_steps=math.inf):
        parts = []
        for times, model in SEASONS:
            observed = self.observed.with_steps(("time",), {"time": times})
            options = dataclasses.replace(self.options, model=model)
            plan = IndependentPlan(dataclasses.replace(self.call, variables=[observed], options=options))
            parts.append(plan.krige(job, dataclasses.replace(onto, step_sizes=observed.step_sizes), most_steps))
        arrays = [da.concatenate(pieces) for pieces in zip(*(part.arrays for part in parts), strict=True)]
        return dataclasses.replace(parts[0], arrays=arrays)


@pytest.mark.parametrize(
    ("method", "options"),
    [("krige", {"quantiles": [0.1]}), ("block_krige", {"discretization": 2}), ("exceedance", {"thresholds": [0, 1]})],
)
def test_a_registered_plan_serves_the_verbs_as_they_are(monkeypatch, method, options):
    data = stations(steps=5, missing=0.1)

    def run(data, model):
        return getattr(data.geostat, method)("z", onto=mesh(), model=model, **options)

    expected = [run(data.isel(time=times), model) for times, model in SEASONS]
    monkeypatch.setattr(choose, "PLANS", (SeasonalPlan, *choose.PLANS))
    found = run(data, MODEL)
    for (times, _), season in zip(SEASONS, expected, strict=True):
        xr.testing.assert_allclose(found.isel(time=times), season, rtol=0, atol=1e-12)


def test_a_refusal_names_all_options_with_its_reason(monkeypatch):
    monkeypatch.setattr(choose, "PLANS", (SeasonalPlan, *choose.PLANS))
    with pytest.raises(xg.GeostatError, match=r"^Seasons take no rescale, mean\.$"):
        stations(steps=5).geostat.krige("z", onto=mesh(), model=MODEL, rescale=True, mean=0)


@pytest.mark.parametrize(
    ("module", "call"),
    [(grid, lambda: xg.grid(mesh(), resolution=5)), (simulate, lambda: xg.simulate(MODEL, onto=mesh()))],
)
def test_each_call_of_a_function_gives_a_warning_once(monkeypatch, module, call):
    read_axes = module.read_axes

    def doubting(*arguments):
        warn("A doubt.")
        warn("A doubt.")
        return read_axes(*arguments)

    monkeypatch.setattr(module, "read_axes", doubting)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        call()
        call()
    assert [str(one.message) for one in said] == ["A doubt.", "A doubt."]
