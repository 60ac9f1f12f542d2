"""Weighted means over each target's nearest sites that have a value, at many steps with different gaps."""

import math

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import kernel


@kernel
def _smooth(
    sites: Integers, squared: Floats, values: Floats, wanted: int, prior: float, has_all: bool, out: Floats
) -> None:
    for target in range(len(sites)):
        for step in range(values.shape[1]):
            # The weight (1 − d² / D²)² is a polynomial in d², so its sums can be gathered before D is known.
            count = 0
            near = far = plain = weighted = twice_weighted = 0.0
            edge = math.inf if has_all else math.nan
            for rank in range(sites.shape[1]):
                value = values[np.uint64(sites[target, rank]), step]
                if math.isnan(value):
                    continue
                distance = squared[target, rank]
                if count == wanted:
                    edge = distance
                    break
                count += 1
                near += distance
                far += distance * distance
                plain += value
                weighted += value * distance
                twice_weighted += value * distance * distance
            over = 0.0 if edge == 0 else 1.0 / edge
            weights = count - over * (2 * near - over * far)
            total = plain - over * (2 * weighted - over * twice_weighted)
            out[target, step] = (total + prior) / (weights + prior)


def smooth(sites: Integers, squared: Floats, values: Floats, wanted: int, prior: float) -> Floats:
    """Means (target, step) of values (site, step) that are NaN in their gaps, shrunk towards 1 with the weight `prior`.

    `sites` (target, rank) are the nearest first, at these squared distances. The first `wanted` with a value get the
    weights (1 − d² / D²)², where D is the distance to the next one. The result is NaN where the ranks run out first.
    """
    out = np.empty((len(sites), values.shape[1]))
    _smooth(sites, squared, values, wanted, prior, sites.shape[1] == len(values), out)
    return out
