"""A radius that gathers more observations than a moving neighbourhood can hold."""

import numpy as np
import pytest

import xgeostat as xg
from tests.helpers import MODEL, flags, pair, points, rows, solve
from xgeostat.methods.solvers.neighbors import NEAREST_IN_A_CROWD

RULE = xg.Neighborhood(None, radius=20)


@pytest.fixture(scope="module")
def town():
    """2,100 stations around the origin, and 20 around (100, 100)."""
    rng = np.random.default_rng(0)
    sites = np.vstack([rng.uniform(-5, 5, (2100, 2)), rng.uniform(95, 105, (20, 2))])
    return points(*sites.T, rng.normal(size=len(sites)))


@pytest.fixture
def onto():
    return points([0.0, 100], [0.0, 100])


def expected(town, onto):
    crowded = solve(rows(town), town.z.values, rows(onto)[:1], nearest=NEAREST_IN_A_CROWD)
    return np.hstack([crowded, solve(rows(town), town.z.values, rows(onto)[1:], nearest=20)])


def test_only_the_crowded_target_takes_the_nearest(town, onto):
    found = town.geostat.krige("z", onto=onto, model=MODEL, neighbors=RULE).compute()
    assert flags(found) == ["too_many_neighbors", "ok"]
    np.testing.assert_allclose(pair(found), expected(town, onto), atol=1e-9)


def test_cokriging(town, onto):
    model = xg.Coregionalization(["z", "other"], [(MODEL, [[1, 0.5], [0.5, 1]])])
    found = town.assign(other=town.z**2).geostat.krige(["z", "other"], onto=onto, model=model, neighbors=RULE).compute()
    assert flags(found) == flags(found, "other") == ["too_many_neighbors", "ok"]
    np.testing.assert_allclose(pair(found), expected(town, onto), atol=1e-9)


@pytest.mark.parametrize("options", [{"smooth": True}, {"global_trend": True}, {"min_points": 10}])
def test_other_options(town, onto, options):
    found = town.geostat.krige("z", onto=onto, model=MODEL, neighbors=xg.Neighborhood(None, 20, **options)).compute()
    assert flags(found) == ["too_many_neighbors", "ok"]
    np.testing.assert_allclose(pair(found)[:, 0], expected(town, onto)[:, 0], atol=0.02)


@pytest.mark.parametrize("size", [0.5, 6])
def test_blocks(town, onto, size):
    found = town.geostat.block_krige("z", onto=onto, size=size, model=MODEL, neighbors=RULE, discretization=4).compute()
    assert flags(found) == ["too_many_neighbors", "ok"]
    assert np.isfinite(pair(found)).all()


def test_results_without_a_status_warn(town, onto):
    with pytest.warns(xg.GeostatWarning, match="takes the nearest"):
        fields = town.geostat.simulate("z", onto=onto, model=MODEL, neighbors=RULE, realizations=100, seed=0)
    np.testing.assert_allclose(fields.z.mean("realization"), expected(town, onto)[0], atol=0.15)
    with pytest.warns(xg.GeostatWarning, match="takes the nearest"):
        town.chunk().geostat.cross_validate("z", model=MODEL, neighbors=RULE)
