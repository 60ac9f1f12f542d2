"""The plan for one variable whose steps are independent: each is kriged from its own observations."""

import dataclasses
import math

from xgeostat._types import DaskArray, Floats
from xgeostat.inputs.areas.block_covariates import with_source_grids, with_variation
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.solvers.recipe import Recipe, Request
from xgeostat.methods.solvers.series import FEWEST_STEPS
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
        return Request(
            model,
            self.search.all_up_to,
            widening=self.options.automatic_neighbors,
            long_series=_is_long_series(self.observed, repeats),
        )

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        if isinstance(job, BlockJob):
            variation = job.variation
            if recipe.transform is not None:
                onto, variation = with_variation(onto, self.observed)
            onto, variation = with_source_grids(onto, self.observed, variation)
            job = dataclasses.replace(job, variation=variation)
        return super().predict(recipe, job, onto, chunks)


def _is_long_series(observed: Observed, repeats: int) -> bool:
    """Whether there are many steps, with the same errors and drift at all of them."""
    step_dims = set(observed.step_dims)
    changes = any(step_dims & set(entry.dims) for entry in (observed.errors, *observed.columns))
    # Sites at one place are averaged step by step, and their errors and covariates with them.
    merges = repeats > 0 and (len(observed.covariates) > 0 or observed.errors.ndim > 0)
    return not changes and not merges and math.prod(observed.step_sizes.values()) >= FEWEST_STEPS
