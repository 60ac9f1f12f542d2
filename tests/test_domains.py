"""The domain and the lattice of a Markov model: on the plane and the sphere, in every form, and as a value."""

import json
import pickle

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import xgeostat as xg
from tests.helpers import flags, lonlat, mesh, pair, points, stations
from tests.lattices import BAY, CELL, GRID, WET, buoys, in_bay
from xgeostat.geometry.barriers import layout
from xgeostat.geometry.barriers.lattice import Lattice
from xgeostat.geometry.space import embed
from xgeostat.methods.solvers.markov.cholesky import SparseCholesky
from xgeostat.methods.solvers.markov.field import LatticeField, dissect_precision

NOISE = xg.Nugget(0.1)
ONTO = points(*in_bay(25, seed=5).T)


def in_domain(domain, data=None, onto=ONTO, scale=20, resolution=CELL):
    model = xg.Markov(1, scale, resolution=resolution, domain=domain) + NOISE
    return (buoys() if data is None else data).geostat.krige("z", onto=onto, model=model).compute()


def covariance(domain, source, onto, scale, resolution):
    """With the field at one place, as simple kriging from a very noisy value there gives it."""
    model = xg.Markov(1, scale, resolution=resolution, domain=domain) + xg.MeasurementError(1e9)
    return source.assign(z=("site", [1e9])).geostat.krige("z", onto=onto, model=model, mean=0).z.values


@pytest.mark.parametrize("angular", [False, True])
def test_the_sparse_factor_equals_dense_algebra(angular):
    region = shapely.box(0, 0, 30, 20).difference(shapely.box(14.9, -1, 15.1, 15)).union(shapely.box(40, 0, 50, 10))
    places = np.random.default_rng(0).random((60, 3)) * [50, 20, 0]
    lattice = Lattice(places, region, 1, 20, angular=False)
    if angular:
        places = embed(places * [7.2, 9, 0] - [0, 90, 0], angular)
        lattice = Lattice(places, None, 1000, 0, angular=True)
    precision = LatticeField(lattice, 3 * lattice.resolution).precision()
    factor = SparseCholesky(dissect_precision(lattice), precision)
    inverse = np.linalg.inv(precision.toarray())
    pattern = lattice.corner_pairs()
    rows = lattice.matrix(lattice.locate(places))
    assert ((rows.T @ rows).toarray() <= 1e9 * pattern.toarray()).all()
    rows = sparse.csr_array(rows[:30] - rows[30:])
    assert_allclose(factor.solve(np.eye(len(lattice))), inverse, atol=1e-10)
    assert_allclose(factor.selected_inverse(pattern).toarray(), inverse * (pattern.toarray() > 0), atol=1e-10)
    assert_allclose(factor.gram(rows), rows @ inverse @ rows.T, atol=1e-10)
    assert_allclose(factor.quadratic_forms(rows), np.diag(rows @ inverse @ rows.T), atol=1e-10)
    assert_allclose(factor.log_determinant, -np.linalg.slogdet(inverse)[1], atol=1e-8)


def test_without_a_domain_it_tends_to_the_matern():
    data = stations()
    onto = mesh().assign_coords(x=np.linspace(-20, 120, 7))
    expected = pair(data.geostat.krige("z", onto=onto, model=xg.Matern(1, 15, 1) + NOISE))
    coarse, fine = (np.abs(pair(in_domain(None, data, onto, 15, side)) - expected).max() for side in (4, 1))
    assert fine < 0.01
    assert fine < coarse / 5


REGIONS = {
    "temperate": ((0, 20), (40, 52), 200),
    "across the date line": ((172, 190), (-8, 4), 200),
    "far north": ((-30, 10), (70, 80), 200),
    "around a pole": ((-180, 180), (-90, -84), 200),
    "global": ((0, 360), (-90, 90), 1000),
}


@pytest.mark.parametrize(("lon", "lat", "scale"), REGIONS.values(), ids=REGIONS)
def test_on_the_sphere_it_is_close_to_the_matern(lon, lat, scale):
    rng = np.random.default_rng(0)
    places = lonlat((rng.uniform(*lon, 80) + 180) % 360 - 180, rng.uniform(*lat, 80))
    matern = xg.Matern(1, scale, 1) + NOISE
    data = places.assign(z=xg.simulate(matern, onto=places, seed=0).field[0]).isel(site=slice(40))
    onto = places.isel(site=slice(40, None))
    expected = pair(data.geostat.krige("z", onto=onto, model=matern))
    assert_allclose(pair(in_domain(None, data, onto, scale, scale / 6)), expected, atol=0.04)


def test_a_barrier_thinner_than_a_cell_holds():
    lake = shapely.box(0, 0, 40, 20).difference(shapely.LineString([(13, -1), (27, 21)]).buffer(0.01))
    x = np.array([5, 19.9, 20.1, 35])
    found = covariance(lake, points([19.0], [10.0]), points(x, np.full(4, 10.0)), 20, 4)
    assert (found[:2] > 1).all()
    assert_array_equal(found[2:], 0)


