"""The covariances between the kriging errors at the nodes of one block."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Share, Targets
from xgeostat.methods.solvers.dense import DeferredSystem, DenseSystem
from xgeostat.methods.solvers.recipe import Recipe

# In a moving neighbourhood, the nodes of a block look for about this many sites between them, and keep at most so many.
_SOUGHT_SITES = 64
_MOST_SITES = 512
_ENTRIES_AT_ONCE = 2**20


class Nodes(NamedTuple):
    """The nodes of some blocks, which have equally many. The nugget is no part of the field at a node."""

    targets: Targets  # one for each node, block after block
    points: Supports  # the same places as points
    weights: Floats  # (block, node); a block with fewer nodes repeats its last one, without weight
    prior: Floats  # (block, node, node): their covariances before any observation


class JointErrors(Protocol):
    """The errors at the nodes, for the steps that one system serves."""

    def covariances(self, step: int, blocks: Integers) -> Floats:
        """A new array (block, node, node). `step` counts among those that are served."""


def joint_errors(
    recipe: Recipe, data: Observations, share: Share, nodes: Nodes, wanted: Booleans
) -> Iterator[tuple[Integers, JointErrors]]:
    """Groups of the share's steps, each with its errors. `wanted` (step, block) says which will be asked for."""
    system = share.system
    if not wanted[share.steps].any():
        return
    if isinstance(system, DeferredSystem):
        system = system.built()
    if isinstance(system, DenseSystem):
        yield share.steps, _FromAllSites(system, nodes.targets.at(share.steps), nodes.prior)
        return
    for steps, sites in data.alike(share.steps):
        blocks = np.flatnonzero(wanted[steps].any(axis=0))
        if blocks.size:
            yield steps, _FromNearSites(recipe, data.select(steps[:1], sites), nodes, blocks)


class _FromAllSites:
    """The exact covariances of a dense system: those of simple kriging, plus what the trend and each gap add."""

    def __init__(self, system: DenseSystem, targets: Targets, prior: Floats) -> None:
        factor = system.factor
        shape = prior.shape[:2]
        cross, own = factor.covariances(targets.supports, targets.variances)
        whitened = factor.whiten(cross)
        # Without a sill, the factor measures from its first site, which changes a covariance by half of each end's.
        anchors = (own - targets.variances).reshape(shape) / 2
        explained = whitened.T.reshape(*shape, -1)
        self.simple = prior + anchors[:, :, None] + anchors[:, None, :] - explained @ explained.swapaxes(1, 2)
        moves, _ = system.trend.moves(targets, system.rows[:, :-1] @ whitened)
        self.moves = moves.reshape(*moves.shape[:2], *shape)
        self.gaps = {int(step): gap for gap in system.gaps for step in gap.steps}
        if self.gaps:
            self.weights = np.ascontiguousarray(factor.weights(whitened)).reshape(-1, *shape)

    def covariances(self, step: int, blocks: Integers) -> Floats:
        added = self.moves[step][:, blocks]
        if step in self.gaps:
            gap = self.gaps[step]
            lost = np.tensordot(gap.root, self.weights[np.ix_(gap.absent, blocks)], 1)
            added = np.concatenate([added, lost])
        out: Floats = np.ascontiguousarray(added.transpose(1, 2, 0)) @ added.transpose(1, 0, 2)
        out += self.simple[blocks]
        return out


