"""Which series are zero but for bursts, as rain is.

Their median is zero nearly always, so a model can gain little over a median of past readings, and
can lose much by a false alarm. A validation span holds only a few bursts, and luck decides it.
"""

import numpy as np

from stforecast.data import Table
from stforecast.engines import sampled_rows

_LEAST_SHARE_OF_ZEROS = 0.75  # solar power, which is zero for half of the day, stays under it
_LATEST_PART = 10  # one of so many parts of the rows: the last validation span


def comes_in_bursts(table: Table) -> np.ndarray:
    """``(series,)``. Counts are left out, since rounding their forecasts ends most false alarms."""
    rows = sampled_rows(table)
    has_fractions = (rows % 1 > 0).any(axis=0)
    latest = table.values[-max(len(table.values) // _LATEST_PART, 1) :]
    # A sensor that has lately been switched on is mostly zero too, but no longer.
    is_still_so = _share_of_zeros(latest) > 0.5
    return (has_fractions & is_still_so & (_share_of_zeros(rows) >= _LEAST_SHARE_OF_ZEROS)).ravel()


def _share_of_zeros(rows: np.ndarray) -> np.ndarray:
    return (rows == 0).sum(axis=0) / np.maximum((~np.isnan(rows)).sum(axis=0), 1)
