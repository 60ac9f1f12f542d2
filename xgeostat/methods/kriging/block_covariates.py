"""How the covariates vary within a block, which changes the block's mean under a transform.

The nodes of a block read them from their grids. What the nodes miss of their variance acts as a nugget.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Array, Floats, Integers
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.space import Space, chords_and_heights, to_degrees

#: An entry that holds a whole map. Of an array of bare objects, xarray would compute one to look for dates.
BOXED_MAP = np.dtype([("map", object)])


@dataclass(frozen=True, eq=False)
class Variation:
    """What a job gets of the covariates besides their means. Numbers count among their columns.

    Before the covariates, it gets one array for each of the `sources`, then the `pairs`, and then the `lattices`.
    """

    pairs: tuple[tuple[int, int], ...] = ()  # the columns whose products are averaged over each block as well
    classes: tuple[range, ...] = ()  # the columns that hold the shares of one covariate's classes
    lattices: tuple[tuple[int, Lattice], ...] = ()  # a column and its grid; its array is of BOXED_MAP
    sources: tuple[tuple[int, Lattice], ...] = ()  # the same for columns of the model's sources

    @property
    def array_count(self) -> int:
        return len(self.sources) + len(self.pairs) + len(self.lattices)

    def source_grids(self, arrays: Sequence[Array]) -> "list[SourceGrid]":
        """The maps of the sources among a job's arrays. They are the same at all steps of a chunk."""
        return [SourceGrid(*source, own["map"][:1, 0]) for source, own in zip(self.sources, arrays, strict=False)]


class SourceGrid(NamedTuple):
    """One column of a model's sources, on the grid that it was given on."""

    column: int
    lattice: Lattice
    maps: Array  # of one map

    def at(self, points: Floats, space: Space) -> Floats:
        return np.asarray(_interpolated(self.lattice, self.maps, points, space)[0])


class AtNodes(NamedTuple):
    columns: list[Floats]  # (step or 1, node): the covariates
    missed: Floats  # (step or 1, block): the variance of the trend that the nodes do not show


class BlockCovariates:
    """The covariates within the blocks of one chunk."""

    def __init__(
        self,
        variation: Variation,
        arrays: Sequence[Array],
        means: list[Floats],
        estimate_with: Callable[[list[Floats]], Floats],
    ) -> None:
        """`arrays` are those that `variation` describes. `estimate_with` kriges all blocks with other `means`."""
        self.means = means
        self.columns = sorted({column for group in variation.pairs + variation.classes for column in group})
        maps = arrays[len(variation.pairs) :]
        self.grids = {
            column: (lattice, own["map"][:, 0]) for (column, lattice), own in zip(variation.lattices, maps, strict=True)
        }
        if self.columns:
            self.covariances = self._covariances(variation, arrays[: len(variation.pairs)])
            self.slopes = self._slopes(estimate_with)

    def of_blocks(self, blocks: Integers) -> list[Floats]:
        """The means over some of the blocks."""
        return [column[:, blocks] for column in self.means]

    def at_nodes(self, blocks: Integers, points: Floats, weights: Floats, space: Space) -> AtNodes:
        """The covariates at these blocks' nodes. Under the `weights` (block, node) they keep their means."""
        width = weights.shape[1]
        columns = [np.repeat(column, width, axis=1) for column in self.of_blocks(blocks)]
        if not self.columns:
            return AtNodes(columns, np.zeros((1, len(blocks))))
        covariances = self.covariances[:, blocks]
        departures = np.zeros((*covariances.shape[:3], width))  # (step or 1, block, column, node)
        for column, (lattice, maps) in self.grids.items():
            found = _interpolated(lattice, maps, points, space).reshape(-1, *weights.shape)
            own = np.nan_to_num(found - self.means[column][:, blocks, None])
            departures[:, :, self.columns.index(column)] = own - (weights * own).sum(axis=2, keepdims=True)

        # A few nodes on a rough grid can vary more than the block does.
        variances = np.einsum("sbcc->sbc", covariances)
        shown = np.einsum("bn,sbcn->sbc", weights, departures**2)
        varies = variances > 0
        excess = (shown / np.where(varies, variances, np.inf)).sum(axis=2) / varies.sum(axis=2).clip(min=1)
        departures *= (varies.any(axis=2) / np.sqrt(excess.clip(min=1)))[..., None, None]

        for at, column in enumerate(self.columns):
            own = departures[: len(columns[column]), :, at]
            columns[column] = columns[column] + own.reshape(len(own), -1)
        unshown = covariances - (departures * weights[:, None]) @ departures.swapaxes(2, 3)
        unshown *= covariances != 0  # of the other pairs, nothing is known but what the nodes show
        slopes = self.slopes[:, blocks]
        return AtNodes(columns, np.maximum(((unshown @ slopes[..., None])[..., 0] * slopes).sum(axis=2), 0))

    def _covariances(self, variation: Variation, products: Sequence[Floats]) -> Floats:
        """The covariances (step or 1, block, column, column) within each block; 0 where they are not known."""
        means = self.means
        columns = self.columns
        shape = np.broadcast_shapes(*(means[column].shape for column in columns))
        moments = dict(zip(variation.pairs, products, strict=True))
        for group in variation.classes:
            moments |= {(one, other): means[one] * (one == other) for one in group for other in group if one <= other}
        out = np.zeros((*shape, len(columns), len(columns)))
        for (one, other), product in moments.items():
            covariance = np.nan_to_num(product - means[one] * means[other])
            covariance[np.abs(covariance) < 1e-12 * np.abs(product)] = 0.0  # round-off, where a covariate is constant
            out[..., columns.index(one), columns.index(other)] = covariance
            out[..., columns.index(other), columns.index(one)] = covariance
        return out

    def _slopes(self, estimate_with: Callable[[list[Floats]], Floats]) -> Floats:
        """How the estimate (step, block, column) changes with each column.

        The columns move together, along their principal axes within each block, so that shares still add up to one.
        """
        sizes = np.sqrt(np.einsum("sbcc->sbc", self.covariances).clip(min=0))
        inverse_sizes = 1 / np.where(sizes > 0, sizes, np.inf)
        variances, axes = np.linalg.eigh(self.covariances * inverse_sizes[..., None] * inverse_sizes[..., None, :])
        axes *= (variances > 1e-9)[..., None, :]
        unmoved = estimate_with(self.means)
        slopes = np.zeros((*unmoved.shape, len(self.columns)))
        for axis in np.moveaxis(axes, -1, 0):
            moved = list(self.means)
            for at, column in enumerate(self.columns):
                moved[column] = moved[column] + axis[..., at] * sizes[..., at]
            slopes += np.nan_to_num(estimate_with(moved) - unmoved)[..., None] * axis * inverse_sizes
        return slopes


def _interpolated(lattice: Lattice, maps: Array, points: Floats, space: Space) -> Floats:
    """The values (map, point) of maps on this lattice, at points of the space. NaN where there are none."""
    coordinates = points
    if space.reference.angular:
        coordinates = np.column_stack([to_degrees(points), chords_and_heights(points)[:, 3]])
    cells, weights = lattice.stencil(list(coordinates.T[: space.reference.axes]), space.reference, nearest=False)
    corners = np.array([one[tuple(cells)] for one in maps])
    weights = np.where(np.isfinite(corners), weights, 0.0)
    totals = weights.sum(axis=1)
    return np.asarray(
        (np.where(weights > 0, corners, 0.0) * weights).sum(axis=1) / np.where(totals > 0, totals, np.nan)
    )
