"""A core's quantiles, distributions and paths, with the labels that sktime's interface has.

In each function, ``steps`` are counted from the cutoff, and ``names`` labels the data's columns.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stforecast.shell._core import Core
from stforecast.shell._distribution import ForecastDistribution
from stforecast.shell._notes import one_warning


def quantile_frame(
    core: Core, steps: np.ndarray, X: pd.DataFrame | None, alpha: list[float], names: pd.Index
) -> pd.DataFrame:
    """With the columns ``(name, alpha)``."""
    return _frame(core, steps, X, alpha, _product(names, alpha))


def interval_frame(
    core: Core, steps: np.ndarray, X: pd.DataFrame | None, coverage: list[float], names: pd.Index
) -> pd.DataFrame:
    """With the columns ``(name, coverage, "lower" or "upper")``."""
    alpha = [0.5 + side * share / 2 for share in coverage for side in (-1, 1)]
    return _frame(core, steps, X, alpha, _product(names, coverage, ["lower", "upper"]))


def distribution(
    core: Core, steps: np.ndarray, X: pd.DataFrame | None, names: pd.Index
) -> ForecastDistribution:
    """With the rows and columns of the forecast."""
    with one_warning():
        marginals = core.joint(steps, X).marginals
    places = _places_frame(core, steps, names)
    in_order = marginals.rearranged(lambda cells: cells[steps - 1].ravel()[places.to_numpy()])
    return ForecastDistribution(in_order, places.index, places.columns)


def sample_frame(core: Core, steps: np.ndarray, paths: np.ndarray, names: pd.Index) -> pd.DataFrame:
    """Paths ``(path, step, node, feature)``, with the number of each before the forecast's rows."""
    places = _places_frame(core, steps, names)
    values, order = paths.reshape(len(paths), -1), places.to_numpy().ravel()
    if not np.array_equal(order, np.arange(values.shape[1])):
        values = values[:, order]

    rows = places.index
    if isinstance(rows, pd.MultiIndex):
        levels, codes = list(rows.levels), list(rows.codes)
    else:
        levels, codes = [rows], [np.arange(len(rows))]
    *node_names, time_name = rows.names
    index = pd.MultiIndex(
        [pd.RangeIndex(len(paths)), *levels],
        [np.arange(len(paths)).repeat(len(rows)), *(np.tile(code, len(paths)) for code in codes)],
        names=["sample", *node_names, time_name or "time"],
        verify_integrity=False,
    )
    return pd.DataFrame(values.reshape(len(index), -1), index, places.columns, copy=False)


def _places_frame(core: Core, steps: np.ndarray, names: pd.Index) -> pd.DataFrame:
    """A forecast's frame, of each value's place in the flattened ``(step, node, feature)``."""
    layout = core.schema.layout
    shape = len(steps), len(layout.nodes), len(layout.features)
    frame = layout.to_frame(np.arange(np.prod(shape)).reshape(shape), core.times_at(steps))
    return frame.set_axis(names, axis=1) if layout.columns.nlevels == 1 else frame


def _frame(
    core: Core, steps: np.ndarray, X: pd.DataFrame | None, alpha: list[float], columns: pd.Index
) -> pd.DataFrame:
    with one_warning():
        quantiles = core.quantiles(steps, X, np.array(alpha))
    layout, times = core.schema.layout, core.times_at(steps)
    by_level = [layout.to_frame(level, times) for level in np.moveaxis(quantiles, -1, 0)]
    values = np.stack([frame.to_numpy() for frame in by_level], axis=-1)  # (row, column, alpha)
    return pd.DataFrame(values.reshape(len(values), -1), by_level[0].index, columns)


def _product(names: pd.Index, *inner: Sequence[float | str]) -> pd.MultiIndex:
    """As ``MultiIndex.from_product``, which would sort and check thousands of names each time."""
    flat_names = pd.Index(names, tupleize_cols=False).to_flat_index().rename(None)
    sizes = [len(flat_names), *map(len, inner)]
    name_places, *inner_places = np.indices(sizes).reshape(len(sizes), -1)
    levels, codes = [flat_names], [name_places]
    for entries, places in zip(inner, inner_places, strict=True):
        entry_codes, distinct_entries = pd.factorize(pd.Index(entries))  # a user may repeat one
        levels.append(distinct_entries)
        codes.append(entry_codes[places])
    return pd.MultiIndex(levels, codes, verify_integrity=False)
