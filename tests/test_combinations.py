"""Every method with every kind of input is right by the textbook's formula, or is refused as the manual says."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from scipy.stats import norm

import xgeostat as xg
from tests.helpers import MODEL, cartesian, height, pair

FEATURES = ("sphere", "grid", "stack", "covariate", "log", "dask", "array")
X, Y = np.arange(7.5, 90, 15), np.arange(7.5, 60, 15)
COARSE, FINE = (np.arange(15.0, 90, 30), np.arange(15.0, 60, 30)), (np.arange(3.75, 90, 7.5), np.arange(3.75, 60, 7.5))


def smooth(one, other):
    return np.exp(-cdist(one, other) / 30)


def covariance(one, other):
    """That of MODEL."""
    return smooth(one, other) + 0.1 * (cdist(one, other) < 1e-9)


def textbook(among, to_targets, own, drift, wanted, values):
    """Estimates and variances from the bordered covariance system of the values that are present."""
    used, terms = ~np.isnan(values), drift.shape[1]
    matrix = np.block([[among[np.ix_(used, used)], drift[used]], [drift[used].T, np.zeros((terms, terms))]])
    right = np.vstack([to_targets[used], wanted.T])
    weights = np.linalg.solve(matrix, right)
    return np.array([values[used] @ weights[:-terms], own - (weights * right).sum(axis=0)])


def flat(x, y):
    return [axis.ravel() for axis in np.meshgrid(x, y)]


@dataclass
class Case:
    """The same 24 places as the package gets them, and as plain arrays. On the sphere they span the date line."""

    sphere: bool
    grid: bool
    stack: bool
    covariate: bool
    log: bool
    dask: bool
    array: bool

    def __post_init__(self):
        rng = np.random.default_rng(1)
        self.xy = flat(X, Y) if self.grid else [rng.uniform(0, 90, 24), rng.uniform(0, 60, 24)]
        self.sites, self.drift = self.embed(*self.xy), self.terms(*self.xy)
        both = np.sin(self.xy[0] / 20) + 0.4 * rng.normal(size=(2, 3 if self.stack else 1, 24))
        self.values, self.others = np.where(rng.random(both.shape) < 0.2, np.nan, both)

        self.options = {"covariates": ["height"]} if self.covariate else {}
        self.options |= {"transform": "log"} if self.log else {}

    def axes(self, x, y):
        return {"lon": 179.6 + x / 100, "lat": 40 + y / 100} if self.sphere else {"x": x, "y": y}

    def embed(self, x, y):
        return cartesian(*self.axes(x, y).values()) if self.sphere else np.column_stack([x, y])

    def density(self, y):
        return np.cos(np.radians(40 + y / 100)) if self.sphere else np.ones_like(y)

    def terms(self, x, y):
        return np.column_stack([np.ones_like(x), height(x, y)])[:, : 1 + self.covariate]

    def mesh(self, x, y):
        axes = self.axes(x, y)
        return xr.Dataset({"height": (list(axes)[::-1], height(x, y[:, None]))}, axes)

    @cached_property
    def geostat(self):
        data = self.mesh(X, Y)
        if not self.grid:
            coords = {name: ("site", axis) for name, axis in self.axes(*self.xy).items()}
            data = xr.Dataset({"height": ("site", height(*self.xy))}, coords)
        for name, values in ("z", self.values), ("w", self.others):
            data[name] = (
                ("time", *data.height.dims),
                (np.exp(values) if self.log else values).reshape(-1, *data.height.shape),
            )
        data = data.assign_coords(time=xr.date_range("2000-01-01", periods=len(self.values)))
        data = data if self.stack else data.isel(time=0, drop=True)
        data = data.chunk({dim: size // 2 + 1 for dim, size in data.sizes.items()}) if self.dask else data
        return (data.set_coords("height").z if self.array else data).geostat

    def kriged(self, x, y, steps=None):
        """(estimate or variance, step, target), on the Gaussian scale."""
        among, to_targets = covariance(self.sites, self.sites), covariance(self.sites, self.embed(x, y))
        steps = self.values if steps is None else steps
        return np.stack([textbook(among, to_targets, 1.1, self.drift, self.terms(x, y), z) for z in steps], axis=1)

    def back(self, moments):
        mean, variance = np.reshape(moments, (2, -1))
        return (
            [np.exp(mean + variance / 2), np.expm1(variance) * np.exp(2 * mean + variance)]
            if self.log
            else [mean, variance]
        )

    def pairs(self):
        """Half the squared difference of residuals, and the distance, of the ordered pairs within each step."""
        found = []
        for z in self.values:
            used = ~np.isnan(z)
            residual = z[used] - self.drift[used] @ np.linalg.lstsq(self.drift[used], z[used])[0]
            apart = ~np.eye(used.sum(), dtype=bool)
            found.append([np.subtract.outer(residual, residual)[apart] ** 2 / 2, cdist(*[self.sites[used]] * 2)[apart]])
        return np.hstack(found)

    def means(self, parts, wholes, side):
        """Area weights (whole, part) of the parts whose centres lie in each square."""
        inside = cdist(np.transpose(wholes), np.transpose(parts), "chebyshev") < side / 2
        return inside * self.density(parts[1]) / (inside @ self.density(parts[1]))[:, None]


TARGETS = np.array([11.0, 40, 83]), np.array([5.0, 47])


def variogram(case):
    found, (gamma, distance) = case.geostat.variogram("z", bins=[0, 26, 51], **case.options), case.pairs()
    assert_allclose(
        found.gamma, [gamma[(low < distance) & (distance <= high)].mean() for low, high in ((0, 26), (26, 51))]
    )


def variogram_map(case):
    found, (gamma, _) = case.geostat.variogram_map("z", bins=3, max_lag=120, **case.options).compute(), case.pairs()
    assert_allclose((found.gamma * found["count"]).sum() / found["count"].sum(), gamma.mean())


def variogram_cloud(case):
    found, (gamma, distance) = case.geostat.variogram_cloud("z", max_lag=51, **case.options), case.pairs()
    assert_allclose(np.sort(found.gamma), np.sort(gamma[distance <= 51])[::2], atol=1e-12)


def fit_model(case):
    """With the shape fixed, REML's variance is the generalised residual sum of squares over the degrees of freedom."""
    found = case.geostat.fit_model("z", model=xg.Exponential(1, 30), method="reml", fixed=["scale"], **case.options)
    squares = freedom = 0
    for z in case.values:
        used = ~np.isnan(z)
        whiten = np.linalg.inv(np.linalg.cholesky(smooth(*[case.sites[used]] * 2)))
        squares += np.linalg.lstsq(whiten @ case.drift[used], whiten @ z[used])[1][0]
        freedom += used.sum() - case.drift.shape[1]
    assert_allclose(found.sill, squares / freedom, rtol=1e-5)