@pytest.mark.parametrize("west", [-180, 0, -0.05])
def test_a_global_ocean_has_no_seam(west):
    wall = shapely.box(89, -50, 91, 50)
    ocean = shapely.segmentize(shapely.box(west, -40, west + 360, 40), 90).difference(wall)
    for seam in 0, 180:
        east, across = covariance(
            ocean, lonlat([seam + 3.0], [0.0]), lonlat([seam + 9.0, seam - 3], [0.0, 0]), 800, 222
        )
        assert_allclose(across, east, rtol=1e-3)
    near, beyond = covariance(ocean, lonlat([87.0], [0.0]), lonlat([81.0, 93], [0.0, 0]), 800, 222)
    assert abs(beyond) < 1e-9 < 0.5 < near


def test_every_form_of_a_domain_gives_the_same_map(tmp_path):
    expected = pair(in_domain(BAY))
    halves = [BAY.intersection(shapely.box(0, y, 100, y + 30)) for y in (0, 30)]
    masks = [WET, WET.T, WET.isel(y=slice(None, None, -1)), WET.astype(int).where(WET), WET.expand_dims("time").chunk()]
    for domain in halves, geopandas.GeoSeries(halves), *masks:
        assert_allclose(pair(in_domain(domain)), expected, atol=1e-12)
    geopandas.GeoDataFrame(geometry=halves, crs=32632).to_file(tmp_path / "bay.gpkg")
    data, onto = (part.geostat.locate(crs="EPSG:32632") for part in (buoys(), ONTO))
    with pytest.warns(xg.GeostatWarning, match="could all be degrees"):
        assert_allclose(pair(in_domain(tmp_path / "bay.gpkg", data, onto)), expected, atol=1e-12)


def test_a_curvilinear_mask_has_no_slivers():
    y, x = xr.broadcast(GRID.y, GRID.x)
    coords = {"lon": (("j", "i"), (0.01 * x + 0.002 * y).values), "lat": (("j", "i"), (0.01 * y - 0.002 * x).values)}
    model = xg.Markov(1, 20, resolution=2, domain=xr.DataArray(WET.values, coords, ("j", "i")))
    (polygon,) = model.domain.polygons
    assert not polygon.interiors
    assert_allclose(polygon.area, BAY.area * 1.04e-4, rtol=2e-3)


def test_a_domain_in_another_crs_or_unit():
    def placed(places, factor=1000):
        return places.assign_coords(x=(places.x + 450) * factor, y=(places.y + 5000) * factor)

    bay = geopandas.GeoSeries([shapely.transform(BAY, lambda xy: (xy + np.array([450, 5000])) * 1000)], crs=32632)
    data, onto = (placed(part).geostat.locate(crs="EPSG:32632") for part in (buoys(), ONTO))
    expected = pair(in_domain(BAY, resolution=1))
    assert_allclose(pair(in_domain(bay, data, onto, 20_000, 1000)), expected, atol=1e-8)
    assert_allclose(pair(in_domain(bay.segmentize(500).to_crs(4326), data, onto, 20_000, 1000)), expected, atol=1e-3)

    # A fitted model keeps its lengths and its domain, which had no CRS, on data in degrees.
    fitted = data.geostat.fit_model("z", model=xg.Markov(1, 2e4, resolution=1e3, domain=bay[0]) + NOISE, fixed="scale")
    where = geopandas.GeoSeries.from_xy(data.x, data.y, crs=32632).to_crs(4326)
    in_degrees = lonlat(where.x, where.y, data.z).geostat.krige("z", onto=onto, model=fitted)
    assert_allclose(pair(in_degrees), pair(data.geostat.krige("z", onto=onto, model=fitted)), atol=0.02)
    with pytest.raises(xg.GeostatError, match="cannot be compared"):
        in_domain(bay.to_crs(4326))


def test_a_domain_far_larger_than_the_data_is_cut(monkeypatch):
    ocean = shapely.box(-1e5, 0, 1e5, 1e5).difference(shapely.box(48, -1, 56, 44))
    found = pair(in_domain(ocean))
    monkeypatch.setattr(layout, "_WHOLE_DOMAIN", 10**6)
    assert_allclose(found, pair(in_domain(ocean.intersection(shapely.box(-200, 0, 300, 260)))), atol=1e-4)


def test_targets_outside_are_flagged_and_those_on_the_coast_are_not():
    found = in_domain(BAY, onto=points([52, 48.1, -1, 500, 48, 0, 100, np.nan], [10, 10, 5, 5, 10, 0, 31, 0]))
    assert flags(found) == ["outside_domain"] * 4 + ["ok"] * 3 + ["invalid_position"]
    assert_array_equal(found.z.isnull(), found.z_status != 0)


