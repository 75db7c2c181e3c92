"""Between the wide frames of the tests and the long tables of a partitioned model."""

import dask.dataframe as dd
import pandas as pd

from stforecast.distributed import PartitionedForecaster

FH = [1, 2, 3]


def long(y, **covariates):
    """The observed readings in random order, with a column for each wide frame of covariates."""
    frames = {"y": y, **covariates}
    columns = {
        name: wide.rename_axis(index="ds", columns="unique_id") for name, wide in frames.items()
    }
    table = pd.DataFrame({name: wide.stack(future_stack=True) for name, wide in columns.items()})
    return table.dropna(how="all").reset_index().sample(frac=1, random_state=0, ignore_index=True)


def partitioned(table, count=3):
    return dd.from_pandas(table, count, sort=False)


def wide(forecasts, column="forecast"):
    return forecasts.compute().pivot(index="ds", columns="unique_id", values=column)


def fitted(forecaster, table, X=None, n_shards=3, **options):
    model = PartitionedForecaster(forecaster, n_shards=n_shards, verbose=False, **options)
    return model.fit(partitioned(table) if isinstance(table, pd.DataFrame) else table, X, fh=FH)
