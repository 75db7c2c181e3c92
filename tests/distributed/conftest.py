import pytest
from distributed import Client

from stforecast.distributed import local_cluster


@pytest.fixture(scope="module")
def threads():
    """A cluster inside this process, which starts at once. One thread, since torch shares state."""
    with local_cluster(1, processes=False) as cluster, Client(cluster) as client:
        yield client
