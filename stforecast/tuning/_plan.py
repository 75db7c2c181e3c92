"""How much data a budget can pay for."""

import time
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stforecast.data import Table, mean_levels
from stforecast.engines import sample_nodes
from stforecast.tuning._budget import Budget

# What a second of the budget pays for: readings in the sample of nodes; forecast values to validate
# on; and those at the most, where a long horizon or many nodes leave few origins.
_READINGS, _CELLS, _MOST_CELLS = 150_000, 2000, 8000
_LEAST_ORIGINS, _WANTED_ORIGINS, _MOST_ORIGINS = 4, 16, 1000
_LEAST_SERIES = 8
_END_OF_SEARCH = 0.92  # of the budget; the rest is for the weights, the intervals and the net
# To serve the nodes outside the sample takes about as long as to average the table this often.
_PASSES_TO_EXTEND = 25
_TIMED_PART = 16  # that is timed on one of so many parts of the rows


@dataclass(frozen=True)
class Plan:
    """The sizes of one fit.

    Attributes
    ----------
    places : array
        The nodes that the candidates are fitted and validated on.
    n_origins : int
        The most origins to validate from.
    end_of_search : float
        The share of the budget by which the last candidate must be fitted.
    """

    places: np.ndarray
    n_origins: int
    end_of_search: float

    @classmethod
    def of(cls, table: Table, horizon: int, adjacency: Any, budget: Budget) -> Self:
        n_rows, n_nodes, n_features = table.values.shape
        most_cells = budget.size(_MOST_CELLS, least=10_000, most=10**7)
        most_readings = budget.size(_READINGS, least=10**5, most=10**9)
        most_series = min(most_readings // n_rows, most_cells // (_LEAST_ORIGINS * horizon))
        places = sample_nodes(table, adjacency, max(most_series, _LEAST_SERIES))

        cells_per_origin = horizon * len(places) * n_features
        wanted = budget.size(_CELLS, least=10_000, most=500_000) // cells_per_origin
        n_origins = min(max(wanted, _WANTED_ORIGINS), most_cells // cells_per_origin, _MOST_ORIGINS)

        to_extend = 0.0 if len(places) == n_nodes else _PASSES_TO_EXTEND * _seconds_of_pass(table)
        # The search keeps a third of what is left, since a fit without trees is of little use.
        least_end = budget.spent + (1 - budget.spent) / 3
        end = max(_END_OF_SEARCH - budget.share_of(to_extend), least_end)
        return cls(places, max(n_origins, _LEAST_ORIGINS), end)


def _seconds_of_pass(table: Table) -> float:
    """How long this machine takes to average the table, going by some of its rows."""
    rows = table.values[: max(len(table.values) // _TIMED_PART, 1)]
    started = time.monotonic()
    mean_levels(rows)
    return (time.monotonic() - started) * len(table.values) / len(rows)
