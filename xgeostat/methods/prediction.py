"""What goes into and comes out of a kriging system."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports, Table, covariance_at
from xgeostat.methods.observations import of_steps
from xgeostat.status import Status


@dataclass(frozen=True, eq=False)
class Targets:
    supports: Supports
    centers: Floats  # where the neighbours are looked for
    variances: Floats  # each one's covariance with itself
    drift: Floats  # (step or 1, target, column)
    spread: Supports | None = None  # places all over each target, whose neighbours it takes if it is wide

    def __len__(self) -> int:
        return len(self.centers)

    def take(self, chosen: Integers | slice) -> "Targets":
        cut = supports.take(self.supports, chosen)
        spread = None if self.spread is None else supports.take(self.spread, chosen)
        return Targets(cut, self.centers[chosen], self.variances[chosen], self.drift[:, chosen], spread)

    def at(self, steps: Integers | slice) -> "Targets":
        return replace(self, drift=of_steps(self.drift, steps))


def point_targets(table: Table, points: Floats, drift: Floats) -> Targets:
    variance = covariance_at(table, np.zeros((1, 3)))[0] + table.nugget
    return Targets(supports.from_points(points), points, np.full(len(points), variance), drift)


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
