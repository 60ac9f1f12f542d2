"""The fit of `model="adaptive"`: each choice in turn, by validation at the targets' distances."""

import dataclasses
import re
from concurrent.futures import ThreadPoolExecutor

from tqdm.auto import tqdm

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.graph.tasks import serial_blas, thread_count
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting import selection
from xgeostat.methods.fitting.adaptive import outliers, scales
from xgeostat.methods.fitting.adaptive.judge import Scale
from xgeostat.methods.fitting.adaptive.scales import Screened
from xgeostat.methods.fitting.adaptive.search import Search
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.transforms import Transform
from xgeostat.models import internal
from xgeostat.models.adaptive.adaptive import Adaptive, Learnt, fitted
from xgeostat.models.base import Model
from xgeostat.models.placement import Source
from xgeostat.models.report import Report
from xgeostat.variography.fits import fit_bins, gross_outliers
from xgeostat.variography.fits.fit_checks import checked_for_flatness
from xgeostat.variography.fits.fit_record import fit_record
from xgeostat.variography.fits.fit_sample import load_sample
from xgeostat.variography.fits.fit_transform import BOUNDS, extremes

# On these scales 0 is no limit, though a warm season never reaches it.
_ARBITRARY_ZERO = re.compile(r"(deg(ree)?s?[ _]?|°)?(c|f|celsius|fahrenheit)", re.IGNORECASE)
_SCALE_NAMES: dict[object, str] = {
    None: "values as they are",
    "sqrt": "square root of the values",
    "log": "logarithm of the values",
}
_STAGES = 7


def of_observed(
    observed: Observed,
    targets: Floats | None,
    *,
    mean: object = None,
    anisotropic: bool | None = None,
    rescale: bool | str | None = None,
) -> Adaptive:
    """Choose what the user has left open. `targets` are some of the places to be predicted, or None for the gaps."""
    _require_workable(observed, mean)
    bar = tqdm(total=_STAGES, desc="adaptive fit", unit="choice", leave=False, delay=1.0, disable=None)
    with bar, serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
        untransformed = dataclasses.replace(observed, transform=None)
        raw = load_sample(untransformed, None, pool.map, bounded=True, standardized=False, bounds=BOUNDS)
        transforms = _transforms(observed, raw)
        bar.update()
        if not scales.can_be_judged(raw):
            model, report = selection.select(Scale.of(raw, transforms[0]).sample, targets, {}, anisotropic)
            report = dataclasses.replace(report, notes=("The values are too few to choose anything by validation.",))
            return _finished(observed, model, transforms[0], rescale or False, observed.trend, 1.0, report, targets)

        screened = scales.screen(raw, transforms, targets)
        best, scores = scales.best_scale(screened, rescale)
        bar.update()
        # Outliers are kriged like any value, but are not to shape the model of all the others.
        gross = outliers.find(best.scale, best.maximum.model)
        warnings = gross_outliers.warnings(untransformed, best, gross)
        if gross:
            raw = dataclasses.replace(raw, data=outliers.without(raw.data, gross))
        if gross and scales.can_be_judged(raw):
            screened = scales.screen(raw, transforms, targets)
            again, scores = scales.best_scale(screened, rescale)
            # A scale that tames the outliers is kept, since they stay in the data.
            best = screened[max(transforms.index(one.scale.transform) for one in (best, again))]
        bar.update()

        search = Search(best.scale, targets, anisotropic, rescale)
        bar.update()
        if not observed.trend:
            search.try_trend()
        for _ in search.try_nonstationary(_usable_covariates(observed), best.maximum.model):
            bar.update()

    report = search.summary()
    report = dataclasses.replace(
        report,
        warnings=(*warnings, *report.warnings),
        candidates={f"transform={_spelled(one)!r}": score for one, score in zip(transforms, scores, strict=True)}
        | dict(report.candidates),
        notes=(_scale_note(best, screened, scores), *report.notes),
    )
    scale, model, chosen_rescale, verdict = search.best
    calibration = verdict.calibration
    return _finished(observed, model, scale.transform, chosen_rescale, scale.sample.trend, calibration, report, targets)


