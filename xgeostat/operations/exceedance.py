"""The `exceedance` verb."""

import dataclasses
from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_choice, require_number
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions, KrigingOptions
from xgeostat.inputs.reader import Purpose, read_observed
from xgeostat.methods.kriging.exceedance import GaussianJob, ordered
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans.call import Call
from xgeostat.plans.choose import choose_plan
from xgeostat.status import is_present

THRESHOLD = "threshold"


def run(
    data: Data,
    var: Hashable | None,
    onto: Data,
    data_options: DataOptions,
    options: KrigingOptions,
    *,
    thresholds: ArrayLike,
    method: str,
) -> xr.Dataset:
    """The probability of a value above each threshold, at the places of `onto`."""
    levels = _read_thresholds(thresholds)
    by_indicators = require_choice("method", method, ["gaussian", "indicator"]) == "indicator"
    if by_indicators:
        _refuse_options_of_values(data_options, options)
    given = GivenOnto(onto)
    purpose = dataclasses.replace(Purpose.of(options), allows_classes=by_indicators, linear_use="exceedance")
    observed = read_observed(data, var, data_options, purpose, onto=given)
    places = given.points(observed)

    call = Call(f"{method} exceedance", [observed], options, given, has_status=False)
    plan = choose_plan(call)
    wanted = plan.read_onto(places)
    units = {key: value for key, value in observed.values.attrs.items() if key == "units"}
    labels = wanted.labels.with_leading(xr.Variable(THRESHOLD, levels, {"long_name": "threshold", **units}))
    if by_indicators:
        plan = choose_plan(dataclasses.replace(call, variables=[_indicators(observed, levels)]))
        wanted = dataclasses.replace(wanted, step_sizes={THRESHOLD: len(levels), **wanted.step_sizes})
        kriged = plan.krige(PointJob(places.spatial_axes.reference), wanted)
        estimate, _, _ = kriged.arrays
        probabilities = estimate.rechunk({0: -1}).map_blocks(ordered, levels, dtype=float)
    else:
        kriged = plan.krige(GaussianJob(places.spatial_axes.reference, tuple(levels)), wanted)
        probabilities = da.stack(kriged.arrays)

    attrs = {"long_name": f"probability that {labels.subject} exceeds the threshold", "units": "1"}
    variables = {f"{labels.name}_exceedance": (probabilities, attrs)}
    return labels.dataset(variables, "exceedance", kriged.record | {"distribution": method}, kriged.model)


def _read_thresholds(thresholds: ArrayLike) -> Floats:
    levels = np.array([require_number("each of thresholds", level) for level in np.ravel(thresholds)])
    if not len(levels) or len(set(levels)) < len(levels):
        raise GeostatError(f"thresholds is {thresholds!r}. Give one or more different values.")
    return levels


def _refuse_options_of_values(data_options: DataOptions, options: KrigingOptions) -> None:
    """Refuse the options that describe the values themselves, and so say nothing of their indicators."""
    is_used = {
        "mean": options.mean is not None,
        "transform": data_options.transform is not None,
        "error_variance": data_options.error_variance is not None,
        "rescale": bool(options.rescale),
    }
    used = [name for name in is_used if is_used[name]]
    if used:
        raise GeostatError(f'method="indicator" kriges zeros and ones, so {listing(used)} cannot apply. Leave it out.')


def _indicators(observed: Observed, levels: Floats) -> Observed:
    """Whether each value exceeds each threshold. Thresholds become steps, which share one model and their weights."""
    values = observed.lazy_values
    above = (xr.Variable(THRESHOLD, levels) < values).where(is_present(values))
    indicators = xr.DataArray(above, name=observed.values.name)
    return dataclasses.replace(observed, values=indicators, step_dims=(THRESHOLD, *observed.step_dims))
