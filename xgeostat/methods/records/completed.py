"""Kriging from places whose gaps were filled from their own records, so that every step has the same network."""

import dataclasses

import numpy as np

from xgeostat._types import Booleans, Floats
from xgeostat.methods.kriging.predictor import Kriging
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, Targets, site_targets
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import steady_steps
from xgeostat.methods.warps import Warp

# The gaps of about this many sites tell how much of their variance the record leaves.
_PROBED_SITES = 100


class CompletedKriging(Kriging):
    """Kriges the observed and the filled values together.

    If the filled values keep a share of the error that kriging would have had in their gaps, the variance lies that
    share of the way from the variance of the complete network to that of the observations alone.
    """

    def __init__(self, recipe: Recipe, data: Observations, warp: Warp, filled: Observations) -> None:
        """`filled` has the expected values, and their variances as its errors. All are on the Gaussian scale."""
        has_a_map = (data.valid.sum(axis=1) >= recipe.neighborhood.min_points) & ~steady_steps(data.values)
        is_filled = filled.valid & ~data.valid & has_a_map[:, None]
        values = np.where(is_filled, filled.values, data.values)
        self.observed_only = None
        self.shares_left = np.zeros((len(values), 1))
        if not is_filled.any():
            super().__init__(recipe, data, warp)
            return
        super().__init__(dataclasses.replace(recipe, rescale=False), dataclasses.replace(data, values=values), warp)
        self.observed_only = Kriging(recipe, data, warp)
        self.shares_left = _shares_left(self.observed_only, filled, is_filled)
        # Filled values are smoother than real ones, so they have no say in the rescaling.
        self.factors = self.observed_only.factors
        self.local = self.observed_only.local

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        out = super().predict(targets, wanted)
        if self.observed_only is not None:
            without = self.observed_only.predict(targets, wanted & (self.shares_left > 0))
            out.variance[:] += np.nan_to_num(self.shares_left * (without.variance - out.variance))
        return out


class BlendedKriging(Kriging):
    """Moves each row's estimate a share of the way to that of another kriging, and gives the larger variance."""

    def __init__(self, recipe: Recipe, data: Observations, other: Kriging, shares: Floats) -> None:
        super().__init__(recipe, data)
        self.other = other
        self.shares_of_other = shares

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        own = super().predict(targets, wanted)
        other = self.other.predict(targets, wanted)
        own.estimate[:] += np.nan_to_num(self.shares_of_other * (other.estimate - own.estimate))
        return own._replace(variance=np.fmax(own.variance, other.variance))


def _shares_left(kriging: Kriging, filled: Observations, is_filled: Booleans) -> Floats:
    """The variance of each step's filled values (step, 1), as a share of their kriging variance."""
    # Each step probes its own gaps, so that no share depends on the other steps of the chunk.
    strides = np.maximum(is_filled.sum(axis=1, keepdims=True) // _PROBED_SITES, 1)
    is_probed = is_filled & ((np.cumsum(is_filled, axis=1) - 1) % strides == 0)
    sites = np.flatnonzero(is_probed.any(axis=0))
    found = kriging.predict(site_targets(kriging.covariance, kriging.data, sites), is_probed[:, sites])
    counts = np.isfinite(found.variance)
    left = np.sum(filled.errors[:, sites] * counts, axis=1, keepdims=True)
    whole = np.nansum(found.variance, axis=1, keepdims=True)
    return np.asarray(np.minimum(left, whole) / np.maximum(whole, 1e-300))
