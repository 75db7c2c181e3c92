"""On a real local cluster, whose workers are processes."""

import os
import signal
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_client

import stforecast as st
from stforecast.datasets import make_city
from stforecast.distributed import PartitionedForecaster
from tests.distributed.tables import fitted, long, partitioned

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Faulty readings")]


def killer(folder):
    """A plugin that kills a worker which has just done a task that is named in the folder.

    The task has then written its file, but the scheduler does not know, and runs it again.
    """

    class Killer(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if start == "executing" and finish == "memory":
                name = (key if isinstance(key, str) else key[0]).split("-")[0]
                try:
                    Path(folder, name).unlink()  # only one worker can succeed in this
                except FileNotFoundError:
                    return
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    return Killer()


def test_killed_workers_change_no_result_and_a_smaller_cluster_loads_the_model(tmp_path):
    y = make_city(8, 25).y
    y.iloc[510, 2] = 65535
    forecaster = st.AutoForecaster(None, 0, verbose=False)
    (orders := tmp_path / "orders").mkdir()

    def job(*doomed):
        for name in doomed:
            (orders / name).touch()
        model = fitted(forecaster, long(y[:500]), n_shards=4)
        model.update(partitioned(long(y[500:540])))
        return model, model.predict_interval().compute(), model.faults_.compute()

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.register_plugin(killer(str(orders)))
        _, *expected = job()
        model, *found = job("keep_rows", "start", "update", "predict")
        assert not list(orders.iterdir())  # each has killed a worker
        for one, other in zip(found, expected, strict=True):
            pd.testing.assert_frame_equal(one, other, check_exact=True)
        assert len(found[1]) == 1
        client.wait_for_workers(2)
        model.save(tmp_path / "model")

        client.retire_workers(list(client.nthreads())[:1], close_workers=True)
        loaded = PartitionedForecaster.load(tmp_path / "model", verbose=False)
        pd.testing.assert_frame_equal(loaded.predict_interval().compute(), expected[0])


def test_without_a_client_a_cluster_is_started_and_stopped(capsys):
    def workers():
        children = psutil.Process().children(recursive=True)
        return {child.pid for child in children if "spawn_main" in " ".join(child.cmdline())}

    y, before = make_city(4, 3).y, workers()
    model = PartitionedForecaster(st.Naive(), n_shards=2).fit(long(y), fh=[1])
    forecast = model.predict()
    assert workers() <= before
    with pytest.raises(ValueError, match="No global client"):
        get_client()
    assert forecast.compute().forecast.tolist() == y.iloc[-1].tolist()
    assert "forecasting: 100%" in capsys.readouterr().err
