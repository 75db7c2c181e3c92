"""All that is needed to turn a user's frames into tables."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure
from stforecast.data._calendar import Calendar
from stforecast.data._covariates import Covariates
from stforecast.data._grid import TimeGrid, check_stretch
from stforecast.data._holidays import Holidays
from stforecast.data._layout import Layout, times_of
from stforecast.data._periods import checked_periods
from stforecast.data._table import Table, on_grid


@dataclass(frozen=True)
class Schema:
    """The time grid, layout and covariates that ``fit`` saw."""

    grid: TimeGrid
    layout: Layout
    covariates: Covariates | None = None
    mask_zeros: bool = False
    holidays: Holidays | None = None
    periods: tuple[int, ...] | None = None  # the cycles that the user has named
    local_clock: bool = True  # cycles follow the local clock over a clock change
    is_sample: bool = False  # of a model's nodes

    saved = (
        Field("grid", TimeGrid),
        Field("layout", Layout),
        Field("covariates", Covariates, optional=True),
        Field("mask_zeros", bool),
        Field("holidays", Holidays, optional=True),
        Field("periods", int, optional=True, many=True),
        Field("local_clock", bool),
    )

    def check(self) -> None:
        ensure(self.periods is None or checked_periods(self.periods) == self.periods, "bad cycles")

    def with_calendar(self, holidays: Any, periods: Any, y: pd.DataFrame | None = None) -> Self:
        """With what the user has said of the calendar. ``y`` tells which years matter."""
        if holidays is not None:
            if isinstance(self.grid.first, int):
                raise ValueError("holidays needs an index of times, and y has integers. Set one.")
            last = self.grid.first if y is None else times_of(y).max()
            holidays = Holidays.of(holidays, self.grid.first.year, last.year)
        return replace(
            self, holidays=holidays, periods=None if periods is None else checked_periods(periods)
        )

    def calendar(self, start: int, stop: int) -> Calendar:
        return Calendar(self.grid, self.holidays, self.local_clock, start, stop)

    @property
    def known_covariates(self) -> list[Any]:
        """The names of those whose future values the user gives."""
        return self.covariates.known_names if self.covariates else []

    @property
    def has_node_covariates(self) -> bool:
        return bool(self.covariates and any(one.per_node for one in self.covariates.members))

    @classmethod
    def infer(
        cls,
        y: pd.DataFrame,
        X: pd.DataFrame | None = None,
        past_covariates: Any = None,
        mask_zeros: bool = False,
    ) -> Self:
        layout = Layout.infer(y)
        covariates = None
        if X is not None and X.shape[1]:
            covariates = Covariates.infer(X, layout.nodes, past_covariates)
        return cls(TimeGrid.infer(times_of(y)), layout, covariates, mask_zeros)

    def table(self, y: pd.DataFrame, X: pd.DataFrame | None = None) -> Table:
        """The steps from the first row of ``y`` to its last."""
        times, values = self.layout.to_array(y)
        positions = self.grid.positions(times)
        check_stretch(positions, times)
        start, stop = int(positions.min()), int(positions.max()) + 1
        if self.mask_zeros:
            values = np.where(values == 0, np.nan, values)
        values = on_grid(positions, values, start, stop)
        return Table(start, values, self.channels(X, start, stop), self)

    def frame(self, table: Table) -> pd.DataFrame:
        """The table in the user's layout."""
        return self.layout.to_frame(table.values, self._times(table))

    def wide(self, table: Table) -> pd.DataFrame:
        """The table with ``(node, feature)`` columns in its own order, whatever the layout."""
        nodes, features = self.layout.nodes.to_flat_index(), range(len(self.layout.features))
        columns = pd.MultiIndex.from_product([nodes, features])
        return pd.DataFrame(table.values.reshape(-1, len(columns)), self._times(table), columns)

    def _times(self, table: Table) -> pd.Index:
        return self.grid.labels(np.arange(table.start, table.stop))

    def channels(
        self, X: pd.DataFrame | None, start: int, stop: int, *, future: bool = False
    ) -> np.ndarray | None:
        """The covariates of these steps."""
        if X is None or self.covariates is None:
            return None
        times, channels = self.covariates.to_array(X, self.layout.nodes, future=future)
        return on_grid(self.grid.positions(times), channels, start, stop)
