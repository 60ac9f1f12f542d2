"""Where a kriging system counts as singular. Local and dense systems share these limits."""

#: A Cholesky pivot below this share of its diagonal entry has lost too many digits.
SMALLEST_PIVOT = 1e-9
#: Weights that grow beyond this total betray a singular system, unless every pivot is above `SAFE_PIVOT`.
LARGEST_WEIGHTS = 1e3
SAFE_PIVOT = 1e-6
#: The share of its diagonal that is added to a singular system, and the least that is added (a sill of 0).
REGULARIZATION = 1e-6
SMALLEST_REGULARIZATION = 1e-100
#: A drift column that keeps less than this share of its length beside the earlier ones adds nothing.
DEPENDENT_DRIFT = 1e-9
#: The share of its origin that counts towards a column's length, so that round-off is not taken for a trend.
DRIFT_NOISE = 1e-4
#: A target that departs from such a dependence by more than this share cannot have the trend.
UNMET_DRIFT = 1e-6
#: Fading stops growing this share of the way to the edge of a smooth neighbourhood, so that its noise stays finite.
OUTERMOST = 0.9995
