"""What goes into a forecast, found by taking one input away after another."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stforecast.data import Holidays, Table
from stforecast.engines import first_known, mean, median, span_of
from stforecast.shell._core import Core

_N_CYCLES, _LEAST_RECENT = 4, 12
_GROUPS, _GROUP_CELLS = 16, 2**15  # the most groups of nodes, and forecast values of all together


def explanation(core: Core, steps: np.ndarray, X: Any) -> pd.DataFrame:
    if core.engine.reads_frames:
        raise TypeError(
            "explain changes a model's inputs, which it cannot do for another library's forecaster "
            "or behind a static normalizer. Use one of stforecast's forecasters."
        )
    now, n_steps, schema = core.history.now, int(steps.max()), core.schema
    table = core.ahead(steps, X)
    periods = table.until(now + 1).cycles()

    def forecast(changed: Table) -> np.ndarray:
        return core.forecast(changed, np.array([now]), n_steps)[0, steps - 1]

    whole = rest = forecast(table)
    inputs = {}
    for name, table in _without_inputs(core.ahead(steps, X)):
        inputs[name] = rest - (rest := forecast(table))
    span = span_of(periods, core.horizon)
    level = first_known(mean(table.take(now - np.arange(span))), table.latest(np.array(now)), 0.0)
    rows = now - np.arange(
        min(max(periods[0] if periods else span, _LEAST_RECENT), now + 1 - table.start)
    )
    usual = np.broadcast_to(level, (len(rows), *level.shape))
    if periods:
        back = periods[-1] * np.arange(1, _N_CYCLES + 1)[:, None]
        usual = first_known(median(table.take(rows - back)), table.take(rows))

    def with_usual(nodes: np.ndarray) -> np.ndarray:
        values = table.values.copy()
        values[rows - table.start] = np.where(nodes[:, None], usual, values[rows - table.start])
        return forecast(replace(table, values=values))

    # A node's own part shows when all others are as usual. Large networks take them in groups.
    n_nodes = len(level)
    groups = np.arange(n_nodes) % np.clip(_GROUP_CELLS * _GROUPS // rest.size, 2, _GROUPS)
    typical, alone = with_usual(groups >= 0), rest.copy()
    for group in np.unique(groups)[: n_nodes * (n_nodes > 1)]:
        alone[:, groups == group] = with_usual(groups != group)[:, groups == group]
    level = level + 0 * typical if periods else typical
    parts = {
        "level": level,
        "cycles": typical - level,
        "recent": alone - typical,
        "neighbours": rest - alone,
    }
    parts |= {"holidays": inputs.pop(None, 0 * whole)}
    for name, part in inputs.items():
        parts[f"{name} (covariate)" if name in (*parts, "forecast") else name] = part
    layout = schema.layout
    axes = {"time": schema.grid.labels(now + steps), "node": layout.nodes.to_flat_index()}
    axes |= {"feature": layout.features} if layout.has_feature_axis else {}
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(
        {name: x.ravel() for name, x in (parts | {"forecast": whole}).items()}, index
    )


def _without_inputs(table: Table) -> list[tuple[Any, Table]]:
    """The table without the holidays, named ``None``, and then also without each covariate."""
    schema, stages = table.schema, []
    if schema.holidays is not None:
        none = replace(schema, holidays=Holidays(None, np.zeros(0, np.int64)))
        stages.append((None, table := replace(table, described_by=none)))
    first = 0
    for member in schema.covariates.members if schema.covariates else ():
        assert table.covariates is not None
        covariates, own = table.covariates.copy(), slice(first, first := first + member.width)
        covariates[..., own] = np.nan_to_num(mean(covariates[..., own])) if member.categories else 0
        stages.append((member.name, table := replace(table, covariates=covariates)))
    return stages
