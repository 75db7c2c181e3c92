"""The scikit-learn side of a normalizer."""

import time
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data
from torch import Tensor

from stforecast.common import Field, check_count, columns_seen, dump, read, restore_columns_seen
from stforecast.data import Layout, Scaler, Table, as_windows, check_length, sliding
from stforecast.graph import correlation_graph
from stforecast.nn import (
    ContractiveResidual,
    ForecastModule,
    LinearBackbone,
    NormalizerLayer,
    Spec,
    State,
    free_bytes,
)
from stforecast.normalizers._inputs import (
    NUMBERS,
    Columns,
    has_windows,
    held_out_futures,
    on_own_grid,
)
from stforecast.normalizers._mapping import LayerMapping
from stforecast.training import (
    ArrayWindows,
    Recipe,
    SeriesWindows,
    Trainer,
    Windows,
    draw_seed,
    fit_jointly,
    seeded,
    task_key,
)

_DEFAULT_LENGTH = 12
_ITERATED_CELLS, _ITERATED_STEPS = 10_000, 60  # the cells are those of a batch
_ALONE = Trainer(lr=1e-2, max_epochs=8, max_steps=300, device="cpu", verbose=False)


class Inside(NamedTuple):
    """What the library's other packages may ask of a normalizer. ``adopt`` makes it fitted."""

    recipe: Recipe
    adopt: Callable[[LayerMapping], None]
    mapping: Any