class _FromNearSites:
    """The covariances of simple or ordinary kriging from the sites around each block, for steps that are alike."""

    def __init__(self, recipe: Recipe, data: Observations, nodes: Nodes, blocks: Integers) -> None:
        self.recipe = recipe
        self.data = data
        self.nodes = nodes
        self.found: Floats = np.empty(nodes.prior.shape)
        sites, counts = self._near(blocks)
        batch = max(1, _ENTRIES_AT_ONCE // (sites.shape[1] * max(sites.shape[1], nodes.weights.shape[1])))
        order = np.argsort(counts, kind="stable")
        for start in range(0, len(blocks), batch):
            some = order[start : start + batch]
            self.found[blocks[some]] = self._solve(blocks[some], sites[some, : counts[some].max()], counts[some])

    def covariances(self, step: int, blocks: Integers) -> Floats:
        return self.found[blocks]

    def _rows(self, blocks: Integers) -> Integers:
        """The indices of these blocks' nodes."""
        width = self.found.shape[1]
        return np.ravel(blocks[:, None] * width + np.arange(width))

    def _near(self, blocks: Integers) -> tuple[Integers, Integers]:
        """The sites (block, rank) that are nearest to any of a block's nodes, and how many of the ranks are used."""
        metric = self.recipe.metric
        site_count = supports.count(self.data.supports)
        is_real = self.nodes.weights[blocks] > 0
        ranks = np.minimum(site_count, np.ceil(_SOUGHT_SITES / is_real.sum(axis=1)).clip(min=2)).astype(int)
        places = metric.places(supports.take(self.nodes.points, self._rows(blocks)))
        near, _ = Index(metric.places(self.data.supports), metric).nearest(places, int(ranks.max()))
        near = near.reshape(*is_real.shape, -1)
        near = np.where(np.arange(near.shape[2]) < ranks[:, None, None], near, near[..., :1])
        sites = np.sort(near.reshape(len(blocks), -1), axis=1)
        is_new = np.diff(sites, axis=1, prepend=-1) > 0
        # Of too many, every second or third is kept.
        strides = -(-is_new.sum(axis=1, keepdims=True) // _MOST_SITES)
        is_new &= np.cumsum(is_new, axis=1) % strides == 0
        counts = is_new.sum(axis=1, dtype=np.int32)
        first = np.argsort(~is_new, axis=1, kind="stable")[:, : counts.max()]
        return np.take_along_axis(sites, first, axis=1), counts

    def _solve(self, blocks: Integers, sites: Integers, counts: Integers) -> Floats:
        """The covariances within these blocks. An unused rank is a row of the identity."""
        size = sites.shape[1]
        is_used = np.arange(size) < counts[:, None]
        among = self._with_sites(supports.take(self.data.supports, sites.ravel()), sites)
        cross = self._with_sites(supports.take(self.nodes.targets.supports, self._rows(blocks)), sites)
        jitter = limits.SMALLEST_PIVOT * np.abs(among[:, 0] * is_used).max(axis=1, keepdims=True)
        noise = self.data.errors[0, sites] + jitter + limits.SMALLEST_REGULARIZATION

        # The last row makes the weights sum to one, unless the mean is known.
        has_free_mean = self.recipe.mean is None
        matrix = np.zeros((len(blocks), size + 1, size + 1))
        matrix[:, :size, :size] = among * is_used[:, None, :] * is_used[:, :, None]
        np.einsum("bii->bi", matrix)[:, :size] += np.where(is_used, noise, 1.0)
        matrix[:, size, :size] = is_used & has_free_mean
        matrix[:, :size, size] = is_used & has_free_mean
        matrix[:, size, size] = not has_free_mean
        right = np.full((len(blocks), cross.shape[1], size + 1), float(has_free_mean))
        right[..., :size] = cross * is_used[:, None, :]
        return np.asarray(self.nodes.prior[blocks] - right @ np.linalg.solve(matrix, right.swapaxes(1, 2)))

    def _with_sites(self, targets: Supports, sites: Integers) -> Floats:
        """The covariances (block, target, rank) of equally many targets for each block with its sites."""
        size = sites.shape[1]
        neighbors = np.repeat(sites, supports.count(targets) // len(sites), axis=0)
        counts = np.full(len(neighbors), size, np.int32)
        found = self.recipe.covariance.with_neighbors(targets, self.data.supports, neighbors, counts)
        return found[:, :size].reshape(len(sites), -1, size)
