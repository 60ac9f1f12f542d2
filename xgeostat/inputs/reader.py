"""Reading the observations of one variable, with the options that describe them."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import xarray as xr

from xgeostat.cf.description import read_axes, read_variable
from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.values import directions
from xgeostat.cf.variables import conform, read_numbers, split_dims
from xgeostat.errors import GeostatError, listing, require_count, require_positive
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space
from xgeostat.inputs.areas.weights import with_weighted_supports, with_weights
from xgeostat.inputs.arrays import coordinate_arrays, unread
from xgeostat.inputs.covariates import Covariate, read_covariate, requested
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions, FitOptions, KrigingOptions, Transformation
from xgeostat.inputs.places import Places, supported
from xgeostat.inputs.sites import Placed, is_large_grid, read_sites, sensor_times
from xgeostat.inputs.sources import read_source, require_one_unit, without_differing_repeats
from xgeostat.inputs.times.moving import read_tracks
from xgeostat.inputs.times.scattered import ReportTimes, read_report_times, read_timed_sites
from xgeostat.inputs.times.timeline import is_space_time
from xgeostat.methods.transforms import Transform
from xgeostat.models import internal
from xgeostat.models.adaptive.adaptive import Adaptive
from xgeostat.models.grouped import members
from xgeostat.models.placement import Source

_HIGHEST_TREND = 5


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What observations are read for, as far as that changes how they are read."""

    in_time: bool = False  # scattered points are wanted at their own times, not as one map
    allows_classes: bool = False  # the values will not be averaged
    linear_use: str | None = None  # names a use that takes directions for plain numbers, for the warning
    sources: tuple[Source, ...] = ()  # the variables that the model depends on
    covariates: tuple[str, ...] = ()  # those that an adaptive model carries, for a call that names none

    @classmethod
    def of(cls, options: KrigingOptions | FitOptions) -> "Purpose":
        """The purpose that follows from the model and the known mean."""
        linear_use = None if options.mean is None else "a known mean"
        carried = [model.covariates for model in members(options.model) if isinstance(model, Adaptive)]
        return cls(
            in_time=is_space_time(options.model),
            linear_use=linear_use,
            sources=internal.sources(options.model),
            covariates=next(iter(carried), ()),
        )


def read_observed(
    data: Data,
    var: Hashable | None,
    options: DataOptions,
    purpose: Purpose,
    *,
    onto: GivenOnto | None = None,
    beside: Observed | None = None,
) -> Observed:
    """Read the variable `var` of the data.

    `onto` may supply covariates that the data lack. `beside` are other observations, whose space these must share.
    """
    given_covariates = dict.fromkeys(purpose.covariates) | requested(options.covariates)
    with_other_roles = [*given_covariates, *(source.name for source in purpose.sources)]
    if isinstance(options.error_variance, str):
        with_other_roles.append(options.error_variance)
    dataset, name = read_variable(data, var, with_other_roles, in_time=purpose.in_time, classes=purpose.allows_classes)
    is_lazy = dataset[name].chunks is not None
    linear_use = purpose.linear_use if options.transform in (None, "auto") else "a transform"
    dataset, circle = as_components(dataset, name, linear_use)

    target = None if onto is None else onto.contents
    if options.support is not None:
        places = supported(dataset, name, options.support, target)
        places = with_weights(places, options.weights, places.spatial_axes, target, dataset)
        places = with_weighted_supports(places, name)
    elif beside is not None:
        places = Places(dataset, read_axes(dataset, name, beside.spatial_axes, "points"))
    else:
        places = Places(dataset, read_axes(dataset, name, None, "the data"))
    places, report_times = _with_times(places, name, purpose)
    values = places.dataset[name]
    step_dims = split_dims(values, places.spatial_axes)
    trend = _read_trend(options.trend)
    space, sites, reports = _read_space(places, values, report_times, beside)
    transform = _read_transform(options.transform, places, values, step_dims)
    covariates = [read_covariate(key, grid, places, values, target) for key, grid in given_covariates.items()]
    sources = [read_source(one, given_covariates.get(one.name), places, values, target) for one in purpose.sources]
    require_one_unit(purpose.sources, sources)
    if sources and not places.moving_dims:
        sites = functools.cache(functools.partial(_sites_apart, sites, sources, places))
    passing_repeats = 0
    if reports is not None:
        passing_repeats = len(without_differing_repeats(reports, sources, places.unrolled().sizes).repeats)
    errors = _read_errors(places.dataset, options.error_variance, values)
    return Observed(
        places=places,
        values=values,
        step_dims=step_dims,
        space=space,
        read_sites=sites,
        trend=trend,
        covariates=covariates,
        errors=errors,
        error_source=_error_source(options.error_variance, errors),
        transform=transform,
        is_lazy=is_lazy,
        circle=circle,
        passing_repeats=passing_repeats,
        sources=sources,
        report_times=report_times,
    )


