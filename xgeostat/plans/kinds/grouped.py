"""The plan for a `Grouped` model: each group of steps has a plan of its own, and their arrays are joined."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.errors import GeostatError, warn
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.places import Places
from xgeostat.inputs.times.groups import Groups, observed_at, onto_at, read_groups
from xgeostat.inputs.times.timeline import is_space_time
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.grouped import Grouped, Label, some_labels
from xgeostat.plans.base import Plan, Refusal
from xgeostat.plans.call import Call, Job, Kriged, Record, Validated


class GroupedPlan(Plan):
    """A group whose steps are independent sees only those. Otherwise it sees all, and gives only its own."""

    def __init__(self, call: Call, choose: Callable[[Call], Plan]) -> None:
        """`choose` gives the plan for a call with one model."""
        super().__init__(call)
        assert isinstance(call.options.model, Grouped)
        self.model = call.options.model
        self._choose = choose
        self._whole_plans: dict[Label, Plan] = {}
        #: The plan of any one group. It knows what all have in common, such as the steps and the labels of the result.
        self._typical = self._whole_plan(next(iter(self.model)))

    @classmethod
    def applies(cls, call: Call) -> bool:
        return isinstance(call.options.model, Grouped)

    def refuses(self) -> list[Refusal]:
        """Nothing: the plan of each group has its own refusals."""
        return []

    def fit(self, targets: Floats | None) -> Model:
        return self.model

    def read_onto(self, places: Places) -> Onto:
        return self._typical.read_onto(places)

    def result(self, onto: Onto, kriged: Kriged, **record: object) -> xr.Dataset:
        return self._typical.result(onto, kriged, **record)

    @property
    def averaged_dims(self) -> tuple[str, ...]:
        return self._typical.averaged_dims

    def krige(self, job: Job, onto: Onto, most_steps: float = math.inf) -> Kriged:
        return self._at_target(onto, lambda plan, own: plan.krige(job, own, most_steps), leading_axes=0)

    def krige_gaps(self, job: PointJob, onto: Onto) -> Kriged:
        return self._at_target(onto, lambda plan, own: plan.krige_gaps(job, own), leading_axes=0)

    def simulate(self, onto: Onto, realizations: int, seed: int) -> Kriged:
        return self._at_target(onto, lambda plan, own: plan.simulate(own, realizations, seed), leading_axes=1)

    def cross_validate(self, folds: Integers | None, buffer: float | None) -> Validated:
        groups = self._groups(None)
        axis = _axis(groups, self.observed.step_dims)
        parts: dict[Label, Validated] = {}
        for label, steps in groups.steps.items():
            plan = self._plan(label, groups)
            own_folds = folds
            # The folds of sensors that move differ from step to step.
            if plan.steps_are_independent and folds is not None and folds.ndim > 1 and folds.shape[axis] > 1:
                own_folds = folds if groups.dim is None else folds.take(steps, axis)
            parts[label] = plan.cross_validate(own_folds, buffer)
        length = self._requested_length(groups)
        by_variable = [
            _joined(arrays, groups, axis, length)
            for arrays in zip(*(part.by_variable for part in parts.values()), strict=True)
        ]
        return Validated(by_variable, self.model, _joined_records({label: parts[label].record for label in parts}))

    def variance_of_values(self, model: Model) -> xr.Variable:
        groups = self._groups(None)
        total = xr.Variable((), 0.0)
        for label in groups.steps:
            own = self._whole_plan(label).variance_of_values(self.model[label])
            total = total + own.where(_has_label(groups, label), 0.0)
        return total

    def _at_target(self, onto: Onto, run: Callable[[Plan, Onto], Kriged], leading_axes: int) -> Kriged:
        """Run every group's plan at the target, and join the arrays. So many of their axes come before the steps."""
        groups = self._groups(onto)
        parts: dict[Label, Kriged] = {}
        for label in groups.steps:
            plan = self._plan(label, groups)
            own = self._with_own_covariates(onto, label)
            if plan.steps_are_independent:
                own = onto_at(own, groups.chosen(label), plan.observed)
            else:
                own = dataclasses.replace(own, mask=own.mask.where(_has_label(groups, label), False))
            parts[label] = run(plan, own)

        axis = leading_axes + _axis(groups, tuple(onto.step_sizes))
        length = self._requested_length(groups)
        arrays = _joined([part.arrays for part in parts.values()], groups, axis, length)
        if self.call.coefficients:
            self._warn_of_mixed_scales(groups)
        of_trend = _joined([part.coefficients for part in parts.values()], groups, axis, length)
        largest = parts[max(parts, key=lambda label: len(groups.steps[label]))]
        chunks = largest.chunks
        if groups.dim is not None:
            chunks = chunks._replace(steps=chunks.steps | {groups.dim: arrays[0].chunksize[axis]})
        record = _joined_records({label: parts[label].record for label in parts})
        return Kriged(arrays, self.model, record, chunks, largest.quantiles, of_trend)

    def _warn_of_mixed_scales(self, groups: Groups) -> None:
        """Warn if the groups' coefficients cannot be compared, as when each has chosen its own transform."""
        all_observed = [self._whole_plan(label).observed for label in groups.steps]
        scales = {one.transform.spelled if one.transform and one.changes_scale else None for one in all_observed}
        if len(scales) > 1:
            warn(
                "The groups have different transforms, and the coefficients of each are on its own scale. "
                "To compare them, fit all groups with one transform."
            )

    def _groups(self, onto: Onto | None) -> Groups:
        """The groups among the steps of the result. Each must have a model."""
        by = self.model.by
        observed = self.observed
        if onto is None or not is_space_time(self.model):
            groups = read_groups(by, observed.dataset, observed.step_dims)
        else:  # the target may have times of its own
            groups = read_groups(by, onto.labels.coordinates, tuple(onto.step_sizes))
        unknown = [label for label in groups.steps if label not in self.model]
        if unknown:
            raise GeostatError(
                f"There is no model for {by} = {some_labels(unknown)}, but only for {some_labels(list(self.model))}. "
                "Fit the model to data that have those too, or leave those steps out."
            )
        return groups

    def _whole_plan(self, label: Label) -> Plan:
        """The plan for all steps with one group's model."""
        if label not in self._whole_plans:
            self._whole_plans[label] = self._choose(self._call_with(self.model[label]))
        return self._whole_plans[label]

    def _call_with(self, model: Model) -> Call:
        """The call with one group's model, and with just those variables that this model depends on."""
        read = dict(zip(internal.sources(self.model), self.observed.sources, strict=True))
        first = dataclasses.replace(self.observed, sources=[read[source] for source in internal.sources(model)])
        variables = [first, *self.call.variables[1:]]
        return dataclasses.replace(
            self.call, variables=variables, options=dataclasses.replace(self.options, model=model)
        )

    def _plan(self, label: Label, groups: Groups) -> Plan:
        """The plan for one group: for its steps alone, unless they depend on others."""
        whole = self._whole_plan(label)
        if not whole.steps_are_independent:
            return whole

        def part(observed: Observed) -> Observed:
            return observed_at(observed, groups.chosen(label))

        call = whole.call
        points = None if call.points is None else part(call.points)
        return type(whole)(dataclasses.replace(call, variables=list(map(part, call.variables)), points=points))

    def _with_own_covariates(self, onto: Onto, label: Label) -> Onto:
        """The target with the variables that one group's model depends on, where the groups differ in those."""
        if internal.sources(self.model[label]) == internal.sources(self._typical.options.model):
            return onto
        return dataclasses.replace(onto, covariates=self._whole_plan(label).read_onto(onto.places).covariates)

    def _requested_length(self, groups: Groups) -> int | None:
        """The length of a chunk along the groups' dimension, if the user gave one."""
        given = self.options.chunks
        length = given.get(groups.dim) if isinstance(given, dict) else None
        return None if isinstance(length, str) else length


