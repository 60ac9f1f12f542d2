"""A model averaged over boxes and regions."""

import itertools
import math
from typing import Any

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
from xgeostat.models.anisotropy import direction
from xgeostat.models.base import Model
from xgeostat.models.table import require_valid, tabulate

_REGION_NODES_PER_AXIS = 96
_NEAR_CELLS = 3


def _graded_rule(breaks: ArrayLike, peak: float, dimensions: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels between the breaks, which halve towards the peak, where a covariance has its cusp."""
    depth, order = {1: (40, 8), 2: (18, 6), 3: (8, 4)}[dimensions]
    low, high = np.min(breaks), np.max(breaks)
    shares = np.append(0.5 ** np.arange(depth), np.linspace(0, 1, depth // 2)) * (high - low)
    edges = np.unique(np.clip(np.concatenate([np.ravel(breaks), peak - shares, peak + shares]), low, high))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _integrate(
    table: Table, rules: list[tuple[Floats, Floats]], steps: Floats, shift: Floats, origin: Floats | None = None
) -> float:
    """Σ w · C(shift + u · steps) over the product of the rules."""
    units = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1).reshape(-1, len(rules))
    values = covariance_at(table, shift + units @ steps, origin).reshape([len(nodes) for nodes, _ in rules])
    for _, weights in reversed(rules):
        values = values @ weights
    return float(values)


def box_covariance(table: Table, size: Floats, shift: Floats) -> float:
    """The mean covariance of a box and its shifted twin. Along each axis, their lags have a triangular density."""
    rules = [_graded_rule([-1, 0, 1], -offset / side, len(size)) for side, offset in zip(size, shift, strict=False)]
    return _integrate(
        table, [(u, w * (1 - np.abs(u))) for u, w in rules], np.eye(3)[: len(size)] * size[:, None], shift
    )


def lattice_excess(table: Table, steps: Floats, origin: Floats | None = None) -> float:
    """What a node's covariance with itself must gain for a sum over a lattice to equal the integral over its cells.

    Only the nearest cells matter, and their triangular densities add up to one trapezoid. `origin` is where
    the lattice lies, which matters on a sphere with heights.
    """
    near, dimensions = _NEAR_CELLS, len(steps)
    nodes, weights = _graded_rule([-near - 1, -near, near, near + 1], 0.0, min(3, dimensions + 1))
    rule = nodes, weights * np.minimum(1, near + 1 - np.abs(nodes))
    lattice = np.array(list(itertools.product(range(-near, near + 1), repeat=dimensions))) @ steps
    integral = _integrate(table, [rule] * dimensions, steps, np.zeros(3), origin)
    return integral - float(covariance_at(table, lattice, origin).sum())


def _box(size: Any, name: str) -> Floats:
    sides = np.array([require_positive(f"each side of {name}", side) for side in np.ravel(np.asarray(size, object))])
    if not 1 <= len(sides) <= 3:
        raise GeostatError(
            f"{name} is {size!r}. Give the side of a square, or the sides of a box in 1 to 3 dimensions."
        )
    return np.repeat(sides, 2) if np.ndim(size) == 0 else sides


def regularized_variogram(model: Model, h: ArrayLike, support: Any, azimuth: float | None, dip: float) -> Any:
    size, distances = _box(support, "support"), np.abs(np.asarray(h, float))
    require_valid(model, len(size), points=False)
    table, way = tabulate(model, PLANE), direction(90.0 if azimuth is None else azimuth, dip)
    within = box_covariance(table, size, np.zeros(3))
    values = [within - box_covariance(table, size, lag * way) if lag == lag else lag for lag in distances.ravel()]
    gamma = np.reshape(values, distances.shape) + model.error_variance * (distances > 0)
    return gamma if np.ndim(gamma) else float(gamma)


def mean_covariance(model: Model, region: Any, name: str) -> float:
    """The variance of the mean over a point (None), a box or polygons; −γ̄ for the parts without a sill."""
    if region is None:
        require_valid(model, 1)
        return math.fsum(term._amplitude for term in model._terms if term._bounded) - model.error_variance
    if not isinstance(region, shapely.Geometry) and not hasattr(region, "geometry"):
        size = _box(region, name)
        require_valid(model, len(size), points=False)
        return box_covariance(tabulate(model, PLANE), size, np.zeros(3))
    crs = getattr(region, "crs", None)
    reference = Reference(2, False) if crs is None else crs_reference(crs)
    parts = outlines.mended(
        np.ravel(np.array(getattr(region, "geometry", region), object)),
        outlines.LONGEST_EDGE if reference.angular else None,
    )
    shape = Polygons(reference, (np.array([shapely.union_all(parts)]),))
    if not shapely.area(shape.flat[0][0]) > 0:
        raise GeostatError(f"{name} has no area. Give a polygon, or the sides of a box.")
    working = reference.working()
    space = Space.around(shape.centers(Space.around(np.ones((1, 3)), working)), working)
    require_valid(model, space.dimensions, points=False)
    table, nodes = (
        tabulate(model._in_unit(working.length_unit), space.frame),
        shape.supports(space, _REGION_NODES_PER_AXIS),
    )
    excess = lattice_excess(table, supports.lattice_steps(nodes, 2))
    return float(covariance_within(table, nodes)[0] + excess * np.sum(nodes.weights**2))


def dispersion_variance(model: Model, support: Any, region: Any) -> float:
    small, large = mean_covariance(model, support, "support"), mean_covariance(model, region, "region")
    if small < large - 1e-6 * abs(large):
        raise GeostatError("The support varies less than the region, so it cannot lie within it. Swap the two.")
    return max(0.0, small - large)


def effective_samples(model: Model, region: Any) -> float:
    if not model._bounded:
        raise GeostatError(
            f"This model has no sill, so no samples are independent: {model!r}. Use dispersion_variance."
        )
    variance = mean_covariance(model, region, "region")
    return mean_covariance(model, None, "support") / variance if variance > 0 else math.inf
