"""The `krige` verb."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xgeostat.methods.kriging import PointJob
from xgeostat.operations import solving
from xgeostat.operations.field import read_field
from xgeostat.operations.places import target_points
from xgeostat.operations.target import read_target


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, onto: Any, quantiles: Any, **arguments: Any
) -> xr.Dataset:
    options = solving.Options.take(arguments)
    field = read_field(data, var, onto=onto, **arguments)
    target = read_target(target_points(onto, field.positions), field, options.mask)
    job = PointJob(target.places.positions.reference, solving.read_quantiles(quantiles))
    plan = solving.plan([field], options, target.outline, target)
    return plan.result(target, plan.krige(job, target), "krige", job.quantiles)
