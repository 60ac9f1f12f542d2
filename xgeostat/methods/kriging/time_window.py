"""Observations over a stretch of time, and the search for a target's neighbours among them."""

import dataclasses

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.kernels.correlated import Candidates, most_correlated
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import Exclusion
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.solvers.neighbors import Neighbors
from xgeostat.models.covariance import Covariance


def steps_in_reach(neighborhood: Neighborhood) -> int:
    """How many of the data's steps before a target, and after it, can give neighbours."""
    return max(16, (neighborhood.max_points or 0) // 2)


def window_of(times: Floats, instants: Floats, reach: int) -> slice:
    first = np.searchsorted(times, instants.min(), "left")
    last = np.searchsorted(times, instants.max(), "right")
    return slice(max(0, int(first) - reach), min(len(times), int(last) + reach))


@dataclasses.dataclass(frozen=True, eq=False)
class TimeWindow:
    """The observations of some steps, and their times.

    An observation is known by its step times the number of sites, plus its site.
    """

    data: Observations
    times: Floats  # of the steps, in seconds, rising

    def gathered(self, indices: Integers) -> Observations:
        """These observations as the sites of one step, tagged with their times."""
        steps, sites = np.divmod(indices, self.data.values.shape[1])
        values, errors, drift = (
            array[steps % len(array), sites][None] for array in (self.data.values, self.data.errors, self.data.drift)
        )
        points = supports.take(self.data.supports, sites)
        return Observations(points._replace(tags=self.times[steps, None]), np.nan_to_num(values), errors, drift)

    def indices(self, metric: Metric) -> dict[int, tuple[Integers, Index]]:
        """The sites that report at each step, and their index."""
        found: dict[int, tuple[Integers, Index]] = {}
        for steps, sites in alike_steps(self.data.valid):
            if len(sites):
                found |= dict.fromkeys(steps.tolist(), (sites, Index(self.data.supports.nodes[sites], metric)))
        return found


class TimeSearch:
    """Neighbours for some places as time moves on. A step's nearest sites are kept while it is in reach."""

    def __init__(
        self,
        window: TimeWindow,
        indices: dict[int, tuple[Integers, Index]],
        covariance: Covariance,
        neighborhood: Neighborhood,
        places: Supports,
        buffer: float | None = None,
    ) -> None:
        self.window = window
        self.covariance = covariance
        self.neighborhood = neighborhood
        self.reach = steps_in_reach(neighborhood)
        self.indices = indices
        slots = 2 * self.reach + 1
        self.wanted = neighborhood.max_points or 0
        # One more, to stand in for an observation that is left out.
        sites = np.zeros((slots, len(places.nodes), self.wanted + 1), np.int32)
        counts = np.zeros((slots, len(places.nodes)), np.int32)
        self.candidates = Candidates(window.data.supports, places, sites, counts, np.full(len(places.nodes), -1))
        self.held = np.full(slots, -1)
        self.exclusion = None if buffer is None else Exclusion.within(np.array([buffer]))
        self._latest: tuple[Index | None, int] = None, 0

    def __call__(self, instant: float, chosen: Integers, own: Integers | int = -1) -> Neighbors:
        """The neighbours of the chosen places at an instant. `own` is, for each, an observation to leave out."""
        times = self.window.times
        steps = np.arange(len(times))[window_of(times, np.array([instant]), self.reach)]
        for step in steps[self.held[steps % len(self.held)] != steps]:
            self._look_at(int(step))
        self.candidates.skipped[chosen] = own
        sites, counts = most_correlated(
            self.covariance.table, self.candidates, chosen, steps, times[steps] - instant, self.wanted
        )
        return Neighbors(sites, counts * (counts >= self.neighborhood.min_points))

    def _look_at(self, step: int) -> None:
        slot = step % len(self.held)
        _, places, sites, counts, _ = self.candidates
        self.held[slot] = step
        if step not in self.indices:
            counts[slot] = 0
            return
        present, index = self.indices[step]
        last_index, last_step = self._latest
        if index is last_index and self.held[twin := last_step % len(self.held)] == last_step:
            sites[slot] = sites[twin]
            counts[slot] = counts[twin]
        else:
            radius = self.neighborhood.radius or np.inf
            found, counts[slot] = index.nearest(places.nodes, self.wanted + 1, radius, exclusion=self.exclusion)
            sites[slot] = present[found]
        self._latest = index, step
