import dask
import pytest
from hypothesis import Phase, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")

# What `make test-slow` runs instead of `make test`: large crosses, large ensembles, and whatever starts processes.
SLOW = (
    "test_fine_targets.py::test_tiles_among_towns",
    "test_block_krige.py::test_automatic_discretisation_is_within_half_a_percent",
    "test_cli.py::test_a_cluster_by_its_address",
    "test_cli.py::test_the_demo_maps_every_month",
    "test_cli_grids.py",
    "test_cli_outputs.py",
    "test_cluster_writes.py",
    "test_clusters.py",
    "test_combinations.py",
    "test_degenerate_fits.py",
    "test_depth.py",
    "test_docs.py",
    "test_downscale.py::test_a_large_step_and_its_covariate",
    "test_ecosystem.py",
    "test_gstat.py::test_fit_is_at_least_as_good",
    "test_large_tables.py",
    "test_markov.py::test_on_a_cluster",
    "test_moving_sensors.py::test_each_step_is_as_it_would_be_alone_however_it_is_stored",
    "test_netcdf.py::test_local_schedulers",
    "test_nonstationary.py::test_conditional_fields_scatter_as_kriging_says_whatever_the_chunks",
    "test_nonstationary.py::test_simulated_fields_have_the_covariance",
    "test_object_stores.py",
    "test_options.py",
    "test_outlines.py::test_outlines_follow_their_regions",
    "test_parts.py::test_slowly",
    "test_reader_limits.py",
    "test_scale.py",
    "test_simulate.py::test_conditional_fields_have_the_exact_gaussian_moments",
    "test_simulate.py::test_the_ensemble_has_the_models_covariance",
    "test_storage_invariance.py",
    "test_warped_blocks.py::test_against_ensembles",
    "test_weights.py::test_block_kriging_equals_a_dense_solve",
    "test_whole_files.py",
)


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(SLOW):
        item.add_marker(pytest.mark.slow)


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails."""

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture(scope="session")
def cluster():
    from distributed import LocalCluster

    # A worker would wait half a minute for the one that a test kills.
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as running,
    ):
        yield running


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as connected:
        yield connected
