"""The choice of a plan. No verb asks which kind of kriging a call is."""

import dataclasses

from xgeostat.errors import require_flag
from xgeostat.plans.base import Plan
from xgeostat.plans.call import Call
from xgeostat.plans.cokriging import CokrigingPlan
from xgeostat.plans.grouped import GroupedPlan
from xgeostat.plans.independent import IndependentPlan
from xgeostat.plans.markov import MarkovPlan
from xgeostat.plans.partitioned import PartitionedPlan
from xgeostat.plans.scattered import ScatteredPlan
from xgeostat.plans.series import PartitionedSeriesPlan, SeriesPlan
from xgeostat.plans.space_time import SpaceTimePlan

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
    require_flag("rescale", call.options.rescale)
    if GroupedPlan.applies(call):
        return GroupedPlan(call, choose_plan)
    first, *others = call.variables
    call = dataclasses.replace(call, variables=[first.with_settled_transform(call.options.model), *others])
    kind = next(kind for kind in PLANS if kind.applies(call))
    plan = kind(call)
    plan.require_workable()
    return plan
