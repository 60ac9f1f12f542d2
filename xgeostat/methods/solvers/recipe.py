"""The settled options of one kriging, as its tasks get them, and the interface of the solvers among them."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from xgeostat._types import Floats, Integers
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.space import Space
from xgeostat.geometry.tiling import Tiling
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import Observations, polynomial
from xgeostat.methods.solvers.base import Share
from xgeostat.methods.transforms import Transform
from xgeostat.models.base import Model
from xgeostat.models.covariance import Covariance, bind
from xgeostat.models.space_time import SpaceTime


@dataclass(frozen=True)
class Request:
    """What the solvers are told of a kriging, to decide whether to take part in it."""

    model: Model
    all_up_to: int = 0  # a step with no more observations than this is to be kriged from all of them
    widening: bool = False  # the neighbourhood is to widen for targets far from the data
    steps: int = 1  # in all, where a solver may share work between them
    errors_change: bool = False  # from step to step
    drift_changes: bool = False


class Solver(ABC):
    """One way to solve the kriging system. Each step goes to the first solver of the recipe that claims it."""

    #: It gains by seeing many steps with all their sites at once.
    spans_steps: ClassVar[bool] = False
    #: It uses a moving neighbourhood.
    searches: ClassVar[bool] = True
    #: It takes every observation of a step that has no more than this many.
    all_up_to: int = 0
    #: It looks beyond the neighbourhood, for targets far from the data.
    widening: bool = False

    @classmethod
    @abstractmethod
    def offer(cls, request: Request) -> Self | None:
        """A solver for this kriging, or None if it has no use for one of this kind."""

    @abstractmethod
    def claim(self, recipe: "Recipe", data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        """Systems for those of these steps that it can solve.

        `counts` are the observations of each step of `data` in the whole data set, of which `data` may be a part. No
        claim may depend on which other steps share the chunk, beyond round-off.
        """

    def memory_per_step(self, sites: int) -> float:
        """How many numbers it keeps for each step, besides the observations."""
        return 0.0

    def fewest_targets(self, recipe: "Recipe", sites: int) -> int:
        """How many targets a chunk needs, to repay what is done again in each chunk for each step."""
        return 0


@dataclass(frozen=True, eq=False)
class Recipe:
    model: Model
    space: Space
    trend: int
    mean: float | None
    neighborhood: Neighborhood
    solvers: tuple[Solver, ...]
    node_spacing: float = 0.0  # in observations that are areas
    transform: Transform | None = None
    rescale: bool | str = False  # True for each step, or "local"
    inflation: float = 1.0  # multiplies rescaled variances
    means: tuple[float, ...] = ()  # in simple cokriging they are taken off first, which makes `mean` 0
    multivariate: bool = False  # this is for one of the variables of a cokriging
    metric: Metric = PLAIN  # in which neighbours are nearest
    tiling: Tiling | None = None  # of a target that is finer than the data
    covariance: Covariance = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", bind(self.model, self.space.frame, self.node_spacing))

    @property
    def all_up_to(self) -> int:
        """The number of observations up to which a step needs them all."""
        return max(solver.all_up_to for solver in self.solvers)

    @property
    def widening(self) -> bool:
        """Whether a target may need observations beyond its neighbourhood."""
        return any(solver.widening for solver in self.solvers)

    @property
    def spacing(self) -> float:
        """The distance between the data in a linear metric, if they were spread evenly."""
        return self.space.spacing * self.metric.dilation

    @property
    def in_time(self) -> bool:
        return isinstance(self.model, SpaceTime)

    def memory_per_step(self, sites: int) -> float:
        return max(solver.memory_per_step(sites) for solver in self.solvers)

    def fewest_targets(self, sites: int) -> int:
        return max(solver.fewest_targets(self, sites) for solver in self.solvers)

    def step_by_step(self) -> "Recipe":
        """The recipe for tasks that do not see whole series: they hold a part of the sites, or realisations."""
        return dataclasses.replace(self, solvers=tuple(solver for solver in self.solvers if not solver.spans_steps))

    def ready(self) -> "Recipe":
        """The recipe with the work done that all chunks of steps share. One task of a graph calls this."""
        return self

    def admitted(self, data: Observations) -> Observations:
        """The observations, without the values at the sites that the model cannot use."""
        return data

    def polynomial(self, where: Supports) -> Floats:
        """The trend's drift columns (support, term). With a known mean there is not even a constant."""
        return polynomial(self.space, self.trend if self.mean is None else None, where)
