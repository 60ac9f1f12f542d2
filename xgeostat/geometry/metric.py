"""Distance as a model sees it, and the search for the points that are nearest by it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.space import Space, chords_and_heights
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import Supports, Table
from xgeostat.kernels.neighbors.search import Exclusion, nearest
from xgeostat.kernels.neighbors.stretched import Query, StretchedTree, build_stretched_tree, nearest_stretched
from xgeostat.kernels.neighbors.tree import Tree, build_tree

# A direction in which the model does not vary keeps this share of its length, so that the nearest still come first.
_WEAKEST = 1e-7


@dataclass(frozen=True, eq=False)
class Metric:
    """A linear map of the points or, on a sphere with heights, of their places and heights.

    It measures between *places*: rows that begin with a point, which is all that this class needs of them.
    """

    matrix: Floats | None = None  # None is plain distance
    vertical_gain: float = 1.0  # what it stretches a vertical lag by; it stretches no level one
    dilation: float = 1.0  # what it stretches the data's diagonal by

    @classmethod
    def of_model(cls, table: Table, space: Space) -> "Metric":
        """The metric that follows a model's anisotropy.

        Nested structures count by how fast they rise, and less if they are too short to reach a neighbour.
        """
        if table.isotropic:
            return PLAIN
        rows = []
        product_starts = np.flatnonzero(table.ends_product)[:-1] + 1
        for factors in np.split(np.arange(len(table.forms)), product_starts):
            amplitude = table.amplitudes[factors[-1]]
            for lookup in factors[table.forms[factors] == forms.LOOKUP]:
                amplitude *= table.coefficients[table.starts[lookup] : table.starts[lookup + 1]].max()
            for factor in factors[~np.isin(table.forms[factors], [forms.NUGGET, forms.SPIKE])]:
                rows.append(amplitude * _slopes(table, factor, space))
        return cls._of_rows(np.vstack(rows), space)

    @classmethod
    def of_vertical_ratio(cls, ratio: float, space: Space) -> "Metric":
        """The metric in which a vertical lag of `ratio` counts as much as a level one of 1."""
        return cls._of_rows(space.frame.carried(np.diag([1, 1, 1 / ratio]), math.inf), space)

    @classmethod
    def _of_rows(cls, rows: Floats, space: Space) -> "Metric":
        """The metric that measures a lag by the length of `rows @ lag`, scaled so that no level lag grows."""
        used = 4 if space.frame.layered else space.dimensions
        _, sizes, ways = np.linalg.svd(rows[:, :used], full_matrices=False)
        if sizes[0] - sizes[-1] <= 1e-12 * sizes[0]:
            return PLAIN
        matrix = np.zeros((max(3, used), max(3, used)))
        matrix[:used, :used] = np.maximum(sizes, _WEAKEST * sizes[0])[:, None] * ways
        compass = matrix[:, :3] @ space.frame.compass.T
        level_columns = matrix[:, :3] if space.frame.curved else compass[:, :2]
        level = float(np.linalg.norm(level_columns, 2))
        if space.frame.layered:
            compass[:, 2] = matrix[:, 3]
        lengths = np.linalg.norm(compass, axis=0) / level
        diagonal = np.linalg.norm(space.extent)
        dilation = 1.0
        if diagonal:
            dilation = float(np.linalg.norm(lengths * space.extent) / diagonal)
        return cls(matrix / level, float(lengths[2]), dilation)

    @property
    def is_plain(self) -> bool:
        return self.matrix is None

    @property
    def reads_traits(self) -> bool:
        """Whether the coordinates of a place depend on more than its point."""
        return False

    def without_ellipses(self) -> "Metric":
        """The metric without `across`, in which no distance is longer."""
        return self

    def places(self, points: Supports) -> Floats:
        """The place of each node."""
        return points.nodes

    def middles(self, where: Supports, centers: Floats) -> Floats:
        """The place in the middle of each support, whose points these are."""
        return centers

    def across(self, places: Floats) -> Floats:
        """For each place, if it has an ellipse, a vector whose product with a lag from there is one more axis."""
        return np.zeros((0, 3))

    def spacing(self, even: float, coordinates: Floats) -> float:
        """The distance in the metric between sites at these coordinates. `even` is the plain one, if spread evenly."""
        return even * self.dilation

    def __call__(self, points: Floats) -> Floats:
        """The coordinates (n, 3 or 4) between which plain distance is this metric."""
        if self.matrix is None:
            return points
        if len(self.matrix) == 4:
            points = chords_and_heights(points)
        out = np.zeros(points.shape)
        # BLAS would round differently for every shape of chunk.
        for axis, weights in enumerate(self.matrix.T):
            out += points[:, axis, None] * weights
        return out


PLAIN = Metric()


def _slopes(table: Table, factor: int, space: Space) -> Floats:
    """How fast one factor of the model rises along each axis, as a matrix that acts on lags."""
    axes = table.axes[factor].copy()
    is_isotropic = (axes == axes[0, 0] * np.diag([1, 1, 1, 0])).all()
    if table.layered and is_isotropic:
        axes[3, 3] = axes[0, 0]
    if table.forms[factor] in (forms.LINEAR, forms.POWER, forms.LOGARITHM):
        return np.asarray(axes)
    gentlest = np.linalg.svd(axes[:, : space.dimensions], compute_uv=False)[-1]
    return np.asarray(axes / max(1.0, gentlest * space.spacing))


class Index:
    """Places, arranged for finding the nearest in a metric. Sectors need the plain one."""

    def __init__(self, places: Floats, metric: Metric = PLAIN) -> None:
        self.places = places
        self.points = np.ascontiguousarray(places[:, :3])
        self.metric = metric
        self.coordinates = metric(places)

    @functools.cached_property
    def tree(self) -> Tree:
        return build_tree(self.coordinates)

    @functools.cached_property
    def _stretched_tree(self) -> StretchedTree:
        return build_stretched_tree(self.coordinates, self.points)

    def nearest(
        self,
        targets: Floats,
        wanted: int,
        radius: float = math.inf,
        exclusion: Floats | None = None,
        beyond: Floats | None = None,
    ) -> tuple[Integers, Integers]:
        """Each target's neighbours, padded with 0, and their count.

        `exclusion` leaves points out by their index, or by a buffer in plain distance. `radius` is a distance in the
        metric. `beyond` leaves out all points up to such a distance, which must cover those that are excluded by index.
        """
        centers = self.metric(targets)
        across = self.metric.across(targets)
        buffered = exclusion is not None and bool((exclusion[:, 2] >= 0).any())
        if self.metric.is_plain or not (buffered or centers.shape[1] > 3 or len(across)):
            exclusion = exclusion if beyond is None else Exclusion.within(beyond)
            return nearest(self.tree, centers, wanted, radius, exclusion=exclusion)
        query = Query(
            centers=centers,
            points=np.ascontiguousarray(targets[:, :3]),
            across=across,
            exclusion=np.array([[0.0, 0.0, -1.0]]) if exclusion is None else exclusion,
            floors=np.full(len(centers), -1.0) if beyond is None else np.square(beyond),
            ceiling=min(radius, 1e150) ** 2,
        )
        return nearest_stretched(self._stretched_tree, query, wanted)

    def distances(self, targets: Floats, sites: Integers) -> Floats:
        """The distances (target, column) in the metric from each target to its row of sites."""
        lags = self.coordinates.take(sites, axis=0) - self.metric(targets)[:, None]
        squared = np.einsum("tca,tca->tc", lags, lags)
        across = self.metric.across(targets)
        if len(across):
            squared += np.einsum("tca,ta->tc", self.points[sites] - targets[:, None, :3], across) ** 2
        return np.asarray(np.sqrt(squared))
