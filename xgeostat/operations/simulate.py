"""The `simulate` function and verb."""

import dataclasses
import functools
import math
import secrets
from collections.abc import Callable, Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.description import read_axes
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.values import directions
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, require_choice, require_count, require_number
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.space import Space
from xgeostat.graph import simulation as graph
from xgeostat.graph.chunks import targets_per_chunk
from xgeostat.graph.kriging import LazyTargets
from xgeostat.inputs.arrays import (
    choose_chunks,
    chunk_sizes,
    coordinate_arrays,
    lazy,
    requested_chunks,
    require_workable,
)
from xgeostat.inputs.multivariate import reading_for
from xgeostat.inputs.observed import read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options
from xgeostat.inputs.places import Places, target_points
from xgeostat.methods.simulation import ensemble, generators
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.joint import require_plain
from xgeostat.models.on_sphere import check_on_sphere
from xgeostat.models.table import require_valid, tabulate
from xgeostat.plans import choose

REALIZATION = "realization"
_FEW_PLACES, _MOST_FACTORIZED = 2000, 15_000
# Cells of a circulant embedding: as many as are worth trying, and as many as fit.
_AUTOMATIC_EMBEDDING, _LARGEST_EMBEDDING = 2**24, 2**27
_FIELDS_PER_CHUNK = 256


def _seed(seed: int | None) -> int:
    return secrets.randbits(63) if seed is None else require_count("seed", seed, 0)


def _with_realizations(labels: Labels, count: int) -> Labels:
    attrs = {"standard_name": "realization", "units": "1"}
    return labels.with_leading(xr.Variable(REALIZATION, np.arange(count), attrs))


def _points(places: Places, space: Space) -> Floats:
    return space.embed(coordinate_arrays(places.dataset, places.spatial_axes), places.spatial_axes.reference)


def _generator(model: Model, space: Space, points: Floats | None) -> Callable[[], generators.Generator]:
    if points is None:
        return functools.partial(generators.Spectral, model, space)
    return functools.partial(generators.Factorized, model, space, points)


def _reading(places: Places, space: Space) -> ensemble.Reading:
    own, working = places.spatial_axes.reference, space.reference
    same = not (own.on_earth and working.on_earth) or own.crs == working.crs
    axes = len(places.spatial_axes.dims) == own.axes == 2 and all(axis.ndim == 1 for axis in places.coordinates)
    return ensemble.Reading(own, space, axes and same and not working.angular)


