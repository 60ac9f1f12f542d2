"""The `block_krige` verb."""

from typing import Any

import xarray as xr

from xgeostat.cf.places import regions
from xgeostat.cf.places.cells import has_cells
from xgeostat.cf.places.frames import are_points
from xgeostat.errors import GeostatError, require_count
from xgeostat.geometry.areas.shapes import Polygons
from xgeostat.inputs.multivariate import one_or_several, read_multivariate, reading_for
from xgeostat.inputs.observed import Observed, read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options
from xgeostat.inputs.places import Places, target_points, target_shapes
from xgeostat.inputs.timeline import read_timeline
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans import choose, cokriging
from xgeostat.plans.base import DTYPES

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
        fields = read_multivariate(data, names, onto=onto, **arguments)
    else:
        fields = [read_observed(data, var, onto=onto, **reading_for(options.model, options.mean), **arguments)]
    observed, count = fields[0], _node_count(discretization, fields[0])
    timeline = read_timeline(observed, options.model, onto, block=True, period=period)
    job: BlockJob | PointJob
    if timeline and timeline.periods and size is None and (places := _bare_points(onto, observed)):
        if count is not None:
            raise GeostatError("Points have no area to discretise. Leave out discretization, or give size.")
        job = PointJob(places.spatial_axes.reference)
    else:
        places = target_shapes(onto, observed.spatial_axes, size, "Give size= to krige boxes around them.")
        assert places.shapes is not None
        job = BlockJob(
            places.shapes.holding(), count, options.automatic_neighbors or isinstance(places.shapes, Polygons)
        )
    record: dict[str, Any] = {"size": getattr(places.shapes, "size", None), "discretization": count or "auto"}
    record |= {} if period is None else {"period": period}
    if names and isinstance(job, BlockJob):
        return cokriging.run(fields, places, options, job, "block_krige", **record)
    target = read_onto(places, observed, options.mask, timeline)
    plan = choose.plan(fields, options, target.outline, target, together=bool(names))
    return plan.result(target, plan.krige(job, target, DTYPES), "block_krige", **record)


def _node_count(discretization: Any, observed: Observed) -> int | None:
    if isinstance(discretization, str) and discretization == "auto":
        return None
    count = require_count('discretization, unless "auto",', discretization)
    if count**observed.spatial_axes.reference.axes > _MOST_NODES:
        raise GeostatError(
            f'discretization={count} gives each block more than {_MOST_NODES:,} nodes. Use fewer, or "auto".'
        )
    return count


def _bare_points(onto: Any, observed: Observed) -> Places | None:
    """Points without cells, which are averaged over time alone."""
    if regions.has_outlines(onto):
        return None
    if regions.is_vector(onto) and not are_points(regions.read_geometries(onto, "onto")[0]):
        return None
    places = target_points(onto, observed.spatial_axes)
    return None if has_cells(places.dataset, places.spatial_axes) else places
