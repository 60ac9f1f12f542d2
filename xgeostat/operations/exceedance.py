"""The `exceedance` verb."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.errors import GeostatError, listing, require_choice, require_number
from xgeostat.methods.exceedance import GaussianJob, ordered
from xgeostat.methods.kriging import PointJob
from xgeostat.operations import solving
from xgeostat.operations.field import Field, read_field
from xgeostat.operations.layout import as_dask
from xgeostat.operations.options import Options
from xgeostat.operations.places import target_points
from xgeostat.operations.plan import DTYPES
from xgeostat.operations.target import read_target
from xgeostat.operations.timeline import read_timeline
from xgeostat.operations.variables import reading_for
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
    field = read_field(data, var, onto=onto, **reading, **arguments)
    timeline = read_timeline(field, options.model, onto) if method == "gaussian" else None
    target = read_target(target_points(onto, field.positions), field, options.mask, timeline)
    units = {key: value for key, value in field.values.attrs.items() if key == "units"}
    labels = target.labels.with_leading(xr.Variable(THRESHOLD, levels, {"long_name": "threshold", **units}))
    reference = target.places.positions.reference
    if method == "gaussian":
        plan = solving.plan([field], options, target.outline, target)
        values = da.stack(plan.krige(GaussianJob(reference, tuple(levels)), target, [float] * len(levels)))
    else:
        target = dataclasses.replace(target, step_sizes={THRESHOLD: len(levels), **target.step_sizes})
        plan = solving.plan([_indicators(field, levels)], options, target.outline, target)
        values = (
            plan.krige(PointJob(reference), target, DTYPES)[0].rechunk({0: -1}).map_blocks(ordered, levels, dtype=float)
        )
    solving.warn_of_crowds(plan.recipe.neighborhood, [field], target.outline)  # there is no status to say it
    attrs = {"long_name": f"probability that {labels.subject} exceeds the threshold", "units": "1"}
    return labels.dataset(
        {f"{labels.name}_exceedance": (values, attrs)},
        "exceedance",
        plan.record() | {"distribution": method},
        plan.recipe.model,
    )


def _indicators(field: Field, levels: Any) -> Field:
    """The thresholds become steps, so one model serves them all and they share their weights."""
    values = field.values.variable if field.is_lazy else as_dask(field.values.variable, "auto")
    above = (xr.Variable(THRESHOLD, levels) < values).where(is_present(values))
    return dataclasses.replace(
        field, values=xr.DataArray(above, name=field.values.name), step_dims=(THRESHOLD, *field.step_dims)
    )
