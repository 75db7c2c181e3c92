"""A whole job on generated smart meters, on a local cluster of two workers with 2 GB each.

    python -m examples.benchmarks.partitioned 10000 100000
    python -m examples.benchmarks.partitioned 10000 100000 --library mlforecast

The meters have eight weeks of hours, in Parquet files of equal size, split by time. Each size runs
in a process of its own. mlforecast runs with LightGBM on the same cluster and files. It must be
installed, with fugue and a pandas older than 3. The error is the MAE of the next day.
"""

import argparse
import resource
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

DAY, N_DAYS = 24, 56
START = pd.Timestamp("2024-01-01")
_ROWS_IN_A_FILE = 1_200_000  # for every size, since a worker's memory depends on it
_ROWS_IN_A_PARTITION = 2**21  # of the peer; as many as in a shard of ours
_PEERS_SAMPLE = 3000  # meters; it keeps its training rows in the workers, and 10,000 do not fit
_PEERS_DAYS = 9  # that its features read


def name_of(meter: int) -> str:
    return f"m{meter:07d}"


def readings(n_meters: int, day: int) -> pd.DataFrame:
    """One day in long form. A meter has its own size and peak, and all feel the same weather."""
    of_meters, of_day = np.random.default_rng(0), np.random.default_rng([1, day])
    size = of_meters.lognormal(-0.7, 0.5, n_meters)
    peak_hour, at_weekends = (
        of_meters.normal(19, 1.5, n_meters),
        of_meters.normal(1.15, 0.15, n_meters),
    )
    weather = 1 + 0.1 * np.sin(day / 2.7) + 0.05 * np.sin(day / 1.1)
    hours = np.arange(DAY)[:, None]
    shape = (
        0.5 + np.exp(-np.square(hours - peak_hour) / 6) + 0.4 * np.exp(-np.square(hours - 7) / 3)
    )
    mean = size * shape * weather * (at_weekends if day % 7 >= 5 else 1)
    values = of_day.gamma(8, mean / 8).astype(np.float32)
    names = pd.Index([name_of(number) for number in range(n_meters)])
    times = pd.date_range(START + pd.Timedelta(days=day), periods=DAY, freq="h")
    columns = {"unique_id": names[np.tile(np.arange(n_meters), DAY)], "ds": times.repeat(n_meters)}
    return pd.DataFrame(columns | {"y": values.ravel()})


def write_files(n_meters: int, folder: Path) -> None:
    (folder / "past").mkdir()
    days_at_once = max(_ROWS_IN_A_FILE // (DAY * n_meters), 1)
    for first in range(0, N_DAYS, days_at_once):
        days = range(first, min(first + days_at_once, N_DAYS))
        rows = pd.concat([readings(n_meters, day) for day in days])
        for number, start in enumerate(range(0, len(rows), _ROWS_IN_A_FILE)):
            part = rows[start : start + _ROWS_IN_A_FILE]
            part.to_parquet(folder / f"past/{first:02d}-{number}.parquet", index=False)
    following = readings(n_meters, N_DAYS)
    following.to_parquet(folder / "next day.parquet", index=False)
    following[:n_meters].to_parquet(folder / "next hour.parquet", index=False)


def error_of(forecasts: dd.DataFrame, column: str, folder: Path) -> float:
    truth = pd.read_parquet(folder / "next day.parquet")
    both = forecasts.compute().astype({"ds": truth.ds.dtype}).merge(truth)
    return float((both[column] - both.y).abs().mean())


@contextmanager
def timed(found: dict[str, float], name: str) -> Iterator[None]:
    started = time.monotonic()
    yield
    found[f"{name}, s"] = time.monotonic() - started
    print(f"  {name}: {found[f'{name}, s']:.1f} s", flush=True)


def ours(folder: Path, max_time: float, found: dict[str, float]) -> tuple[dd.DataFrame, str]:
    import stforecast as st
    from stforecast.distributed import PartitionedForecaster

    forecaster = st.AutoForecaster(max_time, random_state=0, verbose=False)
    model = PartitionedForecaster(forecaster, verbose=False)
    with timed(found, "fit"):
        model.fit(folder / "past", fh=range(1, DAY + 1))
    with timed(found, "forecast"):
        forecasts = model.predict_interval()
    with timed(found, "update by an hour"):
        model.update(folder / "next hour.parquet")
    with timed(found, "save"):
        model.save(folder / "model")
    found["the saved model, GB"] = sum(f.stat().st_size for f in folder.rglob("*.stf")) / 1e9
    return forecasts, "forecast"


def peer(folder: Path, max_time: float, found: dict[str, float]) -> tuple[dd.DataFrame, str]:
    """Like ours, it learns from a sample of the meters, and then forecasts all."""
    from mlforecast.distributed import DistributedMLForecast
    from mlforecast.distributed.models.dask.lgb import DaskLGBMForecast
    from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean

    model = DistributedMLForecast(
        models={"forecast": DaskLGBMForecast(objective="l1", verbosity=-1)},
        freq="h",
        lags=[1, DAY, 7 * DAY],
        lag_transforms={DAY: [RollingMean(DAY), SeasonalRollingMean(DAY, 7, min_samples=1)]},
        date_features=["hour", "dayofweek"],
    )
    with timed(found, "fit"):
        table = dd.read_parquet(folder / "past")
        # The meters' traits are random, so the first ones are a random sample.
        model.fit(by_meter(table[table.unique_id < name_of(_PEERS_SAMPLE)]))
    with timed(found, "forecast"):
        latest = table[table.ds >= START + pd.Timedelta(days=N_DAYS - _PEERS_DAYS)]
        forecasts = dd.from_pandas(model.predict(DAY, new_df=by_meter(latest)).compute(), 1)
    return forecasts, "forecast"


def by_meter(table: dd.DataFrame) -> dd.DataFrame:
    """The peer needs each meter's rows in one partition."""
    return table.shuffle("unique_id", npartitions=max(len(table) // _ROWS_IN_A_PARTITION, 2))


LIBRARIES = {"stforecast": ours, "mlforecast": peer}


def measure(name: str, folder: Path, max_time: float, memory: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    found, peaks, is_done = {}, [0], threading.Event()

    def watch_workers() -> None:
        while not is_done.wait(0.1):
            for worker in psutil.Process().children():
                with suppress(psutil.Error):  # it may have ended
                    peaks.append(worker.memory_info().rss)

    # Not the library's own local cluster, so that the peer's environment need not have torch.
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, memory_limit=memory, silence_logs="ERROR", **options) as cluster,
        Client(cluster),
    ):
        threading.Thread(target=watch_workers, daemon=True).start()
        forecasts, column = LIBRARIES[name](folder, max_time, found)
        is_done.set()
        found["client, GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        found["a worker, GB"] = max(peaks) / 1e9
        return found | {"MAE": error_of(forecasts, column, folder)}


def in_own_process(function: object, *arguments: object) -> object:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meters", type=int, nargs="+")
    parser.add_argument("--max-time", type=float, default=60)
    parser.add_argument("--library", choices=list(LIBRARIES), default="stforecast")
    parser.add_argument("--memory", default="2GB", help="the limit of each worker")
    args = parser.parse_args()
    for n_meters in args.meters:
        with tempfile.TemporaryDirectory() as name:
            in_own_process(write_files, n_meters, Path(name))
            found = in_own_process(measure, args.library, Path(name), args.max_time, args.memory)
            figures = "; ".join(f"{label} {value:.4g}" for label, value in found.items())
            print(f"{n_meters:,} meters, {args.library}: {figures}", flush=True)


if __name__ == "__main__":
    main()
