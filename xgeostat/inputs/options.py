"""The options that every kind of kriging shares, as the user gave them and as they are read."""

import dataclasses
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat.errors import GeostatError, require_number
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.inputs.observed import Observed
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS

#: With neighbors="auto", a step with up to this many points, or areas, is kriged from all of them.
AUTOMATIC_ALL, AUTOMATIC_ALL_AREAS = 1000, 200
#: A dense system needs four matrices of this size, 7 GB, while it is built.
MOST_DENSE = 15_000


@dataclass(frozen=True)
class Options:
    """What the user said about the solution, as it was said."""

    model: Any
    neighbors: Any
    mean: Any
    duplicates: str
    chunks: Any = "auto"
    mask: Any = None
    rescale: bool = False

    @classmethod
    def take(cls, arguments: dict[str, Any]) -> "Options":
        """Remove these options from a verb's arguments, which leaves those of the field."""
        return cls(
            **{entry.name: arguments.pop(entry.name) for entry in dataclasses.fields(cls) if entry.name in arguments}
        )

    @property
    def automatic_neighbors(self) -> bool:
        return isinstance(self.neighbors, str) and self.neighbors == "auto"


def read_quantiles(quantiles: Any) -> tuple[float, ...]:
    levels = (
        () if quantiles is None else tuple(require_number("each of quantiles", level) for level in np.ravel(quantiles))
    )
    if not all(0 < level < 1 for level in levels):
        raise GeostatError(f"quantiles is {quantiles!r}, but each must lie between 0 and 1, such as [0.05, 0.95].")
    return levels


def read_neighbors(neighbors: Any, observed: Observed, counts: Sequence[int]) -> tuple[Neighborhood, int]:
    """The moving neighbourhood, and the count up to which a step does without it, for each variable's sites."""
    if isinstance(neighbors, numbers.Integral) and not isinstance(neighbors, bool) and int(neighbors) > 0:
        neighbors = Neighborhood(int(neighbors))
    if isinstance(neighbors, str) and neighbors in ("auto", "all"):
        if neighbors == "auto":
            return Neighborhood(), AUTOMATIC_ALL if observed.areas is None else AUTOMATIC_ALL_AREAS
        neighbors = Neighborhood(None)
    if not isinstance(neighbors, Neighborhood):
        raise GeostatError(
            f'neighbors is {neighbors!r}. Give "auto", "all", a count of 1 or more, or an xg.Neighborhood.'
        )
    if neighbors.sectors and observed.space.dimensions == 1:
        raise GeostatError("sectors divide a plane, and these data lie along a line. Leave sectors out.")
    sites, most = sum(counts), sum(min(neighbors.max_points or count, count) for count in counts)
    unrestricted = neighbors.radius in (None, np.inf) and not neighbors.sectors
    limit = MOST_DENSE if unrestricted and most == sites else MOST_NEIGHBORS
    if most > limit and (unrestricted or neighbors.max_points):
        raise GeostatError(
            f"neighbors asks for systems of {most:,} observations, {8e-9 * most**2:.3g} GB each, and the limit is "
            f"{limit:,}. Use a moving neighbourhood, such as neighbors=64."
        )
    return neighbors, 0 if not unrestricted else sites if most == sites else neighbors.max_points or 0
