"""Fitting a model that changes from place to place to the observations of one variable."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

from xgeostat.errors import GeostatError, warn
from xgeostat.graph.tasks import serial_blas, thread_count
from xgeostat.inputs.nonstationary import sources_of
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import FitOptions
from xgeostat.methods.fitting.nonstationary.bases import SPACE
from xgeostat.methods.fitting.nonstationary.design import Wanted
from xgeostat.methods.fitting.nonstationary.fit import Family, fit
from xgeostat.methods.fitting.parameters import Candidate, as_pins, candidates, named_candidate, pinned
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.markov import Markov
from xgeostat.models.nonstationary import parts
from xgeostat.models.nonstationary.wrapper import require_same_space
from xgeostat.models.table import require_valid
from xgeostat.variography.fits import fit_bins
from xgeostat.variography.fits.fit_heights import settled_anisotropy
from xgeostat.variography.fits.fit_sample import Bounds, load_sample

#: The smoothness of each Matérn that model="auto" tries beside the exponential. All are valid in every dimension.
_SMOOTHNESS = (1.5, 2.5)
_BOUNDS = Bounds(sites=12_000, values=20_000)
_FEWEST_REPLICATES = 5


def of_observed(
    observed: Observed, options: FitOptions, wanted: Wanted, anisotropic: bool | None, mean: float | None
) -> Model:
    """Fit by likelihood, and warn if the result is no better than a stationary model."""
    _require_workable(observed, options, wanted)
    unit = observed.space.reference.length_unit
    pins = as_pins(options.fixed)
    if wanted.given is None:
        choices = candidates(options.model, ["exponential"])
    else:
        given = internal.in_unit(wanted.given, unit)
        require_valid(given, observed.space.dimensions)
        require_same_space(given, observed.space.reference)
        holds_axes = bool(parts.axes(given)) and "axes" in pins
        if holds_axes:
            del pins["axes"]
        wanted = wanted._replace(given=given, holds_axes=holds_axes)
        choices = candidates(parts.inner(given), [])
    choices = fit_bins.in_unit(choices, unit)
    for choice in choices:
        if any(isinstance(factor, Markov) for factor in internal.factors(choice.model)):
            raise GeostatError("A Markov model has the same parameters everywhere. Leave out varying and deformation.")
    if not all(internal.is_bounded(choice.model) and choice.model.structures for choice in choices):
        raise GeostatError(
            "What changes from place to place is fitted by likelihood, which needs a family with a sill."
        )
    anisotropic = settled_anisotropy(anisotropic, options.method, choices)
    families = _families(
        options, choices, pinned(pins, choices, observed.space.reference.axes * (anisotropic is not False))
    )

    sources = sources_of(wanted)
    found = zip(sources, observed.sources, strict=True)
    with_units = tuple(one._replace(units=one.units or (read.units and str(read.units))) for one, read in found)
    if wanted.given is None:  # the model is to remember the units
        sources = with_units
    with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
        sample = load_sample(observed, mean, pool.map, bounded=True, standardized=False, bounds=_BOUNDS)
        if SPACE in wanted.deformation and len(sample.data.values) < _FEWEST_REPLICATES:
            warn(
                f"A deformation is known only roughly from {len(sample.data.values)} steps, and stays close to none. "
                "Give more steps, such as days."
            )
        model, report = fit(sample, families, wanted, sources, options.method != "ml", anisotropic)
    if wanted.given is not None:
        model = parts.with_units(model, {source.name: source.units for source in with_units})
    require_valid(model, observed.space.dimensions)
    return fit_bins.announced(internal.as_fitted(model, unit, dataclasses.replace(report, **observed.options())))


def _families(options: FitOptions, choices: list[Candidate], pins: dict[str, float | None]) -> list[Family]:
    families = [Family(choice, pins) for choice in choices]
    if isinstance(options.model, str) and options.model == "auto":
        for smoothness in _SMOOTHNESS:
            candidate = dataclasses.replace(named_candidate("matern"), label=f"matern {smoothness}")
            families.append(Family(candidate, {**pins, "smoothness": smoothness}))
    return families


def _require_workable(observed: Observed, options: FitOptions, wanted: Wanted) -> None:
    if options.method == "wls" or observed.areas is not None:
        raise GeostatError(
            "What changes from place to place is fitted by the likelihood of points. Leave out support, and use "
            'method="auto", "ml" or "reml".'
        )
    axes = observed.space.reference.axes
    if SPACE in wanted.deformation and axes == 3:
        raise GeostatError(f'deformation="{SPACE}" is for data without heights. Use varying={{"scale": "{SPACE}"}}.')
    if "anisotropy" in wanted.varying and axes == 1:
        raise GeostatError("Data along a line have no anisotropy. Leave it out of varying.")
    for source in observed.sources:
        changing = [dim for dim in observed.step_dims if any(dim in column.dims for column in source.columns)]
        if changing and not observed.moves:
            raise GeostatError(
                f"{source.name!r} changes along {changing[0]!r}, and a fit needs one value of it at each place. "
                f"Give its mean, as in ds[{source.name!r}].mean({changing[0]!r})."
            )
