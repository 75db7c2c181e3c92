"""What would not fit in memory is refused before it is built, with the way out."""

import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.common import _memory
from stforecast.data import read_series


@pytest.fixture
def y(monkeypatch):
    monkeypatch.setattr(_memory, "_ALWAYS_FITS", 0)
    times = pd.date_range("2024", periods=500, freq="h", name="time")
    return pd.DataFrame(np.random.default_rng(0).random((500, 20)), times).add_prefix("s")


@pytest.mark.parametrize("free", [50_000, 10**7])
@pytest.mark.parametrize("kind", ["fit", "csv", "parquet"])
def test_too_little_memory_names_the_partitioned_forecaster(kind, free, y, tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "free_memory", lambda: free)

    def n_nodes():
        if kind == "fit":
            return st.Naive().fit(y, fh=1).predict().shape[1]
        getattr(y, f"to_{kind}")(file := tmp_path / f"data.{kind}")
        return read_series(file).shape[1]

    if free > 10**6:
        assert n_nodes() == 20
    else:
        with pytest.raises(MemoryError, match=r"needs at least .*PartitionedForecaster"):
            n_nodes()
