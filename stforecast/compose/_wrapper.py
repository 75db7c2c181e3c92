"""What the forecasters share that hold one other."""

from typing import Any

from sktime.forecasting.base import BaseForecaster

from stforecast.forecasters import STID
from stforecast.shell import BaseEngineForecaster, History, inside

_INHERITED_TAGS = ["requires-fh-in-fit", "capability:exogenous", "capability:missing_values"]
_INHERITED_TAGS += ["capability:random_state", "property:randomness"]


class Wrapper(BaseEngineForecaster):
    """A subclass has the parameter ``forecaster``.

    Its engine is that of a copy of the forecaster, kept in ``_part``, which shares the history.
    Or it is a ``Foreign``, which drives the copy through its public methods.
    """

    forecaster: Any
    _part: BaseEngineForecaster

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.forecaster, BaseForecaster):
            self.clone_tags(self.forecaster, _INHERITED_TAGS)
            self.set_tags(**{"capability:insample": not self._reads_frames})
        elif self.forecaster is None:
            self.clone_tags(STID(), _INHERITED_TAGS)

    @property
    def forecaster_(self) -> Any:
        return self._part if "_part" in vars(self) else self.engine_.forecaster

    def _cloned(self) -> Any:
        if not isinstance(self.forecaster, BaseForecaster | None):
            raise TypeError(
                f"forecaster must be an sktime forecaster, not {self.forecaster!r}. For a "
                "scikit-learn regressor use NormalizedRegressor."
            )
        return STID() if self.forecaster is None else self.forecaster.clone()

    def _attach_parts(self, history: History, steps: Any) -> None:
        if "_part" in vars(self):
            inside(self._part).attach(history, steps)
