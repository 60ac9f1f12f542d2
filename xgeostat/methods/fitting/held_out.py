"""Predicting a sample's observations from the others, to judge a model."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.kernels.neighbors.search import Exclusion, nearest
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.solvers.base import site_targets
from xgeostat.methods.solvers.local import LocalSolver, LocalSystem
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models.base import Model
from xgeostat.models.nonstationary.search_metric import search_metric

_HELD_OUT = 2500
_NEIGHBORS = 48
# Among more sites than this, a smaller neighbourhood is used, which widens where it must.
_MANY_SITES = 1000
_NEIGHBORS_AMONG_MANY = 32


class Misses(NamedTuple):
    """One entry for each held-out value that could be predicted."""

    residuals: Floats
    variances: Floats  # with the observation's error
    sites: Integers


class _Part(NamedTuple):
    """Steps with the same gaps, the sites among them that are predicted, and what each of those may not use."""

    data: Observations
    sites: Integers  # where the sites of `data` stand in the sample
    held: Integers  # among the sites of `data`
    exclusion: Floats  # as `Exclusion` makes it


class HeldOut:
    """Leaves observations out with a buffer as wide as the gaps that will be bridged."""

    def __init__(self, sample: Sample, targets: Floats | None) -> None:
        """`targets` are some of the places to be predicted, or None for the data's own gaps."""
        self.sample = sample
        self.parts: list[_Part] = []
        data = sample.data
        generator = np.random.default_rng(0)
        groups = [(steps, sites) for steps, sites in alike_steps(data.valid, data.errors, data.drift) if len(sites) > 1]
        share = _HELD_OUT / sum(len(sites) for _, sites in groups)
        for steps, sites in groups:
            part = data.select(steps, sites)
            count = min(len(sites), math.ceil(share * len(sites)))
            held = np.sort(generator.choice(len(sites), count, replace=False))
            wanted = sample.missing(steps[0]) if targets is None else targets
            gaps = _gaps(part.supports.nodes, wanted)
            buffers = np.quantile(gaps, (generator.permutation(count) + 0.5) / count)
            exclusion = Exclusion.within(0.999 * np.minimum(buffers, sample.reach / 4))
            self.parts.append(_Part(part, sites, held, exclusion))

    def systems(
        self, model: Model, among: Booleans | None = None
    ) -> Iterator[tuple[LocalSystem, Integers, Integers, Floats]]:
        """Each part with a system in the place of its data, and only the held sites at which `among` is true."""
        for data, sites, held, exclusion in self.parts:
            if among is not None:
                exclusion = exclusion[among[sites[held]]]
                held = held[among[sites[held]]]
            if len(held):
                yield local_system(self.sample, data, model), sites, held, exclusion

    def predict(self, model: Model, among: Booleans | None = None) -> Misses:
        """Predict the held-out values, or only those at the sample's sites where `among` is true."""
        found = [Misses(np.empty(0), np.empty(0), np.empty(0, int))]
        for system, sites, held, exclusion in self.systems(model, among):
            data = system.data
            kriged = system.predict(site_targets(system.recipe.covariance, data, held), exclusion)
            residuals = data.values[:, held] - kriged.estimate
            variances = np.maximum(kriged.variance + data.errors[:, held], 1e-200)
            found.append(Misses(residuals.ravel(), variances.ravel(), np.tile(sites[held], len(residuals))))
        misses = Misses._make(map(np.concatenate, zip(*found, strict=True)))
        predicted = np.isfinite(misses.residuals)
        return Misses._make(array[predicted] for array in misses)


def local_system(sample: Sample, data: Observations, model: Model, *, quick: bool = False) -> LocalSystem:
    """A system for some of a sample's steps, which have no gaps. A `quick` one has a smaller neighbourhood."""
    mean = None if data.drift.shape[2] else 0.0
    metric = search_metric(model, sample.space, anisotropic=sample.axes == 3)
    many = data.values.shape[1] > _MANY_SITES
    neighborhood = Neighborhood(_NEIGHBORS_AMONG_MANY if many or quick else _NEIGHBORS)
    recipe = Recipe(model, sample.space, 0, mean, neighborhood, (LocalSolver(many),), metric=metric)
    where = recipe.covariance.attach(data.supports)
    return LocalSystem(dataclasses.replace(data, supports=where, errors=data.errors + model.error_variance), recipe)


def _gaps(points: Floats, targets: Floats) -> Floats:
    """The distance from each target to the nearest of the points."""
    if not len(targets):
        return np.zeros(1)
    closest = nearest(build_tree(points), targets, 1)[0][:, 0]
    return np.asarray(np.linalg.norm(points[closest] - targets, axis=1))
