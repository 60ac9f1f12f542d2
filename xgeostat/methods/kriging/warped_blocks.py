"""The mean over a block of a field that was kriged under a transform, and the variance of that mean.

Given the data, the field at a node is g(m + s·u), with g the way back and u standard normal. Its mean is that of
kriging at a point, nugget and all. With Hermite coefficients aₖ of g at each node, two nodes whose errors have the
correlation ρ have the covariance Σ aₖ a′ₖ ρᵏ. The nugget is no part of ρ, so it averages out.

The block is kriged on the Gaussian scale first, with as many nodes as that needs. What the nodes here miss of that
mean and variance is made up for, so they need only resolve what the transform adds.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.kriging.block_covariates import BlockCovariates, SourceGrid
from xgeostat.methods.kriging.predictor import Kriging
from xgeostat.methods.observations import alike_steps
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.methods.solvers.joint_errors import Nodes, joint_errors
from xgeostat.methods.warps import Warp, is_steady
from xgeostat.status import Status

_ORDERS = 8
_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(24)
_NORMS = np.sqrt([float(math.factorial(order)) for order in range(len(_POINTS))])
#: (point, order): takes values at the points to the coefficients of the orthonormal polynomials, but for the constant
_PROJECTION = (np.polynomial.hermite_e.hermevander(_POINTS, len(_POINTS) - 1) / _NORMS)[:, 1:]
_PROJECTION *= (_MASSES / _MASSES.sum())[:, None]

_POLYGON_LEVELS = (4, 8, 16, 32)
_MOST_NODES = 1600
# A block is settled when more nodes change its variance by less than this share, and its mean by less than this
# share of its standard error. What is left is about a third of the change.
_SETTLED_VARIANCE = 0.05
_SETTLED_MEAN = 0.05
# An error below this share of the data's range counts as none, as in a region that is all but certainly dry.
_NEGLIGIBLE = 1e-4
# The first nodes of a cell will do if they miss no more than this share of its Gaussian variance.
_NEARLY_A_POINT = 0.1
# They are so few that they may agree with the next by chance, so those must not miss more than this share.
_ROUGHLY_RESOLVED = 0.25

_NODES_AND_STEPS_PER_TILE = 2**20
_ENTRIES_PER_TILE = 2**22
_NODES_PER_BATCH = 2**14
_PAIRS_PER_BATCH = 2**17


class _Moments(NamedTuple):
    """What one set of nodes gives. Arrays are (step, block)."""

    found: Prediction
    missed: Floats  # the share by which the nodes miss the Gaussian variance
    is_even: Booleans  # the estimates at the nodes differ by less than the block's standard error


class WarpedBlocks:
    """Takes the kriged means of some shapes back to the data's scale."""

    def __init__(
        self,
        kriging: Kriging,
        shapes: Shapes,
        covariates: BlockCovariates,
        gaussian: Prediction,
        grids: Sequence[SourceGrid],
    ) -> None:
        self.kriging = kriging
        self.shapes = shapes
        self.covariates = covariates
        self.gaussian = gaussian
        self.grids = grids

    def on_data_scale(self, discretization: int | None) -> Prediction:
        """The means and their variances. Each step and shape stops at its own level, whatever shares its chunk."""
        gaussian = self.gaussian
        warp = self.kriging.warp
        # This is right for a steady step, such as a dry day.
        out = Prediction(*warp.moments(gaussian.estimate, gaussian.variance), gaussian.status.copy())
        unsettled = np.isfinite(gaussian.variance) & ~is_steady(warp, self.kriging.steps)[:, None]
        negligible = np.broadcast_to(_NEGLIGIBLE * self._data_ranges(), unsettled.shape)
        levels = self._levels() if discretization is None else [discretization]
        for level in levels:
            for blocks, areas in self._tiles(unsettled, level):
                wanted = unsettled[:, blocks]
                better, missed, is_even = self._at_nodes(blocks, areas, wanted)
                is_settled = _agree(out.pick((slice(None), blocks)), better, negligible[:, blocks])
                if level == levels[0]:
                    is_settled = (missed <= _NEARLY_A_POINT) & is_even & (not self.shapes.irregular)
                elif level == levels[1] and not self.shapes.irregular:
                    is_settled &= missed <= _ROUGHLY_RESOLVED
                steps, which = np.nonzero(wanted)
                out.put((steps, blocks[which]), better.pick((steps, which)))
                unsettled[:, blocks] &= ~is_settled & np.isfinite(better.variance)
        if discretization is None:
            out.status[unsettled & (out.status == Status.OK)] = Status.COARSE_DISCRETIZATION
        return out

    def _levels(self) -> list[int]:
        if self.shapes.irregular:
            return list(_POLYGON_LEVELS)
        return [level for level in self.shapes.levels if level**self.shapes.reference.axes <= _MOST_NODES]

    def _data_ranges(self) -> Floats:
        """The range (step, 1) of each step's values, on the data's scale."""
        return np.nan_to_num(np.diff(self.kriging.warp.back(self.kriging.value_ends()), axis=1))

    def _tiles(self, unsettled: Booleans, level: int) -> Iterator[tuple[Integers, Supports]]:
        """The unsettled blocks with their nodes, a few of similar size at a time."""
        kriging = self.kriging
        chosen = np.flatnonzero(unsettled.any(axis=0))
        dense_sites = min(len(kriging.sites), kriging.recipe.all_up_to)
        most_nodes = min(_NODES_AND_STEPS_PER_TILE // kriging.steps, _ENTRIES_PER_TILE // max(dense_sites, 64))
        batch = max(1, _NODES_AND_STEPS_PER_TILE // 4 // level**self.shapes.reference.axes)
        for start in range(0, len(chosen), batch):
            blocks = chosen[start : start + batch]
            areas = self.shapes.take(blocks).supports(kriging.recipe.space, level)
            areas, _ = kriging.described(areas, self.covariates.of_blocks(blocks), self.grids)
            sizes = np.diff(areas.starts)
            left = np.argsort(-sizes, kind="stable")
            while len(left):
                width = min(sizes[left[0]], _MOST_NODES)
                count = max(1, min(most_nodes // width, _ENTRIES_PER_TILE // width**2))
                count = min(count, int(np.count_nonzero(2 * sizes[left] > width)))
                yield blocks[left[:count]], supports.take(areas, left[:count])
                left = left[count:]

    def _at_nodes(self, blocks: Integers, areas: Supports, wanted: Booleans) -> _Moments:
        """The moments of these blocks where they are `wanted` (step, block), from the nodes of `areas`."""
        kriging = self.kriging
        nodes, missed = self._nodes(blocks, areas)
        weights = nodes.weights
        shape = (kriging.steps, *weights.shape)
        at_nodes = kriging.predict(nodes.targets, np.repeat(wanted, weights.shape[1], axis=1))
        means = at_nodes.estimate.reshape(shape)
        variances = at_nodes.variance.reshape(shape)
        gaussian = self.gaussian.pick((slice(None), blocks))
        out = Prediction(np.full(wanted.shape, np.nan), np.full(wanted.shape, np.nan), gaussian.status.copy())

        # A block fails with any of its nodes, such as one that has no observation within the radius.
        is_unknown = np.isnan(means + variances)
        has_failed = wanted & is_unknown.any(axis=2)
        out.status[has_failed] = (at_nodes.status.reshape(shape) * is_unknown).max(axis=2)[has_failed]
        wanted = wanted & ~has_failed

        factors = np.broadcast_to(kriging.factors_at(nodes.points), at_nodes.variance.shape).reshape(shape)
        nuggets = kriging.covariance.point_variances(nodes.points) - nodes.targets.variances
        totals = variances + factors * np.maximum(nuggets, 0).reshape(weights.shape) + missed[..., None]
        shifts = gaussian.estimate - (weights * means).sum(axis=2)
        terms = np.empty((*wanted.shape, _ORDERS, weights.shape[1]))
        for steps, some in _batches(wanted, weights.shape[1]):
            where = np.ix_(steps, some)
            shifted = means[where] + shifts[where][..., None]
            values, coefficients = _expansion(kriging.warp.of_steps(steps), shifted, totals[where])
            out.estimate[where] = (weights[some] * values).sum(axis=2)
            shared = np.sqrt(_ratio(variances[where], totals[where]))
            powers = np.cumprod(np.broadcast_to(shared[..., None], coefficients.shape), axis=3)
            terms[where] = (weights[some, :, None] * coefficients * powers).swapaxes(2, 3)

        # The Gaussian variance of a block has one factor, so the nodes get that too where they are compared with it.
        block_factors = np.broadcast_to(kriging.factors_at(areas), wanted.shape)
        linear = weights * np.sqrt(_ratio(variances, factors) * block_factors[..., None])
        coarse = np.full(wanted.shape, np.nan)
        for step, some, covariances in self._covariances(nodes, wanted):
            found = _variances(covariances, terms[step, some], linear[step, some], gaussian.variance[step, some])
            out.variance[step, some], coarse[step, some] = found

        unevenness = (weights * (means - gaussian.estimate[..., None]) ** 2).sum(axis=2)
        share = _ratio(np.abs(coarse - gaussian.variance), gaussian.variance)
        return _Moments(out, share, unevenness <= gaussian.variance)

    def _nodes(self, blocks: Integers, areas: Supports) -> tuple[Nodes, Floats]:
        """The nodes of these blocks, and the variance (step or 1, block) of the trend that they do not show."""
        kriging = self.kriging
        rows, weights = _equally_many(areas)
        width = rows.shape[1]
        each = areas._replace(weights=np.ones(len(areas.weights)), starts=np.arange(len(areas.weights) + 1))
        points = supports.take(each, rows.ravel())
        # A node is entered twice, because a support with one node is a point, which has the nugget.
        doubled = supports.take(each, np.repeat(rows, 2))
        doubled = doubled._replace(weights=doubled.weights / 2, starts=2 * points.starts)
        companions = np.repeat(np.arange(rows.size, dtype=np.int32).reshape(rows.shape), width, axis=0)
        prior = kriging.covariance.with_neighbors(doubled, points, companions, np.full(rows.size, width, np.int32))
        prior = prior[:, :width].reshape(-1, width, width)
        columns, missed = self.covariates.at_nodes(blocks, points.nodes, weights, kriging.recipe.space)
        _, drift = kriging.described(supports.from_points(points.nodes), columns)
        targets = Targets(doubled, points.nodes, np.einsum("bii->bi", prior).ravel(), drift)
        return Nodes(targets, points, weights, prior), missed

    def _covariances(self, nodes: Nodes, wanted: Booleans) -> Iterator[tuple[int, Integers, Floats]]:
        """For each step, a few of its wanted blocks at a time, with the covariances of the errors within each."""
        kriging = self.kriging
        batch = max(1, _PAIRS_PER_BATCH // nodes.prior[0].size)
        for share in kriging.shares:
            for steps, errors in joint_errors(kriging.recipe, kriging.data, share, nodes, wanted):
                for at, step in enumerate(steps):
                    blocks = np.flatnonzero(wanted[step])
                    for start in range(0, len(blocks), batch):
                        some = blocks[start : start + batch]
                        yield step, some, errors.covariances(at, some)


def _agree(before: Prediction, after: Prediction, negligible: Floats) -> Booleans:
    """Whether more nodes have changed so little that no more are needed."""
    with np.errstate(invalid="ignore"):  # a variance may have overflowed
        variance_change = np.abs(after.variance - before.variance)
        mean_change = np.abs(after.estimate - before.estimate)
    variance_agrees = variance_change <= _SETTLED_VARIANCE * after.variance + negligible**2
    return np.asarray(variance_agrees & (mean_change <= _SETTLED_MEAN * np.sqrt(after.variance) + negligible))


def _equally_many(areas: Supports) -> tuple[Integers, Floats]:
    """The indices and the weights (block, node) of the nodes. Of too many, a sample is drawn by weight."""
    sizes = np.diff(areas.starts)[:, None]
    ranks = np.arange(min(sizes.max(), _MOST_NODES))
    rows = areas.starts[:-1, None] + np.minimum(ranks, sizes - 1)
    weights = np.where(ranks < sizes, areas.weights[rows], 0.0)
    # The golden ratio keeps the sample from falling in with the rows of a lattice.
    shares = (ranks + ranks * (math.sqrt(5) - 1) / 2 % 1) / len(ranks)
    for block in np.flatnonzero(sizes > len(ranks)):
        start, stop = areas.starts[block : block + 2]
        rows[block] = start + np.searchsorted(np.cumsum(areas.weights[start : stop - 1]), shares)
        weights[block] = 1 / len(ranks)
    return rows, weights


def _batches(wanted: Booleans, width: int) -> Iterator[tuple[Integers, Integers]]:
    """Steps and blocks, of which every combination is wanted. They have few enough nodes to stay in the cache."""
    most = max(1, _NODES_PER_BATCH // width)
    for steps, blocks in alike_steps(wanted):
        for first in range(0, len(blocks), most):
            some = blocks[first : first + most]
            count = most // len(some)
            for start in range(0, len(steps), count):
                yield steps[start : start + count], some


def _expansion(warp: Warp, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The means (step, ...) on the data's scale of Gaussian values, and the Hermite coefficients (step, ..., order).

    Their squares add up to the exact variance: the last one stands for all higher orders.
    """
    flat_means = means.reshape(len(means), -1)
    flat_variances = variances.reshape(flat_means.shape)
    values, spreads = warp.moments(flat_means, flat_variances)
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = warp.back(flat_means[..., None] + np.sqrt(flat_variances)[..., None] * _POINTS)
        sampled -= sampled[..., :1]
        every = sampled @ _PROJECTION
        scale = np.sqrt(_ratio(spreads, np.einsum("snk,snk->sn", every, every)))
        coefficients = every[..., :_ORDERS] * scale[..., None]
        lower = coefficients[..., :-1]
        coefficients[..., -1] = np.sqrt(np.maximum(spreads - np.einsum("snk,snk->sn", lower, lower), 0))
    return values.reshape(means.shape), coefficients.reshape(*means.shape, _ORDERS)


def _variances(covariances: Floats, terms: Floats, linear: Floats, gaussian: Floats) -> tuple[Floats, Floats]:
    """The variances of block means on the data's scale, and what the nodes alone give on the Gaussian one.

    `covariances` (block, node, node) are overwritten. `terms` (block, order, node) are the weighted coefficients,
    `linear` the weighted deviations, and `gaussian` the variances that those should give.
    """
    diagonal = np.einsum("bii->bi", covariances)
    scales = _ratio(np.ones(diagonal.shape), np.sqrt(np.maximum(diagonal, 0)))
    correlations = covariances
    correlations *= scales[:, :, None]
    correlations *= scales[:, None, :]
    np.clip(correlations, -1, 1, out=correlations)
    coarse = _form(correlations, linear)

    # A node stands for a patch, whose places are less correlated with each other than the node is with itself.
    own = np.einsum("bi,bi->b", linear, linear)
    excess = np.clip(_ratio(coarse - gaussian, own), 0, 1)
    diagonal *= 1 - excess[:, None]
    total = _form(correlations, terms[:, 0])
    power = correlations.copy()
    for order in range(1, _ORDERS):
        power *= correlations
        total += _form(power, terms[:, order])
    return np.maximum(total, 0) * _ratio(gaussian, coarse - excess * own), coarse


def _form(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("bi,bi->b", (matrices @ vectors[..., None])[..., 0], vectors))


def _ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, or 0 where the divisor is not positive."""
    return np.asarray(np.divide(above, below, out=np.zeros(below.shape), where=below > 0))
