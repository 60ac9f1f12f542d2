"""One model for each group of steps."""

import json
import pickle

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations

OTHER = xg.MeasurementError(0.2) + xg.Spherical(3, 50)
MODELS = {"DJF": MODEL, "MAM": OTHER, "JJA": xg.Gaussian(1, 10) + xg.Nugget(1), "SON": MODEL * 2}
SEASONS = xg.Grouped("time.season", MODELS)
GRID = mesh(4, 3)


def monthly(steps=14, count=25, calendar="standard"):
    data = stations(count, steps, 0.2)
    time = xr.date_range("2000-01-01", periods=steps, freq="MS", calendar=calendar)
    return data.assign(z=np.exp(data.z)).assign_coords(time=time)


def assert_like_each_model(call, grouped=SEASONS):
    found = call(grouped).compute()
    assert found.geostat.model == grouped
    for label in np.unique(found[grouped.by]):
        steps = {found[grouped.by].dims[0]: (found[grouped.by] == label).values}
        xr.testing.assert_allclose(found.isel(steps), call(grouped[label]).compute().isel(steps), atol=1e-9)


CALLS = {
    "krige": {"onto": GRID, "covariates": ["height"], "quantiles": [0.1], "coefficients": True, "rescale": True},
    "block_krige": {"onto": [shapely.box(10, 10, 40, 40)], "transform": "log"},
    "fill_gaps": {"neighbors": 8},
    "cross_validate": {"folds": 3},
    "exceedance": {"onto": GRID, "thresholds": [1, 2], "transform": "normal_score"},
    "exceedance by indicators": {"onto": GRID, "thresholds": [1, 2], "method": "indicator"},
    "simulate": {"onto": GRID, "realizations": 3, "seed": 1},
}


@pytest.mark.parametrize("name", CALLS)
def test_each_step_gets_its_own_model_and_the_call_reads_nothing(name, no_compute):
    data = monthly()
    data["z"] = data.z.chunk(time=5)

    def call(model):
        with no_compute():
            return getattr(data.geostat, name.split()[0])("z", model=model, **CALLS[name])

    assert_like_each_model(call)


def test_inputs_that_change_in_time_and_further_steps():
    data = monthly(6, calendar="360_day").expand_dims(member=2)
    data["z"] = data.z * xr.DataArray([1, 2], dims="member")
    ramp = xr.DataArray(np.arange(1.0, 7), {"time": data.time})
    data = data.assign(height=data.height.isel(member=0) ** (1 + ramp / 9), error=ramp / 10)
    onto = GRID.assign(height=GRID.height ** (1 + ramp / 9), wanted=GRID.x > 10 * ramp)
    options = {"onto": onto, "covariates": ["height"], "error_variance": "error", "mask": "wanted"}
    assert_like_each_model(lambda model: data.geostat.krige("z", model=model, **options))


def test_any_coordinate_of_any_step_dimension():
    data = monthly(5).rename(time="level").assign_coords(level=np.float32([0.1, 0.2, 0.3, 0.4, 0.5]))
    data = data.assign_coords(layer=("level", ["low", "high", "low", "low", "high"]))
    layers = xg.Grouped("layer", {"low": MODEL, "high": OTHER})
    assert_like_each_model(lambda model: data.geostat.krige("z", onto=GRID, model=model), layers)
    levels = xg.Grouped("level", {0.1: MODEL, 0.2: OTHER})
    assert_like_each_model(lambda model: data.isel(level=[1, 0]).geostat.fill_gaps("z", model=model), levels)


def test_one_date_has_one_model():
    july = monthly().isel(time=6)
    found = july.geostat.simulate("z", onto=GRID, model=SEASONS, seed=1)
    assert_allclose(found.z, july.geostat.simulate("z", onto=GRID, model=MODELS["JJA"], seed=1).z)


def test_groups_may_depend_on_different_variables():
    grouped = xg.Grouped("time.month", {1: MODEL, 2: xg.Deformed(MODEL, axes={"height": 0.1}), 3: OTHER})
    assert_like_each_model(lambda model: monthly(3).geostat.krige("z", onto=GRID, model=model), grouped)


def test_adaptive_models_keep_their_own_choices():
    grouped = xg.Grouped("time.season", {"DJF": xg.Adaptive(MODEL, transform="log"), "MAM": xg.Adaptive(OTHER)})
    data = monthly(4)
    assert_like_each_model(lambda model: data.geostat.fill_gaps("z", model=model), grouped)
    with pytest.warns(xg.GeostatWarning, match="different transforms"):
        data.geostat.krige("z", onto=GRID, model=grouped, coefficients=True)


def test_models_of_several_variables_and_of_time():
    data = monthly(4).assign(w=lambda data: np.sqrt(data.z))
    together = {
        label: xg.Coregionalization(["z", "w"], [(MODEL, [[1, link], [link, 1]])])
        for label, link in [("DJF", 0.2), ("MAM", 0.8)]
    }
    grouped = xg.Grouped("time.season", together)
    assert_like_each_model(lambda model: data.geostat.krige(["z", "w"], onto=GRID, model=model), grouped)
    in_time = {label: xg.Separable(MODEL, xg.Exponential(1, days)) for label, days in [("DJF", 20), ("MAM", 90)]}
    grouped = xg.Grouped("time.season", in_time)
    onto = GRID.assign_coords(time=xr.date_range("2000-02-10", periods=3, freq="15D"))
    assert_like_each_model(lambda model: data.geostat.krige("z", onto=onto, model=model), grouped)
    assert_like_each_model(lambda model: data.geostat.cross_validate("z", model=model), grouped)


