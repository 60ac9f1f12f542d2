"""Kriging in space and time: an observation is a site tagged with its time."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.moving.apart import apply_weights
from xgeostat.methods.kriging.periods import error_beyond_own
from xgeostat.methods.kriging.predictor import DirectPredictor
from xgeostat.methods.kriging.time_window import TimeSearch, TimeWindow
from xgeostat.methods.observations import of_steps
from xgeostat.methods.solvers.base import Prediction, Targets, honor_data, site_targets
from xgeostat.methods.solvers.dense import DeferredSystem
from xgeostat.methods.solvers.local import local_weights
from xgeostat.methods.solvers.neighbors import Neighbors
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import Warp
from xgeostat.status import Status

_NEIGHBORS_PER_TILE = 2**16
# A wide block is solved again at every instant, so it gets fewer than in space alone.
_MOST_FOR_A_WIDE_BLOCK = 400
#: Gives the neighbours at an instant, for some of the targets of a group.
Finder = Callable[[float, Integers], Neighbors]


class SpaceTimeKriging(DirectPredictor):
    """Kriges from the observations of a window of time.

    `moments` holds the instants of each predicted step: one, or several whose mean is wanted.
    """

    def __init__(self, recipe: Recipe, window: TimeWindow, warp: Warp, moments: Sequence[Floats]) -> None:
        super().__init__(recipe, warp)
        self.window = window
        self.moments = moments
        self.steps = len(moments)
        self.searches = not recipe.all_up_to
        self.dense = None
        self.sites = window.data.supports.nodes
        if not self.searches and window.data.valid.sum() >= recipe.neighborhood.min_points:
            data = window.gathered(np.flatnonzero(window.data.valid))
            self.dense = DeferredSystem(data, recipe.mean, self.covariance).built()

    def _rows(self) -> dict[int, int]:
        """The data's step for each predicted one that falls on it."""
        known = {time: row for row, time in enumerate(self.window.times.tolist())}
        return {step: known[at[0]] for step, at in enumerate(self.moments) if len(at) == 1 and at[0] in known}

    def _predict(self, targets: Targets, usable: Booleans) -> Prediction:
        out = Prediction.failed((self.steps, len(targets)), Status.TOO_FEW_NEIGHBORS)
        for members, find in self._groups(targets, np.flatnonzero(usable.any(axis=0))):
            group = targets.take(members)
            for step in np.argsort([instants[0] for instants in self.moments]):
                one = slice(step, step + 1)
                if (chosen := np.flatnonzero(of_steps(usable, one)[0, members])).size:
                    found = self._over(group.at(one).take(chosen), self.moments[step], find, chosen)
                    out.put((one, members[chosen]), found)
        np.maximum(out.variance, 0.0, out=out.variance)
        for step, row in self._rows().items():
            one = slice(step, step + 1)
            honor_data(self.window.data.of_steps(np.array([row])), targets.at(one), out.pick(one))
        return out

    @functools.cached_property
    def _indices(self) -> dict[int, tuple[Integers, Index]]:
        return self.window.indices(self.recipe.metric)

    def _search(self, places: Supports, buffer: float | None = None) -> TimeSearch:
        return TimeSearch(self.window, self._indices, self.covariance, self.recipe.neighborhood, places, buffer)

    def _tiles(self, members: Integers) -> list[Integers]:
        size = max(8, _NEIGHBORS_PER_TILE // (self.recipe.neighborhood.max_points or 32))
        return [members[start : start + size] for start in range(0, len(members), size)]

    def _groups(self, targets: Targets, members: Integers) -> Iterator[tuple[Integers, Finder]]:
        """Groups of the targets that share a search for neighbours.

        A block that spans several stations takes the neighbours of all its parts, and is a group of its own.
        """
        wide = np.zeros(len(targets), bool)
        middles = supports.as_points(targets.supports, targets.centers)
        if targets.spread is not None:
            metric = self.recipe.metric
            spread = targets.spread._replace(nodes=metric(targets.spread.nodes))
            wide = supports.radii(spread, metric(targets.centers)) > self.recipe.spacing
            for member in members[wide[members]]:
                nodes = supports.take(targets.spread, np.array([member])).nodes
                parts = supports.take(middles, np.full(len(nodes), member))._replace(nodes=nodes)
                yield np.array([member]), functools.partial(_all_over, self._search(parts))
        for tile in self._tiles(members[~wide[members]]):
            yield tile, self._search(supports.take(middles, tile))

    def _over(self, targets: Targets, instants: Floats, find: Finder, chosen: Integers) -> Prediction:
        """Krige the mean over the instants: that of their predictions, with the variance of those very weights."""
        timed = supports.tagged(targets.supports, instants)
        own = self.covariance.within(timed) if len(instants) > 1 else targets.variances
        if self.dense is not None:
            return self.dense.predict(dataclasses.replace(targets, supports=timed, variances=own))
        if not self.searches:
            return Prediction.failed((1, len(targets)), Status.TOO_FEW_NEIGHBORS)
        found = [find(instant, chosen) for instant in instants]
        solved = [self._at(targets, instant, near) for instant, near in zip(instants, found, strict=True)]
        parts, weights = zip(*solved, strict=True)
        if len(parts) == 1:
            return Prediction._make(parts[0])
        estimates, _, statuses = map(np.vstack, zip(*parts, strict=True))
        out = Prediction(estimates.mean(axis=0)[None], own[None], statuses.max(axis=0)[None])
        used = np.hstack([near.sites for near in found])
        shares = np.hstack(weights) / len(instants)
        for at in np.flatnonzero(np.isfinite(out.estimate[0])):
            target = supports.take(targets.supports, slice(at, at + 1))
            real = shares[at] != 0
            if real.any():
                own[at] += error_beyond_own(
                    self.covariance, self.window, target, instants, used[at, real], shares[at, real]
                )
        out.fail(np.isnan(out.estimate), Status.TOO_FEW_NEIGHBORS)
        return out

    def _at(self, targets: Targets, instant: float, near: Neighbors) -> tuple[Prediction, Floats]:
        """The prediction at one instant, and its weights."""
        data = self.window.gathered(near.sites.ravel())
        listed = Neighbors(np.arange(near.sites.size, dtype=np.int32).reshape(near.sites.shape), near.counts)
        timed = dataclasses.replace(targets, supports=supports.tagged(targets.supports, instant))
        ((weights, variances, status),) = local_weights(self.covariance, data, timed, listed)
        estimate = apply_weights(weights, listed.sites, data.values, self.recipe.mean)
        out = Prediction(estimate, variances[None], status[None].astype(np.int8))
        out.fail((0, near.counts == 0), Status.TOO_FEW_NEIGHBORS)
        return out, weights

    def leave_out(self, buffer: float | None) -> Prediction:
        """The buffer is in space, and holds at all times."""
        data = self.window.data
        rows = list(self._rows().values())
        out = Prediction.failed(data.values.shape, Status.TOO_FEW_NEIGHBORS)
        if self.dense is not None:
            out.put(data.valid, self.dense.leave_out(buffer).pick(0))
        if self.searches:
            for tile in self._tiles(np.arange(data.values.shape[1])):
                self._leave_out_tile(tile, rows, buffer, out)
        np.maximum(out.variance, 0.0, out=out.variance)
        return out.pick(rows)

    def _leave_out_tile(self, sites: Integers, rows: list[int], buffer: float | None, out: Prediction) -> None:
        data = self.window.data
        search = self._search(supports.take(data.supports, sites), buffer)
        for row in rows:
            chosen = np.flatnonzero(data.valid[row, sites])
            if chosen.size:
                own = row * data.values.shape[1] + sites[chosen]
                instant = self.window.times[row]
                targets = site_targets(self.covariance, self.window.gathered(own), np.arange(len(own)))
                found, _ = self._at(targets, instant, search(instant, chosen, own))
                out.put((slice(row, row + 1), sites[chosen]), found)


def _all_over(search: TimeSearch, instant: float, chosen: Integers) -> Neighbors:
    """The neighbours of all the search's places, as those of one target."""
    near = search(instant, np.arange(len(search.candidates.places.nodes)))
    sites = near.united(max(_MOST_FOR_A_WIDE_BLOCK, search.wanted))
    return Neighbors(np.append(sites, 0)[None], np.array([len(sites)], np.int32))
