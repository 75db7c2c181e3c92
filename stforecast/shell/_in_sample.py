"""Forecasts of the past: each step from the one before it, by the weights that have learned it."""

import numpy as np
import pandas as pd

from stforecast.data import Layout, Table, times_of
from stforecast.shell._core import Core

_CHUNK_CELLS = 2**23


def predict_any(core: Core, steps: np.ndarray, X: object, table: Table | None = None) -> np.ndarray:
    """``(step, node, feature)`` for ascending steps on either side of the cutoff."""
    past, ahead = steps[steps < 1], steps[steps > 0]
    if not len(past):
        return core.predict(ahead, X)
    table = core.history.table if table is None else table
    found = _one_step(core, table, core.history.now + past)
    return np.concatenate([found, core.predict(ahead, X)]) if len(ahead) else found


def _one_step(core: Core, table: Table, positions: np.ndarray) -> np.ndarray:
    first = _first_forecast(core, table)
    if first > 1 and positions[0] < first:
        wanted, known = core.schema.grid.labels([positions[0], first])
        raise ValueError(
            f"The model remembers enough to forecast from {known} on, but not {wanted}. Pass the "
            "earlier rows to predict_residuals, or use backtest."
        )
    found = np.full((len(positions), *table.values.shape[1:]), np.nan)
    places, size = np.flatnonzero(positions >= first), max(_CHUNK_CELLS // found[0].size, 1)
    for part in (places[start : start + size] for start in range(0, len(places), size)):
        found[part] = core.forecast(table, positions[part] - 1, 1)[:, 0]
    return found


def _first_forecast(core: Core, table: Table) -> int:
    return table.start + (core.engine.lookback if table.start > 0 else 1)


def residuals(core: Core, y: pd.DataFrame | None, X: object) -> pd.DataFrame:
    history, schema = core.history, core.schema
    table = history.table
    if y is None:
        first = _first_forecast(core, table) if table.start > 0 else table.start
        y = schema.frame(table.cut(min(first, history.now), history.now + 1))
    positions = schema.grid.positions(times := times_of(y))
    if positions[0] < _first_forecast(core, table) and table.start > 0:
        new = schema.table(y, X)
        table = table.merge(new, min(new.start, table.start), table.stop)
    known = positions >= min(_first_forecast(core, table), history.now + 1)
    values = np.full((len(positions), *table.values.shape[1:]), np.nan)
    if known.any():
        values[known] = predict_any(core, positions[known] - history.now, X, table)
    layout = Layout.infer(y)
    return y - layout.to_frame(schema.layout.reorder(values, layout), times).reindex(y.index)
