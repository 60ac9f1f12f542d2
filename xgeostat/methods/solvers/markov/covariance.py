"""The covariance of a Markov field, in the terms that the other solvers use.

The traits of a node are the four cells that it is read from, their weights, and its number among the sites' places.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xgeostat._types import Booleans, Floats, Integers, SparseMatrix
from xgeostat.geometry import supports
from xgeostat.geometry.barriers.tiling import Stencils
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import coincident
from xgeostat.methods.solvers.markov.cholesky import SparseCholesky
from xgeostat.methods.solvers.markov.field import LatticeField, Placement, dissect_precision, forms_of_points
from xgeostat.models.covariance import Covariance

_CELLS = slice(0, 4)
_WEIGHTS = slice(4, 8)
_SITE = 8
_VALUES_AT_ONCE = 2**24


class Prior:
    """What is needed of Q⁻¹ to krige from a moderate number of sites. All of it comes from one factor.

    So its rounding errors cancel in a kriging variance, which can be a millionth of the variance before the data.
    """

    def __init__(self, field: LatticeField, placement: Placement, *, for_blocks: bool) -> None:
        lattice = field.lattice
        factor = SparseCholesky(dissect_precision(lattice), field.precision())
        self.factor = factor if for_blocks else None
        self.among_corners = factor.selected_inverse(lattice.corner_pairs())
        sites = lattice.matrix(placement.stencils)[np.flatnonzero(placement.distinct)]
        #: (cell, site)
        self.with_sites = np.empty(sites.shape[::-1])
        batch = max(1, _VALUES_AT_ONCE // len(lattice))
        for start in range(0, sites.shape[0], batch):
            some = slice(start, start + batch)
            self.with_sites[:, some] = factor.solve(sites[some].T.toarray())
        self.site_variances = forms_of_points(sites, self.among_corners)


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeCovariance(Covariance):
    """It places supports on the lattice. Its `table` holds the nugget alone.

    This is all that the precision form needs, which forms no covariances. The variances are those in the open.
    """

    field: LatticeField
    psill: float
    placement: Placement
    follows_sites: bool  # a target at a site that was moved into the domain is moved with it

    @property
    def stationary(self) -> bool:
        return False

    def attach(self, where: Supports) -> Supports:
        """The targets on the lattice. An area is cut down to its part within the domain."""
        if len(where.traits):  # the sites, which the recipe has placed
            return where
        stencils = self.field.lattice.locate(where.nodes)
        traits = np.column_stack([*stencils, np.full(len(where.nodes), -1.0)])
        if not supports.all_points(where):
            return _with_weights_on(where, stencils.placed)._replace(traits=traits)
        sites = coincident(self.placement.points, where.nodes)
        takes_its_site = (sites >= 0) & (self.follows_sites | ~self.placement.moved[sites])
        traits[takes_its_site] = self.site_traits[sites[takes_its_site]]
        return where._replace(traits=traits)

    @functools.cached_property
    def site_traits(self) -> Floats:
        return np.column_stack([*self.placement.stencils, np.cumsum(self.placement.distinct) - 1])

    def covers(self, where: Supports) -> Booleans:
        inside = where.traits[:, _WEIGHTS].any(axis=1) & (where.weights > 0)
        return np.asarray(np.logical_or.reduceat(inside, where.starts[:-1]))

    def rows(self, where: Supports) -> SparseMatrix:
        """The matrix (support, cell) that takes values in the cells to their means over the supports."""
        nodes = self.field.lattice.matrix(stencils_of(where))
        if supports.all_points(where):
            return nodes
        return sparse.csr_array((np.nan_to_num(where.weights), np.arange(len(where.nodes)), where.starts)) @ nodes

    def within(self, where: Supports) -> Floats:
        return self.psill * self._unit_variances(where) + self.table.nugget * supports.all_points(where)

    def point_variances(self, points: Supports) -> Floats:
        return self.within(points)

    def _unit_variances(self, where: Supports) -> Floats:
        return np.ones(supports.count(where))


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedCovariance(LatticeCovariance):
    """It knows the covariance of any support with itself and with the sites."""

    prior: Prior

    def between(self, targets: Supports, sources: Supports) -> Floats:
        """The covariances (target, source). The sources are sites."""
        out = self.psill * self._unit_covariances(targets, sources)
        if self.table.nugget and supports.all_points(targets):
            out += super().between(supports.from_points(targets.nodes), supports.from_points(sources.nodes))
        return out

    def correlations(self, targets: Supports, sources: Supports) -> Floats:
        """Those (target, source) of the field without its nugget. It is 0 where no way leads from one to the other."""
        out = self._unit_covariances(targets, sources)
        out /= np.sqrt(self.prior.site_variances[_site_numbers(sources)])
        out /= np.sqrt(np.maximum(self._unit_variances(targets), 1e-300))[:, None]
        return out

    def _unit_covariances(self, targets: Supports, sources: Supports) -> Floats:
        return np.asarray((self.rows(targets) @ self.prior.with_sites).take(_site_numbers(sources), axis=1))

    def _unit_variances(self, where: Supports) -> Floats:
        if supports.all_points(where):
            return forms_of_points(self.rows(where), self.prior.among_corners)
        assert self.prior.factor is not None
        return self.prior.factor.quadratic_forms(self.rows(where))


def stencils_of(where: Supports) -> Stencils:
    """The cells and weights of nodes that have their traits."""
    return Stencils(where.traits[:, _CELLS].astype(np.intp), where.traits[:, _WEIGHTS])


def _site_numbers(sites: Supports) -> Integers:
    return sites.traits[:, _SITE].astype(np.intp)


def _with_weights_on(areas: Supports, inside: Booleans) -> Supports:
    """The areas with all their weight on these nodes. One that has none of them stays as it is."""
    weights = areas.weights * inside
    totals = np.repeat(np.add.reduceat(weights, areas.starts[:-1]), np.diff(areas.starts))
    return areas._replace(weights=np.divide(weights, totals, out=areas.weights.copy(), where=totals > 0))
