"""The `block_krige` verb."""

from collections.abc import Sequence
from typing import Literal

import xarray as xr

from xgeostat.cf.places import regions
from xgeostat.cf.places.cells import has_cells
from xgeostat.cf.places.frames import are_points
from xgeostat.errors import GeostatError, require_count
from xgeostat.geometry.areas.shapes import Polygons
from xgeostat.inputs.areas.weights import with_weights
from xgeostat.inputs.multivariate import read_variables
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions, KrigingOptions, Variables, VectorData, WeightGrid
from xgeostat.inputs.places import Places, target_shapes
from xgeostat.inputs.reader import Purpose
from xgeostat.methods.kriging.blocks import BlockJob, WeightedBlockJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans.call import Call, Job, Record
from xgeostat.plans.choose import choose_plan

# The covariance within a block takes the square of this many evaluations.
_MOST_NODES = 2**16


def run(
    data: Data,
    var: Variables,
    onto: Data | VectorData,
    data_options: DataOptions,
    options: KrigingOptions,
    *,
    size: float | Sequence[float] | None,
    discretization: Literal["auto"] | int,
    period: str | None,
    weights: WeightGrid,
) -> xr.Dataset:
    """Krige the means over the cells or polygons of `onto`, or over boxes around its points."""
    given = GivenOnto(onto)
    variables = read_variables(data, var, data_options, Purpose.of(options), onto=given)
    observed = variables[0]
    nodes_per_axis = _read_discretization(discretization, observed)
    plan = choose_plan(Call("block_krige", variables, options, given, period=period))

    places = None
    if plan.averaged_dims and size is None:
        places = _bare_points(given, observed)
    if places is None:
        places = target_shapes(given.contents, observed.spatial_axes, size, "Give size= to krige boxes around them.")
    places = with_weights(places, weights, observed.spatial_axes, given.contents, data)
    job = _job(places, nodes_per_axis, options)
    wanted = plan.read_onto(places)
    record: Record = {"size": getattr(places.shapes, "size", None), "discretization": nodes_per_axis or "auto"}
    if period is not None:
        record["period"] = period
    return plan.result(wanted, plan.krige(job, wanted), **record, **places.weight_record)


def _read_discretization(discretization: Literal["auto"] | int, observed: Observed) -> int | None:
    """The number of nodes per axis, or None if each block gets as many as it needs."""
    if isinstance(discretization, str) and discretization == "auto":
        return None
    count = require_count('discretization, unless "auto",', discretization)
    if count**observed.spatial_axes.reference.axes > _MOST_NODES:
        raise GeostatError(
            f'discretization={count} gives each block more than {_MOST_NODES:,} nodes. Use fewer, or "auto".'
        )
    return count


def _bare_points(onto: GivenOnto, observed: Observed) -> Places | None:
    """The places of `onto` if they are points without cells, which can be averaged over time alone."""
    if regions.has_outlines(onto.contents):
        return None
    if regions.is_vector(onto.contents):
        geometries, *_ = regions.read_geometries(onto.contents, "onto")
        if not are_points(geometries):
            return None
    places = onto.points(observed)
    return None if has_cells(places.dataset, places.spatial_axes) else places


def _job(places: Places, nodes_per_axis: int | None, options: KrigingOptions) -> Job:
    if places.shapes is not None:
        covering = options.automatic_neighbors or isinstance(places.shapes, Polygons)
        kind = BlockJob if places.weighting is None else WeightedBlockJob
        return kind(places.shapes.holding(), nodes_per_axis, covering)
    if nodes_per_axis is not None:
        raise GeostatError("Points have no area to discretise. Leave out discretization, or give size.")
    return PointJob(places.spatial_axes.reference)
