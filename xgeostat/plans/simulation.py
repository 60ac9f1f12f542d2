"""The chunks, generators and graphs of simulations, with observations and without."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import DaskArray, Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry import supports
from xgeostat.geometry.space import Space
from xgeostat.graph import simulation as graph
from xgeostat.graph.chunks import targets_per_chunk
from xgeostat.graph.kriging import LazyTargets
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.areas import lattices
from xgeostat.inputs.arrays import (
    choose_chunks,
    chunk_sizes,
    coordinate_arrays,
    lazy,
    requested_chunks,
    require_workable,
)
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.options import Chunks
from xgeostat.inputs.places import Places
from xgeostat.inputs.sources import loaded_points, sources_of_places
from xgeostat.kernels.waves import Keys
from xgeostat.methods.simulation import ensemble, generators
from xgeostat.methods.simulation.markov import VALUES_AT_ONCE, LatticeGenerator
from xgeostat.methods.simulation.nonstationary import NonStationary
from xgeostat.methods.solvers.markov.field import LatticeField
from xgeostat.methods.solvers.markov.recipe import MarkovRecipe
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.covariance import Covariance, bind
from xgeostat.models.markov import markov_term
from xgeostat.plans.call import Chunking, Lengths

REALIZATION = "realization"
# Places up to which the covariance is factorised by choice, and on request.
_FEW_PLACES = 2000
_MOST_FACTORIZED = 15_000
# Cells of a circulant embedding: as many as are worth trying, and as many as fit.
_AUTOMATIC_EMBEDDING = 2**24
_LARGEST_EMBEDDING = 2**27
_FIELDS_PER_CHUNK = 256


class Drawn(NamedTuple):
    """Lazy realisations, and the name of the generator that draws them."""

    values: DaskArray
    generator: str


def conditional_chunks(
    observed: Observed, onto: Onto, realizations: int, requested: Lengths, step_chunks: Callable[[float], Lengths]
) -> Chunking:
    """The chunks of a conditional simulation. `step_chunks` gives those of the steps, for at most so many in each."""
    sizes = {REALIZATION: realizations, **onto.step_sizes}
    place_sizes = onto.places.sizes
    # Realisations come first in a chunk, since they share their weights.
    most_fields = max(1, min(_FIELDS_PER_CHUNK, 2**23 // len(observed.sites)))
    leading = choose_chunks({REALIZATION: realizations}, requested, most_fields, [])
    most_steps = most_fields // leading[REALIZATION]
    if onto.places.moving_dims:
        most_steps = 1
    leading |= step_chunks(max(1, most_steps))
    fields_in_chunk = math.prod(leading.values())
    chunk_count = math.prod(sizes.values()) // fields_in_chunk
    budget = targets_per_chunk(math.prod(place_sizes.values()), fields_in_chunk, chunk_count, 2**15)
    chunks = Chunking(leading, choose_chunks(place_sizes, requested, budget, onto.inputs))
    require_workable(sizes | place_sizes, chunks.lengths)
    return chunks


def conditional(
    recipe: Recipe,
    observed: Observed,
    onto: Onto,
    chunks: Chunking,
    realizations: int,
    seed: int,
    filled: LazyObservations | None = None,
) -> Drawn:
    """Random fields at the target that agree with the observations, and lean on values `filled` into their gaps."""
    space = observed.space
    if observed.circle is not None:
        # Both components get the model's whole variance, of which only the part across the vector turns it.
        scale = observed.circle.radian / observed.circle.radius
        observed = dataclasses.replace(observed, values=observed.values * scale)
    make: graph.Maker
    target_points = None
    if isinstance(recipe, MarkovRecipe):
        generator = "lattice"
        make = functools.partial(LatticeGenerator, recipe.model, recipe.field)
    elif _are_few(observed, onto) and not observed.sources:
        generator = "cholesky"
        target_points = _points(onto.places, space)
        points = np.vstack([observed.sites.points, target_points])
        make = functools.partial(generators.Factorized, recipe.covariance, supports.from_points(points))
    else:
        generator = "spectral"
        make = _spectral(recipe.model, space)

    numbers = observed.step_numbers
    keys = generators.stream_keys(seed, realizations, (numbers.max() + 1,))[:, numbers]
    lazy_keys = da.from_array(keys, tuple(chunks.steps.values()))
    step_chunks = {dim: chunks.steps[dim] for dim in observed.step_dims}
    data = observed.observations(step_chunks, constant=recipe.mean is None)
    targets = onto.lazy(chunks.lengths)
    reading = _reading(onto.places, space)
    if observed.moves:
        make_each = functools.partial(_generator_of_snapshot, target_points)
        return Drawn(graph.conditional_on_moving(recipe, make_each, lazy_keys, data, reading, targets), generator)
    return Drawn(graph.conditional(recipe, make, lazy_keys, data, reading, targets, filled), generator)


def _are_few(observed: Observed, onto: Onto) -> bool:
    """Whether sites and targets are few enough for their covariance to be factorised."""
    return not onto.places.moving_dims and math.prod(onto.places.sizes.values()) + len(observed.sites) <= _FEW_PLACES


def _generator_of_snapshot(targets: Floats | None, recipe: Recipe, sites: Floats) -> generators.Generator:
    """The exact generator at these sites and targets, or without targets the spectral one."""
    if targets is None:
        return _spectral(recipe.model, recipe.space)()
    return generators.Factorized(recipe.covariance, supports.from_points(np.vstack([sites, targets])))


def unconditional(
    model: Model,
    places: Places,
    space: Space,
    *,
    realizations: int,
    seed: int,
    mean: float,
    method: str,
    chunks: Chunks,
) -> Drawn:
    """Random fields with the model's variogram at these places."""
    lengths = _unconditional_chunks(places, realizations, chunks)
    keys = generators.stream_keys(seed, realizations, ())
    covariance = bind(model, space.frame)
    sources = sources_of_places(covariance.sources, places)
    make: graph.Maker
    if _factorizes(method, math.prod(places.sizes.values())):
        generator = "cholesky"
        make = functools.partial(generators.Factorized, covariance, loaded_points(places, space, sources))
    else:
        embedding = _embedding(method, model, places, space)
        if embedding is not None:
            return Drawn(graph.circulant(embedding, keys, mean).rechunk(tuple(lengths.values())), "circulant")
        generator = "spectral"
        make = _spectral(model, space)
    return Drawn(_drawn_at(places, space, make, keys, mean, lengths, covariance, sources), generator)


