"""A new family is one class and the line that registers it. What it cannot do is refused, never guessed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xgeostat as xg
from tests.helpers import gaussian_field, mesh, pair, points, rows, solve, stations
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import covariance_at
from xgeostat.models import base
from xgeostat.models.families import Bounded
from xgeostat.models.table import tabulate


class Cauchy(Bounded):
    """γ = psill · (1 − 1 / (1 + r²)), with r = h / scale."""

    _form = forms.CAUCHY
    _coefficients = (2.0, 1.0)


def correlation(h, scale):
    return 1 / (1 + (h / scale) ** 2)


@pytest.fixture(autouse=True)
def registered():
    base.register("new_cauchy")(Cauchy)
    yield
    del base.REGISTRY["new_cauchy"]


def test_it_has_its_curve_and_its_practical_range():
    h = np.array([0.5, 3, 40])
    assert_allclose(Cauchy(2, 3).variogram(h), 2 * (1 - correlation(h, 3)))
    assert Cauchy(2, 3).practical_range == pytest.approx(3 * np.sqrt(19))


@pytest.mark.parametrize(("neighbors", "nearest"), [("all", None), (9, 9)])
def test_it_kriges(neighbors, nearest):
    data = stations()
    found = data.geostat.krige("z", onto=mesh(), model=xg.Nugget(0.1) + Cauchy(1, 20), neighbors=neighbors)
    expected = solve(
        rows(data), data.z.values, rows(mesh()), lambda h: 0.1 * (h > 0) + 1 - correlation(h, 20), nearest=nearest
    )
    assert_allclose(pair(found), expected, atol=1e-9)


def test_it_is_fitted_by_name():
    sites = rows(stations(60))
    values = gaussian_field(sites, lambda h: 0.1 * (h == 0) + 2 * correlation(h, 12), steps=100)
    data = points(*sites.T, values)
    likeliest = data.geostat.fit_model("z", model="new_cauchy")
    assert_allclose([likeliest.nugget, likeliest.sill, likeliest.structures[0].scale], [0.1, 2.1, 12], rtol=0.1)

    bins = data.geostat.variogram("z").compute()
    bins["gamma"] = bins.gamma.copy(data=0.1 + 2 * (1 - correlation(bins.distance.values, 12)))
    closest = bins.geostat.fit_variogram("new_cauchy")
    assert_allclose([closest.nugget, closest.sill, closest.structures[0].scale], [0.1, 2.1, 12], rtol=1e-6)


def test_it_is_stored_under_its_name():
    model = xg.Nugget(0.1) + Cauchy(1, 20, anisotropy=xg.Anisotropy(30, 0.5)) * xg.Exponential(1, 90)
    assert '"family": "new_cauchy"' in model.to_json()
    assert xg.Model.from_json(model.to_json()) == model


@pytest.mark.parametrize("method", ["cholesky", "circulant"])
def test_it_is_simulated_where_no_spectrum_is_needed(method):
    fields = xg.simulate(Cauchy(1, 10), onto=mesh(), realizations=2000, seed=0, method=method).field.values
    found = np.cov(fields.reshape(2000, -1).T)
    assert_allclose(found, correlation(cdist(rows(mesh()), rows(mesh())), 10), atol=0.13)


@pytest.mark.parametrize("model", [Cauchy(1, 10), xg.Exponential(1, 5) * Cauchy(1, 10)], ids=["alone", "product"])
def test_waves_are_refused_at_the_call_without_a_spectrum(model):
    with pytest.raises(xg.GeostatError, match="Cauchy has no spectrum"):
        xg.simulate(model, onto=mesh(), method="spectral")
    with pytest.raises(xg.GeostatError, match="Cauchy has no spectrum"):
        stations().geostat.simulate("z", onto=mesh(60, 40), model=model)


def test_an_unknown_form_is_taken_for_no_other():
    class Unknown(Bounded):
        _form = forms.COUNT

    with pytest.raises(xg.GeostatError, match="no form"):
        Unknown(1, 10).variogram(5)
    with pytest.raises(xg.GeostatError, match="no form"):
        stations().geostat.krige("z", onto=mesh(), model=Unknown(1, 10))
    table = tabulate(Cauchy(1, 10), None)._replace(forms=np.array([forms.COUNT]))
    assert np.isnan(covariance_at(table, np.ones((1, 3)))).all()


def test_its_deviation_may_vary():
    grid = mesh().assign(swell=lambda grid: 1 + grid.x / 50)
    fields = xg.simulate(xg.Varying(Cauchy(1, 10), sd="swell"), onto=grid, realizations=2000, seed=0).field
    assert_allclose(fields.std("realization").mean("y"), grid.swell, rtol=0.05)


@pytest.mark.parametrize("options", [{"sd": 2}, {"scale": 2}])
def test_waves_are_refused_for_it_where_it_varies_too(options):
    with pytest.raises(xg.GeostatError, match="Cauchy has no spectrum"):
        xg.simulate(xg.Varying(Cauchy(1, 10), **options), onto=mesh(), method="spectral")
