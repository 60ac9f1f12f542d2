"""The plan for a Markov model, which is solved on a lattice."""

import dataclasses
import functools
import math

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.cf.elementwise import in_memory
from xgeostat.errors import GeostatError, WarnOnce, warn
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.inputs.areas import lattices
from xgeostat.inputs.arrays import requested_chunks
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.places import Places
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.solvers.dense import DenseSolver
from xgeostat.methods.solvers.markov.field import Placement
from xgeostat.methods.solvers.markov.nearest import NearestSolver
from xgeostat.methods.solvers.markov.precision import PrecisionSolver
from xgeostat.methods.solvers.markov.recipe import MarkovRecipe
from xgeostat.methods.solvers.recipe import Solver
from xgeostat.models.base import Model
from xgeostat.models.markov import markov_term
from xgeostat.plans import checks, simulation
from xgeostat.plans.base import Plan, Refusal
from xgeostat.plans.call import Call, Job, Kriged, Lengths, Validated
from xgeostat.plans.search import Search, read_search
from xgeostat.status import is_present

# The covariance form keeps a number for each site and cell. Up to so many it is always as fast as the precision form,
# and up to so many it is worth while for a stack of steps, whose gaps then share one factor, and for exact data.
_FEW_ENTRIES = 2**23
_MANY_ENTRIES = 2**27
_MOST_DENSE = 3000
#: A neighbourhood has no other form, and is refused beyond this many: 2 GB.
MOST_ENTRIES = 2**28
# With fewer nodes per axis, a block could miss the part of it that lies in the domain.
_FEWEST_NODES = 8


