"""The cells of a tiling that lie in a domain, the links among them, and how other places are read from them."""

import functools
import hashlib

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Geometry, Integers, SparseMatrix
from xgeostat.errors import GeostatError
from xgeostat.geometry.barriers.coast import Coast, over_tiling
from xgeostat.geometry.barriers.layout import lay_out
from xgeostat.geometry.barriers.tiling import Links, Stencils
from xgeostat.geometry.space import embed, to_degrees

#: The most cells of a lattice, its padding included. A map of them needs 4.5 GB.
MOST_CELLS = 1_200_000
#: A place is taken to a cell from up to this many cells away.
REACH = 5
# Among this many of the nearest cells, one is sought that a place can see.
_CANDIDATES = 12


def level_coordinates(points: Floats, angular: bool) -> Floats:
    """The x and y, or longitude and latitude, of points (n, 3)."""
    return to_degrees(points) if angular else points[:, :2]


class Lattice:
    """A cell belongs to it if its centre lies in the region, and a link if the line between the centres does.

    So a barrier holds even if it is thinner than a cell.
    """

    def __init__(
        self, points: Floats, region: Geometry | None, resolution: float, padding: float, *, angular: bool
    ) -> None:
        """It takes in the points (n, 3). The other arguments are those of `lay_out`."""
        self.resolution = resolution
        self.tiling = lay_out(level_coordinates(points, angular), region, resolution, padding, angular=angular)
        centers = self.tiling.centers()
        inside = np.ones(len(centers), bool)
        #: The cells of the tiling that the outline passes through or close by.
        self._coastal = np.zeros(len(centers), bool)
        self._coast = None
        if region is not None:
            region = over_tiling(region, self.tiling)
            shapely.prepare(region)
            inside = shapely.contains_xy(region, *centers.T)
        _require_workable(int(inside.sum()), resolution)
        if region is not None:
            self._coast = Coast.of(region, self.tiling.step / 2)
            self._coastal[self._coast.touched_cells(self.tiling)] = True
        #: The number that each cell of the tiling has in the lattice, or −1.
        self._numbers = np.where(inside, np.cumsum(inside) - 1, -1)
        self.centers = centers[inside]
        self.areas = self.tiling.areas()[inside]
        self.links = self._open_links(inside)

    def __len__(self) -> int:
        return len(self.areas)

    def __dask_tokenize__(self) -> str:
        arrays = [self.centers, self.areas, *self.links, np.array([self.resolution, self.tiling.angular])]
        if self._coast is not None:
            arrays.append(self._coast.segments)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()

    @functools.cached_property
    def laplacian(self) -> SparseMatrix:
        """G, for which xᵀ G x is the integral of the squared gradient of x."""
        ones, others, conductances = self.links
        flows = sparse.csr_array((conductances, (ones, others)), shape=(len(self), len(self)))
        flows = flows + flows.T
        return sparse.csr_array(sparse.diags_array(flows.sum(axis=1)) - flows)

    def corner_pairs(self) -> SparseMatrix:
        """A matrix with an entry for every two cells from which some place is read."""
        cells = self._numbers[self.tiling.all_corners()]
        sets = self.matrix(Stencils(np.maximum(cells, 0), (cells >= 0).astype(float)))
        return sparse.csr_array(sets.T @ sets)

    def matrix(self, stencils: Stencils) -> SparseMatrix:
        """The matrix (place, cell) that takes values in the cells to the places."""
        places, corners = np.nonzero(stencils.weights)
        entries = stencils.weights[places, corners], (places, stencils.cells[places, corners])
        return sparse.csr_array(entries, shape=(len(stencils.cells), len(self)))

    def locate(self, points: Floats) -> Stencils:
        """Read each point (n, 3) from those of the four centres around it that it can see.

        One in a creek that sees none of them takes the nearest that it does see. One outside the domain is nowhere.
        """
        places = self._places(points)
        found = Stencils(np.zeros((len(points), 4), np.intp), np.zeros((len(points), 4)))
        covered = np.flatnonzero(self.tiling.covers(*places.T))
        corners, weights = self.tiling.corners(*places[covered].T)
        cells = self._numbers[corners]
        coastal = self._coastal[corners].any(axis=1)
        usable = cells >= 0
        usable[coastal] = self._sees(places[covered[coastal]], cells[coastal])
        weights *= usable
        totals = weights.sum(axis=1, keepdims=True)
        found.cells[covered] = np.maximum(cells, 0)
        found.weights[covered] = np.divide(weights, totals, out=np.zeros(weights.shape), where=totals > 0)

        stranded = covered[coastal & (totals[:, 0] == 0)]
        candidates = self._nearest_cells(points[stranded])
        _take_first(found, stranded, candidates, self._sees(places[stranded], candidates))
        return found

    def locate_nearby(self, points: Floats, located: Stencils) -> Stencils:
        """What `locate` gave, with the points that lie just outside taken to the nearest cell on their side."""
        found = Stencils(located.cells.copy(), located.weights.copy())
        outside = np.flatnonzero(~found.placed & np.isfinite(points).all(axis=1))
        candidates = self._nearest_cells(points[outside])
        is_near = candidates[:, 0] >= 0
        outside = outside[is_near]
        candidates = candidates[is_near]
        if self._coast is None or not len(outside):
            return found
        seen = self._sees(self._coast.nearest(self._places(points[outside])), candidates)
        seen[:, 0] |= ~seen.any(axis=1)
        _take_first(found, outside, candidates, seen)
        return found

    def _places(self, points: Floats) -> Floats:
        x, y = level_coordinates(points, self.tiling.angular).T
        return np.column_stack([self.tiling.wrapped(x), y])

    def _open_links(self, inside: Booleans) -> Links:
        links = self.tiling.links()
        links = links.take(inside[links.ones] & inside[links.others])
        ones = self._numbers[links.ones]
        others = self._numbers[links.others]
        doubtful = self._coastal[links.ones] | self._coastal[links.others]
        is_open = ~doubtful
        is_open[doubtful] = self._sees(self.centers[ones[doubtful]], others[doubtful, None])[:, 0]
        return Links(ones, others, links.conductances).take(is_open)

    def _sees(self, places: Floats, cells: Integers) -> Booleans:
        """Whether the line from each place (n, 2) to each of its cells (n, k) stays in the domain. −1 is no cell."""
        seen = cells >= 0
        if self._coast is None or not seen.any():
            return seen
        starts = places[np.nonzero(seen)[0]]
        ends = self.centers[cells[seen]]
        if self.tiling.periodic:
            ends[:, 0] += 360 * np.round((starts[:, 0] - ends[:, 0]) / 360)
        seen[seen.copy()] = self._coast.is_clear(starts, ends)
        return seen

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(embed(np.pad(self.centers, ((0, 0), (0, 1))), self.tiling.angular))

    def _nearest_cells(self, points: Floats) -> Integers:
        """The nearest cells (point, rank) within reach, padded with −1."""
        if not len(points):
            return np.zeros((0, _CANDIDATES), np.intp)
        _, cells = self._tree.query(points, _CANDIDATES, distance_upper_bound=REACH * self.resolution)
        return np.where(cells < len(self), cells, -1)


def _take_first(stencils: Stencils, places: Integers, candidates: Integers, suitable: Booleans) -> None:
    """Read each of these places from its first suitable candidate alone, if it has one."""
    served = suitable.any(axis=1)
    stencils.cells[places[served], 0] = candidates[served, suitable[served].argmax(axis=1)]
    stencils.weights[places[served], 0] = 1.0


def _require_workable(cells: int, resolution: float) -> None:
    if not cells:
        raise GeostatError(
            f"With resolution={resolution:g}, no cell of the lattice has its centre in the model's domain. Use a finer "
            "resolution, and check the coordinates and the CRS of the domain."
        )
    if cells > MOST_CELLS:
        raise GeostatError(
            f"With resolution={resolution:g} the lattice has {cells:,} cells, and the limit is {MOST_CELLS:,}. "
            f"Use a resolution of {1.1 * resolution * (cells / MOST_CELLS) ** 0.5:.2g} or more, or a smaller region."
        )
