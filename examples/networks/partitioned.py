"""What it costs in accuracy to split a sensor network into shards.

    python -m examples.networks.partitioned nyc_bike montevideo_bus

The protocol is that of ``run.py``. By default these networks would be one shard, whose model is the
one in memory, however the table is partitioned. So the number of shards is set by hand here. The
table gets as many partitions, by time, so that each has rows for every shard.
"""

import argparse
import warnings
from pathlib import Path

import dask.dataframe as dd
from distributed import Client

import stforecast as st
from examples.networks.data import CACHE
from examples.networks.protocol import origins_of
from examples.networks.run import load
from stforecast.distributed import PartitionedForecaster, local_cluster
from stforecast.evaluation import backtest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--shards", type=int, nargs="+", default=[1, 4, 16])
    parser.add_argument("--max-time", type=float, default=40)
    parser.add_argument("--data", type=Path, default=CACHE)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with local_cluster(1) as cluster, Client(cluster):
        for name in args.networks:
            network = load(name, args.data, before=False)
            y, origins = network.y, origins_of(len(network.y), network.horizon)
            start, fh = y.index[origins[0]], range(1, network.horizon + 1)
            table = y.rename_axis(index="ds").melt(
                var_name="unique_id", value_name="y", ignore_index=False
            )
            table = table.sort_index(kind="stable").reset_index()
            forecaster = st.AutoForecaster(
                args.max_time, adjacency=network.adjacency, random_state=0, verbose=False
            )
            in_memory = forecaster.clone().fit(y.loc[:start], fh=fh)
            whole = backtest(in_memory, y, start=start, step=origins.step).score()
            for count in args.shards:
                model = PartitionedForecaster(forecaster, n_shards=count, verbose=False)
                model.fit(dd.from_pandas(table[table.ds <= start], count), fh=fh)
                error = model.backtest(dd.from_pandas(table, count), step=origins.step).score()
                print(
                    f"{name}, {count} shards: {error / whole - 1:+.1%} against memory", flush=True
                )


if __name__ == "__main__":
    main()
