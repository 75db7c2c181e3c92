import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from stforecast.cli import main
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


@pytest.fixture
def run_cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(*args, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return out, err

    return run
