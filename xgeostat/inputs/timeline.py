"""When values are wanted under a space-time model: at the data's times, at the target's, or over periods."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf import rules, times
from xgeostat.cf.places.axes import find_matching_axes
from xgeostat.cf.places.regions import is_vector
from xgeostat.cf.results.coordinates import coordinates_along
from xgeostat.cf.time_rules import BY_CONTENT, is_time, time_names, time_rank
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, warn
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.space_time import family_of
from xgeostat.methods.kriging.periods import instants_within

#: A task works on about this many of the data's steps, and reads a few more on either side.
STEPS_PER_WINDOW = 128


@dataclass(frozen=True, eq=False)
class Timeline:
    dim: Hashable
    times: Floats  # of the data, in seconds, rising
    order: Integers  # of the data's steps, to make them so
    labels: xr.Dataset | None  # of the wanted steps, unless they are the data's own
    moments: Sequence[Floats]  # the instants of each wanted step
    periods: bool = False

    def observations(self, observed: Observed, *, constant: bool = True) -> LazyObservations:
        """In blocks of rising time, which is the last step axis. The other ones have chunks of 1."""
        others = dict.fromkeys((dim for dim in observed.step_dims if dim != self.dim), 1)
        observed = observed.with_steps(
            (*others, self.dim), {} if (np.diff(self.order) > 0).all() else {self.dim: self.order}
        )
        budget = min(STEPS_PER_WINDOW / 2, steps_per_chunk(observed.site_count))
        lengths = choose_chunks({self.dim: len(self.times)}, {}, budget, [observed.values.variable])
        return observed.observations(others | lengths, constant=constant)


def is_space_time(model: Any) -> bool:
    choices = model if isinstance(model, list | tuple) else [model]
    return any(family_of(choice) for choice in choices)


def own_timeline(observed: Observed) -> Timeline:
    dim = times.time_dimension(observed.dataset, observed.step_dims)
    dates = times.dates_of(observed.dataset[dim], "the data")
    seconds = times.seconds_since(dates.min(), dates, "the data")
    order = np.argsort(seconds, kind="stable")
    if (twins := np.flatnonzero(np.diff(seconds[order]) == 0)).size:
        raise GeostatError(
            f"{dim} = {dates[order[twins[0]]]} occurs more than once. Merge such steps, as in .groupby({dim!r}).mean()."
        )
    return Timeline(dim, seconds[order], order, None, list(seconds[:, None]))


def read_timeline(
    observed: Observed, model: Any, onto: Any = None, *, block: bool = False, period: Any = None
) -> Timeline | None:
    """None unless the model is one of space and time. For a `block`, times with bounds are periods."""
    if not is_space_time(model):
        if period is not None:
            raise GeostatError(
                "The error of a mean over a period needs a space-time model. Give one, or krige "
                f"data.resample(time={period!r}).mean() instead."
            )
        return None
    own, labels = own_timeline(observed), None
    dates = observed.dataset[own.dim]
    if onto is not None and (isinstance(onto, xr.Dataset | xr.DataArray) or not is_vector(onto)):
        labels = _times_of(as_dataset(onto), observed, own.dim, block)
    if period is not None:
        if labels is not None:
            raise GeostatError("onto has times, and period makes others. Leave out one of the two.")
        labels = coordinates_along(times.periods_over(dates, period), (own.dim,), {})
    if labels is None:
        return own
    bounds, origin = rules.link(labels[own.dim], "bounds"), dates.values.min()
    if not (block and bounds):
        moments = times.seconds_since(origin, labels[own.dim].values, "onto")[:, None]
        labels[own.dim].attrs.pop("bounds", None)
        return Timeline(own.dim, own.times, own.order, labels.drop_vars([bounds], errors="ignore"), list(moments))
    if len(own.times) < 2 or any(own.dim in column.dims for column in observed.columns):
        raise GeostatError(
            "A mean over a period needs data at two or more times, and covariates that do not change in time. "
            "Leave out those that do."
        )
    edges = np.sort(times.seconds_since(origin, labels[bounds].transpose(own.dim, ...).values, "onto"), axis=1)
    return Timeline(own.dim, own.times, own.order, labels, instants_within(own.times, edges), periods=True)


def _time_in(target: xr.Dataset, dim: Hashable) -> Hashable | None:
    """What says when values are wanted. Dates under another name, such as when a station opened, do not."""
    if dim in target.variables or dim in target.dims:
        return dim
    dated = [name for name in time_names(target) if is_time(target.variables[name])]
    axes = [name for name in dated if name in target.dims]
    named = [name for name in dated if time_rank(name, target.variables[name]) != BY_CONTENT]
    return next(iter(axes + named), None)


def _times_of(target: xr.Dataset, observed: Observed, dim: Hashable, block: bool) -> xr.Dataset | None:
    """The target's times, under the name that the data have for theirs."""
    name = _time_in(target, dim)
    if name is None:
        return None
    along = target[name].dims
    if not is_time(target[name].variable) or not target[name].size:
        raise GeostatError(f"{name!r} in onto holds no dates. Give it some, or drop it to get the data's own times.")
    if along not in ((), (name,)) or (
        not is_vector(target) and name in find_matching_axes(target, observed.spatial_axes).dims
    ):
        raise GeostatError(
            f"The places of onto each have their own {name}. Give it a time dimension instead, and pick the pairs "
            "of place and time from the result with .sel."
        )
    if block and (bounds := rules.link(target[name], "bounds")):
        if bounds not in target.variables:
            warn(f"The bounds of {name!r} are missing from onto, so its times are instants. Pass the whole Dataset.")
        elif not is_time(target.variables[bounds]):
            raise GeostatError(f"{bounds!r} in onto holds no dates. Decode it with xr.decode_cf, or use period=.")
    times.dates_of(target[name], "onto")
    labels = coordinates_along(target, along, {name: True})
    if not along:
        labels = labels.reset_coords([other for other in labels.coords if other != name]).expand_dims(name)
        labels = labels.set_coords(list(labels.data_vars))
    return labels.rename({name: dim}) if name != dim else labels
