"""Noticing when another library's code would use a forecaster wrongly, and say nothing.

scikit-learn's searches and both libraries' pipelines accept our estimators, but make assumptions
that do not hold for them. They tell an estimator nothing of who is calling, so the call stack is
the only way to know. If a library changes its insides, these checks find nothing and do no harm.
"""

import inspect
from typing import Any

from stforecast.shell._notes import note

_ON_THE_WAY = ("stforecast.", "sktime.forecasting.base.")


def _caller() -> tuple[str, Any]:
    """The module that called the forecaster's public method, and that caller's ``self``."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_ON_THE_WAY):
        frame = frame.f_back
    if frame is None:
        return "", None
    return frame.f_globals.get("__name__", ""), frame.f_locals.get("self")


def is_scored_by_sklearn() -> bool:
    """Whether the caller is a search or a cross-validation that was given no ``scoring``."""
    return _caller()[0].startswith("sklearn.metrics.")


def check_pipeline(trains_with_normalizer: bool) -> None:
    """Refuse or warn if the caller is another library's pipeline with one of our normalizers."""
    module, pipeline = _caller()
    if not module.startswith(("sklearn.pipeline", "sktime.forecasting.compose.")):
        return
    steps = [
        step[-1] if isinstance(step, tuple) else step for step in getattr(pipeline, "steps", [])
    ]
    if not any(hasattr(step, "__stforecast__") and hasattr(step, "transform") for step in steps):
        return
    if module.startswith("sklearn"):
        raise TypeError(
            "scikit-learn's Pipeline cannot take a forecast back through a normalizer. Use "
            "stforecast.TransformedTargetForecaster(normalizer, forecaster), or normalizer * "
            "forecaster. That works in GridSearchCV and cross_val_score too."
        )
    if trains_with_normalizer and type(pipeline).__name__ == "TransformedTargetForecaster":
        note(
            "pipeline",
            "sktime's own TransformedTargetForecaster fits the normalizer once, as a fixed map, so "
            "the forecasts will not follow a drift. Use stforecast.TransformedTargetForecaster("
            "normalizer, forecaster), which normalizes each window and trains both together.",
        )
