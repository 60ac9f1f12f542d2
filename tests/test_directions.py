"""Directions are worked on as vectors, so nothing depends on where the circle is cut."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import mesh, pair, points, rows, solve, stations

WIND = {"standard_name": "wind_from_direction", "units": "degree"}
MODEL = xg.Nugget(2) + xg.Exponential(20, 30)
BOX = shapely.box(10, 10, 60, 40)


def winds(middle, attrs=WIND, **options):
    data = stations(**options)[["z"]]
    return data.assign(z=((middle + 4 * data.z) % 360).assign_attrs(attrs))


def turned(angles, by=0):
    """The angles less `by`, from −180 to 180."""
    return (np.asarray(angles) - by + 180) % 360 - 180


def test_the_estimate_is_the_direction_of_the_kriged_sine_and_cosine():
    data = winds(0)
    data.z[::3] = 300
    radians = np.radians(data.z.values)

    def gamma(h):
        return np.where(h > 0, 22 - 20 * np.exp(-h / 30), 0)

    (sine, variance), (cosine, _) = (solve(rows(data), f(radians), rows(mesh()), gamma) for f in (np.sin, np.cos))
    estimate, spread = pair(data.geostat.krige(onto=mesh(), model=MODEL))
    assert_allclose(estimate, np.degrees(np.arctan2(sine, cosine)) % 360)
    assert_allclose(spread, variance / np.minimum(sine**2 + cosine**2, 1))


def test_opposite_winds_leave_the_spread_of_a_uniform_guess():
    data = points([0, 10], [0, 0], [90.0, 270])
    data.z.attrs = WIND
    assert data.geostat.krige(onto=points([5], [0]), model=MODEL).z_variance.values == 360**2 / 12


METHODS = {
    "krige": lambda data: data.geostat.krige(onto=mesh(), model=MODEL, quantiles=[0.1, 0.9]),
    "block_krige": lambda data: data.geostat.block_krige(onto=BOX, model=MODEL),
    "fill_gaps": lambda data: data.geostat.fill_gaps(model=MODEL),
    "cross_validate": lambda data: data.geostat.cross_validate(model=MODEL),
    "variogram": lambda data: data.geostat.variogram(bins=4),
    "variogram of each step": lambda data: data.geostat.variogram(bins=4, pool=False),
    "variogram_map": lambda data: data.geostat.variogram_map(bins=2),
    "variogram_cloud": lambda data: data.geostat.variogram_cloud(),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_narrow_fan_around_north_gives_what_plain_numbers_around_south_do(method, lazy):
    north, south = winds(0, steps=2, missing=0.1), winds(180, {}, steps=2, missing=0.1)
    found, expected = METHODS[method](north.chunk() if lazy else north).compute(), METHODS[method](south).compute()
    assert dict(found.sizes) == dict(expected.sizes)
    for name, values in expected.items():
        if name in ("z", "z_observed", "z_quantile"):
            assert_allclose(turned(found[name]), values - 180, atol=0.05)
        else:
            assert_allclose(found[name], values, rtol=0.01, atol=0.02)


def test_a_fitted_model_and_its_realisations_have_the_variance_of_the_angles():
    north, south = winds(0), winds(180, {})
    models = [data.geostat.fit_model(model="exponential", method="wls", fixed={"scale": 30}) for data in (north, south)]
    assert_allclose(models[0].variogram([5, 20]), models[1].variogram([5, 20]), rtol=0.02)
    place = points([40], [30])
    fields = north.geostat.simulate(onto=place, model=MODEL, realizations=2000, seed=0).z
    mean, variance = pair(south.geostat.krige(onto=place, model=MODEL)).ravel()
    assert_allclose([turned(fields).mean(), turned(fields).var()], [mean - 180, variance], rtol=0.1, atol=0.2)


@pytest.mark.parametrize(
    ("name", "attrs", "unit"),
    [
        ("mwd", {"units": "Degree true", "long_name": "Mean wave direction"}, 1),
        ("aspect", {"units": "degrees"}, 1),
        ("a", {"standard_name": "sea_water_velocity_to_direction", "units": "radian"}, np.pi / 180),
    ],
)
def test_a_grid_of_directions_averages_across_north(name, attrs, unit):
    grid = xr.DataArray(unit * np.array([[350.0, 10], [340, 40]]), {"y": [0.5, 1.5], "x": [0.5, 1.5]}, name=name)
    mean = grid.assign_attrs(attrs).geostat.aggregate(onto=shapely.box(0, 0, 2, 2))[name]
    assert_allclose(mean, unit * np.degrees(np.angle(np.exp(1j * np.radians([350, 10, 340, 40])).sum())))


def test_a_sine_that_kept_the_attributes_is_a_plain_number():
    sine = np.sin(np.radians(winds(0).z))
    found, expected = (
        data.geostat.krige(onto=mesh(), model=MODEL) for data in (sine.assign_attrs(WIND), sine.drop_attrs())
    )
    assert_allclose(pair(found), pair(expected))
    with pytest.warns(xg.GeostatWarning, match="between −1 and 1"):
        sine.assign_attrs(WIND).chunk().geostat.krige(onto=mesh(), model=MODEL).compute()


def test_a_direction_as_covariate_enters_by_its_sine_and_cosine():
    def with_aspect(data):
        return data.assign(aspect=(data.height * 2 % 360).assign_attrs(units="degree"))

    def with_parts(data):
        return data.assign(a=np.sin(np.radians(data.height * 2)), b=np.cos(np.radians(data.height * 2)))

    found = with_aspect(stations()).geostat.krige("z", onto=with_aspect(mesh()), model=MODEL, covariates=["aspect"])
    expected = with_parts(stations()).geostat.krige("z", onto=with_parts(mesh()), model=MODEL, covariates=["a", "b"])
    assert_allclose(pair(found), pair(expected), atol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: data.geostat.krige(onto=mesh(), model=MODEL, mean=180),
        lambda data: data.geostat.krige(onto=mesh(), model=MODEL, transform="sqrt"),
        lambda data: data.geostat.exceedance(onto=mesh(), model=MODEL, thresholds=180),
        lambda data: data.assign(b=data.x).geostat.variogram(["z", "b"]),
    ],
)
def test_what_needs_plain_numbers_says_so(call):
    with pytest.warns(xg.GeostatWarning, match="takes it as a plain number"):
        call(winds(180))
