"""The probability that a value exceeds a threshold."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from xgeostat._types import Booleans, Floats
from xgeostat.geometry.reference import Reference
from xgeostat.methods.kriging.predictor import Predictor


@dataclass(frozen=True)
class GaussianJob:
    """One array for each threshold, from the Gaussian prediction on the transformed scale."""

    reference: Reference
    thresholds: tuple[float, ...]

    def __call__(
        self, kriging: Predictor, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> list[Floats]:
        mean, variance, _ = kriging.predict(kriging.at_points(places, self.reference, covariates), wanted)
        is_known = variance == 0
        deviation = np.sqrt(np.where(is_known, 1.0, variance))
        found = []
        for threshold in self.thresholds:
            probability = ndtr((mean - kriging.warp.limit(threshold)) / deviation)
            found.append(np.where(is_known, kriging.warp.exceeds(mean, threshold), probability))
        return found


def ordered(probabilities: Floats, thresholds: Floats) -> Floats:
    """Kriged indicators (threshold, ...), made to lie within [0, 1] and never to rise with the threshold.

    The result is the mean of an upward and a downward pass.
    """
    order = np.argsort(thresholds)
    out = np.empty_like(probabilities)
    clipped = np.clip(probabilities[order], 0, 1)
    out[order] = (np.minimum.accumulate(clipped) + np.maximum.accumulate(clipped[::-1])[::-1]) / 2
    return out
