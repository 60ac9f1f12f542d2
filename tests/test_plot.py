import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, mesh, points, stations


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_a_variogram_is_drawn_with_its_model():
    bins = stations().geostat.variogram("z")
    (ax,) = bins.geostat.plot(MODEL).axes
    assert_allclose(ax.collections[0].get_offsets(), np.column_stack([bins.distance, bins.gamma]))
    assert_allclose(ax.lines[0].get_ydata(), MODEL.variogram(ax.lines[0].get_xdata()))


@pytest.mark.parametrize("step", [2, "2000-01-03"])
@pytest.mark.parametrize("onto", [mesh(), stations(9, seed=1)], ids=["grid", "points"])
def test_a_map_stands_beside_its_standard_deviation(step, onto):
    maps = stations(steps=3).geostat.krige("z", onto=onto, model=MODEL)
    figure = maps.geostat.plot(time=step)
    left, right = (np.sort(ax.collections[0].get_array(), axis=None) for ax in figure.axes)
    assert_allclose([left, right**2], [np.sort(maps[name][2].values, axis=None) for name in ("z", "z_variance")])
    assert figure.get_suptitle() == "time = 2000-01-03"


def test_a_transect_is_a_line_in_a_band():
    (ax,) = points([0, 9], z=[1, 2]).geostat.krige(onto=points([6, 3]), model=MODEL).geostat.plot().axes
    assert (ax.lines[0].get_xdata().tolist(), len(ax.collections)) == ([3, 6], 1)


def test_bad_requests_are_refused(monkeypatch):
    data = stations(steps=2).z
    for options, message in (
        ({"time": 5}, "runs from"),
        ({"level": 1}, "no option"),
        ({"model": MODEL}, "only over a variogram"),
    ):
        with pytest.raises(xg.GeostatError, match=message):
            data.geostat.plot(**options)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        data.geostat.plot()


def test_directions_maps_and_clouds_are_drawn():
    z = stations(90).z
    (ax,) = z.geostat.variogram(directions=2, envelope=19).geostat.plot(MODEL).axes
    assert (len(ax.lines), [text.get_text() for text in ax.get_legend().texts]) == (
        2,
        ["0°", "95% of shuffled data", "90°"],
    )
    lags = z.geostat.variogram_map()
    assert_allclose(lags.geostat.plot(MODEL).axes[0].collections[0].get_array().filled(np.nan), lags.gamma)
    cloud = z.geostat.variogram_cloud()
    assert len(cloud.geostat.plot().axes[0].collections[0].get_offsets()) == cloud.sizes["pair"]


def test_data_and_validation_panels():
    data = stations(steps=2, missing=0.1)
    assert [ax.get_xlabel() for ax in data.geostat.plot(var="z", covariates=["height"]).axes] == [
        "x",
        "z",
        "x",
        "y",
        "height",
    ]
    result = data.geostat.cross_validate("z", model=MODEL)
    fit, _, _, coverage = result.geostat.plot().axes
    assert len(fit.collections[0].get_offsets()) == data.z.count()
    assert np.interp(0.95, *coverage.lines[0].get_data()) == pytest.approx(
        result.geostat.scores()["coverage95"], abs=0.02
    )


def test_cross_variograms_are_drawn_with_their_entries_of_the_model():
    data = stations().assign(w=stations(seed=0).z ** 2)
    model = xg.Coregionalization(["w", "z"], [(MODEL, [[3, 0.5], [0.5, 1]])])
    axes = [ax for ax in data.geostat.variogram(["z", "w"]).geostat.plot(model).axes if ax.collections]
    for ax, sill in zip(axes, [1, 0.5, 3], strict=True):
        curve = max(ax.lines, key=lambda line: len(line.get_xdata()))
        assert_allclose(curve.get_ydata(), sill * MODEL.variogram(curve.get_xdata()))


def test_a_variogram_in_time_has_a_curve_for_each_lag():
    bins, model = stations(steps=5).geostat.variogram("z", time_lags=2), xg.Separable(MODEL, xg.Exponential(1, 2))
    by_distance, _ = bins.geostat.plot(model).axes
    for lag, curve in zip(range(3), by_distance.lines, strict=True):
        assert_allclose(curve.get_ydata(), model.variogram(curve.get_xdata(), lag))
    with pytest.raises(xg.GeostatError, match="cannot be drawn"):
        bins.geostat.plot(MODEL)


def test_ensembles_and_probabilities_are_mapped():
    options = {"onto": mesh(), "model": MODEL}
    fields = stations().z.geostat.simulate(realizations=2, seed=1, **options)
    odds = stations().z.geostat.exceedance(thresholds=[0, 1], **options)
    for result, step, values in (fields, {"realization": 1}, fields.z), (odds, {"threshold": 1}, odds.z_exceedance):
        assert_allclose(result.geostat.plot(**step).axes[0].collections[0].get_array(), values.sel(step).T)


def test_a_mean_over_a_period_is_titled_with_it():
    model = xg.Separable(MODEL, xg.Exponential(1, 2))
    means = stations(9, steps=2).geostat.block_krige("z", onto=stations(3)[["x", "y"]], model=model, period="2D")
    assert means.geostat.plot().get_suptitle() == "time = 2000-01-01 to 2000-01-03"
