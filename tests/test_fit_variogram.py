import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import mesh, pair, points, stations
from xgeostat.methods.fitting import least_squares

WEIGHTS = ["count/distance2", "count", "cressie", "none"]


def exact(model, reach=100):
    h = np.linspace(reach / 40, reach, 20)
    return xr.Dataset(
        {"gamma": ("lag", model.variogram(h)), "count": ("lag", np.full(20, 200)), "distance": ("lag", h)}
    )


@pytest.fixture(scope="module")
def zinc():
    return np.log(xg.datasets.meuse().zinc)


@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("exponential", xg.Exponential(2, 17)),
        ("Cubic", xg.Cubic(2, 61)),
        ("matern", xg.Matern(2, 11, 1.3)),
        ("PoweredExponential", xg.PoweredExponential(2, 23, 0.8)),
        ("wave", xg.Wave(2, 6)),
        ("power", xg.Power(0.1, 0.7)),
        ("spherical+spherical", xg.Spherical(1, 22) + xg.Spherical(2, 80)),
    ],
)
def test_a_known_model_is_recovered(name, structure):
    truth, h = xg.Nugget(0.3) + structure, np.linspace(0.01, 200, 50)
    assert_allclose(exact(truth).geostat.fit_variogram(name).variogram(h), truth.variogram(h), rtol=1e-5)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_fit_does_not_depend_on_units(zinc, weights):
    scaled = (zinc * 1e-6).assign_coords(x=zinc.x * 1e6, y=zinc.y * 1e6)
    one, other = (
        data.geostat.variogram().geostat.fit_variogram("exponential", weights=weights) for data in (zinc, scaled)
    )
    assert other.structures[0].scale == pytest.approx(one.structures[0].scale * 1e6, rel=1e-6)
    assert (other.sill * 1e12, other.nugget * 1e12) == pytest.approx((one.sill, one.nugget), rel=1e-6)


def test_the_best_family_is_chosen_and_all_are_reported():
    model = exact(xg.Nugget(0.1) + xg.Gaussian(1, 30)).geostat.fit_variogram(["spherical", "gaussian", "linear"])
    assert isinstance(model.structures[0], xg.Gaussian)
    assert list(model.report.candidates) == ["spherical", "gaussian", "linear"]
    assert xg.Model.from_json(model.to_json()).report == model.report


def test_a_model_as_start_keeps_its_parts_and_leaves_a_poor_start():
    truth = xg.Wave(2, 7) * xg.Exponential(1, 60)
    model = exact(truth).geostat.fit_variogram(xg.Wave(9, 900) * xg.Exponential(1, 0.1))
    assert [factor.scale for factor in model.factors] == pytest.approx([7, 60])


def test_fixed_parameters_stay(zinc):
    bins = zinc.geostat.variogram()
    start = xg.Nugget(0.08) + xg.Spherical(0.1, 300) + xg.Matern(1, 400, 2.5)
    model = bins.geostat.fit_variogram(start, fixed=["nugget", "scale[0]", "smoothness"])
    assert (model.nugget, model.structures[0].scale, model.structures[1].smoothness) == (0.08, 300, 2.5)
    assert model.structures[1].scale != 400
    assert bins.geostat.fit_variogram("spherical", fixed="nugget").nugget == 0
    assert bins.geostat.fit_variogram("spherical", fixed={"scale": 700}).practical_range == 700


def test_empty_bins_are_skipped_and_steps_are_pooled():
    data = stations(60, steps=5, missing=0.2)
    pooled, apart = (
        data.geostat.variogram("z", bins=[0, 1e-6, 5, 10, 20, 30, 40], pool=pool) for pool in (True, False)
    )
    assert pooled["count"][0] == 0
    assert apart.geostat.fit_variogram("gaussian").sill == pytest.approx(pooled.geostat.fit_variogram("gaussian").sill)


@pytest.mark.parametrize("seed", range(8))
def test_white_noise_is_called_all_nugget(seed):
    rng = np.random.default_rng(seed)
    with pytest.warns(xg.GeostatWarning, match="all nugget.*flat"):
        model = points(*rng.uniform(0, 100, (2, 50)), rng.normal(size=50)).geostat.variogram().geostat.fit_variogram()
    assert "all nugget" in str(model.report)


@pytest.mark.parametrize("names", ["spherical+spherical", "spherical+gaussian"])
def test_an_idle_structure_is_named(names):
    with pytest.warns(xg.GeostatWarning, match=r"structures\[\d\], \w+\(.*is idle"):
        exact(xg.Nugget(0.2) + xg.Spherical(1, 50)).geostat.fit_variogram(names)


def test_a_variogram_that_never_levels_off_is_at_a_bound():
    with pytest.warns(xg.GeostatWarning, match=r"scale\[0\].*at a bound"):
        exact(xg.Power(1, 1.4)).geostat.fit_variogram("exponential")


def test_a_fit_that_runs_out_of_steps_says_so(zinc, monkeypatch):
    optimize = least_squares.least_squares
    monkeypatch.setattr(least_squares, "least_squares", lambda *a, **k: optimize(*a, **{**k, "max_nfev": 1}))
    with pytest.warns(xg.GeostatWarning, match="not converged"):
        assert not zinc.geostat.variogram().geostat.fit_variogram("spherical").report.converged


def test_a_fitted_model_converts_between_m_and_km():
    def in_unit(data, unit, factor):
        return data.assign_coords({axis: (data[axis] * factor).assign_attrs(units=unit) for axis in "xy"})

    data = stations(80)
    for family in "spherical", "power":
        model = in_unit(data, "km", 1).geostat.variogram("z").geostat.fit_variogram(family)
        assert model.length_unit == "km"
        km, m = (
            in_unit(data, *unit).geostat.krige("z", onto=in_unit(mesh(), *unit), model=model)
            for unit in (("km", 1), ("m", 1000))
        )
        assert_allclose(pair(m), pair(km))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "expo"}, "Choose from"),
        ({"model": 3}, "Give a family"),
        ({"weights": "pairs"}, "count/distance2"),
        ({"fixed": ["range"]}, "has only"),
        ({"fixed": ["scale"]}, "gives it no value"),
        ({"model": "de_wijs"}, "infinite variance"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        exact(xg.Linear(1)).geostat.fit_variogram(**options)


def test_only_a_variogram_with_pairs_can_be_fitted():
    with pytest.raises(xg.GeostatError, match="not a variogram"):
        stations().geostat.fit_variogram()
    with pytest.raises(xg.GeostatError, match="nothing to fit"):
        stations().geostat.variogram("z", max_lag=1e-6).geostat.fit_variogram()
