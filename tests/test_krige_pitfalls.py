"""Awkward and wrong input to `krige`."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, flags, lonlat, mesh, pair, points, stations

# A radius keeps even a handful of stations on the local kernel.
both_systems = pytest.mark.parametrize("neighbors", ["all", xg.Neighborhood(32, radius=1e9)], ids=["dense", "local"])


def test_many_points_need_nothing_of_size_n_squared():
    data = stations(200_000)
    tracemalloc.start()
    result = data.geostat.krige("z", onto=mesh(), model=MODEL, neighbors=16).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert result.z.notnull().all()
    with pytest.raises(xg.GeostatError, match="neighbors"):
        data.geostat.krige("z", onto=mesh(), neighbors="all")


@both_systems
def test_values_at_one_place_are_averaged_per_step(neighbors):
    data = lonlat([0, 360, 1, -100.1, 259.9], [5, 5, 5, 0, 0], [[1, 3, 9, 0, 1], [np.nan, 3, 9, 4, 4]])
    with pytest.warns(xg.GeostatWarning, match="2 observations.*averaged") as caught:
        result = data.geostat.krige(onto=lonlat([0, -100.1], [5, 0]), model=MODEL, neighbors=neighbors)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert_array_equal(result.z, [[2, 0.5], [3, 4]])
    assert_array_equal(result.z_variance, 0)


@both_systems
def test_with_measurement_error_values_at_one_place_both_count(neighbors):
    data, options = points([0, 0], [0, 0], [1, 3]), {"onto": points([0], [0]), "neighbors": neighbors}
    assert_allclose(pair(data.geostat.krige(model=MODEL + xg.MeasurementError(0.5), **options)), [[2], [0.25]])
    mixed = points([0, 0, 0], [0, 0, 0], [9, 1, 3], noise=[0.5, 0, 0])
    assert_array_equal(pair(mixed.geostat.krige("z", model=MODEL, error_variance="noise", **options)), [[2], [0]])


@both_systems
def test_covariates_at_one_place_are_averaged_with_their_values(neighbors):
    data = points([0, 0, 9, 20], [0, 0, 3, 1], [[1, 3, 5, 9], [1, np.nan, 5, 9]], height=[10, 30, 50, 90])
    with pytest.warns(xg.GeostatWarning, match="averaged"):
        result = data.geostat.krige(
            "z", onto=points([4], [4], height=[70]), model=MODEL, covariates=["height"], neighbors=neighbors
        )
    assert_allclose(result.z, 7)


@both_systems
@pytest.mark.parametrize(("x", "z"), [([0, 0.001, 0.002, 50], [0, 1, 0, 1]), ([0, 0.004, 50], [0, 1, 1])])
def test_a_singular_system_is_regularised_and_flagged(neighbors, x, z):
    result = points(x, z=z).geostat.krige(onto=points([25]), model=xg.Gaussian(1, 100), neighbors=neighbors)
    assert flags(result) == ["regularized"]
    assert abs(result.z) < 10


def test_close_stations_that_never_report_together_are_not_regularised():
    data = points([0, 1e-4, 50, 80], z=[[1, np.nan, 2, 0], [np.nan, 3, 2, 0]])
    options = {"onto": points([25]), "model": xg.Gaussian(1, 100)}
    result = data.geostat.krige(**options)
    assert flags(result) == [["ok"], ["ok"]]
    assert_allclose(pair(result.isel(time=1)), pair(data.isel(time=1, site=[1, 2, 3]).geostat.krige(**options)))


def test_five_stations_with_one_two_and_fifty_neighbors():
    data, target = points([0, 10, 20, 30, 40], z=[1, 2, 4, 8, 16]), points([12])
    one, two, fifty, every = (
        pair(data.geostat.krige(onto=target, model=MODEL, neighbors=n)) for n in (1, 2, 50, "all")
    )
    assert one[0] == 2
    assert 2 < two[0] < 3
    assert_array_equal(fifty, every)


@both_systems
def test_one_station_out_of_range_has_twice_the_sill(neighbors):
    model = xg.Nugget(0.2) + xg.Spherical(0.8, 10)
    assert_allclose(
        pair(points([0], [0], [5]).geostat.krige(onto=points([99], [0]), model=model, neighbors=neighbors)), [[5], [2]]
    )


def test_a_target_without_neighbors_does_not_disturb_the_others():
    result = points([0, 100], z=[1, 2]).geostat.krige(
        onto=points([1, 50, 99]), model=MODEL, neighbors=xg.Neighborhood(radius=5)
    )
    assert_array_equal(result.z, [1, np.nan, 2])
    assert flags(result) == ["ok", "too_few_neighbors", "ok"]


@both_systems
def test_days_with_all_most_one_and_no_stations(neighbors):
    data, options = stations(12, steps=5), {"onto": mesh(), "model": MODEL, "neighbors": neighbors}
    data.z[1, 3] = data.z[2, 1:] = data.z[3] = np.nan
    data.z[4] = 0
    result = data.geostat.krige("z", **options).compute()
    for day in 0, 1, 2:
        assert_allclose(
            pair(result.isel(time=day)), pair(data.isel(time=day).dropna("site").geostat.krige("z", **options))
        )
    assert (result.z[2] == data.z[2, 0]).all()
    assert result.z[3].isnull().all()
    assert np.unique(flags(result.isel(time=3))) == ["too_few_neighbors"]
    assert (result.z[4] == 0).all()


def test_a_field_that_is_dry_throughout_maps_to_zero_with_a_fit():
    with pytest.warns(xg.GeostatWarning, match="all nugget"):
        result = (0 * stations().z).geostat.krige(onto=mesh())
    assert_allclose(pair(result), 0, atol=1e-30)


@both_systems
def test_a_covariate_that_does_not_vary_is_dropped_only_where_it_matters(neighbors):
    data, targets = (stations(10).assign(height=("site", np.zeros(10))), points([5, 9], [5, 9], height=[100, 0]))
    result = data.geostat.krige("z", onto=targets, model=MODEL, covariates=["height"], neighbors=neighbors)
    assert flags(result) == ["trend_dropped", "ok"]
    assert_allclose(pair(result), pair(data.geostat.krige("z", onto=targets, model=MODEL)))


@both_systems
def test_stations_on_a_meridian_cannot_give_a_trend_across_it(neighbors):
    data = lonlat([7.3] * 6, [40, 41, 42, 43, 44, 46], [0, 1, 2, 3, 4, 6])
    result = data.geostat.krige(onto=lonlat([7.3, 8], [50, 50]), model=MODEL, trend=1, neighbors=neighbors)
    assert flags(result) == ["extrapolated", "trend_dropped"]
    assert result.z[0] == pytest.approx(10)


@pytest.mark.parametrize("neighbors", ["all", 8])
@pytest.mark.parametrize(
    "turn", [lambda g: g, lambda g: g.transpose("x", "y"), lambda g: g.isel(y=slice(None, None, -1)).chunk(x=2)]
)
def test_a_lapse_rate_is_reproduced_for_any_layout(neighbors, turn):
    data, grid = stations(), mesh()
    grid.height[1, 2] = 1000
    result = data.assign(z=20 - 0.0065 * data.height).geostat.krige(
        "z", onto=turn(grid), model=MODEL, covariates=["height"], neighbors=neighbors, chunks=3
    )
    assert result.z.dims == turn(grid).height.dims
    assert result.z.sel(x=grid.x[2], y=grid.y[1]).values == pytest.approx(13.5)


def test_gridded_data_in_both_dimension_orders():
    grid = xr.Dataset(coords={"y": [0.0, 1, 2], "x": [0.0, 1, 2, 3, 4]})
    field, targets = (grid.x + 100 * grid.y).rename("z"), points([0.5, 3.2], [1.5, 0.1])
    for data in field, field.T:
        assert_allclose(data.geostat.krige(onto=targets, model=MODEL, trend=1).z, [150.5, 13.2])


@pytest.mark.parametrize("neighbors", ["all", 15])
def test_integers_far_from_the_origin_act_as_floats_near_it(neighbors):
    rng = np.random.default_rng(0)
    x, y, z = (rng.permutation(300)[:50], rng.integers(0, 200, 50), rng.integers(-30000, 30000, 50).astype(np.int16))
    far, options = points(x + 500_000, y + 5_000_000, z), {"model": MODEL, "trend": 2, "neighbors": neighbors}
    for variable in far.variables.values():
        variable.values.flags.writeable = False
    before = far.copy(deep=True)
    result = far.geostat.krige(onto=points([500_100, 500_007], [5_000_050, 5_000_190]), **options)
    near = points(1.0 * x, 1.0 * y, 1.0 * z).geostat.krige(onto=points([100.0, 7.0], [50.0, 190.0]), **options)
    assert_allclose(pair(result), pair(near), rtol=1e-10)
    xr.testing.assert_identical(far, before)


def test_stations_either_side_of_the_date_line_weigh_equally():
    result = lonlat([179.5, -179.5], [0, 0], [0, 1]).geostat.krige(onto=lonlat([180, -180], [0, 0]), model=MODEL)
    assert_allclose(result.z, 0.5)


def test_infinite_values_and_impossible_positions_are_left_out_with_a_warning():
    good, targets = lonlat([0, 1, 2], [0, 1, 0], [1, 2, 3]), lonlat([1, np.nan], [0.5, 0])
    bad = lonlat([0, 1, 2, np.nan, -790.2, 1.5], [0, 1, 0, 1, 1, 1], [1, 2, 3, 9, 9, -np.inf])
    with pytest.warns(xg.GeostatWarning, match="infinite"), pytest.warns(xg.GeostatWarning, match="2 of 6 positions"):
        result = bad.geostat.krige(onto=targets, model=MODEL)
    assert_allclose(pair(result), pair(good.geostat.krige(onto=targets, model=MODEL)))
    assert flags(result) == ["ok", "invalid_position"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onto": np.zeros((3, 2))}, "xg.grid"),
        ({"onto": xr.Dataset({"a": ("b", [1])})}, "locate"),
        ({"onto": mesh().isel(x=slice(0))}, "empty"),
        ({"onto": lonlat([1], [2])}, "cannot be compared"),
        ({"onto": points([1])}, "same axes"),
        ({"onto": points([1], [1], dim="time")}, "Rename"),
        ({"onto": mesh().rename(height="orog"), "covariates": ["height"]}, r"has: orog.*rename\(orog='height'\)"),
        ({"covariates": ["z"]}, "itself"),
        ({"covariates": [3]}, "list of names"),
        ({"model": "nice"}, "no model family"),
        ({"model": xg.Linear(1), "mean": 0}, "needs a sill"),
        ({"mean": 0, "trend": 1}, "Drop one"),
        ({"mean": np.nan}, "finite"),
        ({"neighbors": 0}, "count of 1 or more"),
        ({"neighbors": "some"}, "Neighborhood"),
        ({"error_variance": -1}, "0 or more"),
        ({"error_variance": -stations().height}, "negative"),
        ({"error_variance": "noise"}, "one of the variables"),
        ({"mask": "land"}, "true where values are wanted"),
        ({"mask": mesh(3, 3).height > 0}, "no single value"),
        ({"chunks": {"lon": 3}}, "dimensions time, y, x"),
        ({"chunks": 0}, "chunk length"),
        ({"duplicates": "first"}, "'mean', 'error'"),
    ],
)
def test_bad_input_is_refused_at_the_call(options, message, no_compute):
    with no_compute(), pytest.raises(xg.GeostatError, match=message):
        stations(steps=2).geostat.krige("z", **{"onto": mesh(), "model": MODEL, **options})


def test_duplicates_can_be_refused():
    with pytest.raises(xg.GeostatError, match="place of another"):
        points([1, 1], z=[1, 2]).geostat.krige(onto=points([0]), model=MODEL, duplicates="error")


@pytest.mark.parametrize(
    "options", [{"max_points": 0}, {"radius": -1}, {"min_points": 40}, {"max_points": None, "sectors": 4}]
)
def test_bad_neighborhoods_are_refused(options):
    with pytest.raises(xg.GeostatError, match=list(options)[-1]):
        xg.Neighborhood(**options)


def test_an_observation_whose_error_was_never_written_is_left_out():
    data, options = stations(), {"onto": mesh(), "model": MODEL, "error_variance": "noise"}
    data["noise"] = ("site", np.where(np.arange(40) == 0, 9.969209968386869e36, 0.2))
    assert_allclose(
        pair(data.geostat.krige("z", **options)), pair(data.drop_isel(site=0).geostat.krige("z", **options))
    )
