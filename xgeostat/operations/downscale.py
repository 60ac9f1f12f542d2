"""The `downscale` verb."""

import dataclasses
from collections.abc import Hashable

import xarray as xr

from xgeostat.cf.places.cells import without_placeholders
from xgeostat.errors import GeostatError
from xgeostat.inputs.areas.areas_and_points import read_areas_and_points
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions, KrigingOptions
from xgeostat.inputs.reader import Purpose
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.models.base import Model
from xgeostat.models.families import DeWijs
from xgeostat.models.grouped import members
from xgeostat.plans import coherence
from xgeostat.plans.call import Call
from xgeostat.plans.choose import choose_plan


def run(
    data: Data,
    var: Hashable | None,
    onto: Data,
    data_options: DataOptions,
    options: KrigingOptions,
    *,
    points: Data | None,
) -> xr.Dataset:
    """Krige from means over areas to the places of `onto`. A grid there is made to average back to them."""
    given = GivenOnto(onto)
    purpose = dataclasses.replace(Purpose.of(options), in_time=False)
    areas, observed_points = read_areas_and_points(data, var, points, data_options, purpose, given)
    places = given.points(areas)
    fine = coherence.fine_cells(places)
    if fine is not None:
        areas = coherence.discretized_like(areas, fine)

    _require_even_nodes(options, areas)
    plan = choose_plan(Call("downscale", [areas], options, given, points=observed_points))
    wanted = plan.read_onto(places)
    # The result keeps the target's own coordinates, but nothing is kriged at a placeholder.
    placed = without_placeholders(places.dataset, places.spatial_axes)
    wanted = dataclasses.replace(wanted, places=dataclasses.replace(places, dataset=placed))
    kriged = plan.krige(PointJob(places.spatial_axes.reference), wanted, coherence.most_steps(places))
    if fine is not None and _are_exact(kriged.model):
        kriged = coherence.coherent(kriged, areas, fine)
    return plan.result(wanted, kriged, with_points=points is not None, **areas.places.weight_record)


def _are_exact(model: Model) -> bool:
    """Whether the model takes the data to be without error, so that the result must average back to them."""
    answers = {not one.error_variance for one in members(model)}
    if len(answers) > 1:
        raise GeostatError("Only some of the groups' models have a MeasurementError. Give one to all, or to none.")
    return answers.pop()


def _require_even_nodes(options: KrigingOptions, areas: Observed) -> None:
    """DeWijs is infinite at a lag of 0, which can be made up for only on an even lattice of nodes."""
    if areas.places.weighting is None:
        return
    for model in options.model if isinstance(options.model, list | tuple) else members(options.model):
        terms = model.structures if isinstance(model, Model) else ()
        if model == "de_wijs" or any(isinstance(term, DeWijs) for term in terms):
            raise GeostatError("DeWijs cannot be used with weights. Use Power with a small exponent.")
