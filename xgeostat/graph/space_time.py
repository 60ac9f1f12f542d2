"""The graphs of space-time kriging: each chunk of time is prepared from its own window of the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.graph.kriging import Prepared
from xgeostat.graph.observations import LazyObservations, StepShape
from xgeostat.graph.windows import per_window
from xgeostat.methods.kriging.predictor import gaussian
from xgeostat.methods.kriging.space_time import SpaceTimeKriging
from xgeostat.methods.kriging.time_window import TimeWindow, steps_in_reach, window_of
from xgeostat.methods.solvers.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Schedule:
    """When there are data, and when values are wanted."""

    times: Floats  # of the data
    moments: Sequence[Floats]  # the instants of each predicted step
    length: int  # of a chunk of those steps

    def per_chunk(
        self, label: str, function: Callable[..., object], shared: object, recipe: Recipe, data: LazyObservations
    ) -> DaskArray:
        """An array of objects: `function(shared, window, moments)` for each chunk of the predicted steps."""
        reach = len(self.times) if recipe.all_up_to else steps_in_reach(recipe.neighborhood)
        chunks = [self.moments[start : start + self.length] for start in range(0, len(self.moments), self.length)]
        pieces = [(window_of(self.times, np.concatenate(chunk), reach), chunk) for chunk in chunks]
        return per_window(label, function, shared, data, self.times, pieces, list(map(len, chunks)))


def window_shape(step_axes: int, moments: Sequence[Floats]) -> StepShape:
    """Time is the last step axis, and the others have chunks of 1."""
    return (1,) * (step_axes - 1) + (len(moments),)


class _Preparation(NamedTuple):
    recipe: Recipe
    repeats: Integers
    step_axes: int


def prepare(recipe: Recipe, data: LazyObservations, schedule: Schedule) -> DaskArray:
    """A `Prepared` for each chunk of the predicted steps."""
    shared = _Preparation(recipe, data.sites.repeats, data.step_axes)
    return schedule.per_chunk("prepare-kriging", _prepare, shared, recipe, data)


def _prepare(shared: _Preparation, window: TimeWindow, moments: Sequence[Floats]) -> Prepared:
    data, warp = gaussian(shared.recipe, window.data, shared.repeats)
    kriging = SpaceTimeKriging(shared.recipe, TimeWindow(data, window.times), warp, moments)
    return Prepared(kriging, window_shape(shared.step_axes, moments))
