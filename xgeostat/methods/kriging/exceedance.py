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
        warp, deviation, found = kriging.warp, np.sqrt(np.where(variance == 0, 1.0, variance)), []
        for threshold in self.thresholds:
            limit = threshold if warp is None else warp.limit(threshold)
            # A value that is known is compared as it is; a transform's round-off must not tip it over.
            known = (
                mean > limit
                if warp is None
                else (mean > limit) & (warp.back(mean) > threshold + 1e-13 * abs(threshold))
            )
            found.append(np.where(variance == 0, known, ndtr((mean - limit) / deviation)))
        return found


def ordered(probabilities: Floats, thresholds: Floats) -> Floats:
    """Kriged indicators (threshold, ...) within [0, 1] and never rising: the mean of an upward and a downward pass."""
    order, out = np.argsort(thresholds), np.empty_like(probabilities)
    clipped = np.clip(probabilities[order], 0, 1)
    out[order] = (np.minimum.accumulate(clipped) + np.maximum.accumulate(clipped[::-1])[::-1]) / 2
    return out