def _require_workable(observed: Observed, mean: object) -> None:
    if observed.places.shapes is not None:
        raise GeostatError('model="adaptive" chooses by leaving out points, and these are areas. Use model="auto".')
    if mean is not None:
        raise GeostatError('model="adaptive" chooses the scale and the trend, so the mean is not known. Leave it out.')
    if observed.transform is not None and observed.transform.kind == "normal_score":
        raise GeostatError('model="adaptive" does not take normal scores. Leave transform out, or use model="auto".')


def _transforms(observed: Observed, raw: Sample) -> list[Transform | None]:
    """The transforms to try, from the simplest. All keep data that are never negative so."""
    given = observed.with_settled_transform().transform
    if given is not None and given.kind != "auto":
        return [scales.floored(given, raw.data.values)]
    unit = str(observed.values.attrs.get("units", "")).strip()
    if observed.circle is not None or _ARBITRARY_ZERO.fullmatch(unit):
        return [None]
    lowest, highest = extremes([observed])
    possible = scales.possible_transforms(lowest, highest)
    if len(possible) == 1 or not highest > 0:
        return [None]
    if observed.error_source is not None:  # it is on the scale of the values as they are
        possible = [None]
    return [scales.floored(transform, raw.data.values) for transform in possible]


def _usable_covariates(observed: Observed) -> dict[Source, int]:
    """The covariates that are one steady number at each place, each with its index among all their columns."""
    usable = {}
    index = 0
    for covariate in observed.covariates:
        is_steady = not any(set(observed.step_dims) & set(column.dims) for column in covariate.columns)
        if is_steady and covariate.classes is None and covariate.circle is None and not observed.moves:
            usable[Source(covariate.name, units=covariate.units and str(covariate.units))] = index
        index += len(covariate.columns)
    return usable


def _spelled(transform: Transform | None) -> str | tuple[str, float] | None:
    return None if transform is None else transform.spelled


def _scale_note(best: Screened, screened: list[Screened], scores: list[float]) -> str:
    transform = best.scale.transform
    spelled = _spelled(transform)
    note = f"It kriges the {_SCALE_NAMES.get(spelled, 'Box-Cox transform of the values')}"
    if len(screened) > 1 and spelled is None:
        note += ": no transform gains anything"
    elif len(screened) > 1:
        note += (
            f", which gains {1 - scores[[one.scale.transform for one in screened].index(transform)] / scores[0]:.1%}"
        )
    if transform is not None:
        note += ". No estimate or quantile is negative"
    return note + "."


def _finished(
    observed: Observed,
    model: Model,
    transform: Transform | None,
    rescale: bool | str,
    trend: int,
    calibration: float,
    report: Report,
    targets: Floats | None,
) -> Adaptive:
    """Put the choices together, and learn from each place's record.

    Without rescaling, the calibration goes into the model itself.
    """
    if not rescale:
        model = model * calibration
    options = dataclasses.replace(observed, transform=transform, trend=trend).options()
    report = dataclasses.replace(report, **options)
    model = internal.as_fitted(model, observed.space.reference.length_unit, report)
    if internal.is_stationary(model):
        model = checked_for_flatness(model, observed, targets)
    learnt = Learnt(transform is not None, transform.dry if transform else 0.0, calibration if rescale else 1.0)
    chosen = dataclasses.replace(observed, transform=transform, trend=trend)
    record, notes = fit_record(chosen, model, rescale=rescale, inflation=learnt.inflation)
    assert model.report is not None
    report = dataclasses.replace(model.report, notes=(*model.report.notes, *notes))
    adaptive = fitted(Adaptive(model, rescale=rescale, **options), learnt, report, record)
    fit_bins.announced(adaptive)
    return adaptive
