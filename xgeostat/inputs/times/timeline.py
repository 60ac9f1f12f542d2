"""When values are wanted under a space-time model: at the data's times, at those of `onto`, or over periods."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf import rules, times
from xgeostat.cf.description import read_axes
from xgeostat.cf.places.matching import find_matching_axes
from xgeostat.cf.places.regions import is_vector
from xgeostat.cf.results.coordinates import coordinates_along
from xgeostat.cf.time_rules import BY_CONTENT, is_time, time_names, time_rank
from xgeostat.errors import GeostatError, warn
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Models
from xgeostat.methods.kriging.periods import few_instants_within, instants_within
from xgeostat.models.grouped import members
from xgeostat.models.space_time import family_of

#: A task works on about this many of the data's steps, and reads a few more on either side.
STEPS_PER_WINDOW = 128


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of the data, and those at which values are wanted, in seconds since the data's first."""

    dim: Hashable
    times: Floats  # of the data, rising
    order: Integers  # of the data's steps, to make them so
    labels: xr.Dataset | None  # of the wanted steps, unless they are the data's own
    moments: Sequence[Floats]  # the instants of each wanted step
    periods: bool = False  # each wanted step is the mean over its instants

    def observations(self, observed: Observed, *, constant: bool = True) -> LazyObservations:
        """The arrays for a graph, in chunks of rising time. Time is the last step axis; the others have chunks of 1."""
        other_dims = [dim for dim in observed.step_dims if dim != self.dim]
        is_rising = (np.diff(self.order) > 0).all()
        reordering = {} if is_rising else {self.dim: self.order}
        observed = observed.with_steps((*other_dims, self.dim), reordering)
        budget = min(STEPS_PER_WINDOW / 2, steps_per_chunk(observed.site_count))
        time_chunks = choose_chunks({self.dim: len(self.times)}, {}, budget, [observed.values.variable])
        return observed.observations(dict.fromkeys(other_dims, 1) | time_chunks, constant=constant)


def is_space_time(model: Models) -> bool:
    """Whether the model, or any of a list of candidates, is one of space and time."""
    choices = model if isinstance(model, list | tuple) else members(model)
    return any(family_of(choice) for choice in choices)


def own_timeline(observed: Observed) -> Timeline:
    """The timeline on which values are wanted at the data's own times."""
    if observed.report_times is not None:
        distinct = observed.report_times.distinct
        seconds = times.seconds_since(distinct.values[0], distinct.values, "the data")
        labels = coordinates_along(distinct.coords.to_dataset(), distinct.dims, {})
        return Timeline(distinct.name, seconds, np.arange(len(seconds)), labels, list(seconds[:, None]))
    dim = times.time_dimension(observed.dataset, observed.step_dims)
    dates = times.dates_of(observed.dataset[dim], "the data")
    seconds = times.seconds_since(dates.min(), dates, "the data")
    order = np.argsort(seconds, kind="stable")
    twins = np.flatnonzero(np.diff(seconds[order]) == 0)
    if twins.size:
        raise GeostatError(
            f"{dim} = {dates[order[twins[0]]]} occurs more than once. Merge such steps, as in .groupby({dim!r}).mean()."
        )
    return Timeline(dim, seconds[order], order, None, list(seconds[:, None]))