def unconditional_on_lattice(
    model: Model,
    places: Places,
    space: Space,
    *,
    realizations: int,
    seed: int,
    mean: float,
    method: str,
    chunks: Chunks,
) -> Drawn:
    """The fields of `unconditional` for a Markov model."""
    if method != "auto":
        raise GeostatError(f'A Markov model is drawn on its lattice, so method="{method}" cannot apply. Leave it out.')
    term = markov_term(model)
    assert term is not None
    field = lattices.field_over(term, lattices.extent_of(places, space), space, places.spatial_axes.reference)
    requested = requested_chunks(chunks, {REALIZATION: realizations}, places.sizes)
    requested, _ = lattice_chunks(field, places, realizations, requested)
    lengths = _unconditional_chunks(places, realizations, requested)
    make = functools.partial(LatticeGenerator, model, field)
    keys = generators.stream_keys(seed, realizations, ())
    return Drawn(_drawn_at(places, space, make, keys, mean, lengths, bind(model, space.frame), []), "lattice")


def lattice_chunks(field: LatticeField, places: Places, realizations: int, requested: Lengths) -> tuple[Lengths, int]:
    """The requested chunks completed for a Markov model, and the most steps in a chunk.

    Every chunk solves for the whole lattice, so it gets many places and few fields.
    """
    place_lengths = choose_chunks(places.sizes, requested, VALUES_AT_ONCE, [])
    width = max(len(field.lattice), math.prod(place_lengths.values()))
    most_fields = max(1, min(_FIELDS_PER_CHUNK, VALUES_AT_ONCE // width))
    leading = choose_chunks({REALIZATION: realizations}, requested, most_fields, [])
    return requested | leading | place_lengths, max(1, most_fields // leading[REALIZATION])


def _drawn_at(
    places: Places,
    space: Space,
    make: graph.Maker,
    keys: Keys,
    mean: float,
    lengths: Lengths,
    covariance: Covariance,
    sources: list[xr.Variable],
) -> DaskArray:
    """The graph of unconditional fields, which each chunk draws at its own places."""
    everywhere = lazy(xr.Variable((), True), lengths)
    columns = [lazy(column, lengths) for column in sources]
    targets = LazyTargets(chunk_sizes(lengths, places.sizes), places.arrays(lengths), everywhere, columns)
    lazy_keys = da.from_array(keys, lengths[REALIZATION])
    return graph.unconditional(make, lazy_keys, _reading(places, space), covariance, mean, targets)


def _spectral(model: Model, space: Space) -> graph.Maker:
    """What makes the spectral generator in a task. A model that it cannot serve is refused here, at the call."""
    if not internal.is_stationary(model):
        NonStationary(model, space)
        return functools.partial(NonStationary, model, space)
    generators.require_spectral(model, space)
    return functools.partial(generators.Spectral, model, space)


def _unconditional_chunks(places: Places, realizations: int, chunks: Chunks) -> Lengths:
    size = math.prod(places.sizes.values())
    requested = requested_chunks(chunks, {REALIZATION: realizations}, places.sizes)
    most_fields = max(1, min(_FIELDS_PER_CHUNK, 2**20 // size))
    lengths = choose_chunks({REALIZATION: realizations}, requested, most_fields, [])
    budget = targets_per_chunk(size, lengths[REALIZATION], realizations // lengths[REALIZATION], 2**16)
    lengths |= choose_chunks(places.sizes, requested, budget, [])
    require_workable({REALIZATION: realizations, **places.sizes}, lengths)
    return lengths


def _factorizes(method: str, size: int) -> bool:
    """Whether fields at this many places are drawn from the Cholesky factor of their covariance."""
    if method == "cholesky" and size > _MOST_FACTORIZED:
        raise GeostatError(
            f'method="cholesky" takes up to {_MOST_FACTORIZED:,} places, and onto has {size:,}. Use "auto".'
        )
    return method == "cholesky" or (method == "auto" and size <= _FEW_PLACES)


def _embedding(method: str, model: Model, places: Places, space: Space) -> generators.Embedding | None:
    """A circulant embedding of the grid, or None if the fields are to be spectral."""
    if method == "spectral":
        return None
    is_demanded = method == "circulant"
    if not (is_demanded or internal.is_stationary(model)):
        return None
    steps = None if space.reference.angular else places.regular_steps(space.reference)
    if steps is None or not internal.is_bounded(model):
        if not is_demanded:
            return None
        raise GeostatError('method="circulant" needs a regular grid on a plane, and a model with a sill. Use "auto".')
    shape = tuple(places.sizes.values())
    most = _LARGEST_EMBEDDING if is_demanded else min(_AUTOMATIC_EMBEDDING, 64 * math.prod(shape))
    vectors = np.array([steps[dim] for dim in places.sizes])
    embedding = generators.embed(bind(model, space.frame), shape, vectors, most)
    if embedding is None and is_demanded:
        raise GeostatError(
            f"No circulant embedding of up to {most:,} cells is valid: the grid is too large, or the model too long "
            'or too smooth for it. Use method="spectral".'
        )
    return embedding


def _points(places: Places, space: Space) -> Floats:
    return space.embed(coordinate_arrays(places.dataset, places.spatial_axes), places.spatial_axes.reference)


def _reading(places: Places, space: Space) -> ensemble.Reading:
    """How tasks turn the target's coordinates into points. A plane grid in the space's own CRS is drawn faster."""
    own = places.spatial_axes.reference
    working = space.reference
    is_same_crs = not (own.on_earth and working.on_earth) or own.crs == working.crs
    is_grid = len(places.spatial_axes.dims) == own.axes == 2 and all(axis.ndim == 1 for axis in places.coordinates)
    return ensemble.Reading(own, space, is_grid and is_same_crs and not working.angular)
