"""The `block_krige` verb."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xgeostat.errors import GeostatError, require_count
from xgeostat.geometry.shapes import Polygons
from xgeostat.methods.blocks import BlockJob
from xgeostat.operations import solving
from xgeostat.operations.field import read_field
from xgeostat.operations.places import target_shapes
from xgeostat.operations.target import read_target

# The covariance within a block takes the square of this many evaluations.
_MOST_NODES = 2**16


def run(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    onto: Any,
    size: Any,
    discretization: Any,
    **arguments: Any,
) -> xr.Dataset:
    if arguments.pop("transform") is not None:
        raise GeostatError(
            "The mean of a block does not pass through a transform. Use simulate with the transform onto a fine grid, "
            "then aggregate the realisations."
        )
    options = solving.Options.take(arguments)
    field = read_field(data, var, onto=onto, **arguments)
    places = target_shapes(onto, field.positions, size, "Give size= to krige boxes around them.")
    assert places.shapes is not None
    count = (
        None
        if isinstance(discretization, str) and discretization == "auto"
        else require_count('discretization, unless "auto",', discretization)
    )
    if count is not None and count**field.positions.reference.axes > _MOST_NODES:
        raise GeostatError(
            f'discretization={count} gives each block more than {_MOST_NODES:,} nodes. Use fewer, or "auto".'
        )
    target = read_target(places, field, options.mask)
    plan = solving.plan([field], options, target.outline, target)
    job = BlockJob(places.shapes.holding(), count, options.automatic_neighbors or isinstance(places.shapes, Polygons))
    record: dict[str, Any] = {"size": getattr(places.shapes, "size", None), "discretization": count or "auto"}
    return plan.result(target, plan.krige(job, target), "block_krige", **record)
