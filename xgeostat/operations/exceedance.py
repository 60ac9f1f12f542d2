"""The `exceedance` verb."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.errors import GeostatError, listing, require_choice, require_number
from xgeostat.inputs.arrays import as_dask
from xgeostat.inputs.multivariate import reading_for
from xgeostat.inputs.observed import Observed, read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options
from xgeostat.inputs.places import target_points
from xgeostat.inputs.timeline import read_timeline
from xgeostat.methods.kriging.exceedance import GaussianJob, ordered
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans import choose
from xgeostat.plans.base import DTYPES
from xgeostat.status import is_present

THRESHOLD = "threshold"


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, onto: Any, thresholds: Any, method: str, **arguments: Any
) -> xr.Dataset:
    levels = np.array([require_number("each of thresholds", level) for level in np.ravel(thresholds)])
    if not 0 < len(levels) == len(set(levels)):
        raise GeostatError(f"thresholds is {thresholds!r}. Give one or more different values.")
    require_choice("method", method, ["gaussian", "indicator"])
    unused = [name for name in ("mean", "transform", "error_variance") if arguments[name] is not None] + [
        "rescale"
    ] * bool(arguments["rescale"])
    if method == "indicator" and unused:
        raise GeostatError(
            f'method="indicator" kriges zeros and ones, so {listing(unused)} cannot apply. Leave it out.'
        )
    options = Options.take(arguments)
    reading = reading_for(options.model, options.mean)
    reading.update(classes=method == "indicator", linear="exceedance")
    observed = read_observed(data, var, onto=onto, **reading, **arguments)
    timeline = read_timeline(observed, options.model, onto) if method == "gaussian" else None
    target = read_onto(target_points(onto, observed.spatial_axes), observed, options.mask, timeline)
    units = {key: value for key, value in observed.values.attrs.items() if key == "units"}
    labels = target.labels.with_leading(xr.Variable(THRESHOLD, levels, {"long_name": "threshold", **units}))
    reference = target.places.spatial_axes.reference
    if method == "gaussian":
        plan = choose.plan([observed], options, target.outline, target)
        values = da.stack(plan.krige(GaussianJob(reference, tuple(levels)), target, [float] * len(levels)))
    else:
        target = dataclasses.replace(target, step_sizes={THRESHOLD: len(levels), **target.step_sizes})
        plan = choose.plan([_indicators(observed, levels)], options, target.outline, target)
        values = (
            plan.krige(PointJob(reference), target, DTYPES)[0].rechunk({0: -1}).map_blocks(ordered, levels, dtype=float)
        )
    choose.warn_of_crowds(plan.recipe.neighborhood, [observed], target.outline)  # there is no status to say it
    attrs = {"long_name": f"probability that {labels.subject} exceeds the threshold", "units": "1"}
    return labels.dataset(
        {f"{labels.name}_exceedance": (values, attrs)},
        "exceedance",
        plan.record() | {"distribution": method},
        plan.recipe.model,
    )


def _indicators(observed: Observed, levels: Any) -> Observed:
    """The thresholds become steps, so one model serves them all and they share their weights."""
    values = observed.values.variable if observed.is_lazy else as_dask(observed.values.variable, "auto")
    above = (xr.Variable(THRESHOLD, levels) < values).where(is_present(values))
    return dataclasses.replace(
        observed, values=xr.DataArray(above, name=observed.values.name), step_dims=(THRESHOLD, *observed.step_dims)
    )
