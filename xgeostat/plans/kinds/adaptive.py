"""Adaptive models: an `Adaptive` becomes the options of a call, and "adaptive" is fitted once the target is known."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.errors import GeostatError, listing
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.places import Places
from xgeostat.inputs.reader import with_covariates_as_sources
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.methods.transforms import Transform
from xgeostat.models import internal
from xgeostat.models.adaptive.adaptive import Adaptive, is_asked_for, learnt_by
from xgeostat.models.base import Model
from xgeostat.plans.base import Plan, Refusal
from xgeostat.plans.call import Call, Job, Kriged, Validated
from xgeostat.variography.fits import fit_adaptive


def unpacked(call: Call) -> Call:
    """The call with the options that its `Adaptive` carries. Any that the user gave must agree with those."""
    adaptive = call.options.model
    assert isinstance(adaptive, Adaptive)
    _require_one_variable(call)
    (observed,) = call.variables
    given = observed.options() | {"rescale": call.options.rescale, "mean": call.options.mean is not None}
    if given["transform"] == "auto":
        given["transform"] = None
    chosen = {"trend": adaptive.trend, "transform": adaptive.transform, "rescale": adaptive.rescale, "mean": False}
    differing = [name for name in chosen if given[name] and given[name] != chosen[name]]
    if {covariate.name for covariate in observed.covariates} != set(adaptive.covariates):
        differing.append("covariates")
    if differing:
        raise GeostatError(
            f"The model carries its own options, which differ from the {listing(differing)} given here: {adaptive!r}. "
            "Leave those out, or fit it again with them."
        )
    learnt = learnt_by(adaptive)
    transform = Transform.parse(adaptive.transform)
    if learnt.floor:
        transform = dataclasses.replace(transform or Transform("floor"), dry=learnt.dry)
    observed = dataclasses.replace(observed, trend=adaptive.trend, transform=transform)
    options = dataclasses.replace(call.options, model=adaptive.model, rescale=adaptive.rescale)
    return dataclasses.replace(call, variables=[observed], options=options, adaptive=adaptive)


def _require_one_variable(call: Call) -> None:
    if len(call.variables) > 1 or call.variables[0].places.shapes is not None or "indicator" in call.method:
        raise GeostatError(
            "An adaptive model is for the values of one variable at points, not for several variables, areas or "
            'indicators. Use model="auto".'
        )


class AdaptivePlan(Plan):
    """Fits when it learns of the target, and from then on stands for the plan of the fitted model."""

    def __init__(self, call: Call, choose: Callable[[Call], Plan]) -> None:
        """`choose` gives the plan for a call with a fitted model."""
        super().__init__(call)
        _require_one_variable(call)
        self._choose = choose
        self._fitted: Plan | None = None

    @classmethod
    def applies(cls, call: Call) -> bool:
        return is_asked_for(call.options.model)

    def fit(self, targets: Floats | None) -> Model:
        options = self.options
        return fit_adaptive.of_observed(self.observed, targets, mean=options.mean, rescale=options.rescale or None)

    def refuses(self) -> list[Refusal]:
        """Nothing: the plan of the fitted model has its own refusals."""
        return []

    def read_onto(self, places: Places) -> Onto:
        onto = super().read_onto(places)
        return self._plan_for(None if onto.is_own else onto.outline).read_onto(places)

    def cross_validate(self, folds: Integers | None, buffer: float | None) -> Validated:
        return self._plan_for(np.empty((0, 3))).cross_validate(folds, buffer)

    def krige(self, job: Job, onto: Onto, most_steps: float = math.inf) -> Kriged:
        return self._plan.krige(job, onto, most_steps)

    def krige_gaps(self, job: PointJob, onto: Onto) -> Kriged:
        return self._plan.krige_gaps(job, onto)

    def simulate(self, onto: Onto, realizations: int, seed: int) -> Kriged:
        return self._plan.simulate(onto, realizations, seed)

    def result(self, onto: Onto, kriged: Kriged, **record: object) -> xr.Dataset:
        return self._plan.result(onto, kriged, **record)

    def variance_of_values(self, model: Model) -> xr.Variable:
        return self._plan.variance_of_values(model)

    @property
    def _plan(self) -> Plan:
        assert self._fitted is not None, "the target is read first"
        return self._fitted

    def _plan_for(self, targets: Floats | None) -> Plan:
        model = self.fit(targets)
        observed = with_covariates_as_sources(self.observed, internal.sources(model))
        observed = dataclasses.replace(observed, transform=None)
        options = dataclasses.replace(self.options, model=model)
        self._fitted = self._choose(dataclasses.replace(self.call, variables=[observed], options=options))
        return self._fitted
