"""Covariances that change from place to place, as their papers write them, and kriging with any covariance."""

import numpy as np

from tests.helpers import cartesian, mesh, rows, stations


def with_fields(data):
    """Add smooth fields that a model can depend on."""
    x, y = data.x, data.y
    fields = {
        "spread": 1 + 0.6 * np.sin(x / 20) + 0 * y,
        "reach": np.exp(0.7 * np.cos(y / 15) + 0 * x),
        "turn": 3 * x - 2 * y,
        "narrow": 0.6 + 0.35 * np.sin((x + y) / 25),
        "u": x + 8 * np.sin(y / 14),
        "v": 0.6 * y + 0.002 * x**2,
    }
    return data.assign({name: field.transpose(..., *data.height.dims) for name, field in fields.items()})


def sites(count=40, **options):
    return with_fields(stations(count, **options))


def grid(nx=7, ny=5):
    return with_fields(mesh(nx, ny))


def on_the_sphere(data):
    """The same numbers as longitudes and latitudes, which then cross the date line."""
    renamed = data.rename(x="lon", y="lat")
    return renamed.assign_coords(lon=renamed.lon.variable + 130)


def flat(data, name):
    return data[name].values.ravel()


def plane_matrices(scale, azimuth=0.0, ratio=1.0):
    """The matrices (place, 2, 2) with the squared scales as eigenvalues."""
    scale, angle, ratio = np.broadcast_arrays(scale, np.radians(azimuth), ratio)
    major = np.stack([np.sin(angle), np.cos(angle)], axis=-1) * scale[:, None]
    minor = np.stack([np.cos(angle), -np.sin(angle)], axis=-1) * (scale * ratio)[:, None]
    return np.einsum("pi,pj->pij", major, major) + np.einsum("pi,pj->pij", minor, minor)


def sphere_matrices(lon, lat, scale, azimuth=0.0, ratio=1.0):
    """The same (place, 3, 3) in the Earth's axes, with the major scale upwards too."""
    up = cartesian(lon, lat) / np.linalg.norm(cartesian(0, 0))
    east = np.stack([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), 0 * lon], axis=-1)
    axes = np.stack([east, np.cross(up, east)], axis=-1)
    level = axes @ plane_matrices(scale, azimuth, ratio) @ axes.transpose(0, 2, 1)
    return level + np.einsum("pi,pj->pij", up, up) * scale[:, None, None] ** 2


def paciorek(points, matrices, deviations, correlation=lambda r: np.exp(-r)):
    """The covariance matrix of Paciorek and Schervish."""
    mean = (matrices[:, None] + matrices) / 2
    lags = points[:, None] - points
    r = np.sqrt(np.einsum("abi,abi->ab", lags, np.linalg.solve(mean, lags[..., None])[..., 0]))
    heights = deviations * np.linalg.det(matrices) ** 0.25
    return np.outer(heights, heights) / np.sqrt(np.linalg.det(mean)) * correlation(r)


def both(data, onto, name):
    """A variable at the sites and then at the targets."""
    return np.append(flat(data, name), flat(onto, name))


def both_rows(data, onto, names=("x", "y")):
    return np.vstack([rows(data, names), rows(onto, names)])


def solve_with(matrix, values, *, errors=0.0, drift=None, chosen=None):
    """Estimates and variances from the covariances of the sites and then the targets. `chosen(t)` picks sites."""
    count = len(values)
    drift = np.column_stack([np.ones(len(matrix)), *([] if drift is None else [drift])])
    found = []
    for target in range(count, len(matrix)):
        used = np.flatnonzero(~np.isnan(values))
        if chosen is not None:
            used = chosen(target, used)
        inner = matrix[np.ix_(used, used)] + errors * np.eye(len(used))
        system = np.block([[inner, drift[used]], [drift[used].T, np.zeros((drift.shape[1],) * 2)]])
        right = np.append(matrix[target, used], drift[target])
        weights = np.linalg.solve(system, right)
        found.append((weights[: len(used)] @ values[used], matrix[target, target] - weights @ right))
    return np.transpose(found)
