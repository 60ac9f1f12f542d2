"""Settling a transform that is left to the data: `transform="auto"`, and the λ of Box-Cox."""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import dask
import numpy as np

from xgeostat.errors import GeostatError
from xgeostat.graph.tasks import serial_blas, thread_count
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Models
from xgeostat.methods.fitting.adaptive import scales
from xgeostat.methods.transforms import Transform
from xgeostat.models.base import Model
from xgeostat.status import is_present
from xgeostat.variography.fits.fit_sample import Bounds, load_sample

#: The sample on which scales are compared.
BOUNDS = Bounds(steps=40)


class Extremes(NamedTuple):
    lowest: float
    highest: float


def extremes(variables: Sequence[Observed]) -> Extremes:
    """The least and the greatest of all values, which are read for it."""
    found = []
    for observed in variables:
        values = observed.lazy_values
        present = is_present(values)
        found += [values.where(present, np.inf).min().data, values.where(present, -np.inf).max().data]
    numbers = np.array(dask.compute(*found), float)
    return Extremes(float(numbers[::2].min()), float(numbers[1::2].max()))


def settled(variables: Sequence[Observed], model: Models | None = None) -> list[Observed]:
    """The variables with nothing left open in their transform. Of several, the first one chooses it for all."""
    first = variables[0]
    if first.transform is None or first.transform.kind != "auto":
        return [first.with_settled_transform(model), *variables[1:]]
    transform = _of_model(model) if isinstance(model, Model) else _chosen(variables)
    return [dataclasses.replace(observed, transform=transform) for observed in variables]


def _of_model(model: Model) -> Transform | None:
    if model.report is None:
        raise GeostatError(
            'A given model describes the values on one scale, so transform="auto" has nothing to choose. Name the '
            'transform that the model is for, or use model="auto".'
        )
    return Transform.parse(model.report.transform)


def _chosen(variables: Sequence[Observed]) -> Transform | None:
    """The transform with the least CRPS in leaving out one observation at a time."""
    if any(observed.error_source is not None for observed in variables):
        raise GeostatError(
            'error_variance is on the scale of the transformed values, which transform="auto" leaves open. Name one.'
        )
    transforms = scales.possible_transforms(*extremes(variables))
    if len(transforms) == 1:
        return None
    with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
        untransformed = dataclasses.replace(variables[0], transform=None)
        raw = load_sample(untransformed, None, pool.map, bounded=True, standardized=False, bounds=BOUNDS)
        if not scales.can_be_judged(raw):
            return None
        best, _ = scales.best_scale(scales.screen(raw, transforms, np.empty((0, 3))), rescale=True)
    return best.scale.transform
