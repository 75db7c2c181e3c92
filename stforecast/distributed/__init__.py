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

Read the modules in this order:

1. ``_forecaster``: the estimator, with its arguments.
2. ``_fit`` and ``_fitted``: the tasks that the client starts for the fit, and for each later call.
3. ``_tasks``: what a worker does with one shard.
4. ``_long_table``: how the user's table is checked and shuffled, with ``_columns``, ``_covariates``
   and ``_parquet``.
5. ``_shards`` splits the nodes, and ``_settings`` cuts a forecaster's parameters down to a shard.
6. ``_totals``, ``_scores`` and ``_notes`` join the shards' results.
7. ``_cluster``, ``_folders`` and ``_saving`` deal with Dask and with files.
"""

from stforecast.common import require

require("distributed", "dask")
require("pyarrow", "dask")

from stforecast.distributed._cluster import local_cluster  # noqa: E402
from stforecast.distributed._columns import Columns  # noqa: E402
from stforecast.distributed._forecaster import PartitionedForecaster  # noqa: E402
from stforecast.distributed._long_table import checked_parquet  # noqa: E402
from stforecast.distributed._parquet import open_parquet  # noqa: E402
from stforecast.distributed._scores import PartitionedScores  # noqa: E402

__all__ = ["PartitionedForecaster", "PartitionedScores"]
