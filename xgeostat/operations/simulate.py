"""The `simulate` verb, which honours observations, and the `simulate` function, which has none."""

import secrets
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgeostat.cf.description import read_axes
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.values import directions
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import require_choice, require_count, require_number
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Chunks, Data, DataOptions, KrigingOptions
from xgeostat.inputs.places import Places
from xgeostat.inputs.reader import Purpose, read_observed
from xgeostat.inputs.sites import space_around
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.joint import require_spatial
from xgeostat.models.markov import markov_term
from xgeostat.models.nonstationary.wrapper import require_same_space
from xgeostat.models.on_sphere import check_on_sphere
from xgeostat.models.table import require_valid
from xgeostat.plans import results, simulation
from xgeostat.plans.call import Call, Record
from xgeostat.plans.choose import choose_plan


def conditional(
    data: Data,
    var: Hashable | None,
    onto: Data,
    data_options: DataOptions,
    options: KrigingOptions,
    *,
    realizations: int,
    seed: int | None,
) -> xr.Dataset:
    """Random fields at the places of `onto` that agree with the observations."""
    realizations = require_count("realizations", realizations)
    seed = _read_seed(seed)
    given = GivenOnto(onto)
    observed = read_observed(data, var, data_options, Purpose.of(options), onto=given)
    places = given.points(observed)

    plan = choose_plan(Call("simulate", [observed], options, given, has_status=False))
    wanted = plan.read_onto(places)
    labels = _with_realizations(wanted.labels, realizations)
    simulated = plan.simulate(wanted, realizations, seed)
    (values,) = simulated.arrays
    result = results.of_simulation(labels, values, simulated.record, simulated.model)
    return directions.recombined(result, labels.name, observed.circle)


def unconditional(
    model: Model, onto: Data, realizations: int, seed: int | None, mean: float, method: str, chunks: Chunks
) -> xr.Dataset:
    """Gaussian random fields with the model's variogram at the places of `onto`."""
    model = require_spatial("model", model)
    realizations = require_count("realizations", realizations)
    seed = _read_seed(seed)
    mean = require_number("mean", mean)
    require_choice("method", method, ["auto", "cholesky", "circulant", "spectral"])
    dataset = as_dataset(onto)
    spatial_axes = read_axes(dataset, None, None, "onto")
    places = Places(dataset, spatial_axes)
    space = space_around(places)
    model = internal.in_unit(model, space.reference.length_unit)
    draw = simulation.unconditional_on_lattice
    if markov_term(model) is None:
        require_valid(model, space.dimensions)
        require_same_space(model, space.reference)
        check_on_sphere(model, space)
        draw = simulation.unconditional

    values, generator = draw(
        model, places, space, realizations=realizations, seed=seed, mean=mean, method=method, chunks=chunks
    )
    coordinates = place_coordinates(dataset, spatial_axes, spatial_axes.reference)
    source = xr.DataArray(0.0, name="field", attrs={"long_name": "Gaussian random field"})
    labels = Labels.join(source, xr.Dataset(), coordinates, spatial_axes.dims, dataset)
    record: Record = {"seed": seed, "mean": mean, "generator": generator}
    return results.of_simulation(_with_realizations(labels, realizations), values, record, model)


def _read_seed(seed: int | None) -> int:
    return secrets.randbits(63) if seed is None else require_count("seed", seed, 0)


def _with_realizations(labels: Labels, count: int) -> Labels:
    attrs = {"standard_name": "realization", "units": "1"}
    return labels.with_leading(xr.Variable(simulation.REALIZATION, np.arange(count), attrs))
