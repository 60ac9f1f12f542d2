"""What goes into and comes out of a kriging system."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports, Table, covariance_at
from xgeostat.kernels.search import coincident
from xgeostat.methods.observations import Observations, of_steps, variable_spans
from xgeostat.status import Status


@dataclass(frozen=True, eq=False)
class Targets:
    supports: Supports
    centers: Floats  # where the neighbours are looked for
    variances: Floats  # each one's covariance with itself
    drift: Floats  # (step or 1, target, column)
    spread: Supports | None = None  # places all over each target, whose neighbours it takes if it is wide
    per_place: int = 1  # this many in a row are one place with different tags, and are never parted

    def __len__(self) -> int:
        return len(self.centers)

    def take(self, chosen: Integers | slice) -> "Targets":
        cut = supports.take(self.supports, chosen)
        spread = None if self.spread is None else supports.take(self.spread, chosen)
        return Targets(cut, self.centers[chosen], self.variances[chosen], self.drift[:, chosen], spread, self.per_place)

    def at(self, steps: Integers | slice) -> "Targets":
        return replace(self, drift=of_steps(self.drift, steps))


def point_targets(table: Table, points: Floats, drift: Floats) -> Targets:
    variance = covariance_at(table, np.zeros((1, 3)))[0] + table.nugget
    return Targets(supports.from_points(points), points, np.full(len(points), variance), drift)


def site_targets(table: Table, data: Observations, sites: Integers) -> Targets:
    """Some of the observations' own points, with their tags."""
    where, lags = supports.take(data.supports, sites), np.zeros((len(sites), 4))
    if len(where.tags):
        lags[:, 3] = where.tags[:, 0] * (table.pairing + 1)
    return Targets(where, where.nodes, covariance_at(table, lags) + table.nugget, data.drift[:, sites])


class Prediction(NamedTuple):
    """Arrays (step, target)."""

    estimate: Floats
    variance: Floats
    status: NDArray[np.int8]

    @classmethod
    def failed(cls, shape: tuple[int, ...], reason: Status) -> "Prediction":
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, reason, np.int8))

    def put(self, where: Any, part: tuple[Any, ...]) -> None:
        self.estimate[where], self.variance[where], self.status[where] = part

    def view(self, targets: slice) -> "Prediction":
        return Prediction(self.estimate[:, targets], self.variance[:, targets], self.status[:, targets])

    def fail(self, where: Any, reason: Status) -> None:
        self.put(where, (np.nan, np.nan, reason))

    def flag_extrapolation(self, sill: Any) -> None:
        """Copying any one observation errs by at most twice the sill, so only a trend taken too far does worse."""
        sound = (self.status == Status.OK) | (self.status == Status.TOO_MANY_NEIGHBORS)
        self.status[(self.variance > 2 * sill) & sound] = Status.EXTRAPOLATED

    def flag_crowding(self, targets: Integers) -> None:
        """Mark the targets that took only the nearest of the observations in their radius."""
        status = self.status[:, targets]
        self.status[:, targets] = np.where(status == Status.OK, Status.TOO_MANY_NEIGHBORS, status)


def honor_data(data: Observations, targets: Targets, out: Prediction) -> Prediction:
    """A target on an error-free observation of its variable is that observation, without round-off."""
    if not supports.all_points(targets.supports) or not supports.all_points(data.supports):
        return out
    points, tags = data.supports.nodes, targets.supports.tags
    for variable, span in variable_spans(data.supports).items():
        sites = coincident(points[span], targets.centers)
        hits = np.flatnonzero((sites >= 0) & (tags[:, 0] == variable if len(tags) else True))
        sites = sites[hits] + span.start
        while len(hits):
            same_drift = np.isclose(data.drift[:, sites], targets.drift[:, hits], rtol=1e-12, atol=0).all(axis=2)
            exact = (data.errors[:, sites] == 0) & same_drift & ~np.isnan(data.values[:, sites] + out.estimate[:, hits])
            steps, which = np.nonzero(exact)
            out.estimate[steps, hits[which]] = data.values[steps, sites[which]]
            out.variance[steps, hits[which]] = 0.0
            # More sites may lie at the same place; they follow in the order.
            more = (sites + 1 < span.stop) & (points[(sites + 1) % len(points)] == points[sites]).all(axis=1)
            hits, sites = hits[more], sites[more] + 1
    return out
