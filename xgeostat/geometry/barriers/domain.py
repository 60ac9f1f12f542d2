"""The polygons to which a field is confined, as a plain value that a model can hold and store."""

import base64
import dataclasses
from dataclasses import dataclass
from typing import Self, TypedDict

import numpy as np
import shapely

from xgeostat._types import Geometries, Geometry
from xgeostat.errors import GeostatError
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.reference import Reference, parse_crs

#: With more, a model's JSON would be too long to be read again.
MOST_VERTICES = 450_000
_COORDINATE = np.dtype("<f8")


class _StoredReference(TypedDict):
    angular: bool
    crs: str | None
    unit: str | None
    detached: bool


class StoredDomain(TypedDict):
    """A domain in a model's JSON."""

    polygons: list[list[str]]  # the bytes of each ring, in base 64
    reference: _StoredReference | None


@dataclass(frozen=True, repr=False)
class Domain:
    """Polygons and what their coordinates mean. Without a reference, they are in the coordinates of the data."""

    #: The shell and then the holes of each polygon, as x and y of one vertex after the other.
    rings: tuple[tuple[bytes, ...], ...]
    reference: Reference | None

    @classmethod
    def of(cls, geometries: Geometries, reference: Reference | None) -> Self:
        """The domain that these polygons and multipolygons cover."""
        parts = shapely.get_parts(geometries)
        parts = parts[~shapely.is_empty(parts)]
        vertices = shapely.get_coordinates(parts)
        if not np.isfinite(vertices).all():
            raise GeostatError("domain has a vertex that is missing or infinite. Remove it.")
        if not shapely.area(shapely.convex_hull(parts)).any():
            raise GeostatError("domain is empty. Give polygons with an area, or a grid that is true somewhere.")
        if len(vertices) > MOST_VERTICES:
            raise GeostatError(
                f"domain has {len(vertices):,} vertices, and the limit is {MOST_VERTICES:,}. Cut it to the region, or "
                "drop what is finer than the resolution with .simplify(tolerance)."
            )
        return cls(tuple(_packed(part) for part in parts), reference)

    @classmethod
    def from_stored(cls, entry: StoredDomain) -> Self:
        """The domain from what `stored` gave."""
        polygons = [
            _unpacked(tuple(base64.b64decode(ring, validate=True) for ring in rings)) for rings in entry["polygons"]
        ]
        stated = entry["reference"]
        if stated is None:
            return cls.of(np.array(polygons, object), None)
        if not all(isinstance(text, str | None) for text in (stated["crs"], stated["unit"])):
            raise ValueError("the CRS and the unit of a domain are text or null")
        try:
            parse_crs(stated["crs"])
        except RuntimeError as error:
            raise ValueError("the CRS of its domain is unknown") from error
        reference = Reference(2, stated["angular"], stated["crs"], stated["unit"], detached=stated["detached"])
        return cls.of(np.array(polygons, object), reference)

    def stored(self) -> StoredDomain:
        polygons = [[base64.b64encode(ring).decode() for ring in rings] for rings in self.rings]
        own = self.reference
        if own is None:
            return {"polygons": polygons, "reference": None}
        stated = _StoredReference(angular=own.angular, crs=own.crs, unit=own.unit, detached=own.detached)
        return {"polygons": polygons, "reference": stated}

    @property
    def polygons(self) -> Geometries:
        """The polygons as shapely geometries."""
        return np.array([_unpacked(rings) for rings in self.rings], object)

    def assuming(self, reference: Reference) -> Self:
        """The domain with this reference, unless it has one."""
        if self.reference is not None:
            return self
        level = Reference(2, reference.angular, reference.crs, reference.unit, detached=reference.detached)
        return dataclasses.replace(self, reference=level)

    def region(self, target: Reference) -> Geometry:
        """The union of the polygons, valid and in the coordinates of `target`."""
        source = self.reference or target
        if not source.reaches(target):
            raise GeostatError(
                f"The model's domain has {source.describe()} and the data {target.describe()}, so they cannot be "
                'compared. Give both a CRS: the data with .geostat.locate(crs="EPSG:..."), polygons as a GeoSeries.'
            )
        longest_edge = outlines.LONGEST_EDGE if source.angular else None
        # United before they are moved, since the edges that they share would be bent in different ways.
        united = shapely.union_all(outlines.mended(self.polygons, longest_edge))
        (region,) = outlines.moved(np.array([united], object), source, target, pieces=2048)
        if region is None or not region.area:
            raise GeostatError(
                "The model's domain has no area in the coordinates of the data. Check its CRS, or cut it to the region."
            )
        return region

    def __repr__(self) -> str:
        vertices = sum(len(ring) for rings in self.rings for ring in rings) // (2 * _COORDINATE.itemsize)
        noun = "polygon" if len(self.rings) == 1 else "polygons"
        return f"<{len(self.rings)} {noun}, {vertices} vertices>"


def _packed(polygon: Geometry) -> tuple[bytes, ...]:
    return tuple(shapely.get_coordinates(ring).astype(_COORDINATE).tobytes() for ring in shapely.get_rings(polygon))


def _unpacked(rings: tuple[bytes, ...]) -> Geometry:
    shell, *holes = (np.frombuffer(ring, _COORDINATE).reshape(-1, 2) for ring in rings)
    if not all(np.isfinite(ring).all() for ring in (shell, *holes)):
        raise ValueError("its domain has a vertex that is not finite")
    return shapely.Polygon(shell, holes)
