"""The `krige` verb."""

from typing import Any

import xarray as xr

from xgeostat.inputs.multivariate import one_or_several, read_multivariate, reading_for
from xgeostat.inputs.observed import read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options, read_quantiles
from xgeostat.inputs.places import target_points
from xgeostat.inputs.timeline import read_timeline
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans import choose, cokriging
from xgeostat.plans.base import DTYPES


def run(
    data: xr.Dataset | xr.DataArray, var: Any, *, onto: Any, quantiles: Any, collocated: Any, **arguments: Any
) -> xr.Dataset:
    options, levels, (var, names) = Options.take(arguments), read_quantiles(quantiles), one_or_several(var)
    collocated = cokriging.read_collocated(collocated, names)
    if names:
        fields = read_multivariate(
            cokriging.with_collocated(data, names, collocated, onto), names, onto=onto, **arguments
        )
        places = target_points(onto, fields[0].spatial_axes)
        return cokriging.run(fields, places, options, places.spatial_axes.reference, "krige", levels, collocated)
    observed = read_observed(data, var, onto=onto, **reading_for(options.model, options.mean), **arguments)
    places = target_points(onto, observed.spatial_axes)
    target = read_onto(places, observed, options.mask, read_timeline(observed, options.model, onto))
    plan = choose.plan([observed], options, target.outline, target)
    arrays = plan.krige(PointJob(places.spatial_axes.reference, levels), target, DTYPES + [float] * len(levels))
    return plan.result(target, arrays, "krige", levels)
