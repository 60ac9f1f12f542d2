"""The covariance of the anomalies as far as distance explains it, and its fit."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from xgeostat._types import Floats
from xgeostat.models.adaptive.record import AnomalyModel

# The fit looks at this many patches of nearby places, each at another step.
_PATCHES = 18
_PLACES_PER_PATCH = 80
_FEWEST_VALUES = 240
_LOG_NUGGETS = (-11.0, 3.0)


def covariance(model: AnomalyModel, distances: Floats) -> Floats:
    """The covariance matrix of places at these distances from each other."""
    lags = distances / model.scale
    structure = np.exp(-lags)
    if model.smoothness > 1:
        structure *= 1 + lags
    return np.asarray(structure + model.shared + model.nugget * np.eye(len(lags)))


def rough_anomalies(values: Floats, terms: Floats) -> Floats:
    """The values (step, place) without each place's own departure from the mean of all, by least squares."""
    present = ~np.isnan(values)
    known = np.where(present, values, 0.0)
    normal = np.einsum("sp,si,sj->pij", present, terms, terms, optimize=True)
    ridge = np.diag([1e-3, *np.ones(terms.shape[1] - 1)])
    solvers = np.linalg.inv(normal + ridge)
    own = np.zeros(values.shape)
    for _ in range(8):
        common = np.sum(known - own * present, axis=1) / np.maximum(present.sum(axis=1), 1)
        sums = (known - common[:, None] * present).T @ terms
        own = terms @ np.einsum("pij,pj->ip", solvers, sums)
    return np.asarray(values - own)


def fit_anomaly_model(tables: Sequence[tuple[Floats, Floats]]) -> AnomalyModel | None:
    """The likeliest model for pairs of anomalies (step, place) and points. None if they do not vary."""
    patches = [patch for anomalies, points in tables for patch in _patches(anomalies, points, len(tables))]
    if not patches:
        return None
    reach = np.log(max(distances.max() for distances, _ in patches))

    def model_at(logs: Floats, smoothness: float) -> AnomalyModel:
        scale, nugget = np.exp(logs).tolist()
        return AnomalyModel(smoothness, scale, nugget, 1 + nugget)

    def deviance(logs: Floats, smoothness: float) -> float:
        """Each patch has a variance of its own, so that no stormy step decides alone."""
        total = 0.0
        for distances, values in patches:
            factor = cho_factor(covariance(model_at(logs, smoothness), distances), check_finite=False)
            square = values @ cho_solve(factor, values, check_finite=False)
            total += 2 * np.log(factor[0].diagonal()).sum() + (len(values) - 1) * np.log(square)
        return total

    simplex = np.array([[reach - 1, -2], [reach, -2], [reach - 1, -4]])
    options = {"xatol": 0.3, "fatol": 1.0, "initial_simplex": simplex, "maxfev": 50}
    bounds = [(reach - 6, reach + 2), _LOG_NUGGETS]
    fits = {
        smoothness: minimize(deviance, simplex[0], (smoothness,), "Nelder-Mead", bounds=bounds, options=options)
        for smoothness in (0.5, 1.5)
    }
    smoothness = min(fits, key=lambda one: fits[one].fun)
    return model_at(fits[smoothness].x, smoothness)


def _patches(anomalies: Floats, points: Floats, table_count: int) -> list[tuple[Floats, Floats]]:
    """The distances and the centred values of nearby places, at steps from all over the table."""
    varies = np.fmax.reduce(anomalies, axis=1) > np.fmin.reduce(anomalies, axis=1)
    count = max(_PATCHES, _FEWEST_VALUES // len(points)) // table_count
    generator = np.random.default_rng(0)
    patches = []
    for step in generator.permutation(np.flatnonzero(varies))[:count]:
        places = np.flatnonzero(~np.isnan(anomalies[step]))
        center = points[generator.choice(places)]
        places = places[np.argsort(np.linalg.norm(points[places] - center, axis=1))[:_PLACES_PER_PATCH]]
        values = anomalies[step, places]
        if np.ptp(values) > 0:
            patches.append((cdist(points[places], points[places]), values - values.mean()))
    return patches
