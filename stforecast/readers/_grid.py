"""Records as a table on a regular grid: repeated rows merged, or all gathered in steps."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from stforecast.common import some, warn
from stforecast.data import StrayTimeError, TimeGrid
from stforecast.readers._names import total_like
from stforecast.readers._options import Options
from stforecast.readers._records import Records

_MOST_STEPS, _MOST_CELLS = 10**7, 5 * 10**8  # that freq may ask for
_FEWEST_FOR_A_STEP = 3  # rows with readings: any two are evenly spaced
_USUAL = ("1s", "10s", "30s", "1min", "5min", "10min", "15min", "30min", "1h", "6h", "1D", "7D")


def to_frame(records: Records, options: Options) -> pd.DataFrame:
    if options.freq is not None:
        return _without_total(_gathered(records, options), records)
    frame = _without_events(_wide(_merged(records, options.duplicates), records), records)
    return _without_total(on_grid(frame, records.name, records), records)


def reduced(groups: Any, how: str) -> pd.DataFrame:
    return groups.sum(min_count=1) if how == "sum" else groups.agg(how)


def _groups(numbers: pd.DataFrame, index: pd.Index) -> Any:
    return numbers.set_axis(index).groupby(
        level=list(range(index.nlevels)) if index.nlevels > 1 else 0, sort=False
    )


def _clashes(records: Records) -> pd.Index:
    twice = records.index.duplicated(keep=False)
    groups = _groups(records.numbers[twice], records.index[twice])
    differ = (groups.max() > groups.min()).any(axis=1)
    return differ.index[differ]


def _merged(records: Records, how: str | None) -> pd.DataFrame:
    index = records.index
    if index.is_unique:
        return records.numbers.set_axis(index)
    if how is None and len(clashes := _clashes(records)):
        rows = index.isin(clashes[:1])
        spare = pd.DataFrame() if records.spare is None else records.spare[rows]
        apart = [name for name in spare if spare[name].nunique() > 1]
        nodes = some([*records.roles.get("node", ()), *apart[:1]])
        raise ValueError(
            f"{records.name}, lines {some(records.numbers.index[rows].unique())}: duplicate time "
            f"{records.times[rows][0]}, with readings that differ ({len(clashes)} such in all). To "
            "merge them, set duplicates to mean, sum, first, last, min or max. Or set node"
            f"{f'=[{nodes}]' if apart else ''} if they are different nodes, or tz if the clock was "
            "put back, or freq and aggregate if they are events."
        )
    return reduced(_groups(records.numbers, index), how or "first")


def _wide(table: pd.DataFrame, records: Records) -> pd.DataFrame:
    """From rows indexed by the time and the keys."""
    labels = [keys.unique() for keys in records.keys.values()]
    if not labels:
        return table
    codes, times = pd.factorize(table.index.get_level_values(0), sort=True)
    places = [
        found.get_indexer(table.index.get_level_values(n)) for n, found in enumerate(labels, 1)
    ]
    shape = (len(times), *map(len, labels), table.shape[1])
    if np.prod(shape, dtype=float) > max(_MOST_CELLS, 20 * table.size):
        raise ValueError(
            f"{records.name} has {shape[0]:,} times and {shape[1]:,} nodes, with few readings "
            "between them. Gather them in steps with freq, or name another column with node."
        )
    values = np.full(shape, np.nan)
    values[codes, *places] = table.to_numpy()
    names = [*table.columns]
    if "feature" in records.keys:
        names = [f"{f} / {name}" if names[1:] else f for f in labels[-1] for name in names]
    columns = pd.MultiIndex.from_product([labels[0], names]) if "node" in records.keys else names
    return pd.DataFrame(values.reshape(len(times), -1), times, columns)


def _without_total(frame: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Drop the rows of a long table that are named like a total, and are the sum of the others."""
    nodes = records.keys["node"].unique() if "node" in records.keys else ()
    for node in filter(total_like, nodes) if len(nodes) > 2 else ():
        rest = frame.drop(columns=node, level=0)
        sums = rest.T.groupby(level=1).sum(min_count=1).T[frame[node].columns]
        if np.isclose(frame[node], sums, rtol=0.02)[frame[node].notna()].mean() > 0.8:
            warn(
                f"{records.name}: the rows of {node!r} are the sum of the others, and are skipped."
            )
            return rest.set_axis(rest.columns.remove_unused_levels(), axis=1)
    return frame


