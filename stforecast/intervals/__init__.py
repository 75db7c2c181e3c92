"""Prediction intervals around an engine's point forecasts. Nothing here is public.

The errors of a sensor network differ in size from node to node and from hour to hour, and they
drift. So each error is divided by its expected size, which makes the errors of all series
comparable, and the quantiles of the result are kept up to date as new readings arrive::

    quantile = forecast + expected size * common quantile * level factor * widening

1. **The expected size** of an error comes from the readings before the origin (``_recent``).
   ``ConformalForecaster`` uses a simple formula, the *scale* (``_scale``). ``AutoForecaster`` uses
   the *spread model*, a regression that trees correct (``_spread``, ``_spread_inputs``).
2. **The common quantiles** are those of the scores of all series together, for each step of the
   horizon and on a fixed grid of levels (``_levels``). They are first estimated from forecasts of
   held-out rows (``_quantiles``, with ``_growth`` and ``_sample_size``).
3. **Online tracking** then moves each common quantile outwards when it is missed too often, and
   inwards otherwise (``_tracking``).
4. **The level factor and the widening** belong to one series. The first allows for its own tails,
   and the second follows the size of its latest errors (``_nodes``).
5. **The last corrections** widen the interval where most recent readings are missing, limit its
   width to a multiple of the series' range, and keep it from going negative (``_bounds``).
   Readings that are often exactly zero get a distribution that allows for it (``_zeros``).
6. **Held forecasts** keep the scores honest: a model that is about to learn new rows first
   forecasts them, and is later scored on those forecasts (``_calibration``).

``Tracker`` holds the state of 1 to 5, and ``Calibration`` decides which origins it is given, and
when. Read ``_tracker`` first, then the modules in the order above. ``_prediction`` and ``_cells``
put the formula together.

The quantiles at all levels make up the distribution of one value (``_marginals``). The tracker also
keeps some past errors, which show how values go together (``_dependence``, ``_copula``). From both
come the random paths of a whole forecast (``_joint``).

Terms
-----
series
    One feature of one node.
origin
    The position of the last row that a forecast may read. Step 1 is the row after it.
error
    The reading minus the forecast.
expected size
    A typical absolute error, in the units of the data. It need not be the mean, since the common
    quantiles make up for any constant factor.
score
    An error divided by its expected size. It keeps its sign.
level
    The probability of a quantile, such as 0.05. In a shape, ``level`` is the fixed grid, and
    ``alpha`` the levels that the caller has asked for.
horizon
    The number of steps in calibration. In a shape, ``step`` may be more or fewer than that.
calibration
    The first estimate of all this, from forecasts of rows that the engine has not learned.

Models from older files keep their intervals. Format 2 lacks the two factors of 4, the limit on
the width, the care for zeros and the past errors. Format 1 also lacks the spread model, and its
intervals do not widen after gaps.

The constants of this package were set by hand, unless a comment derives one. Most of them are not
saved, so a change to one that is used after calibration also changes the intervals of saved models.
"""

from stforecast.intervals._bounds import Support
from stforecast.intervals._calibration import Calibration, Forecast, calibration_origins
from stforecast.intervals._joint import JointForecast, NoPathsError
from stforecast.intervals._marginals import Marginals
from stforecast.intervals._prediction import predict_joint, predict_quantiles
from stforecast.intervals._tracker import Tracker
from stforecast.intervals._tracking import ADAPTATION_RATE