def as_components(
    dataset: xr.Dataset, name: Hashable, linear_use: str | None = None
) -> tuple[xr.Dataset, directions.Circle | None]:
    """If the variable is a direction, the dataset with its sine and cosine in its place, and its unit.

    `linear_use` names what cannot take a direction as such. The variable then stays as it is, with a warning.
    """
    circle = directions.find_circle(dataset[name], repr(name))
    if circle is None:
        return dataset, None
    if linear_use is not None:
        directions.warn_of_plain_use(name, linear_use)
        return dataset, None
    angles = directions.watched(dataset.variables[name], repr(name))
    return dataset.assign({name: circle.components(unread(angles))}), circle


def _read_trend(trend: int) -> int:
    degree = require_count("trend", trend, 0)
    if degree > _HIGHEST_TREND:
        raise GeostatError(
            f"trend={trend} is the degree of a polynomial, which swings wildly above {_HIGHEST_TREND}. Use 1 or 2."
        )
    return degree


def _with_times(places: Places, name: Hashable, purpose: Purpose) -> tuple[Places, ReportTimes | None]:
    """Settle what positions that vary in time stand for: reports with times of their own, or steps with own places."""
    if places.shapes is not None:
        return places, None
    report_times = read_report_times(places, places.dataset[name]) if purpose.in_time else None
    if report_times is None:
        return places.moving_along(sensor_times(places)), None
    return dataclasses.replace(places, dataset=places.dataset.set_coords([report_times.name])), report_times


class _Layout(NamedTuple):
    """Where the places of the observations lie."""

    space: Space
    read_sites: Callable[[], Sites]
    reports: Sites | None = None  # of sensors that move, at all steps


def _read_space(
    places: Places, values: xr.DataArray, report_times: ReportTimes | None, beside: Observed | None
) -> _Layout:
    """The space around the places, and a function that gives their sites. Only a large grid's are not read now."""
    spatial_axes = places.spatial_axes
    reference = spatial_axes.reference.working() if beside is None else beside.space.reference
    if report_times is not None:
        timed = read_timed_sites(places, values, reference, report_times)
        return _Layout(Space.around(timed.points, reference), lambda: timed)
    if places.moving_dims:
        tracks = read_tracks(places, values, reference)
        return _Layout(tracks.space if beside is None else beside.space, lambda: tracks.sites, tracks.reports)
    sites = functools.cache(functools.partial(_read_sites_beside, places, reference, beside))
    if is_large_grid(places):
        outline = sample_points(coordinate_arrays(places.dataset, spatial_axes), spatial_axes.reference, reference)
    else:
        outline = sites().points
    if beside is not None:
        return _Layout(beside.space, sites)
    if not len(outline):
        outline = sites().points
    return _Layout(Space.around(outline, reference, math.prod(places.sizes.values())), sites)


def _read_sites_beside(places: Places, reference: Reference, beside: Observed | None) -> Sites:
    if beside is None:
        return read_sites(places, reference)
    return read_sites(places, reference, Placed(beside.sites, beside.space))


def with_covariates_as_sources(observed: Observed, sources: Sequence[Source]) -> Observed:
    """The observations as they are read for a model that depends on some of their covariates."""
    if not sources:
        return observed
    by_name = {covariate.name: covariate for covariate in observed.covariates}
    own = [by_name[source.name] for source in sources]
    sites = functools.cache(functools.partial(_sites_apart, observed.read_sites, own, observed.places))
    return replace(observed, sources=own, read_sites=sites)


def _sites_apart(sites: Callable[[], Sites], sources: list[Covariate], places: Places) -> Sites:
    return without_differing_repeats(sites(), sources, places.sizes)


def _read_transform(
    given: Transformation, places: Places, values: xr.DataArray, step_dims: tuple[Hashable, ...]
) -> Transform | None:
    transform = Transform.parse(given)
    if transform is None or (transform.kind == "auto" and places.shapes is not None):
        return None
    if places.shapes is not None:
        raise GeostatError("The mean over an area does not pass through a transform. Leave transform out.")
    if in_memory(values.variable):
        by_step = values.transpose(*step_dims, ...).values.reshape(-1, math.prod(places.sizes.values()))
        transform.require_possible(by_step.astype(float))
    return transform


def _read_errors(dataset: xr.Dataset, given: object, values: xr.DataArray) -> xr.Variable:
    """The variances of the measurement errors, along some of the dimensions of the values."""
    if given is None or isinstance(given, numbers.Real):
        return xr.Variable((), require_positive("error_variance", given or 0, zero=True))
    if isinstance(given, str) and given in dataset.variables:
        given = dataset[given]
    if not isinstance(given, xr.DataArray):
        found = given if isinstance(given, str) else type(given).__name__
        raise GeostatError(
            f"error_variance must be a number, a DataArray or one of the variables {listing(dataset.data_vars)}, "
            f"but is {found!r}."
        )
    errors = conform(read_numbers(given, "error_variance"), dataset, values.dims, "error_variance")
    if in_memory(errors) and (errors.values < 0).any():
        raise GeostatError(
            f"error_variance is negative in places (down to {float(errors.min()):g}). "
            "Give variances, with NaN for missing ones."
        )
    return errors


def _error_source(given: object, errors: xr.Variable) -> str | float | None:
    """What a result records of the errors: the name of their variable, their one value, or None without any."""
    if errors.ndim:
        return str(getattr(given, "name", given))
    return float(errors.values) or None
