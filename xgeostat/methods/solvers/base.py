"""What goes into and comes out of a kriging system."""

from dataclasses import dataclass, replace
from types import EllipsisType
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Metric
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import coincident
from xgeostat.methods.observations import Observations, of_steps, variable_spans
from xgeostat.models.covariance import Covariance
from xgeostat.status import Status

_AxisIndex: TypeAlias = int | np.integer | slice | EllipsisType | list[int] | Integers | Booleans
#: Whatever selects from an array (step, target).
Selection: TypeAlias = _AxisIndex | tuple[_AxisIndex, ...]
EVERY_STEP = slice(None)


@dataclass(frozen=True, eq=False)
class Targets:
    """The places to predict at."""

    supports: Supports
    centers: Floats  # where the neighbours are looked for
    variances: Floats  # each one's covariance with itself
    drift: Floats  # (step or 1, target, column)
    spread: Supports | None = None  # places all over each target, whose neighbours it takes if it is wide
    per_place: int = 1  # this many in a row are one place with different tags, and are never parted

    def __len__(self) -> int:
        return len(self.centers)

    def take(self, chosen: Integers | slice) -> "Targets":
        """Some of the targets."""
        return Targets(
            supports.take(self.supports, chosen),
            self.centers[chosen],
            self.variances[chosen],
            self.drift[:, chosen],
            None if self.spread is None else supports.take(self.spread, chosen),
            self.per_place,
        )

    def places(self, metric: Metric) -> Floats:
        """The places from which the metric measures."""
        return metric.middles(self.supports, self.centers)

    def at(self, steps: Integers | slice) -> "Targets":
        """The same targets at some of the steps."""
        return replace(self, drift=of_steps(self.drift, steps))


def point_targets(covariance: Covariance, points: Supports, drift: Floats) -> Targets:
    return Targets(points, points.nodes, covariance.point_variances(points), drift)


def site_targets(covariance: Covariance, data: Observations, sites: Integers) -> Targets:
    """Some of the observations' own points as targets."""
    return point_targets(covariance, supports.take(data.supports, sites), data.drift[:, sites])


class Prediction(NamedTuple):
    """Arrays (step, target)."""

    estimate: Floats
    variance: Floats
    status: NDArray[np.int8]

    @classmethod
    def failed(cls, shape: tuple[int, ...], reason: Status) -> "Prediction":
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, reason, np.int8))

    def put(self, where: Selection, part: tuple[ArrayLike, ArrayLike, ArrayLike]) -> None:
        self.estimate[where], self.variance[where], self.status[where] = part

    def pick(self, where: Selection) -> "Prediction":
        """A part of the prediction, which is a view of it if `where` holds only slices."""
        return Prediction(self.estimate[where], self.variance[where], self.status[where])

    def fail(self, where: Selection, reason: Status) -> None:
        self.put(where, (np.nan, np.nan, reason))

    def flag_extrapolation(self, sill: Floats | float) -> None:
        """Copying any one observation errs by at most twice the sill, so only a trend taken too far does worse."""
        sound = (self.status == Status.OK) | (self.status == Status.TOO_MANY_NEIGHBORS)
        self.status[(self.variance > 2 * sill) & sound] = Status.EXTRAPOLATED

    def flag_crowding(self, targets: Integers) -> None:
        """Mark the targets that took only the nearest of the observations in their radius."""
        status = self.status[:, targets]
        self.status[:, targets] = np.where(status == Status.OK, Status.TOO_MANY_NEIGHBORS, status)


class System(Protocol):
    """The observations of some steps, made ready to predict from."""

    #: Of how many sites it is worth leaving each out, to judge a step's variances; None for all.
    most_left_out: int | None

    def predict(self, targets: Targets) -> Prediction: ...

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """Predict each of the system's sites, or each of these, from the others that lie beyond the buffer."""


class Share(NamedTuple):
    """A system, and which of a chunk's steps and sites it holds."""

    steps: Integers
    sites: Integers
    system: System


def honor_data(data: Observations, targets: Targets, out: Prediction) -> Prediction:
    """Make a target on an error-free observation of its variable that very observation, without round-off."""
    if not supports.all_points(targets.supports) or not supports.all_points(data.supports):
        return out
    points = data.supports.nodes
    tags = targets.supports.tags
    for variable, span in variable_spans(data.supports).items():
        sites = coincident(points[span], targets.centers)
        on_a_site = sites >= 0
        if len(tags):
            on_a_site &= tags[:, 0] == variable
        hits = np.flatnonzero(on_a_site)
        sites = sites[hits] + span.start
        while len(hits):
            steps, which = np.nonzero(_is_known_exactly(data, sites, targets, hits, out))
            out.estimate[steps, hits[which]] = data.values[steps, sites[which]]
            out.variance[steps, hits[which]] = 0.0
            # More sites may lie at the same place; they follow in the order.
            next_is_twin = (points[(sites + 1) % len(points)] == points[sites]).all(axis=1)
            more = (sites + 1 < span.stop) & next_is_twin
            hits = hits[more]
            sites = sites[more] + 1
    return out


def honor_reports(data: Observations, targets: Targets, out: Prediction) -> Prediction:
    """Do as `honor_data` where the sites are tagged with their times, and sorted by place and then by time."""
    if not supports.all_points(targets.supports) or targets.supports.tags.shape[1] != 1:
        return out
    hits = np.flatnonzero(coincident(data.supports.nodes, targets.centers) >= 0)
    if not len(hits):
        return out
    as_rows = np.dtype([(axis, float) for axis in "xyzt"])
    known = np.hstack([data.supports.nodes, data.supports.tags]).view(as_rows).ravel()
    wanted = np.hstack([targets.centers[hits], targets.supports.tags[hits]]).view(as_rows).ravel()
    sites = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    steps, which = np.nonzero(_is_known_exactly(data, sites, targets, hits, out) & (known[sites] == wanted))
    out.estimate[steps, hits[which]] = data.values[steps, sites[which]]
    out.variance[steps, hits[which]] = 0.0
    return out


def _is_known_exactly(
    data: Observations, sites: Integers, targets: Targets, hits: Integers, out: Prediction
) -> Booleans:
    """(step, hit): whether the site has a value without error, and is like its target in all that matters."""

    def alike(one: Floats, other: Floats) -> Booleans:
        return np.asarray(np.isclose(one, other, rtol=1e-12, atol=0).all(axis=-1))

    exact = (data.errors[:, sites] == 0) & alike(data.drift[:, sites], targets.drift[:, hits])
    if len(data.supports.traits):
        exact = exact & alike(data.supports.traits[sites], targets.supports.traits[hits])
    return np.asarray(exact & ~np.isnan(data.values[:, sites] + out.estimate[:, hits]))
