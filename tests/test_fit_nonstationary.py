"""Fits of what changes from place to place recover what was simulated, and say when nothing is gained."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

import xgeostat as xg
from tests.helpers import pair, rows
from tests.nonstationary import flat, grid, on_the_sphere, paciorek, plane_matrices, sites


def drawn(data, matrix, steps, seed=0):
    noise = np.random.default_rng(seed).normal(size=(steps, len(matrix)))
    return data.assign(z=(("time", "site"), noise @ np.linalg.cholesky(matrix).T))


def exponential(*columns, scale=15):
    places = np.column_stack(columns)
    return np.exp(-cdist(places, places) / scale) + 0.05 * np.eye(len(places))


@pytest.fixture(scope="module")
def on_height():
    data = sites(100)
    height = flat(data, "height") - 500
    matrix = paciorek(rows(data), plane_matrices(15 * np.exp(-0.003 * height)), np.exp(0.002 * height))
    data = drawn(data, matrix + np.diag(0.1 * np.exp(0.004 * height)), 40)
    data.height.attrs["units"] = "m"
    varying = dict.fromkeys(["sd", "scale", "nugget"], "height")
    return data, data.geostat.fit_model("z", model="exponential", varying=varying, anisotropic=False)


def test_slopes_are_recovered_within_their_errors(on_height):
    _, model = on_height
    assert isinstance(model, xg.Varying)
    found = model.parameters(grid(2, 1).assign(height=(("y", "x"), [[450.0, 550.0]])))
    for name, slope in {"sd": 0.002, "scale": -0.003, "nugget": 0.004}.items():
        error = model.report.standard_errors[f"{name}[height]"]
        assert abs(np.diff(np.log(flat(found, name)))[0] / 100 - slope) < 3 * error < abs(slope)
    assert model.report.candidates["non-stationary"] < model.report.candidates["stationary"]
    assert "gains" in model.report.notes[0]


def test_the_likelihood_is_that_of_the_formula(on_height):
    data, model = on_height
    local = model.parameters(data)
    matrix = paciorek(rows(data), plane_matrices(flat(local, "scale")), flat(local, "sd")) + np.diag(local.nugget)
    contrasts = np.linalg.qr(np.ones((100, 1)), mode="complete")[0][:, 1:]
    matrix, values = contrasts.T @ matrix @ contrasts, data.z.values @ contrasts
    deviance = 40 * np.linalg.slogdet(2 * np.pi * matrix)[1] + np.sum(values.T * np.linalg.solve(matrix, values.T))
    assert_allclose(model.report.log_likelihood, -deviance / 2, rtol=1e-9)


def test_parameters_stay_within_the_span_of_the_data(on_height):
    data, model = on_height
    beyond = model.parameters(grid(2, 1).assign(height=(("y", "x"), [[-5000.0, 9000.0]])))
    at_data = model.parameters(data)
    assert_allclose(flat(beyond, "sd"), [at_data.sd.min(), at_data.sd.max()])


def test_a_fitted_model_converts_the_unit_of_its_variable(on_height):
    data, model = on_height
    data = data.isel(time=0)
    onto = grid()
    expected = pair(data.geostat.krige("z", onto=onto, model=model))
    data, onto = (one.assign(height=(one.height / 1000).assign_attrs(units="km")) for one in (data, onto))
    stored = xg.Model.from_json(model.to_json())
    assert_allclose(pair(data.geostat.krige("z", onto=onto, model=stored)), expected, atol=1e-9)


def test_a_smooth_deviation_is_recovered_and_stored():
    data = sites(90)
    spread = flat(data, "spread")
    data = drawn(data, np.outer(spread, spread) * exponential(data.x, data.y), 30).drop_vars("spread")
    model = data.geostat.fit_model("z", varying={"sd": "space"})
    assert np.abs(np.log(flat(model.parameters(data), "sd") / spread)).mean() < 0.12
    assert xg.Model.from_json(model.to_json()) == model
    far = model.parameters(xr.Dataset(coords={"x": [-1e6, 1e6], "y": [0.0, 1e7]}))
    assert 0.3 < far.sd.min() <= far.sd.max() < 2
    with pytest.raises(xg.GeostatError, match="coordinates of the fit"):
        on_the_sphere(data).geostat.krige("z", onto=on_the_sphere(grid()), model=model)


def test_an_ellipse_that_turns_is_recovered():
    data = sites(80)
    azimuth = 20 + 0.9 * flat(data, "x")
    data = drawn(data, paciorek(rows(data), plane_matrices(25, azimuth, 0.35), 1) + 0.02 * np.eye(80), 40)
    found = data.geostat.fit_model("z", model="exponential", varying={"anisotropy": "space"}).parameters(data)
    assert np.abs((flat(found, "azimuth") - azimuth + 90) % 180 - 90).mean() < 8
    assert abs(float(found.ratio.median()) - 0.35) < 0.1


@pytest.mark.parametrize(("count", "steps"), [(100, 20), (900, 2)])
def test_the_weight_of_an_axis_is_recovered(count, steps):
    data = sites(count)
    data = drawn(data, exponential(data.x, data.y, 0.08 * data.height), steps)
    model = data.geostat.fit_model("z", model="exponential", deformation=["height"], anisotropic=False)
    assert isinstance(model, xg.Deformed)
    assert abs(model.axes["height"] - 0.08) < 3 * model.report.standard_errors["axes[height]"] < 0.05


def test_a_deformation_is_recovered_and_does_not_fold():
    data = sites(60)
    u = 100 * (flat(data, "x") / 100) ** 2.2 + 0.15 * flat(data, "x")
    data = drawn(data, exponential(u, data.y, scale=30), 100)
    model = data.geostat.fit_model("z", model="exponential", deformation="space")
    local = model.parameters(data)
    truth = pdist(np.column_stack([u, data.y]))
    found = pdist(rows(local, ("deformed_x", "deformed_y")))
    # A stretch that is the same everywhere belongs to the scale.
    assert np.log(found / truth).std() < 0.4 * np.log(pdist(rows(data)) / truth).std()
    wide = model.parameters(xr.Dataset(coords={"y": np.linspace(-60, 120, 90), "x": np.linspace(-50, 150, 100)}))
    (x_y, x_x), (y_y, y_x) = np.gradient(wide.deformed_x), np.gradient(wide.deformed_y)
    assert (x_x * y_y - x_y * y_x > 0).all()
    assert xg.Model.from_json(model.to_json()) == model


def test_the_report_says_when_nothing_is_gained():
    data = on_the_sphere(drawn(sites(80), exponential(*rows(sites(80)).T), 3))
    with pytest.warns(xg.GeostatWarning, match="Nothing is gained"):
        model = data.geostat.fit_model("z", model="exponential", varying={"sd": "space", "scale": "height"})
    assert "Nothing is gained" in model.report.notes[0]


@pytest.mark.parametrize("fixed", [(), ["axes"]])
def test_a_given_model_has_its_numbers_fitted(fixed):
    data = sites(100)
    data = drawn(data, 3 * exponential(data.u, data.v, 0.05 * data.height), 30).assign(u=data.u / 100, v=data.v / 100)
    start = xg.Nugget(1) + xg.Deformed(xg.Exponential(1, 1), coordinates=["u", "v"], axes={"height": 0.0006})
    model = data.geostat.fit_model("z", model=start, fixed=fixed)
    (found,) = model.structures
    assert_allclose([found.model.scale, found.model.psill, found.axes["height"]], [0.15, 3, 0.0005], rtol=0.25)
    assert (found.axes["height"] == 0.0006) == bool(fixed)


REFUSALS = {
    "a key of varying": {"varying": {"range": "space"}},
    "Say what varies": {"varying": "sd"},
    "or a list of variables": {"deformation": 3},
    "likelihood of points": {"varying": {"sd": "space"}, "method": "wls"},
    "needs a family with a sill": {"deformation": ["height"], "model": "linear"},
    "valid in every dimension": {"varying": {"scale": "space"}, "model": "spherical"},
    "Use one of the two": {"varying": {"azimuth": "space"}, "deformation": "space"},
    "the same at all observations": {"varying": {"sd": "level"}},
    "changes along 'time'": {"varying": {"sd": "wind"}},
    "already": {"varying": {"sd": "space"}, "model": xg.Varying(xg.Exponential(1, 9), sd=2)},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    data = sites(steps=2).assign(level=("site", np.ones(40)), wind=lambda data: data.z + 1)
    with pytest.raises(xg.GeostatError, match=message):
        data.geostat.fit_model("z", **REFUSALS[message])


@pytest.mark.filterwarnings("ignore:Nothing is gained")
def test_a_fit_from_a_given_deformation_remembers_the_unit():
    data = sites(60)
    data = drawn(data, exponential(rows(data), 0.1 * flat(data, "height")), 4)
    data.height.attrs["units"] = "m"
    start = xg.Nugget(0.1) + xg.Varying(xg.Deformed(xg.Exponential(1, 15), axes={"height": 0.1}), sd=2)
    model = data.geostat.fit_model("z", model=start)
    expected = data.geostat.krige("z", onto=grid(), model=model).z

    def in_km(places):
        return places.assign(height=(places.height / 1000).assign_attrs(units="km"))

    unstated = data.assign(height=data.height.drop_attrs())
    for observed in in_km(data), unstated:
        assert_allclose(observed.geostat.krige("z", onto=in_km(grid()), model=model).z, expected, atol=1e-9)
