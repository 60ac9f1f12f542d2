"""A bay with a pier, and its Markov field as the textbook writes it, with dense matrices."""

import itertools

import numpy as np
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

from tests.helpers import height, points

CELL = 4.0
BAY = shapely.box(0, 0, 100, 60).difference(shapely.box(48, -1, 56, 44))
GRID = xr.Dataset(coords={"y": np.arange(2, 60, CELL), "x": np.arange(2, 100, CELL)})
WET = ~((GRID.y < 44) & (GRID.x > 48) & (GRID.x < 56))
CENTERS = np.array([(x, y) for y, x in itertools.product(GRID.y.values, GRID.x.values)])[WET.values.ravel()]


def cell_covariance(psill, scale):
    """psill · 4π scale² h² R⁻², with R = h² I + scale² L and L the graph Laplacian of the wet cells."""
    adjacent = (cdist(CENTERS, CENTERS) == CELL).astype(float)
    inverse = np.linalg.inv(CELL**2 * np.eye(len(CENTERS)) + scale**2 * (np.diag(adjacent.sum(axis=1)) - adjacent))
    return psill * 4 * np.pi * scale**2 * CELL**2 * inverse @ inverse


def reading(places):
    """Bilinear weights (place, cell) among the wet cells, of those in sight past the pier."""
    weights = np.clip(1 - np.abs(places[:, None] - CENTERS) / CELL, 0, None).prod(axis=2)
    for place, cell in zip(*np.nonzero(weights), strict=True):
        weights[place, cell] *= BAY.contains_properly(shapely.LineString([places[place], CENTERS[cell]]))
    return weights / weights.sum(axis=1, keepdims=True)


def in_bay(count, seed=0):
    places = np.random.default_rng(seed).uniform([0, 0], [100, 60], (2 * count, 2))
    return places[shapely.contains_xy(BAY, *places.T)][:count]


def buoys(count=40, steps=None, missing=0.0, seed=0):
    """Values that differ between the sides of the pier, with a covariate `height`."""
    rng = np.random.default_rng(seed + 100)
    x, y = in_bay(count, seed).T
    shape = (count,) if steps is None else (steps, count)
    z = 4 + np.sign(x - 52) * (60 - y) / 40 + np.sin(x / 15) + 0.2 * rng.normal(size=shape)
    z[rng.random(shape) < missing] = np.nan
    return points(x, y, z, height=height(x, y))


class Dense:
    """Kriging in the bay by the bordered system of covariances."""

    def __init__(self, psill, scale, nugget=0.0):
        self.cells = cell_covariance(psill, scale)
        self.nugget = nugget

    def covariance(self, ones, others):
        return reading(ones) @ self.cells @ reading(others).T + self.nugget * (cdist(ones, others) == 0)

    def krige(self, sites, values, targets, drift=None, target_drift=None, errors=0.0, usable=None, mean=None):
        """Estimates and variances. `usable` (target, site) says which sites each target may take."""
        cross = self.covariance(targets, sites)
        own = np.diag(self.covariance(targets, targets))
        return self.solve(sites, values, cross, own, drift, target_drift, errors, usable, mean)

    def solve(self, sites, values, cross, own, drift=None, target_drift=None, errors=0.0, usable=None, mean=None):
        constant = int(mean is None)
        drift = np.column_stack([np.ones((len(sites), constant)), *([] if drift is None else [drift])])
        wanted = np.column_stack([np.ones((len(own), constant)), *([] if target_drift is None else [target_drift])])
        among = self.covariance(sites, sites) + np.diag(np.broadcast_to(errors, len(sites)))
        usable = np.broadcast_to(True if usable is None else usable, cross.shape) & ~np.isnan(values)
        out = []
        for target, row in enumerate(wanted):
            used = np.flatnonzero(usable[target])
            matrix = np.block([[among[np.ix_(used, used)], drift[used]], [drift[used].T, np.zeros((len(row),) * 2)]])
            right = np.append(cross[target, used], row)
            weights = np.linalg.solve(matrix, right)
            estimate = weights[: len(used)] @ (values[used] - (mean or 0)) + (mean or 0)
            out.append((estimate, own[target] - weights @ right))
        return np.transpose(out)

    def correlations(self, ones, others):
        ones = reading(ones)
        others = reading(others)
        deviations = [np.sqrt(np.diag(part @ self.cells @ part.T)) for part in (ones, others)]
        return ones @ self.cells @ others.T / np.outer(*deviations)

    def log_likelihood(self, sites, steps, errors=0.0):
        """With the likeliest constant mean at each step."""
        among = self.covariance(sites, sites) + errors * np.eye(len(sites))
        total = 0.0
        for values in np.atleast_2d(steps):
            used = np.flatnonzero(~np.isnan(values))
            inverse = np.linalg.inv(among[np.ix_(used, used)])
            left = values[used] - inverse.sum(axis=0) @ values[used] / inverse.sum()
            total -= (len(used) * np.log(2 * np.pi) - np.linalg.slogdet(inverse)[1] + left @ inverse @ left) / 2
        return total
