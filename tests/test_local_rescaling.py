"""`rescale="local"` and `transform="auto"`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import MODEL, gaussian_field, mesh, pair, points, rows, solve, stations


def plain_factors(sites, values, targets):
    """The manual's formula, from one dense solve for each site that is left out."""
    sites, values = sites[np.isfinite(values)], values[np.isfinite(values)]
    others = [np.where(np.arange(len(sites)) == at, np.nan, values) for at in range(len(sites))]
    estimates, variances = np.hstack([solve(sites, rest, site[None]) for rest, site in zip(others, sites, strict=True)])
    squares = (values - estimates) ** 2 / variances
    level = squares.mean()
    for _ in range(4):
        level = np.minimum(squares, 16 * level).mean()
    distances = cdist(targets, sites)
    edges = np.sort(distances, axis=1)[:, 16:17] if len(sites) > 16 else np.inf
    weights = np.maximum(1 - (distances / edges) ** 2, 0) ** 2
    return 1.15 * (weights @ squares + level) / (weights.sum(axis=1) + 1)


def calm_and_rough(count=300, seed=0):
    data = stations(count, seed=seed)
    field = gaussian_field(rows(data), MODEL.covariance, 1, seed)[0]
    return data.assign(z=("site", field * np.where(data.x < 50, 0.2, 3)))


@pytest.mark.parametrize(("count", "missing"), [(12, 0.1), (40, 0.1), (70, 0.7)])
def test_the_factor_is_the_formula_whatever_the_chunks(count, missing):
    data, onto = stations(count, steps=3, missing=missing), mesh()
    data["z"][0, np.isfinite(data.z[0]).argmax("site")] = 40
    plain = pair(data.geostat.krige("z", onto=onto, model=MODEL))
    factors = np.hstack([plain_factors(rows(data), values, rows(onto)) for values in data.z.values])
    for chunks in "auto", {"time": 1, "x": 3}:
        found = pair(data.geostat.krige("z", onto=onto, model=MODEL, rescale="local", chunks=chunks))
        assert_allclose(found, plain * [np.ones(len(factors)), factors], rtol=1e-9)


def test_the_factor_has_no_seams():
    data = calm_and_rough()

    def largest_step(count):
        line = points(np.linspace(1, 99, count), np.full(count, 30.3))
        local, plain = (
            pair(data.geostat.krige("z", onto=line, model=MODEL, rescale=how))[1] for how in ("local", False)
        )
        return np.abs(np.diff(local / plain)).max()

    assert largest_step(8000) < 0.15 * largest_step(1000)


def test_intervals_hold_in_calm_and_in_rough_regions():
    data = calm_and_rough(900)
    found = data.isel(site=slice(400)).geostat.krige(
        "z", onto=data.isel(site=slice(400, None)), model=MODEL, rescale="local"
    )
    z = (abs(found.z - data.z[400:]) / found.z_variance**0.5).compute()
    for side in z.x < 42, z.x > 58:
        assert (z[side] < 1.96).mean() > 0.91
    assert found.z_variance[z.x > 58].mean() > 10 * found.z_variance[z.x < 42].mean()


@pytest.mark.parametrize("buffer", [None, 6])
def test_a_value_does_not_widen_its_own_interval_in_validation(buffer):
    data = stations(150)
    spoilt = data.copy(deep=True)
    spoilt["z"][7] += 6
    before, after = (
        pair(one.geostat.cross_validate("z", model=MODEL, rescale="local", buffer=buffer))[1, 7]
        for one in (data, spoilt)
    )
    assert after < 1.5 * before


def test_folds_take_the_factor_from_the_rest():
    data = stations(50)
    labels = np.arange(50) % 2
    found = data.geostat.cross_validate("z", model=MODEL, rescale="local", folds=labels)
    expected = data.isel(site=labels == 1).geostat.krige(
        "z", onto=data.isel(site=labels == 0), model=MODEL, rescale="local"
    )
    assert_allclose(pair(found)[:, labels == 0], pair(expected), rtol=1e-9)


def test_simulated_fields_carry_the_factor():
    data, onto = calm_and_rough(100), mesh(4, 2)
    options = {"onto": onto, "model": MODEL, "realizations": 3, "seed": 0}
    local, plain = (
        data.geostat.simulate("z", rescale=how, **options).z.values.reshape(3, -1) for how in ("local", False)
    )
    mean = pair(data.geostat.krige("z", onto=onto, model=MODEL))[0]
    assert_allclose(
        local - mean, (plain - mean) * plain_factors(rows(data), data.z.values, rows(onto)) ** 0.5, atol=1e-9
    )


def test_a_small_block_has_the_factor_of_its_middle():
    data, onto = calm_and_rough(100), points([20.0, 80.0], [30.0, 30.0])
    local, plain = (
        pair(data.geostat.block_krige("z", onto=onto, size=0.1, model=MODEL, rescale=how)) for how in ("local", False)
    )
    assert_allclose(local[1] / plain[1], plain_factors(rows(data), data.z.values, rows(onto)), rtol=2e-3)


def test_cokriging_of_unrelated_variables_gives_each_its_own_factor():
    data = calm_and_rough(60).assign(w=lambda data: data.height / 300)
    model = xg.Coregionalization(["z", "w"], [(MODEL, np.eye(2))])
    found = data.geostat.krige(["z", "w"], onto=mesh(), model=model, rescale="local").compute()
    validated = data.geostat.cross_validate(["z", "w"], model=model, rescale="local")
    for name in "z", "w":
        assert_allclose(
            pair(found, name),
            pair(data.geostat.krige(name, onto=mesh(), model=MODEL, rescale="local"), name),
            rtol=1e-7,
        )
        assert_allclose(
            pair(validated, name),
            pair(data.geostat.cross_validate(name, model=MODEL, rescale="local"), name),
            rtol=0.15,
        )
    assert_allclose(found.z_w_covariance, 0, atol=1e-9)


def test_a_dry_day_and_an_empty_one():
    data = stations(30, steps=3)
    data["z"][0] = 0
    data["z"][1] = np.nan
    found = data.geostat.krige("z", onto=mesh(), model=MODEL, rescale="local").z_variance.compute()
    assert (found[0] == 0).all()
    assert found[1].isnull().all()
    assert (found[2] > 0).all()


def skewed(back):
    data = stations(200)
    field = gaussian_field(rows(data), xg.Matern(1, 8, 1.5).covariance, 4)
    return points(data.x, data.y, back(field))


BACK = {
    None: lambda field: field,
    "sqrt": lambda field: np.maximum(field + 0.5, 0) ** 2,
    "log": lambda field: np.exp(1.5 * field),
}


@pytest.mark.parametrize("transform", BACK)
def test_the_transform_that_made_the_data_is_found_in_every_method(transform):
    data = skewed(BACK[transform])
    model = data.geostat.fit_model("z", transform="auto", model="exponential", anisotropic=False)
    assert model.report.transform == transform
    named = data.geostat.krige("z", onto=mesh(), model=model, transform=transform)
    assert_allclose(pair(data.geostat.krige("z", onto=mesh(), model=model, transform="auto")), pair(named))
    assert_allclose(
        data.geostat.variogram("z", transform="auto").gamma, data.geostat.variogram("z", transform=transform).gamma
    )


REFUSALS = {
    "has nothing to choose": {"model": MODEL, "transform": "auto"},
    "leaves open": {"transform": "auto", "error_variance": 0.1},
    'or "local"': {"model": MODEL, "rescale": "regional"},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xg.GeostatError, match=message):
        stations().geostat.krige("z", onto=mesh(), **REFUSALS[message])
