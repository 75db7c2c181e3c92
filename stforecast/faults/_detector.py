"""The detector as a scikit-learn transformer."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from stforecast.common import Field, Sizes, columns_seen, dump, ensure, read, restore_columns_seen
from stforecast.data import Bounds, Schema, Table, as_frame, in_time_order, times_of
from stforecast.faults._kinds import Faults
from stforecast.faults._watch import Watch
from stforecast.graph import align

_SAVED = (
    Field("schema", Schema, attribute="_schema"),
    Field("watch", Watch, attribute="_watch"),
    Field("past", Table, attribute="_past"),
)


@dataclass(kw_only=True, eq=False, repr=False)
class FaultDetector(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Empties the readings of broken sensors: spikes, error codes, stuck values and outages.

    Each reading is judged by those before it alone. A change that lasts, or that the neighbours
    share, is real. Rows that come after those of ``fit`` are judged with that history; any other
    table is judged by itself. Forecasters have it built in, as their parameter ``faults``.

    Parameters
    ----------
    bounds : (low, high) or dict, optional
        What is outside is faulty. A dict has a pair for each feature or column.
    periods : int or tuple of int, optional
        The cycles that tell when zeros are usual. By default those of the calendar.
    adjacency : DataFrame, array or sparse matrix, optional
        The neighbours. The whole network always counts as such too.

    Examples
    --------
    >>> from stforecast import FaultDetector
    >>> from stforecast.datasets import make_city
    >>> y = make_city(n_nodes=3, n_days=7).y.copy()
    >>> y.iloc[100, 1] = -999
    >>> FaultDetector().fit(y).detect(y)
                     time node  value        kind
    0 2024-01-05 04:00:00   s1 -999.0  error code
    >>> int(FaultDetector().fit_transform(y).isna().sum().sum())
    1
    """

    bounds: Any = None
    periods: Any = None
    adjacency: Any = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Read a history, for the rows that follow it."""
        table, self._watch, _ = self._scan(self._frame(X, reset=True), continuing=False)
        self._schema = table.schema
        self._past = table.cut(max(table.stop - self._watch.lookback - 1, 0), table.stop)
        return self

    def transform(self, X: Any) -> Any:
        """The table with NaN for its faulty readings. A DataFrame stays one."""
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        table, _, faults = self._scan(frame, continuing=True)
        marks = table.schema.frame(
            faults.emptied(replace(table, values=np.zeros(table.values.shape)))
        )
        rows = table.schema.grid.own_labels(frame.index)
        kept = frame.mask(marks.reindex(index=rows, columns=frame.columns).isna().to_numpy())
        if isinstance(X, pd.DataFrame | pd.Series):
            return kept if isinstance(X, pd.DataFrame) else kept.iloc[:, 0].rename(X.name)
        return kept.to_numpy()

    def detect(self, y: Any) -> pd.DataFrame:
        """A row for each faulty reading: its ``time``, ``node``, ``value`` and ``kind``.

        The kinds are ``"spike"``, ``"error code"``, ``"stuck"``, ``"outage"`` and
        ``"out of bounds"``. It needs no ``fit``.
        """
        table, _, faults = self._scan(as_frame(y), continuing=self.__sklearn_is_fitted__())
        return faults.to_frame(table.schema)

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.Series):
            X = X.to_frame()
        rows = validate_data(
            self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
        )
        return X if isinstance(X, pd.DataFrame) else pd.DataFrame(rows)

    def _scan(self, frame: pd.DataFrame, continuing: bool) -> tuple[Table, Watch, Faults]:
        frame = in_time_order(frame)
        if continuing and self._follows(frame):
            schema, watch, past = self._schema, self._watch, self._past
        else:
            schema, past = Schema.infer(frame).with_calendar(None, self.periods), None
            graph = None if self.adjacency is None else align(self.adjacency, schema.layout.nodes)
            watch = Watch.blank(schema, 0, graph)
        table = schema.table(frame)
        return table, *watch.scan(table, past, Bounds.given(self.bounds, schema.layout))

    def _follows(self, frame: pd.DataFrame) -> bool:
        try:
            first = self._schema.grid.positions(times_of(frame))[0]
            return bool(first >= self._watch.stop and not len(self._schema.layout.new_nodes(frame)))
        except ValueError:  # other times or another layout
            return False

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_watch")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __stforecast_state__(self) -> dict[str, Any] | None:
        return dump(self, _SAVED) | columns_seen(self) if self.__sklearn_is_fitted__() else None

    def __stforecast_restore__(self, state: dict[str, Any]) -> None:
        sizes: Sizes = {}
        self.__dict__.update(read(_SAVED, state, sizes))
        ensure(self._watch.fits(self._past.values.shape[1:]), "the detector has other nodes")
        self._past = replace(self._past, described_by=self._schema)
        restore_columns_seen(self, state)
