"""Forecasting models that work on arrays.

An engine is a model without the estimator around it. It is handed a ``Table`` of readings, of shape
``(time, node, feature)``, and holds no history and no cutoff of its own. These terms recur:

series
    One feature of one node. Code that treats all series alike flattens the two axes into one.
position
    A time, as the number of steps since the first row that ``fit`` saw.
origin
    The position of the last reading that a forecast may use.
step, target
    Step ``h`` of a forecast, counted from 1, is for the target at the position ``origin + h``.
period, cycle
    A seasonal period is a number of steps, such as 24. A cycle is one stretch of that length.
span
    The latest rows whose mean and spread describe a series' present level. In ``tuning`` and in
    ``held_out``, it is any range of positions.
noise
    How much a series lately differs from one short cycle to the next. It is the unit of an error.
place
    An index into an axis, such as that of a node among all nodes.
gap
    A missing reading, which is NaN.
"""

# The modules, in an order for reading:
#
# 1. _engine: the interface. _repeater and _median are its shortest examples.
# 2. _smoother: exponential smoothing, with its two halves in _season and _holt.
# 3. _trees: a linear forecast that boosted trees correct.
#    - What it reads: _tree_inputs lists the inputs, which _lags and _columns compute, for the
#      periods that _tree_cycles chooses.
#    - What it learns from: _tree_training draws the rows, and _augmentation alters some of them.
#    - How it learns: _linear and _boosting. _forest holds the trees, and _bitwise evaluates them.
# 4. _autoregression: a linear model across the nodes. _power and _deviations make its inputs,
#    _own_regression forecasts each series from its own past, and _leaders adds what others tell.
# 5. _neural: a neural network with its normalizer. The training loop is in stforecast.training.
# 6. _blend: a weighted mean of other engines.
#
# _event_effects is no engine, but stands around any: it takes the effects of named days out of the
# readings, and puts them back into the forecasts. _event_fit estimates them.
#
# _stats, _sample_size, _sampling, _zeros and _new_nodes hold what several modules share.

from stforecast.common import Field
from stforecast.engines._autoregression import Autoregression
from stforecast.engines._blend import Blend
from stforecast.engines._boosting import Booster, Rows
from stforecast.engines._columns import as_rows, calendar_columns
from stforecast.engines._engine import Engine, within
from stforecast.engines._event_effects import EventEffects, event_lookback
from stforecast.engines._event_fit import fit_event_effects
from stforecast.engines._forest import Forest
from stforecast.engines._lags import Lags, lookback_of, origin_batches, span_of
from stforecast.engines._median import MedianOfCycles, MedianRule, simple_rules
from stforecast.engines._neural import NeuralEngine
from stforecast.engines._repeater import Repeater
from stforecast.engines._sample_size import effective_sample_size, independent_errors
from stforecast.engines._sampling import (
    activity,
    change_rate,
    draw_nodes,
    places_in_sample,
    sample_nodes,
    usual_changes,
)
from stforecast.engines._smoother import Smoothing
from stforecast.engines._stats import cycles_to_reach, first_known, mean, median, step_groups
from stforecast.engines._trees import Trees
from stforecast.engines._zeros import (
    MOST_ROUNDED_ERROR,
    RARE_MEAN,
    has_rare_counts,
    has_small_counts,
    is_whole,
    sampled_rows,
    zero_if_below,
    zero_thresholds,
)

__all__ = ["Engine", "Field"]
