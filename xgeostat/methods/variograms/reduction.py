"""Empirical variograms as reductions: parts that add up, and a last step that turns sums into γ."""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels.pairs import DIGIT_BITS, LEAF_SIZE, WITHIN, Cloud, pair_digits, pair_map, pair_sums
from xgeostat.kernels.tree import build_tree
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals
from xgeostat.methods.variograms.binning import Rings, Squares

ESTIMATORS = ("matheron", "cressie", "dowd")
#: The bit positions at which the median of |Δz| is narrowed down, one pass over the pairs for each.
MEDIAN_SHIFTS = tuple(range(4 * DIGIT_BITS, -1, -DIGIT_BITS))


class Selection(NamedTuple):
    """The search for the two middle values of |Δz|, in arrays (group, *bins, 2)."""

    prefixes: Integers  # the leading bits found so far
    ranks: Integers  # the place of the wanted value among those that begin so


def arrange(data: Observations, pool: bool) -> Cloud:
    return cloud_of(supports.centers(data.supports), pool, WITHIN, residuals(data))


def cloud_of(points: Floats, pool: bool, kind: int, *arrays: Floats) -> Cloud:
    """Of values (step, site) and, unless their pairs lie within them, the other values."""
    sites = np.flatnonzero(np.any([~np.isnan(values).all(axis=0) for values in arrays], axis=0))
    tree, arranged = build_tree(points[sites], LEAF_SIZE), []
    for values in arrays:
        ordered = np.full((len(values), tree.columns.shape[1]), np.nan)
        ordered[:, : len(sites)] = values[:, sites[tree.columns[3, : len(sites)].astype(np.intp)]]
        arranged.append(ordered[None] if pool else ordered[:, None])
    return Cloud(tree, arranged[0], arranged[-1], kind)


def _stripe(cloud: Cloud, part: int, parts: int) -> Integers:
    return np.arange(part, cloud.values.shape[2] // LEAF_SIZE, parts)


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
        shuffled, order = cloud.values.copy(), np.argsort(cloud.tree.columns[3])
        for row in shuffled.reshape(-1, shuffled.shape[2]):
            # Seeded by the step's own values, so that chunks and row order change nothing.
            places = order[~np.isnan(row[order])]
            generator = np.random.default_rng(
                [*self.shuffle, zlib.crc32(np.argsort(row[places], kind="stable").tobytes())]
            )
            row[places] = generator.permutation(row[places])
        return cloud._replace(values=shuffled, others=shuffled)

    def sums(self, cloud: Cloud, part: int, parts: int) -> Floats:
        """An array (group, *bins, 3) of distance, pairs and the estimator's terms, over one stripe of the pairs."""
        binning, cloud, leaves = self.binning, self._shuffled(cloud), _stripe(cloud, part, parts)
        if isinstance(binning, Squares):
            return pair_map(cloud, self.frame[:2] / binning.width, binning.count, binning.reach, leaves)
        roots = self.estimator == "cressie"
        return np.stack(
            [pair_sums(cloud, binning.limits, cone, leaves, roots) for cone in binning.cones or [np.empty(0)]], axis=1
        )

    def digits(self, cloud: Cloud, part: int, parts: int, selection: Selection, shift: int) -> Integers:
        assert isinstance(self.binning, Rings)
        cloud, leaves, limits = self._shuffled(cloud), _stripe(cloud, part, parts), self.binning.limits
        found = [
            pair_digits(cloud, limits, cone, leaves, selection.prefixes[:, at].copy(), shift)
            for at, cone in enumerate(self.binning.cones or [np.empty(0)])
        ]
        return np.stack(found, axis=1)


def start_selection(sums: Floats) -> Selection:
    counts = sums[..., 1].astype(np.int64)
    ranks = np.stack([(counts - 1) // 2, counts // 2], axis=-1)
    return Selection(np.zeros_like(ranks), ranks)


def narrow(selection: Selection, histograms: Integers) -> Selection:
    """Positive floats sort like their bits, so the median can be found exactly, digit by digit."""
    passed = histograms.cumsum(axis=-1) <= selection.ranks[..., None]
    digits = np.minimum(passed.sum(axis=-1), histograms.shape[-1] - 1)
    return Selection((selection.prefixes << DIGIT_BITS) + digits, selection.ranks - (histograms * passed).sum(axis=-1))


def finish(sums: Floats, estimator: str, selection: Selection | None) -> Floats:
    """γ, count and mean distance along the last axis."""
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
