"""Forecasting a sensor network that does not fit in one process, on a Dask cluster.

One model is fitted on a sample of the nodes. The nodes are then split into *shards*, and a copy of
the model is moved to each. That copy is an ordinary fitted forecaster, with the history, the fault
state and the intervals of its own nodes::

    long table ─▶ Dask's shuffle ─▶ a wide frame for each shard ─▶ a model file for each shard

Between calls a shard's model lies in a file, and not in a worker. A task reads one file, does its
work, and writes another. This has three effects:

- A worker's memory does not grow with the nodes.
- A task can run twice with the same result, so Dask's own retries are all that a lost worker needs.
- A call that fails has changed nothing, since the model turns to the new files only at its end.

Read ``_forecaster`` first, and then ``_tasks``, which has what the workers do. ``_long_table``
checks and shuffles the user's table, ``_shards`` splits the nodes, and ``_settings`` cuts a
forecaster's parameters down to a shard. ``_totals`` and ``_scores`` join the shards' results.
``_cluster``, ``_folders`` and ``_saving`` deal with Dask and with files.
"""

from stforecast.common import require

require("distributed", "dask")
require("pyarrow", "dask")

from stforecast.distributed._cluster import local_cluster  # noqa: E402
from stforecast.distributed._forecaster import PartitionedForecaster  # noqa: E402
from stforecast.distributed._long_table import open_parquet  # noqa: E402
from stforecast.distributed._scores import PartitionedScores  # noqa: E402

__all__ = ["PartitionedForecaster", "PartitionedScores"]
