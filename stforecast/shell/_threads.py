"""Letting threads share a fitted forecaster."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def synchronized(
    method: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate[Any, _Arguments], _Result]:
    """A method of a forecaster, which then waits for any other thread's call to end.

    Even forecasts must take turns, since sktime keeps a call's ``fh`` and containers on the
    forecaster. The lock is the history's, which a model shares with its parts.
    """

    @wraps(method)
    def locked(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if (core := vars(self).get("_core")) is None:  # it is not fitted
            return method(self, *args, **kwargs)
        with core.history.lock:
            return method(self, *args, **kwargs)

    return locked
