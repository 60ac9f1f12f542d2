"""The sample and the likelihood of sensors that move, whose steps each have sites of their own."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgeostat.geometry import supports
from xgeostat.geometry.metric import Metric
from xgeostat.methods.fitting.likelihood import Likelihood
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.vecchia import Mapper


def on_all_sites(steps: Sequence[Observations]) -> Observations:
    """Single steps as one set of observations, in which each step has values only at its own sites."""
    sizes = [step.values.shape[1] for step in steps]
    values = np.full((len(steps), sum(sizes)), np.nan)
    values[np.repeat(np.arange(len(steps)), sizes), np.arange(sum(sizes))] = np.hstack([one.values[0] for one in steps])
    errors = np.concatenate([step.errors for step in steps], axis=1)
    drift = np.concatenate([step.drift for step in steps], axis=1)
    return Observations(supports.join([step.supports for step in steps]), values, errors, drift)


@dataclass(frozen=True, eq=False)
class MovingSample(Sample):
    """Its `data` are a few steps on the sites of them all, which set the fit's scales and starts."""

    snapshots: Sequence[Observations] = ()  # all the steps, if the full likelihood is to have more than `data`

    @property
    def scalable(self) -> bool:
        return not any(data.errors.any() for data in (self.data, *self.snapshots))

    @functools.cached_property
    def spacing(self) -> float:
        """That of the fullest step. A sensor's positions at other steps are no neighbours."""
        fullest = int(self.data.valid.sum(axis=1).argmax())
        alone = self.data.select(np.array([fullest]), np.flatnonzero(self.data.valid[fullest]))
        return Sample(alone, self.space, self.trend, self.covariates, self.steady, thickness=self.thickness).spacing

    def likelihood(self, *, restricted: bool, quick: bool = False) -> Likelihood:
        if quick or not self.snapshots:
            return super().likelihood(restricted=restricted, quick=quick)
        return _OfSnapshots(self.snapshots, restricted, self.mapper, self._metric)


class _OfSnapshots(Likelihood):
    """The likelihood of sets of observations that have no site in common."""

    def __init__(self, snapshots: Sequence[Observations], restricted: bool, mapper: Mapper, metric: Metric) -> None:
        no_steps = snapshots[0].of_steps(np.empty(0, int))
        super().__init__(no_steps, restricted, mapper=mapper)
        for data in snapshots:
            self.groups += Likelihood(data, restricted, metric=metric).groups
