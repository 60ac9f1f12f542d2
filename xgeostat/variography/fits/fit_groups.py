"""Fitting one model for each group of steps."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr

from xgeostat.errors import GeostatError, collected_warnings, warn
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.times.groups import Groups, observed_at, read_groups
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.grouped import Grouped, Label, some_labels
from xgeostat.status import is_present

#: A group with fewer values than this, beyond the first of each step, gets the model of all steps.
FEWEST_VALUES = 30
_TOO_FEW = f"There are too few values that vary for a model of their own (it takes {FEWEST_VALUES})."
_BORROWED = "The model of all steps together is used instead."


def of_groups(variables: Sequence[Observed], by: object, fit: Callable[[Sequence[Observed]], Model]) -> Grouped:
    """Fit each group by itself. One that cannot have a model of its own gets that of all steps, with a warning."""
    first = variables[0]
    groups = read_groups(by, first.dataset, first.step_dims)
    counts = [_informative_values(observed, groups) for observed in variables]
    models: dict[Hashable, Model] = {}
    obstacles: dict[Label, str] = {}
    remarks: dict[Label, list[str]] = {}
    for label in groups.steps:
        if min(count[label] for count in counts) < FEWEST_VALUES:
            obstacles[label] = _TOO_FEW
            continue
        try:
            with collected_warnings() as remarks[label]:
                models[label] = fit([observed_at(observed, groups.chosen(label)) for observed in variables])
        except GeostatError as error:
            obstacles[label] = f"The fit failed: {error}"

    if obstacles:
        # A mistake in the options stops this fit too, and so reaches the user.
        with collected_warnings() as of_all:
            pooled = fit(variables)
        for label, obstacle in obstacles.items():
            note = f"{obstacle} {_BORROWED}"
            models[label] = _with_warning(pooled, note)
            remarks[label] = [note, *of_all]
    _announce(str(by), {label: remarks[label] for label in groups.steps})
    return Grouped(str(by), {label: models[label] for label in groups.steps})


def _informative_values(observed: Observed, groups: Groups) -> dict[Label, int]:
    """For each group, the values of the steps that vary, less one for each step's mean."""
    values = observed.lazy_values
    present = is_present(values)
    dims = observed.spatial_axes.dims
    varies = values.where(present, -np.inf).max(dims) > values.where(present, np.inf).min(dims)
    by_step = xr.Variable.compute((present.sum(dims) - 1) * varies)
    return {label: int(by_step.isel(groups.chosen(label)).sum()) for label in groups.steps}


def _with_warning(model: Model, warning: str) -> Model:
    if model.report is None:
        return model
    return internal.with_report(model, dataclasses.replace(model.report, warnings=(warning, *model.report.warnings)))


def _announce(by: str, remarks: dict[Label, list[str]]) -> None:
    """Give each warning once, with the groups that it is about."""
    for message in dict.fromkeys(message for messages in remarks.values() for message in messages):
        labels = [label for label in remarks if message in remarks[label]]
        warn(f"For {by} = {some_labels(labels)}: {message}")
