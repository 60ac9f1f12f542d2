import copy
import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import cartesian, lonlat, mesh, pair, points, stations

R = np.concatenate([np.geomspace(1e-12, 1, 300), np.linspace(1, 40, 300)])
U = np.minimum(R, 1)


def matern(nu):
    return 1 - np.exp((1 - nu) * np.log(2) - special.gammaln(nu) + nu * np.log(R)) * special.kv(nu, R)


FORMULAS = [
    (xg.Exponential(2, 5), 1 - np.exp(-R)),
    (xg.Gaussian(2, 5), 1 - np.exp(-(R**2))),
    (xg.Spherical(2, 5), 1.5 * U - 0.5 * U**3),
    (xg.Circular(2, 5), 2 / np.pi * (U * np.sqrt(1 - U**2) + np.arcsin(U))),
    (xg.Pentaspherical(2, 5), 15 / 8 * U - 5 / 4 * U**3 + 3 / 8 * U**5),
    (xg.Cubic(2, 5), 7 * U**2 - 35 / 4 * U**3 + 7 / 2 * U**5 - 3 / 4 * U**7),
    (xg.Wave(2, 5), 1 - np.sin(R) / R),
    *[(xg.PoweredExponential(2, 5, p), 1 - np.exp(-(R**p))) for p in (0.1, 1.3, 2)],
    *[(xg.Matern(2, 5, nu), matern(nu)) for nu in (0.05, 0.5, 0.8, 1, 1.5, 2.5, 3.5, 4.5, 7.3, 20)],
    (xg.Linear(2), 5 * R),
    (xg.Power(2, 0.4), (5 * R) ** 0.4),
    (xg.DeWijs(2), np.log(5 * R)),
    (xg.Nugget(2), np.ones_like(R)),
    (xg.MeasurementError(2), np.ones_like(R)),
]
COMPOSITE = (
    xg.Nugget(0.1)
    + xg.MeasurementError(0.2)
    + xg.Matern(1, 3, 1.2, anisotropy=xg.Anisotropy(30, math.inf, 10, 5, 0.3))
    + xg.Wave(2, 4) * xg.Gaussian(3, 50)
)


@pytest.mark.parametrize(
    ("model", "expected"), FORMULAS, ids=lambda value: str(value) if isinstance(value, xg.Model) else ""
)
def test_family_follows_its_formula(model, expected):
    assert_allclose(model.variogram(5 * R), 2 * expected, rtol=1e-12, atol=1e-12)
    assert model.variogram(0) == 0


def test_very_smooth_matern_nears_the_gaussian():
    h = np.linspace(0, 200, 50)
    assert_allclose(xg.Matern(1, 1, 900).variogram(h), xg.Gaussian(1, 60).variogram(h), atol=1e-3)


@pytest.mark.parametrize("model", [model for model, _ in FORMULAS] + [COMPOSITE], ids=str)
def test_model_survives_json_pickle_and_repr(model):
    json.loads(model.to_json(), parse_constant=pytest.fail)
    spelled = eval(repr(model), {**vars(xg), "inf": math.inf})
    for twin in (xg.Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model)), copy.deepcopy(model), spelled):
        assert twin == model
        assert hash(twin) == hash(model)


def test_algebra():
    a, b, h = (xg.Nugget(0.5) + xg.Exponential(2, 3), xg.Nugget(0.1) + xg.Spherical(3, 9), np.linspace(0, 12, 25))
    assert_allclose((a + b).variogram(h), a.variogram(h) + b.variogram(h))
    assert_allclose((a * b).covariance(h), a.covariance(h) * b.covariance(h), atol=1e-14)
    assert_allclose((np.float64(2) * a).variogram(h), 2 * a.variogram(h))
    assert a + b == b + a == sum([a, b]) != a
    assert ((a + b).nugget, (a + b).sill, len((a + b).structures)) == (0.6, 5.6, 2)
    assert_allclose(COMPOSITE.covariance(h) + COMPOSITE.variogram(h), COMPOSITE.sill)


