"""A normalizer and a forecaster as one forecaster."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from stforecast.common import Field, Sizes, ensure
from stforecast.compose._wrapper import Wrapper
from stforecast.data import Table
from stforecast.engines import Engine
from stforecast.forecasters import DLinear, Naive
from stforecast.normalizers import (
    CANST,
    BaseNormalizer,
    Columns,
    LayerMapping,
    RevIN,
    Stack,
    as_normalizer,
    inside_normalizer,
    members_of,
)
from stforecast.shell import BaseEngineForecaster, BaseNeuralForecaster, Foreign, History, inside


class StaticallyNormalized(Foreign):
    """A forecaster that cannot train with its normalizer, behind the normalizer's series form."""

    saved = (*Foreign.saved, Field("normalizer", BaseNormalizer, optional=True))

    def __init__(self, forecaster: BaseForecaster, normalizer: BaseNormalizer | None) -> None:
        super().__init__(forecaster)
        self.normalizer = normalizer

    def fit(self, table: Table) -> None:
        if self.normalizer is not None:
            self.normalizer.fit(table.schema.wide(table))
        super().fit(table)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(values, inverse=False)

    def decode(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(values, inverse=True)

    def _mapped(self, values: np.ndarray, inverse: bool) -> np.ndarray:
        if self.normalizer is None:
            return values
        return inside_normalizer(self.normalizer).mapping.rows(values, inverse)

    def restore(self, state: dict[str, Any], sizes: Sizes) -> None:
        super().restore(state, sizes)
        if self.normalizer is not None:
            shape = inside_normalizer(self.normalizer).mapping.anchor.shape[1:]
            ensure(shape == (sizes["node"], sizes["feature"]), "the normalizer has other nodes")


@dataclass(eq=False, repr=False)
class TransformedTargetForecaster(Wrapper):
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
    faults: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        steps = self.normalizer if isinstance(self.normalizer, list | tuple) else []
        if any(isinstance(step, tuple | BaseForecaster) for step in steps):
            raise TypeError(
                "This pipeline takes two arguments, not a list of steps: call "
                "TransformedTargetForecaster(RevIN(), GWNet()), or with several normalizers "
                "TransformedTargetForecaster([RevIN(), RRN()], GWNet())."
            )
        super().__post_init__()

    @property
    def net_(self) -> Any:
        """The skorch net that holds both the normalizer and the backbone."""
        return self.forecaster_.net_

    @property
    def normalizer_(self) -> BaseNormalizer | None:
        engine, history = self.engine_, self._core.history
        if isinstance(engine, Foreign) or engine.normalizer is None:
            return engine.normalizer  # type: ignore[attr-defined]
        if self._shown[0] is not history.table:  # made when asked for, which keeps updates quick
            self._shown[:] = history.table, _trained_normalizer(engine, history)
        return self._shown[1]

    @property
    def _reads_frames(self) -> bool:
        return not isinstance(self.forecaster, BaseNeuralForecaster | None)

    def _make_engine(self, horizon: int) -> Engine:
        model, normalizer = self._cloned(), as_normalizer(self.normalizer)
        self._shown: list[Any] = [None, None]
        if self._reads_frames:
            if isinstance(model, BaseEngineForecaster):  # its own would hold in the wrong space
                shared = {name: self._setting(name) for name in ("holidays", "periods")}
                model.set_params(**shared, bounds=(None, None), faults="ignore")
            return StaticallyNormalized(model, normalizer)
        self._part, engine = model, inside(model).make_engine(horizon)
        engine.normalizer = normalizer
        return engine

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [
            {"normalizer": CANST(), "forecaster": DLinear.create_test_instance()},
            {"normalizer": RevIN(affine=False), "forecaster": Naive()},
        ]


def _trained_normalizer(engine: Any, history: History) -> BaseNormalizer:
    """The normalizer as an estimator of its own, anchored on the cutoff."""
    normalizer, layout = copy(engine.normalizer), history.schema.layout
    columns = None if layout.kind == "panel" else Columns.of(layout)
    series, layer = history.table.until(history.now + 1).values, engine.net.module_.normalizer
    inside_normalizer(normalizer).adopt(
        LayerMapping.of(layer, engine.scaler, engine.spec, series, columns)
    )
    if layout.kind == "wide" and layout.columns.inferred_type == "string":
        normalizer.feature_names_in_ = layout.columns.to_numpy(object)
        normalizer.n_features_in_ = len(layout.columns)
    return normalizer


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
