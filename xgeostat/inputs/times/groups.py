"""Reading `by`: which steps belong together."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat._types import Integers
from xgeostat.errors import GeostatError, listing
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.models.grouped import Label, read_label

#: The entries to take along some of the step dimensions.
Chosen = Mapping[Hashable, Integers]


class Groups(NamedTuple):
    """The steps of each label, along one dimension. With `dim` None, all steps have the one label."""

    dim: Hashable | None
    steps: dict[Label, Integers]

    def chosen(self, label: Label) -> Chosen:
        return {} if self.dim is None else {self.dim: self.steps[label]}


def read_groups(by: object, dataset: xr.Dataset, step_dims: tuple[Hashable, ...]) -> Groups:
    """The groups that a coordinate such as "time.month" makes, in the order of their labels. No values are read."""
    coordinate = _coordinate(by, dataset, step_dims)
    if coordinate.ndim > 1 or not set(coordinate.dims) <= set(step_dims):
        raise GeostatError(
            f"by={by!r} lies along {listing(coordinate.dims)}, but must lie along one of the steps' dimensions: "
            f"{listing(step_dims)}. For a model that changes from place to place, use varying=."
        )
    steps: dict[Label, list[int]] = {}
    for step, value in enumerate(np.ravel(coordinate.values)):
        label = read_label(value)
        if label is None:
            raise GeostatError(f"{by} is {value} at step {step}, which names no group. Label that step, or drop it.")
        steps.setdefault(label, []).append(step)
    order = sorted(steps, key=lambda label: (isinstance(label, str), label))
    return Groups(next(iter(coordinate.dims), None), {label: np.array(steps[label]) for label in order})


def _coordinate(by: object, dataset: xr.Dataset, step_dims: tuple[Hashable, ...]) -> xr.DataArray:
    if isinstance(by, str):
        try:
            found = dataset[by]
        except (KeyError, AttributeError, TypeError):
            found = None
        # Without labels, xarray would number the steps of whichever data it is given.
        if found is not None and (by in dataset.variables or by not in dataset.dims):
            return found
    along = [name for name, entry in dataset.coords.items() if entry.ndim == 1 and entry.dims[0] in step_dims]
    raise GeostatError(
        f"by={by!r} is no coordinate of the data, which have along their steps: {listing(along)}. "
        'Give one of those, or a part of a date such as "time.month" or "time.season".'
    )


def observed_at(observed: Observed, chosen: Chosen) -> Observed:
    """The observations at only some of their steps, which remember where they stood among all."""
    if not chosen:
        return observed
    part = observed.with_steps(observed.step_dims, chosen)
    numbers = xr.Variable(observed.step_dims, observed.step_numbers).isel(chosen)
    return dataclasses.replace(part, places=observed.places.at_steps(chosen), given_step_numbers=numbers.values)


def onto_at(onto: Onto, chosen: Chosen, observed: Observed) -> Onto:
    """The target at only some of its steps. `observed` has just those steps."""
    places = onto.places
    if onto.is_own:
        places = observed.places
    elif places.moving_dims:
        places = places.at_steps(chosen)
    coordinates = onto.labels.coordinates.isel(chosen, missing_dims="ignore")
    return dataclasses.replace(
        onto,
        places=places,
        labels=dataclasses.replace(onto.labels, coordinates=coordinates),
        mask=onto.mask.isel(chosen, missing_dims="ignore"),
        covariates=[column.isel(chosen, missing_dims="ignore") for column in onto.covariates],
        step_sizes=onto.step_sizes | {dim: len(steps) for dim, steps in chosen.items()},
    )