@dataclass(kw_only=True, eq=False, repr=False)
class BaseNormalizer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """The parameters and behaviour that all normalizers share.

    Given **windows** ``(n, time, node[, feature])``, it normalizes each by itself. Given a
    **series** ``(time, node)``, it is one fixed map that treats every row as the first step after
    the last window that ``fit`` saw. That form is static: to normalize every training window, and
    to learn with the forecaster, use ``stforecast.TransformedTargetForecaster``.

    A subclass is a dataclass like this one. It names its torch module in ``_layer``, which is built
    as ``_layer(spec, **own_fields)``.

    Parameters
    ----------
    window_length, horizon : int, optional
        For a normalizer that is fitted alone: 12, or less on a short series. Windows and a
        forecaster bring their own.
    random_state : int, optional
        Seeds the training of a normalizer that is fitted alone.

    Attributes
    ----------
    layer_ : stforecast.nn.NormalizerLayer
        The torch layer. It works on data that is z-scored like the training data. Fitted alone,
        its weights are trained against a linear forecaster.
    """

    window_length: int | None = None
    horizon: int | None = None
    random_state: Any = None

    _layer: ClassVar[Callable[..., NormalizerLayer]]
    _saved: ClassVar[tuple[Field, ...]] = ()  # the attributes that ``_prepare`` sets

    # What training needs. Most normalizers override none of it.

    @property
    def _needs_graph(self) -> bool:
        return False

    @property
    def _n_trials(self) -> int:
        """How often ``_search`` calls its objective."""
        return 0

    def _prepare(self, spec: Spec, series: np.ndarray) -> None:
        """Set the fitted attributes that ``_make_layer`` needs, from ``(time, node, feature)``."""

    def _search(self, objective: Callable[[], float], key: str) -> None:
        """Improve those attributes. ``objective`` trains with them, to a validation loss.

        ``key`` is the same whenever the same model is fitted on the same data.
        """

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        return self._layer_of(spec, **self._own_params())

    @classmethod
    def _layer_of(cls, spec: Spec, **options: Any) -> NormalizerLayer:
        return cls._layer(spec, **options)

    def _own_params(self) -> dict[str, Any]:
        shared = [field.name for field in fields(BaseNormalizer)]
        return {k: v for k, v in self.get_params(deep=False).items() if k not in shared}

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit on windows, with their futures in ``y`` if there are any, or on a series."""
        check_count("window_length", self.window_length, optional=True)
        check_count("horizon", self.horizon, optional=True)
        if has_windows(X):
            self._fit_windows(as_windows(X), y)
        else:
            self._fit_series(X)
        return self

    def transform(self, X: Any, context: Any = None) -> Any:
        """Normalize windows or the rows of a series; with ``context``, the futures of windows."""
        check_is_fitted(self)
        if context is not None:
            return self._mapping.futures(X, context, inverse=False)
        if has_windows(X):
            z = self._mapping.windows(X)
            return z if np.ndim(X) == 4 else z[..., 0]
        return self._map_series(X, inverse=False)

    def inverse_transform(self, X: Any, context: Any = None) -> Any:
        """Take back the rows of a series, or forecasts made from the windows ``context``."""
        check_is_fitted(self)
        if context is not None:
            return self._mapping.futures(X, context, inverse=True)
        if has_windows(X):
            raise ValueError(
                "Each window has its own statistics, so forecasts are taken back with the windows "
                "that they were made from: call inverse_transform(Z, context=X)."
            )
        values = self._map_series(X, inverse=True)
        if isinstance(X, pd.DataFrame) and self._gives_frames():
            return pd.DataFrame(values, X.index, X.columns)
        return values

    def _gives_frames(self) -> bool:
        """Whether ``set_output`` asks for pandas. scikit-learn applies it only to transform."""
        own = getattr(self, "_sklearn_output_config", {})
        return bool(own.get("transform", get_config()["transform_output"]) == "pandas")

    def __mul__(self, other: Any) -> Any:
        """``normalizer * forecaster`` is their ``TransformedTargetForecaster``."""
        from stforecast.compose import multiply

        return multiply(self, other)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "layer_")

    def _fit_series(self, X: Any) -> None:
        rows = validate_data(self, X, **NUMBERS)
        layout = Layout.infer(X if isinstance(X, pd.DataFrame) else pd.DataFrame(rows[:1]))
        columns = Columns.of(layout)
        values, periods = on_own_grid(X, columns.to_nodes(rows))
        most = max(len(values) // 2, 1)
        window = self.window_length or min(_DEFAULT_LENGTH, most)
        horizon = self.horizon or max(min(_DEFAULT_LENGTH, len(values) - window, most), 1)
        if len(values) == 1:
            raise ValueError("The series has 1 sample, but needs at least 2 time steps.")
        check_length(len(values), window, horizon)
        scaler = Scaler.fit(values, "global")
        spec = Spec(
            window=window,
            horizon=horizon,
            n_nodes=values.shape[1],
            n_features=values.shape[2],
            periods=periods,
            nodes=layout.nodes if isinstance(X, pd.DataFrame) and layout.kind != "panel" else None,
        )
        windows = SeriesWindows(Table(0, values), scaler, spec, "cpu").informative()
        layer, spec = self._train_alone(spec, scaler, values, windows, len(values))
        self._adopt(LayerMapping.of(layer, scaler, spec, values, columns))

    def _fit_windows(self, past: np.ndarray, y: Any) -> None:
        count, window, n_nodes, n_features = past.shape
        scaler = Scaler.fit(past.reshape(-1, n_nodes, n_features), "global")
        if y is not None and has_windows(y):
            inputs, future = past, as_windows(y, "y", like=past)
        else:
            inputs, future = held_out_futures(past, self.horizon or _DEFAULT_LENGTH)
        spec = Spec(window=window, horizon=future.shape[1], n_nodes=n_nodes, n_features=n_features)
        windows = ArrayWindows(inputs, future, scaler)
        layer, spec = self._train_alone(spec, scaler, past[:, -1], windows, count + spec.horizon)
        self._adopt(LayerMapping.of(layer, scaler, spec, past[-1]))

    def _train_alone(
        self, spec: Spec, scaler: Scaler, series: np.ndarray, windows: Windows, n_steps: int
    ) -> tuple[NormalizerLayer, Spec]:
        graph = correlation_graph(series) if self._needs_graph else None
        spec = replace(spec, adjacency=graph).scaled_by(scaler)
        seed = draw_seed(self.random_state)
        self._prepare(spec, series)

        def make_module() -> ForecastModule:
            return ForecastModule(spec, self._make_layer(spec), LinearBackbone, LinearBackbone)

        with seeded(seed):
            layer = self._make_layer(replace(spec, device_bytes=free_bytes("cpu")))
        if (self._n_trials or list(layer.parameters())) and len(windows):
            trainer, split = _ALONE, _ALONE.split(windows, n_steps, spec.horizon)
            size = max(_ITERATED_CELLS // (windows.cells * (spec.window + spec.horizon)), 2)
            iterates = any(isinstance(part, ContractiveResidual) for part in layer.modules())
            if iterates and size < _ALONE.batch_size and not self._n_trials:
                # An inverse by iteration costs many passes, so a wide network trains briefly.
                trainer = Trainer.of(_ALONE, batch_size=size, max_steps=_ITERATED_STEPS)
                split = windows, None
            net = fit_jointly(
                trainer,
                make_module,
                self.__stforecast__().recipe,
                split,
                seed=seed,
                name="",
                key=task_key(_ALONE, self, series),
                started=time.monotonic(),
            )
            layer = net.module_.normalizer
        return layer, spec

    def _adopt(self, mapping: LayerMapping) -> None:
        """Become the estimator of a trained layer."""
        self._mapping, self.layer_ = mapping, mapping.layer

    def _inspect(self, X: Any, pick: Callable[[State], Tensor]) -> np.ndarray:
        """A part of the state of each window, given windows or a series to cut them from."""
        check_is_fitted(self)
        mapping = self._mapping
        if not has_windows(X):
            values = mapping.columns.to_nodes(validate_data(self, X, reset=False, **NUMBERS))
            check_length(len(values), mapping.spec.window, 0)
            X = sliding(on_own_grid(X, values)[0], mapping.spec.window)
        return np.concatenate(
            [pick(state).numpy() for *_, state in mapping.encoded(mapping.checked(X))]
        )

    def _map_series(self, X: Any, inverse: bool) -> np.ndarray:
        if inverse and not isinstance(X, pd.DataFrame):  # what transform returns has no names
            rows = check_array(X, **NUMBERS)
        else:
            rows = validate_data(self, X, reset=False, **NUMBERS)
        columns = self._mapping.columns
        return columns.to_columns(self._mapping.rows(columns.to_nodes(rows), inverse))

    # The library's own protocol, as scikit-learn has ``__sklearn_tags__``

    def __stforecast__(self) -> Inside:
        hooks = self._prepare, self._search, self._make_layer
        recipe = Recipe(self._needs_graph, self._n_trials, *hooks)
        return Inside(recipe, self._adopt, vars(self).get("_mapping"))

    def __stforecast_state__(self) -> dict[str, Any] | None:
        if not all(hasattr(self, field.attribute or field.name) for field in self._saved):
            return None
        mapping = vars(self).get("_mapping")
        if mapping is None and not self._saved:
            return None
        return (
            dump(self, self._saved) | {"mapping": mapping and mapping.state()} | columns_seen(self)
        )

    def __stforecast_restore__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(read(self._saved, state, {}))
        if (stored := Field("mapping", dict, optional=True).read(state, {})) is not None:
            self._adopt(LayerMapping.restore(stored, self._make_layer))
        restore_columns_seen(self, state)


def inside_normalizer(normalizer: BaseNormalizer) -> Inside:
    return normalizer.__stforecast__()
