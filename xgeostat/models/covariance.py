"""A model bound to a space: all that a solver needs to know of it."""

from dataclasses import dataclass

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import PLANE, Frame
from xgeostat.kernels import covariance as kernel
from xgeostat.kernels.covariance import Supports, Table
from xgeostat.kernels.lags import KEY
from xgeostat.models.base import Model
from xgeostat.models.placement import Source, split_columns
from xgeostat.models.table import tabulate


@dataclass(frozen=True, eq=False)
class Covariance:
    """Covariances between supports. A model without a sill gives −γ in their place."""

    table: Table  # what the kernels read
    varying: Model | None = None  # the model, if it has traits
    frame: Frame | None = None

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on the lag alone. Every shortcut that relies on that asks here."""
        return self.varying is None

    @property
    def bounded(self) -> bool:
        return self.table.bounded

    @property
    def variables(self) -> int:
        return self.table.variables

    @property
    def sources(self) -> tuple[Source, ...]:
        """The variables that it needs at the data and at the target."""
        return () if self.varying is None else self.varying._sources

    @property
    def source_count(self) -> int:
        """The number of their columns."""
        return sum(source.width for source in self.sources)

    def attach(self, supports: Supports) -> Supports:
        """The supports with their traits, which follow from the nodes and their sources."""
        if self.varying is None:
            return supports
        columns = split_columns(self.sources, supports.sources)
        with np.errstate(invalid="ignore"):  # a place without a position or a source gets NaN
            traits = self.varying._traits(self.frame or PLANE, supports.nodes, columns)
        return supports._replace(traits=np.ascontiguousarray(np.column_stack(traits), float))

    def covers(self, supports: Supports) -> Booleans:
        """Whether the field exists at each of the supports, or at all of them at once."""
        return np.ones(1, bool)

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
            itself = np.arange(count, dtype=np.int32)[:, None]
            return np.ascontiguousarray(self.with_neighbors(points, points, itself, np.ones(count, np.int32))[:, 0])
        if not len(points.tags):
            return np.full(count, kernel.covariance_at(self.table, np.zeros((1, 3)))[0] + self.table.nugget)
        lags = np.zeros((count, 4))
        lags[:, KEY] = points.tags[:, 0] * (self.table.pairing + 1)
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
    return Covariance(table) if model._stationary else Covariance(table, model, frame)