def krige(case):
    found = case.geostat.krige("z", onto=case.mesh(*TARGETS), model=MODEL, **case.options)
    assert_allclose(pair(found), case.back(case.kriged(*flat(*TARGETS))), atol=1e-9)


def block_krige(case):
    found = case.geostat.block_krige("z", onto=case.mesh(*COARSE), model=MODEL, discretization=2, **case.options)
    nodes = flat(*(np.add.outer(axis, np.array([-15, 15]) / 3**0.5) for axis in COARSE))
    weights, points = case.means(nodes, flat(*COARSE), 30), case.embed(*nodes)
    if case.log:
        drift = (weights > 0).T @ case.terms(*flat(*COARSE))
        expected = [lognormal_blocks(case, points, weights, drift, z) for z in case.values]
        assert_allclose(pair(found), np.hstack(expected), rtol=1e-6)
        return
    system = (
        covariance(case.sites, case.sites),
        smooth(case.sites, points) @ weights.T,
        np.diag(weights @ smooth(points, points) @ weights.T),
        case.drift,
        case.terms(*flat(*COARSE)),
    )
    assert_allclose(pair(found), np.hstack([textbook(*system, z) for z in case.values]), atol=1e-9)


def lognormal_blocks(case, points, weights, wanted, values):
    """The mean and variance of weighted means of exp(field) at the points."""
    used, terms = ~np.isnan(values), wanted.shape[1]
    sites, drift = case.sites[used], case.drift[used]
    matrix = np.block([[covariance(sites, sites), drift], [drift.T, np.zeros((terms, terms))]])
    right = np.vstack([smooth(sites, points), wanted.T])
    solved = np.linalg.solve(matrix, right)
    shared = smooth(points, points) - right.T @ solved
    means = weights * np.exp(values[used] @ solved[:-terms] + (np.diag(shared) + 0.1) / 2)
    return [means.sum(axis=1), np.diag(means @ np.expm1(shared) @ means.T)]


def aggregate(case):
    found, weights = case.geostat.aggregate("z", onto=case.mesh(*COARSE)), case.means(case.xy, flat(*COARSE), 30)
    coverage = np.isfinite(case.values) @ weights.T
    assert_allclose(found.z_coverage.values.ravel(), coverage.ravel())
    assert_allclose(found.z.values.ravel(), (np.nan_to_num(case.values) @ weights.T / coverage).ravel())


def downscale(case):
    onto = case.mesh(*FINE)
    found = case.geostat.downscale("z", onto=onto, model=xg.Exponential(1, 30), **case.options)
    weights, points, wanted = case.means(flat(*FINE), case.xy, 15), case.embed(*flat(*FINE)), case.terms(*flat(*FINE))
    to_targets = weights @ smooth(points, points)
    expected = np.hstack([textbook(to_targets @ weights.T, to_targets, 1, case.drift, wanted, z) for z in case.values])
    # The data's heights are not the means of the fine ones, so a remainder is spread over each cell.
    remainder = np.nan_to_num(case.values - expected[0].reshape(len(case.values), -1) @ weights.T)
    expected[0] += (remainder @ (weights > 0)).ravel()
    assert_allclose(pair(found), expected, atol=1e-7)


