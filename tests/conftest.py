import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from stforecast.datasets import make_city

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)  # the models are tiny, and pytest-xdist already fills the cores


@pytest.fixture
def y():
    """Eight days of four hourly sensors."""
    return make_city(n_nodes=4, n_days=8).y


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("STFORECAST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STFORECAST_DATA does not point at the real data sets")
    return Path(folder)
