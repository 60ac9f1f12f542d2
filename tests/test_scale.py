"""The ways to krige long series and very many observations give what the plain way gives."""

import numpy as np
import pytest
import xarray as xr
from dask.core import flatten
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, lonlat, mesh, pair, points, stations
from xgeostat.graph import partition
from xgeostat.inputs import reader
from xgeostat.inputs import sites as input_sites
from xgeostat.methods.kriging.parts import predictor as partial
from xgeostat.methods.solvers import series
from xgeostat.plans.kinds import partitioned


@given(
    st.integers(0, 99),
    st.sampled_from([0.02, 0.1, 0.35]),
    st.sampled_from([1, 5, 24, xg.Neighborhood(12, 14, min_points=3)]),
    st.sampled_from(
        [{}, {"mean": 0.5}, {"trend": 1, "covariates": ["height"]}, {"error_variance": "height"}, {"rescale": True}]
    ),
    st.sampled_from([MODEL, xg.Gaussian(1, 40), xg.Matern(1, 9, 1.2)]),
)
def test_long_series_equal_their_steps_alone_in_any_chunks(seed, missing, neighbors, options, model):
    data, options = (
        stations(90, steps=20, missing=missing, seed=seed),
        {"onto": mesh(), "model": model, "neighbors": neighbors, **options},
    )
    together = data.geostat.krige("z", **options).compute()
    xr.testing.assert_equal(together, data.geostat.krige("z", chunks={"time": 3, "x": 4}, **options).compute())
    alone = data.isel(time=slice(5)).geostat.krige("z", **options).compute()
    assert_array_equal(together.z_status[:5], alone.z_status)
    assert_allclose(pair(together.isel(time=slice(5))), pair(alone), rtol=1e-6, atol=1e-8)


def test_long_series_widen_like_single_steps_and_mostly_share_their_work(monkeypatch):
    data, redone, predict = stations(1300, steps=16, missing=0.1), [], series.LocalSystem.predict
    grid = xr.Dataset(coords={"y": np.linspace(1, 62, 30), "x": np.linspace(1, 99, 30)})
    alone = pair(data.isel(time=7).geostat.krige("z", onto=grid, model=MODEL))
    monkeypatch.setattr(
        series.LocalSystem, "predict", lambda self, targets: redone.append(len(targets)) or predict(self, targets)
    )
    assert_allclose(pair(data.geostat.krige("z", onto=grid, model=MODEL).isel(time=7)), alone, rtol=1e-9)
    assert 0 < sum(redone) < 0.15 * 16 * 900


def in_parts(patch):
    patch.setattr(partitioned, "MOST_UNPARTITIONED", 1000)
    patch.setattr(partition, "PLACES_PER_PART", 2000)
    patch.setattr(input_sites, "_LARGE_GRID", 1000)


def awkward(seed):
    """Clusters and twins, with a hole that shows only in the values, and steps that are nearly or wholly empty."""
    rng = np.random.default_rng(seed)
    x, y = np.concatenate(
        [rng.uniform(0, 100, (30_000, 2)), rng.normal(20, 0.5, (8000, 2)), rng.normal(130, 2, (40, 2))]
    ).T
    x[:50], y[:50] = x[50:100], y[50:100]
    z = rng.normal(size=(4, len(x)))
    z[1, np.hypot(x - 60, y - 50) < 38] = z[2, 300:] = z[3] = np.nan
    return x, y * 0.6, z


@settings(max_examples=8)
@given(
    st.integers(0, 9),
    st.sampled_from(["auto", 6, xg.Neighborhood(8, 3, sectors=4), xg.Neighborhood(9, smooth=True)]),
    st.booleans(),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore:50 observations")
def test_partitioned_points_give_exactly_the_same(seed, neighbors, sphere, scattered):
    data, onto = (
        (lonlat if sphere else points)(*awkward(seed)),
        stations(300).drop_vars(["z", "height"]) if scattered else mesh(40, 30),
    )
    onto = onto.rename(x="lon", y="lat") if sphere else onto
    options = {"onto": onto, "model": xg.Exponential(1, 3000) if sphere else MODEL, "neighbors": neighbors, "trend": 1}
    whole = data.geostat.krige(chunks={"time": 1}, **options).compute()
    with pytest.MonkeyPatch.context() as patch:
        in_parts(patch)
        cut = (
            data.chunk(site=7000)
            .geostat.krige(chunks={"time": 1, **dict.fromkeys(onto.dims, 100 if scattered else 10)}, **options)
            .compute()
        )
    assert_array_equal(pair(cut.isel(time=[0, 1, 3])), pair(whole.isel(time=[0, 1, 3])))
    # Few enough are left at this step to be kriged all at once, with the round-off of a matrix product.
    assert_allclose(pair(cut.isel(time=2)), pair(whole.isel(time=2)), rtol=0, atol=1e-9)


def test_a_chunk_gets_only_its_surroundings_and_gaps_fill_the_same(monkeypatch, no_compute):
    values = np.random.default_rng(0).normal(size=(330, 300))
    values[100:190, 20:120] = values[::9, ::7] = np.nan
    grid, sizes, assemble = (
        xr.DataArray(values, {"y": np.arange(330.0), "x": np.arange(300.0)}, name="z"),
        [],
        partial.assemble,
    )
    whole = pair(grid.geostat.fill_gaps(model=MODEL))
    in_parts(monkeypatch)
    monkeypatch.setattr(
        partial, "assemble", lambda pieces: sizes.append(sum(piece.values.size for piece in pieces)) or assemble(pieces)
    )
    monkeypatch.setattr(reader, "read_sites", lambda *_: pytest.fail("the whole grid was spelled out"))
    with no_compute():
        filled = grid.chunk(50).geostat.fill_gaps(model=MODEL, chunks=50)
    assert_array_equal(pair(filled), whole)
    assert max(sizes) < 0.5 * values.size


def test_the_graph_holds_the_observations_once_and_few_tasks_for_each_chunk():
    result = stations(500, steps=800).geostat.krige("z", onto=mesh(600, 400), model=MODEL)
    graph = dict(result.__dask_graph__())
    assert len(graph) < 5 * len(list(flatten(result.z.data.__dask_keys__()))) + 50
    assert sum(str(key).startswith("observations-inputs") for key in graph) == 1
