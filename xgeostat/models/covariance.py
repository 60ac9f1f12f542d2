"""A model bound to a space: all that a solver needs to know of it."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import Frame
from xgeostat.kernels import covariance as kernel
from xgeostat.kernels.covariance import Supports, Table
from xgeostat.models.base import Model
from xgeostat.models.table import tabulate


@runtime_checkable
class HasTraits(Protocol):
    """A model that is not stationary. Its table reads traits of both ends of a lag, which it works out here."""

    #: The variables that the traits depend on. They are found as covariates are, and do not become drift.
    _trait_sources: tuple[str, ...]

    def _traits(self, nodes: Floats, sources: Floats) -> Floats:
        """The traits (node, trait) of nodes (node, 3) that have these values (node, source)."""


def trait_sources(model: object) -> tuple[str, ...]:
    """The names of the variables that a model needs at the data and at the target."""
    return model._trait_sources if isinstance(model, HasTraits) else ()


@dataclass(frozen=True, eq=False)
class Covariance:
    """Covariances between supports. A model without a sill gives −γ in their place."""

    table: Table  # what the kernels read
    varying: HasTraits | None = None

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on the lag alone. Every shortcut that relies on that asks here."""
        return not self.table.traits

    @property
    def bounded(self) -> bool:
        return self.table.bounded

    @property
    def variables(self) -> int:
        return self.table.variables

    @property
    def source_count(self) -> int:
        """How many variables the traits depend on."""
        return len(trait_sources(self.varying))

    def attach(self, supports: Supports, sources: Floats) -> Supports:
        """The supports with their traits, from their values (support, source) of the `trait_sources`."""
        if self.varying is None:
            return supports
        at_nodes = np.repeat(sources, np.diff(supports.starts), axis=0)
        traits = self.varying._traits(supports.nodes, at_nodes)
        return supports._replace(traits=np.ascontiguousarray(traits, float))

    def between(self, targets: Supports, sources: Supports) -> Floats:
        """The mean covariance of every target (rows) with every source (columns)."""
        return kernel.covariance_between(self.table, targets, sources)

    def with_neighbors(self, targets: Supports, points: Supports, neighbors: Integers, counts: Integers) -> Floats:
        """The mean covariance (target, rank) of every target with its first `counts` neighbours among the points."""
        return kernel.covariance_with_neighbors(self.table, targets, points, neighbors, counts)

    def of_pairs(self, supports: Supports, ones: Integers, others: Integers) -> Floats:
        """The mean covariance of each pair of supports, whose indices are `ones[i]` and `others[i]`."""
        return kernel.covariance_of_pairs(self.table, supports, ones, others)

    def within(self, supports: Supports) -> Floats:
        """Each support's covariance with itself. Their tags, if any, are all the same."""
        return kernel.covariance_within(self.table, supports)

    def point_variances(self, points: Supports) -> Floats:
        """Each point's covariance with itself. Their tags, if any, may differ."""
        count = len(points.weights)
        if not self.stationary:
            itself = np.arange(count)[:, None]
            return np.ascontiguousarray(self.with_neighbors(points, points, itself, np.ones(count, np.int32))[:, 0])
        if not len(points.tags):
            return np.full(count, kernel.covariance_at(self.table, np.zeros((1, 3)))[0] + self.table.nugget)
        lags = np.zeros((count, 4))
        lags[:, kernel.KEY] = points.tags[:, 0] * (self.table.pairing + 1)
        return kernel.covariance_at(self.table, lags) + self.table.nugget

    def at_lags(self, lags: Floats) -> Floats:
        """The covariance at lags (n, 3), or (n, 4) with their keys, without the nugget of the table."""
        self.require_stationary("A covariance at a lag", "Give such a model.")
        return kernel.covariance_at(self.table, lags)

    def require_stationary(self, what: str, cure: str = "Leave it out, or give such a model.") -> None:
        """Refuse `what`, an option or a method, unless the covariance depends on the lag alone."""
        if not self.stationary:
            raise GeostatError(f"{what} needs a model that is the same everywhere. {cure}")


def bind(model: Model, frame: Frame | None, node_spacing: float = 0.0) -> Covariance:
    """The covariance of a model, without its measurement error. The arguments are those of `tabulate`."""
    table = tabulate(model, frame, node_spacing)
    return Covariance(table, model if isinstance(model, HasTraits) else None)
