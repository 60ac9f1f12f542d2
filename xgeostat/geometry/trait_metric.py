"""Distance as a model sees it that deforms the places, or gives each an ellipse."""

from dataclasses import dataclass, replace

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.kernels.covariance import Supports


@dataclass(frozen=True, eq=False, kw_only=True)
class TraitMetric(Metric):
    """A place is its point followed by its traits. The fields below are indices among those traits."""

    linear: Metric = PLAIN  # of the position
    dimensions: int  # of the position
    position: int | None = None  # the first of three that replace the point
    further_axes: tuple[int, ...] = ()
    ellipse: int | None = None  # the first of the three of `across`

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def reads_traits(self) -> bool:
        return self.position is not None or bool(self.further_axes)

    def without_ellipses(self) -> Metric:
        return replace(self, ellipse=None)

    def places(self, points: Supports) -> Floats:
        return np.hstack([points.nodes, points.traits])

    def middles(self, where: Supports, centers: Floats) -> Floats:
        return np.hstack([centers, supports.average(where, where.traits)])

    def __call__(self, places: Floats) -> Floats:
        traits = places[:, 3:]
        position = places[:, :3]
        if self.position is not None:
            position = traits[:, self.position : self.position + 3]
        stretched = self.linear(position)
        # Axes that the data lack make room for the further ones, since the search is fastest in three.
        if self.dimensions < 3:
            stretched = stretched[:, : self.dimensions]
        coordinates = np.hstack([stretched, traits[:, list(self.further_axes)]])
        return np.pad(coordinates, ((0, 0), (0, max(0, 3 - coordinates.shape[1]))))

    def across(self, places: Floats) -> Floats:
        if self.ellipse is None:
            return super().across(places)
        return np.ascontiguousarray(places[:, 3 + self.ellipse : 6 + self.ellipse])

    def spacing(self, even: float, coordinates: Floats) -> float:
        """The traits are in any unit, so only the coordinates can tell."""
        sides = np.ptp(coordinates, axis=0)
        return (
            float(np.linalg.norm(sides)) / np.sqrt(self.dimensions) / len(coordinates) ** (1 / self.dimensions) or even
        )
