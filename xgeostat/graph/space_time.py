"""The graphs of space-time kriging: each chunk of time is prepared from its own window of the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat._types import Floats
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.windows import per_window
from xgeostat.methods.kriging.predictor import gaussian
from xgeostat.methods.kriging.space_time import SpaceTimeKriging
from xgeostat.methods.kriging.time_window import TimeWindow, steps_in_reach, window_of
from xgeostat.methods.solvers.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Schedule:
    times: Floats  # of the data
    moments: Sequence[Floats]  # the instants of each predicted step
    length: int  # of a chunk of those steps

    def per_chunk(
        self, label: str, function: Callable[..., Any], recipe: Recipe, data: LazyObservations, *more: Any
    ) -> Any:
        """`function((recipe, repeats, *more), window, moments)` for each chunk."""
        reach = len(self.times) if recipe.all_up_to else steps_in_reach(recipe.neighborhood)
        chunks = [self.moments[start : start + self.length] for start in range(0, len(self.moments), self.length)]
        pieces = [(window_of(self.times, np.concatenate(chunk), reach), chunk) for chunk in chunks]
        shared = recipe, data.sites.repeats, *more
        return per_window(label, function, shared, data, self.times, pieces, list(map(len, chunks)))


def prepare(recipe: Recipe, data: LazyObservations, schedule: Schedule) -> Any:
    return schedule.per_chunk("prepare-kriging", _prepare, recipe, data, data.step_axes)


def _prepare(shared: tuple[Any, ...], window: TimeWindow, moments: Sequence[Floats]) -> Any:
    recipe, repeats, step_axes = shared
    data, warp = gaussian(recipe, window.data, repeats)
    return SpaceTimeKriging(recipe, TimeWindow(data, window.times), warp, moments), (
        *[1] * (step_axes - 1),
        len(moments),
    )
