"""Quantiles around an engine's forecasts, which follow its errors. Nothing here is public."""

from stforecast.intervals._calibration import Calibration
from stforecast.intervals._tracker import ADAPTATION_RATE, Tracker, spread_origins