def test_sensors_that_move():
    data = monthly(4)
    data = data.assign_coords(x=data.x + xr.DataArray([0, 3, 6, 9], dims="time"), y=data.y.broadcast_like(data.z))
    assert_like_each_model(lambda model: data.geostat.fill_gaps("z", model=model))
    assert_like_each_model(lambda model: data.geostat.cross_validate("z", model=model, folds=3))


def test_downscaling():
    cells = mesh(4, 3).height * xr.DataArray([1.0, 2, 3], {"time": monthly(3).time})
    grouped = xg.Grouped("time.season", {"DJF": MODEL, "MAM": xg.Spherical(3, 50)})
    assert_like_each_model(lambda model: cells.rename("z").geostat.downscale(onto=mesh(6, 4), model=model), grouped)


def test_chunks_are_even_and_as_asked(tmp_path):
    found = monthly().geostat.krige("z", onto=GRID, model=SEASONS, chunks={"time": 4, "x": 3})
    assert found.z.chunks == ((4, 4, 4, 2), (3,), (3, 1))
    monthly().geostat.krige("z", onto=GRID, model=SEASONS).geostat.to_netcdf(tmp_path / "maps.nc")
    with xr.open_dataset(tmp_path / "maps.nc") as written:
        assert written.geostat.model == SEASONS
        assert_allclose(written.z, found.z)


def test_a_label_without_a_model_is_refused_at_the_call():
    winter = xg.Grouped("time.season", {"DJF": MODEL})
    with pytest.raises(xg.GeostatError, match=r"no model for time\.season = 'JJA', 'MAM', 'SON', but only for 'DJF'"):
        monthly().geostat.krige("z", onto=GRID, model=winter)
    with pytest.raises(xg.GeostatError, match="no coordinate of the data"):
        stations().geostat.cross_validate("z", model=winter)
    with pytest.raises(xg.GeostatError, match="no model for"):
        winter["JJA"]


@pytest.mark.parametrize(
    "options",
    [
        {"model": "exponential", "covariates": ["height"], "transform": "boxcox"},
        {"model": "spherical", "method": "wls"},
        {"model": "exponential", "varying": {"sd": ["height"]}},
    ],
)
@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_each_group_is_fitted_to_its_own_steps(options):
    data = monthly(4, 40, "noleap")
    grouped = data.geostat.fit_model("z", by="time.season", **options)
    assert list(grouped) == ["DJF", "MAM"]
    for label in grouped:
        alone = data.sel(time=data.time.dt.season == label).geostat.fit_model("z", **options)
        assert grouped[label].to_json() == alone.to_json()
    assert xg.Model.from_json(grouped.to_json()).to_json() == grouped.to_json()
    used = {name: options[name] for name in ("covariates", "transform") if name in options}
    assert_like_each_model(lambda model: data.geostat.krige("z", onto=GRID, model=model, **used), grouped)


def test_a_group_with_too_few_values_borrows_the_model_of_all():
    data = monthly(4, 60)
    data.z[1] = 0.0
    data.z[2, 5:] = np.nan
    with pytest.warns(xg.GeostatWarning, match=r"For time\.month = 2, 3: There are too few values"):
        grouped = data.geostat.fit_model("z", model="exponential", by="time.month")
    assert grouped[2] == grouped[3] == data.geostat.fit_model("z", model="exponential") != grouped[1]
    assert "all steps together" in grouped[3].report.warnings[0]


@pytest.mark.parametrize(
    ("by", "message"),
    [("month", "no coordinate"), ("time.fortnight", "no coordinate"), (3, "no coordinate"), ("x", "lies along site")],
)
def test_bad_groups_are_refused(by, message):
    with pytest.raises(xg.GeostatError, match=message):
        monthly().geostat.fit_model("z", by=by)


def test_it_is_a_value():
    assert xg.Model.from_json(SEASONS.to_json()) == pickle.loads(pickle.dumps(SEASONS)) == SEASONS
    assert hash(SEASONS) == hash(xg.Grouped("time.season", dict(reversed(MODELS.items()))))
    assert xg.Grouped("season", MODELS) != SEASONS
    assert eval(repr(SEASONS), vars(xg).copy()) == SEASONS
    assert dict(SEASONS.models) == MODELS
    assert json.loads(SEASONS.to_json())["by"] == "time.season"
    with pytest.raises(AttributeError):
        SEASONS.by = "time.month"
    days = xg.Grouped("time", {np.datetime64("2000-01-01", "ns"): MODEL})
    assert days["2000-01-01"] == days[monthly().indexes["time"][0]] == MODEL


@pytest.mark.parametrize(
    "use",
    [
        lambda: SEASONS.sill,
        lambda: SEASONS.variogram(1),
        lambda: SEASONS + MODEL,
        lambda: xg.simulate(SEASONS, onto=GRID),
        lambda: GRID.geostat.aggregate("height", onto=mesh(2, 2), model=SEASONS),
        lambda: monthly().geostat.fit_model("z", model=SEASONS),
        lambda: xg.Grouped("time.month", {1: SEASONS}),
        lambda: xg.Grouped("time.month", {1: MODEL, 2: xg.Separable(MODEL, MODEL)}),
        lambda: xg.Grouped("time.month", {np.nan: MODEL}),
    ],
)
def test_what_needs_one_model_refuses_it(use):
    with pytest.raises(xg.GeostatError):
        use()
