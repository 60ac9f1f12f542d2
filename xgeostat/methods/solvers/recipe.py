"""The options of one kriging, checked and settled."""

from dataclasses import dataclass

from xgeostat._types import Floats
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import polynomial
from xgeostat.methods.transforms import Transform
from xgeostat.models.base import Model
from xgeostat.models.space_time import SpaceTime


@dataclass(frozen=True, eq=False)
class Recipe:
    model: Model
    space: Space
    trend: int
    mean: float | None
    neighborhood: Neighborhood
    all_up_to: int  # a step with no more observations than this is kriged from all of them
    widening: bool = False  # the neighbourhood widens for targets far from the data
    node_spacing: float = 0.0  # in observations that are areas
    transform: Transform | None = None
    rescale: bool = False
    long_series: bool = False  # there are many steps, and the errors and drift are the same at all of them
    means: tuple[float, ...] = ()  # in simple cokriging they are taken off first, which makes `mean` 0
    alone: bool = True  # false for one of the variables of a cokriging
    metric: Metric = PLAIN  # in which neighbours are nearest

    @property
    def spacing(self) -> float:
        """Between the data in the metric, if they were spread evenly."""
        return self.space.spacing * self.metric.dilation

    @property
    def in_time(self) -> bool:
        return isinstance(self.model, SpaceTime)

    def polynomial(self, where: Supports) -> Floats:
        return polynomial(self.space, self.trend if self.mean is None else None, where)
