"""Clusters and data-parallel training, each with two real processes on loopback."""

import multiprocessing
import os
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
import torch
from distributed import Client, get_task_stream
from skorch.callbacks import Callback
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter

import stforecast as st
from stforecast.datasets import make_city
from stforecast.distributed import local_cluster
from stforecast.evaluation import compare
from tests.support import FH, tiny


class CountThreads(Callback):
    def on_train_begin(self, net, **_):
        self.threads_ = torch.get_num_threads()


def threads_in_a_fit(claimed=None):
    if claimed:
        torch.set_num_threads(claimed)
    model = tiny(callbacks=[("count", CountThreads())]).fit(make_city(2, 4).y)
    return dict(model.net_.callbacks_)["count"].threads_


@pytest.mark.slow
def test_a_process_pool_does_not_oversubscribe(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(threads_in_a_fit, 4).result() == 1


@pytest.mark.slow
def test_on_a_dask_cluster(y):
    def table(**options):
        return compare(tiny(), y, normalizers=[st.RevIN()], horizon=3, verbose=False, **options)[
            "mean"
        ]

    def grid(**options):
        cv = ExpandingWindowSplitter(FH, initial_window=150, step_length=100)
        search = ForecastingGridSearchCV(
            st.RevIN() * tiny(),
            cv,
            {"normalizer": [None, st.CANST()]},
            error_score="raise",
            **options,
        )
        return search.fit(y, fh=FH).cv_results_.filter(like="mean_test").to_numpy()

    def norin(**options):
        pipe = (st.NoRIN(n_trials=3, verbose=False, **options) * tiny()).fit(y, fh=FH)
        return [trial.value for trial in pipe.normalizer_.study_.trials]

    def auto(**options):
        model = st.AutoForecaster(None, 2, random_state=0, verbose=False, **options)
        return model.fit(y[:110], fh=FH).leaderboard_.error

    expected = {job: job() for job in (table, grid, norin, auto)}
    with local_cluster(2) as cluster, Client(cluster) as client:
        assert client.gather(client.map(threads_in_a_fit, [3, 4])) == [1, 1]
        for job, result in expected.items():
            with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
                found = grid(backend="dask") if job is grid else job(n_jobs=2)
            np.testing.assert_allclose(found, result, rtol=1e-4)
            assert stream.data, f"{job.__name__} did not run on the cluster"


SCRIPT = """
import os
from stforecast import STID, RevIN
from stforecast.datasets import make_city
y, rank = make_city(4, 8).y, int(os.environ["RANK"])
model = STID(dropout=0.0, max_epochs=2, validation_size=37, random_state=0)
model.set_params(distributed=True, device="cpu")
pipe = (RevIN() * model).fit(y, fh=[1, 2, 3, 4])
assert pipe.net_.history[0, "batches", 0, "train_batch_size"] == 14
model.set_params(random_state=None, max_epochs=999, max_time=1 + rank)
timed = (RevIN() * model).fit(y, fh=1)
pipe.predict().to_pickle(f"seeded{rank}.pkl")
timed.predict().to_pickle(f"timed{rank}.pkl")
"""


@pytest.mark.slow
def test_data_parallel_training_equals_one_process(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    (tmp_path / "fit.py").write_text(SCRIPT)
    launch = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    env = os.environ | ({"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {})
    subprocess.run(
        [sys.executable, *launch, "fit.py"], cwd=tmp_path, env=env, check=True, timeout=300
    )
    results = {path.stem: pd.read_pickle(path) for path in tmp_path.glob("*.pkl")}
    pd.testing.assert_frame_equal(results["timed0"], results["timed1"])
    alone = st.RevIN() * st.STID(
        dropout=0.0, max_epochs=2, validation_size=37, random_state=0, verbose=False
    )
    np.testing.assert_allclose(
        results["seeded1"], alone.fit(make_city(4, 8).y, fh=[1, 2, 3, 4]).predict(), rtol=1e-3
    )


@pytest.mark.slow
def test_compiling_gives_the_same_fit(y):
    from torch._dynamo.utils import counters

    plain, compiled = (
        tiny(st.DLinear, compile=flag, validation_size=None).fit(y[:136], fh=FH)
        for flag in (False, True)
    )
    assert counters["stats"]["unique_graphs"] > 0
    np.testing.assert_allclose(compiled.predict(), plain.predict(), rtol=1e-4)
