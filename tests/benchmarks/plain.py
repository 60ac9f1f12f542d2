"""One day of an archive by the textbook: a dense solve for each target, with nothing from xgeostat."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

RADIUS = 6371.0088
U = np.linspace(-9, 9, 180_001)


def covariance(distances):
    return 0.2 * (distances == 0) + np.exp(-distances / 300)


def points_of(places):
    lon, lat = np.radians(places.lon.values), np.radians(places.lat.values)
    return RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def drift_of(places, covariates):
    return np.column_stack([np.ones(places.sizes["site"]), *(places[name].values for name in covariates)])


def solve(points, values, drift, target, target_drift, errors=0.0, fading=0.0):
    matrix = covariance(cdist(points, points)) + np.diag(errors + fading + np.zeros(len(points)))
    system = np.block([[matrix, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    right = np.concatenate([covariance(cdist(points, [target])[:, 0]), target_drift])
    solution = np.linalg.solve(system, right)
    weights = solution[: len(points)]
    return weights @ values, covariance(0.0) - solution @ right - np.sum(fading * weights**2)


def rescaling(points, values, judged):
    """The mean squared z-score of leaving out each of the judged stations."""
    squares = []
    for site in np.flatnonzero(judged):
        near = np.argsort(cdist(points, points[[site]])[:, 0])[1:33]
        estimate, variance = solve(points[near], values[near], np.ones((32, 1)), points[site], [1.0])
        squares.append((values[site] - estimate) ** 2 / variance)
    return np.mean(squares)


def transformed(values, transform):
    """The values as they are kriged, and the way back."""
    if transform == "sqrt":
        return np.sqrt(values), lambda field: np.maximum(field, 0) ** 2
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
    knots = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], 100)))
    scores, knots = scores[knots], np.sort(values)[knots]
    return np.interp(values, knots, scores), lambda field: np.interp(field, scores, knots)


def krige(stations, targets, neighbors="auto", covariates=(), error_variance=None, transform=None, rescale=False):
    """Estimates and variances. They are NaN where "auto" widens the neighbourhood, which the tests check."""
    every_second = np.argsort(np.argsort(points_of(stations)[:, 0])) % 2 == 0
    stations = stations.assign(judged=("site", every_second)).dropna("site")
    points, values, drift = points_of(stations), stations.rain.values, drift_of(stations, covariates)
    errors = stations[error_variance].values if error_variance else np.zeros(len(values))
    if transform:
        values, back = transformed(values, transform)
    factor = rescaling(points, values, stations.judged.values) if rescale else 1.0
    count = len(values) if neighbors == "auto" and len(values) <= 1000 else 32
    found = []
    for target, target_drift in zip(points_of(targets), drift_of(targets, covariates), strict=True):
        distances = cdist(points, [target])[:, 0]
        near = np.argsort(distances)[:count]
        distances = np.sort(distances)
        fading = 0.0
        if getattr(neighbors, "smooth", False):
            outwards = np.clip(2 * distances[:32] / distances[32] - 1, 0, 0.9995)
            fading = (covariance(0.0) - covariance(distances[32])) * (outwards / (1 - outwards)) ** 2
        mean, variance = solve(points[near], values[near], drift[near], target, target_drift, errors[near], fading)
        variance *= factor
        if neighbors == "auto" and count == 32 and (distances[[0, 7]] > np.array([0.35, 0.68]) * distances[31]).any():
            mean = variance = np.nan
        if transform:
            outcomes, weights = back(mean + np.sqrt(variance) * U), np.exp(-(U**2) / 2)
            mean = np.average(outcomes, weights=weights)
            variance = np.average((outcomes - mean) ** 2, weights=weights)
        found.append((mean, variance))
    return np.transpose(found)
