"""Reading `neighbors`: from which observations each target is kriged."""

import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple

from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, warn
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Neighbors
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, NEAREST_IN_A_CROWD

#: With neighbors="auto", a step with up to this many points is kriged from all of them.
AUTOMATIC_ALL = 1000
#: The same for areas.
AUTOMATIC_ALL_AREAS = 200
#: A dense system needs four matrices of this size, 7 GB, while it is built.
MOST_DENSE = 15_000
_PROBED_TARGETS = 5000


class Search(NamedTuple):
    """The moving neighbourhood, and the number of observations up to which a step is kriged from all instead."""

    neighborhood: Neighborhood
    all_up_to: int


def read_search(neighbors: Neighbors, observed: Observed, site_counts: Sequence[int]) -> Search:
    """Settle `neighbors`. `site_counts` has an entry for each set of sites that gets neighbours of its own."""
    if isinstance(neighbors, str) and neighbors == "auto":
        are_points = observed.places.shapes is None
        return Search(Neighborhood(), AUTOMATIC_ALL if are_points else AUTOMATIC_ALL_AREAS)
    neighborhood = _as_neighborhood(neighbors)
    if neighborhood.sectors and observed.space.dimensions == 1:
        raise GeostatError("sectors divide a plane, and these data lie along a line. Leave sectors out.")

    system_size = sum(min(neighborhood.max_points or count, count) for count in site_counts)
    is_unrestricted = not _has_radius(neighborhood) and not neighborhood.sectors
    takes_all = is_unrestricted and system_size == sum(site_counts)
    size_is_known = is_unrestricted or neighborhood.max_points is not None
    limit = MOST_DENSE if takes_all else MOST_NEIGHBORS
    if size_is_known and system_size > limit:
        raise GeostatError(
            f"neighbors asks for systems of {system_size:,} observations, {8e-9 * system_size**2:.3g} GB each, and the "
            f"limit is {limit:,}. Use a moving neighbourhood, such as neighbors=64."
        )
    if takes_all:
        return Search(neighborhood, system_size)
    if is_unrestricted:
        return Search(neighborhood, neighborhood.max_points or 0)
    return Search(neighborhood, 0)


def warn_of_crowds(neighborhood: Neighborhood, all_observed: Sequence[Observed], targets: Floats | None) -> None:
    """Warn if a radius holds more places than a system takes, around a sample of the targets or else of the sites."""
    if neighborhood.max_points is not None or not _has_radius(neighborhood):
        return
    for observed in all_observed:
        points = observed.sites.points
        if len(points) <= MOST_NEIGHBORS:
            continue
        centers = points if targets is None or not len(targets) else targets
        probes = centers[:: math.ceil(len(centers) / _PROBED_TARGETS)]
        most = KDTree(points).query_ball_point(probes, neighborhood.radius, return_length=True).max()
        if most > MOST_NEIGHBORS:
            warn(
                f"Up to {most:,} places lie within radius={neighborhood.radius:g}. A target with more than "
                f"{MOST_NEIGHBORS:,} observations there takes the nearest {NEAREST_IN_A_CROWD}. "
                "Give the Neighborhood a smaller radius, or max_points."
            )
            return


def _as_neighborhood(neighbors: Neighbors) -> Neighborhood:
    if isinstance(neighbors, Neighborhood):
        return neighbors
    if isinstance(neighbors, str) and neighbors == "all":
        return Neighborhood(None)
    if isinstance(neighbors, numbers.Integral) and not isinstance(neighbors, bool) and int(neighbors) > 0:
        return Neighborhood(int(neighbors))
    raise GeostatError(f'neighbors is {neighbors!r}. Give "auto", "all", a count of 1 or more, or an xg.Neighborhood.')


def _has_radius(neighborhood: Neighborhood) -> bool:
    return neighborhood.radius not in (None, math.inf)
