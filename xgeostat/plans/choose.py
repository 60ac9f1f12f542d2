"""The choice of a plan. No verb asks which kind of kriging a call is."""

import dataclasses

from xgeostat.models.adaptive.adaptive import Adaptive, read_rescale
from xgeostat.plans.base import Plan
from xgeostat.plans.call import Call
from xgeostat.plans.kinds.adaptive import AdaptivePlan, unpacked
from xgeostat.plans.kinds.cokriging import CokrigingPlan
from xgeostat.plans.kinds.grouped import GroupedPlan
from xgeostat.plans.kinds.independent import IndependentPlan
from xgeostat.plans.kinds.markov import MarkovPlan
from xgeostat.plans.kinds.partitioned import PartitionedPlan
from xgeostat.plans.kinds.scattered import ScatteredPlan
from xgeostat.plans.kinds.series import PartitionedSeriesPlan, SeriesPlan
from xgeostat.plans.kinds.space_time import SpaceTimePlan
from xgeostat.variography.fits import fit_transform

#: The first kind that applies gets the call.
PLANS: tuple[type[Plan], ...] = (
    CokrigingPlan,
    ScatteredPlan,
    SpaceTimePlan,
    MarkovPlan,
    PartitionedSeriesPlan,
    SeriesPlan,
    PartitionedPlan,
    IndependentPlan,
)


def choose_plan(call: Call) -> Plan:
    """The plan for this call, once it has accepted the options. No model is fitted yet."""
    options = dataclasses.replace(call.options, rescale=read_rescale(call.options.rescale))
    call = dataclasses.replace(call, options=options)
    if GroupedPlan.applies(call):
        return GroupedPlan(call, choose_plan)
    if AdaptivePlan.applies(call):
        return AdaptivePlan(call, choose_plan)
    if isinstance(options.model, Adaptive):
        call = unpacked(call)
    call = dataclasses.replace(call, variables=fit_transform.settled(call.variables, call.options.model))
    kind = next(kind for kind in PLANS if kind.applies(call))
    plan = kind(call)
    plan.require_workable()
    return plan