def test_a_target_in_a_creek_takes_the_nearest_cell_in_sight():
    found = in_domain(BAY.union(shapely.box(20, 59, 20.5, 64)), onto=points([20.1, 20.1], [60.2, 63.9]))
    assert flags(found) == ["ok", "outside_domain"]


def test_observations_just_outside_go_to_the_nearest_cell():
    data = buoys()
    ashore = xr.concat([data, points([49.0], [9.0], [9.0], height=[0])], "site")
    afloat = xr.concat([data, points([46.0], [10.0], [9.0], height=[0])], "site")
    with pytest.warns(xg.GeostatWarning, match="1 observed places lie just outside"):
        assert_allclose(pair(in_domain(BAY, ashore)), pair(in_domain(BAY, afloat)), atol=1e-10)
    model = xg.Markov(1, 20, resolution=CELL, domain=BAY) + NOISE
    with pytest.warns(xg.GeostatWarning, match="just outside"):
        found = ashore.geostat.cross_validate("z", model=model, folds="loo")
    assert_allclose(pair(found), pair(afloat.geostat.cross_validate("z", model=model)), atol=1e-10)
    with pytest.warns(xg.GeostatWarning, match="just outside"):
        assert ashore.geostat.simulate("z", onto=ONTO, model=model).z.notnull().all()


def test_observations_far_outside_are_left_out():
    inland = xr.concat([buoys(), points([150.0], [9.0], [99.0], height=[0])], "site")
    with pytest.warns(xg.GeostatWarning, match="1 observed places lie far outside"):
        assert_allclose(pair(in_domain(BAY, inland)), pair(in_domain(BAY)), atol=1e-10)
    start = xg.Markov(1, 20, resolution=CELL, domain=BAY) + NOISE
    options = {"model": start, "fixed": ["scale", "nugget"]}
    with pytest.warns(xg.GeostatWarning, match="far outside"):
        assert inland.geostat.fit_model("z", **options) == buoys().geostat.fit_model("z", **options)


def test_a_lazy_grid_warns_of_values_outside_when_they_are_read():
    model = xg.Markov(1, 20, resolution=CELL, domain=BAY) + NOISE
    found = (GRID.y + GRID.x).rename("z").chunk().geostat.krige(onto=ONTO, model=model)
    with pytest.warns(xg.GeostatWarning, match="22 observed places lie just outside"):
        found.compute()


def test_a_lattice_coarser_than_the_scale_is_warned_of():
    with pytest.warns(xg.GeostatWarning, match="less than resolution"):
        in_domain(BAY, scale=2)


@pytest.mark.parametrize("domain", [None, BAY, WET, geopandas.GeoSeries([BAY.buffer(0.1)], crs=32632)])
def test_the_model_is_a_value(domain):
    model = xg.Markov(2, 30, resolution=1.5, domain=domain) + NOISE
    (field,) = model.structures
    rebuilt = xg.Markov(field.psill, field.scale, resolution=field.resolution, domain=field.domain) + NOISE
    for twin in xg.Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model)), rebuilt:
        assert (twin, hash(twin), repr(twin)) == (model, hash(model), repr(model))
    assert model != xg.Markov(2, 30, resolution=1.5, domain=BAY.envelope) + NOISE
    assert (2 * field).psill == 4
    assert_allclose(field.variogram([5, 50]), xg.Matern(2, 30, 1).variogram([5, 50]))


def test_a_stored_result_holds_its_domain(tmp_path):
    found = in_domain(BAY)
    found.geostat.to_netcdf(tmp_path / "bay.nc")
    with xr.open_dataset(tmp_path / "bay.nc") as stored:
        assert_array_equal(pair(buoys().geostat.krige("z", onto=ONTO, model=stored.geostat.model)), pair(found))


@pytest.mark.parametrize("stored", ["bay.gpkg", {"polygons": [["AAAA"]], "reference": None}, {"polygons": []}, 3])
def test_a_broken_domain_in_json_is_refused(stored):
    document = json.loads(xg.Markov(1, 9, resolution=1).to_json())
    document["terms"][0]["domain"] = stored
    with pytest.raises(xg.GeostatError, match="not a model's JSON"):
        xg.Model.from_json(json.dumps(document))


BAD = {
    "no area": BAY.exterior,
    "is empty": WET & False,
    "other values": GRID.x + GRID.y,
    "bare array": WET.values,
    "Select one map": WET.expand_dims(time=2),
    "Give one DataArray": GRID,
    "without geometries": 3,
    "does not exist": "nowhere.gpkg",
}


@pytest.mark.parametrize(("message", "domain"), BAD.items(), ids=BAD)
def test_bad_domains(message, domain):
    with pytest.raises(xg.GeostatError, match=message):
        xg.Markov(1, 9, resolution=1, domain=domain)


def test_bad_lengths():
    with pytest.raises(xg.GeostatError, match="resolution must be greater than 0"):
        xg.Markov(1, 9, resolution=0)
    with pytest.raises(xg.GeostatError, match="more than 500 times"):
        xg.Markov(1, 9000, resolution=1)
