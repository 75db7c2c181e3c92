"""What live use would give at many origins, computed for all of them at once.

A loop over ``update`` and ``predict`` would convert frames and call the engine once for each
origin. Here all rows are screened and joined into one table first, and the engine forecasts from a
batch of origins in one call. The results are the same, since neither the screen, the engine nor the
monitor reads a row after the origin.
"""

from collections.abc import Callable
from copy import copy

import numpy as np
import pandas as pd

from stforecast.common import independent_copy
from stforecast.data import Layout, Table, times_of
from stforecast.intervals import JointForecast
from stforecast.shell._core import Core
from stforecast.shell._future import check_future_covariates, with_future_covariates
from stforecast.shell._totals import Outlook

_CHUNK_CELLS = 2**23  # forecast values computed at once: 64 MB


def backtest_core(
    core: Core,
    y: pd.DataFrame,
    X: pd.DataFrame | None,
    times: pd.Index,
    steps: np.ndarray,
    alpha: np.ndarray | None = None,
    visit: Callable[[Outlook], None] | None = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Forecast from each of these times, with frozen weights. The core does not change.

    With ``alpha``, ``visit`` is called with the joint forecast from each time in turn.

    Returns
    -------
    forecasts : array of shape (origin, step, node, feature)
        The nodes and features are in the order of ``y``.
    quantiles : array of shape (origin, step, node, feature, alpha), or None without ``alpha``
    """
    new = core.read(y, X)
    origins = core.schema.grid.positions(times)
    core.schema.grid.check_step(times_of(y))
    core = _copy_for(core, new, first_origin=int(origins[0]))

    new = core.history.screened(new)
    core.history.bounds = core.history.bounds.after(new)
    first_target, last_target = origins[0] + steps[0], origins[-1] + steps[-1]
    check_future_covariates(core.schema, X, np.array([first_target, last_target]))
    table = core.history.joined(new)
    table = with_future_covariates(table, X, core.engine, int(origins[-1] + steps.max()))

    layout, wanted = table.schema.layout, Layout.infer(y)

    def visit_joint(joint: JointForecast) -> None:
        assert visit is not None
        visit(Outlook.of_steps(joint, steps).reordered(layout, wanted))

    forecasts, quantiles = _forecast_in_chunks(
        core, table, origins, steps, alpha, new.values.dtype, visit_joint if visit else None
    )
    if quantiles is not None:
        by_level = layout.reorder(np.moveaxis(quantiles, -1, 0), wanted)
        quantiles = np.moveaxis(by_level, 0, -1)
    return layout.reorder(forecasts, wanted), quantiles


def _copy_for(core: Core, new: Table, first_origin: int) -> Core:
    """A core that may take the new rows in. The engine is copied only if it must take new nodes."""
    has_new_nodes = new.schema is not core.schema
    if not has_new_nodes:
        return Core(copy(core.history), core.engine, core.horizon, core.monitor)
    core = independent_copy(core)
    core.take_nodes(new.until(max(first_origin, new.start) + 1))
    return core


def _forecast_in_chunks(
    core: Core,
    table: Table,
    origins: np.ndarray,
    steps: np.ndarray,
    alpha: np.ndarray | None,
    dtype: np.dtype,
    visit: Callable[[JointForecast], None] | None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """As ``backtest_core`` returns them, but in the model's own order of nodes."""
    n_steps = int(steps.max())
    shape = len(origins), len(steps), *table.values.shape[1:]
    forecasts = np.empty(shape, dtype)
    quantiles = None if alpha is None else np.empty((*shape, len(alpha)))

    # The monitor also forecasts from the positions between two origins.
    spacing = np.diff(origins).max(initial=1)
    chunk_size = max(_CHUNK_CELLS // (table.values[0].size * max(n_steps, spacing)), 1)
    runner, monitor = core.monitor_runner(table), core.monitor
    for first in range(0, len(origins), chunk_size):
        chunk = slice(first, first + chunk_size)
        if monitor is None:
            forecasts[chunk] = core.engine_forecast(table, origins[chunk], n_steps)[:, steps - 1]
            continue
        replay = runner.replay(monitor, origins[chunk], n_steps, alpha)
        monitor = replay.monitor
        forecasts[chunk] = replay.forecasts[:, steps - 1]
        if quantiles is not None and replay.quantiles is not None:
            quantiles[chunk] = replay.quantiles[:, steps - 1]
        if visit is not None:
            for joint in replay.joints:
                visit(joint)
    return forecasts, quantiles