def _axis(groups: Groups, step_dims: tuple[Hashable, ...]) -> int:
    return 0 if groups.dim is None else step_dims.index(groups.dim)


def _has_label(groups: Groups, label: Label) -> xr.Variable:
    """Which steps belong to a group."""
    if groups.dim is None:
        return xr.Variable((), True)
    count = sum(map(len, groups.steps.values()))
    return xr.Variable([groups.dim], np.isin(np.arange(count), groups.steps[label]))


def _joined(parts: Sequence[list[DaskArray]], groups: Groups, axis: int, length: int | None) -> list[DaskArray]:
    """The arrays of all groups as one list, with the steps in their own order and in even chunks."""
    if len(parts) == 1:
        return parts[0]
    steps = list(groups.steps.values())
    order = np.argsort(np.concatenate(steps))
    joined = []
    for arrays in zip(*parts, strict=True):
        pieces = [_own_steps(array, own, axis) for array, own in zip(arrays, steps, strict=True)]
        lengths = list(max(pieces, key=lambda piece: piece.shape[axis]).chunksize)
        others = {at: size for at, size in enumerate(lengths) if at != axis}
        whole = da.concatenate([piece.rechunk(others) for piece in pieces], axis)
        lengths[axis] = len(order) if length == -1 else length or lengths[axis]
        chunks = [order[start : start + lengths[axis]].tolist() for start in range(0, len(order), lengths[axis])]
        joined.append(whole.shuffle(chunks, axis).rechunk(tuple(lengths)))
    return joined


def _own_steps(array: DaskArray, steps: Integers, axis: int) -> DaskArray:
    """A group's own steps, from an array that has just those or all."""
    return array if array.shape[axis] == len(steps) else da.take(array, steps, axis)


def _joined_records(records: dict[Label, Record]) -> Record:
    """One record for all groups. An option in which they differ is given for each label."""
    joined: Record = {}
    for option in dict.fromkeys(option for record in records.values() for option in record):
        values = {str(label): record.get(option) for label, record in records.items()}
        first = next(iter(values.values()))
        joined[option] = first if all(value == first for value in values.values()) else values
    return joined