class MarkovPlan(Plan):
    """Lays one lattice over the data and the target, and chooses between its two exact forms by their cost."""

    def __init__(self, call: Call) -> None:
        super().__init__(call)
        self._target: Places | None = None
        self._has_buffer = False

    @classmethod
    def applies(cls, call: Call) -> bool:
        return markov_term(call.options.model) is not None

    def refuses(self) -> list[Refusal]:
        lattices.require_suited(self.observed)
        neighborhood = self.search.neighborhood
        reason = (
            "A Markov model takes the most correlated neighbours, so it cannot use {options}. Leave that out, or use "
            'neighbors="auto", which has no seams and one trend.'
        )
        return [
            Refusal("sectors", bool(neighborhood.sectors), reason),
            Refusal("smooth", neighborhood.smooth, reason),
            Refusal("global_trend", neighborhood.global_trend, reason),
            *super().refuses(),
        ]

    def fit(self, targets: Floats | None) -> Model:
        """The model as it is given: no name stands for a Markov model, so there is never one to fit."""
        assert isinstance(self.options.model, Model)
        return self.options.model

    def krige(self, job: Job, onto: Onto, most_steps: float = math.inf) -> Kriged:
        self._target = onto.places
        term = markov_term(self.options.model)
        if isinstance(job, BlockJob) and term is not None and term.domain is not None:
            job = dataclasses.replace(job, fewest_nodes=_FEWEST_NODES)
        return super().krige(job, onto, most_steps)

    def cross_validate(self, folds: Integers | None, buffer: float | None) -> Validated:
        self._has_buffer = buffer is not None
        return super().cross_validate(folds, buffer)

    def simulate(self, onto: Onto, realizations: int, seed: int) -> Kriged:
        self._target = onto.places
        sizes = {simulation.REALIZATION: realizations, **onto.step_sizes}
        requested = requested_chunks(self.options.chunks, sizes, onto.places.sizes)
        recipe = self.settle(onto.outline)
        requested, most_steps = simulation.lattice_chunks(recipe.field, onto.places, realizations, requested)

        def step_chunks(most: float) -> Lengths:
            return self.step_chunks(recipe, requested, min(most, most_steps))

        chunks = simulation.conditional_chunks(self.observed, onto, realizations, requested, step_chunks)
        values, generator = simulation.conditional(recipe, self.observed, onto, chunks, realizations, seed)
        return Kriged([values], recipe.model, self.record(recipe) | {"seed": seed, "generator": generator}, chunks)

    @functools.cached_property
    def search(self) -> Search:
        """All observations, however many, unless the user asks for a neighbourhood."""
        neighbors = self.options.neighbors
        sites = sum(self.site_counts)
        if isinstance(neighbors, str) and neighbors in ("auto", "all"):
            return Search(Neighborhood(None), sites)
        return read_search(neighbors, self.observed, [sites])

    def settle(self, targets: Floats | None) -> MarkovRecipe:
        observed = self.observed
        space = observed.space
        model = self.fit(targets)
        repeats = checks.count_repeats(self.all_observed, self.options.duplicates)
        checks.warn_if_fitted_otherwise(model, observed)
        model = lattices.in_space(model, space)
        checks.warn_of_lengths_beyond_globe(model, self.search.neighborhood, space)
        checks.warn_of_repeats(repeats, model, observed)
        term = markov_term(model)
        assert term is not None

        points = observed.sites.points
        if self._target is not None and self._target is not observed.places:
            points = np.vstack([points, lattices.extent_of(self._target, space)])
        field = lattices.field_over(term, points, space, observed.spatial_axes.reference)
        placement = Placement.of(observed.sites.points, field.lattice)
        has_values = self._sites_with_values()
        known = np.zeros(len(placement.points), bool) if has_values is None else has_values
        for remark in placement.remarks(known):
            warn(remark)
        if self._are_exact(model) and placement.most_in_a_cell(known) > 2:
            warn(
                "Three or more observations share a cell of the lattice, and the model has no noise, so the map may "
                "swing far beyond them. Add a Nugget or a MeasurementError, or use a finer resolution."
            )
        for_blocks = self._target is not None and self._target.shapes is not None
        solver = self._solver(model, int(placement.placed.sum()), len(field.lattice), for_blocks)
        return MarkovRecipe(
            model=model,
            space=space,
            trend=observed.trend,
            mean=self.mean,
            neighborhood=self.search.neighborhood,
            solvers=(solver,),
            transform=observed.transform,
            rescale=self.options.rescale,
            field=field,
            placement=placement,
            by_covariance=not isinstance(solver, PrecisionSolver),
            for_blocks=for_blocks,
            follows_sites=not self._is_grid,
            warn=WarnOnce() if has_values is None else None,
        )

    @property
    def _is_grid(self) -> bool:
        return len(self.observed.spatial_axes.dims) > 1

    def _sites_with_values(self) -> Booleans | None:
        """Which sites have a value at some step. None for a lazy grid, whose cells outside are most likely empty."""
        observed = self.observed
        if not in_memory(observed.values.variable):
            return None if self._is_grid else np.ones(len(observed.sites), bool)
        present = is_present(observed.values.variable).any(observed.step_dims)
        return np.asarray(present.set_dims(observed.places.sizes).values.ravel()[observed.sites.rows])

    def _are_exact(self, model: Model) -> bool:
        """Whether the lattice's field has to pass through the observations."""
        return not model.nugget and not model.error_variance and self.observed.error_source is None

    def _solver(self, model: Model, sites: int, cells: int, for_blocks: bool) -> Solver:
        entries = sites * (cells + sites)
        takes_all = self.search.all_up_to >= sum(self.site_counts)
        if not takes_all and entries > MOST_ENTRIES:
            raise GeostatError(
                f"A neighbourhood needs the covariance of {sites:,} places with {cells:,} cells and with each other, "
                f'{8e-9 * entries:.1f} GB, and the limit is {8e-9 * MOST_ENTRIES:.1f}. Use neighbors="auto", which is '
                "exact and needs far less."
            )
        if not takes_all:
            return NearestSolver()
        is_stack = math.prod(self.observed.step_sizes.values()) > 2
        if sites <= _MOST_DENSE and entries <= (_MANY_ENTRIES if is_stack or self._are_exact(model) else _FEW_ENTRIES):
            return DenseSolver(sites)
        return PrecisionSolver(cells, keeps_factor=for_blocks or self._has_buffer)
