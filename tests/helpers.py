"""Small data sets, and kriging as the textbook writes it, to check the package against."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xgeostat as xg

MODEL = xg.Nugget(0.1) + xg.Exponential(1, 30)
EARTH_RADIUS = 6371.0088


def gamma(h):
    """The variogram of MODEL."""
    return np.where(h > 0, 1.1 - np.exp(-h / 30), 0.0)


def points(x, y=None, z=None, dim="site", names=("x", "y"), **variables):
    """Points, with values `z` if given. Leading axes of arrays are time."""
    coords = {name: (dim, np.asarray(axis)) for name, axis in zip(names, (x, y), strict=True) if axis is not None}
    variables |= {} if z is None else {"z": z}
    return xr.Dataset(
        {name: (("time", dim)[-np.ndim(data) :], np.asarray(data)) for name, data in variables.items()}, coords
    )


def lonlat(lon, lat, z=None, **variables):
    return points(lon, lat, z, names=("lon", "lat"), **variables)


def stations(count=40, steps=None, missing=0.0, seed=0):
    """Smooth values plus noise on a 100 × 60 plane, with a covariate `height`."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, count), rng.uniform(0, 60, count)
    shape = (count,) if steps is None else (steps, count)
    z = np.sin(x / 15) + np.cos(y / 11) + 0.3 * rng.normal(size=shape)
    z[rng.random(shape) < missing] = np.nan
    data = points(x, y, z, height=height(x, y))
    return data if steps is None else data.assign_coords(time=xr.date_range("2000-01-01", periods=steps))


def height(x, y):
    return 500 + 300 * np.sin(x / 9) * np.cos(y / 13)


def mesh(nx=7, ny=5):
    grid = xr.Dataset(coords={"y": np.linspace(1, 59, ny), "x": np.linspace(2, 98, nx)})
    return grid.assign(height=height(grid.x, grid.y).transpose("y", "x"))


def rows(data, names=("x", "y")):
    """The positions as rows, in the order of (y, x) for a grid."""
    return np.column_stack([axis.values.ravel() for axis in xr.broadcast(*(data[name] for name in names[::-1]))][::-1])


def cartesian(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return EARTH_RADIUS * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def solve(sites, values, targets, gamma=gamma, drift=None, target_drift=None, errors=0.0, nearest=None):
    """Estimates and variances from the bordered variogram system, one target at a time."""
    drift = np.column_stack([np.ones(len(sites)), *([] if drift is None else [drift])])
    wanted = np.column_stack([np.ones(len(targets)), *([] if target_drift is None else [target_drift])])
    errors, valid, out = np.broadcast_to(errors, len(sites)), np.flatnonzero(~np.isnan(values)), []
    for target, row in zip(targets, wanted, strict=True):
        used = valid[np.argsort(cdist([target], sites[valid])[0])[:nearest]]
        inner = gamma(cdist(sites[used], sites[used])) - np.diag(errors[used])
        matrix = np.block([[inner, drift[used]], [drift[used].T, np.zeros((len(row), len(row)))]])
        right = np.append(gamma(cdist([target], sites[used])[0]), row)
        weights = np.linalg.solve(matrix, right)
        out.append((weights[: len(used)] @ values[used], weights @ right))
    return np.transpose(out)


def pair(result, name="z"):
    """Estimate and variance as two flat rows."""
    result = result.compute()
    return np.array([result[name].values.ravel(), result[f"{name}_variance"].values.ravel()])


def flags(result, name="z"):
    status = result[f"{name}_status"]
    return np.array(status.attrs["flag_meanings"].split())[status.values].tolist()


def gaussian_field(sites, covariance, steps, seed=0):
    """Exact draws (step, site)."""
    root = np.linalg.cholesky(covariance(cdist(sites, sites)) + 1e-10 * np.eye(len(sites)))
    return np.random.default_rng(seed).normal(size=(steps, len(sites))) @ root.T