def unconditional(
    model: Any, onto: Any, realizations: int, seed: int | None, mean: float, method: str, chunks: Any
) -> xr.Dataset:
    model = require_plain("model", model)
    count, seed, mean = require_count("realizations", realizations), _seed(seed), require_number("mean", mean)
    require_choice("method", method, ["auto", "cholesky", "circulant", "spectral"])
    dataset = as_dataset(onto)
    places = Places(dataset, read_axes(dataset, None, None, "onto"))
    spatial_axes, size = places.spatial_axes, math.prod(places.sizes.values())
    outline = (
        sample_points(
            coordinate_arrays(dataset, spatial_axes), spatial_axes.reference, spatial_axes.reference.working()
        )
        if size
        else ()
    )
    if not len(outline):
        raise GeostatError(f"onto has no valid position in {listing(spatial_axes.names)}. Check its coordinates.")
    space = Space.around(np.unique(outline, axis=0), spatial_axes.reference.working())
    model = internal.in_unit(model, space.reference.length_unit)
    require_valid(model, space.dimensions)
    check_on_sphere(model, space)

    requested = requested_chunks(chunks, {REALIZATION: count}, places.sizes)
    leading = choose_chunks({REALIZATION: count}, requested, max(1, min(_FIELDS_PER_CHUNK, 2**20 // size)), [])
    budget = targets_per_chunk(size, leading[REALIZATION], count // leading[REALIZATION], 2**16)
    lengths, keys = (
        leading | choose_chunks(places.sizes, requested, budget, []),
        generators.stream_keys(seed, count, ()),
    )
    require_workable({REALIZATION: count, **places.sizes}, lengths)
    method, embedding = _choose_method(method, model, places, space)
    if embedding is not None:
        values = graph.circulant(embedding, keys, mean).rechunk(tuple(lengths.values()))
    else:
        make = _generator(model, space, _points(places, space) if method == "cholesky" else None)
        targets = LazyTargets(
            chunk_sizes(lengths, places.sizes), places.arrays(lengths), lazy(xr.Variable((), True), lengths), []
        )
        values = graph.unconditional(
            make, da.from_array(keys, leading[REALIZATION]), _reading(places, space), mean, targets
        )
    coordinates = place_coordinates(dataset, spatial_axes, spatial_axes.reference)
    source = xr.DataArray(0.0, name="field", attrs={"long_name": "Gaussian random field"})
    labels = _with_realizations(Labels.join(source, xr.Dataset(), coordinates, spatial_axes.dims, dataset), count)
    record = {"seed": seed, "mean": mean, "generator": method}
    return labels.dataset(
        {"field": (values, labels.value_attributes() | {"seed": str(seed)})}, "simulate", record, model
    )


def _choose_method(method: str, model: Model, places: Places, space: Space) -> tuple[str, generators.Embedding | None]:
    size = math.prod(places.sizes.values())
    if method == "cholesky" and size > _MOST_FACTORIZED:
        raise GeostatError(
            f'method="cholesky" takes up to {_MOST_FACTORIZED:,} places, and onto has {size:,}. Use "auto".'
        )
    if method in ("cholesky", "spectral") or (method == "auto" and size <= _FEW_PLACES):
        return "spectral" if method == "spectral" else "cholesky", None
    steps = None if space.reference.angular else places.regular_steps(space.reference)
    if steps is None or not internal.is_bounded(model):
        if method == "auto":
            return "spectral", None
        raise GeostatError('method="circulant" needs a regular grid on a plane, and a model with a sill. Use "auto".')
    most = min(_AUTOMATIC_EMBEDDING, 64 * size) if method == "auto" else _LARGEST_EMBEDDING
    embedding = generators.embed(
        tabulate(model, space.frame), tuple(places.sizes.values()), np.array([steps[dim] for dim in places.sizes]), most
    )
    if embedding is None and method == "circulant":
        raise GeostatError(
            f"No circulant embedding of up to {most:,} cells is valid: the grid is too large, or the model too long "
            'or too smooth for it. Use method="spectral".'
        )
    return "spectral" if embedding is None else "circulant", embedding


def conditional(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    onto: Any,
    realizations: int,
    seed: int | None,
    **arguments: Any,
) -> xr.Dataset:
    count, seed, chunks = require_count("realizations", realizations), _seed(seed), arguments.pop("chunks")
    options = Options.take(arguments)
    observed = read_observed(data, var, onto=onto, **reading_for(options.model, options.mean), **arguments)
    target = read_onto(target_points(onto, observed.spatial_axes), observed, options.mask)
    places, labels = target.places, _with_realizations(target.labels, count)
    sizes, size = {REALIZATION: count, **observed.step_sizes}, math.prod(places.sizes.values())
    requested = requested_chunks(chunks, sizes, places.sizes)
    plan = choose.plan([observed], options, target.outline)
    if observed.circle is not None:
        # Both components get the model's whole variance, of which only the part across the vector turns it.
        observed = dataclasses.replace(
            observed, values=observed.values * (observed.circle.radian / observed.circle.radius)
        )

    # Realisations come first in a chunk, since they share their weights.
    most = max(1, min(_FIELDS_PER_CHUNK, 2**23 // len(observed.sites)))
    leading = choose_chunks({REALIZATION: count}, requested, most, [])
    step_chunks = plan.step_chunks(requested, max(1, most // leading[REALIZATION]))
    rows = math.prod((leading | step_chunks).values())
    budget = targets_per_chunk(size, rows, math.prod(sizes.values()) // rows, 2**15)
    lengths = leading | step_chunks | choose_chunks(places.sizes, requested, budget, target.inputs)
    require_workable(sizes | places.sizes, lengths)

    exact = size + len(observed.sites) <= _FEW_PLACES
    points = np.vstack([observed.sites.points, _points(places, observed.space)]) if exact else None
    make = _generator(plan.recipe.model, observed.space, points)
    keys = da.from_array(
        generators.stream_keys(seed, count, tuple(observed.step_sizes.values())), tuple(lengths[dim] for dim in sizes)
    )
    observations = observed.observations(step_chunks, constant=plan.recipe.mean is None)
    values = graph.conditional(
        plan.recipe, make, keys, observations, _reading(places, observed.space), target.lazy(lengths)
    )
    record = plan.record() | {"seed": seed, "generator": "cholesky" if exact else "spectral"}
    variables = {labels.name: (values, labels.value_attributes() | {"seed": str(seed)})}
    out = labels.dataset(variables, "simulate", record, plan.recipe.model)
    return directions.recombined(out, labels.name, observed.circle)
