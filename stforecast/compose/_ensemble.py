"""A weighted mean of forecasters."""

from dataclasses import dataclass
from typing import Any

from stforecast.engines import Blend, Engine
from stforecast.shell import BaseEngineForecaster, History, all_steps, inside


@dataclass(eq=False, repr=False)
class Ensemble(BaseEngineForecaster):
    """What ``AutoForecaster`` forecasts with. Its members share one history.

    Attributes
    ----------
    forecasters_ : list
        The fitted members.
    """

    forecasters: Any = ()
    weights: Any = ()

    def adopt(self, members: list[Any]) -> None:
        """Let the next engine be the blend of these members' own, which are fitted."""
        self._adopted = members

    def _setting(self, name: str) -> Any:
        found = (inside(member).setting(name) for member in self.forecasters)
        return next((value for value in found if value is not None), None)

    def _make_engine(self, horizon: int) -> Engine:
        self.forecasters_ = self.__dict__.pop("_adopted", None)
        if self.forecasters_ is None:
            self.forecasters_ = [member.clone() for member in self.forecasters]
            for member in self.forecasters_:
                inside(member).make_engine(horizon)
        return Blend([member.engine_ for member in self.forecasters_], self.weights)

    def _attach_parts(self, history: History, steps: Any) -> None:
        for member in self.forecasters_:
            inside(member).attach(history, all_steps(self.horizon_))