def read_timeline(observed: Observed, onto: GivenOnto | None, *, takes_means: bool, period: str | None) -> Timeline:
    """The timeline of a result: the times of `onto`, periods such as "MS", or else the data's own times.

    If the method `takes_means`, times with bounds are periods.
    """
    own = own_timeline(observed)
    dates = observed.dataset[own.dim] if observed.report_times is None else observed.report_times.distinct
    labels = None
    if onto is not None and onto.may_have_times:
        labels = _times_of(onto.dataset, observed, own.dim, takes_means)
    if period is not None:
        if labels is not None:
            raise GeostatError("onto has times, and period makes others. Leave out one of the two.")
        labels = coordinates_along(times.periods_over(dates, period), (own.dim,), {})
    if labels is None:
        return own

    origin = dates.values.min()
    bounds = rules.link(labels[own.dim], "bounds")
    if not (takes_means and bounds):
        instants = times.seconds_since(origin, labels[own.dim].values, "onto")
        labels[own.dim].attrs.pop("bounds", None)
        labels = labels.drop_vars([bounds], errors="ignore")
        return dataclasses.replace(own, labels=labels, moments=list(instants[:, None]))
    if len(own.times) < 2 or _covariates_change(observed, own.dim):
        raise GeostatError(
            "A mean over a period needs data at two or more times, and covariates that do not change in time. "
            "Leave out those that do."
        )
    edges = times.seconds_since(origin, labels[bounds].transpose(own.dim, ...).values, "onto")
    within = instants_within if observed.report_times is None else few_instants_within
    moments = within(own.times, np.sort(edges, axis=1))
    return dataclasses.replace(own, labels=labels, moments=moments, periods=True)


def _covariates_change(observed: Observed, dim: Hashable) -> bool:
    """Whether a covariate changes in time. Of reports, which also change their place, only a grid can tell."""
    if observed.report_times is None:
        return any(dim in column.dims for column in observed.columns)
    return any(one.grid is not None and dim in one.grid.values.dims for one in observed.covariates)


def time_of_each_place(onto: GivenOnto, observed: Observed) -> Hashable | None:
    """The variable that gives each place of `onto` a time of its own, if there is one."""
    assert observed.report_times is not None
    if not onto.may_have_times:
        return None
    target = onto.dataset
    name = _time_name(target, observed.report_times.name)
    if name is None or not is_time(target[name].variable) or is_vector(target):
        return None
    along = set(target[name].dims)
    return name if along and along <= set(find_matching_axes(target, observed.spatial_axes).dims) else None


def _time_name(target: xr.Dataset, dim: Hashable) -> Hashable | None:
    """The variable that says when values are wanted. Other dates, such as when a station opened, do not."""
    if dim in target.variables or dim in target.dims:
        return dim
    dated = [name for name in time_names(target) if is_time(target.variables[name])]
    axes = [name for name in dated if name in target.dims]
    named = [name for name in dated if time_rank(name, target.variables[name]) != BY_CONTENT]
    return next(iter(axes + named), None)


def _times_of(target: xr.Dataset, observed: Observed, dim: Hashable, takes_means: bool) -> xr.Dataset | None:
    """The target's times under the name `dim`, which the data have for theirs, or None if it has none."""
    name = _time_name(target, dim)
    if name is None:
        return None
    if not is_time(target[name].variable) or not target[name].size:
        raise GeostatError(f"{name!r} in onto holds no dates. Give it some, or drop it to get the data's own times.")
    if _varies_with_place(target, name, observed):
        raise GeostatError(
            f"The places of onto each have their own {name}. Give it a time dimension instead, and pick the pairs "
            "of place and time from the result with .sel."
        )
    if takes_means:
        _check_bounds(target, name)
    times.dates_of(target[name], "onto")
    labels = coordinates_along(target, target[name].dims, {name: True})
    if not target[name].dims:
        labels = labels.reset_coords([other for other in labels.coords if other != name]).expand_dims(name)
        labels = labels.set_coords(list(labels.data_vars))
    if name != dim:
        labels = labels.rename({name: dim})
    return labels


def _varies_with_place(target: xr.Dataset, name: Hashable, observed: Observed) -> bool:
    if target[name].dims not in ((), (name,)):
        return True
    return not is_vector(target) and name in read_axes(target, None, observed.spatial_axes, "the target").dims


def _check_bounds(target: xr.Dataset, name: Hashable) -> None:
    bounds = rules.link(target[name], "bounds")
    if not bounds:
        return
    if bounds not in target.variables:
        warn(f"The bounds of {name!r} are missing from onto, so its times are instants. Pass the whole Dataset.")
    elif not is_time(target.variables[bounds]):
        raise GeostatError(f"{bounds!r} in onto holds no dates. Decode it with xr.decode_cf, or use period=.")
