import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def threads():
    """A cluster inside this process, which starts at once. One thread, since torch shares state."""
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=False, **options) as cluster, Client(cluster) as client:
        yield client
