"""The plan for a list of variables, each of which is kriged from all of them."""

import dataclasses
import functools
import itertools
from typing import cast

import numpy as np
import xarray as xr

from xgeostat._types import DaskArray, Floats
from xgeostat.cf.results.labels import merged, with_error_covariance
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.graph.kriging import over_targets
from xgeostat.inputs.covariates import Covariate
from xgeostat.inputs.multivariate import per_variable
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto, read_onto
from xgeostat.inputs.places import Places
from xgeostat.inputs.times.timeline import is_space_time
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.cokriging import CokrigingJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.plans.base import Plan, Refusal, output_types
from xgeostat.plans.call import Call, Chunking, Job, Kriged, Record
from xgeostat.plans.kinds.space_time import NOT_SERVED
from xgeostat.plans.search import Search, read_search
from xgeostat.variography.fits import fit_joint
from xgeostat.variography.fits.fit_data import known_mean


class CokrigingPlan(Plan):
    """Its arrays are those of each variable in turn, and then the covariance of the errors of each two."""

    @classmethod
    def applies(cls, call: Call) -> bool:
        return len(call.variables) > 1

    @property
    def names(self) -> list[str]:
        return [observed.name for observed in self.call.variables]

    @functools.cached_property
    def means(self) -> tuple[float, ...]:
        """The known mean of each variable, or none."""
        given = per_variable("mean", self.options.mean, self.names)
        means = [known_mean(self.observed, mean) for mean in given]
        known = tuple(mean for mean in means if mean is not None)
        if 0 < len(known) < len(means):
            raise GeostatError(f"Simple cokriging needs the mean of each of {listing(self.names)}. Give all, or none.")
        return known

    @functools.cached_property
    def mean(self) -> float | None:
        """Known means are taken off the values first, which leaves a mean of 0."""
        return 0.0 if self.means else None

    @functools.cached_property
    def search(self) -> Search:
        return read_search(self.options.neighbors, self.observed, self.site_counts)

    def refuses(self) -> list[Refusal]:
        has_onto = self.call.onto is not None  # without, `of_variables` names the kind of model that is needed
        return [
            Refusal("model", has_onto and is_space_time(self.options.model), NOT_SERVED),
            *super().refuses(),
            Refusal(
                "global_trend",
                self.search.neighborhood.global_trend,
                'global_trend works on one variable. Leave it out, or use neighbors="all".',
            ),
            Refusal(
                "error_variance",
                any(observed.errors.ndim for observed in self._collocated),
                "A collocated variable has one error_variance at data and targets alike. Give a number.",
            ),
        ]

    def fit(self, targets: Floats | None) -> Model:
        return fit_joint.of_variables(self.call.variables, self.options.model)

    def of_variables(self, model: Model) -> Model:
        if not isinstance(model, Coregionalization):
            raise GeostatError(
                f"Cokriging {listing(self.names)} needs an xg.Coregionalization, not a {type(model).__name__}. "
                f"Fit one, with .geostat.variogram({self.names}).geostat.fit_variogram()."
            )
        return internal.of_variables(model, self.names)

    def recipe(self, model: Model, repeats: int) -> Recipe:
        return dataclasses.replace(super().recipe(model, repeats), means=self.means)

    def record(self, recipe: Recipe) -> Record:
        record = super().record(recipe)
        record["mean"] = self.means or None
        record["error_variance"] = [observed.error_source for observed in self.call.variables]
        record["variable"] = self.names
        if self.call.collocated:
            record["collocated"] = list(self.call.collocated)
        return record

    def read_onto(self, places: Places) -> Onto:
        # The values of collocated variables at the targets travel as the last covariates.
        extra = [Covariate(one.name, [], None, None, one.values.attrs.get("units")) for one in self._collocated]
        observed = dataclasses.replace(self.observed, covariates=self.observed.covariates + extra)
        onto = read_onto(places, self.steps(), observed, self.options.mask)
        for name in self.call.collocated:
            scene = places.dataset[name]
            for dim, size in onto.step_sizes.items():
                if size > 1 and dim in scene.coords and not scene[dim].ndim:
                    warn(
                        f"The collocated {name!r} has one {dim}, and is used at all {size}. "
                        "Select that one in the data."
                    )
        return onto

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        if isinstance(job, PointJob):
            joint_job = CokrigingJob(job.reference, job.quantiles, self._collocated_errors(recipe.model))
        else:
            joint_job = CokrigingJob(cast(BlockJob, job))
        types = [dtype for _ in self.names for dtype in output_types(job)]
        types += [float for _ in self._pairs]
        return over_targets(self.prepare(recipe, chunks.steps), joint_job, onto.lazy(chunks.lengths), types)

    def result(self, onto: Onto, kriged: Kriged, **record: object) -> xr.Dataset:
        labels = [dataclasses.replace(onto.labels, source=observed.values) for observed in self.call.variables]
        per_variable_count = (len(kriged.arrays) - len(self._pairs)) // len(labels)
        arrays = iter(kriged.arrays)
        results = []
        for own_labels in labels:
            own = dataclasses.replace(kriged, arrays=list(itertools.islice(arrays, per_variable_count)))
            results.append(super().result(dataclasses.replace(onto, labels=own_labels), own, **record))
        result = merged(results)
        for (one, other), covariance in zip(self._pairs, arrays, strict=True):
            result = with_error_covariance(result, labels[one], labels[other], covariance)
        return result

    @property
    def _collocated(self) -> list[Observed]:
        return [self.call.variables[self.names.index(name)] for name in self.call.collocated]

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        """The pairs of variables whose errors' covariance is given. It does not pass through a transform."""
        if self.observed.transform is not None:
            return []
        return list(itertools.combinations(range(len(self.names)), 2))

    def _collocated_errors(self, model: Model) -> tuple[tuple[int, float], ...]:
        """The index of each collocated variable, and the variance of its measurement error."""
        found = []
        for observed in self._collocated:
            index = self.names.index(observed.name)
            found.append((index, np.diag(model.error_variance)[index] + observed.mean_error))
        return tuple(found)