def test_practical_range():
    for family, shape in (
        (xg.Exponential, {}),
        (xg.Gaussian, {}),
        (xg.Wave, {}),
        (xg.Matern, {"smoothness": 2.2}),
        (xg.PoweredExponential, {"exponent": 0.7}),
    ):
        model = family(1, practical_range=40, **shape)
        assert (model.practical_range, model.covariance(40)) == pytest.approx((40, 0.05))
    assert (xg.Spherical(1, 5) + xg.Cubic(1, 8) + xg.Nugget(1)).practical_range == 8
    nested = xg.Nugget(5) + xg.Exponential(1, 10) + xg.Spherical(3, 4)
    assert nested.covariance(nested.practical_range) == pytest.approx(0.2)
    assert (xg.Linear(1).practical_range, xg.Linear(1).sill, xg.Nugget(1).practical_range) == (math.inf, math.inf, 0)


def test_anisotropy_follows_the_compass():
    model, plain = xg.Exponential(1, 10, anisotropy=xg.Anisotropy(30, 0.5, dip=20)), xg.Exponential(1, 10)
    assert model.variogram(4, azimuth=30, dip=20) == pytest.approx(plain.variogram(4)) == model.variogram(4)
    assert model.variogram(4, azimuth=120) == pytest.approx(plain.variogram(8))
    zonal = xg.Exponential(1, 10, anisotropy=xg.Anisotropy(30, math.inf))
    assert zonal.variogram(50, azimuth=120) == pytest.approx(0, abs=1e-12)


def test_anisotropy_on_the_sphere_is_that_of_the_local_plane():
    model = xg.Nugget(0.1) + xg.Exponential(1, 3, anisotropy=xg.Anisotropy(60, 0.3))
    data, km = stations(), 6371.0088 * np.pi / 180

    def placed(x, y, z=None):
        return lonlat(140 + (x - 50) / 10 / km / np.cos(np.radians(35)), -35 + (y - 30) / 10 / km, z)

    flat = points(data.x / 10, data.y / 10, data.z).geostat.krige(onto=points([4.0], [2.5]), model=model)
    curved = placed(data.x, data.y, data.z).geostat.krige(onto=placed(np.array([40]), np.array([25])), model=model)
    assert_allclose(pair(curved), pair(flat), rtol=2e-3)


@given(
    st.sampled_from([model for model, _ in FORMULAS if model.sill < math.inf and not isinstance(model, xg.Circular)])
)
def test_families_are_positive_definite_on_the_globe(model):
    rng = np.random.default_rng(0)
    places = cartesian(rng.uniform(-180, 180, 200), np.degrees(np.arcsin(rng.uniform(-1, 1, 200))))
    assert np.linalg.eigvalsh(model.covariance(cdist(places, places) * 5 / 15000)).min() > -1e-10


def test_a_model_cannot_be_changed():
    with pytest.raises(AttributeError, match="immutable"):
        xg.Exponential(1, 2).scale = 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: xg.Exponential(-1, 2), "psill must be 0 or more"),
        (lambda: xg.Exponential(1, 0), "scale must be greater than 0"),
        (lambda: xg.Exponential(1, np.nan), "finite number"),
        (lambda: xg.Exponential(1), "scale or practical_range"),
        (lambda: xg.Exponential(1, 2, practical_range=6), "scale or practical_range"),
        (lambda: xg.Exponential(1, 2, anisotropy=(30, 0.5)), "xg.Anisotropy"),
        (lambda: xg.Matern(1, 2), "smoothness"),
        (lambda: xg.Power(1, 2), "below 2"),
        (lambda: xg.PoweredExponential(1, 2, 2.1), "up to 2"),
        (lambda: xg.Anisotropy(0, 0), "ratio"),
        (lambda: -1 * xg.Nugget(1), "factor"),
        (lambda: xg.Linear(1) * xg.Exponential(1, 2), "cannot be multiplied"),
        (lambda: xg.Linear(1).covariance(1), "no sill"),
        (lambda: xg.Model.from_json("__import__('os')"), "not a model's JSON"),
        (lambda: xg.Model.from_json('{"format_version": 99}'), "Upgrade"),
        (lambda: xg.Model.from_json('{"format_version": 1, "terms": [{"family": "eval"}]}'), "unknown"),
        (
            lambda: lonlat([0, 1], [0, 1], [1, 2]).geostat.krige(onto=lonlat([0], [1]), model=xg.Circular(1, 9)),
            "up to 2 dim",
        ),
        (lambda: stations().geostat.krige("z", onto=mesh(), model=xg.DeWijs(1)), "infinite variance"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises(xg.GeostatError, match=message):
        build()
