"""The `krige` verb."""

from typing import Any

import xarray as xr

from xgeostat.methods.kriging import PointJob
from xgeostat.operations import cokriging, solving
from xgeostat.operations.field import read_field
from xgeostat.operations.options import Options, read_quantiles
from xgeostat.operations.places import target_points
from xgeostat.operations.plan import DTYPES
from xgeostat.operations.target import read_target
from xgeostat.operations.timeline import read_timeline
from xgeostat.operations.variables import one_or_several, read_fields, reading_for


def run(
    data: xr.Dataset | xr.DataArray, var: Any, *, onto: Any, quantiles: Any, collocated: Any, **arguments: Any
) -> xr.Dataset:
    options, levels, (var, names) = Options.take(arguments), read_quantiles(quantiles), one_or_several(var)
    collocated = cokriging.read_collocated(collocated, names)
    if names:
        fields = read_fields(cokriging.with_collocated(data, names, collocated, onto), names, onto=onto, **arguments)
        places = target_points(onto, fields[0].positions)
        return cokriging.run(fields, places, options, places.positions.reference, "krige", levels, collocated)
    field = read_field(data, var, onto=onto, **reading_for(options.model, options.mean), **arguments)
    places = target_points(onto, field.positions)
    target = read_target(places, field, options.mask, read_timeline(field, options.model, onto))
    plan = solving.plan([field], options, target.outline, target)
    arrays = plan.krige(PointJob(places.positions.reference, levels), target, DTYPES + [float] * len(levels))
    return plan.result(target, arrays, "krige", levels)
