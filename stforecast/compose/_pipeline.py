"""A normalizer and a forecaster as one forecaster."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from stforecast.data._layout import Layout
from stforecast.data._schema import Schema
from stforecast.data._table import Table
from stforecast.forecasters import STID, BaseNeuralForecaster, DLinear, Naive
from stforecast.forecasters._gridded import GriddedForecaster
from stforecast.forecasters._origins import forecast_origins
from stforecast.normalizers import CANST, BaseNormalizer, RevIN
from stforecast.normalizers._inputs import Columns
from stforecast.normalizers._stack import Stack, as_normalizer, members_of


@dataclass(eq=False, repr=False)
class TransformedTargetForecaster(GriddedForecaster):
    """Forecasts in the space that a normalizer opens. ``normalizer * forecaster`` makes one.

    With one of this library's neural forecasters, the normalizer acts on every training window and
    learns with the backbone, through the loss on the decoded forecast. With any other sktime
    forecaster it is fitted alone and applied in its static series form.

    Parameters
    ----------
    normalizer : normalizer, list of normalizers or None
        A list is applied in order.
    forecaster : sktime forecaster, optional
        By default ``STID()``.

    Attributes
    ----------
    normalizer_ : normalizer or None
        A fitted copy, with the jointly trained weights.
    forecaster_ : sktime forecaster
        A fitted copy.

    Examples
    --------
    >>> from stforecast import CANST, GWNet, TransformedTargetForecaster
    >>> from stforecast.datasets import make_city
    >>> city = make_city(n_nodes=4, n_days=4)
    >>> model = GWNet(adjacency=city.adjacency, max_epochs=1, verbose=False)
    >>> TransformedTargetForecaster(CANST(), model).fit(city.y, fh=[1, 2]).predict().shape
    (2, 4)
    """

    normalizer: Any = None
    forecaster: Any = None

    def __post_init__(self) -> None:
        steps = self.normalizer if isinstance(self.normalizer, list | tuple) else []
        if any(isinstance(step, tuple | BaseForecaster) for step in steps):
            raise TypeError(
                "This pipeline takes two arguments, not a list of steps: call "
                "TransformedTargetForecaster(RevIN(), GWNet()), or with several normalizers "
                "TransformedTargetForecaster([RevIN(), RRN()], GWNet())."
            )
        super().__post_init__()
        if isinstance(self.forecaster, BaseForecaster):
            self.clone_tags(self.forecaster, ["requires-fh-in-fit", "capability:exogenous"])

    @property
    def net_(self) -> Any:
        """The skorch net that holds both the normalizer and the backbone."""
        return self.forecaster_.net_

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        if not isinstance(self.forecaster, BaseForecaster | None):
            raise TypeError(
                f"forecaster must be an sktime forecaster, not {self.forecaster!r}. For a "
                "scikit-learn regressor use NormalizedRegressor."
            )
        self.normalizer_ = as_normalizer(self.normalizer)
        self.forecaster_ = STID() if self.forecaster is None else self.forecaster.clone()
        steps = None if fh is None else self._steps(fh).tolist()
        if isinstance(self.forecaster_, BaseNeuralForecaster):
            self.forecaster_._fit_with(self.normalizer_, y, X, steps)
            self._share_weights()
        else:
            self._schema = Schema.infer(y)
            if self.normalizer_ is not None:
                self.normalizer_.fit(self._schema.wide(self._schema.table(y)))
            self.forecaster_.fit(self._encoded(y), X, steps)
        self.horizon_ = getattr(self.forecaster_, "horizon_", None) or max(steps or [12])
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        forecast = self.forecaster_.predict(self._steps(fh).tolist(), X)
        if self._is_joint:
            return forecast
        times, values = self._schema.layout.to_array(forecast)
        return self._schema.layout.to_frame(self._mapped(values, inverse=True), times)

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self.forecaster_.update(y if self._is_joint else self._encoded(y), X, update_params)
        if self._is_joint:
            self._share_weights()
        return self

    def _forecast_origins(
        self, y: pd.DataFrame, X: pd.DataFrame | None, origins: pd.Index, steps: np.ndarray
    ) -> np.ndarray:
        if self._is_joint:
            return self.forecaster_._forecast_origins(y, X, origins, steps)
        z = forecast_origins(self.forecaster_, self._encoded(y), X, origins, steps)
        forecasts = self._mapped(z.reshape(-1, *z.shape[2:]), inverse=True).reshape(z.shape)
        return self._schema.layout.reorder(forecasts, Layout.infer(y))

    @property
    def _is_joint(self) -> bool:
        return isinstance(self.forecaster_, BaseNeuralForecaster)

    def _share_weights(self) -> None:
        if self.normalizer_ is not None:
            model = self.forecaster_
            layout, memory = model._schema.layout, model._memory
            self.normalizer_._adopt(
                model.net_.module_.normalizer,
                model._scaler,
                model._spec,
                memory.values[: model._now + 1 - memory.start],
                None if layout.kind == "panel" else Columns.of(layout),
            )
            if layout.kind == "wide" and layout.columns.inferred_type == "string":
                self.normalizer_.feature_names_in_ = layout.columns.to_numpy(object)
                self.normalizer_.n_features_in_ = len(layout.columns)

    def _encoded(self, y: pd.DataFrame) -> pd.DataFrame:
        """``y`` on its regular grid, through the series form."""
        table = self._schema.table(y)
        return self._schema.frame(Table(table.start, self._mapped(table.values, inverse=False)))

    def _mapped(self, values: np.ndarray, inverse: bool) -> np.ndarray:
        if self.normalizer_ is None:
            return values
        return self.normalizer_._map_rows(values, inverse)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"normalizer": CANST(), "forecaster": DLinear.create_test_instance()},
            {"normalizer": RevIN(affine=False), "forecaster": Naive()},
        ]


def multiply(normalizer: BaseNormalizer, other: Any) -> Any:
    """``normalizer * other``."""
    if isinstance(other, BaseNormalizer):
        return Stack(members_of([normalizer, other]))
    if not isinstance(other, BaseForecaster):
        return NotImplemented
    members = members_of(normalizer)
    if isinstance(other, TransformedTargetForecaster):
        members, other = members + members_of(other.normalizer), other.forecaster
    return TransformedTargetForecaster(members[0] if len(members) == 1 else members, other)
