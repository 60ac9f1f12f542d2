"""The plan for one variable whose steps are independent: each is kriged from its own observations."""

import dataclasses
import math

import numpy as np

from xgeostat._types import DaskArray, Floats
from xgeostat.geometry.tiling import Grid, Tiling
from xgeostat.inputs.areas.block_covariates import with_source_grids, with_variation
from xgeostat.inputs.onto import Onto
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.solvers.recipe import Recipe, Request
from xgeostat.models.base import Model
from xgeostat.plans.base import Plan
from xgeostat.plans.call import Call, Chunking, Job
from xgeostat.variography.fits import fit_data


class IndependentPlan(Plan):
    """Serves every call that no other kind does."""

    transforms_blocks = True
    gives_coefficients = True

    @classmethod
    def applies(cls, call: Call) -> bool:
        return True

    def fit(self, targets: Floats | None) -> Model:
        rescale = bool(self.options.rescale)
        return fit_data.of_observed(self.observed, self.options.model, mean=self.mean, targets=targets, rescale=rescale)

    def solver_request(self, model: Model, repeats: int) -> Request:
        observed = self.observed
        step_dims = set(observed.step_dims)
        # Sites at one place are averaged step by step, and their errors and covariates with them.
        return Request(
            model,
            self.search.all_up_to,
            widening=self.options.automatic_neighbors,
            steps=math.prod(observed.step_sizes.values()),
            errors_change=bool(step_dims & set(observed.errors.dims) or (repeats and observed.errors.ndim)),
            drift_changes=any(step_dims & set(column.dims) for column in observed.columns)
            or bool(repeats and observed.covariates),
        )

    def for_target(self, recipe: Recipe, onto: Onto) -> Recipe:
        places = onto.places
        if places.shapes is not None or places.moving_dims or onto.is_own:
            return recipe
        reference = recipe.space.reference
        grid = None
        if places.spatial_axes.reference.angular == reference.angular and (vectors := places.regular_steps(reference)):
            grid = Grid(np.sum(list(vectors.values()), axis=0), np.array([places.sizes[dim] for dim in vectors]))
        tiling = Tiling.of(recipe.space, onto.outline, math.prod(places.sizes.values()), grid)
        return dataclasses.replace(recipe, tiling=tiling)

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        if isinstance(job, BlockJob):
            variation = job.variation
            if recipe.transform is not None:
                onto, variation = with_variation(onto, self.observed)
            onto, variation = with_source_grids(onto, self.observed, variation)
            job = dataclasses.replace(job, variation=variation)
        return super().predict(recipe, job, onto, chunks)
