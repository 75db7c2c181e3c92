"""sktime's pretrained models, most of which ignore ``update``.

Such a model keeps the rows of ``fit`` as its context. ``update`` only moves its cutoff, so it would
repeat its old forecast under new times. Wherever we would update one, we fit it again on the latest
rows instead. That is cheap, since a fit only stores the rows, unless the model is set to fine-tune.
"""

from sktime.forecasting.base import BaseForecaster

from stforecast.shell._forecaster import BaseEngineForecaster
from stforecast.shell._sktime import has_own_update

CONTEXT = 2048  # the rows that it is fitted on again: as many as Chronos-Bolt reads


def ignores_updates(forecaster: BaseForecaster) -> bool:
    """Whether it is such a model, or one of sktime's pipelines with such a model inside."""
    if isinstance(forecaster, BaseEngineForecaster):  # ours look after what they wrap
        return False
    parts = [forecaster, *forecaster.get_params(deep=True).values()]
    return any(
        _is_pretrained(part) and not has_own_update(part)
        for part in parts
        if isinstance(part, BaseForecaster)
    )


def _is_pretrained(forecaster: BaseForecaster) -> bool:
    return "foundation_model" in (forecaster.get_tag("category", None, raise_error=False) or ())
