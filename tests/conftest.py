import dask
import pytest
from hypothesis import Phase, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")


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
