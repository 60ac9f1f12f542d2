"""The `krige` verb."""

from collections.abc import Sequence

import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import require_flag
from xgeostat.inputs.multivariate import read_collocated, read_variables, with_collocated
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions, KrigingOptions, Variables, read_quantiles
from xgeostat.inputs.reader import Purpose
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans.call import Call
from xgeostat.plans.choose import choose_plan


def run(
    data: Data,
    var: Variables,
    onto: Data,
    data_options: DataOptions,
    options: KrigingOptions,
    *,
    quantiles: ArrayLike | None,
    collocated: str | Sequence[str],
    coefficients: bool,
) -> xr.Dataset:
    """Krige at the places of `onto`."""
    coefficients = require_flag("coefficients", coefficients)
    levels = read_quantiles(quantiles)
    collocated = read_collocated(collocated, var)
    given = GivenOnto(onto)
    data = with_collocated(data, var, collocated, given)
    variables = read_variables(data, var, data_options, Purpose.of(options), onto=given)
    places = given.points(variables[0])

    plan = choose_plan(Call("krige", variables, options, given, collocated=collocated, coefficients=coefficients))
    wanted = plan.read_onto(places)
    kriged = plan.krige(PointJob(places.spatial_axes.reference, levels), wanted)
    return plan.result(wanted, kriged)
