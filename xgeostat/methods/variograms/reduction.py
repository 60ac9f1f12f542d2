"""Empirical variograms as reductions: parts that add up, and a last step that turns sums into γ."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.kernels.pairs import DIGIT_BITS, LEAF_SIZE, WITHIN, Cloud, pair_digits, pair_map, pair_sums
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals
from xgeostat.methods.variograms.binning import Rings, Squares

ESTIMATORS = ("matheron", "cressie", "dowd")
#: The bit positions at which the median of |Δz| is narrowed down, one pass over the pairs for each.
MEDIAN_SHIFTS = tuple(range(4 * DIGIT_BITS, -1, -DIGIT_BITS))
_Number = TypeVar("_Number", bound=np.number)


class Selection(NamedTuple):
    """The search for the two middle values of |Δz|, in arrays (group, *bins, 2)."""

    prefixes: Integers  # the leading bits found so far
    ranks: Integers  # the place of the wanted value among those that begin so

    def of(self, groups: Integers) -> "Selection":
        return Selection(self.prefixes[groups], self.ranks[groups])


@dataclass(frozen=True, eq=False)
class Clouds:
    """Several clouds whose pairs add up. No pair joins two of them."""

    parts: list[Cloud]
    groups: list[Integers]  # for each part, which of all groups its own are

    @classmethod
    def pooled(cls, parts: list[Cloud]) -> "Clouds":
        return cls(parts, [np.zeros(1, int) for _ in parts])

    def total(self, of_part: Callable[[Cloud, Integers], NDArray[_Number]]) -> NDArray[_Number]:
        """The sum (group, ...) of what `of_part(cloud, groups)` gives for the groups of each part."""
        first = of_part(self.parts[0], self.groups[0])
        out = np.zeros((1 + max(map(max, self.groups)), *first.shape[1:]), first.dtype)
        out[self.groups[0]] = first
        for cloud, groups in zip(self.parts[1:], self.groups[1:], strict=True):
            out[groups] += of_part(cloud, groups)
        return out


def arrange(data: Observations, pool: bool) -> Cloud:
    """The cloud of one variable's residuals from its trend."""
    return cloud_of(supports.centers(data.supports), pool, WITHIN, residuals(data))


def cloud_of(points: Floats, pool: bool, kind: int, *arrays: Floats) -> Cloud:
    """Arrange values (step, site) in a tree for the pair kernels. The kind WITHIN takes one array, others two."""
    has_values = np.any([~np.isnan(values).all(axis=0) for values in arrays], axis=0)
    sites = np.flatnonzero(has_values)
    tree = build_tree(points[sites], LEAF_SIZE)
    in_tree_order = sites[tree.columns[3, : len(sites)].astype(np.intp)]
    arranged = []
    for values in arrays:
        padded = np.full((len(values), tree.columns.shape[1]), np.nan)
        padded[:, : len(sites)] = values[:, in_tree_order]
        # The axes are (group, step, site): pooled steps make one group, and others a group each.
        arranged.append(padded[None] if pool else padded[:, None])
    return Cloud(tree, arranged[0], arranged[-1], kind)


def _stripe(cloud: Cloud, part: int, parts: int) -> Integers:
    """The leaves of the tree that one of `parts` tasks works on."""
    return np.arange(part, cloud.values.shape[2] // LEAF_SIZE, parts)


def _kernel_cones(rings: Rings) -> tuple[Floats, ...]:
    """The cones for the kernels, to which an empty one means all directions."""
    return rings.cones or (np.empty(0),)


@dataclass(frozen=True, eq=False)
class Pairing:
    """What is summed over the pairs."""

    binning: Rings | Squares
    estimator: str = "matheron"
    frame: Floats = field(default_factory=lambda: np.eye(3))
    shuffle: tuple[int, ...] | None = None  # the seed with which the values change places first

    def _shuffled(self, cloud: Cloud) -> Cloud:
        if self.shuffle is None:
            return cloud
        shuffled = cloud.values.copy()
        order = np.argsort(cloud.tree.columns[3])
        for row in shuffled.reshape(-1, shuffled.shape[2]):
            places = order[~np.isnan(row[order])]
            # Seeded by the step's own values, so that chunks and row order change nothing.
            own_seed = zlib.crc32(np.argsort(row[places], kind="stable").tobytes())
            generator = np.random.default_rng([*self.shuffle, own_seed])
            row[places] = generator.permutation(row[places])
        return cloud._replace(values=shuffled, others=shuffled)

    def sums(self, cloud: Cloud | Clouds, part: int, parts: int) -> Floats:
        """An array (group, *bins, 3) of distance, pairs and the estimator's terms, over one stripe of the pairs."""
        if isinstance(cloud, Clouds):
            return cloud.total(lambda one, _: self.sums(one, part, parts))
        binning = self.binning
        cloud = self._shuffled(cloud)
        leaves = _stripe(cloud, part, parts)
        if isinstance(binning, Squares):
            return pair_map(cloud, self.frame[:2] / binning.width, binning.count, binning.reach, leaves)
        roots = self.estimator == "cressie"
        found = [pair_sums(cloud, binning.limits, cone, leaves, roots) for cone in _kernel_cones(binning)]
        return np.stack(found, axis=1)

    def digits(self, cloud: Cloud | Clouds, part: int, parts: int, selection: Selection, shift: int) -> Integers:
        """Histograms of the digit at `shift` of those |Δz| that begin as the selection does, over one stripe."""
        if isinstance(cloud, Clouds):
            return cloud.total(lambda one, groups: self.digits(one, part, parts, selection.of(groups), shift))
        assert isinstance(self.binning, Rings)
        cloud = self._shuffled(cloud)
        leaves = _stripe(cloud, part, parts)
        limits = self.binning.limits
        found = [
            pair_digits(cloud, limits, cone, leaves, selection.prefixes[:, at].copy(), shift)
            for at, cone in enumerate(_kernel_cones(self.binning))
        ]
        return np.stack(found, axis=1)


def start_selection(sums: Floats) -> Selection:
    """Begin the search for the median, from the counts of pairs in the sums."""
    counts = sums[..., 1].astype(np.int64)
    ranks = np.stack([(counts - 1) // 2, counts // 2], axis=-1)
    return Selection(np.zeros_like(ranks), ranks)


def narrow(selection: Selection, histograms: Integers) -> Selection:
    """Fix one more digit of the middle values. Positive floats sort like their bits, so the result is exact."""
    passed = histograms.cumsum(axis=-1) <= selection.ranks[..., None]
    digits = np.minimum(passed.sum(axis=-1), histograms.shape[-1] - 1)
    smaller = (histograms * passed).sum(axis=-1)
    return Selection((selection.prefixes << DIGIT_BITS) + digits, selection.ranks - smaller)


def finish(sums: Floats, estimator: str, selection: Selection | None) -> Floats:
    """Turn the sums into a table with γ, count and mean distance along its last axis."""
    distances, counts, terms = np.moveaxis(sums, -1, 0)
    pairs = np.where(counts > 0, counts, np.nan)
    if selection is not None:
        middle = np.where(counts[..., None] > 0, selection.prefixes.view(np.float64), np.nan)
        gamma = 1.099 * middle.mean(axis=-1) ** 2
    elif estimator == "cressie":
        gamma = 0.5 * (terms / pairs) ** 4 / (0.457 + 0.494 / pairs)
    else:
        gamma = 0.5 * terms / pairs
    return np.stack([gamma, counts, distances / pairs], axis=-1)
