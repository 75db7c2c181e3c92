"""The columns that trees read beside a series' own lags."""

import numpy as np
from scipy import sparse

from stforecast.data import Calendar, Table
from stforecast.engines._lags import Lags

Columns = dict[str, np.ndarray]  # each broadcasts to (step, origin, series)
_COVARIATE_LIMIT = 5.0  # deviations


def calendar_columns(lags: Lags, targets: np.ndarray, dates: bool) -> Columns:
    calendar: Calendar = lags.calendar
    grid, found = calendar.grid, {}
    if grid.steps_per_day:
        found["time of day"] = calendar.time_of_day(targets)
    if grid.has_weekdays:
        found["weekday"] = calendar.weekday(targets)
        found["weekday of origin"] = calendar.weekday(lags.origins)[None]
    for period in set(lags.periods) - set(grid.periods if grid.has_weekdays else ()):
        found[f"phase of {period}"] = targets % period
    if dates:
        found["day of year"] = calendar.days_into("Y", targets)
        if grid.has_weekdays and not grid.steps_per_day:
            found["day of month"] = calendar.days_into("M", targets)
    if calendar.holidays is not None:
        channels = np.moveaxis(calendar.holiday_channels(targets), -1, 0)
        found |= zip(("holiday", "before a holiday", "after a holiday"), channels, strict=True)
        found["holiday at origin"] = calendar.holiday_channels(lags.origins)[None, :, 0]
    return {name: found[name][..., None] for name in sorted(found)}


def covariate_columns(lags: Lags, steps: np.ndarray) -> tuple[Columns, Columns]:
    """The covariates as they are, and against their own past, which stays in range in a drift."""
    table: Table = lags.table
    if table.covariates is None or table.schema.covariates is None:
        return {}, {}
    origins, n_known = lags.origins, table.schema.covariates.n_known

    def at(positions: np.ndarray) -> np.ndarray:  # (channel, ..., series)
        values = np.moveaxis(table.covariates_at(positions), -1, 0)
        return values.repeat(table.values.shape[2], -1) if values.shape[-1] > 1 else values

    def back(period: int) -> np.ndarray:
        return at(origins + steps - period * -(-steps // period))[:n_known]

    now, ahead = at(origins[None]), at(origins + steps)[:n_known]
    level = at(origins - np.linspace(0, lags.span - 1, 24).astype(int)[:, None]).mean(
        1, keepdims=True
    )
    changes = {"now against level": now - level, "rise": now - at(origins[None] - 1)}
    changes |= {"against level": ahead - level[:n_known], "against now": ahead - now[:n_known]}
    changes |= {f"against {period}": ahead - back(period) for period in lags.periods}
    plain = {"ahead": ahead, "now": now[n_known:]}
    return _by_channel(plain), _by_channel(changes)


def _by_channel(arrays: dict[str, np.ndarray]) -> Columns:
    return {
        f"covariate {channel} {name}": column.clip(-_COVARIATE_LIMIT, _COVARIATE_LIMIT)
        for name, columns in arrays.items()
        for channel, column in enumerate(columns)
    }


def neighbour_columns(lags: Lags, graph: sparse.csr_array) -> Columns:
    """The mean over each node's neighbours, and over the network, of how they stand."""
    own, (n_nodes, n_features) = lags.of_origin, lags.table.values.shape[1:]
    if n_nodes == 1:
        return {}
    names = ["last", "rise"]
    if lags.periods:
        longest = ("short", "long")[len(lags.periods) - 1]
        names += [f"{longest} surprise", f"{longest} surprises"]
    found = {}
    for name in names:
        values = own[name].reshape(-1, n_nodes, n_features).transpose(1, 0, 2).reshape(n_nodes, -1)
        seen = ~np.isnan(values) & (lags.unit > 0).reshape(-1, n_nodes, n_features).transpose(
            1, 0, 2
        ).reshape(n_nodes, -1)
        values, weights = np.where(seen, values.clip(-5, 5), 0), seen.astype(np.float32)
        means = {
            "neighbours": (graph @ values) / np.maximum(graph @ weights, 1e-9),
            "network": np.broadcast_to(values.sum(0) / np.maximum(weights.sum(0), 1), values.shape),
        }
        for kind, x in means.items():
            by_origin = x.reshape(n_nodes, -1, n_features).transpose(1, 0, 2)
            found[f"{kind}' {name}"] = by_origin.reshape(-1, n_nodes * n_features)
    return found


def as_rows(columns: Columns, shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """``(row, column)``, with a row for each cell of the shape."""
    rows: np.ndarray = np.empty((len(columns), *shape), dtype)
    for place, column in enumerate(columns.values()):
        rows[place] = column
    return rows.reshape(len(columns), -1).T
