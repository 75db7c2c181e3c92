"""The user's skorch callbacks: how they are copied, and what scorers are shown."""

from copy import copy, deepcopy
from typing import Any

from skorch.callbacks import LRScheduler
from skorch.callbacks.scoring import ScoringBase


def copied(callback: Any) -> Any:
    """A copy. What cannot be copied, such as TensorBoard's open writer, is shared."""
    if isinstance(callback, list | tuple):
        return type(callback)(map(copied, callback))
    if hasattr(callback, "writer"):
        return copy(callback)
    try:
        return deepcopy(callback)
    except (TypeError, RuntimeError):
        return copy(callback)


def sets_the_rate(callbacks: list[Any]) -> bool:
    return any(isinstance(c[1] if isinstance(c, tuple) else c, LRScheduler) for c in callbacks)


def as_seen_by(callback: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """scikit-learn's metrics take flat arrays without gaps, so a scorer gets the observed cells."""
    if not isinstance(callback, ScoringBase):
        return arguments
    if "y_pred" not in arguments:
        return arguments | {"X": None} if "X" in arguments else arguments
    (batch, target), forecast = arguments["batch"], arguments["y_pred"][0].detach()
    seen = ... if batch.target_mask is None else batch.target_mask
    return arguments | {"batch": (batch, target[seen].ravel()), "y_pred": forecast[seen].ravel()}
