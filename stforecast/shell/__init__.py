"""The estimator around an engine: sktime's interface, the history, and the way in and out."""

from stforecast.shell._core import Core
from stforecast.shell._forecaster import BaseEngineForecaster, all_steps, inside
from stforecast.shell._foreign import Foreign
from stforecast.shell._guards import lock_of, synchronized
from stforecast.shell._history import History
from stforecast.shell._monitor import Monitor
from stforecast.shell._neural import BaseNeuralForecaster
from stforecast.shell._notes import note, one_warning
from stforecast.shell._origins import forecast_origins
from stforecast.shell._safety import SafetyNet
from stforecast.shell._screen import Screen, errors_of
from stforecast.shell._sktime import SktimeIntervals, given_fh, relative_steps
