"""Reading the `domain` of a model: polygons as users have them, or a grid that is true inside."""

import numpy as np
import shapely
import xarray as xr

from xgeostat._types import Booleans, Floats, Geometries
from xgeostat.cf.description import read_axes
from xgeostat.cf.places import regions
from xgeostat.cf.places.cells import read_cells
from xgeostat.cf.places.grid_mapping import user_crs
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.shapes import Cells, Shapes
from xgeostat.geometry.barriers.domain import Domain
from xgeostat.geometry.reference import Reference, crs_reference

_AREAS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
# Cells whose sides miss each other by less than this share of their width are taken to touch.
_SLIVER = 1e-3


def read_domain(given: object) -> Domain:
    is_labelled = isinstance(given, xr.Dataset | xr.DataArray)
    if is_labelled and not regions.is_vector(given) and not regions.has_outlines(given):
        return _of_grid(as_dataset(given))
    if isinstance(given, np.ndarray) and given.dtype != object:
        raise GeostatError("domain is a bare array, which has no positions. Give a DataArray, or shapely polygons.")
    found = regions.read_geometries(given, "domain")
    shapes = outlines.without_collections(shapely.force_2d(found.shapes))
    shapes = shapes[~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)]
    wrong = ~np.isin(shapely.get_type_id(shapes), _AREAS)
    if wrong.any():
        raise GeostatError(
            f"domain holds a {shapes[wrong][0].geom_type}, which has no area. Give the polygons in which the field "
            "lives. To make a line a barrier, use polygon.difference(line.buffer(width))."
        )
    return Domain.of(shapes, found.reference if found.crs is None else crs_reference(user_crs(found.crs)))


def _of_grid(dataset: xr.Dataset) -> Domain:
    """The outline of the cells in which the one variable is true."""
    if len(dataset.data_vars) != 1:
        raise GeostatError(
            f"domain has the variables {listing(dataset.data_vars)}. Give one DataArray that is true inside."
        )
    (name,) = dataset.data_vars
    spatial_axes = read_axes(dataset, name, None, "domain")
    mask = dataset[name].squeeze([dim for dim in spatial_axes.other_dims if dataset.sizes[dim] == 1])
    if spatial_axes.reference.axes != 2 or set(mask.dims) != set(spatial_axes.dims):
        raise GeostatError(f"domain has the dimensions {listing(mask.dims)}. Select one map of x and y from it.")
    values = mask.transpose(*spatial_axes.dims).values
    if values.dtype.kind not in "biuf" or not np.isin(np.nan_to_num(values), [0, 1]).all():
        raise GeostatError("domain has other values than true and false. Give a condition, such as depth > 0.")
    inside = values == 1
    cells = read_cells(dataset, spatial_axes, "domain", "Give a grid that is true inside, or polygons.")
    if isinstance(cells, Cells):
        x_first = np.shape(cells.arrays[0])[0] > 1
        pieces = _runs(cells, inside.T if x_first else inside)
    else:
        pieces = _overlapping(cells, inside)
    outline = shapely.simplify(shapely.union_all(pieces), 0)
    if spatial_axes.reference.angular:  # a longer edge could be taken to go the other way round
        outline = shapely.segmentize(outline, 90)
    return Domain.of(np.array([outline], object), _stated(spatial_axes.reference))


def _stated(reference: Reference) -> Reference | None:
    says_something = reference.on_earth or reference.angular or reference.unit is not None
    if not says_something:
        return None
    return Reference(2, reference.angular, reference.crs, reference.unit, detached=reference.detached)


def _runs(cells: Cells, inside: Booleans) -> Geometries:
    """A box for each run of true cells along a row of the mask (y, x)."""
    west, east, south, north = (np.ravel(edges) for edges in cells.arrays)
    columns = np.argsort(west)
    rows = np.argsort(south)
    west, east = _touching(west[columns], east[columns])
    south, north = _touching(south[rows], north[rows])
    inside = inside.reshape(len(rows), len(columns))[np.ix_(rows, columns)]
    joined = inside[:, :-1] & inside[:, 1:] & (east[:-1] == west[1:])
    row, first = np.nonzero(inside & ~np.pad(joined, ((0, 0), (1, 0))))
    _, last = np.nonzero(inside & ~np.pad(joined, ((0, 0), (0, 1))))
    return shapely.box(west[first], south[row], east[last], north[row])


def _touching(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The sides of cells in their order, without the slivers that round-off leaves, which would be barriers."""
    touches = np.abs(low[1:] - high[:-1]) < _SLIVER * (high - low)[1:]
    return low, np.append(np.where(touches, low[1:], high[:-1]), high[-1])


def _overlapping(cells: Shapes, inside: Booleans) -> Geometries:
    """The true cells of a curvilinear grid, each a little larger, so that no sliver is left between them."""
    pieces = cells.take(np.flatnonzero(inside)).outlines(cells.reference)
    pieces = pieces[shapely.area(pieces) > 0]
    return shapely.buffer(pieces, _SLIVER * np.sqrt(shapely.area(pieces)), join_style="mitre")