def _without_events(frame: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Drop the rows with no readings that lie between the steps: a logger's notes of events."""
    empty = frame.isna().all(axis=1).to_numpy()
    filled = frame.index[~empty]
    if not empty.any() or len(filled) < _FEWEST_FOR_A_STEP:
        return frame
    try:
        grid = TimeGrid.infer(filled)
    except StrayTimeError:
        return frame
    n_before, n_after = (frame.index < filled.min()).sum(), (frame.index > filled.max()).sum()
    steps = grid.labels(np.arange(-n_before, grid.positions(filled).max() + 1 + n_after))
    events = empty & ~frame.index.isin(steps)
    if not events.any() or _fill_a_grid(frame.index, events):
        return frame
    lines = records.numbers.index[records.times.isin(frame.index[events])].unique()
    warn(
        f"{records.name}: the lines {some(lines)} lie between the steps and have no readings, "
        "and are skipped."
    )
    return frame[~events]


def _fill_a_grid(times: pd.Index, doubtful: np.ndarray) -> bool:
    """Whether the doubtful times belong to a finer grid: they fill most of the steps it adds."""
    try:
        positions = TimeGrid.infer(times).positions(times)
    except StrayTimeError:
        return False
    n_fine = np.ptp(positions) + 1
    sure = times[~doubtful]
    n_coarse = np.ptp(TimeGrid.infer(sure).positions(sure)) + 1
    return bool(2 * doubtful.sum() > n_fine - n_coarse)


def on_grid(frame: pd.DataFrame, name: str, records: Records | None = None) -> pd.DataFrame:
    try:
        grid = TimeGrid.infer(frame.index)
    except StrayTimeError as error:
        lines = None if records is None else records.numbers.index[records.times == error.time]
        place = "" if lines is None else f", line {lines[0]}"
        problem = error.problem.split(" Correct ")[0]
        way = (
            f", or gather the rows in steps, as with freq={_usual_step(frame.index)!r}"
            if frame.index.dtype.kind == "M"
            else ""
        )
        raise ValueError(
            f"{name}{place}: the time {error.time} {problem} Correct that row{way}."
        ) from error
    positions = grid.positions(frame.index)
    full = grid.labels(np.arange(positions.max() + 1))
    if isinstance(full, pd.DatetimeIndex):  # pandas 2 lists months in nanoseconds
        full = full.as_unit(frame.index.unit)
    if frame.index.dtype.kind == "M" and np.median(np.diff(np.sort(positions)).tolist() or 1) > 1:
        warn(
            f"{name}: the rows fill {len(frame):,} of {len(full):,} steps of {grid.step.freqstr}. "
            f"If their times are irregular, gather them, as with freq={_usual_step(frame.index)!r}."
        )
    # By position, since the grid may spell a time otherwise, as at a repeated midnight.
    if frame.index.equals(full):
        return frame.set_axis(full)
    return frame.set_axis(positions).reindex(range(len(full))).set_axis(full)


def _usual_step(times: pd.Index) -> str:
    gap = times.sort_values().diff().median()
    if gap > pd.Timedelta(days=20):
        return "MS"
    return min(_USUAL, key=lambda step: abs(np.log(pd.Timedelta(step) / gap)))


def _gathered(records: Records, options: Options) -> pd.DataFrame:
    how, step = options.aggregate or "mean", to_offset(options.freq)
    _check_size(records, step)
    is_regular = how != "count" and _is_regular(records)
    if options.duplicates or (is_regular and not len(_clashes(records))):
        table = _merged(records, options.duplicates)
    else:  # events may well share a time
        table = records.numbers.set_axis(records.index)
    table = table.iloc[table.index.get_level_values(0).argsort(kind="stable")]
    times, *keys = (table.index.get_level_values(n) for n in range(table.index.nlevels))
    rows = pd.Series(1, times).resample(step).count()
    labels = rows.index.repeat(rows)
    index = pd.MultiIndex.from_arrays([labels, *keys]) if keys else labels
    frame = _wide(reduced(_groups(table, index), how), records).reindex(rows.index)
    ends = rows.iloc[[0, -1]]
    if how == "sum" and is_regular and (part := ends.index[ends < 0.85 * rows.median()]).size:
        warn(f"{records.name}: the rows cover only a part of {some(part)}, so that sum is low.")
    return frame.fillna(0).astype(float) if how == "count" else frame


def _is_regular(records: Records) -> bool:
    """Whether each series has a row at most steps of one grid, as readings do and events do not."""
    once = records.index.unique()
    table = pd.Series(once.get_level_values(0).asi8, once).sort_values()
    gaps = (table.groupby(level=list(range(1, once.nlevels))) if records.keys else table).diff()
    return bool((gaps == gaps.min()).sum() > 0.8 * gaps.count())


def _check_size(records: Records, step: Any) -> None:
    times = records.times
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"{records.name} counts steps and has no dates. Set time, or drop freq.")
    start = pd.Timestamp("2001-01-01") + step
    steps = (times.max() - times.min()) / (start + step - start)
    series = records.numbers.shape[1] * np.prod([k.nunique() for k in records.keys.values()])
    if steps > _MOST_STEPS or steps * series > _MOST_CELLS:
        raise ValueError(
            f"{records.name}: from {times.min()} to {times.max()}, freq={step.freqstr!r} gives "
            f"{steps:,.0f} steps of {series:,.0f} series. At most {_MOST_STEPS:,} steps and "
            f"{_MOST_CELLS:,} cells are allowed. Choose a longer freq."
        )
