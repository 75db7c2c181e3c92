"""Models on arrays. An engine holds no history and no cutoff: it is handed a table."""

from stforecast.common import Field
from stforecast.engines._blend import Blend
from stforecast.engines._boosting import Booster, Rows
from stforecast.engines._engine import Engine, within
from stforecast.engines._forest import Forest
from stforecast.engines._inputs import as_rows, calendar_columns
from stforecast.engines._lags import Lags, lookback_of, span_of
from stforecast.engines._median import MedianOfCycles, MedianRule, simple_rules
from stforecast.engines._network import Network
from stforecast.engines._repeater import Repeater
from stforecast.engines._sampling import activity, change_rate, sample_nodes, usual_changes
from stforecast.engines._smoother import Smoothing
from stforecast.engines._stats import (
    effective_sample_size,
    first_known,
    independent_errors,
    mean,
    median,
    step_groups,
)
from stforecast.engines._trees import Trees, in_parts

__all__ = ["Engine", "Field"]