def fill_gaps(case):
    assert_allclose(
        pair(case.geostat.fill_gaps("z", model=MODEL, **case.options)), case.back(case.kriged(*case.xy)), atol=1e-9
    )


def cross_validate(case):
    found = case.geostat.cross_validate("z", model=MODEL, **case.options)
    expected = [
        np.diagonal(case.kriged(*case.xy, np.where(np.eye(24), np.nan, z)), axis1=1, axis2=2) for z in case.values
    ]
    present = np.isfinite(case.values).ravel()
    assert_allclose(pair(found)[:, present], np.array(case.back(np.hstack(expected)))[:, present], atol=1e-9)


def simulate(case):
    found = case.geostat.simulate("z", onto=case.mesh(*TARGETS), model=MODEL, realizations=200, seed=1, **case.options)
    fields, (mean, variance) = found.z.values.reshape(200, -1), case.kriged(*flat(*TARGETS)).reshape(2, -1)
    scores = ((np.log(fields) if case.log else fields) - mean) / np.sqrt(variance)
    # Four standard errors of the mean and of the mean square.
    assert np.abs(scores.mean(axis=0)).max() < 4 * np.sqrt(1 / 200)
    assert np.abs((scores**2).mean(axis=0) - 1).max() < 4 * np.sqrt(2 / 200)


def exceedance(case):
    found = case.geostat.exceedance("z", onto=case.mesh(*TARGETS), thresholds=1, model=MODEL, **case.options)
    mean, variance = case.kriged(*flat(*TARGETS)).reshape(2, -1)
    assert_allclose(found.z_exceedance.values.ravel(), norm.sf(0 if case.log else 1, mean, np.sqrt(variance)))


def cokriging(case):
    sills, targets = np.array([[1, 0.6], [0.6, 2]]), flat(*TARGETS)
    model = xg.Coregionalization(["z", "w"], [(MODEL, sills)])
    found = case.geostat.krige(["z", "w"], onto=case.mesh(*TARGETS), model=model, **case.options)
    system = (
        np.kron(sills, covariance(case.sites, case.sites)),
        np.kron(sills[:, :1], covariance(case.sites, case.embed(*targets))),
        1.1,
        block_diag(case.drift, case.drift),
        np.kron([1, 0], case.terms(*targets)),
    )
    expected = np.hstack([textbook(*system, both) for both in np.hstack([case.values, case.others])])
    assert_allclose(pair(found), case.back(expected), atol=1e-9)


def space_time(case):
    model, targets = xg.Separable(MODEL, xg.Exponential(1, 2)), flat(*TARGETS)
    found = case.geostat.krige("z", onto=case.mesh(*TARGETS), model=model, **case.options)
    in_time = np.exp(-abs(np.subtract.outer(range(3), range(3))) / 2)
    covariances = [np.kron(in_time, covariance(case.sites, other)) for other in (case.sites, case.embed(*targets))]
    drifts = [np.tile(terms, (3, 1)) for terms in (case.drift, case.terms(*targets))]
    assert_allclose(pair(found), case.back(textbook(*covariances, 1.1, *drifts, case.values.ravel())), atol=1e-9)


METHODS = [
    *(variogram, variogram_map, variogram_cloud, fit_model, krige, block_krige, aggregate, downscale),
    *(fill_gaps, cross_validate, simulate, exceedance, cokriging, space_time),
]
# Method, feature, its value, what the error says, and the row in docs/limits.md.
REFUSALS = [
    (downscale, "log", True, "transform", "`downscale` | `transform`"),
    (downscale, "grid", False, "points without cells", "`aggregate`, `downscale` | points"),
    (aggregate, "grid", False, "points without cells", "`aggregate`, `downscale` | points"),
    (cokriging, "array", True, "'w'", "cokriging | a DataArray"),
    (space_time, "stack", False, "time", "a space-time model | data without dates"),
]


def combinations():
    """The half with an even number of features, in which any six of the seven meet in every way."""
    for method, chosen in itertools.product(METHODS, itertools.product([False, True], repeat=len(FEATURES))):
        names = list(itertools.compress(FEATURES, chosen))
        # `aggregate` has neither of these options, so all of its few combinations are run.
        if not {"covariate", "log"} & set(names) if method is aggregate else len(names) % 2 == 0:
            yield pytest.param(method, chosen, id="-".join([method.__name__, *names]))


@pytest.mark.parametrize(("method", "chosen"), list(combinations()))
def test_right_or_refused(method, chosen):
    case = Case(*chosen)
    reasons = [text for refused, name, value, text, _ in REFUSALS if refused is method and getattr(case, name) == value]
    if reasons:
        with pytest.raises(xg.GeostatError, match="|".join(reasons)):
            method(case)
    else:
        method(case)


def test_the_manual_lists_the_refusals():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    assert [row for *_, row in REFUSALS if f"| {row}" not in page] == []
