"""``AutoForecaster``, which tries many models within a budget and blends the good ones.

A fifth of the rows is held out, in three spans. Each *candidate* is fitted on the rest, forecasts
the spans, and then learns them too. The cheap candidates come first, and the slow ones follow while
there is time. A candidate's weight in the ensemble falls steeply with its error on the spans. The
ensemble's own errors there give the first intervals.

One fit goes through these modules in order. ``AutoForecaster._fit_engine`` calls each:

1. ``_budget`` and ``_plan``: how many nodes and forecast origins the time can pay for.
2. ``_validation``: the three held-out spans, and a candidate's errors on them.
3. ``_search``: which candidates are fitted, in which order and for how long. ``_space`` lists the
   built-in ones, ``_included`` prepares the user's own, and ``_candidates`` fits and scores one.
4. ``_errors`` and ``_weights``: the errors on one scale, and the weights that follow from them.
   ``_random_walks`` and ``_bursts`` find the series with little to learn. ``_ensemble`` holds the
   result.
5. ``_monitoring``: the intervals and the safety net of that ensemble.
"""

from stforecast.tuning._auto import AutoForecaster

__all__ = ["AutoForecaster"]
