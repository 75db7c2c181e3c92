"""What a forecaster's public methods do first: take their turn, and check for intervals."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from stforecast.shell._core import Core

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def lock_of(estimator: Any) -> AbstractContextManager[Any]:
    """What keeps other threads from a fitted forecaster. Any other estimator has no lock."""
    core = vars(estimator).get("_core")
    return core.history.lock if isinstance(core, Core) else nullcontext()


def synchronized(
    method: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate[Any, _Arguments], _Result]:
    """A method of a forecaster, which then waits for any other thread's call to end.

    Even forecasts must take turns, since sktime keeps a call's ``fh`` and containers on the
    forecaster. The lock is the history's, which a model shares with its parts.
    """

    @wraps(method)
    def locked(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with lock_of(self):
            return method(self, *args, **kwargs)

    return locked


def needs_intervals(
    method: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate[Any, _Arguments], _Result]:
    """A probabilistic method, which names the way out if the forecaster has no intervals."""

    @wraps(method)
    def checked(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if not self.get_tag("capability:pred_int"):
            # sktime's own checks look for these words.
            raise NotImplementedError(
                f"{type(self).__name__} does not have the capability to return prediction "
                "intervals, quantile predictions, variance predictions or fully probabilistic "
                "predictions. Fit stforecast.ConformalForecaster(forecaster), which adds them."
            )
        return method(self, *args, **kwargs)

    return checked
