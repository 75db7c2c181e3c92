"""On a real local cluster, whose workers are processes."""

import os
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

import dask
import pandas as pd
import psutil
import pytest
from distributed import Client, WorkerPlugin, get_client

import stforecast as st
from stforecast.datasets import make_city
from stforecast.distributed import PartitionedForecaster, _cluster, local_cluster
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

    with local_cluster(2) as cluster, Client(cluster) as client:
        client.register_plugin(killer(str(orders)))
        _, *expected = job()
        model, *found = job("keep_rows", "start", "update", "predict")
        assert not list(orders.iterdir())  # each has killed a worker
        for one, other in zip(found, expected, strict=True):
            pd.testing.assert_frame_equal(one, other, check_exact=True)
        assert len(found[1]) == 1
        client.wait_for_workers(2, timeout=120)
        model.save(tmp_path / "model")

        client.retire_workers(list(client.nthreads())[:1], close_workers=True)
        loaded = PartitionedForecaster.load(tmp_path / "model", verbose=False)
        pd.testing.assert_frame_equal(loaded.predict_interval().compute(), expected[0])


def test_a_worker_comes_back_though_it_is_absent_when_dask_looks_for_it():
    # With this setting, Dask would look while the worker is still being restarted.
    is_hasty = dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"})
    with is_hasty, local_cluster(1) as cluster, Client(cluster) as client:
        first = client.submit(os.getpid, pure=False).result()
        psutil.Process(first).kill()
        time.sleep(3)
        assert client.submit(os.getpid, pure=False).result(timeout=60) != first


def test_a_cluster_that_has_lost_all_workers_raises_and_keeps_the_model(monkeypatch):
    monkeypatch.setitem(_cluster._LOCAL_SETTINGS, "distributed.scheduler.no-workers-timeout", "1s")
    y = make_city(4, 3).y
    with local_cluster(1, processes=False) as cluster, Client(cluster) as client:
        model = fitted(st.Naive(), long(y[:-1]))
        client.retire_workers(list(client.nthreads()), close_workers=True)
        with pytest.raises(OSError, match="no running worker"):
            model.update(long(y[-1:]))
    assert model.cutoff[0] == y.index[-2]


def test_a_task_that_ends_its_workers_is_reported():
    at_once = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    table = partitioned(long(make_city(2, 3).y), 1)
    deadly = table.map_partitions(lambda _: os._exit(1), meta=table._meta)
    with at_once, local_cluster(1) as cluster, Client(cluster) as client:
        with pytest.raises(OSError, match="ended several workers, in the step 'checking'"):
            fitted(st.Naive(), deadly)
        client.wait_for_workers(1, timeout=120)


def test_a_local_cluster_does_not_need_dasks_usual_port():
    with socket.socket() as holder:
        with suppress(OSError):  # another cluster has it, which serves as well
            holder.bind(("127.0.0.1", 8787))
            holder.listen()
        with local_cluster(1, processes=False) as cluster:  # a warning would fail the test
            assert cluster.scheduler.http_server.port != 8787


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
