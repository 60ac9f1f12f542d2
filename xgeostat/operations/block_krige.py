"""The `block_krige` verb."""

from typing import Any

import xarray as xr

from xgeostat.cf import regions
from xgeostat.cf.cells import has_cells
from xgeostat.cf.frames import are_points
from xgeostat.errors import GeostatError, require_count
from xgeostat.geometry.shapes import Polygons
from xgeostat.methods.blocks import BlockJob
from xgeostat.methods.kriging import PointJob
from xgeostat.operations import cokriging, solving
from xgeostat.operations.field import Field, read_field
from xgeostat.operations.options import Options
from xgeostat.operations.places import Places, target_points, target_shapes
from xgeostat.operations.plan import DTYPES
from xgeostat.operations.target import read_target
from xgeostat.operations.timeline import read_timeline
from xgeostat.operations.variables import one_or_several, read_fields, reading_for

# The covariance within a block takes the square of this many evaluations.
_MOST_NODES = 2**16


def run(
    data: xr.Dataset | xr.DataArray,
    var: Any,
    *,
    onto: Any,
    size: Any,
    discretization: Any,
    period: Any,
    **arguments: Any,
) -> xr.Dataset:
    if arguments.pop("transform") is not None:
        raise GeostatError(
            "The mean of a block does not pass through a transform. Use simulate with the transform onto a fine grid, "
            "then aggregate the realisations."
        )
    options, (var, names) = Options.take(arguments), one_or_several(var)
    if names:
        fields = read_fields(data, names, onto=onto, **arguments)
    else:
        fields = [read_field(data, var, onto=onto, **reading_for(options.model, options.mean), **arguments)]
    field, count = fields[0], _node_count(discretization, fields[0])
    timeline = read_timeline(field, options.model, onto, block=True, period=period)
    job: BlockJob | PointJob
    if timeline and timeline.periods and size is None and (places := _bare_points(onto, field)):
        if count is not None:
            raise GeostatError("Points have no area to discretise. Leave out discretization, or give size.")
        job = PointJob(places.positions.reference)
    else:
        places = target_shapes(onto, field.positions, size, "Give size= to krige boxes around them.")
        assert places.shapes is not None
        job = BlockJob(
            places.shapes.holding(), count, options.automatic_neighbors or isinstance(places.shapes, Polygons)
        )
    record: dict[str, Any] = {"size": getattr(places.shapes, "size", None), "discretization": count or "auto"}
    record |= {} if period is None else {"period": period}
    if names and isinstance(job, BlockJob):
        return cokriging.run(fields, places, options, job, "block_krige", **record)
    target = read_target(places, field, options.mask, timeline)
    plan = solving.plan(fields, options, target.outline, target, together=bool(names))
    return plan.result(target, plan.krige(job, target, DTYPES), "block_krige", **record)


def _node_count(discretization: Any, field: Field) -> int | None:
    if isinstance(discretization, str) and discretization == "auto":
        return None
    count = require_count('discretization, unless "auto",', discretization)
    if count**field.positions.reference.axes > _MOST_NODES:
        raise GeostatError(
            f'discretization={count} gives each block more than {_MOST_NODES:,} nodes. Use fewer, or "auto".'
        )
    return count


def _bare_points(onto: Any, field: Field) -> Places | None:
    """Points without cells, which are averaged over time alone."""
    if regions.is_vector(onto) and not are_points(regions.read_geometries(onto, "onto")[0]):
        return None
    places = target_points(onto, field.positions)
    return None if has_cells(places.dataset, places.positions) else places
