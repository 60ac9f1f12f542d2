"""The covariance of a table, averaged over boxes and polygons."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_positive
from xgeostat.geometry import supports
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.shapes import Polygons
from xgeostat.geometry.frame import PLANE
from xgeostat.geometry.reference import Reference, crs_reference
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Table, covariance_at, covariance_within
from xgeostat.models.numerics.curves import Curve, as_curve

#: As a user gives it: the side of a square, the sides of a box, a shapely polygon, a GeoSeries or a GeoDataFrame.
Region: TypeAlias = Any

_REGION_NODES_PER_AXIS = 96
_NEAR_CELLS = 3
# By the number of dimensions: how often the panels of a rule halve, and the nodes in each.
_HALVINGS_AND_ORDER = {1: (40, 8), 2: (18, 6), 3: (8, 4)}


class _Rule(NamedTuple):
    """A quadrature rule along one axis."""

    nodes: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Box:
    """A box along x, y and z, in the model's own unit."""

    sides: Floats
    frame = PLANE
    length_unit = None

    @property
    def dimensions(self) -> int:
        return len(self.sides)

    def mean_covariance(self, table: Table) -> float:
        """The mean covariance of two points in the box."""
        return self._covariance_with_twin(table, np.zeros(3))

    def variogram(self, table: Table, h: ArrayLike, way: Floats, error_variance: float) -> Curve:
        """γ of the means over two such boxes that lie `h` apart along the unit vector `way`."""
        distances = np.abs(np.asarray(h, float))
        within = self.mean_covariance(table)
        gamma = np.full(distances.shape, np.nan)
        for at, distance in np.ndenumerate(distances):
            if not math.isnan(distance):
                gamma[at] = within - self._covariance_with_twin(table, distance * way)
        return as_curve(gamma + error_variance * (distances > 0))

    def _covariance_with_twin(self, table: Table, shift: Floats) -> float:
        """The mean covariance of the box and a shifted one. Along each axis, their lags have a triangular density."""
        rules = []
        for side, offset in zip(self.sides, shift, strict=False):
            nodes, weights = _graded_rule([-1, 0, 1], -offset / side, self.dimensions)
            rules.append(_Rule(nodes, weights * (1 - np.abs(nodes))))
        edges = np.eye(3)[: self.dimensions] * self.sides[:, None]
        return _integrate(table, rules, edges, shift)


class Outline:
    """The union of polygons, in a space of its own."""

    def __init__(self, region: Region, name: str) -> None:
        crs = getattr(region, "crs", None)
        reference = Reference(2, False) if crs is None else crs_reference(crs)
        geometries = np.ravel(np.array(getattr(region, "geometry", region), object))
        longest_edge = outlines.LONGEST_EDGE if reference.angular else None
        union = shapely.union_all(outlines.mended(geometries, longest_edge))
        self._shape = Polygons(reference, (np.array([union]),))
        if not shapely.area(self._shape.flat[0][0]) > 0:
            raise GeostatError(f"{name} has no area. Give a polygon, or the sides of a box.")
        working = reference.working()
        anywhere = Space.around(np.ones((1, 3)), working)
        self._space = Space.around(self._shape.centers(anywhere), working)
        self.dimensions = self._space.dimensions
        self.frame = self._space.frame
        self.length_unit = working.length_unit

    def mean_covariance(self, table: Table) -> float:
        """The mean covariance of two points in the polygons."""
        nodes = self._shape.supports(self._space, _REGION_NODES_PER_AXIS)
        excess = lattice_excess(table, supports.lattice_steps(nodes, 2))
        return float(covariance_within(table, nodes)[0] + excess * np.sum(nodes.weights**2))


def read_box(size: Region, name: str) -> Box:
    """The box that a user gave as the argument `name`. One number is the side of a square."""
    sides = np.array([require_positive(f"each side of {name}", side) for side in np.ravel(np.asarray(size, object))])
    if not 1 <= len(sides) <= 3:
        raise GeostatError(
            f"{name} is {size!r}. Give the side of a square, or the sides of a box in 1 to 3 dimensions."
        )
    if np.ndim(size) == 0:
        return Box(np.repeat(sides, 2))
    return Box(sides)


def read_region(region: Region, name: str) -> Box | Outline:
    """The box or the polygons that a user gave as the argument `name`."""
    if isinstance(region, shapely.Geometry) or hasattr(region, "geometry"):
        return Outline(region, name)
    return read_box(region, name)


def lattice_excess(table: Table, steps: Floats, origin: Floats | None = None) -> float:
    """What a node's covariance with itself must gain for a sum over a lattice to equal the integral over its cells.

    Only the nearest cells matter, and their triangular densities add up to one trapezoid. `origin` is where
    the lattice lies, which matters on a sphere with heights.
    """
    near = _NEAR_CELLS
    dimensions = len(steps)
    nodes, weights = _graded_rule([-near - 1, -near, near, near + 1], 0.0, min(3, dimensions + 1))
    trapezoid = _Rule(nodes, weights * np.minimum(1, near + 1 - np.abs(nodes)))
    integral = _integrate(table, [trapezoid] * dimensions, steps, np.zeros(3), origin)
    lattice = np.array(list(itertools.product(range(-near, near + 1), repeat=dimensions))) @ steps
    return integral - float(covariance_at(table, lattice, origin).sum())


def _graded_rule(breaks: ArrayLike, peak: float, dimensions: int) -> _Rule:
    """Gauss-Legendre panels between the breaks, which halve towards the peak, where a covariance has its cusp."""
    halvings, order = _HALVINGS_AND_ORDER[dimensions]
    low = np.min(breaks)
    high = np.max(breaks)
    from_peak = np.append(0.5 ** np.arange(halvings), np.linspace(0, 1, halvings // 2)) * (high - low)
    edges = np.concatenate([np.ravel(breaks), peak - from_peak, peak + from_peak])
    edges = np.unique(np.clip(edges, low, high))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return _Rule((edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel())


def _integrate(table: Table, rules: list[_Rule], steps: Floats, shift: Floats, origin: Floats | None = None) -> float:
    """Σ w · C(shift + u · steps) over the product of the rules."""
    mesh = np.meshgrid(*(rule.nodes for rule in rules), indexing="ij")
    units = np.stack(mesh, axis=-1).reshape(-1, len(rules))
    values = covariance_at(table, shift + units @ steps, origin).reshape(mesh[0].shape)
    for rule in reversed(rules):
        values = values @ rule.weights
    return float(values)
