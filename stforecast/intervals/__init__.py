"""Quantiles around an engine's forecasts, which follow its errors. Nothing here is public."""

from stforecast.intervals._calibration import Calibration, Forecast
from stforecast.intervals._quantiles import spread_origins
from stforecast.intervals._tracker import ADAPTATION_RATE, Tracker
