"""The estimator around an engine: sktime's interface, the history, and the way in and out.

A forecaster is a stack of base classes, each with one job:

- ``_sktime``: fits into sktime's private hooks, and checks the data once for each call.
- ``_methods``: the methods that users call, on frames. ``_probabilistic`` adds those of a model
  with intervals, whose work is in ``_totals``, ``_exceedance`` and ``_distribution``.
- ``_forecaster``: the shared parameters, and the steps of ``fit``. ``_training_data`` prepares
  the rows, and ``_state`` saves the result.
- ``_neural``: the further parameters of the neural forecasters.

Once fitted it holds a ``Core`` (``_core``), which works on arrays and joins three things:

- the ``History`` of recent rows (``_history``), which enter it through the ``Screen`` for faulty
  readings (``_screen``) and the check for silent nodes (``_silence``);
- the engine, which forecasts. ``_foreign`` makes one of another library's forecaster, and
  ``_pretrained`` knows those that must be fitted again to see new rows;
- the ``Monitor`` (``_monitor``), which follows the errors for the intervals and for the safety
  net (``_safety_net``).

``_backtest``, ``_residuals`` and ``_explain`` ask a core for many forecasts, and ``_origins``
chooses from where. ``_notes`` gathers a call's warnings into one, and ``_lock`` lets threads take
turns.

To see how it all works together, read ``BaseEngineForecaster._fit_frames``, then ``Core.update``.
"""

from stforecast.shell._callers import is_scored_by_flat_metric
from stforecast.shell._core import Core
from stforecast.shell._forecaster import BaseEngineForecaster, internals_of
from stforecast.shell._foreign import Foreign
from stforecast.shell._history import History
from stforecast.shell._horizon import HorizonLike, all_steps, as_horizon, relative_steps
from stforecast.shell._lock import synchronized
from stforecast.shell._methods import lock_of
from stforecast.shell._monitor import Monitor, calibration_errors
from stforecast.shell._neural import BaseNeuralForecaster
from stforecast.shell._notes import close_topic, gathered_notes, note, one_warning
from stforecast.shell._origins import forecast_origins
from stforecast.shell._pretrained import ignores_updates
from stforecast.shell._probabilistic import IntervalMethods
from stforecast.shell._safety_net import SafetyNet, guessed_errors, rounding_error
from stforecast.shell._screen import Screen
from stforecast.shell._sktime import given_fh
from stforecast.shell._totals import (
    N_PATHS,
    HowLike,
    Outlook,
    Summaries,
    Totals,
    counted_values,
    note_partial_bins,
    totals_frame,
    with_interval,
)
from stforecast.shell._training_data import TrainingData
